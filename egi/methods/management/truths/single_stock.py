"""The truth of the IWC's single-stock trials of the Revised Management Procedure: its past, future and surveys."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtri

from egi.methods.common.account import Account
from egi.methods.common.surveys import sightings_made
from egi.methods.common.truth import Paths, Records, SurveyDraws, Surveyed, SurveyError, trend
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.truths import iwc_population as population
from egi.methods.management.truths.iwc_population import MATURE, MATURE_WHALES, ONE_PLUS, VitalRates

PAST_YEARS = 30
_LAST_YEAR_OF_TRENDS = 99
# For each `msy_component`, the part of each age that counts toward density dependence.
_WEIGHTS_OF_AGES = {"mature": MATURE, "one_plus": (population.AGES > 0).astype(float)}


class _Past(NamedTuple):
    abundance: np.ndarray  # [year, MATURE_WHALES | ONE_PLUS], from the pristine stock to the start of year 0
    whales: np.ndarray  # [RECRUITED | UNRECRUITED, age], in year 0


class SingleStock:
    """A reported catch of 1 a year for 30 years has brought it to the scenario's depletion, which fixes K.

    It is a `Truth`, which describes the methods' arguments and arrays. Every replicate has the same parameters.
    """

    components = ("mature", "one_plus")
    hunted = "mature"
    female_share = 0.5

    def __init__(self, scenario: Scenario, horizon: int) -> None:
        assert scenario.msyr and scenario.initial_depletion and scenario.past_catch_reported
        self.areas: list[str] = []
        self._msyr = scenario.msyr
        self._crowding_weights = _WEIGHTS_OF_AGES[scenario.msy_component or "mature"]
        self._pristine_ages = population.whales_per_calf() / (MATURE @ population.whales_per_calf())  # per mature
        self._usual_curve = population.birth_curve(self._msyr, self._crowding_weights)

        reported = np.append(np.ones(PAST_YEARS), np.zeros(scenario.protection_years or 0))
        killed = Account.of(reported, scenario.past_catch_reported).killed
        K = self._pristine_mature(scenario.initial_depletion, reported, killed)
        self.records = Records.without_surveys(reported)
        self._past = self._run_past(K, killed)
        self.pristine = self._past.abundance[0]
        self._future_rates = self._rates_under(scenario, K, horizon)

    def _rates(self, K: np.ndarray, curves: np.ndarray, survival: np.ndarray) -> VitalRates:
        """From the mature `K[year]` and `curves[year, A | z]`."""
        resilience, exponent = curves.T.copy()
        capacity = K * (self._crowding_weights @ self._pristine_ages)
        return VitalRates(
            survival=survival,
            births_per_mature=self._pristine_ages[0],
            crowding_weights=self._crowding_weights,
            resilience=resilience,
            exponent=exponent,
            capacity=capacity,
        )

    def _pristine_whales(self, K: float) -> np.ndarray:
        """By [RECRUITED | UNRECRUITED, age]."""
        return K * self._pristine_ages * np.array([MATURE, 1 - MATURE])

    def _run_past(self, K: float, killed: np.ndarray) -> _Past:
        """From a pristine stock of K mature whales, under `killed[year]`."""
        years = len(killed)
        rates = self._rates(np.full(years, K), np.tile(self._usual_curve, (years, 1)), population.SURVIVAL)
        abundance, _, whales = population.project(rates, self._pristine_whales(K), killed[None], np.ones((1, years)))
        return _Past(abundance[0], whales)

    def _pristine_mature(self, depletion: float, reported: np.ndarray, killed: np.ndarray) -> float:
        """The K at which the reported catch leaves that depletion.

        If more were killed than reported, the number of mature whales that are left stays, and K is solved again.
        """

        def mature_left(K: float, catches: np.ndarray) -> float:
            return self._run_past(K, catches).abundance[-1, MATURE_WHALES]

        K = brentq(lambda K: mature_left(K, reported) / K - depletion, 1, 100 / (1 - depletion), xtol=1e-12)
        if np.array_equal(killed, reported):
            return K
        left = depletion * K
        return brentq(lambda K: mature_left(K, killed) - left, left, 2 * (left + killed.sum()), xtol=1e-12)

    def _rates_under(self, scenario: Scenario, K: float, horizon: int) -> VitalRates:
        """The births at the end of a year follow the K and MSYR of the next."""
        capacity = K * trend(scenario.final_K, horizon + 1, _LAST_YEAR_OF_TRENDS)[1:]
        msyr = self._msyr * trend(scenario.final_productivity, horizon + 1, _LAST_YEAR_OF_TRENDS)[1:]
        curves = {rate: population.birth_curve(rate, self._crowding_weights) for rate in set(msyr)}
        survival = np.exp(-population.MORTALITY - (scenario.mortality_change or 0))
        return self._rates(capacity, np.array([curves[rate] for rate in msyr]), survival)

    def multipliers(self, replicates: range) -> np.ndarray:
        return np.ones(len(replicates))

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        catches = np.ascontiguousarray(killed[..., 0])
        abundance, taken, _ = population.project(self._future_rates, self._past.whales, catches, spared)
        return Paths(abundance[:, :, None], taken[..., None], np.tile(self.pristine, (len(replicates), 1, 1)))

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        rates = self._future_rates._replace(survival=population.SURVIVAL)
        start = self._pristine_whales(self.pristine[MATURE_WHALES])
        path, _, _ = population.project(rates, start, np.zeros((1, years)), np.ones((1, years)))
        return np.repeat(path[:, :, None], len(replicates), axis=0)

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        return np.full((len(replicates), 1), self._past.abundance[-1 - years, ONE_PLUS])

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        return iwc_survey(whales, self.pristine[ONE_PLUS], error, draws)


def iwc_survey(whales: np.ndarray, K: np.ndarray | float, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
    """Estimate = β² K W exp(e), with W Poisson of mean P / (β² K) and e normal of variance ln(1 + α²).

    The reported CV² is ln(1 + θ² (0.02 + 0.012 / (W β²))) χ²_n / n. Here θ is the stated CV over 0.2,
    α² = 0.02 θ² + 0.1, β² = 0.012 θ² + 0.013, and n = max(5, 2.9 / (α² + β²) - 1), rounded.
    """
    theta2 = error.cv**2 / 0.04
    alpha2 = 0.02 * theta2 + 0.1
    beta2 = 0.012 * theta2 + 0.013
    whales_per_sighting = beta2 * K
    sightings = whales[:, 0] / whales_per_sighting
    estimate_error = np.ones(len(whales))  # exp(e)
    variance_error = np.ones(len(whales))  # χ²_n / n
    if draws is not None:
        for_sightings, for_estimate, for_variance = draws.of_the_stock.T
        sightings = sightings_made(for_sightings, sightings)
        log_variance = np.log1p(alpha2)
        estimate_error = np.exp(np.sqrt(log_variance) * ndtri(for_estimate))
        if error.is_mean_unbiased:
            estimate_error *= np.exp(-log_variance / 2)
        freedom = max(5, round(2.9 / (alpha2 + beta2) - 1))
        variance_error = chdtri(freedom, for_variance) / freedom
    estimate = whales_per_sighting * sightings * estimate_error
    variance = np.log1p(theta2 * (0.02 + 0.012 / (np.maximum(sightings, 1e-9) * beta2)))
    cv = np.sqrt(variance * variance_error)
    return Surveyed(estimate, cv, estimate[:, None], cv[:, None])

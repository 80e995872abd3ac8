"""The IWC's single-stock trials of the Revised Management Procedure: one sex, ages 0 to 20, and no process error."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtri, pdtr

from egi.compiled.cache import kernel
from egi.errors import InputError
from egi.methods.management.model.evidence import Records
from egi.methods.management.model.scenario import Paths, Scenario, Surveyed, trend

MSYL, PAST_YEARS, OLDEST = 0.6, 30, 20
_AGES = np.arange(OLDEST + 1)
_SURVIVAL = np.exp(-0.04 - 0.03 * np.maximum(_AGES - 4, 0) / 16)
_MATURE = np.where(_AGES >= 19, 1.0, (_AGES > 0) / (1 + np.exp(-(_AGES - 7) / 1.2)))  # and recruited
_RECRUITING = np.append(0, np.diff(_MATURE) / np.maximum(1 - _MATURE[:-1], 1e-300))
_EXACT_POISSON = 70


class Births(NamedTuple):
    """f₀ × mature × (1 + A (1 - (X / K_X)^z)), with A, z and K_X by year."""

    per_mature: float
    counted: np.ndarray  # each age's weight in X
    resilience: np.ndarray
    exponent: np.ndarray
    capacity: np.ndarray


@kernel
def _project(births: Births, start: np.ndarray, catches: np.ndarray, spared: np.ndarray) -> tuple[np.ndarray, ...]:
    """From `start[recruited | unrecruited, age]`: mature and 1+ whales by year, the catch taken, and the last state.

    R'_a = s (u R_(a-1) + q_a U_(a-1)) and U'_a = s (1 - q_a) U_(a-1), with u = 1 - C / ΣR.
    Births follow the new numbers.
    """
    count, years = catches.shape
    abundance, taken, R, U = (
        np.empty((count, years + 1, 2)),
        np.empty((count, years)),
        np.empty(OLDEST + 1),
        np.empty(OLDEST + 1),
    )
    for row in range(count):
        recruited = mature = one_plus = 0.0
        for age in range(OLDEST + 1):
            R[age], U[age] = start[0, age], start[1, age]
            recruited, mature = recruited + R[age], mature + _MATURE[age] * (R[age] + U[age])
            one_plus += (R[age] + U[age]) * (age > 0)
        abundance[row, 0, 0], abundance[row, 0, 1] = mature, one_plus
        for year in range(years):
            taken[row, year] = min(catches[row, year], recruited)
            uncaught, left = 1 - taken[row, year] / (recruited + 1e-300), spared[row, year]
            staying = uncaught * R[OLDEST] * _SURVIVAL[OLDEST] * left
            recruited = mature = one_plus = counted = 0.0
            for age in range(OLDEST, 0, -1):
                survival = _SURVIVAL[age - 1] * left
                R[age] = survival * (uncaught * R[age - 1] + _RECRUITING[age] * U[age - 1]) + staying
                U[age], staying = survival * (1 - _RECRUITING[age]) * U[age - 1], 0.0
                whales = R[age] + U[age]
                recruited, mature = recruited + R[age], mature + _MATURE[age] * whales
                one_plus, counted = one_plus + whales, counted + births.counted[age] * whales
            room = 1 - (counted / births.capacity[year]) ** births.exponent[year]
            U[0] = max(0.0, births.per_mature * mature * (1 + births.resilience[year] * room))
            abundance[row, year + 1, 0], abundance[row, year + 1, 1] = mature, one_plus
    return abundance, taken, R, U


def _per_calf(fishing: np.ndarray | float = 0.0) -> np.ndarray:
    survival = _SURVIVAL * (1 - fishing)
    return np.append(1, np.cumprod(survival[:-1])) / np.append(np.ones(OLDEST), 1 - survival[-1])


def birth_curve(msyr: float, counted: np.ndarray) -> tuple[float, float]:
    """The A and z that put the largest yield F X at F = MSYR and X = 0.6 K_X.

    In equilibrium h(F) = A (1 - x^z), h being the rise in births that F needs. The yield peaks where F h' = A z x^z.
    """
    low, rise, high = (
        _MATURE @ _per_calf() / (_MATURE @ _per_calf(msyr * f * counted)) - 1 for f in (1 - 1e-5, 1, 1 + 1e-5)
    )
    if (elasticity := (high - low) / (2e-5 * rise)) > 1.95:
        raise InputError(f"scenario.msyr: no birth-rate curve gives {msyr:g} at an MSYL of {MSYL}.")
    exponent = brentq(lambda z: z / (MSYL**-z - 1) - elasticity, 1e-3, 50, xtol=1e-13)
    return rise / (1 - MSYL**exponent), exponent


class _Past(NamedTuple):
    pristine: np.ndarray  # mature, and ages 1+
    one_plus: np.ndarray  # by year, to the start of year 0
    state: np.ndarray
    births: Births  # for the years under management


@dataclass(frozen=True)
class SingleStock:
    """A catch of 1 a year for 30 years has brought it to the scenario's depletion, which fixes K."""

    scenario: Scenario
    horizon: int
    first_year = 0
    components = ("mature", "one_plus")

    @property
    def areas(self) -> list[str]:
        return []

    @property
    def managed(self) -> np.ndarray:
        return np.ones(1, bool)

    @property
    def shares(self) -> np.ndarray:
        return np.full((2, 1), 0.5)

    @property
    def _past_catches(self) -> np.ndarray:
        return np.append(np.ones(PAST_YEARS), np.zeros(self.scenario.protection_years or 0))

    @property
    def records(self) -> Records:
        reported, none = self._past_catches * (self.scenario.past_catch_reported or 1), np.empty(0)
        return Records(-len(reported), reported, reported / 2, none.astype(np.int64), none, none, np.empty((0, 4)), [])

    @cached_property
    def past(self) -> _Past:
        scenario, catches = self.scenario, self._past_catches[None]
        assert scenario.msyr and scenario.initial_depletion
        counted = _MATURE if scenario.msy_component == "mature" else (_AGES > 0) * 1.0
        shape, (resilience, exponent) = _per_calf() / (_MATURE @ _per_calf()), birth_curve(scenario.msyr, counted)

        def history(K: float) -> tuple[np.ndarray, ...]:
            by_year = (np.full(catches.size, value) for value in (resilience, exponent, K * counted @ shape))
            return _project(
                Births(shape[0], counted, *by_year),
                K * shape * np.array([_MATURE, 1 - _MATURE]),
                catches,
                np.ones_like(catches),
            )

        wanted = scenario.initial_depletion
        K = brentq(lambda K: history(K)[0][0, -1, 0] / K - wanted, 1, 100 / (1 - wanted), xtol=1e-12)
        abundance, _, *state = history(K)
        factors = trend(scenario.final_productivity, self.horizon + 1)[1:]
        curves = {factor: birth_curve(scenario.msyr * factor, counted) for factor in set(factors)}
        resiliences, exponents = np.array([curves[factor] for factor in factors]).T.copy()
        births = Births(
            shape[0],
            counted,
            resiliences,
            exponents,
            K * counted @ shape * trend(scenario.final_K, self.horizon + 1)[1:],
        )
        return _Past(abundance[0, 0], abundance[0, :, 1], np.array(state), births)

    def first_survey(self, interval: int, lag: int) -> int:
        return -lag

    def project(self, replicates: range, catches: np.ndarray, spared: np.ndarray) -> Paths:
        abundance, taken, *_ = _project(
            self.past.births, self.past.state, np.ascontiguousarray(catches[..., 0]), spared
        )
        return Paths(abundance[:, :, None], taken, np.tile(self.past.pristine, (len(replicates), 1, 1)))

    def survey(self, replicates: range, paths: Paths, year: int, cv: float, luck: np.ndarray | None) -> Surveyed:
        """Estimate = β² K W exp(e), with W Poisson of mean P / (β² K) and e normal of variance ln(1 + α²).

        The reported CV² is ln(1 + θ² (0.02 + 0.012 / (W β²))) χ²_n / n, where θ is the stated CV over 0.2.
        """
        whales = paths.abundance[:, year, 0, 1] if year >= 0 else np.full(len(replicates), self.past.one_plus[year - 1])
        theta2 = cv**2 / 0.04
        alpha2, beta2 = 0.02 * theta2 + 0.1, 0.012 * theta2 + 0.013
        per_sighting = beta2 * self.past.pristine[1]
        sightings, error, spread = whales / per_sighting, 1.0, 1.0
        if luck is not None:
            freedom = max(5, round(2.9 / (alpha2 + beta2) - 1))
            sightings = np.where(
                sightings < _EXACT_POISSON,
                poisson_quantile(luck[:, 0], np.minimum(sightings, _EXACT_POISSON)),
                sightings,
            )
            error, spread = np.exp(np.sqrt(np.log1p(alpha2)) * ndtri(luck[:, 1])), chdtri(freedom, luck[:, 2]) / freedom
        reported = np.sqrt(np.log1p(theta2 * (0.02 + 0.012 / (np.maximum(sightings, 1e-9) * beta2))) * spread)
        return Surveyed((per_sighting * sightings * error)[:, None], reported[:, None], reported)


def poisson_quantile(share: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """By inversion, so that every rule meets the same luck. Cornish and Fisher's guess is moved until it is right.

    >>> poisson_quantile(np.array([0.1, 0.5, 0.99]), np.array([1.0, 40.0, 40.0]))
    array([ 0., 40., 55.])
    """
    z = ndtri(share)
    count = np.maximum(np.round(mean + np.sqrt(mean) * z + (z * z - 1) / 6), 0)
    while (
        move := (pdtr(count, mean) < share) * 1.0 - ((count > 0) & (pdtr(np.maximum(count - 1, 0), mean) >= share))
    ).any():
        count += move
    return count

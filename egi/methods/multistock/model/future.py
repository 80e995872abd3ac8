"""The stocks' future, as the closed loop's `Truth`: projected from the end of their past, and surveyed by sub-area."""

import numpy as np
from scipy.special import chdtri, ndtri

from egi.compiled.lanes import WIDTH, by_lane, gather
from egi.compiled.short_loops import kernel
from egi.methods.common.surveys import sightings_made
from egi.methods.common.truth import Paths, Records, SurveyDraws, Surveyed, SurveyError
from egi.methods.multistock.model.dynamics import (
    FEMALE,
    MALE,
    OceanConstants,
    new_ocean,
    point_at_rows,
    set_numbers,
    set_up,
    step,
)
from egi.methods.multistock.model.model import MultistockModel

# A survey's CV² is τ² (0.12 + 0.025 K / P), as in the IWC's trials.
_STEADY_VARIANCE = 0.12
_SAMPLING_VARIANCE = 0.025
_FEWEST_SIGHTINGS = 1e-9  # keeps the CV of an estimate of zero finite


@kernel
def run_future(
    constants: OceanConstants, vectors: np.ndarray, numbers: np.ndarray, killed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the whales `numbers[set, stock, sex, age]`, under `killed[set, year, area]`, half of which are female.

    Returns the mature females [set, year, stock] and the whales aged 1+ [set, year, area], to the start of the year
    after the last catch; and the whales that were there to be killed [set, year, area].
    """
    sets, years, areas = killed.shape
    mature_females = np.empty((sets, years + 1, constants.stocks))
    one_plus = np.empty((sets, years + 1, areas))
    taken = np.empty((sets, years, areas))
    ocean = new_ocean(constants)
    mature_females_now = by_lane(ocean.mature_females)
    one_plus_now = by_lane(ocean.one_plus)
    taken_now = by_lane(ocean.taken)
    for first in range(0, sets, WIDTH):
        lanes = min(WIDTH, sets - first)
        set_up(ocean, constants, vectors, first)
        set_numbers(ocean, constants, numbers, first)
        point_at_rows(ocean, killed, first)
        for year in range(years + 1):
            for lane in range(lanes):
                for stock in range(constants.stocks):
                    mature_females[first + lane, year, stock] = mature_females_now[stock, lane]
                for area in range(areas):
                    one_plus[first + lane, year, area] = one_plus_now[area, lane]
            if year == years:
                break
            for area in range(areas):
                of_each_sex = 0.5 * gather(killed, ocean.offsets, year * areas + area)
                ocean.catch[MALE, area] = of_each_sex
                ocean.catch[FEMALE, area] = of_each_sex
            step(ocean, constants)
            for lane in range(lanes):
                for area in range(areas):
                    taken[first + lane, year, area] = taken_now[MALE, area, lane] + taken_now[FEMALE, area, lane]
    return mature_females, one_plus, taken


class OceanTruth:
    """A `Truth`, which describes the methods' arguments and arrays. `sets` has a row for each of `replicates`.

    The past is run once, here. The loop sees sub-areas only, and `mature_females` gives the stocks afterwards.
    """

    components = ("one_plus",)
    hunted = "one_plus"
    female_share = 0.5

    def __init__(self, model: MultistockModel, records: Records, replicates: range, sets: np.ndarray) -> None:
        self.areas = model.areas
        self.K = model.K(sets)
        self._constants = model.constants
        self._replicates = replicates
        self._vectors = model.vectors(sets)
        self._past = model.history(sets)
        self._pristine = self._past.abundance[:, 0]  # [replicate, area]
        self._surveys = model.stock.management.surveys
        self._bias = self._surveys.bias * model.stock.conditioning.g0
        self._tau2 = self._survey_scale(records)

    def _survey_scale(self, records: Records) -> np.ndarray:
        """τ²[replicate, area] = mean CV² / (0.12 + 0.025 K / mean P), over the sub-area's past surveys.

        No rule is shown the estimates of a sub-area that has none, and there it is 1.
        """
        tau2 = np.ones(self._pristine.shape)
        for area, is_own in enumerate(records.survey_areas.T):
            if is_own.any():
                then = self._past.abundance[:, records.survey_years[is_own] - records.first_year, area]
                mean_whales = sum(then.T) / is_own.sum()  # added in one order, however many replicates there are
                scarcity = self._pristine[:, area] / np.maximum(mean_whales, _FEWEST_SIGHTINGS)
                tau2[:, area] = np.mean(records.cvs[is_own] ** 2) / (_STEADY_VARIANCE + _SAMPLING_VARIANCE * scarcity)
        return tau2

    def _rows(self, replicates: range) -> slice:
        return slice(replicates.start - self._replicates.start, replicates.stop - self._replicates.start)

    def _run(self, replicates: range, killed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self._rows(replicates)
        return run_future(self._constants, self._vectors[rows], self._past.numbers[rows], np.array(killed, order="C"))

    def mature_females(self, replicates: range, killed: np.ndarray) -> np.ndarray:
        """By [replicate, year, stock], under `killed[replicate, year, area]`."""
        mature_females, _, _ = self._run(replicates, killed)
        return mature_females

    def multipliers(self, replicates: range) -> np.ndarray:
        return np.ones(len(replicates))

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        if (spared < 1).any():
            raise ValueError("The model of several stocks has no catastrophes.")
        _, one_plus, taken = self._run(replicates, killed)
        return Paths(one_plus[..., None], taken, self._pristine[self._rows(replicates), :, None])

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        return np.repeat(self._pristine[self._rows(replicates), None, :, None], years + 1, axis=1)

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        return self._past.abundance[self._rows(replicates), -1 - years]

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        """Of every sub-area, each on its own. With b the bias, α² = 0.12 τ² and β = 0.025 τ² K b:

            estimate = β W exp(e), with W Poisson of mean b P / β, and e normal of variance ln(1 + α² + added CV²)
            CV² = ln(1 + α² + β / estimate) χ²_n / n

        With no noise the estimate is b P, and CV² = α² + β / (b P).
        """
        rows = self._rows(replicates)
        alpha2 = _STEADY_VARIANCE * self._tau2[rows]
        beta = _SAMPLING_VARIANCE * self._tau2[rows] * self._pristine[rows] * self._bias
        expected = np.divide(self._bias * whales, beta, out=np.zeros(whales.shape), where=beta > 0)
        if draws is None:
            cvs = np.sqrt(alpha2 + 1 / np.maximum(expected, _FEWEST_SIGHTINGS))
            return Surveyed.sum_of(self._bias * whales, cvs)

        assert draws.of_separate_areas is not None
        for_sightings, for_estimate, for_variance = np.moveaxis(draws.of_separate_areas, -1, 0)
        log_sd = np.sqrt(np.log1p(alpha2 + error.added_cv**2))
        seen = sightings_made(for_sightings, expected) * np.exp(log_sd * ndtri(for_estimate))  # estimate / β
        freedom = self._surveys.degrees_of_freedom
        variance = np.log1p(alpha2 + 1 / np.maximum(seen, _FEWEST_SIGHTINGS)) * chdtri(freedom, for_variance) / freedom
        return Surveyed.sum_of(beta * seen, np.sqrt(variance))

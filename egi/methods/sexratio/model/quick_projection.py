"""The ratio of `dynamics.project` in single precision, for the fast search.

It follows the females and the *excess* of males over them, and not each sex. The rounding error in the ratio is then a
share of its distance from 1, which is all that the data say of K, however large the stock is.
"""

from functools import cache
from typing import Any

import numpy as np

from egi.compiled.cache import kernel
from egi.compiled.lanes import WIDTH, empty, flat_view
from egi.compiled.singles import larger, power, singles_on_stack, to_double, to_single
from egi.compiled.transpose import lanes_to_rows, rows_to_lanes
from egi.methods.sexratio.model.biology import SexRatioBiology
from egi.methods.sexratio.model.dynamics import FEMALE, MALE, project

# A stock beyond either of these is near collapse, which magnifies rounding errors. It is projected again in full.
_HEAVIEST_FISHING = 0.4
_SMALLEST_RATIO = 0.1


@cache
def _projector(ages: int) -> Any:
    """The number of ages is a constant in it, so that the whole stock can stay in registers."""
    oldest = ages - 1

    def project_in_singles(
        biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, K: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ratio by [row, year], and whether each row is far enough from collapse for that to be trusted."""
        rows = len(sets)
        years = removals.shape[2]
        ratio = np.empty((rows, years))
        is_trusted = np.empty(rows, np.bool_)

        catches = empty((2, years))
        yearly_ratio = empty((years,))
        scalars = empty((2,))
        catches_by_lane = flat_view(catches)
        ratio_by_lane = flat_view(yearly_ratio)
        scalars_by_lane = flat_view(scalars)
        removals_start = np.empty(WIDTH, np.int64)
        ratio_start = np.empty(WIDTH, np.int64)
        survival = biology.survival.astype(np.float32)
        recruited = biology.recruited.astype(np.float32)
        is_mature = (np.arange(ages) >= biology.maturity).astype(np.float32)
        females = singles_on_stack(ages)  # as shares of K
        excess = singles_on_stack(ages)

        for first in range(0, rows, WIDTH):
            used = min(WIDTH, rows - first)
            for lane in range(WIDTH):
                row = first + min(lane, used - 1)  # spare lanes repeat the last row
                scalars_by_lane[0, lane] = K[row]
                removals_start[lane] = sets[row] * 2 * years
                ratio_start[lane] = row * years
            rows_to_lanes(removals, removals_start, catches_by_lane)
            inverse_K = to_single(1.0 / scalars[0])

            recruited_females = recruited_excess = heaviest_fishing = largest_shortfall = to_single(0.0)
            for age in range(ages):
                females[age] = to_single(biology.pristine[age])
                excess[age] = to_single(0.0)
                recruited_females += females[age] * recruited[age]
            for year in range(years):
                per_female = 1.0 / recruited_females
                ratio_less_one = recruited_excess * per_female
                yearly_ratio[year] = 1.0 + to_double(ratio_less_one)
                female_fishing = to_single(catches[FEMALE, year]) * inverse_K * per_female
                male_fishing = to_single(catches[MALE, year]) * inverse_K / (recruited_females + recruited_excess)
                extra_fishing = female_fishing - male_fishing
                heaviest_fishing = larger(larger(male_fishing, female_fishing), heaviest_fishing)
                largest_shortfall = larger(0.0 - ratio_less_one, largest_shortfall)

                # P2, P3 and P10: N_(a+1) = N_a S_a (1 - F r_a) for the females, and for the males less the females.
                recruited_females = recruited_excess = all_females = all_excess = mature_females = to_single(0.0)
                for younger in range(ages):
                    age = oldest - younger
                    exposed = females[age] * recruited[age]
                    females[age] = (females[age] - female_fishing * exposed) * survival[age]
                    left = excess[age] - male_fishing * (excess[age] * recruited[age]) + extra_fishing * exposed
                    excess[age] = left * survival[age]
                for younger in range(oldest):
                    age = oldest - younger
                    females[age] = females[age - 1] + females[age] if age == oldest else females[age - 1]
                    excess[age] = excess[age - 1] + excess[age] if age == oldest else excess[age - 1]
                    recruited_females += females[age] * recruited[age]
                    recruited_excess += excess[age] * recruited[age]
                    mature_females += females[age] * is_mature[age]
                    all_females += females[age]
                    all_excess += excess[age]

                # P4 and P1: the calves, of which there are as many of each sex.
                crowding = power(2.0 * all_females + all_excess, biology.z)
                birth_rate = biology.b_max - (biology.b_max - biology.b_K) * crowding
                females[0] = larger(birth_rate, 0.0) * (0.5 * mature_females)
                excess[0] = to_single(0.0)

            lanes_to_rows(ratio_by_lane, ratio, ratio_start)
            scalars[0] = to_double(heaviest_fishing)
            scalars[1] = to_double(1.0 - largest_shortfall)
            for lane in range(used):
                is_lightly_fished = scalars_by_lane[0, lane] < _HEAVIEST_FISHING
                is_trusted[first + lane] = is_lightly_fished and scalars_by_lane[1, lane] > _SMALLEST_RATIO
        return ratio, is_trusted

    project_in_singles.__qualname__ = f"project_in_singles_{ages}"  # each size has its own entry in the cache
    return kernel(project_in_singles)


def project_quickly(
    biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, K: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `ratio` and `feasible` of `dynamics.project`. The first has about six digits, and the second is exact."""
    ratio, feasible = _projector(len(biology.survival))(biology, removals, sets, K)
    if not feasible.all():
        doubtful = np.flatnonzero(~feasible)
        ratio[doubtful], feasible[doubtful], _ = project(biology, removals, sets[doubtful], K[doubtful])
    return ratio, feasible

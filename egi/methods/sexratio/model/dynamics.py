"""The population model of Annex C (P1-P14) and its data generation (D1-D9), for many data sets at once.

A `Lanes` value holds one number for each of WIDTH data sets, and `numbers` is an array of them by [sex, age].
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, by_lane, flat_view, splat, square_root, zeros
from egi.compiled.transpose import lanes_to_rows, rows_to_lanes
from egi.methods.sexratio.model.biology import SexRatioBiology

MALE = 0
FEMALE = 1
_NONE_LEFT = 1e-9  # stands for no recruits at all, so that a catch can still be divided by them
_BISECTIONS = 32
_K, _HEAVIEST, _ABUNDANCE = range(3)  # places in the array through which single numbers enter and leave the lanes


class StockPaths(NamedTuple):
    """What the likelihood and the limits need of each projection."""

    ratio: np.ndarray  # [row, year]: recruited males per recruited female
    feasible: np.ndarray  # [row]: whether every catch could be taken
    abundance: np.ndarray  # [row]: whales aged 1+ at the start of the last year


@inline
def _set_pristine(biology: SexRatioBiology, numbers: Lanes, K: Lanes) -> Lanes:
    """P13 and P14: fill `numbers` with an unhunted stock of K whales aged 1+. Returns the recruits of either sex."""
    recruits = splat(0.0)
    for age in range(len(biology.survival)):
        numbers[MALE, age] = numbers[FEMALE, age] = K * biology.pristine[age]
        recruits += numbers[MALE, age] * biology.recruited[age]
    return recruits


@inline
def _survive(biology: SexRatioBiology, numbers: Lanes, sex: int, fishing: Lanes) -> tuple[Lanes, Lanes]:
    """P2, P3 and P10: age one sex by a year, N_(a+1) = N_a S_a (1 - F r_a). The oldest age also keeps its survivors.

    F is `fishing`, the share of the recruits that is caught. Returns next year's whales aged 1+, and its recruits,
    R = Σ r_a N_a (P11).
    """
    oldest = len(biology.survival) - 1
    staying = numbers[sex, oldest] * (1.0 - fishing) * biology.survival[oldest]
    one_plus = splat(0.0)
    recruits = splat(0.0)
    for age in range(oldest - 1, -1, -1):
        survival = biology.survival[age]
        aged = numbers[sex, age] * (survival - fishing * (survival * biology.recruited[age])) + staying
        numbers[sex, age + 1] = aged
        one_plus += aged
        recruits += aged * biology.recruited[age + 1]
        staying = splat(0.0)  # only the oldest age has any
    return one_plus, at_least(recruits, _NONE_LEFT)


@inline
def _advance(
    biology: SexRatioBiology, numbers: Lanes, inverse_K: Lanes, male_fishing: Lanes, female_fishing: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Move `numbers` on by one year, given the share of each sex's recruits that is caught.

    P4: the birth rate is b = b_K + (b_max - b_K) (1 - (N / K)^z), with N the whales aged 1+, and is at least 0.
    P1: the calves of each sex are b / 2 times the mature females.
    Returns the recruited males, the recruited females, and N.
    """
    males, recruited_males = _survive(biology, numbers, MALE, at_most(male_fishing, 1.0))
    females, recruited_females = _survive(biology, numbers, FEMALE, at_most(female_fishing, 1.0))
    one_plus = males + females
    mature_females = splat(0.0)
    for age in range(biology.maturity, len(biology.survival)):
        mature_females += numbers[FEMALE, age]
    crowding = exp(biology.z * log(one_plus * inverse_K))
    birth_rate = biology.b_K + (biology.b_max - biology.b_K) * (1.0 - crowding)
    numbers[MALE, 0] = numbers[FEMALE, 0] = 0.5 * at_least(birth_rate, 0.0) * mature_females
    return recruited_males, recruited_females, one_plus


@kernel
def _project(
    biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, K: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = len(sets)
    years = removals.shape[2]
    ratio = np.empty((rows, years))
    feasible = np.empty(rows, np.bool_)
    abundance = np.empty(rows)

    numbers = zeros((2, len(biology.survival)))
    catch = zeros((2, years))
    catch_by_lane = flat_view(catch)
    yearly_ratio = zeros((years,))
    yearly_ratio_by_lane = by_lane(yearly_ratio)
    scalars = zeros((3,))
    scalars_by_lane = by_lane(scalars)
    removals_offset = np.empty(WIDTH, np.int64)  # where each lane's data set starts in `removals.flat`
    ratio_offset = np.empty(WIDTH, np.int64)

    for first in range(0, rows, WIDTH):
        used = min(WIDTH, rows - first)
        for lane in range(WIDTH):
            row = first + min(lane, used - 1)  # spare lanes repeat the last row
            scalars_by_lane[_K, lane] = K[row]
            removals_offset[lane] = sets[row] * 2 * years
            ratio_offset[lane] = row * years
        rows_to_lanes(removals, removals_offset, catch_by_lane)

        one_plus = scalars[_K]
        inverse_K = 1.0 / one_plus
        males = females = _set_pristine(biology, numbers, one_plus)  # the recruited ones
        heaviest_fishing = splat(0.0)
        for year in range(years):
            # One division serves three quotients: males / females, and each sex's catch over its recruits.
            per_pair = 1.0 / (males * females)
            yearly_ratio[year] = males * males * per_pair
            male_fishing = catch[MALE, year] * females * per_pair
            female_fishing = catch[FEMALE, year] * males * per_pair
            heaviest_fishing = at_least(heaviest_fishing, at_least(male_fishing, female_fishing))
            if year < years - 1:
                males, females, one_plus = _advance(biology, numbers, inverse_K, male_fishing, female_fishing)
        scalars[_HEAVIEST] = heaviest_fishing
        scalars[_ABUNDANCE] = one_plus

        for lane in range(used):
            row = first + lane
            feasible[row] = scalars_by_lane[_HEAVIEST, lane] <= 1.0
            abundance[row] = scalars_by_lane[_ABUNDANCE, lane]
        lanes_to_rows(yearly_ratio_by_lane, ratio, ratio_offset)
    return ratio, feasible, abundance


def project(biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, K: np.ndarray) -> StockPaths:
    """For each row, project an unhunted stock of `K[row]` whales through the catches of data set `sets[row]`.

    `removals` is by [set, sex, year].
    """
    return StockPaths(*_project(biology, removals, sets, K))


@inline
def _draw_females(whales: float, odds: Lanes, sigma: float, binomial: bool, noise: Lanes) -> Lanes:
    """D1: the females among n whales are n p + σ √(n p (1 - p)) ε, within 0 to n, where p = 1 / (1 + odds).

    ε is `noise`. Unless `binomial`, the root is of n p alone.
    """
    p = 1.0 / (1.0 + at_least(odds, 0.0))
    variance = whales * p * (1.0 - p) if binomial else whales * p
    deviation = sigma * square_root(variance) * noise
    return at_most(at_least(whales * p + deviation, 0.0), whales)


@kernel
def generate(
    biology: SexRatioBiology,
    K: float,
    known: np.ndarray,
    year_of: np.ndarray,
    whales: np.ndarray,
    odds: np.ndarray,
    sigma: np.ndarray,
    binomial: bool,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Project a stock from K, splitting each draw by sex and removing it along with `known[sex, year]`.

    `year_of`, `whales` and `sigma` are by [draw], in order of year. The odds of a male are
    `odds[0, draw] + odds[1, draw] × ratio`. `noise[set, draw]` is standard normal.
    Returns the females by [set, draw], and the removals by [set, sex, year].
    """
    sets, draws = noise.shape
    years = known.shape[1]
    drawn_females = np.empty((sets, draws))
    removals = np.empty((sets, 2, years))

    numbers = zeros((2, len(biology.survival)))
    catch = zeros((2, years))
    catch_by_lane = flat_view(catch)
    drawn = zeros((draws,))  # first the noise, and then the females that it gives
    drawn_by_lane = by_lane(drawn)
    noise_offset = np.empty(WIDTH, np.int64)  # where each lane's data set starts in `noise.flat`
    removals_offset = np.empty(WIDTH, np.int64)
    inverse_K = splat(1.0 / K)

    for first in range(0, sets, WIDTH):
        used = min(WIDTH, sets - first)
        for lane in range(WIDTH):
            data_set = first + min(lane, used - 1)  # spare lanes repeat the last one
            noise_offset[lane] = data_set * draws
            removals_offset[lane] = data_set * 2 * years
        rows_to_lanes(noise, noise_offset, drawn_by_lane)

        males = females = _set_pristine(biology, numbers, splat(K))  # the recruited ones
        draw = 0
        for year in range(years):
            ratio = males / females
            male_catch = splat(known[MALE, year])
            female_catch = splat(known[FEMALE, year])
            while draw < draws and year_of[draw] == year:
                male_odds = odds[0, draw] + odds[1, draw] * ratio
                drawn[draw] = _draw_females(whales[draw], male_odds, sigma[draw], binomial, drawn[draw])
                female_catch += drawn[draw]
                male_catch += whales[draw] - drawn[draw]
                draw += 1
            catch[MALE, year] = male_catch
            catch[FEMALE, year] = female_catch
            males, females, _ = _advance(biology, numbers, inverse_K, male_catch / males, female_catch / females)

        lanes_to_rows(drawn_by_lane, drawn_females, noise_offset)
        lanes_to_rows(catch_by_lane, removals, removals_offset)
    return drawn_females, removals


@kernel
def _bisect(
    biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, enough: np.ndarray, bisections: int
) -> None:
    """Lower each `enough[row]` toward the smallest feasible K."""
    too_small = np.zeros(len(sets))
    middle = np.empty(len(sets))
    for _ in range(bisections):
        for row in range(len(sets)):
            middle[row] = (too_small[row] + enough[row]) / 2
        _, feasible, _ = _project(biology, removals, sets, middle)
        for row in range(len(sets)):
            if feasible[row]:
                enough[row] = middle[row]
            else:
                too_small[row] = middle[row]


def smallest_K(
    biology: SexRatioBiology,
    removals: np.ndarray,
    sets: np.ndarray,
    feasible_K: np.ndarray,
    bisections: int = _BISECTIONS,
) -> np.ndarray:
    """The smallest K that sustains the catches of `sets[row]`, by bisection below an ample `feasible_K[row]`."""
    enough = feasible_K.astype(float)
    _bisect(biology, removals, sets, enough, bisections)
    return enough

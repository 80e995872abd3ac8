"""The population model of Annex C (P1-P14) and its data generation (D1-D9), for many data sets at once."""

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, by_lane, gather, splat, square_root, zeros
from egi.methods.sexratio.model.biology import SexRatioBiology

MALE, FEMALE = 0, 1
_NONE_LEFT = 1e-9


@inline
def _set_pristine(biology: SexRatioBiology, numbers: Lanes, K: Lanes) -> tuple[Lanes, Lanes]:
    """P13 and P14. Returns the recruited males and females."""
    recruited = splat(0.0)
    for age in range(len(biology.survival)):
        numbers[MALE, age] = numbers[FEMALE, age] = K * biology.pristine[age]
        recruited += numbers[MALE, age] * biology.recruited[age]
    return recruited, recruited


@inline
def _survive(biology: SexRatioBiology, numbers: Lanes, sex: int, fishing: Lanes) -> tuple[Lanes, Lanes]:
    """P2, P3 and P10 for one sex. Returns next year's whales aged 1+, and its recruits (P11)."""
    oldest = len(biology.survival) - 1
    staying = numbers[sex, oldest] * (1.0 - fishing) * biology.survival[oldest]
    one_plus = recruited = splat(0.0)
    for age in range(oldest - 1, -1, -1):
        survival = biology.survival[age]
        aged = numbers[sex, age] * (survival - fishing * (survival * biology.recruited[age])) + staying
        numbers[sex, age + 1] = aged
        one_plus += aged
        recruited += aged * biology.recruited[age + 1]
        staying = splat(0.0)
    return one_plus, at_least(recruited, _NONE_LEFT)


@inline
def _advance(
    biology: SexRatioBiology, numbers: Lanes, per_K: Lanes, of_males: Lanes, of_females: Lanes
) -> tuple[Lanes, ...]:
    """One year, given the shares of recruits caught. Returns the recruited males and females, and all aged 1+."""
    males, recruited_males = _survive(biology, numbers, MALE, at_most(of_males, 1.0))
    females, recruited_females = _survive(biology, numbers, FEMALE, at_most(of_females, 1.0))
    mature = splat(0.0)
    for age in range(biology.maturity, len(biology.survival)):
        mature += numbers[FEMALE, age]
    crowding = exp(biology.z * log((males + females) * per_K))
    birth_rate = biology.b_K + (biology.b_max - biology.b_K) * (1.0 - crowding)  # P4
    numbers[MALE, 0] = numbers[FEMALE, 0] = 0.5 * at_least(birth_rate, 0.0) * mature  # P1
    return recruited_males, recruited_females, males + females


@kernel
def project(biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, K: np.ndarray) -> tuple[np.ndarray, ...]:
    """Project data set `sets[i]` of `removals[set, sex, year]` from `K[i]`.

    Returns recruited males per recruited female by year, whether every catch could be taken, and the whales aged 1+
    at the start of the last year.
    """
    count, years = len(sets), removals.shape[2]
    ratio, feasible, abundance = np.empty((count, years)), np.empty(count, np.bool_), np.empty(count)
    numbers, yearly, single = zeros((2, len(biology.survival))), zeros((years,)), zeros((2,))
    yearly_of, single_of, catches_at = by_lane(yearly), by_lane(single), np.empty(WIDTH, np.int64)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for lane in range(WIDTH):
            row = first + min(lane, used - 1)
            single_of[0, lane], catches_at[lane] = K[row], sets[row] * 2 * years
        one_plus, per_K, heaviest = single[0], 1.0 / single[0], splat(0.0)
        males, females = _set_pristine(biology, numbers, one_plus)
        for year in range(years):
            per_pair = 1.0 / (males * females)  # one division serves all three quotients
            yearly[year] = males * males * per_pair
            of_males = gather(removals, catches_at, MALE * years + year) * females * per_pair
            of_females = gather(removals, catches_at, FEMALE * years + year) * males * per_pair
            heaviest = at_least(heaviest, at_least(of_males, of_females))
            if year < years - 1:
                males, females, one_plus = _advance(biology, numbers, per_K, of_males, of_females)
        single[0], single[1] = heaviest, one_plus
        for lane in range(used):
            feasible[first + lane], abundance[first + lane] = single_of[0, lane] <= 1.0, single_of[1, lane]
            for year in range(years):
                ratio[first + lane, year] = yearly_of[year, lane]
    return ratio, feasible, abundance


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
    """Split each catch of `whales[draw]`, in order of year, by sex, and remove it along with `known[sex, year]`.

    The odds of a male are `odds[0] + odds[1] × males per female`. `noise[set, draw]` is standard normal. Returns the
    females of each draw and the removals, for each set.
    """
    (count, draws), years = noise.shape, known.shape[1]
    drawn_females, removals = np.empty((count, draws)), np.empty((count, 2, years))
    numbers, catch, drawn = zeros((2, len(biology.survival))), zeros((2, years)), zeros((draws,))
    catch_of, drawn_of, noise_at = by_lane(catch), by_lane(drawn), np.empty(WIDTH, np.int64)
    for first in range(0, count, WIDTH):
        used = min(WIDTH, count - first)
        for lane in range(WIDTH):
            noise_at[lane] = (first + min(lane, used - 1)) * draws
        males, females = _set_pristine(biology, numbers, splat(K))
        draw = 0
        for year in range(years):
            ratio = males / females
            male_catch, female_catch = splat(known[MALE, year]), splat(known[FEMALE, year])
            while draw < draws and year_of[draw] == year:
                n = whales[draw]
                p = 1.0 / (1.0 + at_least(odds[0, draw] + odds[1, draw] * ratio, 0.0))
                variance = n * p * (1.0 - p) if binomial else n * p
                deviation = sigma[draw] * square_root(variance) * gather(noise, noise_at, draw)
                drawn[draw] = at_most(at_least(n * p + deviation, 0.0), n)
                female_catch += drawn[draw]
                male_catch += n - drawn[draw]
                draw += 1
            catch[MALE, year], catch[FEMALE, year] = male_catch, female_catch
            males, females, _ = _advance(biology, numbers, splat(1.0 / K), male_catch / males, female_catch / females)
        for lane in range(used):
            for draw in range(draws):
                drawn_females[first + lane, draw] = drawn_of[draw, lane]
            for year in range(years):
                removals[first + lane, MALE, year] = catch_of[MALE, year, lane]
                removals[first + lane, FEMALE, year] = catch_of[FEMALE, year, lane]
    return drawn_females, removals


def smallest_K(biology: SexRatioBiology, removals: np.ndarray, sets: np.ndarray, feasible_K: np.ndarray) -> np.ndarray:
    """The smallest K that can sustain each set's catches, by bisection below a K that can."""
    low, high = np.zeros(len(sets)), feasible_K.astype(float)
    for _ in range(32):
        middle = (low + high) / 2
        feasible = project(biology, removals, sets, middle)[1]
        low, high = np.where(feasible, low, middle), np.where(feasible, middle, high)
    return high

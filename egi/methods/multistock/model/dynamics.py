"""The dynamics of several stocks on shared grounds, for sixteen parameter sets at a time, as pieces for kernels.

A kernel takes `model.constants` and `model.vectors(sets)`, and runs:

    ocean = new_ocean(constants)
    for first in range(0, len(vectors), WIDTH):
        set_up(ocean, constants, vectors, first)  # pristine; `set_numbers` may then put in a later state
        for year in range(years):
            ...  # read ocean.one_plus[area] and ocean.mature_females[stock], which are of the start of the year
            ocean.catch[sex, area] = ...  # every entry, as lanes: splat(x) for a plain number
            step(ocean, constants)  # ocean.taken[sex, area] is then what was there to take

`by_lane(ocean.numbers)` and the like are views as plain numbers, with the lane as a last axis. Lanes beyond the last
set repeat it.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, gather, splat, zeros
from egi.compiled.short_loops import inline

MALE = 0
FEMALE = 1
TINY = 1e-300  # keeps 0 / 0 at 0


class OceanConstants(NamedTuple):
    """What is the same for every parameter set."""

    stocks: int
    areas: int
    age_at_maturity: int
    survival: float  # s
    fecundity: float  # f₀, the calves of each sex for a mature female in a pristine stock
    resilience: float  # A
    compensation: float  # z
    pristine_ages: np.ndarray  # [age], the whales of one sex for each mature female in a pristine stock
    feeding: np.ndarray  # [entry, 2], the stock and the sub-area of each entry of the mixing table
    links: np.ndarray  # [link, 2], the pairs of stocks between which whales disperse


class Ocean(NamedTuple):
    """Arrays of lanes."""

    K: Lanes  # [stock], pristine mature females
    mixing: Lanes  # [entry], V: the share of the entry's stock that feeds in its sub-area
    dispersal: Lanes  # [link, 2], D: the yearly share of each of the link's stocks that joins the other
    selectivity: Lanes  # [sex, age], v
    numbers: Lanes  # [stock, sex, age], N
    one_plus: Lanes  # [area], P
    mature_females: Lanes  # [stock]
    available: Lanes  # [sex, area], Σ V v N
    catch: Lanes  # [sex, area], to be set before each step
    taken: Lanes  # [sex, area], in the last step
    harvest: Lanes  # [sex, area], F in the last step
    stock_harvest: Lanes  # [stock, sex], Σ V F in the last step
    stock_one_plus: Lanes  # [stock]
    stock_available: Lanes  # [stock, sex], Σ v N
    flow: Lanes  # [link, age], room for the net movement of one sex
    offsets: np.ndarray  # [lane], room for where each lane's row starts


@gives_arrays
def new_ocean(constants: OceanConstants) -> Ocean:
    stocks = constants.stocks
    areas = constants.areas
    ages = len(constants.pristine_ages)
    links = len(constants.links)
    return Ocean(
        zeros((stocks,)),
        zeros((len(constants.feeding),)),
        zeros((links, 2)),
        zeros((2, ages)),
        zeros((stocks, 2, ages)),
        zeros((areas,)),
        zeros((stocks,)),
        zeros((2, areas)),
        zeros((2, areas)),
        zeros((2, areas)),
        zeros((2, areas)),
        zeros((stocks, 2)),
        zeros((stocks,)),
        zeros((stocks, 2)),
        zeros((links, ages)),
        np.zeros(WIDTH, np.int64),
    )


@inline
def point_at_rows(ocean: Ocean, table: np.ndarray, first: int) -> None:
    """Make `gather(table, ocean.offsets, i)` give the i-th number of each of the rows from `first`."""
    row_length = table.size // len(table)
    for lane in range(WIDTH):
        ocean.offsets[lane] = min(first + lane, len(table) - 1) * row_length


@inline
def count(ocean: Ocean, constants: OceanConstants) -> None:
    """P[k] = Σ V[j,k] N[j,g,a] over ages 1+, and likewise the whales available to the hunt; and the mature females."""
    numbers = ocean.numbers
    ages = numbers.shape[2]
    for stock in range(constants.stocks):
        one_plus = splat(0.0)
        males = splat(0.0)
        females = splat(0.0)
        for age in range(1, ages):
            one_plus += numbers[stock, MALE, age] + numbers[stock, FEMALE, age]
            males += ocean.selectivity[MALE, age] * numbers[stock, MALE, age]
            females += ocean.selectivity[FEMALE, age] * numbers[stock, FEMALE, age]
        mature = splat(0.0)
        for age in range(constants.age_at_maturity, ages):
            mature += numbers[stock, FEMALE, age]
        ocean.stock_one_plus[stock] = one_plus
        ocean.stock_available[stock, MALE] = males
        ocean.stock_available[stock, FEMALE] = females
        ocean.mature_females[stock] = mature

    for area in range(constants.areas):
        ocean.one_plus[area] = splat(0.0)
        for sex in range(2):
            ocean.available[sex, area] = splat(0.0)
    for entry in range(len(constants.feeding)):
        stock = constants.feeding[entry, 0]
        area = constants.feeding[entry, 1]
        ocean.one_plus[area] += ocean.mixing[entry] * ocean.stock_one_plus[stock]
        for sex in range(2):
            ocean.available[sex, area] += ocean.mixing[entry] * ocean.stock_available[stock, sex]


@inline
def set_up(ocean: Ocean, constants: OceanConstants, vectors: np.ndarray, first: int) -> None:
    """Take the parameters of the rows of `vectors` from `first`, and make every stock pristine and counted."""
    ages = len(constants.pristine_ages)
    point_at_rows(ocean, vectors, first)
    at = 0
    for stock in range(constants.stocks):
        ocean.K[stock] = gather(vectors, ocean.offsets, at)
        at += 1
    for entry in range(len(constants.feeding)):
        ocean.mixing[entry] = gather(vectors, ocean.offsets, at)
        at += 1
    for link in range(len(constants.links)):
        for end in range(2):
            ocean.dispersal[link, end] = gather(vectors, ocean.offsets, at)
            at += 1
    for sex in range(2):
        for age in range(ages):
            ocean.selectivity[sex, age] = gather(vectors, ocean.offsets, at)
            at += 1

    for stock in range(constants.stocks):
        for sex in range(2):
            for age in range(ages):
                ocean.numbers[stock, sex, age] = ocean.K[stock] * constants.pristine_ages[age]
    count(ocean, constants)


@inline
def set_numbers(ocean: Ocean, constants: OceanConstants, numbers: np.ndarray, first: int) -> None:
    """After `set_up`, go on from the rows from `first` of `numbers[set, stock, sex, age]`, which is in C order."""
    point_at_rows(ocean, numbers, first)
    at = 0
    for stock in range(constants.stocks):
        for sex in range(2):
            for age in range(len(constants.pristine_ages)):
                ocean.numbers[stock, sex, age] = gather(numbers, ocean.offsets, at)
                at += 1
    count(ocean, constants)


@inline
def set_harvest(ocean: Ocean, constants: OceanConstants, most: float) -> None:
    """F[g,k] = min(most, C[g,k] / available[g,k]), and each stock's Σ_k V[j,k] F[g,k]."""
    for sex in range(2):
        for area in range(constants.areas):
            catch = ocean.catch[sex, area]
            available = at_least(ocean.available[sex, area], 0.0)
            harvest = catch / at_least(at_least(available, catch * (1 / most)), TINY)
            ocean.harvest[sex, area] = harvest
            ocean.taken[sex, area] = harvest * available
        for stock in range(constants.stocks):
            ocean.stock_harvest[stock, sex] = splat(0.0)
        for entry in range(len(constants.feeding)):
            stock = constants.feeding[entry, 0]
            area = constants.feeding[entry, 1]
            ocean.stock_harvest[stock, sex] += ocean.mixing[entry] * ocean.harvest[sex, area]


@inline
def survive(ocean: Ocean, constants: OceanConstants, numbers: Lanes) -> None:
    """N'[a+1] = s (1 - v[a] Σ_k V F) N[a], for whales or tags by [stock, sex, age]. Age 0 is left empty."""
    last = numbers.shape[2] - 1
    s = constants.survival
    for stock in range(constants.stocks):
        for sex in range(2):
            lost = s * ocean.stock_harvest[stock, sex]
            oldest = (s - lost * ocean.selectivity[sex, last]) * numbers[stock, sex, last]
            for age in range(last - 1, -1, -1):
                numbers[stock, sex, age + 1] = (s - lost * ocean.selectivity[sex, age]) * numbers[stock, sex, age]
            numbers[stock, sex, last] += oldest
            numbers[stock, sex, 0] = splat(0.0)


@inline
def disperse(ocean: Ocean, constants: OceanConstants, numbers: Lanes) -> None:
    """Move D[i,j] N[i] - D[j,i] N[j] from i to j at ages 1+, for all the links at once."""
    ages = numbers.shape[2]
    for sex in range(2):
        for link in range(len(constants.links)):
            one = constants.links[link, 0]
            other = constants.links[link, 1]
            leaving = ocean.dispersal[link, 0]
            returning = ocean.dispersal[link, 1]
            for age in range(1, ages):
                ocean.flow[link, age] = leaving * numbers[one, sex, age] - returning * numbers[other, sex, age]
        for link in range(len(constants.links)):
            one = constants.links[link, 0]
            other = constants.links[link, 1]
            for age in range(1, ages):
                numbers[one, sex, age] -= ocean.flow[link, age]
                numbers[other, sex, age] += ocean.flow[link, age]


@inline
def give_birth(ocean: Ocean, constants: OceanConstants) -> None:
    """Calves of each sex = max(0, f₀ m (1 + A (1 - (m / K)^z))), from the mature females m as last counted."""
    for stock in range(constants.stocks):
        mature = ocean.mature_females[stock]
        crowding = exp(constants.compensation * log(mature / ocean.K[stock]))
        calves = at_least(constants.fecundity * mature * (1.0 + constants.resilience * (1.0 - crowding)), 0.0)
        for sex in range(2):
            ocean.numbers[stock, sex, 0] = calves


@inline
def finish_year(ocean: Ocean, constants: OceanConstants) -> None:
    """All that follows `set_harvest`."""
    survive(ocean, constants, ocean.numbers)
    disperse(ocean, constants, ocean.numbers)
    count(ocean, constants)  # calves are in no count, so they can come after it
    give_birth(ocean, constants)


@inline
def step(ocean: Ocean, constants: OceanConstants) -> None:
    """One year under `ocean.catch`. The counts are then those of the start of the next."""
    set_harvest(ocean, constants, 1.0)
    finish_year(ocean, constants)

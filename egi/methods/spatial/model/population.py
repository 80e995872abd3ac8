"""A population of either kind of dynamics, run through the years."""

import numpy as np

from egi.compiled.lanes import WIDTH, Lanes, at_most, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model import age_structured, logistic
from egi.methods.spatial.model.hunting import error_factor, recruited, set_movement
from egi.methods.spatial.model.state import FLOOR_MARGIN, Parameters, State, Structure


@inline
def one_plus(structure: Structure, state: State, year: int, k: int) -> Lanes:
    """The whales aged 1 or more in area k at the start of the year. Under logistic dynamics that is all of them."""
    if structure.logistic:
        return recruited(state, year, k)
    return age_structured.one_plus(structure, state, year, k)


@inline
def start(structure: Structure, state: State, parameters: Parameters) -> tuple[Lanes, Lanes]:
    """Set up the first year. Returns α and r for `advance`; for logistic dynamics, r is the growth rate."""
    set_movement(structure, state, parameters)
    if structure.logistic:
        logistic.start(state, parameters)
        return splat(0.0), parameters.productivity
    age_structured.start(structure, state, parameters)
    return age_structured.birth_rates(structure, state, parameters)


@inline
def multiply_all(structure: Structure, state: State, year: int, factor: Lanes) -> None:
    """Multiply the number of whales of every age, sex and area at the start of `year`, which has just been reached."""
    for k in range(len(state.per_K)):
        for sex in range(2):
            state.recruits[year, sex, k + 1] *= factor
    if not structure.logistic:
        state.spared[year] *= factor  # the young follow from it
        females = state.females[year % 2]
        for row in range(len(females)):
            for k in range(len(state.per_K)):
                females[row, k + 1] *= factor


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """From the start of `year`, counted from the stock's first, to the start of the next."""
    if structure.logistic:
        logistic.advance(structure, state, parameters, year, r)
    else:
        age_structured.advance(structure, state, parameters, year, alpha, r)
    if year < len(parameters.errors):
        multiply_all(structure, state, year + 1, error_factor(parameters, year))


@inline
def check_floor(structure: Structure, state: State) -> None:
    """The margin min over past years of N / floor - 1, with N the whales aged 1+ of all areas.

    Even and odd years keep a margin each, in the places of the two sexes, so that each is smooth where two
    neighbouring years are about equally low.
    """
    if structure.smallest_abundance <= 0:
        return
    for year in range(structure.first_future_year):
        whales = splat(0.0)
        for k in range(len(state.per_K)):
            whales += one_plus(structure, state, year, k)
        margin = whales * (1.0 / structure.smallest_abundance) - 1.0
        state.margins[FLOOR_MARGIN, year % 2, 0] = at_most(margin, state.margins[FLOOR_MARGIN, year % 2, 0])


@inline
def copy_in(vectors: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """From rows `first` onward of [set, value] to [value, lane]. Spare lanes repeat the last set."""
    for lane in range(WIDTH):
        row = min(first + lane, len(vectors) - 1)
        for value in range(vectors.shape[1]):
            lanes[value, lane] = vectors[row, value]


@inline
def copy_out(lanes: np.ndarray, result: np.ndarray, first: int) -> None:
    """From [value, lane] to rows `first` onward of [set, value]."""
    for lane in range(min(WIDTH, len(result) - first)):
        for value in range(result.shape[1]):
            result[first + lane, value] = lanes[value, lane]

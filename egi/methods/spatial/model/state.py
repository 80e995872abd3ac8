"""What the kernels are given, and the room that they work in, for WIDTH parameter sets at once.

Arrays by area that movement reads have an empty area at each end, so that area k is at k + 1 and every area has two
neighbours.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays
from egi.compiled.lanes import Lanes, empty, splat, zeros

MALE, FEMALE = 0, 1
FROM_WEST, STAYING, FROM_EAST = 0, 1, 2
LOW, RANGE = 0, 1

# A kernel's vector holds these, then K by area, λ by sex and boundary, catch multipliers and mortality events. A
# stock with process error has the error of each year after those.
SCALARS = (
    "productivity",
    "natural_mortality",
    "mark_loss",
    "mark_detection",
    "initial_depletion",
    "added_cv",
    "density_exponent",
    "catch_position",
    "future_multiplier",
)
PRODUCTIVITY, MORTALITY, MARK_LOSS, MARK_DETECTION, INITIAL_DEPLETION, ADDED_CV, EXPONENT, POSITION = range(8)
FUTURE_MULTIPLIER = SCALARS.index("future_multiplier")
FIRST_K = len(SCALARS)

# The kinds of margin. Neighbouring years have catch margins of their own, so that each is smooth where two years bind.
CATCH_PHASES = 3
WESTWARD_MARGIN, STAYING_MARGIN, FLOOR_MARGIN, CATCH_MARGIN = range(4)
MARGINS = CATCH_MARGIN + CATCH_PHASES


class Structure(NamedTuple):
    """All about the population that no parameter changes."""

    catches: np.ndarray  # [year, sex, area]; the most that the table allows, if `catch_ranges` is not empty
    catch_ranges: np.ndarray  # [series, LOW | RANGE, year, sex, area]
    first_future_year: int  # from here on, a catch is exact, is capped, and never makes the parameters infeasible
    future_cap: float
    events: np.ndarray  # [year]: the mortality event of that year, or -1
    first_error: int  # the place in a vector from which it holds process errors, if it goes on that far
    logistic: bool
    given_growth_rate: bool  # `productivity` is the greatest rate of increase, and not r
    recruitment: tuple[int, int]
    maturity: int
    largest_westward: float
    smallest_abundance: float
    recruitment_delay: bool
    total_density: bool


class Parameters(NamedTuple):
    K: Lanes  # [area]: pristine recruits
    eastward: Lanes  # [sex × boundary]: λ
    catch_multipliers: Lanes  # [series]
    event_deaths: Lanes  # [event]
    errors: Lanes  # [year]: ε
    productivity: Lanes
    natural_mortality: Lanes  # M
    mark_loss: Lanes  # τ
    mark_detection: Lanes  # ξ
    initial_depletion: Lanes
    added_cv: Lanes
    density_exponent: Lanes  # β
    catch_position: Lanes
    future_multiplier: Lanes  # whales killed for each one of a future catch


class State(NamedTuple):
    """Room for one run of the model; every entry is an array of lanes."""

    per_K: Lanes  # [area]
    moving: Lanes  # [sex, area, FROM_WEST | STAYING | FROM_EAST]
    survival_to: Lanes  # [age]
    juveniles_per_birth: Lanes  # [years since]: the whales aged 1+ that are not yet recruited, for each of `births`
    females: Lanes  # [even or odd year, class, area]: the recruits of each immature age, and then the mature ones
    crowding: Lanes  # [area]: (X / K)^β, this year
    births: Lanes  # [year, area]: of each sex, over `spared`
    spared: Lanes  # [year]: the share that the mortality events before it have left
    recruits: Lanes  # [year, sex, area]
    mature: Lanes  # [year, area]
    fishing: Lanes  # [year, sex, area]: the share of the recruits caught
    taken: Lanes  # [year]
    taken_in: Lanes  # [area]: adds up the future catches
    planned: Lanes  # [sex, area]: multiplies a future catch, so that each parameter set can have its own
    margins: Lanes  # [kind, sex, area]; negative where the parameters are infeasible


@gives_arrays
def new_state(structure: Structure) -> State:
    years, _, areas = structure.catches.shape
    male_age, female_age = structure.recruitment
    recruits = empty((years + 1, 2, areas + 2))
    for year in range(years + 1):
        for sex in range(2):
            recruits[year, sex, 0] = splat(0.0)
            recruits[year, sex, areas + 1] = splat(0.0)
    return State(
        per_K=empty((areas,)),
        moving=zeros((2, areas, 3)),
        survival_to=empty((max(structure.maturity, male_age, female_age) + 1,)),
        juveniles_per_birth=empty((max(male_age, female_age) if structure.recruitment_delay else 1,)),
        females=zeros((2, 1 + max(structure.maturity - female_age, 0), areas + 2)),
        crowding=empty((areas,)),
        births=empty((years + 1, areas)),
        spared=empty((years + 1,)),
        recruits=recruits,
        mature=empty((years + 1, areas)),
        fishing=empty((years, 2, areas)),
        taken=empty((years,)),
        taken_in=zeros((areas,)),
        planned=empty((2, areas)),
        margins=empty((MARGINS, 2, areas)),
    )


@gives_arrays
def named(structure: Structure, vector: Lanes) -> Parameters:
    """The parts of a kernel's vector. `layout.VectorLayout` says the same outside the kernels."""
    areas = structure.catches.shape[2]
    first_rate = FIRST_K + areas
    first_multiplier = first_rate + 2 * (areas - 1)
    first_event = first_multiplier + len(structure.catch_ranges)
    return Parameters(
        K=vector[FIRST_K:first_rate],
        eastward=vector[first_rate:first_multiplier],
        catch_multipliers=vector[first_multiplier:first_event],
        event_deaths=vector[first_event : structure.first_error],
        errors=vector[structure.first_error :],
        productivity=vector[PRODUCTIVITY],
        natural_mortality=vector[MORTALITY],
        mark_loss=vector[MARK_LOSS],
        mark_detection=vector[MARK_DETECTION],
        initial_depletion=vector[INITIAL_DEPLETION],
        added_cv=vector[ADDED_CV],
        density_exponent=vector[EXPONENT],
        catch_position=vector[POSITION],
        future_multiplier=vector[FUTURE_MULTIPLIER],
    )

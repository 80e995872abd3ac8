"""What both kinds of dynamics share: movement, crowding, the catch and mortality events.

Below, k is the area, from west to east, and each value is a `Lanes`, with one number for each parameter set. A margin
says how far a set is from breaking one condition of feasibility. It is negative once the condition is broken, and
passes smoothly through zero, so that the optimiser can treat it as a constraint.
"""

from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, at_most, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model.state import (
    CATCH_MARGIN,
    CATCH_PHASES,
    FEMALE,
    FROM_EAST,
    FROM_WEST,
    LOW,
    MALE,
    MARGINS,
    RANGE,
    STAYING,
    STAYING_MARGIN,
    WESTWARD_MARGIN,
    Parameters,
    State,
    Structure,
)

NONE_LEFT = 1e-9  # stands in for no whales, where they are divided by
_WESTWARD_CAP = 1.05  # past any feasible value; more would make infeasible runs overflow
_AMPLE_MARGIN = 1e6  # of a condition that has not been met with yet
_TAPER = 0.64  # 0.8²: F is C / N until the whales present are only 0.8 of the catch


@inline
def set_movement(structure: Structure, state: State, parameters: Parameters) -> None:
    """A share λ_k moves east from area k, and μ_k = λ_k K_k / K_(k+1) comes back, which keeps the equilibrium.

    Fills `state.moving[sex, area, FROM_WEST | STAYING | FROM_EAST]`, and the margins that keep μ below its limit and
    the share that stays above zero. As the first step of a run, it also resets `per_K`, `planned` and all margins.
    """
    K = parameters.K
    moving = state.moving
    areas = len(K)
    boundaries = areas - 1
    for k in range(areas):
        state.per_K[k] = 1.0 / K[k]
        for sex in range(2):
            moving[sex, k, STAYING] = splat(1.0)
            state.planned[sex, k] = parameters.future_multiplier
            for kind in range(MARGINS):
                state.margins[kind, sex, k] = splat(_AMPLE_MARGIN)

    for sex in range(2):
        for k in range(boundaries):
            eastward = parameters.eastward[sex * boundaries + k]
            westward = eastward * K[k] * state.per_K[k + 1]
            state.margins[WESTWARD_MARGIN, sex, k + 1] = structure.largest_westward - westward
            westward = at_most(westward, _WESTWARD_CAP)
            moving[sex, k + 1, FROM_WEST] = eastward
            moving[sex, k, FROM_EAST] = westward
            moving[sex, k, STAYING] -= eastward
            moving[sex, k + 1, STAYING] -= westward
        for k in range(areas):
            state.margins[STAYING_MARGIN, sex, k] = moving[sex, k, STAYING]


@inline
def shares_moving(state: State, sex: int, k: int) -> tuple[Lanes, Lanes, Lanes]:
    """The shares of the whales to the west of area k, in it, and to its east, that are in it after movement."""
    return state.moving[sex, k, FROM_WEST], state.moving[sex, k, STAYING], state.moving[sex, k, FROM_EAST]


@inline
def moved(shares: tuple[Lanes, Lanes, Lanes], whales: Lanes, k: int) -> Lanes:
    """λ_(k-1) N_(k-1) + (1 - λ_k - μ_(k-1)) N_k + μ_k N_(k+1): the whales in area k after movement.

    N is `whales[area]`, which has an empty area at each end, so that N_k is at k + 1.
    """
    from_west, staying, from_east = shares
    return from_west * whales[k] + staying * whales[k + 1] + from_east * whales[k + 2]


@inline
def recruited(state: State, year: int, k: int) -> Lanes:
    """X_k: the recruits of both sexes at the start of the year."""
    return state.recruits[year, MALE, k + 1] + state.recruits[year, FEMALE, k + 1]


@inline
def _total_crowding(state: State, parameters: Parameters, year: int) -> Lanes:
    """(Σ X_k / Σ K_k)^β: the density dependence of all areas together."""
    whales = splat(0.0)
    pristine = splat(0.0)
    for k in range(len(parameters.K)):
        whales += recruited(state, year, k)
        pristine += parameters.K[k]
    return exp(parameters.density_exponent * log(whales / pristine))


@inline
def set_crowding(structure: Structure, state: State, parameters: Parameters, year: int) -> None:
    """Fill `state.crowding[area]` with the density dependence (X_k / K_k)^β, or with that of all areas together."""
    areas = len(parameters.K)
    if structure.total_density:
        crowding_of_all = _total_crowding(state, parameters, year)
        for k in range(areas):
            state.crowding[k] = crowding_of_all
        return
    # In two short loops the processor can work on several areas at once. In one, it waits for each area in turn.
    for k in range(areas):
        state.crowding[k] = parameters.density_exponent * log(recruited(state, year, k) * state.per_K[k])
    for k in range(areas):
        state.crowding[k] = exp(state.crowding[k])


@inline
def catch_of(structure: Structure, state: State, parameters: Parameters, year: int, sex: int, k: int) -> Lanes:
    """C: the whales to be killed.

    In the past that is Σ over series of multiplier × (low + position × (high - low)), or just the table's figure if it
    has no ranges or multipliers. In future it is the listed catch times `state.planned[sex, area]`.
    """
    if year >= structure.first_future_year:
        return structure.catches[year, sex, k] * state.planned[sex, k]
    if not len(structure.catch_ranges):
        return splat(structure.catches[year, sex, k])
    catch = splat(0.0)
    for series in range(len(structure.catch_ranges)):
        low = structure.catch_ranges[series, LOW, year, sex, k]
        high_less_low = structure.catch_ranges[series, RANGE, year, sex, k]
        catch += parameters.catch_multipliers[series] * (low + parameters.catch_position * high_less_low)
    return catch


@inline
def _take_future_catch(structure: Structure, state: State, year: int, k: int, catch: Lanes, present: Lanes) -> Lanes:
    """F = min(C / N, cap). What is really taken, F N, is added to the year's total and to the area's."""
    present = at_least(present, NONE_LEFT)
    fishing = at_most(catch / present, structure.future_cap)
    state.taken[year] += fishing * present
    state.taken_in[k] += fishing * present
    return fishing


@inline
def _take_past_catch(
    state: State, year: int, sex: int, k: int, catch: Lanes, present: Lanes, listed_catch: float
) -> tuple[Lanes, Lanes]:
    """F = C N / max(N², (0.8 C)²), which is C / N wherever the catch can be taken, and stays finite as N nears zero.

    A past catch is always taken in full: the part C - F N that is left is returned too, as an overdraft for the
    caller to subtract. So abundance passes smoothly through zero, and a search can see its way back. The margin is
    the least (N - C) / `listed_catch` of any year.
    """
    kind = CATCH_MARGIN + year % CATCH_PHASES
    margin = (present - catch) * (1.0 / listed_catch)
    state.margins[kind, sex, k] = at_most(margin, state.margins[kind, sex, k])
    fishing = catch * present / at_least(present * present, _TAPER * catch * catch + NONE_LEFT)
    state.taken[year] += catch
    return fishing, catch - fishing * present


@inline
def share_caught(
    structure: Structure, state: State, year: int, sex: int, k: int, catch: Lanes, present: Lanes, listed_catch: float
) -> tuple[Lanes, Lanes]:
    """F, the share of the N whales `present` that the `catch` C takes; and the overdraft, caught beyond those.

    `listed_catch` is from `structure.catches`.
    """
    if year >= structure.first_future_year:
        return _take_future_catch(structure, state, year, k, catch, present), splat(0.0)
    return _take_past_catch(state, year, sex, k, catch, present, listed_catch)


@inline
def escaping(structure: Structure, parameters: Parameters, year: int) -> Lanes:
    """The share of all whales that the year's mortality event, if any, leaves."""
    if year >= len(structure.events):
        return splat(1.0)
    event = structure.events[year]
    if event < 0:
        return splat(1.0)
    return 1.0 - parameters.event_deaths[event]


@inline
def error_factor(parameters: Parameters, year: int) -> Lanes:
    """exp(ε): what the year's process error, if any, multiplies every whale's number by."""
    if year >= len(parameters.errors):
        return splat(1.0)
    return exp(parameters.errors[year])

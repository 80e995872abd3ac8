"""What both kinds of dynamics share: movement, crowding, the catch and mortality events."""

from egi.compiled.cache import inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, at_most, splat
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

NONE_LEFT = 1e-9
_WILDEST_WESTWARD = 1.05  # past any feasible value; more would make infeasible runs overflow


@inline
def set_movement(structure: Structure, state: State, parameters: Parameters) -> None:
    """A share λ_k moves east from area k, and μ_k = λ_k K_k / K_(k+1) comes back, which keeps the equilibrium."""
    K, moving, areas = parameters.K, state.moving, len(parameters.K)
    for k in range(areas):
        state.per_K[k] = 1.0 / K[k]
        for sex in range(2):
            moving[sex, k, STAYING] = splat(1.0)
            state.planned[sex, k] = parameters.future_multiplier
            for kind in range(MARGINS):
                state.margins[kind, sex, k] = splat(1e6)
    for sex in range(2):
        for k in range(areas - 1):
            eastward = parameters.eastward[sex * (areas - 1) + k]
            westward = eastward * K[k] * state.per_K[k + 1]
            state.margins[WESTWARD_MARGIN, sex, k + 1] = structure.largest_westward - westward
            westward = at_most(westward, _WILDEST_WESTWARD)
            moving[sex, k + 1, FROM_WEST], moving[sex, k, FROM_EAST] = eastward, westward
            moving[sex, k, STAYING] -= eastward
            moving[sex, k + 1, STAYING] -= westward
        for k in range(areas):
            state.margins[STAYING_MARGIN, sex, k] = moving[sex, k, STAYING]


@inline
def moved(moving: Lanes, sex: int, whales: Lanes, row: int, k: int) -> Lanes:
    """N_k (1 - λ_k - μ_(k-1)) + λ_(k-1) N_(k-1) + μ_k N_(k+1): the whales in area k after movement."""
    from_neighbours = moving[sex, k, FROM_WEST] * whales[row, k] + moving[sex, k, FROM_EAST] * whales[row, k + 2]
    return moving[sex, k, STAYING] * whales[row, k + 1] + from_neighbours


@inline
def recruited(state: State, year: int, k: int) -> Lanes:
    return state.recruits[year, MALE, k + 1] + state.recruits[year, FEMALE, k + 1]


@inline
def total_crowding(state: State, parameters: Parameters, year: int) -> Lanes:
    """(Σ X / Σ K)^β, with X the recruits at the start of the year."""
    whales = pristine = splat(0.0)
    for k in range(len(parameters.K)):
        whales, pristine = whales + recruited(state, year, k), pristine + parameters.K[k]
    return exp(parameters.density_exponent * log(whales / pristine))


@inline
def crowding_in(state: State, parameters: Parameters, year: int, k: int) -> Lanes:
    """(X_k / K_k)^β."""
    return exp(parameters.density_exponent * log(recruited(state, year, k) * state.per_K[k]))


@inline
def catch_of(structure: Structure, state: State, parameters: Parameters, year: int, sex: int, k: int) -> Lanes:
    """The whales to be killed. In the past that is Σ over series of multiplier × (low + position × (high - low))."""
    if year >= structure.first_future_year:
        return structure.catches[year, sex, k] * state.planned[sex, k]
    if not len(structure.catch_ranges):
        return splat(structure.catches[year, sex, k])
    catch = splat(0.0)
    for series in range(len(structure.catch_ranges)):
        low, span = (
            structure.catch_ranges[series, LOW, year, sex, k],
            structure.catch_ranges[series, RANGE, year, sex, k],
        )
        catch += parameters.catch_multipliers[series] * (low + parameters.catch_position * span)
    return catch


@inline
def share_caught(
    structure: Structure, state: State, year: int, sex: int, k: int, catch: Lanes, present: Lanes, scale: float
) -> Lanes:
    """F = C / N, of the whales `present`; and in `state.overdraft`, any of a past catch that F leaves untaken.

    A past catch is always taken in full, on credit if need be, so that abundance passes smoothly through zero and a
    search can see its way back. Its margin is (N - C) / `scale`. A future catch is capped.
    """
    if year >= structure.first_future_year:
        present = at_least(present, NONE_LEFT)
        fishing = at_most(catch / present, structure.future_cap)
        state.taken[year] += fishing * present
        state.taken_in[k] += fishing * present
        return fishing
    kind = CATCH_MARGIN + year % CATCH_PHASES
    state.margins[kind, sex, k] = at_most((present - catch) * (1.0 / scale), state.margins[kind, sex, k])
    fishing = catch * present / at_least(present * present, 0.64 * catch * catch + NONE_LEFT)
    state.overdraft[k] = catch - fishing * present
    state.taken[year] += catch
    return fishing


@inline
def escaping(structure: Structure, parameters: Parameters, year: int) -> Lanes:
    """The share of all whales that the year's mortality event, if any, leaves."""
    event = structure.events[year] if year < len(structure.events) else -1
    return splat(1.0) if event < 0 else 1.0 - parameters.event_deaths[event]

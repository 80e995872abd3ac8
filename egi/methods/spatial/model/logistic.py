"""The generalised logistic (Pella-Tomlinson) population. It has no ages, and its whales count half to each sex."""

from egi.compiled.cache import inline
from egi.compiled.elementary import exp
from egi.compiled.lanes import Lanes, splat
from egi.methods.spatial.model.hunting import (
    catch_of,
    crowding_in,
    escaping,
    moved,
    recruited,
    share_caught,
    total_crowding,
)
from egi.methods.spatial.model.state import FEMALE, MALE, Parameters, State, Structure


@inline
def start(state: State, parameters: Parameters) -> None:
    """N_0 = d K, with d the initial depletion. Only marks use the natural mortality."""
    state.survival_to[1] = exp(-parameters.natural_mortality)
    for k in range(len(parameters.K)):
        state.recruits[0, MALE, k + 1] = state.recruits[0, FEMALE, k + 1] = (
            0.5 * parameters.initial_depletion * parameters.K[k]
        )


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, growth_rate: Lanes) -> None:
    """N' = (moved N) + g N (1 - (N / K)^z) - C, less any mortality event's share."""
    shared = total_crowding(state, parameters, year) if structure.total_density else splat(0.0)
    half_left, state.taken[year] = 0.5 * escaping(structure, parameters, year), splat(0.0)
    for k in range(len(parameters.K)):
        crowding = shared if structure.total_density else crowding_in(state, parameters, year, k)
        production = growth_rate * recruited(state, year, k) * (1.0 - crowding)
        whales, fishing = 2.0 * moved(state.moving, MALE, state.recruits[year], MALE, k) + production, splat(0.0)
        scale = structure.catches[year, MALE, k] + structure.catches[year, FEMALE, k]
        if scale > 0:
            catch = catch_of(structure, state, parameters, year, MALE, k) + catch_of(
                structure, state, parameters, year, FEMALE, k
            )
            state.overdraft[k] = splat(0.0)
            fishing = share_caught(structure, state, year, MALE, k, catch, whales, scale)
            whales = whales * (1.0 - fishing) - state.overdraft[k]
        state.mature[year, k] = splat(0.0)
        for sex in range(2):
            state.fishing[year, sex, k], state.recruits[year + 1, sex, k + 1] = fishing, whales * half_left

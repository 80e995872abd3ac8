"""The generalised logistic (Pella-Tomlinson) population. It has no ages, and its whales count half to each sex.

It keeps N / 2 in `state.recruits[year, sex, area]`, where area k is at k + 1, so that movement and the observations
serve both kinds of dynamics.
"""

from egi.compiled.elementary import exp
from egi.compiled.lanes import Lanes, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model.hunting import (
    catch_of,
    escaping,
    moved,
    recruited,
    set_crowding,
    share_caught,
    shares_moving,
)
from egi.methods.spatial.model.state import FEMALE, MALE, Parameters, State, Structure


@inline
def start(state: State, parameters: Parameters) -> None:
    """N_0 = d K, with d the initial depletion. Only marks use the natural mortality."""
    state.survival_to[1] = exp(-parameters.natural_mortality)
    for k in range(len(parameters.K)):
        each_sex = 0.5 * parameters.initial_depletion * parameters.K[k]
        state.recruits[0, MALE, k + 1] = each_sex
        state.recruits[0, FEMALE, k + 1] = each_sex


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, growth_rate: Lanes) -> None:
    """N_(t+1) = (moved N_t) + g N_t (1 - (N_t / K)^β) - C_t in each area, less any mortality event's share.

    The catch of both sexes is taken as one, and its margin is kept under the males.
    """
    set_crowding(structure, state, parameters, year)
    spared_of_each_sex = 0.5 * escaping(structure, parameters, year)
    state.taken[year] = splat(0.0)
    for k in range(len(parameters.K)):
        production = growth_rate * recruited(state, year, k) * (1.0 - state.crowding[k])
        males = moved(shares_moving(state, MALE, k), state.recruits[year, MALE], k)
        whales = 2.0 * males + production

        fishing = splat(0.0)
        listed_catch = structure.catches[year, MALE, k] + structure.catches[year, FEMALE, k]
        if listed_catch > 0:
            male_catch = catch_of(structure, state, parameters, year, MALE, k)
            female_catch = catch_of(structure, state, parameters, year, FEMALE, k)
            catch = male_catch + female_catch
            fishing, overdraft = share_caught(structure, state, year, MALE, k, catch, whales, listed_catch)
            whales = whales * (1.0 - fishing) - overdraft

        state.mature[year, k] = splat(0.0)
        for sex in range(2):
            state.fishing[year, sex, k] = fishing
            state.recruits[year + 1, sex, k + 1] = whales * spared_of_each_sex

"""The age- and sex-structured population of the fin whale paper's appendix.

Ages that behave alike are merged, which is exact: recruited males are one class, recruited females one class for each
immature age and one for the mature, and younger whales follow from past births. Below, s = exp(-M), and a_r and a_m
are the ages at recruitment and maturity.
"""

from egi.compiled.cache import inline
from egi.compiled.elementary import exp
from egi.compiled.lanes import Lanes, at_least, splat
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
def young(structure: Structure, state: State, year: int, age: int, k: int) -> Lanes:
    """B_(t-a) s^a: whales of one sex and an age not past recruitment. Without the delay, B_t s^a."""
    born = max(year - age, 0) if structure.recruitment_delay else year
    return state.births[born, k] * (state.survival_to[age] * state.spared[year])


@inline
def one_plus(structure: Structure, state: State, year: int, k: int) -> Lanes:
    whales = recruited(state, year, k)
    for sex in range(2):
        for age in range(1, structure.recruitment[sex]):
            whales += young(structure, state, year, age, k)
    return whales


@inline
def start(structure: Structure, state: State, parameters: Parameters) -> None:
    """The pristine age structure: B_0 = d K (1 - s) / (s^a_r(male) + s^a_r(female)), d being initial depletion."""
    survival = exp(-parameters.natural_mortality)
    state.survival_to[0] = state.spared[0] = splat(1.0)
    for age in range(1, len(state.survival_to)):
        state.survival_to[age] = state.survival_to[age - 1] * survival
    entering = state.survival_to[structure.recruitment[MALE]], state.survival_to[structure.recruitment[FEMALE]]
    oldest = len(state.classes) - 1
    for k in range(len(parameters.K)):
        recruits = parameters.initial_depletion * parameters.K[k]
        state.births[0, k] = recruits * (1.0 - survival) / (entering[MALE] + entering[FEMALE])
        for sex in range(2):
            state.recruits[0, sex, k + 1] = state.births[0, k] * entering[sex] / (1.0 - survival)
        state.classes[0, k + 1] = state.recruits[0, MALE, k + 1]
        for row in range(1, oldest + 1):
            state.classes[row, k + 1] = state.births[0, k] * state.survival_to[structure.recruitment[FEMALE] + row - 1]
        state.classes[oldest, k + 1] /= 1.0 - survival


@inline
def birth_rates(structure: Structure, state: State, parameters: Parameters) -> tuple[Lanes, Lanes]:
    """α = 2 (1 - s) / s^a_m, which balances deaths at K; and r.

    Given the greatest growth rate g in place of r: α + r = 2 (1 + g) / Σ_(a ≥ a_m) s^a (1 + g)^-lag(a), where lag(a)
    is the number of years between a birth and its effect on age a.
    """
    survival = state.survival_to[1]
    alpha = 2.0 * (1.0 - survival) / state.survival_to[structure.maturity]
    if not structure.given_growth_rate:
        return alpha, parameters.productivity
    shrink, discount, mature = 1.0 / (1.0 + parameters.productivity), splat(1.0), splat(0.0)
    oldest = max(structure.maturity, structure.recruitment[FEMALE])
    for age in range(1, oldest + 1):
        if structure.recruitment_delay or age > structure.recruitment[FEMALE]:
            discount *= shrink
        if age == oldest:
            mature += state.survival_to[age] * discount / (1.0 - survival * shrink)
        elif age >= structure.maturity:
            mature += state.survival_to[age] * discount
    return alpha, 2.0 / (shrink * mature) - alpha


@inline
def _breed(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """B_(t+1) = ½ (mature females) max(0, α + r (1 - (X / K)^β)), of each sex."""
    shared = total_crowding(state, parameters, year) if structure.total_density else splat(0.0)
    half = splat(0.5)
    if len(structure.events):
        # Calves are born after this year's event. Without the delay they stand for older whales too, which it hits.
        half = 0.5 / state.spared[year + 1 if structure.recruitment_delay else year]
    for k in range(len(parameters.K)):
        mature = state.classes[len(state.classes) - 1, k + 1]
        for age in range(structure.maturity, structure.recruitment[FEMALE]):
            mature += young(structure, state, year, age, k)
        crowding = shared if structure.total_density else crowding_in(state, parameters, year, k)
        state.mature[year, k] = mature
        state.births[year + 1, k] = half * mature * at_least(alpha + r * (1.0 - crowding), 0.0)


@inline
def _hunt(structure: Structure, state: State, parameters: Parameters, year: int, sex: int, survival: Lanes) -> None:
    """F of one sex's recruits in each area, after movement; and (1 - F) s, the share that sees the next year."""
    for k in range(len(parameters.K)):
        scale, fishing = structure.catches[year, sex, k], splat(0.0)
        state.overdraft[k] = splat(0.0)
        if scale > 0:
            present, catch = (
                moved(state.moving, sex, state.recruits[year], sex, k),
                catch_of(structure, state, parameters, year, sex, k),
            )
            fishing = share_caught(structure, state, year, sex, k, catch, present, scale)
        state.fishing[year, sex, k] = fishing
        state.surviving[k] = (1.0 - fishing) * survival


@inline
def _age(structure: Structure, state: State, year: int, sex: int, survival: Lanes) -> None:
    """N_(t+1, a+1) = (moved N_(t, a)) (1 - F) s for one sex's recruits, and the newly recruited join them."""
    classes, areas = state.classes, len(state.per_K)
    youngest, oldest = (0, 0) if sex == MALE else (1, len(classes) - 1)
    total = state.recruits[year + 1, sex]
    for k in range(areas):
        total[k + 1] = moved(state.moving, sex, classes, oldest, k) * state.surviving[k] - state.overdraft[k] * survival
    for k in range(areas):
        classes[oldest, k + 1] = total[k + 1]
    for row in range(oldest, youngest - 1, -1):
        for k in range(areas):
            if row > youngest:
                entering = moved(state.moving, sex, classes, row - 1, k) * state.surviving[k]
            else:
                entering = young(structure, state, year + 1, structure.recruitment[sex], k)
            classes[row, k + 1] = classes[row, k + 1] + entering if row == oldest else entering
            total[k + 1] += entering


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """One year: births from the state at its start; then movement, the catch and death."""
    left = escaping(structure, parameters, year)
    state.spared[year + 1], state.taken[year] = state.spared[year] * left, splat(0.0)
    _breed(structure, state, parameters, year, alpha, r)
    for sex in range(2):
        _hunt(structure, state, parameters, year, sex, state.survival_to[1] * left)
        _age(structure, state, year, sex, state.survival_to[1] * left)

"""The age- and sex-structured population of the fin whale paper's appendix.

Ages that behave alike are merged, which is exact: recruited males are one class, recruited females one class for each
immature age and one for the mature, and younger whales follow from past births.

Below, t is the year, k the area, s = exp(-M), B_t the births of one sex, F the share of the recruits caught, and a_r
and a_m the ages at recruitment and maturity. Each value is a `Lanes`, with one number for each parameter set.
`state.recruits[year, sex, area]` and `state.classes[class, area]` have an empty area at each end: area k is at k + 1.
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

# The rows of `state.classes`. The females follow by age, from a_r, and the last row is the mature ones.
_MALES = 0
_YOUNGEST_FEMALES = 1


@inline
def young(structure: Structure, state: State, year: int, age: int, k: int) -> Lanes:
    """B_(t-a) s^a: whales of one sex and an age not past recruitment. Without the delay, B_t s^a.

    Births are stored over the share that mortality events had spared until then. Multiplying by this year's share
    therefore applies just the events since.
    """
    born = max(year - age, 0) if structure.recruitment_delay else year
    return state.births[born, k] * (state.survival_to[age] * state.spared[year])


@inline
def one_plus(structure: Structure, state: State, year: int, k: int) -> Lanes:
    """Whales aged 1 or more at the start of the year: the recruits, and ages 1 to a_r - 1 of each sex."""
    whales = recruited(state, year, k)
    for sex in range(2):
        for age in range(1, structure.recruitment[sex]):
            whales += young(structure, state, year, age, k)
    return whales


@inline
def start(structure: Structure, state: State, parameters: Parameters) -> None:
    """Fill in year 0 with the pristine age structure, scaled by the initial depletion d.

    B_0 = d K (1 - s) / (s^a_r(male) + s^a_r(female)). Age a then has B_0 s^a of each sex, and all ages from a on have
    B_0 s^a / (1 - s).
    """
    survival = exp(-parameters.natural_mortality)
    state.spared[0] = splat(1.0)
    state.survival_to[0] = splat(1.0)
    for age in range(1, len(state.survival_to)):
        state.survival_to[age] = state.survival_to[age - 1] * survival

    to_recruitment = (state.survival_to[structure.recruitment[MALE]], state.survival_to[structure.recruitment[FEMALE]])
    mature_females = len(state.classes) - 1
    for k in range(len(parameters.K)):
        recruits = parameters.initial_depletion * parameters.K[k]
        state.births[0, k] = recruits * (1.0 - survival) / (to_recruitment[MALE] + to_recruitment[FEMALE])
        for sex in range(2):
            state.recruits[0, sex, k + 1] = state.births[0, k] * to_recruitment[sex] / (1.0 - survival)
        state.classes[_MALES, k + 1] = state.recruits[0, MALE, k + 1]
        for row in range(_YOUNGEST_FEMALES, mature_females + 1):
            age = structure.recruitment[FEMALE] + row - _YOUNGEST_FEMALES
            state.classes[row, k + 1] = state.births[0, k] * state.survival_to[age]
        state.classes[mature_females, k + 1] /= 1.0 - survival  # it holds every later age too


@inline
def birth_rates(structure: Structure, state: State, parameters: Parameters) -> tuple[Lanes, Lanes]:
    """α = 2 (1 - s) / s^a_m, the calves per mature female that balance deaths at K; and r, their largest rise.

    Given the greatest growth rate g in place of r: α + r = 2 (1 + g) / Σ_(a ≥ a_m) s^a (1 + g)^-lag(a), where lag(a)
    is the number of years between a birth and its effect on age a. That is a with the delay, and max(a - a_r, 0)
    without it.
    """
    survival = state.survival_to[1]
    alpha = 2.0 * (1.0 - survival) / state.survival_to[structure.maturity]
    if not structure.given_growth_rate:
        return alpha, parameters.productivity

    yearly_discount = 1.0 / (1.0 + parameters.productivity)
    discount = splat(1.0)  # (1 + g)^-lag(a)
    mature_per_birth = splat(0.0)  # the sum
    oldest = max(structure.maturity, structure.recruitment[FEMALE])
    for age in range(1, oldest + 1):
        if structure.recruitment_delay or age > structure.recruitment[FEMALE]:
            discount *= yearly_discount
        if age == oldest:  # from here on the series is geometric
            mature_per_birth += state.survival_to[age] * discount / (1.0 - survival * yearly_discount)
        elif age >= structure.maturity:
            mature_per_birth += state.survival_to[age] * discount
    r = 2.0 / (yearly_discount * mature_per_birth) - alpha
    return alpha, r


@inline
def _breed(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """B_(t+1) = ½ (mature females) max(0, α + r (1 - (X / K)^β)), with X the recruits at the start of year t.

    Fills `state.mature[year]` and `state.births[year + 1]`, by area.
    """
    crowding_of_all = total_crowding(state, parameters, year) if structure.total_density else splat(0.0)
    stored_per_calf = splat(0.5)  # one sex's half; and over the share spared, which `young` puts back
    if len(structure.events):
        # Calves are born after this year's event. Without the delay they stand for older whales too, which it hits.
        first_year_at_risk = year + 1 if structure.recruitment_delay else year
        stored_per_calf = 0.5 / state.spared[first_year_at_risk]

    for k in range(len(parameters.K)):
        mature = state.classes[len(state.classes) - 1, k + 1]
        for age in range(structure.maturity, structure.recruitment[FEMALE]):  # any that mature before they recruit
            mature += young(structure, state, year, age, k)
        crowding = crowding_of_all if structure.total_density else crowding_in(state, parameters, year, k)
        state.mature[year, k] = mature
        state.births[year + 1, k] = stored_per_calf * mature * at_least(alpha + r * (1.0 - crowding), 0.0)


@inline
def _hunt(structure: Structure, state: State, parameters: Parameters, year: int, sex: int, survival: Lanes) -> None:
    """F = C / (moved N) of one sex's recruits; and (1 - F) s, the share that sees the next year.

    Fills `state.fishing[year, sex]`, `state.surviving` and `state.overdraft`, by area.
    """
    for k in range(len(parameters.K)):
        listed_catch = structure.catches[year, sex, k]
        fishing = splat(0.0)
        state.overdraft[k] = splat(0.0)
        if listed_catch > 0:
            present = moved(state.moving, sex, state.recruits[year], sex, k)
            catch = catch_of(structure, state, parameters, year, sex, k)
            fishing = share_caught(structure, state, year, sex, k, catch, present, listed_catch)
        state.fishing[year, sex, k] = fishing
        state.surviving[k] = (1.0 - fishing) * survival


@inline
def _age(structure: Structure, state: State, year: int, sex: int, survival: Lanes) -> None:
    """N_(t+1, a+1) = (moved N_(t, a)) (1 - F) s for one sex's recruits, and the newly recruited join them.

    Updates that sex's `state.classes` in place, and fills `state.recruits[year + 1, sex]` with their sum.
    """
    classes = state.classes
    areas = len(state.per_K)
    youngest = _MALES if sex == MALE else _YOUNGEST_FEMALES
    oldest = _MALES if sex == MALE else len(classes) - 1
    recruits = state.recruits[year + 1, sex]

    # The oldest class keeps its survivors, and bears any overdraft. Movement reads each area's neighbours, so no area
    # is overwritten until all are known.
    for k in range(areas):
        survivors = moved(state.moving, sex, classes, oldest, k) * state.surviving[k]
        recruits[k + 1] = survivors - state.overdraft[k] * survival
    for k in range(areas):
        classes[oldest, k + 1] = recruits[k + 1]

    # From the oldest class down, so that each is read before it is overwritten.
    for row in range(oldest, youngest - 1, -1):
        for k in range(areas):
            if row > youngest:
                entering = moved(state.moving, sex, classes, row - 1, k) * state.surviving[k]
            else:
                entering = young(structure, state, year + 1, structure.recruitment[sex], k)
            if row == oldest:
                classes[row, k + 1] += entering
            else:
                classes[row, k + 1] = entering
            recruits[k + 1] += entering


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """One year: births from the state at its start; then movement, the catch, and death, with any mortality event."""
    spared_this_year = escaping(structure, parameters, year)
    state.spared[year + 1] = state.spared[year] * spared_this_year
    state.taken[year] = splat(0.0)
    _breed(structure, state, parameters, year, alpha, r)
    for sex in range(2):
        survival = state.survival_to[1] * spared_this_year
        _hunt(structure, state, parameters, year, sex, survival)
        _age(structure, state, year, sex, survival)

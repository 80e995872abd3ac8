"""The age- and sex-structured population of the fin whale paper's appendix.

Ages that behave alike are merged, which is exact. The recruits of one sex all move, are caught and die alike, so they
are one number. Only births need more: the recruited females are also followed in one class for each immature age and
one for the mature. Younger whales follow from past births.

Below, t is the year, k the area, s = exp(-M), B_t the births of one sex, F the share of the recruits caught, and a_r
and a_m the ages at recruitment and maturity. Each value is a `Lanes`, with one number for each parameter set.
`state.recruits` and `state.females` have an empty area at each end: area k is at k + 1.
"""

from egi.compiled.elementary import exp
from egi.compiled.lanes import Lanes, at_least, splat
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
    juveniles = splat(0.0)
    for lag in range(len(state.juveniles_per_birth)):
        juveniles += state.births[max(year - lag, 0), k] * state.juveniles_per_birth[lag]
    return recruited(state, year, k) + juveniles * state.spared[year]


@inline
def _set_survival(structure: Structure, state: State, survival: Lanes) -> None:
    """s^a for each age; and its sum over the ages from 1 to a_r - 1 of both sexes, by the lag that `young` uses."""
    state.survival_to[0] = splat(1.0)
    for age in range(1, len(state.survival_to)):
        state.survival_to[age] = state.survival_to[age - 1] * survival

    for lag in range(len(state.juveniles_per_birth)):
        state.juveniles_per_birth[lag] = splat(0.0)
    for sex in range(2):
        for age in range(1, structure.recruitment[sex]):
            lag = age if structure.recruitment_delay else 0
            state.juveniles_per_birth[lag] += state.survival_to[age]


@inline
def start(structure: Structure, state: State, parameters: Parameters) -> None:
    """Fill in year 0 with the pristine age structure, scaled by the initial depletion d.

    B_0 = d K (1 - s) / (s^a_r(male) + s^a_r(female)). Age a then has B_0 s^a of each sex, and all ages from a on have
    B_0 s^a / (1 - s).
    """
    survival = exp(-parameters.natural_mortality)
    _set_survival(structure, state, survival)
    state.spared[0] = splat(1.0)

    to_recruitment = (state.survival_to[structure.recruitment[MALE]], state.survival_to[structure.recruitment[FEMALE]])
    females = state.females[0]
    for k in range(len(parameters.K)):
        recruits = parameters.initial_depletion * parameters.K[k]
        state.births[0, k] = recruits * (1.0 - survival) / (to_recruitment[MALE] + to_recruitment[FEMALE])
        for sex in range(2):
            state.recruits[0, sex, k + 1] = state.births[0, k] * to_recruitment[sex] / (1.0 - survival)
        for row in range(len(females)):
            females[row, k + 1] = state.births[0, k] * state.survival_to[structure.recruitment[FEMALE] + row]
        females[-1, k + 1] /= 1.0 - survival  # the mature class holds every later age too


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
    set_crowding(structure, state, parameters, year)
    stored_per_calf = splat(0.5)  # one sex's half; and over the share spared, which `young` puts back
    if len(structure.events) or len(parameters.errors):
        # Calves are born after this year's event. Without the delay they stand for older whales too, which it hits.
        first_year_at_risk = year + 1 if structure.recruitment_delay else year
        stored_per_calf = 0.5 / state.spared[first_year_at_risk]

    mature_recruits = state.females[year % 2, -1]
    for k in range(len(parameters.K)):
        mature = mature_recruits[k + 1]
        for age in range(structure.maturity, structure.recruitment[FEMALE]):  # any that mature before they recruit
            mature += young(structure, state, year, age, k)
        state.mature[year, k] = mature
        state.births[year + 1, k] = stored_per_calf * mature * at_least(alpha + r * (1.0 - state.crowding[k]), 0.0)


@inline
def _renew_recruits(
    structure: Structure, state: State, parameters: Parameters, year: int, sex: int, k: int, survival: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """N_(t+1) = (moved N_t) (1 - F) s + the newly recruited, with F = C / (moved N_t), for one sex in area k.

    Fills in `state.fishing` and next year's `state.recruits`. Returns the share (1 - F) s that sees the next year, what
    any overdraft takes from the survivors, and the newly recruited.
    """
    present = moved(shares_moving(state, sex, k), state.recruits[year, sex], k)
    listed_catch = structure.catches[year, sex, k]
    fishing = splat(0.0)
    overdraft = splat(0.0)
    if listed_catch > 0:
        catch = catch_of(structure, state, parameters, year, sex, k)
        fishing, overdraft = share_caught(structure, state, year, sex, k, catch, present, listed_catch)
    surviving = (1.0 - fishing) * survival
    overdrawn = overdraft * survival
    newly_recruited = young(structure, state, year + 1, structure.recruitment[sex], k)
    state.fishing[year, sex, k] = fishing
    state.recruits[year + 1, sex, k + 1] = present * surviving - overdrawn + newly_recruited
    return surviving, overdrawn, newly_recruited


@inline
def _age_females(state: State, year: int, k: int, surviving: Lanes, overdrawn: Lanes, newly_recruited: Lanes) -> None:
    """N_(t+1, a+1) = (moved N_(t, a)) (1 - F) s. The mature class keeps its survivors, and bears any overdraft."""
    this_year = state.females[year % 2]
    next_year = state.females[(year + 1) % 2]
    from_west, staying, from_east = shares_moving(state, FEMALE, k)
    shares = from_west * surviving, staying * surviving, from_east * surviving
    survivors = newly_recruited
    entering = newly_recruited
    for row in range(len(this_year)):
        entering = survivors  # of the class below
        next_year[row, k + 1] = entering
        survivors = moved(shares, this_year[row], k)
    next_year[-1, k + 1] = entering + (survivors - overdrawn)


@inline
def advance(structure: Structure, state: State, parameters: Parameters, year: int, alpha: Lanes, r: Lanes) -> None:
    """One year: births from the state at its start; then movement, the catch, and death, with any mortality event."""
    spared_this_year = escaping(structure, parameters, year)
    state.spared[year + 1] = state.spared[year] * spared_this_year
    state.taken[year] = splat(0.0)
    survival = state.survival_to[1] * spared_this_year
    _breed(structure, state, parameters, year, alpha, r)
    for k in range(len(parameters.K)):
        _renew_recruits(structure, state, parameters, year, MALE, k, survival)
        surviving, overdrawn, newly_recruited = _renew_recruits(structure, state, parameters, year, FEMALE, k, survival)
        _age_females(state, year, k, surviving, overdrawn, newly_recruited)

"""The model's parameters: which there are, which are free, their bounds and priors, and their places in a vector."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from egi.errors import InputError, suggest
from egi.inference import model as inference
from egi.inference.priors import Prior
from egi.methods.spatial.model.state import FIRST_K, PRODUCTIVITY, SCALARS
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.tables.table import name_key

SEXES = ("male", "female")


class Family(NamedTuple):
    meaning: str
    units: str
    bounds: tuple[float, float]  # unless the stock file gives others
    possible: tuple[float, float]
    value: float | None = None  # at which it is fixed unless the stock file mentions it
    log_offset: float | None = None


FAMILIES = {
    "K": Family("pristine number of recruited whales", "whales", (100, 200_000), (1, 1e8), log_offset=0.0),
    "abundance": Family("whales aged 1+ in the stated year", "whales", (10, 200_000), (1, 1e8), log_offset=0.0),
    "r": Family("largest rise in calves per mature female", "1/year", (0, 0.383), (0, 10)),
    "growth_rate": Family("greatest yearly rate of increase", "1/year", (0, 0.118), (0, 1)),
    "eastward": Family("share of recruits that move east, λ", "1/year", (0.0001, 0.2), (0, 1), log_offset=0.005),
    "natural_mortality": Family("natural mortality rate, M", "1/year", (0.0001, 0.2), (1e-6, 1), log_offset=1e-9),
    "mark_loss": Family("rate of mark loss and mark-induced death, τ", "1/year", (0, 0.8), (0, 10), 0.0),
    "mark_detection": Family("share of caught marks that are noticed, ξ", "1", (0.2, 1), (1e-6, 1), 1.0),
    "initial_depletion": Family("share of K in the first year", "1", (0.01, 1), (1e-4, 2), 1.0, 1e-9),
    "added_cv": Family("CV whose variance adds to every survey's", "1", (0, 1), (0, 3), 0.0),
    "density_exponent": Family("exponent of the density dependence", "1", (1, 11.2), (0.01, 100), log_offset=1e-9),
    "catch_position": Family("place of the catch between its low and high series", "1", (0, 1), (0, 1), 0.0),
    "catch_multiplier": Family("whales killed for each in the catch table", "1", (0.5, 5), (0, 100), 1.0),
    "mortality_event": Family("share of all whales that the event kills", "1", (0, 0.5), (0, 0.99)),
}
_OPTIONAL = ("initial_depletion", "added_cv", "density_exponent", "catch_position")


@dataclass(frozen=True)
class SpatialParameter(inference.Parameter):
    family: str = ""
    slots: tuple[int, ...] = ()  # its places in the kernel's vector


class _Place(NamedTuple):
    name: str
    family: str
    slots: tuple[int, ...]


def _either(given: dict[str, Any], usual: str, other: str, problems: list[str]) -> str:
    has_usual, has_other = (
        any(key == one or key.startswith(f"{one}_") for key in given) for one in (name_key(usual), other)
    )
    if has_usual and has_other:
        problems.append(f"stock.parameters: {other} takes the place of {usual}; give only one of them.")
    return other if has_other else usual


def first_multiplier_slot(stock: SpatialStock) -> int:
    """In the kernel's vector, after K by area and λ by sex and boundary."""
    areas = len(stock.areas)
    return FIRST_K + areas + 2 * (areas - 1)


def _places(
    stock: SpatialStock, given: dict[str, Any], has_marks: bool, catch_series: tuple[str, ...], problems: list[str]
) -> list[_Place]:
    areas, logistic = len(stock.areas), stock.biology.is_logistic
    size, rate = _either(given, "K", "abundance", problems), _either(given, "r", "growth_rate", problems)
    if logistic and "r" in given:
        problems.append("stock.parameters.r: logistic dynamics have no r. Their rate of increase is growth_rate.")
    rate = "growth_rate" if logistic else rate
    first_rate = FIRST_K + areas
    first_multiplier = first_multiplier_slot(stock)
    places = [_Place(f"{size}_{area}", size, (FIRST_K + k,)) for k, area in enumerate(stock.areas)]
    places.append(_Place(rate, rate, (PRODUCTIVITY,)))
    places += [
        _Place(f"eastward_{k + 1}", "eastward", (first_rate + k, first_rate + areas - 1 + k)) for k in range(areas - 1)
    ]
    scalars = ["natural_mortality", "mark_loss", "mark_detection"] * (has_marks or not logistic)
    places += [
        _Place(name, name, (SCALARS.index(name),)) for name in (*scalars, *filter(given.__contains__, _OPTIONAL))
    ]
    slots = {
        "catch_multiplier_" + series.replace("/", "_"): first_multiplier + i for i, series in enumerate(catch_series)
    }
    shared = tuple(slot for name, slot in slots.items() if name_key(name) not in given)
    places += [_Place("catch_multiplier", "catch_multiplier", shared)] * ("catch_multiplier" in given and bool(shared))
    places += [_Place(name, "catch_multiplier", (slot,)) for name, slot in slots.items() if slot not in shared]
    for i, event in enumerate(stock.mortality_events or ()):
        places.append(_Place(event.name, "mortality_event", (first_multiplier + len(catch_series) + i,)))
    known = dict.fromkeys([*FAMILIES, *(place.name for place in places), *slots])
    problems += [
        f"stock.parameters.{name}: no such parameter. {suggest(name, known)}"
        for name in stock.parameters
        if name_key(name) not in map(name_key, known)
    ]
    return places


def _given(stock: SpatialStock) -> dict[str, dict[str, Any]]:
    given = {name_key(name): settings.model_dump(exclude_unset=True) for name, settings in stock.parameters.items()}
    for event in stock.mortality_events or ():
        given[event.name] = event.model_dump(exclude_none=True, exclude={"years"}) | given.get(event.name, {})
    return given


def meaningful_nulls(stock: SpatialStock) -> list[str]:
    """The keys under `parameters` whose being null changes the model, such as `eastward_2.value`.

    A run's identity leaves nulls out. But a null overrules the entry for the parameter's family, and an entry that has
    nothing else in it frees a parameter that is otherwise fixed.
    """
    given = _given(stock)
    found = []
    for name, settings in stock.parameters.items():
        own = settings.model_dump(exclude_unset=True)
        if all(value is None for value in own.values()):
            found.append(f"{name}.value" if "value" in own else name)
        for family in FAMILIES:
            if name_key(name).startswith(f"{name_key(family)}_"):
                general = given.get(name_key(family), {})
                found += [f"{name}.{key}" for key in own if own[key] is None and general.get(key) is not None]
    return sorted(set(found))


def abundance_years(stock: SpatialStock) -> list[int | None]:
    """By area, the year of the abundance that stands in for K."""
    given = _given(stock)
    general = given.get("abundance", {}).get("year")
    return [given.get(name_key(f"abundance_{area}"), {}).get("year") or general for area in stock.areas]


def build_parameters(
    stock: SpatialStock, case: Case, has_marks: bool, catch_series: tuple[str, ...] = ()
) -> tuple[SpatialParameter, ...]:
    given, problems, parameters = _given(stock), list[str](), []
    places = _places(stock, given, has_marks, catch_series, problems)
    if any(place.name == "natural_mortality" for place in places) and not (
        "natural_mortality" in given or case.natural_mortality
    ):
        problems.append("stock.parameters.natural_mortality: give a value, or bounds to estimate it within.")
    for year in abundance_years(stock) if places[0].family == "abundance" else ():
        if year is None or not stock.first_year <= year <= stock.last_year:
            problems.append("stock.parameters.abundance.year: give a year between first_year and last_year.")
    for name, family, slots in places:
        kind, own = FAMILIES[family], given.get(name_key(family), {}) | given.get(name_key(name), {})
        lower, upper = own.get("bounds") or kind.bounds
        is_mentioned = name_key(family) in given or name_key(name) in given
        value = own.get("value") if is_mentioned else kind.value
        prior = None if own.get("prior") is None else Prior.model_validate(own["prior"])
        if own.get("year") and family != "abundance":
            problems.append(f"stock.parameters.{name}.year: only abundance has a year.")
        if (forced := getattr(case, name, None)) is not None:
            value, prior = forced, None
        if family == "eastward":
            value = None if case.estimate_all_movements else value
            prior = prior or (Prior() if case.sample_all_movements else None)
        if family.startswith("mark_") and not has_marks:
            value, prior = kind.value if value is None else value, None
        least, most = kind.possible
        if not least <= lower < upper <= most:
            problems.append(f"stock.parameters.{name}.bounds: must rise, and lie between {least:g} and {most:g}.")
        if value is not None and not least <= value <= most:
            problems.append(f"stock.parameters.{name}.value: must lie between {least:g} and {most:g}.")
        prior = prior or (Prior() if value is None else None)
        parameter = SpatialParameter(name, lower, upper, value, prior, kind.log_offset, family, slots)
        if family == "eastward" and case.movement_by_sex and not stock.biology.is_logistic:
            parameters += [replace(parameter, name=f"{name}_{sex}", slots=(slots[i],)) for i, sex in enumerate(SEXES)]
        else:
            parameters.append(parameter)
    if problems:
        raise InputError(*problems)
    return tuple(parameters)


def usual_vector(stock: SpatialStock, catch_series: int) -> np.ndarray:
    """The kernel's vector, with the values that hold wherever the model has no parameter."""
    vector = np.ones(FIRST_K + 3 * len(stock.areas) - 2 + catch_series + len(stock.mortality_events or ()))
    vector[:FIRST_K] = [FAMILIES[name].value or 0.0 if name in FAMILIES else 0.0 for name in SCALARS]
    vector[SCALARS.index("density_exponent")] = stock.biology.density_exponent
    return vector


class Conflict(NamedTuple):
    message: str
    prevents_sampling: bool


def conflicts(stock: SpatialStock, parameters: tuple[SpatialParameter, ...]) -> list[Conflict]:
    """Priors and values that lie outside their bounds, which usually means that one of the two is a slip."""
    found, given = [], _given(stock)
    for p in parameters:
        key = f"stock.parameters.{p.name if name_key(p.name) in given else p.family}"
        bounds = f"its bounds, {p.lower:g} to {p.upper:g}"
        if p.prior and (distance := p.prior.distance_outside(p.lower, p.upper)) > 1:
            hint = " A lognormal's mean and sd are those of the logarithm." * (p.prior.distribution == "lognormal")
            message = (
                f"{key}: the prior is centred {distance:,.1f} standard deviations outside {bounds}, so the bounds and "
                f"not the prior would set it. Change the prior, or give bounds that hold it.{hint}"
            )
            found.append(Conflict(message, distance > 3))
        written = given.get(key.rpartition(".")[2].casefold(), {})
        is_bounded = p.prior is not None or bool(written.get("bounds") and written.get("value") is not None)
        if p.value is not None and is_bounded and not p.lower <= p.value <= p.upper:
            found.append(Conflict(f"{key}: the value {p.value:g} lies outside {bounds}.", False))
    return list(dict.fromkeys(found))

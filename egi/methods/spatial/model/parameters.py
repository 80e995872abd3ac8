"""The model's parameters: which there are, which are free, their bounds and priors, and their places in a vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from egi.errors import InputError, suggest
from egi.inference import model as inference
from egi.inference.priors import Prior
from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.kinds.error_block import OWN_ADDED_CV
from egi.methods.spatial.labels import SEXES
from egi.methods.spatial.model.families import POPULATION_FAMILIES
from egi.methods.spatial.model.layout import VectorLayout
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.state import ADDED_CV, EXPONENT, PRODUCTIVITY, SCALARS
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.tables.table import name_key

FAMILIES = POPULATION_FAMILIES | {name: family for kind in KINDS for name, family in kind.parameters.items()}
FAMILIES |= {name: family for kind in KINDS for name, family in kind.series_families.items()}
_ONLY_IF_MENTIONED = ("initial_depletion", "added_cv", "density_exponent", "catch_position")

Entries = dict[str, dict[str, Any]]
"""The keys that the stock file gives each parameter or family, by the `name_key` of its name."""


@dataclass(frozen=True)
class SpatialParameter(inference.Parameter):
    family: str = ""
    slots: tuple[int, ...] = ()  # its places in the kernel's vector; none if only a kind of data uses it


class _Place(NamedTuple):
    name: str
    family: str
    slots: tuple[int, ...]


def entries_of(stock: SpatialStock) -> Entries:
    entries = {name_key(name): settings.model_dump(exclude_unset=True) for name, settings in stock.parameters.items()}
    for event in stock.mortality_events or ():
        of_event = event.model_dump(exclude_none=True, exclude={"years"})
        entries[event.name] = of_event | entries.get(event.name, {})
    return entries


def _mentions_family(entries: Entries, family: str) -> bool:
    return any(key == name_key(family) or key.startswith(f"{name_key(family)}_") for key in entries)


def _either(entries: Entries, usual: str, other: str, problems: list[str]) -> str:
    """Of two families that say the same in different ways, the one that the stock file uses."""
    if not _mentions_family(entries, other):
        return usual
    if _mentions_family(entries, usual):
        problems.append(f"stock.parameters: {other} takes the place of {usual}; give only one of them.")
    return other


def _multiplier_name(series: str) -> str:
    return "catch_multiplier_" + series.replace("/", "_")


def _multiplier_places(entries: Entries, catch_series: Sequence[str], layout: VectorLayout) -> list[_Place]:
    """A series has its own multiplier if the stock file names it. The others share `catch_multiplier`."""
    own = []
    shared_slots = []
    for series, slot in zip(catch_series, layout.multipliers, strict=True):
        if name_key(_multiplier_name(series)) in entries:
            own.append(_Place(_multiplier_name(series), "catch_multiplier", (slot,)))
        else:
            shared_slots.append(slot)
    if "catch_multiplier" in entries and shared_slots:
        return [_Place("catch_multiplier", "catch_multiplier", tuple(shared_slots)), *own]
    return own


def _places(stock: SpatialStock, entries: Entries, data: Observations, problems: list[str]) -> list[_Place]:
    """Every parameter that this model has, in order. The sizes of the areas come first, and then the growth rate."""
    layout = VectorLayout.of(stock, len(data.catch_series))
    size = _either(entries, "K", "abundance", problems)
    places = [_Place(f"{size}_{area}", size, (slot,)) for area, slot in zip(stock.areas, layout.K, strict=True)]

    rate = _either(entries, "r", "growth_rate", problems)
    if stock.biology.is_logistic:
        rate = "growth_rate"
        if "r" in entries:
            problems.append("stock.parameters.r: logistic dynamics have no r. Their rate of increase is growth_rate.")
    places.append(_Place(rate, rate, (PRODUCTIVITY,)))

    boundaries = len(stock.areas) - 1
    for boundary in range(boundaries):
        of_both_sexes = layout.eastward[boundary], layout.eastward[boundaries + boundary]
        places.append(_Place(f"eastward_{boundary + 1}", "eastward", of_both_sexes))

    scalars = []
    if data.marks.are_fitted or not stock.biology.is_logistic:
        scalars += ["natural_mortality", "mark_loss", "mark_detection"]
    scalars += [name for name in _ONLY_IF_MENTIONED if name in entries]
    places += [_Place(name, name, (SCALARS.index(name),)) for name in scalars]

    places += _multiplier_places(entries, data.catch_series, layout)
    for event, slot in zip(stock.mortality_events or (), layout.events, strict=True):
        places.append(_Place(event.name, "mortality_event", (slot,)))
    places += _msyl_places(stock, entries, problems)
    spread = _either(entries, "process_sd", "process_variance", problems)
    if spread in entries:
        places.append(_Place(spread, spread, ()))
    return places + _places_of_kinds(data)


def _msyl_places(stock: SpatialStock, entries: Entries, problems: list[str]) -> list[_Place]:
    """MSYL stands in the exponent's slot, until `SpatialModel.vectors` works that out from it."""
    if _either(entries, "density_exponent", "msyl", problems) != "msyl":
        return []
    biology = stock.biology
    if not biology.is_logistic and (biology.maturity or 0) < (biology.female_recruitment or 0):
        problems.append(
            "stock.parameters.msyl: females that calve before they are recruited can leave several exponents, or none,"
            " for one MSYL. Give density_exponent instead."
        )
    return [_Place("msyl", "msyl", (EXPONENT,))]


def _places_of_kinds(data: Observations) -> list[_Place]:
    """The latest survey's own added CV takes over the slot of `added_cv`, which gives a closed loop's surveys theirs.

    The kernel then has no survey to use that slot for.
    """
    families = {name: family for kind in data.kinds for name, family in kind.own_parameters.items()}
    latest = data.surveys.latest_added_cv
    return [_Place(name, family, (ADDED_CV,) if name == latest else ()) for name, family in families.items()]


def is_of_a_series(name: str) -> bool:
    """Whether a key of `stock.parameters` is for one series of an index, or for one source of surveys."""
    return name_key(name).startswith(("added_cv_", "q_", "sigma_"))


def _why_unknown(name: str, data: Observations) -> str:
    """What to add to the error for a key that `is_of_a_series`."""
    series = ", ".join(data.indices.series) or "none"
    if name_key(name).startswith("sigma_"):
        return f"It needs stock.cpue.<series>.sigma: estimate. The CPUE series are: {series}."
    if name_key(name).startswith("q_"):
        return f"The CPUE series are: {series}."
    of_surveys = () if data.surveys.source is None else data.surveys.source
    sources = ", ".join(dict.fromkeys(filter(None, of_surveys))) or "none"
    return f"The surveys' column 'source' has: {sources}. The CPUE series are: {series}."


def _problems_of_stock(stock: SpatialStock, case: Case, places: list[_Place], data: Observations) -> list[str]:
    """Names that are no parameter's, and values that the stock file must give and does not."""
    problems = []
    names = [place.name for place in places]
    known = dict.fromkeys([*FAMILIES, *names, *map(_multiplier_name, data.catch_series)])
    del known[OWN_ADDED_CV]
    # Another case may have the series, so then `idle` only warns.
    has_other_series = any(other.surveys or other.cpue for other in stock.alternatives.values())
    for name in stock.parameters:
        if name_key(name) in map(name_key, known) or (is_of_a_series(name) and has_other_series):
            continue
        advice = _why_unknown(name, data) if is_of_a_series(name) else suggest(name, known)
        problems.append(f"stock.parameters.{name}: no such parameter. {advice}")
    if "natural_mortality" in names and not stock.mentions("natural_mortality") and not case.natural_mortality:
        problems.append("stock.parameters.natural_mortality: give a value, or bounds to estimate it within.")
    if places[0].family == "abundance":
        for year in abundance_years(stock):
            if year is None or not stock.first_year <= year <= stock.last_year:
                problems.append("stock.parameters.abundance.year: give a year between first_year and last_year.")
    return problems


def _as_in_stock_file(place: _Place, entries: Entries, problems: list[str]) -> SpatialParameter:
    """A parameter's own entry overrules that of its family, key by key."""
    family = FAMILIES[place.family]
    entry = entries.get(name_key(place.family), {}) | entries.get(name_key(place.name), {})
    is_mentioned = name_key(place.family) in entries or name_key(place.name) in entries
    lower, upper = entry.get("bounds") or family.bounds
    value = entry.get("value") if is_mentioned else family.value
    prior = None if entry.get("prior") is None else Prior.model_validate(entry["prior"])
    if entry.get("year") and place.family != "abundance":
        problems.append(f"stock.parameters.{place.name}.year: only abundance has a year.")
    return SpatialParameter(place.name, lower, upper, value, prior, family.log_offset, place.family, place.slots)


def _as_in_case(parameter: SpatialParameter, case: Case, has_marks: bool) -> SpatialParameter:
    value = parameter.value
    prior = parameter.prior
    set_by_case = getattr(case, parameter.name, None)
    if set_by_case is not None:
        value = set_by_case
        prior = None
    if parameter.family == "eastward" and case.estimate_all_movements:
        value = None
    if parameter.family == "eastward" and case.sample_all_movements:
        prior = prior or Prior()
    if parameter.family in ("mark_loss", "mark_detection") and not has_marks:  # nothing could tell them
        prior = None
        if value is None:
            value = FAMILIES[parameter.family].value
    if value is None:
        prior = prior or Prior()  # uniform between the bounds
    return replace(parameter, value=value, prior=prior)


def _impossible_values(parameter: SpatialParameter) -> list[str]:
    least, most = FAMILIES[parameter.family].possible
    key = f"stock.parameters.{parameter.name}"
    problems = []
    if not least <= parameter.lower < parameter.upper <= most:
        problems.append(f"{key}.bounds: must rise, and lie between {least:g} and {most:g}.")
    elif parameter.prior and (fault := parameter.prior.fault_of_bounds(parameter.lower, parameter.upper)):
        problems.append(f"{key}.bounds: {fault}.")
    if parameter.value is not None and not least <= parameter.value <= most:
        problems.append(f"{key}.value: must lie between {least:g} and {most:g}.")
    return problems


def build_parameters(stock: SpatialStock, case: Case, data: Observations) -> tuple[SpatialParameter, ...]:
    """Raises InputError with every problem of `stock.parameters`."""
    entries = entries_of(stock)
    problems: list[str] = []
    places = _places(stock, entries, data, problems)
    problems += _problems_of_stock(stock, case, places, data)
    sexes_move_apart = case.movement_by_sex and not stock.biology.is_logistic

    parameters = []
    for place in places:
        parameter = _as_in_case(_as_in_stock_file(place, entries, problems), case, data.marks.are_fitted)
        problems += _impossible_values(parameter)
        if place.family == "eastward" and sexes_move_apart:
            for sex, slot in zip(SEXES, place.slots, strict=True):
                parameters.append(replace(parameter, name=f"{place.name}_{sex}", slots=(slot,)))
        else:
            parameters.append(parameter)
    if problems:
        raise InputError(*problems)
    return tuple(parameters)


def abundance_years(stock: SpatialStock) -> list[int | None]:
    """By area, the year of the abundance that stands in for K."""
    entries = entries_of(stock)
    for_all = entries.get("abundance", {}).get("year")
    return [entries.get(name_key(f"abundance_{area}"), {}).get("year") or for_all for area in stock.areas]


def meaningful_nulls(stock: SpatialStock) -> list[str]:
    """The keys under `parameters` whose being null changes the model, such as `eastward_2.value`.

    A run's identity leaves nulls out. But a null overrules the entry for the parameter's family, and an entry that has
    nothing else in it frees a parameter that is otherwise fixed.
    """
    entries = entries_of(stock)
    found = set()
    for name, settings in stock.parameters.items():
        own = settings.model_dump(exclude_unset=True)
        null_keys = [key for key, value in own.items() if value is None]
        if len(null_keys) == len(own):
            found.add(f"{name}.value" if "value" in own else name)
        for family in map(name_key, FAMILIES):
            if name_key(name).startswith(f"{family}_"):
                of_family = entries.get(family, {})
                found |= {f"{name}.{key}" for key in null_keys if of_family.get(key) is not None}
    return sorted(found)

"""A hunt, and for each of its species the run that the species would have by itself."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from egi.config.request import Request
from egi.config.values import parse_value
from egi.custom import rules
from egi.engine.group import Group
from egi.engine.jobs import generator
from egi.engine.store import Store
from egi.engine.work import Work
from egi.errors import InputError
from egi.method import Study
from egi.methods.management.analyses import trial_design
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.analyses.trial_design import EvaluationSettings
from egi.methods.management.model.procedures import Procedure
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.study import ManagementStudy, chosen_procedure
from egi.methods.multispecies.labels import group_of
from egi.methods.multispecies.model.own_allocation import OwnAllocation
from egi.methods.multispecies.model.stock import HuntStock, SpeciesEntry
from egi.methods.spatial.advice import AssessedStock
from egi.schema import Option, checked, flatten, leaves
from egi.stored_inputs import as_group

_ONLY_BY_SPECIES = ("carry_over", "share_taken", "posterior", "managed", "areas", "female_share")
_ALSO_BY_SPECIES = ("survey_interval", "survey_cv")
_NOT_FOR_A_HUNT = {
    "need": "Its need is stock.need, in tonnes a year.",
    "cap_at_need": "It never takes more than its need.",
    "first_catches": "Put catches that are already decided in the catch tables of its species.",
    "catch_cv": "It never takes more than its limits. To vary its catch, give stock.species.NAME.share_taken an sd.",
    **{key: f"Give it for a species, as stock.species.NAME.{key}." for key in _ONLY_BY_SPECIES},
}


@contextmanager
def about(species: str) -> Iterator[None]:
    """Put any mistake down to that species, and name its settings as a hunt's file has them."""
    try:
        yield
    except InputError as error:
        problems = []
        for problem in map(str, error.problems):
            for key in _ONLY_BY_SPECIES:
                problem = problem.replace(f"analysis.{key}", f"stock.species.{species}.{key}")
            problems.append(f"Species {species}: {problem}")
        raise InputError(*problems) from None


def _without_paths(option: Option) -> dict[str, Any]:
    """A run knows its files by their contents, and not by where they are."""
    plain = option.model_dump(mode="json")
    for key, holder, last_part in leaves(plain):
        if option.is_path(key):
            holder[last_part] = None
    return plain


class SpeciesRun(NamedTuple):
    name: str
    study: ManagementStudy
    settings: LimitSettings  # for a closed loop, an EvaluationSettings

    @property
    def assessed(self) -> AssessedStock:
        assert self.study.assessed
        return self.study.assessed

    @property
    def trial_settings(self) -> EvaluationSettings:
        assert isinstance(self.settings, EvaluationSettings)
        return self.settings

    def identity(self) -> dict[str, Any]:
        """All but its analysis and scenario, which follow from the hunt's."""
        options = {group: _without_paths(one) for group, one in self.study.options().items() if group != "scenario"}
        return options | self.study.further_settings()

    def describe(self, work: Work) -> None:
        """Store its tables and its data, and in `settings` the root attributes of a run of its own."""
        options = {"analysis": self.settings, **self.study.options()}
        config = {group: option.model_dump(mode="json") for group, option in options.items()}
        attrs: dict[str, Any] = {group: option.name for group, option in options.items()}
        attrs["seed"] = self.study.seed
        attrs["config"] = json.dumps({"seed": self.study.seed, **config, **self.study.further_settings()})
        work.write("settings", Group(attrs=attrs | self.study.provenance()))
        for name, table in self.study.tables.items():
            work.write(f"inputs/{name}", as_group(table))
        self.study.describe(work)


@dataclass(frozen=True, kw_only=True)
class HuntStudy(Study[HuntStock]):
    """What a run is about. `egi.method.Study` describes its methods."""

    species: tuple[SpeciesRun, ...]
    scenario: Scenario | None = None  # None but for a closed loop
    own_allocation: OwnAllocation | None = None

    @property
    def procedures(self) -> list[Procedure]:
        """The rule of each species, and any allocation of the user's."""
        found = [one.study.procedure for one in self.species]
        return [*found, self.own_allocation] if self.own_allocation else found

    def first_year(self) -> int:
        """The first with no catch on record. Raises InputError unless the species agree on it."""
        years = {}
        for one in self.species:
            with about(one.name):
                years[one.name] = one.assessed.records().next_year
        if len(set(years.values())) > 1:
            each = ", ".join(f"{name} in {year}" for name, year in years.items())
            raise InputError(
                f"stock.species: the stocks end in different years, so their limits would begin for {each}. Give their"
                " files the same last_year, with that year's catch in the table of every one or of none."
            )
        return years[self.species[0].name]

    def options(self) -> dict[str, Option]:
        options: dict[str, Option | None] = {
            "stock": self.stock,
            "procedure": self.own_allocation,
            "scenario": self.scenario,
        }
        return {group: option for group, option in options.items() if option}

    def further_settings(self) -> dict[str, Any]:
        by_species = {one.name: one.identity() for one in self.species}
        return {"species_names": list(by_species), "species": by_species}

    def checksums(self) -> dict[str, str]:
        found = {"allocation": self.own_allocation.checksum()} if self.own_allocation else {}
        for one in self.species:
            with about(one.name):
                found |= {f"{one.name}.{name}": checksum for name, checksum in one.study.checksums().items()}
        return found

    def changes_since(self, store: Store) -> list[str]:
        changes = [change for one in self.species for change in one.study.changes_since(store)]
        if self.own_allocation:
            changes += rules.changes_since(store, self.own_allocation.code)
        return list(dict.fromkeys(changes))

    def provenance(self) -> dict[str, Any]:
        if self.own_allocation and self.own_allocation.file:
            return {"rule_source": self.own_allocation.source.decode(errors="replace")}
        return {}

    def reopen(self, store: Store) -> None:
        for one in self.species:
            one.study.reopen(store)

    def describe(self, work: Work) -> None:
        for one in self.species:
            one.describe(work.under(group_of(one.name)))


def species_seed(seed: int, name: str, hunt: HuntStock) -> int:
    """It follows from the name, so that no other species changes it. A lone species has the run's own."""
    if len(hunt.species) == 1:
        return seed
    return int(generator(seed, f"species {name}").integers(2**53))


def _refuse_keys_of_single_stocks(request: Request, settings: LimitSettings) -> None:
    for key, advice in _NOT_FOR_A_HUNT.items():
        is_cap_turned_off = key == "cap_at_need" and request.was_typed("analysis.cap_at_need")
        if getattr(settings, key, None) or is_cap_turned_off or (key == "need" and settings.need == 0):
            raise InputError(f"analysis.{key} is not for a hunt of several species. {advice}")


def _own_allocation(request: Request) -> OwnAllocation | None:
    """A hunt's rules are in its file, so `procedure=` is left to name a user's allocation."""
    if not request.choices.get("procedure") and not request.values.get("procedure"):
        return None
    procedure = chosen_procedure(request, own=OwnAllocation) if request.choices.get("procedure") else None
    if not isinstance(procedure, OwnAllocation):
        raise InputError(
            "procedure= is, for a hunt of several species, only for an allocation function of your own. Choose the"
            " rule of a species with stock.species.NAME.procedure."
        )
    return procedure


def _scenario(request: Request) -> Scenario:
    scenario = request.chosen("scenario", Scenario, "posterior")
    request.raise_problems()
    if scenario.truth != "posterior":
        raise InputError(f"scenario={scenario.name} has a stock of its own, so it is not for a hunt of several.")
    if scenario.other_deaths is not None:
        raise InputError(
            "scenario.other_deaths is not for a hunt of several species. Each meets the other_deaths of its procedure."
        )
    return scenario


def _was_chosen_by_the_user(request: Request, key: str, value: str) -> bool:
    """Whether that very value was typed. A typed mapping is merged with the file's, so it vouches for no other key."""
    typed = {one: parse_value(text, keep_text=True) for one, text in request.typed.items() if one.startswith("stock.")}
    return str(flatten(typed).get(key)) == value and key in flatten(typed)


def _request_of(request: Request, name: str, entry: SpeciesEntry) -> Request:
    """As if the species' stock and rule were all that the user had chosen."""
    composer = request.composer
    choices = {"stock": entry.stock, "procedure": entry.procedure}
    values, chosen = composer.compose(choices)
    if values["stock"].get("kind") != "spatial":
        raise InputError(f"stock '{entry.stock}' must be of the spatial kind.")
    key = f"stock.species.{name}.procedure"
    is_code = "function" in (values.get("procedure") or {}) or ("procedure", entry.procedure) in composer.functions
    if is_code and not _was_chosen_by_the_user(request, key, entry.procedure):
        raise InputError(
            f"the procedure {entry.procedure} runs code, which a stock file cannot choose. If you trust it, add"
            f" {key}={entry.procedure} to the command."
        )
    return Request(composer, choices, values, chosen)


def _settings_of(entry: SpeciesEntry, hunt: HuntStock, settings: LimitSettings) -> LimitSettings:
    """The rule is told of the strikes that would meet the whole need, and is capped only there."""
    schema = type(settings)
    values = settings.model_dump() | {"need": hunt.need / entry.tonnes_per_strike, "cap_at_need": True, "replay": None}
    for key, value in entry.model_dump(include={*_ONLY_BY_SPECIES, *_ALSO_BY_SPECIES}).items():
        if value is not None and key in schema.model_fields:
            values[key] = value
    problems: list[str] = []
    own = checked(schema, values, "analysis", problems)
    if problems:
        raise InputError(*problems)
    return own


def _species_run(
    request: Request, hunt: HuntStock, name: str, settings: LimitSettings, scenario: Scenario | None, needs_model: bool
) -> SpeciesRun:
    entry = hunt.species[name]
    own_request = _request_of(request, name, entry)
    own_request.seed = species_seed(request.seed, name, hunt)
    procedure = chosen_procedure(own_request)
    assessed = AssessedStock.configure(own_request, needs_model)
    study = ManagementStudy(
        stock=assessed.study.stock, seed=own_request.seed, procedure=procedure, scenario=scenario, assessed=assessed
    )
    own_settings = _settings_of(entry, hunt, settings)
    if isinstance(own_settings, EvaluationSettings):
        study = trial_design.prepare(study, own_settings)
    return SpeciesRun(name, study, own_settings)


def configure(request: Request, given: Option) -> HuntStudy:
    """Raises InputError for a bad setting of the hunt, or of any of its species."""
    hunt = request.stock(HuntStock)
    request.raise_problems()
    if isinstance(given, LimitSettings):
        settings = given
    else:  # a check of the inputs, which are those of today's limit
        settings = checked(LimitSettings, request.composer.option("analysis", "catch_limit"), "analysis", [])
    _refuse_keys_of_single_stocks(request, settings)

    scenario = None
    if isinstance(settings, EvaluationSettings):
        scenario = _scenario(request)
    elif request.values.get("scenario"):
        raise InputError(f"scenario does not apply to analysis={given.name}, which uses the stocks' own tables.")
    own_allocation = _own_allocation(request)
    request.raise_problems()

    species = []
    for name in hunt.species:
        with about(name):
            species.append(_species_run(request, hunt, name, settings, scenario, needs_model=scenario is not None))
    hunt.synthetic = hunt.synthetic or any(one.study.stock.synthetic for one in species)
    return HuntStudy(
        stock=hunt, seed=request.seed, species=tuple(species), scenario=scenario, own_allocation=own_allocation
    )

"""A procedure, with the stock that it sets limits for or the scenario that it is tested in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from egi.config.request import Request
from egi.custom import rules
from egi.engine.store import Store
from egi.engine.work import Work
from egi.errors import InputError, suggest
from egi.method import StockT, Study
from egi.methods.management.model.own_rule import RESERVED_KEYS, OwnRule
from egi.methods.management.model.procedures import RULES, Procedure
from egi.methods.management.model.scenario import Scenario
from egi.methods.spatial.advice import AssessedStock
from egi.schema import Option, checked
from egi.tables.settings import StockBase
from egi.tables.table import InputTable

_TITLES = {"rmp": "The IWC's single-stock trial", "logistic": "Wade's test"}


class GenericStock(StockBase):
    """Stands where a stock would, in a scenario that has a truth of its own."""

    kind: str = "spatial"


@dataclass(frozen=True, kw_only=True)
class RuleStudy(Study[StockT]):
    """A study with a procedure. If that is a user's own code, the run's identity and provenance include it."""

    procedure: Procedure

    def rule_checksums(self) -> dict[str, str]:
        return {"rule": self.procedure.checksum()} if isinstance(self.procedure, OwnRule) else {}

    def as_released(self) -> dict[str, str]:
        return {"inputs.rule": self.procedure.released_checksum()} if isinstance(self.procedure, OwnRule) else {}

    def changes_since(self, store: Store) -> list[str]:
        return rules.changes_since(store, self.procedure.code) if isinstance(self.procedure, OwnRule) else []

    def provenance(self) -> dict[str, Any]:
        if isinstance(self.procedure, OwnRule) and self.procedure.file:
            return {"rule_source": self.procedure.source.decode(errors="replace")}
        return {}


@dataclass(frozen=True, kw_only=True)
class ManagementStudy(RuleStudy[StockBase]):
    """What a run is about. `egi.method.Study` describes its methods."""

    scenario: Scenario | None = None  # None for today's limit
    assessed: AssessedStock | None = None  # None if the scenario has a truth of its own

    def options(self) -> dict[str, Option]:
        options: dict[str, Option] = self.assessed.study.options() if self.assessed else {"stock": self.stock}
        options["procedure"] = self.procedure
        if self.scenario:
            options["scenario"] = self.scenario
        return options

    def further_settings(self) -> dict[str, Any]:
        return self.assessed.study.further_settings() if self.assessed else {}

    def read_tables(self) -> dict[str, InputTable]:
        return self.assessed.study.tables if self.assessed else {}

    def checksums(self) -> dict[str, str]:
        found = self.assessed.study.checksums() if self.assessed else {}
        return found | self.rule_checksums()

    def folder_name(self, analysis: str) -> list[str]:
        names = [self.stock.name, analysis, self.procedure.name]
        if self.scenario:
            names.append(self.scenario.name)
        return list(dict.fromkeys(names))

    def reopen(self, store: Store) -> None:
        if self.assessed:
            self.assessed.study.reopen(store)

    def describe(self, work: Work) -> None:
        if self.assessed:
            self.assessed.study.describe(work)


def _own_rule_in_file(
    request: Request, file: Path, values: dict[str, Any], given: dict[str, Any], own: type[OwnRule]
) -> OwnRule:
    """Only the procedure's own file may name code, so that no stock file or override can run any."""
    in_its_file = request.composer.option("procedure", values["name"]).get("function")
    if request.was_typed("procedure.function") or values["function"] != in_its_file:
        raise InputError(f"procedure.function: only the procedure's own file, {file}, can name code.")
    location = file.parent / Path(str(values["function"])).expanduser()
    reserved = {key: given[key] for key in RESERVED_KEYS if key in given}
    return checked(own, values | {"function": str(location)}, "procedure", request.problems).given(reserved)


def chosen_procedure(request: Request, default: str | None = None, own: type[OwnRule] = OwnRule) -> Procedure:
    """A built-in rule; or, as an `own`, a function that is given from Python or that a procedure file names."""
    composer = request.composer
    name = request.choices.get("procedure") or default
    if not name:
        raise InputError(f"Choose a rule with procedure=, from: {', '.join(composer.names('procedure'))}.")
    file = composer.file("procedure", name)
    given = request.values.get("procedure") or {}
    if not request.choices.get("procedure"):
        given = composer.option("procedure", name) | given
    values = given | {"name": name}
    function = composer.functions.get(("procedure", name))
    if function:
        if "function" in values:
            raise InputError("procedure.function: the rule was given as a function already.")
        return checked(own, values, "procedure", request.problems).given({}, function)
    if "function" in values:
        return _own_rule_in_file(request, file, values, given, own)
    rule = str(values.get("rule"))
    if rule not in RULES:
        raise InputError(f"{file}: give 'function: rules.py:my_rule', or a built-in 'rule'. {suggest(rule, RULES)}")
    return checked(RULES[rule], composer.option("procedure", rule) | values, "procedure", request.problems)


def configure_limit(request: Request) -> ManagementStudy:
    """For today's limit, which needs only the stock's catches and surveys. Raises InputError for a bad setting."""
    procedure = chosen_procedure(request)
    request.raise_problems()
    if "scenario" in request.values:
        raise InputError("scenario does not apply to analysis=catch_limit, which uses the stock's own tables.")
    assessed = AssessedStock.configure(request, needs_model=False)
    return ManagementStudy(stock=assessed.study.stock, seed=request.seed, procedure=procedure, assessed=assessed)


def configure_trial(request: Request) -> ManagementStudy:
    """For a closed loop, on the stock's posterior or a scenario's own stock. Raises InputError for a bad setting."""
    procedure = chosen_procedure(request)
    scenario = request.chosen("scenario", Scenario, "posterior")
    request.raise_problems()
    if scenario.truth == "posterior":
        assessed = AssessedStock.configure(request, needs_model=True)
        stock = assessed.study.stock
        return ManagementStudy(
            stock=stock, seed=request.seed, procedure=procedure, scenario=scenario, assessed=assessed
        )
    for key in request.typed:
        if key.split(".")[0] in ("stock", "case", "variant"):
            raise InputError(f"{key} does not apply to scenario={scenario.name}, which has a stock of its own.")
    generic = GenericStock(name=scenario.name, title=f"{_TITLES[scenario.truth]} {scenario.name}", synthetic=True)
    return ManagementStudy(stock=generic, seed=request.seed, procedure=procedure, scenario=scenario)

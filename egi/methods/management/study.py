"""A procedure, with the stock that it sets limits for or the scenario that it is tested in."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from egi.config.request import Request
from egi.engine.work import Work
from egi.errors import InputError, suggest
from egi.method import Study as AnyStudy
from egi.methods.management.model.procedures import RULES, OwnRule, Procedure
from egi.methods.management.model.scenario import Scenario
from egi.methods.spatial.study import Study as SpatialStudy
from egi.methods.spatial.study import configure_study
from egi.schema import Option, checked
from egi.tables.cells import read_bytes
from egi.tables.settings import StockBase
from egi.tables.table import Table


class TrialStock(StockBase):
    """Stands where a stock would, in the IWC's trials, which have none."""

    kind: str = "spatial"


@dataclass(frozen=True, kw_only=True)
class Study(AnyStudy[StockBase]):
    procedure: Procedure
    scenario: Scenario | None = None
    spatial: SpatialStudy | None = None  # None in the IWC's trials

    def options(self) -> dict[str, Option]:
        own: dict[str, Option] = {"procedure": self.procedure} | ({"scenario": self.scenario} if self.scenario else {})
        return (self.spatial.options() if self.spatial else {"stock": self.stock}) | own

    def read_tables(self) -> dict[str, Table]:
        return self.spatial.tables if self.spatial else {}

    def checksums(self) -> dict[str, str]:
        found = self.spatial.checksums() if self.spatial else {}
        if isinstance(self.procedure, OwnRule):
            source = read_bytes(self.procedure.file).replace(b"\r\n", b"\n") + self.procedure.code[1].encode()
            found["rule"] = hashlib.sha256(source).hexdigest()
        return found

    def folder_name(self, analysis: str) -> list[str]:
        names = [self.stock.name, analysis, self.procedure.name, *([self.scenario.name] if self.scenario else [])]
        return list(dict.fromkeys(names))

    def provenance(self) -> dict[str, Any]:
        own = isinstance(self.procedure, OwnRule) and read_bytes(self.procedure.file).decode(errors="replace")
        return {"rule_source": own} if own else {}

    def describe(self, work: Work) -> None:
        if self.spatial:
            self.spatial.describe(work)


def _procedure(request: Request) -> Procedure:
    if not (name := request.choices.get("procedure")):
        raise InputError(f"Choose a rule with procedure=, from: {', '.join(request.composer.names('procedure'))}.")
    file, values = request.composer.file("procedure", name), request.values.get("procedure") or {}
    if "function" in values:
        if request.was_typed("procedure.function") or values["function"] != request.composer.option(
            "procedure", name
        ).get("function"):
            raise InputError(f"procedure.function: only the procedure's own file, {file}, can name code.")
        values = values | {"function": str(file.parent / Path(str(values["function"])).expanduser())}
        return checked(OwnRule, values | {"name": name}, "procedure", request.problems)
    if (rule := str(values.get("rule"))) not in RULES:
        raise InputError(f"{file}: give 'function: rules.py:my_rule', or a built-in 'rule'. {suggest(rule, RULES)}")
    return checked(
        RULES[rule], request.composer.option("procedure", rule) | values | {"name": name}, "procedure", request.problems
    )


def configure(request: Request, is_trial: bool) -> Study:
    procedure, scenario = _procedure(request), request.chosen("scenario", Scenario, "posterior") if is_trial else None
    request.raise_problems()
    if not is_trial and "scenario" in request.values:
        raise InputError("scenario does not apply to analysis=catch_limit, which uses the stock's own tables.")
    if scenario and scenario.truth == "rmp":
        for key in [key for key in request.typed if key.split(".")[0] in ("stock", "case", "variant")]:
            raise InputError(f"{key} does not apply to scenario={scenario.name}, which has a stock of its own.")
        stock = TrialStock(name=scenario.name, title=f"The IWC's single-stock trial {scenario.name}", synthetic=True)
        return Study(stock=stock, seed=request.seed, procedure=procedure, scenario=scenario)
    if not is_trial:  # today's limit needs only the catches and surveys
        request.values["stock"].setdefault("biology", {"dynamics": "logistic"})
    spatial = configure_study(request)
    return Study(stock=spatial.stock, seed=request.seed, procedure=procedure, scenario=scenario, spatial=spatial)

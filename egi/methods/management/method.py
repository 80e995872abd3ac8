"""Catch limits and closed-loop trials, as the framework sees them."""

from typing import TYPE_CHECKING

from egi.method import Analysis, Method
from egi.methods.management.analyses import catch_limit, evaluate, tune
from egi.methods.management.study import Study, configure

if TYPE_CHECKING:
    from egi.report.parts import Report


def _report() -> "Report":
    from egi.methods.management.report.page import REPORT

    return REPORT


METHOD = Method[Study](
    kind="spatial",
    analyses={
        "catch_limit": Analysis(catch_limit.Settings, catch_limit.run, catch_limit.check),
        "evaluate": Analysis(evaluate.Settings, evaluate.run, evaluate.check, evaluate.prepare),
        "tune": Analysis(tune.Settings, tune.run, tune.check, evaluate.prepare),
    },
    configure=lambda request, settings: configure(request, isinstance(settings, evaluate.Settings)),
    report=_report,
    keys=("procedure", "scenario", "case", "variant"),
    selects={"scenario": "evaluate", "procedure": "catch_limit"},
    growable=("analysis.replicates", "analysis.draws"),
)

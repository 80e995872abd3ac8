"""A hunt of several species, as the framework sees it."""

from typing import TYPE_CHECKING

from egi.method import Analysis, Method
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.analyses.trial_design import EvaluationSettings
from egi.methods.multispecies.analyses import catch_limit, evaluate
from egi.methods.multispecies.study import HuntStudy, configure
from egi.schema import Option

if TYPE_CHECKING:
    from egi.report.parts import Report


def _report() -> "Report":
    from egi.methods.multispecies.report.page import REPORT

    return REPORT


METHOD = Method[HuntStudy](
    kind="multispecies",
    analyses={
        "check": Analysis(Option, lambda study, settings, work: None, catch_limit.check),
        "catch_limit": Analysis(LimitSettings, catch_limit.run, catch_limit.check),
        "evaluate": Analysis(EvaluationSettings, evaluate.run, evaluate.check),
    },
    configure=configure,
    report=_report,
    keys=("procedure", "scenario"),
    aliases={"assessment": "evaluate"},
    growable=("analysis.replicates", "analysis.draws"),
)

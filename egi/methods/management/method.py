"""Catch limits and closed-loop trials, as the framework sees them."""

from typing import TYPE_CHECKING

from egi.config.request import Request
from egi.method import Analysis, Method
from egi.methods.management.analyses import catch_limit, evaluate, trial_design, tune
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.analyses.trial_design import EvaluationSettings
from egi.methods.management.study import ManagementStudy, configure_limit, configure_trial
from egi.schema import Option
from egi.version import Correction

if TYPE_CHECKING:
    from egi.report.parts import Report


def _configure(request: Request, settings: Option) -> ManagementStudy:
    return configure_trial(request) if isinstance(settings, EvaluationSettings) else configure_limit(request)


def _report() -> "Report":
    from egi.methods.management.report.page import REPORT

    return REPORT


METHOD = Method[ManagementStudy](
    kind="spatial",
    analyses={
        "catch_limit": Analysis(LimitSettings, catch_limit.run, catch_limit.check),
        "evaluate": Analysis(EvaluationSettings, evaluate.run, evaluate.check, trial_design.prepare),
        "tune": Analysis(tune.TuningSettings, tune.run, tune.check, trial_design.prepare),
    },
    configure=_configure,
    report=_report,
    keys=("procedure", "scenario", "case", "variant"),
    selects={"scenario": "evaluate", "procedure": "catch_limit"},
    growable=("analysis.replicates", "analysis.draws"),
    changed_defaults=("scenario.mortality_change", "null_parameter_keys", "unused_edits"),
    added_defaults={
        "analysis.need_growth": 1,
        "analysis.survey_lag": 1,
        "analysis.cap_at_need": False,
        "analysis.catch_cv": 0,
        "analysis.survey_unbiased": "median",
        "procedure.percentile": 0.2,
    },
    corrections=[
        Correction(
            "0.3.0",
            ("catch_limit",),
            "It left out the catches before first_year; cut a strike limit with an old survey to one year and not half"
            " its block; phased out an area that a wider survey had covered; and misread tables that gave a"
            " multiple or a confidence level.",
        ),
        Correction(
            "0.3.0",
            ("evaluate", "tune"),
            "Other deaths were not killed, simulated surveys of several areas were too high, a block's need was its"
            " first year's, and the rule missed early catches and the latest survey. The rules on old surveys, N9, N12"
            " and some of the IWC's robustness trials were wrong too, and under variant=published catastrophes spared"
            " the young. Over long horizons the Catch Limit Algorithm's grid was too coarse. Where K changed, depletion"
            " was against a stock that began as depleted as the hunted one, and so was too high.",
        ),
    ],
)

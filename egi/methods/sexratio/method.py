"""The sex-ratio method, as the framework sees it."""

from typing import TYPE_CHECKING, Any

from egi.config.request import Request
from egi.errors import InputError, suggest
from egi.method import Analysis, Method
from egi.methods.sexratio.analyses import limits, model_free, profile, retrospective, trial
from egi.methods.sexratio.model.stock import ModelSettings, SexRatioStock
from egi.methods.sexratio.study import SexRatioStudy, Trial, TrialStudy
from egi.schema import OpenShare, Option, Schema
from egi.version import Correction

if TYPE_CHECKING:
    from egi.report.parts import Report


class _Productivity(Schema):
    msyr: OpenShare


def _true_model(request: Request, name: str) -> ModelSettings:
    models = request.composer.names("model")
    if name not in models:
        raise InputError(f"trial.true_model={name}: no such model. {suggest(name, models)}")
    return request.option("model", name, ModelSettings)


def _configure(request: Request, settings: Option) -> SexRatioStudy:
    stock = request.stock(SexRatioStock)
    productivity = request.top_level(_Productivity)
    default_model = str(request.values["stock"].get("default_model", "constant"))
    model = request.chosen("model", ModelSettings, default_model)
    is_trial = isinstance(settings, trial.TrialSettings)
    if not is_trial and (request.values.get("trial") or {}).get("stop_early"):
        raise InputError(
            f"trial.stop_early does not apply to analysis={settings.name}. Only analysis=trial can stop early, since"
            " it needs no more than whether each data set is rejected."
        )
    chosen_trial = None
    if is_trial or "trial" in request.values:  # a trial's keys are checked even if another analysis is run
        chosen_trial = request.chosen("trial", Trial)
    request.raise_problems()

    if not (is_trial and chosen_trial):
        return SexRatioStudy(stock=stock, seed=request.seed, model=model, msyr=productivity.msyr)
    return TrialStudy(
        stock=stock,
        seed=request.seed,
        model=model,
        msyr=productivity.msyr,
        trial=chosen_trial,
        true_model=_true_model(request, chosen_trial.true_model),
    )


def _report() -> "Report":
    """Imported late, so that workers never load the plotting libraries."""
    from egi.methods.sexratio.report.page import REPORT

    return REPORT


_TRIAL: Analysis[Any, trial.TrialSettings] = Analysis(trial.TrialSettings, trial.run, trial.check)  # on a TrialStudy
METHOD = Method[SexRatioStudy](
    kind="sex_ratio",
    analyses={
        "check": Analysis(Option, lambda study, settings, work: None, profile.check_inputs),
        "fit": Analysis(Option, profile.run_fit, profile.check_inputs),
        "profile": Analysis(profile.KProfileSettings, profile.run, profile.check),
        "limits": Analysis(limits.LowerLimitSettings, limits.run, limits.check),
        "retrospective": Analysis(retrospective.PeelSettings, retrospective.run, retrospective.check),
        "model_free": Analysis(model_free.ModelFreeSettings, model_free.run, model_free.check),
        "trial": _TRIAL,
    },
    configure=_configure,
    report=_report,
    keys=("model", "msyr", "trial"),
    aliases={"assessment": "limits"},
    growable=("trial.outer",),
    corrections=[
        Correction(
            "0.2.0",
            None,
            "It rejected slightly too often, most of all with few simulated data sets; it gave no warning when σ"
            " collapsed; and it misread some tables.",
        ),
        Correction(
            "0.3.0",
            None,
            "It is wrong if a table's heading gave a multiple, a unit or a confidence level, if a workbook had a hidden"
            " sheet, or if a subtotal was among the columns added.",
        ),
        Correction("0.3.0", ("retrospective",), "If last_year was after the table's end, its peels dropped no data."),
    ],
)

"""The multi-area assessment, as the framework sees it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from egi.config.request import Request
from egi.method import Analysis, Method
from egi.methods.spatial.analyses import (
    assessment,
    check,
    diagnostics,
    fit,
    mcmc,
    profile,
    project,
    retrospective,
    sensitivities,
)
from egi.methods.spatial.corrections import CORRECTIONS
from egi.methods.spatial.stored_posterior import MEANINGFUL_NULLS, UNUSED_EDITS
from egi.methods.spatial.study import SpatialStudy, configure_study
from egi.schema import Option

if TYPE_CHECKING:
    from egi.report.parts import Report


def _configure(request: Request, settings: Option) -> SpatialStudy:
    """The study, with the other cases and variants that the analysis compares."""
    study = configure_study(request)
    if isinstance(settings, sensitivities.SensitivitySettings):
        study = replace(study, cases=sensitivities.choose_cases(request, study, settings))
    if isinstance(settings, assessment.AssessmentSettings):
        study = replace(study, other_variants=assessment.other_variants(request, study))
    return study


def _report() -> "Report":
    """Imported late, so that workers need not load the plotting libraries."""
    from egi.methods.spatial.report.page import REPORT

    return REPORT


METHOD = Method[SpatialStudy](
    kind="spatial",
    analyses={
        "assessment": Analysis(assessment.AssessmentSettings, assessment.run, assessment.check, assessment.prepare),
        "check": Analysis(Option, check.run, check.check, check.prepare),
        "fit": Analysis(fit.FitSettings, fit.run, fit.check),
        "sensitivities": Analysis(sensitivities.SensitivitySettings, sensitivities.run, sensitivities.check),
        "profile": Analysis(profile.ProfileSettings, profile.run, fit.check),
        "mcmc": Analysis(mcmc.McmcSettings, mcmc.sample, mcmc.check),
        "project": Analysis(project.ProjectionSettings, project.run, project.check, project.prepare),
        "retrospective": Analysis(retrospective.RetrospectiveSettings, retrospective.run, retrospective.check),
        "diagnostics": Analysis(diagnostics.DiagnosticsSettings, diagnostics.run, diagnostics.check),
    },
    configure=_configure,
    report=_report,
    keys=("case", "variant"),
    growable=("analysis.draws",),
    changed_defaults=("analysis.simulations", MEANINGFUL_NULLS, UNUSED_EDITS),
    corrections=CORRECTIONS,
)

"""`analysis=assessment`: everything; and for a stock with published results, the other variants beside it."""

from dataclasses import replace
from functools import partial

from egi.config.request import Request
from egi.engine.folder import Size
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.spatial.analyses import diagnostics, fit, mcmc, profile, project, sensitivities
from egi.methods.spatial.model.stock import Variant
from egi.methods.spatial.study import SpatialStudy

_PAPER_VARIANTS = ("published", "appendix")


class AssessmentSettings(
    sensitivities.SensitivitySettings,
    profile.ProfileSettings,
    project.ProjectionSettings,
    diagnostics.DiagnosticsSettings,
):
    pass


def other_variants(request: Request, study: SpatialStudy) -> list[Variant]:
    names = [name for name in _PAPER_VARIANTS if name != study.variant.name and study.stock.published_results]
    return [request.option("variant", name, Variant) for name in names]


def prepare(study: SpatialStudy, settings: AssessmentSettings) -> SpatialStudy:
    if settings.posterior:
        raise InputError("analysis.posterior is for analysis=project.")
    return project.prepare(study, settings)


def _estimate_and_project(study: SpatialStudy, settings: AssessmentSettings, work: Work, diagnose: bool) -> None:
    found = fit.run(study, settings, work)

    def sample_and_project() -> mcmc.Posterior:
        posterior = mcmc.sample(study, settings, work, found)
        project.project(study, settings, work, posterior)
        return posterior

    work.together(
        partial(diagnostics.diagnose, study, settings, work, found, sample_and_project)
        if diagnose
        else sample_and_project,
        partial(profile.profile_all, study, settings, work, found),
    )


def check(study: SpatialStudy, settings: AssessmentSettings) -> Size:
    mcmc.require_a_posterior(study.model)
    size = project.check(study, settings)
    size = size._replace(disk=size.disk * (1 + len(study.other_variants)))
    return size.plus(sensitivities.check(study, settings)).plus(diagnostics.check(study, settings))


def run(study: SpatialStudy, settings: AssessmentSettings, work: Work) -> None:
    others = [replace(study, variant=variant, given_tables=study.tables) for variant in study.other_variants]
    work.together(
        partial(sensitivities.compare_cases, study, settings, work),
        partial(_estimate_and_project, study, settings, work, True),
        *(
            partial(_estimate_and_project, one, settings, work.under(f"variants/{one.variant.name}"), False)
            for one in others
        ),
    )

"""`analysis=assessment`: everything; and for a stock with published results, the other variants beside it."""

from dataclasses import replace
from functools import partial

from egi.config.request import Request
from egi.engine.folder import Size
from egi.engine.work import Work
from egi.errors import InputError
from egi.inference.fitting import Search
from egi.methods.spatial.analyses import diagnostics, fit, mcmc, profile, project, sensitivities
from egi.methods.spatial.analyses.predictive import check_predictions
from egi.methods.spatial.model.stock import Variant
from egi.methods.spatial.process.model import can_be_fitted
from egi.methods.spatial.study import SpatialStudy

_PAPER_VARIANTS = ("published", "appendix")


class AssessmentSettings(
    sensitivities.SensitivitySettings,
    profile.ProfileSettings,
    project.ProjectionSettings,
    diagnostics.DiagnosticsSettings,
):
    """The settings of every analysis that an assessment is made of."""


def other_variants(request: Request, study: SpatialStudy) -> list[Variant]:
    """The variants to set beside a stock's published results; none if it has no such results."""
    if not study.stock.published_results:
        return []
    return [request.option("variant", name, Variant) for name in _PAPER_VARIANTS if name != study.variant.name]


def prepare(study: SpatialStudy, settings: AssessmentSettings) -> SpatialStudy:
    """The study with any schedule of catches. Raises InputError if a stored posterior is named."""
    if settings.posterior:
        raise InputError("analysis.posterior is for analysis=project.")
    return project.prepare(study, settings)


def check(study: SpatialStudy, settings: AssessmentSettings) -> Size:
    """The room that all the parts need. Raises InputError if one of them cannot run."""
    mcmc.require_a_posterior(study.model)
    one_variant = project.check(study, settings)
    if not can_be_fitted(study.model):
        return one_variant
    variants = 1 + len(study.other_variants)
    size = one_variant._replace(disk=one_variant.disk * variants)
    size = size.plus(sensitivities.check(study, settings))
    return size.plus(diagnostics.check(study, settings))


def _sample_and_project(
    study: SpatialStudy, settings: AssessmentSettings, work: Work, found: Search | None
) -> mcmc.Posterior:
    posterior = mcmc.sample(study, settings, work, found)
    project.project(study, settings, work, posterior)
    return posterior


def _assess_variant(study: SpatialStudy, settings: AssessmentSettings, work: Work, with_diagnostics: bool) -> None:
    """Fit; then sample and project while the profiles are walked."""
    found = fit.run(study, settings, work)
    sample_and_project = partial(_sample_and_project, study, settings, work, found)
    walk_profiles = partial(profile.profile_all, study, settings, work, found)
    if with_diagnostics:
        # The diagnostics call for the posterior themselves, since most of them need not wait for it.
        diagnose = partial(diagnostics.diagnose, study, settings, work, found, sample_and_project)
        work.together(diagnose, walk_profiles)
    else:
        work.together(sample_and_project, walk_profiles)


def run(study: SpatialStudy, settings: AssessmentSettings, work: Work) -> None:
    """Write the groups of every analysis, and those of each other variant under `variants/<name>`.

    A stock whose process error maximum likelihood cannot allow for gets only those that rest on the posterior.
    """
    if not can_be_fitted(study.model):
        posterior = _sample_and_project(study, settings, work, None)
        check_predictions(study, settings.predictive_draws, work, posterior.sets)
        return
    parts = [
        partial(sensitivities.compare_cases, study, settings, work),
        partial(_assess_variant, study, settings, work, with_diagnostics=True),
    ]
    for variant in study.other_variants:
        other_study = replace(study, variant=variant, given_tables=study.tables)
        other_work = work.under(f"variants/{variant.name}")
        parts.append(partial(_assess_variant, other_study, settings, other_work, with_diagnostics=False))
    work.together(*parts)

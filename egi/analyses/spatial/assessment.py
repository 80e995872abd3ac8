"""`analysis=assessment`: everything; and for a stock with published results, the other variants beside it."""

from dataclasses import replace

from egi.analyses.spatial import diagnostics, fit, mcmc, profile, project, sensitivities
from egi.analyses.study import Study
from egi.engine.folder import Size
from egi.engine.work import Work
from egi.inference.fitting import Search


def _estimate_and_project(study: Study, work: Work) -> tuple[Search, mcmc.Posterior]:
    best = fit.run(study, work)
    profile.profile_all(study, work, best)
    posterior = mcmc.sample(study, work, best)
    project.project(study, work, posterior)
    return best, posterior


def check(study: Study) -> Size:
    size = project.check(study)
    size = size._replace(disk=size.disk * (1 + len(study.settings.other_variants)))
    return size.plus(sensitivities.check(study)).plus(diagnostics.check(study))


def run(study: Study, work: Work) -> None:
    sensitivities.compare_cases(study, work)
    diagnostics.diagnose(study, work, *_estimate_and_project(study, work))
    for variant in study.settings.other_variants:
        other = replace(study, settings=replace(study.settings, variant=variant))
        _estimate_and_project(other, work.under(f"variants/{variant.name}"))

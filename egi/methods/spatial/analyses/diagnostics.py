"""`analysis=diagnostics`: the checks that a review panel asks for."""

from collections.abc import Callable
from functools import partial

import numpy as np

from egi.engine.folder import Size
from egi.engine.jobs import Job, Values, generator, row_by_row
from egi.engine.work import Work
from egi.inference import fitting
from egi.methods.spatial.analyses import fit, mcmc, retrospective
from egi.methods.spatial.analyses.hindcast import hindcast
from egi.methods.spatial.analyses.predictive import check_predictions
from egi.methods.spatial.analyses.self_test import self_test
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.process.model import require_a_fit
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Count


class DiagnosticsSettings(retrospective.RetrospectiveSettings, mcmc.McmcSettings):
    jitters: Count
    hindcasts: Count
    predictive_draws: Count
    simulations: Count


def check(study: SpatialStudy, settings: DiagnosticsSettings) -> Size:
    require_a_fit(study.model)
    retrospective.peeled_years(study.model.data, settings.peels)
    values = 2 * (settings.jitters + settings.simulations) * (len(study.model.parameters) + 2)
    return mcmc.check(study, settings).plus(Size(disk=8 * values, memory=32 * values))


def _from_start(model: SpatialModel, neutral: np.ndarray, seed: int, number: int) -> Values:
    start = neutral
    if number > 0:
        start = fitting.jittered_start(model, neutral, partial(generator, seed, "jitter"), number)
    return dict(zip(fit.START_COLUMNS, (start, *fitting.fit(model, start)), strict=True))


def diagnose(
    study: SpatialStudy,
    settings: DiagnosticsSettings,
    work: Work,
    found: fitting.Search,
    posterior: Callable[[], mcmc.Posterior],
) -> None:
    """`posterior` samples it, beside the checks that do not need it."""
    model = study.model
    task = row_by_row(_from_start, model, found.starts[0], study.seed)
    labels = axes(start=settings.jitters, parameter=model.names)
    jitter = Job(
        "jitter", "Jittered starts", "start", settings.jitters, task, fit.START_COLUMNS, labels, rows_per_unit=20
    )
    work.together(
        lambda: check_predictions(study, settings.predictive_draws, work, posterior().sets),
        partial(work.complete, jitter),
        partial(retrospective.peel, study, settings, work, found),
        partial(hindcast, study, settings.hindcasts, work),
        partial(self_test, study, settings.simulations, work, found),
    )


def run(study: SpatialStudy, settings: DiagnosticsSettings, work: Work) -> None:
    found = fit.run(study, settings, work)
    diagnose(study, settings, work, found, partial(mcmc.sample, study, settings, work, found))

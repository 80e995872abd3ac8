"""`analysis=diagnostics`: the checks that a review panel asks for."""

from functools import partial

import numpy as np

from egi.analyses.labels import axes
from egi.analyses.spatial import fit, mcmc, retrospective
from egi.analyses.spatial.predictive import check_predictions
from egi.analyses.spatial.self_test import self_test
from egi.analyses.study import Study
from egi.engine.folder import Size
from egi.engine.jobs import Job, Values, generator, row_by_row
from egi.engine.work import Work
from egi.inference import fitting
from egi.spatial.model import Model


def check(study: Study) -> Size:
    analysis = study.settings.analysis
    retrospective.peeled_years(study.model.data, analysis.peels)
    values = 2 * (analysis.jitters + analysis.simulations) * (len(study.model.parameters) + 2)
    return mcmc.check(study).plus(Size(8 * values, 32 * values))


def _from_start(model: Model, neutral: np.ndarray, seed: int, number: int) -> Values:
    start = fitting.jittered_start(model, neutral, partial(generator, seed, "jitter"), number) if number else neutral
    return dict(zip(fit.START_COLUMNS, (start, *fitting.fit(model, start)), strict=True))


def diagnose(study: Study, work: Work, found: fitting.Search, posterior: mcmc.Posterior) -> None:
    count, model = study.settings.analysis.jitters, study.model
    task, labels = (
        row_by_row(_from_start, model, found.starts[0], study.settings.seed),
        axes(start=count, parameter=model.names),
    )
    work.complete(Job("jitter", "Jittered starts", "start", count, task, fit.START_COLUMNS, labels, 20))
    retrospective.peel(study, work, found)
    retrospective.hindcast(study, work)
    check_predictions(study, work, posterior.sets)
    self_test(study, work, found)


def run(study: Study, work: Work) -> None:
    found = fit.run(study, work)
    diagnose(study, work, found, mcmc.sample(study, work, found))

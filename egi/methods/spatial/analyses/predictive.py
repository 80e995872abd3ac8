"""Posterior predictive checks: could the posterior have produced data like those observed?"""

from functools import partial

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.inference.checks import correlated_share_error, evenly_spaced
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import discrepancies, draw, expectations
from egi.methods.spatial.study import SpatialStudy

_COLUMNS = {
    "observed": Column("source", "discrepancy of the observed data", FRACTION),
    "replicated": Column("source", "discrepancy of data simulated from the draw", FRACTION),
    "survey_estimate": Column("survey", "survey estimate simulated from the draw", WHALES),
}


def _replicate(model: SpatialModel, sets: np.ndarray, seed: int, rows: range) -> Values:
    results = []
    for row, expected in zip(rows, expectations(model, sets[rows.start : rows.stop]), strict=True):
        data = draw(model.data, expected, generator(seed, "predictive", row))
        results.append(
            (*(discrepancies(one, expected, model.sources) for one in (model.data, data)), data.survey_estimate)
        )
    return dict(zip(_COLUMNS, map(np.array, zip(*results, strict=True)), strict=True))


def check_predictions(study: SpatialStudy, draws: int, work: Work, sets: np.ndarray) -> None:
    model, chosen = study.model, evenly_spaced(len(sets), draws)
    surveys = len(model.data.survey_year)
    columns = {name: column for name, column in _COLUMNS.items() if surveys or name != "survey_estimate"}
    labels = axes(sample=chosen, source=model.sources, survey=surveys)
    task = partial(_replicate, model, sets[chosen], study.seed)
    results = work.complete(
        Job(
            "predictive",
            "Predictive checks",
            "sample",
            len(chosen),
            task,
            columns,
            labels,
            250,
            depends_on=f"{len(sets)} draws",
        )
    )
    worse, has_data = results["replicated"] >= results["observed"], results["observed"].any(axis=0)
    summary = Group()
    summary.add(
        "p_value",
        "source",
        np.where(has_data, worse.mean(axis=0), np.nan),
        "chance of a discrepancy at least as large as observed",
        FRACTION,
    )
    summary.add(
        "p_value_error",
        "source",
        np.where(has_data, correlated_share_error(worse), np.nan),
        "Monte Carlo standard error of the p-value",
        FRACTION,
    )
    work.write("predictive", summary)

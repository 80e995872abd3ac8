"""The self-test: refit data simulated from the fit, and see whether the estimates and intervals find the truth."""

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.confidence import share_error
from egi.inference.fitting import Search
from egi.inference.profile import rise_for
from egi.inference.self_test import TrueValues, recover, truth_at
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import Expected, draw, expectations
from egi.methods.spatial.study import SpatialStudy

_LEVEL = 0.95
_COLUMNS = {
    "estimate": Column("parameter", "estimate from the synthetic data set"),
    "covered": Column("parameter", "1 if the 95% profile interval holds the true value"),
    "converged": Column("", "1 if every fit to the data set converged"),
}


def _refit(model: SpatialModel, truth: TrueValues, expected: Expected, seed: int, row: int) -> Values:
    rng = generator(seed, "self-test", row)
    return recover(model.with_data(draw(model.data, expected, rng)), truth, rise_for(_LEVEL), rng)._asdict()


def self_test(study: SpatialStudy, count: int, work: Work, found: Search) -> None:
    model = study.model
    truth = truth_at(model, found.best, len(fit.contenders(found, 10)) > 1)
    task = row_by_row(_refit, model, truth, expectations(model, truth.values[None])[0], study.seed)
    labels = axes(replicate=count, parameter=list(truth.tracked))
    results = work.complete(Job("self_test", "Self-test", "replicate", count, task, _COLUMNS, labels, 25))
    values, coverage = np.array(list(truth.tracked.values())), results["covered"].mean(axis=0)
    errors = results["estimate"] - values
    summary = Group(attrs={"level": _LEVEL, "synthetic_data": 1})
    summary.add("truth", "parameter", values, "value that generated the data")
    summary.add("bias", "parameter", errors.mean(axis=0), "mean of estimate minus truth")
    spread = errors.std(axis=0) / np.sqrt(count - 1 or np.nan)
    summary.add("bias_error", "parameter", spread, "Monte Carlo standard error of the bias")
    summary.add("coverage", "parameter", coverage, "share of 95% profile intervals that hold the truth", FRACTION)
    error = share_error(coverage, count)
    summary.add("coverage_error", "parameter", error, "Monte Carlo standard error of the coverage", FRACTION)
    work.write("self_test", summary)

"""The self-test: refit data simulated from the fit, and see whether the estimates and intervals find the truth."""

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Results, Work
from egi.inference import fitting
from egi.inference.confidence import share_error
from egi.inference.fitting import Search
from egi.inference.profile import rise_for
from egi.inference.self_test import TrueValues, recover, refit, truth_at
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import Expectations, draw, expectations
from egi.methods.spatial.process.model import FURTHEST_STATE, StochasticModel, integrates_errors
from egi.methods.spatial.study import SpatialStudy

_LEVEL = 0.95
_NEAR_ENOUGH_TO_WIN = 10  # an optimum this close in -ln L could be the best one for some synthetic data set
_COLUMNS = {
    "estimate": Column("parameter", "estimate from the synthetic data set"),
    "covered": Column("parameter", "1 if the 95% profile interval holds the true value"),
    "converged": Column("", "1 if every fit to the data set converged"),
}


def _refit(model: SpatialModel, truth: TrueValues, expected: Expectations, seed: int, row: int) -> Values:
    rng = generator(seed, "self-test", row)
    synthetic = model.with_data(draw(model.data, expected, rng))
    return recover(synthetic, truth, rise_for(_LEVEL), rng)._asdict()


def _reaches(
    model: SpatialModel, near: np.ndarray, name: str, value: float, cut_off: float, has_the_value: bool = True
) -> tuple[bool, bool]:
    """Whether a fit from the set `near`, with `name` held at `value`, is within the cut-off; and if it converged."""
    evaluation = model.evaluate(near[None])
    if has_the_value and evaluation.nll.sum() <= cut_off and (evaluation.margins >= 0).all():
        return True, True
    held = fitting.fit(model, near, {name: value}, tolerance=1e-4, enough=cut_off)
    return held.value <= cut_off, held.converged


def _refit_with_new_errors(model: StochasticModel, truth: TrueValues, seed: int, row: int) -> Values:
    """Each data set has errors of its own, and so a true depletion of its own.

    A quantity's estimate is stored as the truth of `/self_test` plus this data set's miss, so that bias is found alike.
    """
    rng = generator(seed, "self-test", row)
    history = model.with_new_errors(truth.values, rng)[None]
    (expected,) = expectations(model, history)
    (true_quantities,) = model.evaluate(history).quantities
    synthetic = model.with_data(draw(model.data, expected, rng))
    best = refit(synthetic, truth.values, truth.extra_starts, rng)
    cut_off = best.value + rise_for(_LEVEL)
    outcomes = [_reaches(synthetic, truth.values, model.names[i], truth.values[i], cut_off) for i in model.estimated]

    uncertain = synthetic.with_uncertain_state()
    unmoved = np.append(best.x, np.zeros(len(true_quantities)))
    at_best, (sds,) = uncertain.quantities_and_sds(unmoved[None])
    (estimates,) = at_best.quantities
    for i, name in enumerate(model.quantities):
        moved = unmoved.copy()
        with np.errstate(all="ignore"):
            move = np.log(true_quantities[i] / estimates[i]) / sds[i]
        is_in_reach = abs(move) < FURTHEST_STATE
        moved[len(best.x) + i] = move if is_in_reach else 0.0
        outcomes.append(_reaches(uncertain, moved, name, true_quantities[i], cut_off, is_in_reach))

    covered, converged = np.array(outcomes).T
    nominal = np.array([truth.tracked[name] for name in model.quantities])
    estimate = np.append(best.x[model.estimated], nominal + estimates - true_quantities)
    return {"estimate": estimate, "covered": covered, "converged": best.converged and converged.all()}


def _summary(truth: TrueValues, results: Results) -> Group:
    true_values = np.array(list(truth.tracked.values()))
    errors = results["estimate"] - true_values  # [data set, parameter]
    count = len(errors)
    bias_error = errors.std(axis=0) / np.sqrt(count - 1) if count > 1 else np.full(len(true_values), np.nan)
    coverage = results["covered"].mean(axis=0)
    coverage_error = share_error(coverage, count)

    summary = Group(attrs={"level": _LEVEL, "synthetic_data": 1})
    summary.add("truth", "parameter", true_values, "value that generated the data")
    summary.add("bias", "parameter", errors.mean(axis=0), "mean of estimate minus truth")
    summary.add("bias_error", "parameter", bias_error, "Monte Carlo standard error of the bias")
    summary.add("coverage", "parameter", coverage, "share of 95% profile intervals that hold the truth", FRACTION)
    summary.add("coverage_error", "parameter", coverage_error, "Monte Carlo standard error of the coverage", FRACTION)
    return summary


def self_test(study: SpatialStudy, count: int, work: Work, found: Search) -> None:
    """Write `/self_test`, from `count` synthetic data sets."""
    model = study.model
    has_rivals = len(fit.contenders(found, _NEAR_ENOUGH_TO_WIN)) > 1
    truth = truth_at(model, found.best, has_rivals)
    if integrates_errors(model):
        task = row_by_row(_refit_with_new_errors, model, truth, study.seed)
    else:
        (expected,) = expectations(model, truth.values[None])
        task = row_by_row(_refit, model, truth, expected, study.seed)
    labels = axes(replicate=count, parameter=list(truth.tracked))
    results = work.complete(Job("self_test", "Self-test", "replicate", count, task, _COLUMNS, labels, rows_per_unit=25))
    work.write("self_test", _summary(truth, results))

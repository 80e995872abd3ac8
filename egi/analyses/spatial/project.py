"""`analysis=project`: each scenario of future catches under each posterior draw."""

from dataclasses import replace
from functools import partial

import numpy as np

from egi.analyses.labels import FRACTION, WHALES, axes
from egi.analyses.spatial import mcmc, trajectories
from egi.analyses.spatial.describe import area_labels
from egi.analyses.spatial.scenarios import scenarios
from egi.analyses.study import Study
from egi.engine.folder import Size
from egi.engine.jobs import Column, Job, Task, Values, row_by_row
from egi.engine.work import Work
from egi.inference.checks import batch_error, correlated_share_error, evenly_spaced
from egi.inference.model import whole_sets
from egi.spatial.model import Model, with_total

_DRAWS_PER_UNIT = 1000
_COLUMNS = {
    "final_depletion": Column("catch area component", "abundance at the end of the projection over pristine", FRACTION),
    "lowest_depletion": Column("catch area component", "least abundance of the projection over pristine", FRACTION),
    "mean_catch": Column("catch", "mean yearly catch that could be taken", "whales/year"),
}
_TRAJECTORY_COLUMNS = trajectories.COLUMNS | {
    "yearly_catch": Column("year", "posterior mean of the catch that could be taken", WHALES),
    "yearly_catch_error": Column("year", "Monte Carlo standard error of the yearly catch", WHALES),
}


def _project_draws(model: Model, sets: np.ndarray, futures: list[np.ndarray], rows: range) -> Values:
    final, lowest, taken, since = [], [], [], model.first_future_year - model.stock.first_year
    for future in futures:
        run = model.run(sets[rows.start : rows.stop], future, since)
        depletion = with_total(run.abundance[:, 1:]) / with_total(run.pristine)[:, None]
        final.append(depletion[:, -1])
        lowest.append(depletion.min(axis=1))
        taken.append(run.taken[:, 1:-1].mean(axis=1))
    return {name: np.stack(values, axis=1) for name, values in zip(_COLUMNS, (final, lowest, taken), strict=True)}


def _trajectory(model: Model, sets: np.ndarray, futures: list[np.ndarray], row: int) -> Values:
    abundance, _, taken = trajectories.paths(model, sets, futures[row])
    errors = batch_error(taken, lambda batch: batch.mean(axis=0))
    return trajectories.summarise(abundance) | {"yearly_catch": taken.mean(axis=0), "yearly_catch_error": errors}


def check(study: Study) -> Size:
    analysis, stored = study.settings.analysis, study.stored_draws
    draws = min(analysis.projection_draws, analysis.chains * analysis.draws if stored is None else len(stored))
    years = len(study.model.years) + analysis.horizon
    values = (
        len(scenarios(study))
        * len(area_labels(study.model))
        * 3
        * (2 * draws + 4 * len(trajectories.QUANTILES) * years)
    )
    return Size(8 * values, 24 * values).plus(mcmc.check(study) if stored is None else Size())


def project(study: Study, work: Work, posterior: mcmc.Posterior) -> None:
    model, analysis, futures = study.model, study.settings.analysis, scenarios(study)
    chosen = evenly_spaced(len(posterior.sets), analysis.projection_draws)
    sets, catches = posterior.sets[chosen], list(futures.values())
    years = np.arange(model.stock.first_year, model.first_future_year + analysis.horizon + 1)
    labels = {"catch": list(futures), "area": area_labels(model), "component": model.components}
    depends_on = f"{len(posterior.sets)} draws"
    task: Task = partial(_project_draws, model, sets, catches)
    job = Job(
        "projection_draws",
        "Projections",
        "sample",
        len(sets),
        task,
        _COLUMNS,
        axes(sample=chosen, **labels),
        _DRAWS_PER_UNIT,
    )
    ends = work.complete(replace(job, depends_on=depends_on))
    group = axes(quantile=trajectories.QUANTILES, year=years, **labels)
    task = row_by_row(_trajectory, model, trajectories.thinned(model, sets, len(years)), catches)
    job = Job("work/trajectories", "Projected trajectories", "catch", len(catches), task, _TRAJECTORY_COLUMNS, group)
    paths = work.complete(replace(job, depends_on=depends_on))

    group.attrs = {
        "variant": model.variant.name,
        "threshold": analysis.threshold,
        "first_year": model.first_future_year,
        "final_year": int(years[-1]),
        "shape": "schedule" if analysis.schedule else analysis.shape,
        "draws": len(sets),
        "posterior_converged": int(posterior.converged),
    }
    for name, depletion, meaning in (
        ("p_below", "final_depletion", "probability of ending below the threshold"),
        ("p_ever_below", "lowest_depletion", "probability of being below the threshold in any projected year"),
    ):
        below, dims = ends[depletion] < analysis.threshold, "catch area component"
        group.add(name, dims, below.mean(axis=0), meaning, FRACTION)
        group.add(
            f"{name}_error", dims, correlated_share_error(below), f"Monte Carlo standard error of {name}", FRACTION
        )
    taken = ends["mean_catch"]
    group.add(
        "requested_catch",
        "catch",
        [future.sum() / len(future) for future in catches],
        "mean yearly catch asked for",
        "whales/year",
    )
    group.add("realised_catch", "catch", taken.mean(axis=0), "mean yearly catch that could be taken", "whales/year")
    error = batch_error(taken, lambda batch: batch.mean(axis=0))
    group.add("realised_catch_error", "catch", error, "Monte Carlo standard error of the realised catch", "whales/year")
    for name, column in _TRAJECTORY_COLUMNS.items():
        group.add(name, f"catch {column.dims}", paths[name], column.long_name, column.units)
    pristine = with_total(model.run(sets[evenly_spaced(len(sets), 1000)], since=len(model.years)).pristine)
    group.add(
        "pristine", "area component", np.median(pristine, axis=0), "posterior median of pristine abundance", WHALES
    )
    work.write("projection", group)


def run(study: Study, work: Work) -> None:
    if study.stored_draws is None:
        project(study, work, mcmc.run(study, work))
        return
    sets = whole_sets(study.model, np.zeros((len(study.stored_draws), len(study.model.sampled))))
    sets[:, [study.model.names.index(name) for name in study.stored_names]] = study.stored_draws
    work.write("posterior_checks", mcmc.check_posterior(study.model, sets))
    project(study, work, mcmc.Posterior(sets, study.stored_converged))

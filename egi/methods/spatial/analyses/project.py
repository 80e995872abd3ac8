"""`analysis=project`: each scenario of future catches under each posterior draw."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.jobs import Column, Job, Task, Values, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.inference.checks import batch_error, correlated_share_error, evenly_spaced
from egi.methods.spatial.analyses import mcmc, scenarios, trajectories
from egi.methods.spatial.analyses.describe import area_labels
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel, with_total
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Count

_DRAWS_PER_UNIT = 1000
_COLUMNS = {
    "final_depletion": Column("catch area component", "abundance at the end of the projection over pristine", FRACTION),
    "lowest_depletion": Column("catch area component", "least abundance of the projection over pristine", FRACTION),
    "mean_catch": Column("catch", "mean yearly catch that could be landed", "whales/year"),
    "mean_killed": Column("catch", "mean yearly number of whales killed, landed or not", "whales/year"),
}
_TRAJECTORY_COLUMNS = trajectories.COLUMNS | {
    "yearly_catch": Column(
        "year", "posterior mean of the whales killed in the past, and of those landed in future", WHALES
    ),
    "yearly_catch_error": Column("year", "Monte Carlo standard error of the yearly catch", WHALES),
}


class ProjectionSettings(mcmc.McmcSettings, scenarios.FutureCatchSettings):
    paths = ("posterior", "schedule")

    posterior: str | None
    threshold: Annotated[float, Field(gt=0, le=2)]
    projection_draws: Count


def prepare(study: SpatialStudy, settings: ProjectionSettings) -> SpatialStudy:
    return scenarios.with_schedule(study.with_posterior(settings.posterior) if settings.posterior else study, settings)


def _project_draws(model: SpatialModel, all_sets: np.ndarray, futures: list[np.ndarray], rows: range) -> Values:
    sets = all_sets[rows.start : rows.stop]
    multipliers = model.future_multipliers(model.vectors(sets))
    by_scenario = []
    for future in futures:
        run = model.run(sets, future, since=model.first_future_year - model.stock.first_year)
        depletion = with_total(run.abundance[:, 1:]) / with_total(run.pristine)[:, None]
        killed = run.taken[:, 1:-1].mean(axis=1)
        by_scenario.append(
            {
                "final_depletion": depletion[:, -1],
                "lowest_depletion": depletion.min(axis=1),
                "mean_catch": killed / multipliers,
                "mean_killed": killed,
            }
        )
    return {name: np.stack([one[name] for one in by_scenario], axis=1) for name in _COLUMNS}


def _trajectory(model: SpatialModel, sets: np.ndarray, futures: list[np.ndarray], row: int) -> Values:
    abundance, _, taken = trajectories.paths(model, sets, futures[row])
    future_years = slice(model.first_future_year - model.stock.first_year, None)
    taken[:, future_years] /= model.future_multipliers(model.vectors(sets))[:, None]
    errors = batch_error(taken, lambda batch: batch.mean(axis=0))
    return trajectories.summarise(abundance) | {"yearly_catch": taken.mean(axis=0), "yearly_catch_error": errors}


def check(study: SpatialStudy, settings: ProjectionSettings) -> Size:
    stored = study.stored
    draws = min(settings.projection_draws, settings.chains * settings.draws if stored is None else len(stored.draws))
    years = len(study.model.years) + settings.horizon
    values = (
        len(scenarios.scenarios(study, settings))
        * len(area_labels(study.model))
        * 3
        * (2 * draws + 4 * len(trajectories.QUANTILES) * years)
    )
    return Size(8 * values, 24 * values).plus(mcmc.check_stored_or_sampled(study, settings))


def project(study: SpatialStudy, settings: ProjectionSettings, work: Work, posterior: mcmc.Posterior) -> None:
    model, futures = study.model, scenarios.scenarios(study, settings)
    chosen = evenly_spaced(len(posterior.sets), settings.projection_draws)
    sets, catches = posterior.sets[chosen], list(futures.values())
    years = np.arange(model.stock.first_year, model.first_future_year + settings.horizon + 1)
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
        "threshold": settings.threshold,
        "first_year": model.first_future_year,
        "final_year": int(years[-1]),
        "shape": "schedule" if settings.schedule else settings.shape,
        "draws": len(sets),
        "posterior_converged": int(posterior.converged),
        "parameters_fixed": int(not model.sampled),
    }
    for name, depletion, meaning in (
        ("p_below", "final_depletion", "probability of ending below the threshold"),
        ("p_ever_below", "lowest_depletion", "probability of being below the threshold in any projected year"),
    ):
        below, dims = ends[depletion] < settings.threshold, "catch area component"
        group.add(name, dims, below.mean(axis=0), meaning, FRACTION)
        group.add(
            f"{name}_error", dims, correlated_share_error(below), f"Monte Carlo standard error of {name}", FRACTION
        )
    group.add(
        "requested_catch",
        "catch",
        [future.sum() / len(future) for future in catches],
        "mean yearly catch asked for",
        "whales/year",
    )
    for name, by_draw in (("realised_catch", "mean_catch"), ("realised_killed", "mean_killed")):
        error = batch_error(ends[by_draw], lambda batch: batch.mean(axis=0))
        group.add(name, "catch", ends[by_draw].mean(axis=0), _COLUMNS[by_draw].long_name, "whales/year")
        group.add(f"{name}_error", "catch", error, f"Monte Carlo standard error of {name}", "whales/year")
    for name, column in _TRAJECTORY_COLUMNS.items():
        group.add(name, f"catch {column.dims}", paths[name], column.long_name, column.units)
    pristine = with_total(model.run(sets[evenly_spaced(len(sets), 1000)], since=len(model.years)).pristine)
    group.add(
        "pristine", "area component", np.median(pristine, axis=0), "posterior median of pristine abundance", WHALES
    )
    if not model.sampled:  # nothing was left to chance
        for name in group.variables:
            if name.endswith("_error"):
                group[name][...] = 0
    work.write("projection", group)


def run(study: SpatialStudy, settings: ProjectionSettings, work: Work) -> None:
    project(study, settings, work, mcmc.stored_or_sampled(study, settings, work))

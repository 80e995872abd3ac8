"""`analysis=project`: each scenario of future catches under each posterior draw."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Results, Work
from egi.inference.checks import batch_error, correlated_share_error, evenly_spaced
from egi.methods.spatial.analyses import mcmc, scenarios, trajectories
from egi.methods.spatial.analyses.describe import area_labels
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel, with_total
from egi.methods.spatial.process.model import StochasticModel
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Count

_DRAWS_PER_UNIT = 1000
_DRAWS_FOR_PRISTINE = 1000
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
    """The study with any stored posterior and schedule of catches. Raises InputError if either cannot be used."""
    if settings.posterior:
        study = study.with_posterior(settings.posterior)
    return scenarios.with_schedule(study, settings)


def check(study: SpatialStudy, settings: ProjectionSettings) -> Size:
    """The room that sampling and projecting need. Raises InputError if the scenarios or the priors are at fault."""
    available = len(study.stored.draws) if study.stored else settings.chains * settings.draws
    draws = min(settings.projection_draws, available)
    years = len(study.model.years) + settings.horizon
    components = 3
    series = len(scenarios.scenarios(study, settings)) * len(area_labels(study.model)) * components
    # Two depletions for each draw; and the quantiles and their errors, each of which is stored twice.
    values_per_series = 2 * draws + 4 * len(trajectories.QUANTILES) * years
    values = series * values_per_series
    return Size(disk=8 * values, memory=24 * values).plus(mcmc.check_stored_or_sampled(study, settings))


def _past_years(model: SpatialModel) -> int:
    return model.first_future_year - model.stock.first_year


def _mean_error(by_draw: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the mean over draws, which are in chain order along the first axis."""
    return batch_error(by_draw, lambda batch: batch.mean(axis=0))


def _outcomes(model: SpatialModel, sets: np.ndarray, future: np.ndarray, multipliers: np.ndarray) -> Values:
    """The _COLUMNS of one scenario, by set. `multipliers[set]` are the whales killed for each one landed."""
    outputs = model.run(sets, future, since=_past_years(model))
    # The outputs hold the stock's first year, each year of catches, and the year after the last of them.
    abundance = with_total(outputs.abundance[:, 1:])  # [set, year, area, component]
    depletion = abundance / with_total(outputs.pristine)[:, None]
    mean_killed = outputs.taken[:, 1:-1].mean(axis=1)
    return {
        "final_depletion": trajectories.to_ten_digits(depletion[:, -1]),
        "lowest_depletion": trajectories.to_ten_digits(depletion.min(axis=1)),
        "mean_catch": mean_killed / multipliers,
        "mean_killed": mean_killed,
    }


def _project_draws(model: SpatialModel, all_sets: np.ndarray, futures: list[np.ndarray], rows: range) -> Values:
    """The _COLUMNS by [set, scenario, ...], for some rows of `all_sets`."""
    sets = all_sets[rows.start : rows.stop]
    multipliers = model.future_multipliers(model.vectors(sets))
    by_scenario = [_outcomes(model, sets, future, multipliers) for future in futures]
    return {name: np.stack([outcomes[name] for outcomes in by_scenario], axis=1) for name in _COLUMNS}


def _trajectory(model: SpatialModel, sets: np.ndarray, futures: list[np.ndarray], scenario: int) -> Values:
    """The _TRAJECTORY_COLUMNS of one scenario, from the stock's first year on."""
    paths = trajectories.paths(model, sets, futures[scenario])
    multipliers = model.future_multipliers(model.vectors(sets))
    catch = paths.killed  # [set, year]
    catch[:, _past_years(model) :] /= multipliers[:, None]  # future catches are shown as landed
    return {
        **trajectories.summarise(paths.abundance),
        "yearly_catch": catch.mean(axis=0),
        "yearly_catch_error": _mean_error(catch),
    }


def _add_risks(group: Group, by_draw: Results, threshold: float) -> None:
    """The shares of draws whose depletion is below `threshold`: at the end, and in any projected year."""
    dims = "catch area component"
    for name, depletion, meaning in (
        ("p_below", "final_depletion", "probability of ending below the threshold"),
        ("p_ever_below", "lowest_depletion", "probability of being below the threshold in any projected year"),
    ):
        is_below = by_draw[depletion] < threshold
        error = correlated_share_error(is_below)
        group.add(name, dims, is_below.mean(axis=0), meaning, FRACTION)
        group.add(f"{name}_error", dims, error, f"Monte Carlo standard error of {name}", FRACTION)


def _add_catches(group: Group, by_draw: Results, futures: list[np.ndarray]) -> None:
    """Each scenario's mean yearly catch: as asked for, and as far as there were whales to take."""
    requested = [future.sum() / len(future) for future in futures]
    group.add("requested_catch", "catch", requested, "mean yearly catch asked for", "whales/year")
    for name, column in (("realised_catch", "mean_catch"), ("realised_killed", "mean_killed")):
        catch = by_draw[column]  # [draw, scenario]
        group.add(name, "catch", catch.mean(axis=0), _COLUMNS[column].long_name, "whales/year")
        group.add(f"{name}_error", "catch", _mean_error(catch), f"Monte Carlo standard error of {name}", "whales/year")


def _add_pristine(group: Group, model: SpatialModel, sets: np.ndarray) -> None:
    thinned = sets[evenly_spaced(len(sets), _DRAWS_FOR_PRISTINE)]
    pristine = with_total(model.run(thinned, since=len(model.years)).pristine)
    median = np.median(pristine, axis=0)
    group.add("pristine", "area component", median, "posterior median of pristine abundance", WHALES)


def _zero_the_errors(group: Group) -> None:
    for name in group.variables:
        if name.endswith("_error"):
            group[name][...] = 0


def project(study: SpatialStudy, settings: ProjectionSettings, work: Work, posterior: mcmc.Posterior) -> None:
    """Project evenly spaced draws of `posterior` under each scenario.

    Writes each draw's outcomes to `projection_draws`, and the risks, catches and trajectories to `projection`.
    """
    model = study.model
    by_level = scenarios.scenarios(study, settings)
    futures = list(by_level.values())
    chosen = evenly_spaced(len(posterior.sets), settings.projection_draws)
    sets = posterior.sets[chosen]
    if isinstance(model, StochasticModel):
        # Every scenario meets the same good and bad years, and a longer horizon begins with the same ones.
        normals = generator(study.seed, "future errors").standard_normal((settings.horizon, len(sets)))
        sets = model.with_errors(sets, normals.T)
    final_year = model.first_future_year + settings.horizon
    years = np.arange(model.stock.first_year, final_year + 1)
    labels = {"catch": list(by_level), "area": area_labels(model), "component": model.components}
    depends_on = f"{len(posterior.sets)} draws"  # when the chains grow, other draws are chosen

    draws_job = Job(
        group="projection_draws",
        title="Projections",
        dim="sample",
        rows=len(sets),
        task=partial(_project_draws, model, sets, futures),
        columns=_COLUMNS,
        axes=axes(sample=chosen, **labels),
        rows_per_unit=_DRAWS_PER_UNIT,
        depends_on=depends_on,
    )
    by_draw = work.complete(draws_job)
    trajectories_job = Job(
        group="work/trajectories",
        title="Projected trajectories",
        dim="catch",
        rows=len(futures),
        task=row_by_row(_trajectory, model, trajectories.thinned(model, sets, len(years)), futures),
        columns=_TRAJECTORY_COLUMNS,
        axes=axes(quantile=trajectories.QUANTILES, year=years, **labels),
        depends_on=depends_on,
    )
    by_scenario = work.complete(trajectories_job)

    group = axes(quantile=trajectories.QUANTILES, year=years, **labels)
    group.attrs = {
        "variant": model.variant.name,
        "threshold": settings.threshold,
        "first_year": model.first_future_year,
        "final_year": final_year,
        "shape": "schedule" if settings.schedule else settings.shape,
        "draws": len(sets),
        "posterior_converged": int(posterior.converged),
        "parameters_fixed": int(model.is_certain),
    }
    _add_risks(group, by_draw, settings.threshold)
    _add_catches(group, by_draw, futures)
    for name, column in _TRAJECTORY_COLUMNS.items():
        group.add(name, f"catch {column.dims}", by_scenario[name], column.long_name, column.units)
    _add_pristine(group, model, sets)
    if model.is_certain:  # nothing was left to chance
        _zero_the_errors(group)
    work.write("projection", group)
    work.remove(trajectories_job.group)  # a second copy, which a run with more draws could not use


def run(study: SpatialStudy, settings: ProjectionSettings, work: Work) -> None:
    """Project the stored posterior, or one that is sampled first."""
    posterior = mcmc.stored_or_sampled(study, settings, work)
    project(study, settings, work, posterior)

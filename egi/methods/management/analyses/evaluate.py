"""`analysis=evaluate`: a rule in closed loop, over many replicates."""

from dataclasses import replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values
from egi.engine.labels import FRACTION
from egi.engine.work import Results, Work
from egi.errors import InputError
from egi.inference.checks import quantile_error
from egi.inference.confidence import share_error
from egi.methods.management.analyses import common
from egi.methods.management.labels import axes
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.loop import LONGEST_LAG, Design, run_loop
from egi.methods.management.model.posterior_stock import PosteriorStock, spread_out
from egi.methods.management.model.procedures import Procedure
from egi.methods.management.model.scenario import Truth, trend
from egi.methods.management.model.single_stock import SingleStock
from egi.methods.management.model.statistics import YEARLY, measure, statistics_for
from egi.methods.management.study import Study
from egi.methods.spatial.analyses import mcmc, scenarios
from egi.schema import Count, NotNegative, Positive

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.96])
_MOST_TRAJECTORIES = 2000


class Settings(common.Settings, scenarios.Allocation, mcmc.Settings):
    replicates: Count
    posterior: str | None
    need_growth: Positive
    survey_interval: Count
    survey_cv: Annotated[float, Field(gt=0, le=3)]
    survey_added_cv: NotNegative
    survey_bias: Positive
    survey_lag: Annotated[int, Field(ge=0, le=LONGEST_LAG)]
    threshold: Annotated[float, Field(gt=0, le=2)]


class Trial(NamedTuple):
    design: Design
    cascades: bool
    posterior_converged: bool = True


def prepare(study: Study, settings: Settings) -> Study:
    if not study.spatial:
        for key in [
            key
            for key in ("posterior", "areas", "managed", "female_share", "survey_added_cv")
            if getattr(settings, key)
        ]:
            raise InputError(f"analysis.{key} is for a stock's own posterior, not for the IWC's trials.")
    if not (study.spatial and settings.posterior):
        return study
    spatial = study.spatial.with_posterior(settings.posterior)
    return replace(study, spatial=spatial, stock=spatial.stock)


def _trial(study: Study, settings: Settings, sets: np.ndarray | None = None) -> Trial:
    """Without posterior draws it is good only for checking the settings."""
    assert study.scenario
    truth: Truth
    if study.spatial:
        model = study.spatial.model
        managed = common.managed_areas(model, settings, settings.areas)
        records, shares = common.records_for(model, managed, study.procedure), scenarios.catch_shares(model, settings)
        is_chosen = bool(settings.areas or model.stock.future_catch.areas)
        if not is_chosen:
            by_area = shares.sum(axis=0) * managed if shares[:, managed].any() else managed
            shares = np.outer(shares.sum(axis=1), by_area / by_area.sum())
        elif shares[:, ~managed].any():
            raise InputError("analysis.managed must hold every area where the catch is taken (analysis.areas).")
        vectors = np.empty((0, 0)) if sets is None else model.vectors(sets[spread_out(len(sets), settings.replicates)])
        truth = PosteriorStock(model, vectors, study.scenario, managed, shares, records, settings.survey_added_cv)
        cascades = not is_chosen and common.can_cascade(study.procedure, records, managed)
    else:
        truth, cascades = SingleStock(study.scenario, settings.horizon), False
        assert truth.past  # solved once here, and not by every worker
    design = Design(
        truth=truth,
        scenario=study.scenario,
        seed=study.seed,
        need=(np.inf if settings.need is None else settings.need) * trend(settings.need_growth, settings.horizon),
        block=settings.block,
        survey_interval=study.scenario.survey_interval or settings.survey_interval,
        survey_lag=settings.survey_lag,
        survey_cv=settings.survey_cv,
        survey_bias=settings.survey_bias * study.scenario.survey_bias,
    )
    return Trial(design, cascades)


def check(study: Study, settings: Settings) -> Size:
    common.require_need(study.procedure, settings)
    common.replay_target(study.procedure, settings)
    truth = _trial(study, settings).design.truth
    parts = (len(truth.areas) + 1) * len(truth.components)
    yearly = 8 * (settings.horizon + 1) * (parts + 1)
    size = Size(
        settings.replicates * (yearly + 48 * parts), 3 * _MOST_TRAJECTORIES * yearly + 32 * parts * settings.replicates
    )
    return size.plus(mcmc.check(study.spatial, settings) if study.spatial and not study.spatial.stored else Size())


def set_up(study: Study, settings: Settings, work: Work) -> Trial:
    if not study.spatial:
        return _trial(study, settings)
    posterior = mcmc.stored_or_sampled(study.spatial, settings, work)
    return _trial(study, settings, posterior.sets)._replace(posterior_converged=posterior.converged)


def _replicates(trial: Trial, procedure: Procedure, names: list[str], rows: range) -> Values:
    values = measure(trial.design, run_loop(trial.design, procedure, trial.cascades, rows))
    return {name: values[name] for name in names}


def _replay(trial: Trial, procedure: Procedure, replicate: int, year: int) -> None:
    def watch(evidence: Evidence) -> None:
        if evidence.year == year:
            common.replay(procedure, evidence)

    run_loop(trial.design, procedure, trial.cascades, range(replicate, replicate + 1), watch)
    raise InputError(f"analysis.replay: no limit is set in {year}.")


def complete(
    trial: Trial,
    procedure: Procedure,
    settings: Settings,
    work: Work,
    group: str,
    columns: dict[str, Column],
    depends_on: str = "",
) -> Results:
    """The replicates, with `part` in a column's dimensions written out."""
    truth = trial.design.truth
    labels = axes(
        replicate=settings.replicates,
        year=truth.first_year + np.arange(settings.horizon + 1),
        component=truth.components,
    )
    labels.variables |= axes(area=[*truth.areas, "total"]).variables if truth.areas else {}
    labels.attrs = {"synthetic_data": 1}
    written = {name: one._replace(dims=_dims(one, truth)) for name, one in columns.items()}
    task, per_unit = (
        partial(_replicates, trial, procedure, list(columns)),
        int(np.clip(settings.replicates // 640, 1, 24)) * 16,
    )
    job = Job(
        group,
        f"Closed loop, {procedure.name} (synthetic)",
        "replicate",
        settings.replicates,
        task,
        written,
        labels,
        per_unit,
    )
    return work.complete(replace(job, depends_on=f"{settings.draws} draws {depends_on}"))


def _dims(column: Column, truth: Truth) -> str:
    return str(column.dims).replace("part", "area component" if truth.areas else "component")


def _summary(trial: Trial, results: Results, settings: Settings) -> Group:
    group, truth, count = axes(quantile=QUANTILES), trial.design.truth, settings.replicates
    group.attrs = {
        "threshold": settings.threshold,
        "cascaded": int(trial.cascades),
        "unused_survey_years": truth.records.unused,
    }
    group.attrs["posterior_converged"] = int(trial.posterior_converged)
    group.attrs["managed"] = [name for name, chosen in zip(truth.areas, truth.managed, strict=False) if chosen]

    def add(name: str, dims: str, value: np.ndarray, error: np.ndarray, meaning: str, units: str | None) -> None:
        group.add(name, dims, value, meaning, units).add(
            f"{name}_error", dims, error, f"Monte Carlo standard error of {name}", units
        )

    for name, column in (
        statistics_for(trial.design) | {name: YEARLY[name] for name in ("catch", "depletion")}
    ).items():
        values = results.first(name, _MOST_TRAJECTORIES) if name in YEARLY else results[name]
        found = np.quantile(values, QUANTILES, axis=0), quantile_error(values, QUANTILES)
        add(
            f"{name}_quantile",
            f"quantile {_dims(column, truth)}",
            *found,
            f"quantile of: {column.long_name}",
            column.units,
        )
    for name, source, when in (
        ("p_below", "final_depletion", "at the end"),
        ("p_ever_below", "lowest_depletion", "in any year"),
    ):
        share, dims = (
            (results[source] < settings.threshold).mean(axis=0),
            _dims(statistics_for(trial.design)[source], truth),
        )
        add(name, dims, share, share_error(share, count), f"probability of being below the threshold {when}", FRACTION)
    change, total = results["catch_change"], results["total_catch"]
    variation = change.sum() / max(total.sum(), 1e-300)
    error = np.std(change - variation * total) / np.sqrt(count - 1 or np.nan) / max(total.mean(), 1e-300)
    add(
        "aav",
        "",
        variation,
        error,
        "average annual variation: changes in catch over the catch, of all replicates",
        FRACTION,
    )
    return group


def evaluate(trial: Trial, procedure: Procedure, settings: Settings, work: Work, depends_on: str = "") -> None:
    results = complete(
        trial, procedure, settings, work, "evaluation", YEARLY | statistics_for(trial.design), depends_on
    )
    work.write("evaluation", _summary(trial, results, settings))


def run(study: Study, settings: Settings, work: Work) -> None:
    trial = set_up(study, settings, work)
    if target := common.replay_target(study.procedure, settings):
        _replay(trial, study.procedure, *target)
    evaluate(trial, study.procedure, settings, work)

"""`analysis=evaluate`: a hunt in closed loop, with flexibility and without, on the same random numbers."""

from functools import partial

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values
from egi.engine.labels import FRACTION
from egi.engine.work import Results, Work
from egi.inference.checks import quantile_error
from egi.inference.confidence import share_error
from egi.methods.management.analyses import own_code, trial_design
from egi.methods.management.analyses.evaluate import QUANTILES, add_with_error, facts_of
from egi.methods.management.analyses.trial_design import EvaluationSettings
from egi.methods.management.model.design import Design
from egi.methods.multispecies.analyses.replay import check_replay, replay
from egi.methods.multispecies.labels import ALTERNATIVE, AS_SET, TONNES, YEARLY_TONNES, axes, group_of
from egi.methods.multispecies.model import statistics
from egi.methods.multispecies.model.allocation import Demand
from egi.methods.multispecies.model.loop import HuntDesign, run_hunt
from egi.methods.multispecies.study import HuntStudy, SpeciesRun, about

_MOST_TRAJECTORIES = 2000  # the quantiles by year are of this many, which must be in memory together
_REPLICATES_IN_A_UNIT = 128


def check(study: HuntStudy, settings: EvaluationSettings) -> Size:
    """Raises InputError for whatever would stop the run; returns the disk and memory that it needs."""
    check_replay(study, settings)
    study.first_year()
    species = len(study.species)
    trajectory_bytes = 8 * (settings.horizon + 1) * (5 * species + 1)
    replicate_bytes = trajectory_bytes + 8 * len(statistics.COLUMNS) * species
    memory = 3 * _MOST_TRAJECTORIES * trajectory_bytes + 32 * species * settings.replicates
    size = Size(2 * settings.replicates * replicate_bytes, memory)
    for one in study.species:
        with about(one.name):
            size = size.plus(trial_design.check(one.study, one.trial_settings))
    return size


def _design_of(species: SpeciesRun, work: Work) -> Design:
    """This samples the stock's posterior if it needs one, and stores what the report must know of its trial."""
    own_work = work.under(group_of(species.name))
    settings = species.trial_settings
    with about(species.name):
        trial = trial_design.set_up(species.study, settings, own_work)
    own_work.write("trial", Group(attrs=facts_of(trial, species.study.procedure, settings.threshold)))
    return trial.design


def set_up(study: HuntStudy, settings: EvaluationSettings, work: Work) -> HuntDesign:
    designs = work.together(*(partial(_design_of, one, work) for one in study.species))
    return HuntDesign(
        demand=Demand.of(study.stock, study.first_year(), settings.horizon, settings.block, settings.need_growth),
        designs=tuple(designs),
        procedures=tuple(one.study.procedure for one in study.species),
        own_allocation=study.own_allocation,
        seed=study.seed,
    )


def _replicates(hunt: HuntDesign, is_flexible: bool, rows: range) -> Values:
    return statistics.measure(hunt, run_hunt(hunt, is_flexible, rows))


def _job(hunt: HuntDesign, is_flexible: bool, group: str, settings: EvaluationSettings) -> Job:
    years = hunt.demand.first_year + np.arange(settings.horizon + 1)
    labels = axes(replicate=settings.replicates, year=years, species=list(hunt.demand.species))
    labels.attrs = {"synthetic_data": 1}
    return Job(
        group=group,
        title=f"Closed loop, {'with' if is_flexible else 'without'} flexibility (synthetic)",
        dim="replicate",
        rows=settings.replicates,
        task=partial(_replicates, hunt, is_flexible),
        columns=statistics.COLUMNS,
        axes=labels,
        rows_per_unit=_REPLICATES_IN_A_UNIT,
        depends_on=f"{settings.draws} draws",
    )


def _summaries(results: Results, threshold: float) -> Group:
    group = axes(quantile=QUANTILES)
    for name, column in (statistics.STATISTICS | statistics.TRAJECTORIES).items():
        values = results.first(name, _MOST_TRAJECTORIES) if name in statistics.TRAJECTORIES else results[name]
        points = np.quantile(values, QUANTILES, axis=0)
        meaning = column._replace(long_name=f"quantile of: {column.long_name}")
        dims = f"quantile {column.dims}"
        add_with_error(group, f"{name}_quantile", dims, points, quantile_error(values, QUANTILES), meaning)

    risks = {"p_below": ("final_depletion", "at the end"), "p_ever_below": ("lowest_depletion", "in any year")}
    for name, (statistic, when) in risks.items():
        is_below = results[statistic] < threshold
        share = is_below.mean(axis=0)
        meaning = Column("species", f"probability of being below the threshold {when}", FRACTION)
        add_with_error(group, name, "species", share, share_error(share, len(is_below)), meaning)
    return group


def _evaluate(
    study: HuntStudy, hunt: HuntDesign, is_flexible: bool, name: str, settings: EvaluationSettings, work: Work
) -> None:
    """Write the group of that name: every replicate, and their summaries."""
    procedures = study.procedures if is_flexible else list(hunt.procedures)
    results = work.complete(own_code.watched(_job(hunt, is_flexible, name, settings), procedures, work))
    demand = hunt.demand
    group = _summaries(results, settings.threshold)
    group.attrs = {"flexibility": int(is_flexible), "threshold": settings.threshold}
    need = np.append(demand.need, np.nan)
    group.add("need", "year", need, "need, spread evenly over its block; NaN in the last year", YEARLY_TONNES)
    group.add("tonnes_per_strike", "species", demand.tonnes_per_strike, "tonnes that one strike makes", TONNES)
    seeds = [design.seed for design in hunt.designs]
    group.add("seed", "species", seeds, "the seed at which the species' own evaluation has the same random numbers")
    work.write(name, group)


def run(study: HuntStudy, settings: EvaluationSettings, work: Work) -> None:
    """Write `/evaluation`, and `/alternative` with the other flexibility."""
    hunt = set_up(study, settings, work)
    is_flexible = study.stock.flexibility
    if settings.call_to_replay:
        replicate, _ = settings.call_to_replay
        only = range(replicate, replicate + 1)
        replay(lambda: [run_hunt(hunt, flexibility, only) for flexibility in (is_flexible, not is_flexible)])
    work.together(
        partial(_evaluate, study, hunt, is_flexible, AS_SET, settings, work),
        partial(_evaluate, study, hunt, not is_flexible, ALTERNATIVE, settings, work),
    )

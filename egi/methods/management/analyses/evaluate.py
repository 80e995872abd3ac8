"""`analysis=evaluate`: a rule in closed loop, over many replicates."""

from functools import partial
from typing import Any

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values
from egi.engine.labels import FRACTION
from egi.engine.work import Results, Work
from egi.errors import InputError
from egi.inference.checks import quantile_error
from egi.inference.confidence import share_error
from egi.methods.management.analyses import own_code, trial_design
from egi.methods.management.analyses.common import survey_facts
from egi.methods.management.analyses.trial_design import ClosedLoopTrial, EvaluationSettings
from egi.methods.management.labels import axes
from egi.methods.management.model import statistics
from egi.methods.management.model.design import Design
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.loop import other_deaths_of, run_loop
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.management.model.procedures import Procedure
from egi.methods.management.study import ManagementStudy

QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.96])
_MOST_TRAJECTORIES = 2000  # the quantiles by year are of this many, which must be in memory together
_LANES = 16  # replicates that the compiled models run at once


def check(study: ManagementStudy, settings: EvaluationSettings) -> Size:
    """Raises InputError for whatever would stop the run; returns the disk and memory that it needs."""
    for_the_truth = trial_design.check(study, settings)
    areas = len(study.assessed.areas) if study.assessed else 0
    parts = (areas + 1) * len(trial_design.components_of(study))
    trajectory_bytes = 8 * (settings.horizon + 1) * (parts + 4)  # each part's depletion, and the whales by year
    disk = settings.replicates * (trajectory_bytes + 8 * len(statistics.CONSERVATION) * parts)
    memory = 3 * _MOST_TRAJECTORIES * trajectory_bytes + 32 * parts * settings.replicates
    return Size(disk, memory).plus(for_the_truth)


def _replicates(design: Design, procedure: Procedure, names: list[str], rows: range) -> Values:
    values = statistics.measure(design, run_loop(design, procedure, rows))
    return {name: values[name] for name in names}


def _dims(column: Column, design: Design) -> str:
    """With `part` spelled out."""
    return str(column.dims).replace("part", "area component" if design.truth.areas else "component")


def run_replicates(
    design: Design,
    procedure: Procedure,
    settings: EvaluationSettings,
    work: Work,
    group: str,
    columns: dict[str, Column],
    depends_on: str = "",
) -> Results:
    """Compute those columns of every replicate, and store them in `group`."""
    labels = axes(
        replicate=settings.replicates,
        year=design.first_year + np.arange(design.horizon + 1),
        component=design.truth.components,
        cause=statistics.CAUSES_OF_DEATH,
    )
    if design.truth.areas:
        labels.variables |= axes(area=[*design.truth.areas, "total"]).variables
    labels.attrs = {"synthetic_data": 1}
    job = Job(
        group=group,
        title=f"Closed loop, {procedure.name} (synthetic)",
        dim="replicate",
        rows=settings.replicates,
        task=partial(_replicates, design, procedure, list(columns)),
        columns={name: column._replace(dims=_dims(column, design)) for name, column in columns.items()},
        axes=labels,
        rows_per_unit=_LANES * int(np.clip(settings.replicates // (40 * _LANES), 4, 24)),  # about 40 units
        depends_on=f"{settings.draws} draws {depends_on}",
    )
    return work.complete(own_code.watched(job, [procedure], work))


def add_with_error(group: Group, name: str, dims: str, value: Any, error: Any, column: Column) -> None:
    group.add(name, dims, value, column.long_name, column.units)
    group.add(f"{name}_error", dims, error, f"Monte Carlo standard error of {name}", column.units)


def _add_quantiles(group: Group, design: Design, results: Results) -> None:
    trajectories = {name: statistics.DETAILS[name] for name in ("catch", "killed", "depletion")}
    for name, column in (statistics.statistics_for(design) | trajectories).items():
        values = results.first(name, _MOST_TRAJECTORIES) if name in trajectories else results[name]
        add_with_error(
            group,
            f"{name}_quantile",
            f"quantile {_dims(column, design)}",
            np.quantile(values, QUANTILES, axis=0),
            quantile_error(values, QUANTILES),
            column._replace(long_name=f"quantile of: {column.long_name}"),
        )


def _add_risks(group: Group, design: Design, results: Results, threshold: float) -> None:
    risks = {"p_below": ("final_depletion", "at the end"), "p_ever_below": ("lowest_depletion", "in any year")}
    for name, (statistic, when) in risks.items():
        is_below = results[statistic] < threshold
        share = is_below.mean(axis=0)
        column = Column("part", f"probability of being below the threshold {when}", FRACTION)
        add_with_error(group, name, _dims(column, design), share, share_error(share, len(is_below)), column)


def average_annual_variation(change: np.ndarray, catch: np.ndarray) -> tuple[float, float]:
    """AAV = Σ change / Σ catch, each summed over replicates; and the standard error of that ratio.

    >>> variation, error = average_annual_variation(np.array([1.0, 5.0]), np.array([10.0, 20.0]))
    >>> round(variation, 3), round(error, 3)
    (0.2, 0.067)
    """
    if not catch.any():
        return 0.0, 0.0
    variation = float(change.sum() / catch.sum())
    if len(catch) == 1:
        return variation, np.nan
    residuals = change - variation * catch
    return variation, float(residuals.std(ddof=1) / np.sqrt(len(catch)) / catch.mean())


def _is_deterministic(trial: ClosedLoopTrial, procedure: Procedure) -> bool:
    """Whether no random number can enter, so that every replicate is the same and the results are exact."""
    design = trial.design
    has_random_surveys = design.scenario.survey_noise and procedure.needs_surveys
    has_random_events = design.scenario.catastrophe_chance > 0 or design.catch_cv > 0
    if design.share_taken and design.share_taken.sd:
        return False
    may_draw_numbers = isinstance(procedure, OwnRule)
    return trial.has_fixed_truth and not (has_random_surveys or has_random_events or may_draw_numbers)


def facts_of(trial: ClosedLoopTrial, procedure: Procedure, threshold: float) -> dict[str, Any]:
    """The attributes of `/evaluation`."""
    design = trial.design
    (group,) = design.groups
    first_limit_year = design.first_limit_year(group)
    logbook = Logbook(design.records, group.areas, range(1), design.surveys.lag, design.survey_years(group))
    cascades = procedure.wants_cascading and logbook.has_surveys_of_each_area(first_limit_year)
    known_surveys = logbook.totals.known_in(first_limit_year).years
    facts = {
        "threshold": threshold,
        "deterministic": int(_is_deterministic(trial, procedure)),
        "cascaded": int(cascades and group.follows_cascade),
        **survey_facts(design.records, group.areas, design.surveys.lag, first_limit_year),
        "first_survey_simulated": int(design.surveys.is_first_simulated),
        "unhunted_areas": list(trial.unhunted_areas),
        "posterior_converged": int(trial.posterior_converged),
        "managed": np.array(design.truth.areas)[group.areas].tolist() if design.truth.areas else [],
        "first_limit_year": first_limit_year,
        "survey_interval": design.surveys.interval,
        "other_deaths": other_deaths_of(design, procedure),
    }
    if len(known_surveys):
        facts["first_limit_survey_year"] = int(known_surveys[-1])
    return facts


def evaluate(
    trial: ClosedLoopTrial, procedure: Procedure, settings: EvaluationSettings, work: Work, depends_on: str = ""
) -> None:
    """Write `/evaluation`: every replicate, and their summaries."""
    design = trial.design
    columns = statistics.details_for(design) | statistics.statistics_for(design)
    results = run_replicates(design, procedure, settings, work, "evaluation", columns, depends_on)

    group = axes(quantile=QUANTILES)
    group.attrs = facts_of(trial, procedure, settings.threshold)
    _add_quantiles(group, design, results)
    _add_risks(group, design, results, settings.threshold)
    variation, error = average_annual_variation(results["catch_change"], results["total_catch"])
    meaning = "average annual variation: changes in catch over the catch, of all replicates"
    add_with_error(group, "aav", "", variation, error, Column("", meaning, FRACTION))
    work.write("evaluation", group)


def _replay(design: Design, procedure: OwnRule, replicate: int, year: int) -> None:
    """Repeat one call of a user's rule. This always raises: the rule's own error, or one that says what it did."""
    watched_rule = procedure.start_replay(replicate, design.seed, year)
    run_loop(design, procedure, range(replicate, replicate + 1), watched_rule)
    raise InputError(f"analysis.replay: no limit is set in {year}.")


def run(study: ManagementStudy, settings: EvaluationSettings, work: Work) -> None:
    """Write `/evaluation`, after sampling the stock's posterior if that is the truth."""
    trial = trial_design.set_up(study, settings, work)
    if settings.call_to_replay and isinstance(study.procedure, OwnRule):
        _replay(trial.design, study.procedure, *settings.call_to_replay)
    evaluate(trial, study.procedure, settings, work)

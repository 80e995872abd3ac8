"""`trial=...`: a model-based robustness trial (Annex D)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Job, Values, generator
from egi.engine.labels import FRACTION
from egi.engine.work import Results, Work
from egi.errors import InputError
from egi.inference.confidence import share_error
from egi.methods.sexratio.analyses.nested import COLUMNS, Levels, NestedTest, count_statuses
from egi.methods.sexratio.analyses.strata import stratum_axis
from egi.methods.sexratio.analyses.units import CAREFUL_SEARCH_COST, rows_per_unit
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import NOT_POSSIBLE, STATUSES
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.model import SexRatioModel
from egi.methods.sexratio.model.profile import fit_observed
from egi.methods.sexratio.stopping import InnerTally
from egi.methods.sexratio.study import Trial, TrialStudy
from egi.schema import Option

_SHARE_USED = 0.3  # of the inner data sets, roughly, when stopping early


class TrialSettings(Option):
    levels: Levels


class TrialDesign(NamedTuple):
    """The truth that one population's outer data sets come from, and the test that they are put to."""

    stratum: str | None
    stream: str  # names its random numbers
    odds: np.ndarray  # [intercept or slope, draw]
    sigma: np.ndarray  # [fishery]
    test: NestedTest


def _true_sigma(trial: Trial, fitted: np.ndarray) -> np.ndarray:
    sigma = np.full_like(fitted, trial.dispersion) if trial.dispersion else fitted
    return trial.dispersion_factor * sigma


def _design(study: TrialStudy, settings: TrialSettings, truth: Population) -> TrialDesign:
    """The truth is the true model's fit to the observed data at the trial's K."""
    trial = study.trial
    true_form = truth.model.form_name
    truth.require_feasible(trial.K, "trial.K")
    fit = fit_observed(truth, np.array([trial.K]))
    hunt = truth.model.hunt.extended(trial.extra_years, trial.averaged_years)
    odds = SexRatioModel(hunt, true_form).odds(fit.theta[0])
    sigma = _true_sigma(trial, fit.sigma[0])

    no_noise = np.zeros((1, len(hunt.draws.year)))
    edge = hunt.smallest_K(hunt.generate(trial.K, odds, sigma, no_noise))
    truth._replace(edge=edge).require_feasible(trial.K, "trial.K")  # extra years of catches need a larger K
    estimator = SexRatioModel(hunt, study.model.form)
    test = NestedTest(estimator, trial.K, edge, trial.inner, sorted(settings.levels), bool(trial.stop_early))

    # Each design has random numbers of its own. Shared ones would make a table of trials err all the same way.
    identity = true_form, trial.K, study.msyr, trial.dispersion, trial.dispersion_factor, trial.extra_years
    stream = f"trial {identity} {study.model.form} {truth.stratum}"
    return TrialDesign(truth.stratum, stream, odds, sigma, test)


def designs(study: TrialStudy, settings: TrialSettings) -> list[TrialDesign]:
    """One for each population. Raises InputError if the two models do not match, or the trial's K is not feasible."""
    if study.true_model.by_stratum != study.model.by_stratum:
        raise InputError(
            f"model={study.model.name} cannot estimate data from trial.true_model={study.true_model.name}: "
            "one treats the strata as separate populations and the other does not."
        )
    return [_design(study, settings, truth) for truth in study.populations(study.true_model)]


def _outer_data_sets(all_designs: list[TrialDesign], seed: int, rows: range) -> Values:
    """COLUMNS for some outer data sets. Strata, if there are any, are the last axis."""
    results = []
    for design in all_designs:
        generators = [generator(seed, design.stream, row) for row in rows]
        results.append(design.test.run_on_truth(design.odds, design.sigma, generators))
    if all_designs[0].stratum is None:
        return results[0]
    return {name: np.stack([result[name] for result in results], axis=-1) for name in COLUMNS}


def _stratum_dim(populations: list[Population]) -> str:
    return "stratum" if stratum_axis(populations) else ""


def _summary(results: Results, inner: int, levels: list[float], stratum_dim: str) -> Group:
    """The true K is rejected where few enough inner deviances are as large as the outer one."""
    used = results["inner_used"]  # [outer], and then any strata
    counted = used - results["inner_status_count"][:, NOT_POSSIBLE]
    tally = InnerTally(results["inner_exceeding"], counted, inner - used)
    tested = np.array([tally.is_tested(level).sum(axis=0) for level in levels])
    rejected = np.array([tally.is_rejected(level).sum(axis=0) for level in levels])
    rate = rejected / np.where(tested, tested, np.nan)
    outer_counts = np.moveaxis(count_statuses(results["outer_status"]), -1, 0)
    inner_counts = results["inner_status_count"].sum(axis=0).astype(int)

    by_level = f"level {stratum_dim}"
    by_status = f"status {stratum_dim}"
    group = Group()
    group.add("rejection_rate", by_level, rate, "share of outer data sets in which the true K is rejected", FRACTION)
    group.add(
        "rejection_rate_error", by_level, share_error(rate, tested), "Monte Carlo standard error of the rate", FRACTION
    )
    group.add("outer_status_total", by_status, outer_counts, "outer data sets by outcome", FRACTION)
    group.add("inner_status_total", by_status, inner_counts, "simulated inner data sets by outcome", FRACTION)
    return group


def check(study: TrialStudy, settings: TrialSettings) -> Size:
    """The bytes that the trial needs. Raises InputError as `designs` does."""
    trial = study.trial
    strata = len(designs(study, settings))
    disk = 8 * strata * trial.outer * (trial.inner + 10)
    memory = strata * (200 * trial.outer + 64 * trial.inner)
    return Size(disk=disk, memory=memory)


def trial_job(study: TrialStudy, settings: TrialSettings) -> Job:
    """The job that has a row for each outer data set."""
    trial = study.trial
    all_designs = designs(study, settings)
    populations = study.populations()
    labels = axes(
        outer=trial.outer,
        inner=trial.inner,
        level=sorted(settings.levels),
        status=STATUSES,
        **stratum_axis(populations),
    )
    labels.attrs = {"synthetic_data": 1}
    stratum_dim = _stratum_dim(populations)
    columns = {name: column._replace(dims=f"{column.dims} {stratum_dim}") for name, column in COLUMNS.items()}
    inner_used = round(_SHARE_USED * trial.inner) if trial.stop_early else trial.inner
    deviances_per_row = len(populations) * (inner_used + CAREFUL_SEARCH_COST)
    per_unit = rows_per_unit(populations[0].model, trial.outer, deviances_per_row)
    task = partial(_outer_data_sets, all_designs, study.seed)
    return Job("trial", f"Trial {trial.name} (synthetic)", "outer", trial.outer, task, columns, labels, per_unit)


def run(study: TrialStudy, settings: TrialSettings, work: Work) -> None:
    """Write the group `trial`."""
    results = work.complete(trial_job(study, settings))
    stratum_dim = _stratum_dim(study.populations())
    work.write("trial", _summary(results, study.trial.inner, sorted(settings.levels), stratum_dim))

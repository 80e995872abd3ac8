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
from egi.methods.sexratio.analyses.nested import COLUMNS, Levels, NestedTest, count_statuses, noise_for
from egi.methods.sexratio.analyses.strata import rows_per_unit, stratum_axis
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import STATUSES
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.model import SexRatioModel
from egi.methods.sexratio.model.profile import fit_observed
from egi.methods.sexratio.study import TrialStudy
from egi.schema import Option


class TrialSettings(Option):
    levels: Levels


class TrialDesign(NamedTuple):
    """The truth that one population's outer data sets come from, and the test that they are put to."""

    stratum: str | None
    stream: str
    odds: np.ndarray
    sigma: np.ndarray
    test: NestedTest


def _design(study: TrialStudy, settings: TrialSettings, truth: Population) -> TrialDesign:
    trial = study.trial
    truth.require_feasible(trial.K, "trial.K")
    fits = fit_observed(truth, np.array([trial.K]))
    hunt = truth.model.hunt.extended(trial.extra_years, trial.averaged_years)
    odds = SexRatioModel(hunt, truth.model.form_name).odds(fits.theta[0])
    sigma = trial.dispersion_factor * (
        np.full_like(fits.sigma[0], trial.dispersion) if trial.dispersion else fits.sigma[0]
    )
    edge = hunt.smallest_K(hunt.generate(trial.K, odds, sigma, np.zeros((1, odds.shape[1]))))
    truth._replace(edge=edge).require_feasible(trial.K, "trial.K")
    test = NestedTest(SexRatioModel(hunt, study.model.form), trial.K, edge, trial.inner, sorted(settings.levels))
    # Each design has random numbers of its own. Shared ones would make a table of trials err all the same way.
    truths = truth.model.form_name, trial.K, study.msyr, trial.dispersion, trial.dispersion_factor, trial.extra_years
    return TrialDesign(truth.stratum, f"trial {truths} {study.model.form} {truth.stratum}", odds, sigma, test)


def designs(study: TrialStudy, settings: TrialSettings) -> list[TrialDesign]:
    if study.true_model.by_stratum != study.model.by_stratum:
        raise InputError(
            f"model={study.model.name} cannot estimate data from trial.true_model={study.true_model.name}: "
            "one treats the strata as separate populations and the other does not."
        )
    return [_design(study, settings, truth) for truth in study.populations(study.true_model)]


def _outer_data_sets(all_designs: list[TrialDesign], seed: int, rows: range) -> Values:
    results = []
    for _, stream, odds, sigma, test in all_designs:
        generators = [generator(seed, stream, row) for row in rows]
        outer = test.estimator.hunt.generate(test.K, odds, sigma, noise_for(test.estimator, generators))
        results.append(test.run(outer, generators))
    if all_designs[0].stratum is None:
        return results[0]
    return {name: np.stack([result[name] for result in results], axis=-1) for name in COLUMNS}


def _summary(results: Results, stratum: str) -> Group:
    deviance, critical = results["deviance"][:, None], results["critical_deviance"]
    tested = (np.isfinite(deviance) & np.isfinite(critical)).sum(axis=0)
    rate = (deviance > critical).sum(axis=0) / np.where(tested, tested, np.nan)
    group = Group().add(
        "rejection_rate", f"level {stratum}", rate, "share of outer data sets in which the true K is rejected", FRACTION
    )
    group.add(
        "rejection_rate_error",
        f"level {stratum}",
        share_error(rate, tested),
        "Monte Carlo standard error of the rate",
        FRACTION,
    )
    outer_counts = np.moveaxis(count_statuses(results["outer_status"]), -1, 0)
    group.add("outer_status_total", f"status {stratum}", outer_counts, "outer data sets by outcome", FRACTION)
    return group.add(
        "inner_status_total",
        f"status {stratum}",
        results["inner_status_count"].sum(axis=0).astype(int),
        "inner data sets by outcome",
        FRACTION,
    )


def check(study: TrialStudy, settings: TrialSettings) -> Size:
    trial = study.trial
    strata = len(designs(study, settings))
    return Size(
        disk=8 * strata * trial.outer * (trial.inner + 10), memory=strata * (200 * trial.outer + 64 * trial.inner)
    )


def trial_job(study: TrialStudy, settings: TrialSettings) -> Job:
    trial = study.trial
    all_designs, populations = designs(study, settings), study.populations()
    labels = axes(
        outer=trial.outer,
        inner=trial.inner,
        level=all_designs[0].test.levels,
        status=STATUSES,
        **stratum_axis(populations),
    )
    labels.attrs = {"synthetic_data": 1}
    stratum = " ".join(stratum_axis(populations))
    columns = {name: column._replace(dims=f"{column.dims} {stratum}") for name, column in COLUMNS.items()}
    per_unit = rows_per_unit(populations, trial.outer, len(populations) * (trial.inner + 100))
    task = partial(_outer_data_sets, all_designs, study.seed)
    return Job("trial", f"Trial {trial.name} (synthetic)", "outer", trial.outer, task, columns, labels, per_unit)


def run(study: TrialStudy, settings: TrialSettings, work: Work) -> None:
    work.write(
        "trial", _summary(work.complete(trial_job(study, settings)), " ".join(stratum_axis(study.populations())))
    )

"""`analysis=limits`: Annex C's simulation algorithm.

At each K, data sets are simulated from the fit there, and K is rejected if the observed deviance is large among
theirs. Every K uses the same random numbers, so the confidence curve is smooth and crosses a level where the model
says, not where noise does. A first pass spans all feasible K; a second fills the gaps in which the limits fall.
"""

import math
from typing import NamedTuple

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.checks import batch_error
from egi.inference.confidence import LowerLimit, confidence, critical_values, lower_limit, not_exceeding, share_error
from egi.methods.sexratio.analyses import profile as profile_analysis
from egi.methods.sexratio.analyses.nested import Levels, count_statuses
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.analyses.units import rows_per_unit
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import STATUSES, left_deviance
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.margin import K_at, log_margin
from egi.methods.sexratio.model.profile import ProfileAlongK, fit_observed, grid, profile
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Count, Option

QUANTITIES = ("K", "abundance", "depletion")
_BLOCK = 1000  # data sets in one row of a job
_POINTS_BY_MARGIN = 13  # of the first pass
_POINTS_NEAR_LARGEST = 4  # of the first pass
_POINTS_PER_GAP = 4  # of the second pass
_SMALLEST_LOG_MARGIN = -6.5
_COLUMNS = {
    "deviance": Column("replicate", "simulated left deviance", FRACTION),
    "status": Column("replicate", "0 converged, 1 not, 2 catches not possible"),
}


class LimitSimulation(Option):
    replicates: Count
    levels: Levels


class LowerLimitSettings(LimitSimulation, profile_analysis.KProfileSettings):
    pass


class _DevianceCurve(NamedTuple):
    """One population's deviances along K."""

    K: np.ndarray
    observed: np.ndarray  # [K]
    simulated: np.ndarray  # [K, replicate]
    status: np.ndarray  # [K, replicate]

    def limits(self, levels: list[float]) -> list[LowerLimit]:
        shares, count = not_exceeding(self.observed, self.simulated)
        return [lower_limit(self.K, self.observed, shares, count, level) for level in levels]

    def merged_with(self, other: "_DevianceCurve") -> "_DevianceCurve":
        order = np.argsort(np.append(self.K, other.K))
        return _DevianceCurve(*(np.concatenate(pair)[order] for pair in zip(self, other, strict=True)))


class _Hypothesis(NamedTuple):
    """A K to test, and the fit there that its data sets are simulated from."""

    population: Population
    K: float
    theta: np.ndarray
    sigma: np.ndarray


def _simulate(hypotheses: list[_Hypothesis], blocks: int, block_size: int, seed: int, row: int) -> Values:
    """One block of data sets. Its random numbers depend on the block, and not on K."""
    index, block = divmod(row, blocks)
    population, K, theta, sigma = hypotheses[index]
    rng = generator(seed, f"limits {population.stratum}", block)
    data = population.model.simulate(K, theta, sigma, block_size, rng)
    found = left_deviance(population.model, data, K, population.edge, theta)
    return {"deviance": found.deviance, "status": found.status}


def _simulate_all(hypotheses: list[_Hypothesis], replicates: int, seed: int, name: str, work: Work) -> Values:
    """The simulated deviances and their statuses, by [hypothesis, replicate]."""
    block_size = min(replicates, _BLOCK)
    blocks = math.ceil(replicates / _BLOCK)
    rows = len(hypotheses) * blocks
    task = row_by_row(_simulate, hypotheses, blocks, block_size, seed)
    per_unit = rows_per_unit(hypotheses[0].population.model, rows, block_size)
    labels = axes(replicate=block_size)
    job = Job(f"work/limits_{name}", f"Limits, {name} pass", "block", rows, task, _COLUMNS, labels, per_unit)
    results = work.complete(job)
    return {column: results[column].reshape(len(hypotheses), -1)[:, :replicates] for column in _COLUMNS}


class _CurveSimulation(NamedTuple):
    """What both passes need to work out the populations' curves."""

    populations: list[Population]
    profiles: list[ProfileAlongK]
    replicates: int
    seed: int
    work: Work

    def at(self, K_values: list[np.ndarray], name: str) -> list[_DevianceCurve]:
        """Each population's curve at its own values of K, from one job that is called `name`."""
        hypotheses = []
        observed = []
        for population, found, values in zip(self.populations, self.profiles, K_values, strict=True):
            fits = fit_observed(population, values)
            sigma = found.fits.sigma[-1]  # that of the fit at the largest K
            for K, theta in zip(values, fits.theta, strict=True):
                hypotheses.append(_Hypothesis(population, K, theta, sigma))
            observed.append(found.deviance(values, fits.nll))
        simulated = _simulate_all(hypotheses, self.replicates, self.seed, name, self.work)

        curves = []
        first = 0
        for values, own_observed in zip(K_values, observed, strict=True):
            own = slice(first, first + len(values))
            curves.append(_DevianceCurve(values, own_observed, simulated["deviance"][own], simulated["status"][own]))
            first = own.stop
        return curves


def _first_values(population: Population) -> np.ndarray:
    """Values of K that span the feasible range. The largest K is left out, because every deviance is zero there."""
    edge = population.edge
    largest = population.model.hunt.largest_K
    by_margin = grid(population, _POINTS_BY_MARGIN + 1, _SMALLEST_LOG_MARGIN)[:-1]
    reached = by_margin[-1]
    nearly_largest = max(edge + 0.95 * (largest - edge), reached + 0.9 * (largest - reached))
    return np.append(by_margin, np.geomspace(reached, nearly_largest, _POINTS_NEAR_LARGEST + 1)[1:])


def _second_values(population: Population, curve: _DevianceCurve, levels: list[float]) -> np.ndarray:
    """More values of K, in each gap of the first pass in which a limit falls."""
    limits = [limit.value for limit in curve.limits(levels)]
    gap_ends = np.unique(np.clip(np.searchsorted(curve.K, limits), 1, len(curve.K) - 1))
    margins = log_margin(curve.K, population.edge)
    within = [np.linspace(margins[end - 1], margins[end], _POINTS_PER_GAP + 2)[1:-1] for end in gap_ends]
    return K_at(np.concatenate(within), population.edge)


def _quantities(population: Population, K: np.ndarray) -> np.ndarray:
    """QUANTITIES by [K, quantity]."""
    K = np.maximum(K, population.edge)
    abundance = population.model.hunt.project(population.observed, K).abundance
    return np.column_stack([K, abundance, abundance / K])


def _add_curve(group: Group, curve: _DevianceCurve, levels: list[float]) -> None:
    def quantiles(deviances: np.ndarray) -> np.ndarray:
        return critical_values(deviances, np.array(levels))

    shares, count = confidence(curve.observed, curve.simulated)
    share_errors = share_error(shares, count)
    critical = [quantiles(deviances) for deviances in curve.simulated]
    critical_errors = [batch_error(deviances, quantiles) for deviances in curve.simulated]
    outcomes = count_statuses(curve.status, axis=1)
    group.add("deviance", "K", curve.observed, "left deviance of the observed data", FRACTION)
    group.add(
        "simulated_deviance",
        "K replicate",
        curve.simulated,
        "left deviance of a synthetic data set; NaN if K cannot sustain its catches",
        FRACTION,
    )
    group.add("confidence", "K", shares, "share of simulated deviances at or below the observed", FRACTION)
    group.add("confidence_error", "K", share_errors, "Monte Carlo standard error of the confidence", FRACTION)
    group.add("critical_deviance", "K level", critical, "quantile of the simulated deviances", FRACTION)
    group.add(
        "critical_deviance_error", "K level", critical_errors, "Monte Carlo standard error of the quantile", FRACTION
    )
    group.add("status_count", "K status", outcomes, "simulated data sets by outcome", FRACTION)


def _add_limits(group: Group, population: Population, limits: list[LowerLimit]) -> None:
    no_limit = [limit.is_floor for limit in limits]
    above_range = [limit.is_ceiling for limit in limits]
    crossings = [limit.crossings for limit in limits]
    # If not even the smallest K tried is rejected, the data give no limit above the smallest feasible one.
    K = np.where(no_limit, population.edge, [limit.value for limit in limits])
    K_error = np.array([limit.error for limit in limits])
    errors = np.abs(_quantities(population, K + K_error) - _quantities(population, K - K_error)) / 2
    group.add(
        "lower_limit",
        "level quantity",
        _quantities(population, K),
        "lower confidence limit: K and abundance in whales aged 1+, depletion as a share",
    )
    group.add("lower_limit_error", "level quantity", errors, "Monte Carlo standard error of the limit")
    group.add("no_limit", "level", no_limit, "whether not even the smallest K tried is rejected")
    group.add("above_range", "level", above_range, "whether every K tried is rejected")
    group.add("crossings", "level", crossings, "times that the confidence curve crosses the level", FRACTION)


def find_limits(
    study: SexRatioStudy,
    settings: LimitSimulation,
    work: Work,
    populations: list[Population],
    chosen_K: list[float] | None = None,
) -> list[Group]:
    """Each population's confidence curve and lower limits: from one pass at `chosen_K`, or else from two passes."""
    levels = sorted(settings.levels)
    profiles = [profile(population) for population in populations]
    simulation = _CurveSimulation(populations, profiles, settings.replicates, study.seed, work)
    if chosen_K:
        curves = simulation.at([population.feasible_among(chosen_K) for population in populations], "first")
    else:
        coarse = simulation.at([_first_values(population) for population in populations], "first")
        gaps = [_second_values(one, curve, levels) for one, curve in zip(populations, coarse, strict=True)]
        fine = simulation.at(gaps, "second")
        curves = [first.merged_with(second) for first, second in zip(coarse, fine, strict=True)]

    groups = []
    for population, curve in zip(populations, curves, strict=True):
        group = axes(K=curve.K, level=levels, quantity=QUANTITIES, replicate=settings.replicates, status=STATUSES)
        group.attrs = {"K_values_chosen_by_user": int(bool(chosen_K))}
        _add_curve(group, curve, levels)
        _add_limits(group, population, curve.limits(levels))
        groups.append(group)
    return groups


def room(study: SexRatioStudy, settings: LimitSimulation, chosen_K: list[float] | None = None) -> Size:
    """The bytes that one set of limits needs."""
    if chosen_K:
        points = len(chosen_K)
    else:
        points = _POINTS_BY_MARGIN + _POINTS_NEAR_LARGEST + _POINTS_PER_GAP * len(settings.levels)
    deviances = len(study.populations()) * settings.replicates * points
    return Size(disk=24 * deviances, memory=80 * deviances)


def check(study: SexRatioStudy, settings: LowerLimitSettings) -> Size:
    """The bytes that the limits need. Raises InputError if a chosen K is not feasible."""
    profile_analysis.check(study, settings)
    return room(study, settings, settings.K)


def run(study: SexRatioStudy, settings: LowerLimitSettings, work: Work) -> None:
    """Write the groups `fit`, `profile` and `limits`."""
    populations = study.populations()
    profile_analysis.fit_and_profile(study, work)
    groups = find_limits(study, settings, work, populations, settings.K)
    work.write("limits", by_stratum(populations, groups))

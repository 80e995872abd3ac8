"""`analysis=limits`: Annex C's simulation algorithm.

Every K uses the same random numbers, so the confidence curve is smooth and crosses a level where the model says, not
where noise does. A first pass spans all feasible K; a second fills the gaps in which the limits fall.
"""

from typing import NamedTuple

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.checks import batch_error
from egi.inference.confidence import confidence, critical_values, lower_limit, not_exceeding, share_error
from egi.methods.sexratio.analyses import profile as profile_analysis
from egi.methods.sexratio.analyses.nested import Levels, count_statuses
from egi.methods.sexratio.analyses.strata import by_stratum, rows_per_unit
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import STATUSES, K_at, left_deviance, position
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.profile import ProfileAlongK, fit_observed, grid, profile
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Count, Option

QUANTITIES = ("K", "abundance", "depletion")
_BLOCK = 1000
_FIRST_PASS, _PER_GAP = 14, 4
_COLUMNS = {
    "deviance": Column("replicate", "simulated left deviance", FRACTION),
    "status": Column("replicate", "0 converged, 1 not, 2 catches not possible"),
}


class LimitSimulation(Option):
    replicates: Count
    levels: Levels


class LowerLimitSettings(LimitSimulation, profile_analysis.KProfileSettings):
    pass


class _Curve(NamedTuple):
    K: np.ndarray
    observed: np.ndarray
    simulated: np.ndarray  # [K, replicate]
    status: np.ndarray


class _Point(NamedTuple):
    population: Population
    K: float
    theta: np.ndarray
    sigma: np.ndarray


def _simulate(points: list[_Point], blocks: int, size: int, seed: int, row: int) -> Values:
    (population, K, theta, sigma), block = points[row // blocks], row % blocks
    data = population.model.simulate(K, theta, sigma, size, generator(seed, f"limits {population.stratum}", block))
    found = left_deviance(population.model, data, K, population.edge, theta)
    return {"deviance": found.deviance, "status": found.status}


def _pass(
    study: SexRatioStudy,
    settings: LimitSimulation,
    work: Work,
    name: str,
    profiles: list[tuple[Population, ProfileAlongK]],
    values: list[np.ndarray],
) -> list[_Curve]:
    """Simulate at each population's values of K, with σ from the largest K."""
    replicates, points, observed = settings.replicates, [], []
    for (population, found), K in zip(profiles, values, strict=True):
        fits = fit_observed(population, K)
        points += [_Point(population, k, theta, found.fits.sigma[-1]) for k, theta in zip(K, fits.theta, strict=True)]
        observed.append(found.deviance(K, fits.nll))
    size, blocks = min(replicates, _BLOCK), -(-replicates // _BLOCK)
    rows, task = len(points) * blocks, row_by_row(_simulate, points, blocks, size, study.seed)
    per_unit = rows_per_unit([population for population, _ in profiles], rows, size)
    results = work.complete(
        Job(
            f"work/limits_{name}", f"Limits, {name} pass", "block", rows, task, _COLUMNS, axes(replicate=size), per_unit
        )
    )
    edges = np.cumsum([len(K) for K in values])[:-1]
    columns = [np.split(results[column].reshape(len(points), -1)[:, :replicates], edges) for column in _COLUMNS]
    return [_Curve(*parts) for parts in zip(values, observed, *columns, strict=True)]


def _first_values(population: Population) -> np.ndarray:
    """None is the largest K itself, where every deviance is zero."""
    edge, largest = population.edge, population.model.hunt.largest_K
    K = grid(population, _FIRST_PASS, -6.5)[:-1]
    return np.append(
        K, np.geomspace(K[-1], max(edge + 0.95 * (largest - edge), K[-1] + 0.9 * (largest - K[-1])), 5)[1:]
    )


def _second_values(population: Population, curve: _Curve, levels: list[float]) -> np.ndarray:
    shares, count = not_exceeding(curve.observed, curve.simulated)
    limits = [lower_limit(curve.K, curve.observed, shares, count, level).value for level in levels]
    gaps = np.unique(np.clip(np.searchsorted(curve.K, limits), 1, len(curve.K) - 1))
    places = position(curve.K, population.edge)
    return K_at(
        np.concatenate([np.linspace(places[i - 1], places[i], _PER_GAP + 2)[1:-1] for i in gaps]), population.edge
    )


def _merged(first: _Curve, second: _Curve) -> _Curve:
    order = np.argsort(np.append(first.K, second.K))
    return _Curve(*(np.concatenate(parts)[order] for parts in zip(first, second, strict=True)))


def _describe(population: Population, curve: _Curve, levels: list[float], spans_all: bool) -> Group:
    shares, count = confidence(curve.observed, curve.simulated)
    limits = [lower_limit(curve.K, curve.observed, *not_exceeding(*curve[1:3]), level) for level in levels]

    def quantities(K: np.ndarray) -> np.ndarray:
        K = np.maximum(K, population.edge)
        abundance = population.model.hunt.project(population.observed, K)[2]
        return np.column_stack([K, abundance, abundance / K])

    # If not even the smallest K tried is rejected, the data give no limit above the smallest feasible one.
    K = np.array([population.edge if limit.is_floor else limit.value for limit in limits])
    error = np.array([limit.error for limit in limits])
    group = axes(K=curve.K, level=levels, quantity=QUANTITIES, replicate=curve.simulated.shape[1], status=STATUSES)
    group.attrs = {"K_values_chosen_by_user": int(not spans_all)}
    group.add("deviance", "K", curve.observed, "left deviance of the observed data", FRACTION)
    group.add(
        "simulated_deviance",
        "K replicate",
        curve.simulated,
        "left deviance of a synthetic data set; NaN if K cannot sustain its catches",
        FRACTION,
    )
    group.add("confidence", "K", shares, "share of simulated deviances at or below the observed", FRACTION)
    group.add(
        "confidence_error", "K", share_error(shares, count), "Monte Carlo standard error of the confidence", FRACTION
    )
    group.add(
        "critical_deviance",
        "K level",
        [critical_values(row, np.array(levels)) for row in curve.simulated],
        "quantile of the simulated deviances",
        FRACTION,
    )
    errors = [batch_error(row, lambda batch: critical_values(batch, np.array(levels))) for row in curve.simulated]
    group.add("critical_deviance_error", "K level", errors, "Monte Carlo standard error of the quantile", FRACTION)
    counts = count_statuses(curve.status, axis=1)
    group.add("status_count", "K status", counts, "simulated data sets by outcome", FRACTION)
    group.add(
        "lower_limit",
        "level quantity",
        quantities(K),
        "lower confidence limit: K and abundance in whales aged 1+, depletion as a share",
    )
    spread = np.abs(quantities(K + error) - quantities(K - error)) / 2
    group.add("lower_limit_error", "level quantity", spread, "Monte Carlo standard error of the limit")
    group.add(
        "no_limit", "level", [limit.is_floor for limit in limits], "whether not even the smallest K tried is rejected"
    )
    group.add("above_range", "level", [limit.is_ceiling for limit in limits], "whether every K tried is rejected")
    return group.add(
        "crossings",
        "level",
        [limit.crossings for limit in limits],
        "times that the confidence curve crosses the level",
        FRACTION,
    )


def find_limits(
    study: SexRatioStudy,
    settings: LimitSimulation,
    work: Work,
    populations: list[Population],
    chosen: list[float] | None = None,
) -> list[Group]:
    profiles, levels = [(p, profile(p)) for p in populations], sorted(settings.levels)
    values = [p.feasible_among(chosen) if chosen else _first_values(p) for p in populations]
    curves = _pass(study, settings, work, "first", profiles, values)
    if not chosen:
        values = [
            _second_values(population, curve, levels) for population, curve in zip(populations, curves, strict=True)
        ]
        curves = [
            _merged(*pair)
            for pair in zip(curves, _pass(study, settings, work, "second", profiles, values), strict=True)
        ]
    return [
        _describe(population, curve, levels, not chosen) for population, curve in zip(populations, curves, strict=True)
    ]


def room(study: SexRatioStudy, settings: LimitSimulation, chosen: list[float] | None = None) -> Size:
    points = len(chosen or ()) or _FIRST_PASS + 3 + _PER_GAP * len(settings.levels)
    values = len(study.populations()) * settings.replicates * points
    return Size(disk=24 * values, memory=80 * values)


def check(study: SexRatioStudy, settings: LowerLimitSettings) -> Size:
    profile_analysis.check(study, settings)
    return room(study, settings, settings.K)


def run(study: SexRatioStudy, settings: LowerLimitSettings, work: Work) -> None:
    populations = study.populations()
    profile_analysis.fit_and_profile(study, work)
    work.write("limits", by_stratum(populations, find_limits(study, settings, work, populations, settings.K)))

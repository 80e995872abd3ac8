"""`analysis=model_free`: add trends to the observed female shares, and see how the percentile responds (Annex D).

A *scenario* is one tested K, one slope, and the fisheries that are given that slope.
"""

import itertools
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Job, Values, generator
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.confidence import share_error
from egi.methods.sexratio.analyses.nested import COLUMNS, NestedTest, count_statuses
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.analyses.units import CAREFUL_SEARCH_COST, rows_per_unit
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import STATUSES
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.profile import fit_observed
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Count, Option, Positive, Several

EVERY_FISHERY = "all_fisheries"
_KEPT = ("deviance", "outer_status", "percentile", "inner_status_count")
_REPLICATES_FOR_P_STAR = 10  # times `inner`: every histogram is judged against this one number
_SMALLEST_SHARE = 1e-3  # of either sex


class ModelFreeSettings(Option):
    K: Several[Positive] | None
    slopes: Several[Annotated[float, Field(ge=-1, le=1)]]
    outer: Count
    inner: Count


class _TrendScenario(NamedTuple):
    stratum: str | None
    odds: np.ndarray  # [intercept or slope, draw]
    sigma: np.ndarray  # [fishery]
    test: NestedTest


def trended_odds(population: Population, trending: list[int], slope: float) -> np.ndarray:
    """Odds of a male that owe nothing to the stock, as `SexRatioModel.odds` gives them: their slope in the ratio is 0.

    Each fishery has its mean female share. Those in `trending` add `slope` × (year - middle year), within the years in
    which they have sexed whales.
    """
    draws = population.model.hunt.draws
    (females,) = population.observed.females
    female_share = np.empty(len(draws.year))
    for fishery in np.unique(draws.fishery):
        own = draws.fishery == fishery
        sexed = own & draws.is_sexed
        female_share[own] = females[sexed].sum() / draws.whales[sexed].sum()
        if fishery in trending:
            first = draws.year[sexed].min()
            last = draws.year[sexed].max()
            female_share[own] += slope * (np.clip(draws.year[own], first, last) - (first + last) / 2)
    female_share = np.clip(female_share, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
    return np.array([(1 - female_share) / female_share, np.zeros_like(female_share)])


def _K_values(study: SexRatioStudy, settings: ModelFreeSettings) -> list[float]:
    """Those chosen, or else a small and a large stock: round multiples of the edge, kept well below the largest K."""
    if settings.K:
        return sorted(settings.K)
    edge = max(population.edge for population in study.populations())
    feasible_range = study.stock.largest_K - edge
    small = min(float(f"{1.6 * edge:.2g}"), round(edge + 0.25 * feasible_range))
    large = min(float(f"{6 * edge:.2g}"), round(edge + 0.5 * feasible_range))
    return sorted({small, large})


def _scenarios(
    population: Population, K_values: list[float], slopes: list[float], inner: int
) -> tuple[list[_TrendScenario], np.ndarray]:
    """The distinct scenarios, and the index among them of each [K, fishery, slope].

    After the fisheries comes one more entry, for all at once. Without a slope, all entries share one scenario.
    """
    model = population.model
    (sigma,) = fit_observed(population, np.array([model.hunt.largest_K])).sigma
    fisheries = range(len(model.hunt.fisheries))
    choices = [*((fishery,) for fishery in fisheries), tuple(fisheries)]
    scenarios: list[_TrendScenario] = []
    index_of: dict[tuple[int, int, tuple[int, ...]], int] = {}
    layout = np.empty((len(K_values), len(choices), len(slopes)), int)
    for k, choice, s in np.ndindex(layout.shape):
        trending = () if slopes[s] == 0 else choices[choice]
        key = (k, s, trending)
        if key not in index_of:
            index_of[key] = len(scenarios)
            odds = trended_odds(population, list(trending), slopes[s])
            test = NestedTest(model, K_values[k], population.edge, inner, levels=[])
            scenarios.append(_TrendScenario(population.stratum, odds, sigma, test))
        layout[k, choice, s] = index_of[key]
    return scenarios, layout


def _data_sets(scenarios: list[_TrendScenario], outer: int, seed: int, rows: range) -> Values:
    """Each scenario has `outer` rows. All use the same random numbers, so that their differences are the trend's."""
    results = []
    for index, own_rows in itertools.groupby(rows, lambda row: row // outer):
        scenario = scenarios[index]
        generators = [generator(seed, f"model-free {scenario.stratum}", row % outer) for row in own_rows]
        results.append(scenario.test.run_on_truth(scenario.odds, scenario.sigma, generators))
    return {name: np.concatenate([result[name] for result in results]) for name in _KEPT}


def _simulate(scenarios: list[_TrendScenario], settings: ModelFreeSettings, seed: int, work: Work) -> Values:
    """Each kept column, by [scenario, outer] and then its own dimensions."""
    rows = len(scenarios) * settings.outer
    task = partial(_data_sets, scenarios, settings.outer, seed)
    columns = {name: COLUMNS[name] for name in _KEPT}
    per_unit = rows_per_unit(scenarios[0].test.estimator, rows, settings.inner + CAREFUL_SEARCH_COST)
    title = "Model-free tests (synthetic)"
    job = Job("work/model_free", title, "data_set", rows, task, columns, axes(status=STATUSES), per_unit)
    results = work.complete(job)
    return {name: results[name].reshape(len(scenarios), settings.outer, *results[name].shape[1:]) for name in _KEPT}


def _add_simulations(group: Group, results: Values, layout: np.ndarray) -> None:
    for name in ("deviance", "percentile"):
        group.add(name, "K fishery slope outer", results[name][layout], COLUMNS[name].long_name, COLUMNS[name].units)

    percentiles = np.ma.masked_invalid(group["percentile"])
    mean = percentiles.mean(axis=-1).filled(np.nan)
    error = (percentiles.std(axis=-1, ddof=1) / np.sqrt(percentiles.count(axis=-1))).filled(np.nan)
    group.add("mean_percentile", "K fishery slope", mean, "mean of the percentiles", FRACTION)
    group.add("mean_percentile_error", "K fishery slope", error, "Monte Carlo standard error of the mean", FRACTION)

    distinct = np.unique(layout)
    outer_counts = count_statuses(results["outer_status"][distinct].ravel())
    inner_counts = results["inner_status_count"][distinct].sum(axis=(0, 1)).astype(int)
    group.add("outer_status_total", "status", outer_counts, "outer data sets by outcome", FRACTION)
    group.add("inner_status_total", "status", inner_counts, "inner data sets by outcome", FRACTION)


def _add_p_star(group: Group, population: Population, K_values: list[float], inner: int, seed: int) -> None:
    """P* is the percentile of the observed data themselves."""
    replicates = _REPLICATES_FOR_P_STAR * inner
    p_star = np.empty(len(K_values))
    for k, K in enumerate(K_values):
        test = NestedTest(population.model, K, population.edge, replicates, levels=[])
        rng = generator(seed, f"P* {population.stratum}")
        (p_star[k],) = test.run(population.observed, [rng])["percentile"]
    group.add("p_star", "K", p_star, "percentile of the observed data, P*", FRACTION)
    group.add("p_star_error", "K", share_error(p_star, replicates), "Monte Carlo standard error of P*", FRACTION)


def check(study: SexRatioStudy, settings: ModelFreeSettings) -> Size:
    """The bytes that the tests need. Raises InputError if a chosen K is not feasible."""
    populations = study.populations()
    for population in populations:
        for K in settings.K or ():
            population.require_feasible(K, "analysis.K")
    fisheries = sum(len(population.model.hunt.fisheries) + 1 for population in populations)
    rows = len(_K_values(study, settings)) * fisheries * len(settings.slopes) * settings.outer
    return Size(disk=100 * rows, memory=300 * rows + 64 * _REPLICATES_FOR_P_STAR * settings.inner)


def run(study: SexRatioStudy, settings: ModelFreeSettings, work: Work) -> None:
    """Write the group `model_free`."""
    populations = study.populations()
    K_values = _K_values(study, settings)
    slopes = sorted(settings.slopes)
    scenarios: list[_TrendScenario] = []
    layouts = []
    for population in populations:
        own_scenarios, own_layout = _scenarios(population, K_values, slopes, settings.inner)
        layouts.append(len(scenarios) + own_layout)
        scenarios += own_scenarios
    results = _simulate(scenarios, settings, study.seed, work)

    groups = []
    for population, layout in zip(populations, layouts, strict=True):
        fisheries = [*population.model.hunt.fisheries, EVERY_FISHERY]
        group = axes(K=K_values, fishery=fisheries, slope=slopes, outer=settings.outer, status=STATUSES)
        _add_simulations(group, results, layout)
        _add_p_star(group, population, K_values, settings.inner, study.seed)
        groups.append(group)
    work.write("model_free", by_stratum(populations, groups))

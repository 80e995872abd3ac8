"""`analysis=model_free`: add trends to the observed female shares, and see how the percentile responds (Annex D)."""

import itertools
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.jobs import Job, Values, generator
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.confidence import share_error
from egi.methods.sexratio.analyses.nested import COLUMNS, NestedTest, count_statuses, noise_for
from egi.methods.sexratio.analyses.strata import by_stratum, rows_per_unit
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.deviance import STATUSES
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.profile import fit_observed
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Count, Option, Positive, Several

EVERY_FISHERY = "all_fisheries"
_KEPT = ("deviance", "outer_status", "percentile", "inner_status_count")
_REPLICATES_FOR_P_STAR = 10  # times `inner`: every histogram is judged against this one number


class ModelFreeSettings(Option):
    K: Several[Positive] | None
    slopes: Several[Annotated[float, Field(ge=-1, le=1)]]
    outer: Count
    inner: Count


class _Scenario(NamedTuple):
    stratum: str | None
    odds: np.ndarray
    sigma: np.ndarray
    test: NestedTest


def trended_odds(population: Population, trending: list[int], slope: float) -> np.ndarray:
    """The odds from each fishery's mean female share, plus the trend about the middle of its sexed years."""
    draws, females = population.model.hunt.draws, population.observed.females[0]
    share = np.empty(len(draws.year))
    for fishery in np.unique(draws.fishery):
        mine = draws.fishery == fishery
        sexed = mine & draws.is_sexed
        first, last = draws.year[sexed][[0, -1]]
        trend = slope * (np.clip(draws.year[mine], first, last) - (first + last) / 2) if fishery in trending else 0.0
        share[mine] = females[sexed].sum() / draws.whales[sexed].sum() + trend
    share = np.clip(share, 1e-3, 1 - 1e-3)
    return np.array([(1 - share) / share, np.zeros_like(share)])


def _K_values(study: SexRatioStudy, settings: ModelFreeSettings) -> list[float]:
    edge, largest = max(p.edge for p in study.populations()), study.populations()[0].model.hunt.largest_K
    usual = {
        min(float(f"{factor * edge:.2g}"), round(edge + share * (largest - edge)))
        for factor, share in ((1.6, 0.25), (6, 0.5))
    }
    return sorted(settings.K or usual)


def _data_sets(scenarios: list[_Scenario], outer: int, seed: int, rows: range) -> Values:
    """Every scenario uses the same random numbers, so that differences between them are the trend's."""
    results = []
    for number, same in itertools.groupby(rows, lambda row: row // outer):
        stratum, odds, sigma, test = scenarios[number]
        generators = [generator(seed, f"model-free {stratum}", row % outer) for row in same]
        results.append(
            test.run(
                test.estimator.hunt.generate(test.K, odds, sigma, noise_for(test.estimator, generators)), generators
            )
        )
    return {name: np.concatenate([result[name] for result in results]) for name in _KEPT}


def check(study: SexRatioStudy, settings: ModelFreeSettings) -> Size:
    for population in study.populations():
        for K in settings.K or ():
            population.require_feasible(K, "analysis.K")
    fisheries = sum(len(population.model.hunt.fisheries) + 1 for population in study.populations())
    rows = len(_K_values(study, settings)) * fisheries * len(settings.slopes) * settings.outer
    return Size(disk=100 * rows, memory=300 * rows + 64 * _REPLICATES_FOR_P_STAR * settings.inner)


def run(study: SexRatioStudy, settings: ModelFreeSettings, work: Work) -> None:
    seed, populations = study.seed, study.populations()
    values, slopes = _K_values(study, settings), sorted(settings.slopes)
    scenarios: list[_Scenario] = []
    layouts = []
    for population in populations:
        model, count = population.model, len(population.model.hunt.fisheries)
        sigma = fit_observed(population, np.array([model.hunt.largest_K])).sigma[0]
        layout = np.empty((len(values), count + 1, len(slopes)), int)
        numbers: dict[tuple, int] = {}
        for k, fishery, s in np.ndindex(layout.shape):
            trending = [] if slopes[s] == 0 else [fishery] if fishery < count else list(range(count))
            if (key := (k, s, *trending)) not in numbers:
                numbers[key] = len(scenarios)
                test = NestedTest(model, values[k], population.edge, settings.inner, [])
                scenarios.append(
                    _Scenario(population.stratum, trended_odds(population, trending, slopes[s]), sigma, test)
                )
            layout[k, fishery, s] = numbers[key]
        layouts.append(layout)

    rows, task = len(scenarios) * settings.outer, partial(_data_sets, scenarios, settings.outer, seed)
    columns, per_unit = {name: COLUMNS[name] for name in _KEPT}, rows_per_unit(populations, rows, settings.inner + 100)
    results = work.complete(
        Job(
            "work/model_free",
            "Model-free tests (synthetic)",
            "data_set",
            rows,
            task,
            columns,
            axes(status=STATUSES),
            per_unit,
        )
    )
    found = {name: results[name].reshape(len(scenarios), settings.outer, *results[name].shape[1:]) for name in _KEPT}
    groups = []
    for population, layout in zip(populations, layouts, strict=True):
        fisheries = [*population.model.hunt.fisheries, EVERY_FISHERY]
        group = axes(K=values, fishery=fisheries, slope=slopes, outer=settings.outer, status=STATUSES)
        for name in ("deviance", "percentile"):
            group.add(name, "K fishery slope outer", found[name][layout], COLUMNS[name].long_name, COLUMNS[name].units)
        percentiles = np.ma.masked_invalid(found["percentile"][layout])
        group.add(
            "mean_percentile",
            "K fishery slope",
            percentiles.mean(axis=-1).filled(np.nan),
            "mean of the percentiles",
            FRACTION,
        )
        error = (percentiles.std(axis=-1, ddof=1) / np.sqrt(percentiles.count(axis=-1))).filled(np.nan)
        group.add("mean_percentile_error", "K fishery slope", error, "Monte Carlo standard error of the mean", FRACTION)
        used = np.unique(layout)
        group.add(
            "outer_status_total",
            "status",
            count_statuses(found["outer_status"][used].ravel()),
            "outer data sets by outcome",
            FRACTION,
        )
        group.add(
            "inner_status_total",
            "status",
            found["inner_status_count"][used].sum(axis=(0, 1)).astype(int),
            "inner data sets by outcome",
            FRACTION,
        )
        replicates = _REPLICATES_FOR_P_STAR * settings.inner
        tests = [NestedTest(population.model, K, population.edge, replicates, []) for K in values]
        p_star = np.array(
            [
                test.run(population.observed, [generator(seed, f"P* {population.stratum}")])["percentile"][0]
                for test in tests
            ]
        )
        group.add("p_star", "K", p_star, "percentile of the observed data, P*", FRACTION)
        groups.append(
            group.add(
                "p_star_error", "K", share_error(p_star, replicates), "Monte Carlo standard error of P*", FRACTION
            )
        )
    work.write("model_free", by_stratum(populations, groups))

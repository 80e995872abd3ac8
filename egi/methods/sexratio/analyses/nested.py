"""Step 3 of Annex D: where a data set's deviance falls among those of data simulated from its own fit.

The data sets that are tested are *outer*. Those simulated from the fit to an outer one are its *inner* data sets.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.compiled.lanes import WIDTH
from egi.compiled.normal import standard_normal
from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION
from egi.inference.confidence import critical_values, percentile
from egi.methods.sexratio.model.deviance import CAREFUL, NOT_POSSIBLE, STATUSES, Deviances, left_deviance
from egi.methods.sexratio.model.model import DataSets, SexRatioModel
from egi.methods.sexratio.stopping import InnerTally, reported_levels, still_wanted
from egi.schema import Several

Levels = Several[Annotated[float, Field(gt=0.5, lt=1)]]
# An outer set's random numbers are drawn for a block of inner ones at a time. Normal deviates are made 2 WIDTH at once,
# so a block that is drawn in multiples of that many data sets has the same numbers as one that is drawn whole.
_BLOCK = 1000
_SMALLEST_BATCH = 2 * WIDTH
_FIRST_BATCH = 64  # when stopping early; enough to settle an outer deviance of zero at the usual levels
_FITTED_TOGETHER = 2000  # about this many inner data sets, of any outer ones, share the fixed costs of a search
COLUMNS = {
    "deviance": Column("", "left deviance of the outer data set; NaN if K cannot sustain its catches", FRACTION),
    "outer_status": Column("", "outcome of the outer fits: 0 converged, 1 not converged, 2 catches not possible"),
    "search_error": Column("", "deviance by the inner data sets' fast search, minus that by the careful one", FRACTION),
    "percentile": Column(
        "", "share of the inner deviances strictly below the outer one; NaN if stopping early left it unknown", FRACTION
    ),
    "inner_used": Column("", "inner data sets that were simulated", FRACTION),
    "inner_exceeding": Column("", "simulated inner deviances that are at least as large as the outer one", FRACTION),
    "inner_status_count": Column("status", "simulated inner data sets by outcome", FRACTION),
    "critical_deviance": Column("level", "quantile of the inner deviances; NaN unless all were simulated", FRACTION),
    "inner_deviance": Column(
        "inner", "left deviance of the inner data set; NaN if not simulated, or K cannot sustain its catches", FRACTION
    ),
}


class _InnerSets:
    """The inner data sets that have been simulated so far, for each of some outer ones."""

    def __init__(self, test: "NestedTest", outer: Deviances, generators: Sequence[np.random.Generator]) -> None:
        count = len(generators)
        self.test = test
        self.outer = outer
        self.generators = generators
        self.has_fit = outer.status != NOT_POSSIBLE  # without one there is nothing to simulate from
        self.odds = {row: test.estimator.odds(outer.theta[row]) for row in np.flatnonzero(self.has_fit)}
        self.deviance = np.full((count, test.inner), np.nan)
        self.used = np.zeros(count, int)
        self.exceeding = np.zeros(count, int)
        self.status_count = np.zeros((count, len(STATUSES)), int)

    def tally(self) -> InnerTally:
        counted = self.used - self.status_count[:, NOT_POSSIBLE]
        return InnerTally(self.exceeding, counted, self.test.inner - self.used)

    def next_batches(self) -> np.ndarray:
        """How many each outer data set is to get now. That depends on its own results alone."""
        wanted = np.full(len(self.used), _BLOCK)
        if self.test.stop_early:
            wanted = still_wanted(self.tally(), self.outer.deviance, reported_levels(self.test.levels))
            wanted[self.used == 0] = _FIRST_BATCH
            wanted = _SMALLEST_BATCH * np.ceil(wanted / _SMALLEST_BATCH).astype(int)
        available = np.minimum(self.test.inner - self.used, _BLOCK - self.used % _BLOCK)
        return np.where(self.has_fit, np.minimum(wanted, available), 0)

    def _draw(self, rows: np.ndarray, counts: np.ndarray) -> DataSets:
        hunt = self.test.estimator.hunt
        batches = []
        for row, count in zip(rows, counts, strict=True):
            noise = standard_normal(self.generators[row], count, len(hunt.draws.year))
            batches.append(hunt.generate(self.test.K, self.odds[row], self.outer.sigma[row], noise))
        return DataSets(*(np.concatenate(arrays) for arrays in zip(*batches, strict=True)))

    def add(self, rows: np.ndarray, counts: np.ndarray) -> None:
        """Simulate and fit the next `counts` inner data sets of the outer ones in `rows`."""
        starts = np.repeat(self.outer.theta[rows], counts, axis=0)
        found = left_deviance(self.test.estimator, self._draw(rows, counts), self.test.K, self.test.edge, starts)
        for row, count, end in zip(rows, counts, np.cumsum(counts), strict=True):
            own = slice(end - count, end)
            self.deviance[row, self.used[row] : self.used[row] + count] = found.deviance[own]
            self.used[row] += count
            self.exceeding[row] += np.count_nonzero(found.deviance[own] >= self.outer.deviance[row])
            self.status_count[row] += np.bincount(found.status[own], minlength=len(STATUSES))

    def complete(self) -> None:
        """Add batches until no outer data set wants more."""
        while (batches := self.next_batches()).any():
            rows = np.flatnonzero(batches)
            search_of = (np.cumsum(batches[rows]) - 1) // _FITTED_TOGETHER
            for search in np.unique(search_of):
                together = rows[search_of == search]
                self.add(together, batches[together])


class NestedTest(NamedTuple):
    """The test of one K, as the limits would make it."""

    estimator: SexRatioModel
    K: float
    edge: float  # the smallest feasible K of a typical data set
    inner: int
    levels: list[float]
    stop_early: bool = False  # once the rejection at every reported level is decided

    def run(self, outer: DataSets, generators: Sequence[np.random.Generator]) -> Values:
        """COLUMNS for each outer data set, whose inner data sets come from its own generator."""
        careful = left_deviance(self.estimator, outer, self.K, self.edge, effort=CAREFUL)
        fast = left_deviance(self.estimator, outer, self.K, self.edge)
        inner = _InnerSets(self, careful, generators)
        inner.complete()

        percentiles = np.full(len(generators), np.nan)
        critical = np.full((len(generators), len(self.levels)), np.nan)
        for row, deviance in enumerate(careful.deviance):
            is_whole = inner.used[row] == self.inner
            if is_whole:
                critical[row] = critical_values(inner.deviance[row], np.array(self.levels))
            if is_whole or deviance == 0:  # no deviance is below zero, simulated or not
                percentiles[row] = percentile(deviance, inner.deviance[row])
        return {
            "deviance": careful.deviance,
            "outer_status": careful.status,
            "search_error": fast.deviance - careful.deviance,
            "percentile": percentiles,
            "inner_used": inner.used.astype(float),
            "inner_exceeding": inner.exceeding.astype(float),
            "inner_status_count": inner.status_count.astype(float),
            "critical_deviance": critical,
            "inner_deviance": inner.deviance,
        }

    def run_on_truth(self, odds: np.ndarray, sigma: np.ndarray, generators: Sequence[np.random.Generator]) -> Values:
        """As `run`, on an outer data set from each generator, drawn at the tested K with these `odds` and `sigma`."""
        outer = self.estimator.hunt.generate(self.K, odds, sigma, noise_for(self.estimator, generators))
        return self.run(outer, generators)


def noise_for(model: SexRatioModel, generators: Sequence[np.random.Generator]) -> np.ndarray:
    """Standard normal deviates by [generator, draw]."""
    return np.array([rng.standard_normal(len(model.hunt.draws.year)) for rng in generators])


def count_statuses(status: np.ndarray, axis: int = 0) -> np.ndarray:
    """How often each of STATUSES occurs along `axis`. The counts are the result's last axis."""
    return (status[..., None] == np.arange(len(STATUSES))).sum(axis=axis)

"""Step 3 of Annex D: where a data set's deviance falls among those of data simulated from its own fit.

The data sets that are tested are *outer*. Those simulated from the fit to an outer one are its *inner* data sets.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION
from egi.inference.confidence import critical_values, percentile
from egi.methods.sexratio.model.deviance import CAREFUL, NOT_POSSIBLE, STATUSES, left_deviance
from egi.methods.sexratio.model.model import DataSets, SexRatioModel
from egi.schema import Several

Levels = Several[Annotated[float, Field(gt=0.5, lt=1)]]
_BLOCK = 1000  # inner data sets at a time, which bounds memory
COLUMNS = {
    "deviance": Column("", "left deviance of the outer data set; NaN if K cannot sustain its catches", FRACTION),
    "outer_status": Column("", "outcome of the outer fits: 0 converged, 1 not converged, 2 catches not possible"),
    "search_error": Column("", "deviance by the inner data sets' fast search, minus that by the careful one", FRACTION),
    "percentile": Column("", "share of the inner deviances strictly below the outer one", FRACTION),
    "inner_status_count": Column("status", "inner data sets by outcome", FRACTION),
    "critical_deviance": Column("level", "quantile of the inner deviances", FRACTION),
    "inner_deviance": Column(
        "inner", "left deviance of the inner data set; NaN if K cannot sustain its catches", FRACTION
    ),
}


class NestedTest(NamedTuple):
    """The test of one K, as the limits would make it."""

    estimator: SexRatioModel
    K: float
    edge: float  # the smallest feasible K of a typical data set
    inner: int
    levels: list[float]

    def run(self, outer: DataSets, generators: Sequence[np.random.Generator]) -> Values:
        """COLUMNS for each outer data set, whose inner data sets come from its own generator."""
        careful = left_deviance(self.estimator, outer, self.K, self.edge, effort=CAREFUL)
        fast = left_deviance(self.estimator, outer, self.K, self.edge)
        inner_deviances = np.full((len(generators), self.inner), np.nan)
        status_counts = np.zeros((len(generators), len(STATUSES)))
        for row, rng in enumerate(generators):
            if careful.status[row] == NOT_POSSIBLE:  # it has no fit to simulate from
                continue
            theta = careful.theta[row]
            for first in range(0, self.inner, _BLOCK):
                count = min(_BLOCK, self.inner - first)
                data = self.estimator.simulate(self.K, theta, careful.sigma[row], count, rng)
                simulated = left_deviance(self.estimator, data, self.K, self.edge, theta)
                inner_deviances[row, first : first + count] = simulated.deviance
                status_counts[row] += np.bincount(simulated.status, minlength=len(STATUSES))

        percentiles = [percentile(one, own) for one, own in zip(careful.deviance, inner_deviances, strict=True)]
        critical = [critical_values(own, np.array(self.levels)) for own in inner_deviances]
        return {
            "deviance": careful.deviance,
            "outer_status": careful.status,
            "search_error": fast.deviance - careful.deviance,
            "percentile": np.array(percentiles),
            "inner_status_count": status_counts,
            "critical_deviance": np.array(critical),
            "inner_deviance": inner_deviances,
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

"""Step 3 of Annex D: where a data set's deviance falls among those of data simulated from its own fit."""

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
    estimator: SexRatioModel
    K: float
    edge: float
    inner: int
    levels: list[float]

    def run(self, outer: DataSets, generators: Sequence[np.random.Generator]) -> Values:
        """COLUMNS for each outer data set, whose inner data sets come from its own generator."""
        model, K, edge, inner, levels = self
        found = left_deviance(model, outer, K, edge, effort=CAREFUL)
        deviances, counts = np.full((len(generators), inner), np.nan), np.zeros((len(generators), len(STATUSES)))
        for row, rng in enumerate(generators):
            for first in range(0, inner if found.status[row] != NOT_POSSIBLE else 0, _BLOCK):
                data = model.simulate(K, found.theta[row], found.sigma[row], min(_BLOCK, inner - first), rng)
                simulated = left_deviance(model, data, K, edge, found.theta[row])
                deviances[row, first : first + _BLOCK] = simulated.deviance
                counts[row] += np.bincount(simulated.status, minlength=len(STATUSES))
        return {
            "deviance": found.deviance,
            "outer_status": found.status,
            "search_error": left_deviance(model, outer, K, edge).deviance - found.deviance,
            "percentile": np.array([percentile(*pair) for pair in zip(found.deviance, deviances, strict=True)]),
            "inner_status_count": counts,
            "critical_deviance": np.array([critical_values(row, np.array(levels)) for row in deviances]),
            "inner_deviance": deviances,
        }


def noise_for(model: SexRatioModel, generators: Sequence[np.random.Generator]) -> np.ndarray:
    return np.array([rng.standard_normal(len(model.hunt.draws.year)) for rng in generators])


def count_statuses(status: np.ndarray, axis: int = 0) -> np.ndarray:
    return (status[..., None] == np.arange(len(STATUSES))).sum(axis=axis)

"""Results of one population, or of each stratum under site fidelity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from egi.engine.group import Group, stack
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population

_ROUGH_SECONDS = {False: 1e-5, True: 1e-4}  # for one deviance, by whether the model has several modes


def by_stratum(populations: Sequence[Population], groups: Sequence[Group]) -> Group:
    if populations[0].stratum is None:
        return groups[0]
    return stack(groups, axes(stratum=[population.stratum for population in populations]))


def stratum_axis(populations: Sequence[Population]) -> dict[str, Any]:
    return {} if populations[0].stratum is None else {"stratum": [population.stratum for population in populations]}


def rows_per_unit(populations: Sequence[Population], rows: int, deviances_per_row: int) -> int:
    """A second or two of work. A small run still gets forty units; a huge one longer units, to spare the driver."""
    per_second = 1 / (_ROUGH_SECONDS[populations[0].model.has_several_modes] * deviances_per_row)
    return max(int(min(np.clip(rows / 1000, 1.5 * per_second, 5 * per_second), rows // 40)), 1)

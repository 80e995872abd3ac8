"""Results of one population, or of each stratum under site fidelity."""

from collections.abc import Sequence
from typing import Any

from egi.engine.group import Group, stack
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population


def stratum_axis(populations: Sequence[Population]) -> dict[str, Any]:
    """The labels of the dimension `stratum`, which a single population does not have."""
    if populations[0].stratum is None:
        return {}
    return {"stratum": [population.stratum for population in populations]}


def by_stratum(populations: Sequence[Population], groups: Sequence[Group]) -> Group:
    """A single population's group as it is, or the strata's groups stacked."""
    labels = stratum_axis(populations)
    if not labels:
        return groups[0]
    return stack(groups, axes(**labels))

"""What the model expects of every kind of data, and synthetic observations drawn around that."""

from dataclasses import replace

import numpy as np

from egi.methods.spatial.kinds.kind import Expected
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.observations import Observations

Expectations = dict[str, Expected]
"""Under one parameter set, by the name of the kind of data."""


def expectations(model: SpatialModel, sets: np.ndarray) -> list[Expectations]:
    """For each row of `sets[set, parameter]`."""
    trajectories = model.trajectories(sets)
    by_kind = {kind.name: kind.expect(trajectories) for kind in model.data.kinds}
    return [
        {name: Expected(expected.centre[i], expected.sd[i]) for name, expected in by_kind.items()}
        for i in range(len(sets))
    ]


def predictions(data: Observations, expected: Expectations, last_year: float = np.inf) -> Expected:
    """For each of `data.points()`, its median and the standard deviation of its logarithm.

    An index's catchability is from its points up to `last_year`.
    """
    by_kind = [kind.predict(expected[kind.name], last_year) for kind in data.kinds]
    return Expected(np.concatenate([one.centre for one in by_kind]), np.concatenate([one.sd for one in by_kind]))


def draw(data: Observations, expected: Expectations, rng: np.random.Generator) -> Observations:
    """A synthetic data set, with the years, areas and precision of the real one."""
    simulated = {}
    for kind in sorted(data.kinds, key=lambda kind: kind.draw_rank):
        simulated[kind.name] = kind.simulate(expected[kind.name], rng)
    return replace(data, kinds=tuple(simulated[kind.name] for kind in data.kinds))


def discrepancies(data: Observations, expected: Expectations) -> np.ndarray:
    """By source, how far the observations lie from what is expected."""
    return np.array([value for kind in data.in_order_of_sources for value in kind.discrepancies(expected[kind.name])])

"""Where each value stands in the vector that the kernels are given."""

from typing import NamedTuple

import numpy as np

from egi.methods.spatial.model.families import POPULATION_FAMILIES
from egi.methods.spatial.model.state import FIRST_K, SCALARS
from egi.methods.spatial.model.stock import SpatialStock


class VectorLayout(NamedTuple):
    """The vector holds the `SCALARS`, K by area, λ by sex and boundary, catch multipliers, and mortality events."""

    K: range
    eastward: range  # the males' boundaries, and then the females'
    multipliers: range
    events: range

    @classmethod
    def of(cls, stock: SpatialStock, catch_series: int) -> "VectorLayout":
        areas = len(stock.areas)
        K = range(FIRST_K, FIRST_K + areas)
        eastward = range(K.stop, K.stop + 2 * (areas - 1))
        multipliers = range(eastward.stop, eastward.stop + catch_series)
        events = range(multipliers.stop, multipliers.stop + len(stock.mortality_events or ()))
        return cls(K, eastward, multipliers, events)

    def usual_vector(self, stock: SpatialStock) -> np.ndarray:
        """With the values that hold wherever the model has no parameter."""
        vector = np.ones(self.events.stop)
        for slot, name in enumerate(SCALARS):
            family = POPULATION_FAMILIES.get(name)
            vector[slot] = (family.value or 0.0) if family else 0.0
        vector[SCALARS.index("density_exponent")] = stock.biology.density_exponent
        return vector

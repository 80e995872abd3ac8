"""What the sampler needs to know of a density.

The sampler works in *probits*: z = Φ⁻¹((x - lower) / (upper - lower)) for a parameter x, where Φ is the standard normal
distribution function. Probits have no bounds, and a uniform density of x is a standard normal one of z. So

    ln density(z) = target.at(z) + log_jacobian(z) + a constant.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr


class Target(Protocol):
    """A density to be sampled. Its methods take probits by [point, dimension]."""

    @property
    def size(self) -> int:
        """The number of dimensions."""

    def natural(self, probits: np.ndarray) -> np.ndarray:
        """The parameters that the probits stand for, by [point, dimension]."""

    def at(self, probits: np.ndarray) -> np.ndarray:
        """By [point], the logarithm of the density over that of the standard normal, up to a constant."""


class Bounded(NamedTuple):
    """The `Target` for a density of parameters that lie within bounds."""

    log_density: Callable[[np.ndarray], np.ndarray]  # from parameters [point, dimension] to [point]
    lower: np.ndarray
    upper: np.ndarray

    @property
    def size(self) -> int:
        return len(self.lower)

    def natural(self, probits: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * ndtr(probits)

    def at(self, probits: np.ndarray) -> np.ndarray:
        return self.log_density(self.natural(probits))


def log_jacobian(probits: np.ndarray) -> np.ndarray:
    """ln |dx / dz| = -½ Σ z², up to a constant, for each of `probits[point, dimension]`."""
    return -0.5 * np.einsum("nd,nd->n", probits, probits)

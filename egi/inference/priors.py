"""Priors, each truncated to its parameter's bounds.

Within the bounds, the density of x is proportional to:

    uniform     1
    normal      exp(-z² / 2),           where z = (x - mean) / sd
    lognormal   exp(-z² / 2) / x,       where z = (ln x - mean) / sd
    beta        u^(a-1) (1 - u)^(b-1),  where u = (x - lower) / (upper - lower)
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import betaincinv, ndtr, ndtri, xlogy

from egi.schema import Positive, Schema

_NUMBERS_TAKEN = {"uniform": [], "normal": ["mean", "sd"], "lognormal": ["mean", "sd"], "beta": ["a", "b"]}


def _log(x: np.ndarray) -> np.ndarray:
    """The logarithm, kept finite at a lower bound of zero."""
    return np.log(np.maximum(x, 1e-300))


class Prior(Schema):
    """A lognormal's `mean` and `sd` are those of the logarithm. A beta is stretched over the bounds."""

    distribution: Literal["uniform", "normal", "lognormal", "beta"] = "uniform"
    mean: float | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None

    @model_validator(mode="after")
    def _has_its_numbers(self) -> Self:
        wanted = _NUMBERS_TAKEN[self.distribution]
        given = [name for name in ("mean", "sd", "a", "b") if getattr(self, name) is not None]
        if given != wanted:
            listed = " and ".join(wanted) if wanted else "no numbers"
            raise ValueError(f"a {self.distribution} prior takes {listed}")
        return self

    def _z(self, x: np.ndarray) -> np.ndarray:
        """The standard score under a normal or lognormal prior."""
        assert self.mean is not None and self.sd is not None
        if self.distribution == "lognormal":
            x = _log(x)
        return (x - self.mean) / self.sd

    def log_density(self, x: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """The log density, up to a constant, of values `x` that lie within the bounds."""
        if self.distribution == "uniform":
            return np.zeros_like(x)
        if self.distribution == "normal":
            return -0.5 * self._z(x) ** 2
        if self.distribution == "lognormal":
            return -0.5 * self._z(x) ** 2 - _log(x)
        assert self.a is not None and self.b is not None
        u = np.clip((x - lower) / (upper - lower), 1e-16, 1 - 1e-16)
        return xlogy(self.a - 1, u) + xlogy(self.b - 1, 1 - u)

    def distance_outside(self, lower: float, upper: float) -> float:
        """How many standard deviations the prior's centre lies outside the bounds; negative if it is within them."""
        if self.distribution in ("uniform", "beta"):
            return -np.inf
        z_lower, z_upper = self._z(np.array([lower, upper]))
        return float(max(z_lower, -z_upper))

    def quantile(self, share: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """For each share, the value below which that share of the truncated prior lies, in the parameter's own units.

        The median and the 95% range:

        >>> Prior(distribution="beta", a=2, b=2).quantile(np.array([0.5, 0.025, 0.975]), 10, 20).round(2)
        array([15.  , 10.94, 19.06])
        """
        if self.distribution == "uniform":
            return lower + (upper - lower) * share
        if self.distribution == "beta":
            return lower + (upper - lower) * betaincinv(self.a, self.b, share)
        assert self.mean is not None and self.sd is not None
        below_lower, below_upper = ndtr(self._z(np.array([lower, upper])))
        x = self.mean + self.sd * ndtri(below_lower + share * (below_upper - below_lower))
        if self.distribution == "lognormal":
            x = np.exp(x)
        return np.clip(x, lower, upper)

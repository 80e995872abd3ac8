"""Priors, each truncated to its parameter's bounds."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import betaincinv, ndtr, ndtri, xlogy

from egi.schema import Positive, Schema


class Prior(Schema):
    """A lognormal's `mean` and `sd` are those of the logarithm. A beta is stretched over the bounds."""

    distribution: Literal["uniform", "normal", "lognormal", "beta"] = "uniform"
    mean: float | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None

    @model_validator(mode="after")
    def _has_its_numbers(self) -> Self:
        wanted = {"uniform": [], "beta": ["a", "b"]}.get(self.distribution, ["mean", "sd"])
        if [name for name in ("mean", "sd", "a", "b") if getattr(self, name) is not None] != wanted:
            raise ValueError(f"a {self.distribution} prior takes {' and '.join(wanted) or 'no numbers'}")
        return self

    def _standardised(self, x: np.ndarray) -> np.ndarray:
        assert self.mean is not None and self.sd is not None
        return ((np.log(np.maximum(x, 1e-300)) if self.distribution == "lognormal" else x) - self.mean) / self.sd

    def log_density(self, x: np.ndarray, lower: float, upper: float) -> np.ndarray:
        """Up to a constant."""
        if self.a and self.b:
            share = np.clip((x - lower) / (upper - lower), 1e-16, 1 - 1e-16)
            return xlogy(self.a - 1, share) + xlogy(self.b - 1, 1 - share)
        if self.distribution == "uniform":
            return np.zeros_like(x)
        stretch = np.log(np.maximum(x, 1e-300)) if self.distribution == "lognormal" else 0.0
        return -0.5 * self._standardised(x) ** 2 - stretch

    def distance_outside(self, lower: float, upper: float) -> float:
        """How many standard deviations the prior's centre lies outside the bounds; negative if within."""
        if self.sd is None:
            return -np.inf
        low, high = self._standardised(np.array([lower, upper]))
        return float(max(low, -high))

    def quantile(self, share: np.ndarray, lower: float, upper: float) -> np.ndarray:
        if self.mean is None or self.sd is None:
            return lower + (upper - lower) * (betaincinv(self.a, self.b, share) if self.a else share)
        low, high = ndtr(self._standardised(np.array([lower, upper])))
        x = self.mean + self.sd * ndtri(low + share * (high - low))
        return np.clip(np.exp(x) if self.distribution == "lognormal" else x, lower, upper)

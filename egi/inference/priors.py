"""Priors, each truncated to its parameter's bounds.

Within the bounds, the density of x is proportional to:

    uniform        1
    loguniform     1 / x
    normal         exp(-z² / 2),           where z = (x - mean) / sd
    lognormal      exp(-z² / 2) / x,       where z = (ln x - mean) / sd
    exponential    exp(-x / mean)
    gamma          x^(shape-1) exp(-x / scale)
    inverse_gamma  x^(-shape-1) exp(-scale / x)
    beta           u^(a-1) (1 - u)^(b-1),  where u runs from 0 to 1 across `over`, or else across the bounds
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import betainc, betaincinv, gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri, xlogy

from egi.schema import Positive, Schema

_NUMBERS_TAKEN = {
    "uniform": [],
    "loguniform": [],
    "normal": ["mean", "sd"],
    "lognormal": ["mean", "sd"],
    "exponential": ["mean"],
    "gamma": ["shape", "scale"],
    "inverse_gamma": ["shape", "scale"],
    "beta": ["a", "b"],
}
_GAMMAS = ("exponential", "gamma", "inverse_gamma")
_NEAR_ZERO = 1e-100  # in place of a lower bound of zero, to divide by


def _log(x: np.ndarray) -> np.ndarray:
    """The logarithm, kept finite at a lower bound of zero."""
    return np.log(np.maximum(x, 1e-300))


class Prior(Schema):
    """A lognormal's `mean` and `sd` are those of the logarithm. A beta is stretched over the bounds, or `over`."""

    distribution: Literal[
        "uniform", "loguniform", "normal", "lognormal", "exponential", "gamma", "inverse_gamma", "beta"
    ] = "uniform"
    mean: float | None = None
    sd: Positive | None = None
    a: Positive | None = None
    b: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    over: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _has_its_numbers(self) -> Self:
        wanted = _NUMBERS_TAKEN[self.distribution]
        given = [name for name in ("mean", "sd", "a", "b", "shape", "scale") if getattr(self, name) is not None]
        if given != wanted:
            listed = " and ".join(wanted) if wanted else "no numbers"
            article = "an" if self.distribution[0] in "ei" else "a"
            raise ValueError(f"{article} {self.distribution} prior takes {listed}")
        if self.distribution == "exponential" and not (self.mean or 0) > 0:
            raise ValueError("the mean of an exponential prior must be above 0")
        if self.over and (self.distribution != "beta" or not self.over[0] < self.over[1]):
            raise ValueError("only a beta prior takes over, whose two values must rise")
        return self

    def fault_of_bounds(self, lower: float, upper: float) -> str | None:
        """Why the prior cannot have these bounds, if it cannot."""
        if self.distribution == "loguniform" and lower <= 0:
            return "a loguniform prior needs a lower bound above 0"
        if self.over and not self.over[0] <= lower < upper <= self.over[1]:
            return f"{lower:g} to {upper:g} must lie within the prior's over, {self.over[0]:g} to {self.over[1]:g}"
        return None

    @property
    def _shape_and_scale(self) -> tuple[float, float]:
        """An exponential is a gamma of shape 1."""
        scale = self.scale or self.mean
        assert scale is not None
        return self.shape or 1.0, scale

    def _tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares below and above `x` of one of the gammas, or of a beta with `over`, before the bounds cut it."""
        if self.over:
            u = (x - self.over[0]) / (self.over[1] - self.over[0])
            return betainc(self.a, self.b, u), betainc(self.b, self.a, 1 - u)
        shape, scale = self._shape_and_scale
        if self.distribution == "inverse_gamma":
            inverse = scale / np.maximum(x, _NEAR_ZERO)
            return gammaincc(shape, inverse), gammainc(shape, inverse)
        return gammainc(shape, x / scale), gammaincc(shape, x / scale)

    def _with_share_below(self, share: np.ndarray) -> np.ndarray:
        """The inverse of the first of `_tails`."""
        if self.over:
            return self.over[0] + (self.over[1] - self.over[0]) * betaincinv(self.a, self.b, share)
        shape, scale = self._shape_and_scale
        if self.distribution == "inverse_gamma":
            return scale / np.maximum(gammainccinv(shape, share), _NEAR_ZERO)
        return scale * gammaincinv(shape, share)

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
        if self.distribution == "loguniform":
            return -_log(x)
        if self.distribution in _GAMMAS:
            shape, scale = self._shape_and_scale
            if self.distribution == "inverse_gamma":
                return -(shape + 1) * _log(x) - scale / np.maximum(x, _NEAR_ZERO)
            return (shape - 1) * _log(x) - x / scale
        assert self.a is not None and self.b is not None
        start, stop = self.over or (lower, upper)
        u = np.clip((x - start) / (stop - start), 1e-16, 1 - 1e-16)
        return xlogy(self.a - 1, u) + xlogy(self.b - 1, 1 - u)

    def distance_outside(self, lower: float, upper: float) -> float:
        """How many standard deviations the prior's centre lies outside the bounds; negative if it is within them.

        For a skewed prior, it is that of a normal one with as much of its mass beyond the bound. A gamma or inverse
        gamma of shape below 1 is meant to be vague, and has no centre to speak of.
        """
        is_vague = self.shape is not None and self.shape < 1
        if self.over or (self.distribution in _GAMMAS and not is_vague):
            below, above = self._tails(np.array([lower, upper]))
            return float(-ndtri(max(min(above[0], below[1]), 1e-300)))
        if self.distribution not in ("normal", "lognormal"):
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
        if self.distribution == "loguniform":
            return np.clip(lower * (upper / lower) ** share, lower, upper)
        if self.over or self.distribution in _GAMMAS:
            (below_lower, below_upper), _ = self._tails(np.array([lower, upper]))
            return np.clip(self._with_share_below(below_lower + share * (below_upper - below_lower)), lower, upper)
        if self.distribution == "beta":
            return lower + (upper - lower) * betaincinv(self.a, self.b, share)
        assert self.mean is not None and self.sd is not None
        below_lower, below_upper = ndtr(self._z(np.array([lower, upper])))
        x = self.mean + self.sd * ndtri(below_lower + share * (below_upper - below_lower))
        if self.distribution == "lognormal":
            x = np.exp(x)
        return np.clip(x, lower, upper)

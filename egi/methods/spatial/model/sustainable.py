"""The greatest growth rate, and the maximum sustainable yield of one sex in one area."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from egi.methods.spatial.model.state import FEMALE, Structure


class Yield(NamedTuple):
    msyr: float
    msyr_one_plus: float
    msyl: float


def r_of(growth_rate: np.ndarray, natural_mortality: np.ndarray, structure: Structure) -> np.ndarray:
    """The r that gives a growth rate in a very small stock; see `age_structured.birth_rates`."""
    survival, factor, maturity = np.exp(-natural_mortality), 1 + growth_rate, structure.maturity
    undelayed = 0 if structure.recruitment_delay else structure.recruitment[FEMALE]
    oldest = max(maturity, undelayed)
    mature = survival**oldest * factor ** (undelayed - oldest) / (1 - survival / factor)
    mature = mature + sum(survival**age for age in range(maturity, oldest))
    return 2 * factor / mature - 2 * (1 - survival) / survival**maturity


def growth_rate_of(r: np.ndarray, natural_mortality: np.ndarray, structure: Structure) -> np.ndarray:
    """The inverse of `r_of`, by Newton's method on ln(1 + r), which is nearly straight."""
    growth = np.zeros(np.shape(r))
    for _ in range(50):
        here, beside = (np.log1p(r_of(growth + step, natural_mortality, structure)) for step in (0, 1e-7))
        step = (np.log1p(r) - here) * 1e-7 / (beside - here)
        growth = growth + step
        if not np.abs(step).max() > 1e-12:
            break
    return np.maximum(growth, 0)


def sustainable_yield(productivity: float, natural_mortality: float, exponent: float, structure: Structure) -> Yield:
    """Equation (A) of the fin whale paper, solved for the stock size, with whales recruited at the females' age.

    `productivity` is r. For logistic dynamics it is the growth rate g: MSYL = (1 + z)^(-1/z) and MSYR = g z / (1 + z).
    """
    if structure.logistic:
        rate = productivity * exponent / (1 + exponent)
        return Yield(rate, rate, (1 + exponent) ** (-1 / exponent))
    survival, recruitment, maturity = np.exp(-natural_mortality), structure.recruitment[FEMALE], structure.maturity

    def per_birth(from_age: int, fishing: float) -> float:
        """Whales of `from_age` and older."""
        fished = survival * (1 - fishing)
        young = sum(survival**age for age in range(from_age, recruitment))
        return young + survival**recruitment * fished ** max(from_age - recruitment, 0) / (1 - fished)

    def depletion(fishing: float) -> float:
        """Negative beyond the fishing that the stock can bear, so that the optimiser sees a slope there."""
        room = 1 - (2 / per_birth(maturity, fishing) - 2 / per_birth(maturity, 0)) / productivity
        return room ** (1 / exponent) if room > 0 else room

    if productivity <= 1e-12:
        return Yield(0.0, 0.0, np.nan)
    best = minimize_scalar(
        lambda f: -f * depletion(f), bounds=(0, min(productivity, 0.99)), method="bounded", options={"xatol": 1e-10}
    ).x
    return Yield(best, best * per_birth(recruitment, best) / per_birth(1, best), depletion(best))

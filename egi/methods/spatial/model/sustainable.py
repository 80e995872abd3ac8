"""The greatest growth rate, and the maximum sustainable yield of one sex in one area.

Below, s = exp(-M), a_r and a_m are the females' ages at recruitment and maturity, g is the greatest growth rate, r the
largest rise in calves per mature female, and F the share of the recruits that is caught each year.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from egi.methods.spatial.model.state import FEMALE, Structure

_NEWTON_STEPS = 50
_DIFFERENCE = 1e-7  # in g, for the slope


class Yield(NamedTuple):
    msyr: float  # the largest sustainable catch, as a share of the recruits that give it
    msyr_one_plus: float  # the same catch, as a share of the whales aged 1+
    msyl: float  # those recruits, as a share of K


def r_of(growth_rate: np.ndarray, natural_mortality: np.ndarray, structure: Structure) -> np.ndarray:
    """The r that makes a very small stock grow at the rate g, element by element.

    r = 2 (1 + g) / Σ_(a ≥ a_m) s^a (1 + g)^-lag(a) - α, as in `age_structured.birth_rates`.
    """
    survival = np.exp(-natural_mortality)
    growth = 1 + growth_rate
    maturity = structure.maturity
    last_without_lag = 0 if structure.recruitment_delay else structure.recruitment[FEMALE]
    oldest = max(maturity, last_without_lag)  # from this age on the series is geometric

    from_oldest = survival**oldest * growth ** (last_without_lag - oldest) / (1 - survival / growth)
    before_oldest = sum(survival**age for age in range(maturity, oldest))
    alpha = 2 * (1 - survival) / survival**maturity
    return 2 * growth / (from_oldest + before_oldest) - alpha


def growth_rate_of(r: np.ndarray, natural_mortality: np.ndarray, structure: Structure) -> np.ndarray:
    """The inverse of `r_of`, by Newton's method on ln(1 + r), which is nearly straight."""
    growth_rate = np.zeros(np.shape(r))
    for _ in range(_NEWTON_STEPS):
        here = np.log1p(r_of(growth_rate, natural_mortality, structure))
        beside = np.log1p(r_of(growth_rate + _DIFFERENCE, natural_mortality, structure))
        step = (np.log1p(r) - here) * _DIFFERENCE / (beside - here)
        growth_rate = growth_rate + step
        if not np.abs(step).max() > 1e-12:  # NaN ends it too
            break
    return np.maximum(growth_rate, 0)


def _logistic_yield(growth_rate: float, exponent: float) -> Yield:
    """MSYR = g β / (1 + β), and MSYL = (1 + β)^(-1/β)."""
    msyr = growth_rate * exponent / (1 + exponent)
    return Yield(msyr=msyr, msyr_one_plus=msyr, msyl=(1 + exponent) ** (-1 / exponent))


def _age_structured_yield(r: float, natural_mortality: float, exponent: float, structure: Structure) -> Yield:
    """Equation (A) of the fin whale paper, solved for the stock size, with whales recruited at the females' age.

    In equilibrium under F, each birth leaves P(F) mature females, so the birth rate α + r (1 - (X / K)^β) is 2 / P(F),
    and α is 2 / P(0). That gives X / K, and the yield F X is maximised over F.
    """
    survival = np.exp(-natural_mortality)
    recruitment = structure.recruitment[FEMALE]
    maturity = structure.maturity

    def per_birth(from_age: int, fishing: float) -> float:
        """Whales of `from_age` and older."""
        hunted_survival = survival * (1 - fishing)
        years_hunted = max(from_age - recruitment, 0)
        young = sum(survival**age for age in range(from_age, recruitment))
        recruits = survival**recruitment * hunted_survival**years_hunted / (1 - hunted_survival)
        return young + recruits

    def depletion(fishing: float) -> float:
        """X / K. It is negative beyond the F that the stock can bear, so that the optimiser sees a slope there."""
        rise_needed = 2 / per_birth(maturity, fishing) - 2 / per_birth(maturity, 0)
        crowding = 1 - rise_needed / r
        return crowding ** (1 / exponent) if crowding > 0 else crowding

    def negative_yield(fishing: float) -> float:
        return -fishing * depletion(fishing)

    if r <= 1e-12:
        return Yield(msyr=0.0, msyr_one_plus=0.0, msyl=np.nan)
    msyr = minimize_scalar(negative_yield, bounds=(0, min(r, 0.99)), method="bounded", options={"xatol": 1e-10}).x
    msyr_one_plus = msyr * per_birth(recruitment, msyr) / per_birth(1, msyr)
    return Yield(msyr=msyr, msyr_one_plus=msyr_one_plus, msyl=depletion(msyr))


def sustainable_yield(productivity: float, natural_mortality: float, exponent: float, structure: Structure) -> Yield:
    """MSY's rate and level. `productivity` is r, or g for logistic dynamics, and `exponent` is β."""
    if structure.logistic:
        return _logistic_yield(productivity, exponent)
    return _age_structured_yield(productivity, natural_mortality, exponent, structure)

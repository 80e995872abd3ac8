"""What the stocks' shared biology implies: their age structure and the strength of density dependence."""

import numpy as np
from scipy.optimize import brentq

from egi.errors import InputError
from egi.methods.multistock.model.stock import SharedBiology

_STEP = 1e-6  # of the harvest rate, for derivatives


def per_calf(biology: SharedBiology, harvest_rate: float = 0.0) -> np.ndarray:
    """The whales of each age for each calf, in equilibrium, if that share of the `msy_component` is taken each year."""
    first_hunted = 1 if biology.msy_component == "one_plus" else biology.age_at_maturity
    ages = np.arange(biology.last_age + 1)
    survival = np.exp(-biology.natural_mortality) * np.where(ages >= first_hunted, 1 - harvest_rate, 1.0)
    whales = np.concatenate([[1.0], np.cumprod(survival[:-1])])
    whales[-1] /= 1 - survival[-1]
    return whales


def density_dependence(biology: SharedBiology) -> tuple[float, float]:
    """A and z, in births = f₀ m (1 + A (1 - (m / K)^z)), as the IWC's trials derive them.

    With m(F) and p(F) the mature and the 1+ whales per calf, and f = m(0) / m(F), at F = MSYR:
    c = F f' / (f - 1) (MSYL^-z - 1) / z, and A = (f - 1) / (1 - MSYL^z).
    c is 1 if the harvest is of ages 1+, and 1 + F (m' / m - p' / p) if it is of the mature.
    """

    def log_slope(first_age: int) -> float:
        above = per_calf(biology, biology.msyr + _STEP)[first_age:].sum()
        below = per_calf(biology, biology.msyr - _STEP)[first_age:].sum()
        return float(np.log(above / below) / (2 * _STEP))

    mature = slice(biology.age_at_maturity, None)
    fecundity = per_calf(biology)[mature].sum() / per_calf(biology, biology.msyr)[mature].sum()
    fecundity_slope = -fecundity * log_slope(biology.age_at_maturity)
    c = 1.0
    if biology.msy_component == "mature":
        c += biology.msyr * (log_slope(biology.age_at_maturity) - log_slope(1))

    def imbalance(z: float) -> float:
        return biology.msyr * fecundity_slope / (fecundity - 1) * (biology.msyl**-z - 1) / z - c

    if imbalance(1e-6) * imbalance(100.0) > 0:
        raise InputError(
            f"stock.biology: no density dependence gives msyl={biology.msyl:g} with msyr={biology.msyr:g}. Raise msyl."
        )
    z = brentq(imbalance, 1e-6, 100.0, xtol=1e-13)
    return float((fecundity - 1) / (1 - biology.msyl**z)), float(z)

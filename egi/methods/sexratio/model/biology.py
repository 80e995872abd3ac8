"""Survival, recruitment and the birth-rate curve of Annex C (P4, P8, P9, P12, P14)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from egi.errors import InputError
from egi.methods.sexratio.model.stock import BiologySettings


class SexRatioBiology(NamedTuple):
    """Values by age. Ages past maturity and full recruitment behave alike, so the last entry holds them all."""

    survival: np.ndarray
    recruited: np.ndarray
    pristine: np.ndarray  # of each sex, for K = 1
    maturity: int
    b_K: float
    b_max: float
    z: float


def _per_birth(survival: np.ndarray) -> np.ndarray:
    numbers = np.concatenate([[1.0], np.cumprod(survival[:-1])])
    numbers[-1] /= 1 - survival[-1]
    return numbers


def solve_biology(settings: BiologySettings, msyr: float) -> SexRatioBiology:
    """Find the b_max and z that put the largest yield at `msyl` and make it `msyr` of the stock, both for ages 1+."""
    ages = np.arange(max(settings.maturity, settings.full_recruitment, settings.last_juvenile_age + 1) + 1)
    survival = np.where(ages <= settings.last_juvenile_age, settings.juvenile_survival, settings.adult_survival)
    survival[0] = settings.juvenile_survival * settings.adult_survival
    recruited = np.minimum(ages / settings.full_recruitment, 1.0)

    def equilibrium(fishing: float) -> tuple[float, float]:
        """The birth rate that balances a fishing proportion, and the catch as a share of ages 1+."""
        numbers = _per_birth(survival * (1 - fishing * recruited))
        return 2 / numbers[settings.maturity :].sum(), fishing * (recruited @ numbers) / numbers[1:].sum()

    try:
        b_K = equilibrium(0.0)[0]
        fishing = brentq(lambda f: equilibrium(f)[1] - msyr, 0, 0.95, xtol=1e-14)
        birth_rate = equilibrium(fishing)[0]
        birth_slope, rate_slope = np.subtract(equilibrium(fishing + 1e-6), equilibrium(fishing - 1e-6))
        # Yield is rate × N, with N from P4. Setting its derivative to zero at N = msyl leaves one equation in z.
        target = birth_slope / (birth_rate - b_K) * msyr / rate_slope
        z = brentq(lambda z: z / (settings.msyl**-z - 1) - target, 1e-3, 100, xtol=1e-14)
    except ValueError:
        raise InputError(f"No birth-rate curve gives msyr={msyr:g} at stock.biology.msyl={settings.msyl:g}.") from None
    b_max = b_K + (birth_rate - b_K) / (1 - settings.msyl**z)
    numbers = _per_birth(survival)
    return SexRatioBiology(survival, recruited, numbers / (2 * numbers[1:].sum()), settings.maturity, b_K, b_max, z)

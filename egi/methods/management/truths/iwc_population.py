"""The population of the IWC's single-stock trials: one sex, and no process error.

The constants are those of its usual trials, with ages 0 to 20. The kernel takes any ages.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from egi.compiled.cache import kernel
from egi.errors import InputError

MSYL = 0.6
OLDEST = 20  # a plus group
AGES = np.arange(OLDEST + 1)
MORTALITY = 0.04 + 0.03 * np.maximum(AGES - 4, 0) / 16
SURVIVAL = np.exp(-MORTALITY)
# g_a, the share of each age that is mature, and also the share that is recruited.
MATURE = np.where(AGES >= 19, 1.0, (AGES > 0) / (1 + np.exp(-(AGES - 7) / 1.2)))
MATURE_WHALES, ONE_PLUS = 0, 1
RECRUITED, UNRECRUITED = 0, 1


def joining_at(recruited: np.ndarray) -> np.ndarray:
    """q_a = (g_a - g_(a-1)) / (1 - g_(a-1)), the share of the unrecruited that join on reaching age a."""
    return np.append(0, np.diff(recruited) / np.maximum(1 - recruited[:-1], 1e-300))


class VitalRates(NamedTuple):
    """Births are f₀ × mature × (1 + A (1 - (X / K_X)^z)). A, z and K_X are by year, for the births at its end."""

    survival: np.ndarray  # s, by age
    births_per_mature: float  # f₀
    crowding_weights: np.ndarray  # each age's weight in X
    resilience: np.ndarray  # A
    exponent: np.ndarray  # z
    capacity: np.ndarray  # K_X
    mature: np.ndarray = MATURE  # the share of each age
    recruiting: np.ndarray = joining_at(MATURE)  # q, by age


@kernel
def project(
    rates: VitalRates, start: np.ndarray, catches: np.ndarray, spared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run each row of `catches[row, year]` from the whales `start[RECRUITED | UNRECRUITED, age]`.

    The catch comes first, evenly from the recruited R, and leaves a share u = 1 - C / ΣR. With U the unrecruited,

        R'_a = s_(a-1) (u R_(a-1) + q_a U_(a-1))        U'_a = s_(a-1) (1 - q_a) U_(a-1)

    Births follow the new numbers. Last, a catastrophe leaves the share `spared[row, year]` of every age.

    Returns `abundance[row, year, MATURE_WHALES | ONE_PLUS]`, the catch taken, and the last row's final whales.
    """
    rows, years = catches.shape
    oldest = len(rates.survival) - 1
    abundance = np.empty((rows, years + 1, 2))
    taken = np.empty((rows, years))
    whales = np.empty((2, oldest + 1))
    R = whales[RECRUITED]
    U = whales[UNRECRUITED]
    for row in range(rows):
        recruited = mature = one_plus = 0.0
        for age in range(oldest + 1):
            R[age] = start[RECRUITED, age]
            U[age] = start[UNRECRUITED, age]
            recruited += R[age]
            mature += rates.mature[age] * (R[age] + U[age])
            if age > 0:
                one_plus += R[age] + U[age]
        abundance[row, 0, MATURE_WHALES] = mature
        abundance[row, 0, ONE_PLUS] = one_plus

        for year in range(years):
            taken[row, year] = min(catches[row, year], recruited)
            uncaught = 1 - taken[row, year] / (recruited + 1e-300)
            staying = uncaught * R[oldest] * rates.survival[oldest]  # in the plus group
            recruited = mature = one_plus = crowd = 0.0
            for age in range(oldest, 0, -1):
                survival = rates.survival[age - 1]
                R[age] = survival * (uncaught * R[age - 1] + rates.recruiting[age] * U[age - 1]) + staying
                U[age] = survival * (1 - rates.recruiting[age]) * U[age - 1]
                staying = 0.0
                of_this_age = R[age] + U[age]
                recruited += R[age]
                mature += rates.mature[age] * of_this_age
                one_plus += of_this_age
                crowd += rates.crowding_weights[age] * of_this_age
            room = 1 - (crowd / rates.capacity[year]) ** rates.exponent[year]
            U[0] = max(0.0, rates.births_per_mature * mature * (1 + rates.resilience[year] * room))

            left = spared[row, year]
            if left < 1:
                for age in range(oldest + 1):
                    R[age] *= left
                    U[age] *= left
                recruited *= left
            abundance[row, year + 1, MATURE_WHALES] = mature * left
            abundance[row, year + 1, ONE_PLUS] = one_plus * left
    return abundance, taken, whales


def whales_per_calf(fishing: np.ndarray | float = 0.0) -> np.ndarray:
    """By age, in equilibrium, when the share `fishing` of each age is caught every year."""
    survival = SURVIVAL * (1 - fishing)
    whales = np.append(1, np.cumprod(survival[:-1]))
    whales[OLDEST] /= 1 - survival[OLDEST]
    return whales


def birth_curve(msyr: float, crowding_weights: np.ndarray) -> tuple[float, float]:
    """The A and z that put the largest yield F X at F = MSYR and X = 0.6 K_X.

    In equilibrium h(F) = A (1 - x^z), where x = X / K_X and h is the rise in births that F needs. The yield peaks
    where F h' = A z x^z, so that F h' / h = z / (x^-z - 1).
    """

    def rise_in_births(fishing: float) -> float:
        return MATURE @ whales_per_calf() / (MATURE @ whales_per_calf(fishing * crowding_weights)) - 1

    step = 1e-5
    rise = rise_in_births(msyr)
    elasticity = (rise_in_births(msyr * (1 + step)) - rise_in_births(msyr * (1 - step))) / (2 * step * rise)
    if elasticity > 1.95:  # z would have to be 0 or less
        raise InputError(f"scenario.msyr: no birth-rate curve gives {msyr:g} at an MSYL of {MSYL}.")
    exponent = brentq(lambda z: z / (MSYL**-z - 1) - elasticity, 1e-3, 50, xtol=1e-13)
    return rise / (1 - MSYL**exponent), exponent

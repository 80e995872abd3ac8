"""The exponent β of the density dependence that puts the maximum sustainable yield at a given level, MSYL.

In equilibrium under a share F caught, (X / K)^β = c(F), so the yield F X is largest where β = -F c'(F) / c(F), and
then MSYL = c(F)^(1/β). The symbols are those of `sustainable`.
"""

import math

import numpy as np

from egi.compiled.short_loops import kernel
from egi.methods.spatial.model.state import EXPONENT, FEMALE, MORTALITY, PRODUCTIVITY, Structure
from egi.methods.spatial.model.sustainable import r_of

_NEWTON_STEPS = 30
_BISECTIONS = 56
_SMALLEST_R = 1e-9  # below it c(F) is straight, as it is under logistic dynamics


@kernel
def _logistic_exponents(msyl: np.ndarray) -> np.ndarray:
    """The root β > 0 of ln(1 + β) + β ln MSYL = 0.

    That function is concave, so Newton's method falls steadily to its root from any larger β, such as 1 / ln² MSYL.
    """
    exponents = np.empty(len(msyl))
    for row in range(len(msyl)):
        log_msyl = math.log(msyl[row])
        exponent = 1 / log_msyl**2
        for _ in range(_NEWTON_STEPS):
            step = (math.log1p(exponent) + exponent * log_msyl) / (1 / (1 + exponent) + log_msyl)
            exponent -= step
            if abs(step) < 1e-9 * exponent:  # the error that is left is about its square
                break
        exponents[row] = exponent
    return exponents


@kernel
def _age_structured_exponents(
    msyl: np.ndarray, r: np.ndarray, mortality: np.ndarray, maturity: int, years_hunted: int
) -> np.ndarray:
    """By bisection on F, with which MSYL rises from 1/e to 1. It is NaN if no F below 0.99 gives the level.

    c(F) = 1 - α (b(F) - 1) / r, where b(F) = (1 + F s / (1 - s)) / (1 - F)^k is the birth rate that balances F, over α,
    and k = a_m - a_r is `years_hunted`.
    """
    exponents = np.full(len(msyl), np.nan)
    for row in range(len(msyl)):
        survival = math.exp(-mortality[row])
        odds = survival / (1 - survival)
        alpha_over_r = 2 * (1 - survival) / survival**maturity / r[row]
        log_msyl = math.log(msyl[row])
        low = 0.0
        high = min(r[row], 0.99)
        largest = high
        exponent = np.nan
        for _ in range(_BISECTIONS):
            fishing = 0.5 * (low + high)
            rise = math.expm1(math.log1p(fishing * odds) - years_hunted * math.log1p(-fishing))  # b - 1
            slope = (1 + rise) * (odds / (1 + fishing * odds) + years_hunted / (1 - fishing))  # b'
            crowding = 1 - alpha_over_r * rise
            if crowding <= 0:
                high = fishing
                continue
            exponent = fishing * alpha_over_r * slope / crowding
            if math.log(crowding) < exponent * log_msyl:
                low = fishing
            else:
                high = fishing
        if high < largest:
            exponents[row] = exponent
    return exponents


def exponents_for_msyl(vectors: np.ndarray, structure: Structure) -> np.ndarray:
    """β by set, from kernel vectors that hold MSYL in its place. With ages it depends on r and M too."""
    msyl = np.ascontiguousarray(vectors[:, EXPONENT])
    if structure.logistic:
        return _logistic_exponents(msyl)
    mortality = np.ascontiguousarray(vectors[:, MORTALITY])
    r = vectors[:, PRODUCTIVITY]
    if structure.given_growth_rate:
        r = r_of(r, mortality, structure)
    years_hunted = structure.maturity - structure.recruitment[FEMALE]
    return _age_structured_exponents(msyl, np.maximum(r, _SMALLEST_R), mortality, structure.maturity, years_hunted)

"""Survival, recruitment and the birth-rate curve of Annex C (P4, P8, P9, P12, P14)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from egi.errors import InputError
from egi.methods.sexratio.model.stock import BiologySettings

_NUDGE = 1e-6  # of the fishing proportion, for a central difference


class SexRatioBiology(NamedTuple):
    """Values by age. Ages past maturity and full recruitment behave alike, so the last entry holds them all."""

    survival: np.ndarray  # [age]: S_a
    recruited: np.ndarray  # [age]: r_a, the share that the hunt can take
    pristine: np.ndarray  # [age]: whales of each sex in an unhunted stock with K = 1
    maturity: int  # the first age at which females give birth
    b_K: float  # births per mature female at K
    b_max: float  # the same in a stock near zero
    z: float  # the degree of compensation


class _Equilibrium(NamedTuple):
    birth_rate: float  # that keeps the stock steady
    yield_rate: float  # the catch, as a share of ages 1+


def _survivors_per_birth(survival: np.ndarray) -> np.ndarray:
    """N_0 = 1 and N_(a+1) = N_a S_a, by [age]. The last age collects all older whales, so it is divided by 1 - S."""
    numbers = np.concatenate([[1.0], np.cumprod(survival[:-1])])
    numbers[-1] /= 1 - survival[-1]
    return numbers


def _equilibrium(survival: np.ndarray, recruited: np.ndarray, maturity: int, fishing: float) -> _Equilibrium:
    """The steady state when the proportion `fishing` of the recruits of both sexes is caught each year."""
    numbers = _survivors_per_birth(survival * (1 - fishing * recruited))
    birth_rate = 2 / numbers[maturity:].sum()  # each female must leave one daughter, and so two calves
    yield_rate = fishing * (recruited @ numbers) / numbers[1:].sum()
    return _Equilibrium(birth_rate, yield_rate)


def _birth_rate_curve(
    survival: np.ndarray, recruited: np.ndarray, settings: BiologySettings, msyr: float
) -> tuple[float, float, float]:
    """b_K, b_max and z of P4, b(N) = b_K + (b_max - b_K) (1 - (N / K)^z). Raises ValueError if there are none.

    The yield is y N, with y the yield rate. It is largest at N / K = MSYL, where y = MSYR, if
    z / (MSYL^-z - 1) = MSYR (db / dy) / (b - b_K).
    """

    def at(fishing: float) -> _Equilibrium:
        return _equilibrium(survival, recruited, settings.maturity, fishing)

    b_K = at(0.0).birth_rate
    fishing_at_msy = brentq(lambda fishing: at(fishing).yield_rate - msyr, 0, 0.95, xtol=1e-14)
    b_msy = at(fishing_at_msy).birth_rate

    above = at(fishing_at_msy + _NUDGE)
    below = at(fishing_at_msy - _NUDGE)
    change_in_births = above.birth_rate - below.birth_rate
    change_in_yield = above.yield_rate - below.yield_rate
    target = change_in_births / (b_msy - b_K) * msyr / change_in_yield
    z = brentq(lambda z: z / (settings.msyl**-z - 1) - target, 1e-3, 100, xtol=1e-14)

    b_max = b_K + (b_msy - b_K) / (1 - settings.msyl**z)
    return b_K, b_max, z


def solve_biology(settings: BiologySettings, msyr: float) -> SexRatioBiology:
    """The biology whose largest yield is at `settings.msyl` and is `msyr` of the stock, both for ages 1+.

    Raises InputError if no birth-rate curve does that.
    """
    ages = np.arange(settings.first_age_of_full_adults + 1)
    survival = np.where(ages <= settings.last_juvenile_age, settings.juvenile_survival, settings.adult_survival)
    survival[0] = settings.juvenile_survival * settings.adult_survival  # a calf needs its mother to survive too
    recruited = np.minimum(ages / settings.full_recruitment, 1.0)
    try:
        b_K, b_max, z = _birth_rate_curve(survival, recruited, settings, msyr)
    except ValueError:
        raise InputError(f"No birth-rate curve gives msyr={msyr:g} at stock.biology.msyl={settings.msyl:g}.") from None
    unhunted = _survivors_per_birth(survival)
    pristine = unhunted / (2 * unhunted[1:].sum())
    return SexRatioBiology(survival, recruited, pristine, settings.maturity, b_K, b_max, z)

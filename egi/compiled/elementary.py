"""exp and log on lanes, good to a few units in the last place. The C library's versions take one number at a time."""

import math

from egi.compiled.cache import inline
from egi.compiled.lanes import Lanes, at_least, at_most, shift_into_exponent, shift_out_exponent

_LN2 = math.log(2.0)
# ln 2 in two parts. The first ends in zero bits, so that its product with a whole number is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
# Adding this rounds to a whole number and leaves that number, biased as an exponent, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023.0
_EXP = tuple(1.0 / math.factorial(n) for n in range(14))  # e^r = Σ _EXP[n] r^n
_LOG = tuple(2.0 / (2 * n + 1) for n in range(10))  # 2 atanh(s) = Σ _LOG[n] s^(2n + 1)


@inline
def exp(x: Lanes) -> Lanes:
    """e^x = 2^n e^r, where n is the whole number nearest x / ln 2, and r = x - n ln 2. x is held within ±700."""
    x = at_most(at_least(x, -700.0), 700.0)
    rounded = x * (1.0 / _LN2) + _ROUNDER
    power = rounded - _ROUNDER
    r = x - power * _LN2_HIGH - power * _LN2_LOW
    # The Taylor series, in pairs so that the terms do not wait for each other.
    r2 = r * r
    r4 = r2 * r2
    low = (_EXP[2] + _EXP[3] * r) + (_EXP[4] + _EXP[5] * r) * r2
    middle = (_EXP[6] + _EXP[7] * r) + (_EXP[8] + _EXP[9] * r) * r2
    high = (_EXP[10] + _EXP[11] * r) + (_EXP[12] + _EXP[13] * r) * r2
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * shift_into_exponent(rounded)


@inline
def log(x: Lanes) -> Lanes:
    """ln x = n ln 2 + ln m, where x = 2^n m. x is held above 1e-300."""
    x = at_least(x, 1e-300)
    power = shift_out_exponent(x * math.sqrt(2.0)) - (2.0**52 + 1023.0)
    mantissa = x * shift_into_exponent(_ROUNDER - power)
    # ln m = 2 atanh((m - 1) / (m + 1)), and m is within a factor of √2 of 1.
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (_LOG[0] + _LOG[1] * s2) + (_LOG[2] + _LOG[3] * s2) * s4
    middle = (_LOG[4] + _LOG[5] * s2) + (_LOG[6] + _LOG[7] * s2) * s4
    return power * _LN2 + s * (low + s8 * (middle + s8 * (_LOG[8] + _LOG[9] * s2)))

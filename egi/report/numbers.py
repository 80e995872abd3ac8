"""Figures as a report shows them, with their Monte Carlo errors."""

import math
from typing import Any, NamedTuple

NEGLIGIBLE_SHARE = 0.01  # of a figure: a smaller Monte Carlo error is left out of a table's cell
_LARGE_SHARE = 0.25  # of a figure: a larger error is never lost in the rounding
ERRORS_IN_A_BOUND = 4.3  # with none in n draws, so many errors are the usual bound of 3 / n


class Number(NamedTuple):
    """A sentence shows `text`, and a table's cell `brief`. An export has the value and its error at full precision."""

    text: str
    value: float
    error: float | None = None
    note: str = ""  # what a mark in the text means, for an export that has no marks
    negligible: str = ""  # the part of the text that gives an error too small to matter

    def __str__(self) -> str:
        return self.text

    @property
    def brief(self) -> str:
        return self.text.replace(self.negligible, "", 1)


def _with_error(value: float, decimals: int, error: float | None, scale: float) -> Number:
    """The error is negligible if it is less than one in the last digit, or a small share of `scale`.

    A figure so small that even such an error is much of it gets one more digit.
    """
    if error is None or not math.isfinite(value) or not math.isfinite(error):
        return Number("-" if math.isnan(value) else f"{value:,.{decimals}f}", value, error)
    next_digit = 10.0 ** -(decimals + 1)
    if next_digit <= min(error, scale) and _LARGE_SHARE * scale < error < 10.0**-decimals:
        decimals += 1
    text = f"{value:,.{decimals}f}"
    last_digit = 10.0**-decimals
    # An error that would round to nothing is shown as the smallest step, unless it really is nothing.
    shown = max(error, last_digit) if error > 0 else 0.0
    error_text = f" ± {shown:,.{decimals}f}"
    is_negligible = error < max(last_digit, NEGLIGIBLE_SHARE * scale)
    return Number(text + error_text, value, error, negligible=error_text if is_negligible else "")


def number(value: Any, decimals: int | None = None, error: Any = None, mark: str = "", note: str = "") -> Number:
    """A figure with its Monte Carlo error, if it has one, and then a `mark` that `note` explains.

    Without `decimals`: whole numbers from 100 up, else four places, or as many as give two significant figures.

    >>> precise = number(0.03552, 4, 0.00008)
    >>> precise.text, precise.brief, number(0.03552, 4, 0.002).brief
    ('0.0355 ± 0.0001', '0.0355', '0.0355 ± 0.0020')
    """
    value = float(value)
    if decimals is None:
        decimals = 0 if abs(value) >= 100 else 4
        if 1e-9 < abs(value) < 1e-3 and not math.isclose(value, round(value, 4)):
            decimals = 1 - math.floor(math.log10(abs(value)))
    found = _with_error(value, decimals, None if error is None else float(error), abs(value))
    if mark:
        return found._replace(text=found.text + mark, note=note)
    return found


def percent(share: Any, error: Any = None) -> str:
    return f"{number(100 * share, 1, None if error is None else 100 * error)}%"


def _chance_out_of(whole: int, decimals: int, share: float, error: float) -> Number:
    """A chance on a scale from 0 to `whole`. One that rounds to none or all is shown as a bound."""
    value = whole * share
    percentage = 100 * share
    from_nearer_end = min(percentage, 100 - percentage)
    # A chance that a few draws did show would have a bound above the figures of larger ones, so it is given too.
    was_seen = from_nearer_end >= 0.01 and 0.1 / ERRORS_IN_A_BOUND < 100 * error < 0.1
    if from_nearer_end >= 0.05 or was_seen or math.isnan(share + error):
        # A chance of 99% is as doubtful as one of 1%, so the error is weighed against the nearer end.
        return _with_error(value, decimals, whole * error, min(value, whole - value))
    thousandths = min(max(math.ceil(10 * ERRORS_IN_A_BOUND * (100 * error)), 1), 1000)
    reach = whole * thousandths / 1000
    text = f"<{reach:.{decimals}f}" if share < 0.5 else f">{whole - reach:.{decimals}f}"
    return Number(text, value, whole * error)


def chance(share: Any, error: Any) -> Number:
    """In percent. One that rounds to none or all is shown as a bound, which its error would only blur.

    >>> [str(chance(share, 0.0002)) for share in (0, 0.0712, 1)]
    ['<0.1%', '7.1 ± 0.1%', '>99.9%']
    """
    found = _chance_out_of(100, 1, float(share), float(error))
    return found._replace(text=f"{found.text}%")


def probability(share: Any, error: Any) -> Number:
    """As `chance`, from 0 to 1.

    >>> [str(probability(share, 0.0007)) for share in (0, 0.0712, 1)]
    ['<0.004', '0.071 ± 0.001', '>0.996']
    """
    return _chance_out_of(1, 3, float(share), float(error))

"""The forms that give the odds of a male in a fishery's catch (Annex C, M2-M10).

A form is one function and one entry in FORMS. It has a few *variables*, on a log or logit scale. Each is either one
parameter, or a straight line in time from one parameter to another. The function takes:

- `factors`, the exponentials of the variables in the year of the catch;
- `ratio`, the recruited males per recruited female, R^m / R^f;
- `elapsed`, the share t of the trend period that has passed;
- `side`, NORTH or SOUTH.

It returns the odds u, the derivatives of ln u in the variables, and the lower triangle of the second derivatives, row
by row. The odds must be linear in `ratio`.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from egi.compiled.cache import inline
from egi.compiled.lanes import Lanes, splat

NORTH = 1.0
SOUTH = -1.0
Odds = tuple[Lanes, tuple[Lanes, ...], tuple[Lanes, ...]]


@inline
def constant(factors: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M2: u = λ R^m / R^f. The variable is ln λ."""
    selectivity = factors[0]
    return selectivity * ratio, (splat(1.0),), (splat(0.0),)


@inline
def influx(factors: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M4 and M5: u = λ R^m / R^f, with 1 / λ = (1 - t) / λ_start + t / λ_end. The variables are the two ln λ."""
    lambda_start = factors[0]
    lambda_end = factors[1]
    # The two terms of 1 / λ, each times λ_start λ_end.
    start_term = (1.0 - elapsed) * lambda_end
    end_term = elapsed * lambda_start
    per_total = 1.0 / (start_term + end_term)
    odds = lambda_start * lambda_end * per_total * ratio

    start_slope = start_term * per_total
    end_slope = end_term * per_total
    bend = -start_slope * end_slope
    return odds, (start_slope, end_slope), (bend, start_slope * end_slope, bend)


@inline
def closed(factors: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M7-M10: u = λ (p^m R^m) / (p^f R^f), with p the share of each sex that is on this side.

    The variables are ln λ and the logits of the males' and the females' northern shares. If x is the exponential of
    such a logit, p is x / (1 + x) in the north and 1 / (1 + x) in the south.
    """
    selectivity = factors[0]
    x_males = factors[1]
    x_females = factors[2]
    if side == NORTH:
        male_numerator = x_males
        female_numerator = x_females
    else:
        male_numerator = female_numerator = splat(1.0)
    # One division serves the odds and both southern shares.
    reciprocal = 1.0 / ((1.0 + x_males) * (1.0 + x_females) * female_numerator)
    males_south = reciprocal * female_numerator * (1.0 + x_females)
    females_south = reciprocal * female_numerator * (1.0 + x_males)
    odds = selectivity * ratio * male_numerator * reciprocal * (1.0 + x_females) * (1.0 + x_females)

    is_south = 1.0 if side == SOUTH else 0.0
    slopes = splat(1.0), males_south - is_south, is_south - females_south
    male_bend = males_south * (males_south - 1.0)
    female_bend = females_south * (1.0 - females_south)
    zero = splat(0.0)
    return odds, slopes, (zero, zero, male_bend, zero, zero, female_bend)


@inline
def closed_b(factors: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """Item 3.4 (2): a fixed share q of females is in the south, with w males for each; the north holds the rest.

    u = λ w in the south, and u = λ (R^m / R^f - q w) / (1 - q) in the north. The variables are ln λ, ln w and logit q.
    """
    selectivity = factors[0]
    w = factors[1]
    odds_of_q = factors[2]
    q = odds_of_q / (1.0 + odds_of_q)
    zero = splat(0.0)
    if side == SOUTH:
        return selectivity * w, (splat(1.0), splat(1.0), zero), (zero, zero, zero, zero, zero, zero)

    northern_males = ratio - q * w  # for each female of the whole stock
    odds = selectivity * northern_males * (1.0 + odds_of_q)  # 1 + odds_of_q is 1 / (1 - q)
    slope_w = -q * w / northern_males
    slope_q = q + slope_w * (1.0 - q)
    bend_ww = slope_w * (1.0 - slope_w)
    bend_wq = bend_ww * (1.0 - q)
    bend_qq = (1.0 - q) * (bend_wq + q * (1.0 - slope_w))
    return odds, (splat(1.0), slope_w, slope_q), (zero, zero, bend_ww, zero, bend_wq, bend_qq)


@dataclass(frozen=True)
class SelectivityParameter:
    """A parameter as users read it. It is fitted as its logarithm, or as its logit if it is a share."""

    name: str
    lower: float
    upper: float
    is_share: bool = False

    @property
    def fitted_bounds(self) -> np.ndarray:
        bounds = [self.lower, self.upper]
        return logit(bounds) if self.is_share else np.log(bounds)

    def natural(self, fitted: np.ndarray) -> np.ndarray:
        return expit(fitted) if self.is_share else np.exp(fitted)


class TrendEnds(NamedTuple):
    """Which of a form's parameters a variable equals at each end of the trend. A constant has the same at both."""

    start: int
    end: int


Starts = Callable[[np.ndarray, bool], np.ndarray]
"""From each fishery's observed ln(odds / ratio), by [row, fishery], and whether to take extra care: the points to
start a fit from, by [row, start, parameter]."""


@dataclass(frozen=True)
class Form:
    odds: Any  # one of the functions above
    variables: tuple[TrendEnds, ...]
    roles: tuple[str, ...]  # the fisheries that share the form; all others have a constant λ
    parameters: tuple[SelectivityParameter, ...]
    starts: Starts
    has_several_modes: bool = False


def _constant_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    return log_odds[:, None, :].copy()


def _influx_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    """No trend: the same λ at both ends."""
    return np.repeat(log_odds[:, None, :], 2, axis=2)


def _share_starts(log_odds: np.ndarray, female_logits: np.ndarray) -> np.ndarray:
    """Parameters of `closed` that match each stratum's mean odds, for `female_logits[start, end of the trend]`."""
    north = log_odds[:, :1]  # [row, 1]
    south = log_odds[:, 1:]
    gap = north - south  # the males' logit less the females'
    middle = female_logits.mean(axis=1)
    log_lambda = north - np.log(expit(middle + gap) / expit(middle))  # [row, start]
    males = female_logits + gap[..., None]  # [row, start, end of the trend]
    females = np.broadcast_to(female_logits, males.shape)
    return np.concatenate([log_lambda[..., None], males, females], axis=2)


def _closed_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    # The modes differ in when and how fast the females cross between strata, and mostly lie on a bound.
    if careful:
        female_logits = np.array(list(itertools.product((-6.9, -4.0, -1.5, 1.5, 4.0, 6.9), repeat=2)))
    else:
        female_logits = np.array([(6.9, 2), (2, 6.9), (-6.9, -2), (-2, -6.9), (6.9, -6.9), (-6.9, 6.9), (0, 0)])
    return _share_starts(log_odds, female_logits)


def _closed_a_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    female_logit = np.linspace(-6.0, 6.0, 9) if careful else np.array([-3.0, 0.0, 3.0])
    starts = _share_starts(log_odds, np.column_stack([female_logit, female_logit]))
    return starts[..., :-1]  # the females' share has no second parameter


def _closed_b_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    """For each of a few q, the λ and constant w that match each stratum's mean odds."""
    q = np.array([0.001, 0.05, 0.2, 0.4, 0.6, 0.75] if careful else [0.05, 0.4, 0.75])
    north = np.exp(log_odds[:, :1])  # [row, 1]
    south = np.exp(log_odds[:, 1:])
    selectivity = (1 - q) * north + q * south  # [row, start]
    log_w = np.log(south / selectivity)
    logit_q = np.broadcast_to(logit(q), log_w.shape)
    return np.stack([np.log(selectivity), log_w, log_w, logit_q], axis=2)


def _lambda(name: str) -> SelectivityParameter:
    return SelectivityParameter(name, np.exp(-7), np.exp(7))


def _share(name: str, upper: float = 0.999) -> SelectivityParameter:
    return SelectivityParameter(name, 0.001, upper, is_share=True)


FORMS = {
    "constant": Form(
        odds=constant,
        variables=(TrendEnds(0, 0),),
        roles=(),
        parameters=(_lambda("lambda"),),
        starts=_constant_starts,
    ),
    "influx": Form(
        odds=influx,
        variables=(TrendEnds(0, 0), TrendEnds(1, 1)),  # its trend is in 1 / λ, so the function applies that itself
        roles=("south",),
        parameters=(_lambda("lambda_start"), _lambda("lambda_end")),
        starts=_influx_starts,
    ),
    "closed": Form(
        odds=closed,
        variables=(TrendEnds(0, 0), TrendEnds(1, 2), TrendEnds(3, 4)),
        roles=("north", "south"),
        parameters=(
            _lambda("lambda"),
            _share("north_share_males_start"),
            _share("north_share_males_end"),
            _share("north_share_females_start"),
            _share("north_share_females_end"),
        ),
        starts=_closed_starts,
        has_several_modes=True,
    ),
    # Item 3.4 (1): the northern share of females does not change.
    "closed_a": Form(
        odds=closed,
        variables=(TrendEnds(0, 0), TrendEnds(1, 2), TrendEnds(3, 3)),
        roles=("north", "south"),
        parameters=(
            _lambda("lambda"),
            _share("north_share_males_start"),
            _share("north_share_males_end"),
            _share("north_share_females"),
        ),
        starts=_closed_a_starts,
        has_several_modes=True,
    ),
    "closed_b": Form(
        odds=closed_b,
        variables=(TrendEnds(0, 0), TrendEnds(1, 2), TrendEnds(3, 3)),
        roles=("north", "south"),
        parameters=(
            _lambda("lambda"),
            SelectivityParameter("south_males_per_female_start", 1 / 999, 999),
            SelectivityParameter("south_males_per_female_end", 1 / 999, 999),
            _share("south_share_females", upper=0.75),  # toward 1, a ridge in the likelihood magnifies any trend
        ),
        starts=_closed_b_starts,
        has_several_modes=True,
    ),
}

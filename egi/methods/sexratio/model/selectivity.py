"""The forms that give the odds of a male in a fishery's catch (Annex C, M2-M10).

A form is one function and one entry in FORMS. It has a few variables, each either a parameter or a straight line in
time between two. The function takes their exponentials, the recruited males per female, the share of the trend period
that has passed, and the side (NORTH or SOUTH). It returns the odds, the derivatives of their logarithm in the
variables, and the lower triangle of the second derivatives, row by row. The odds must be linear in males per female.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from egi.compiled.cache import inline
from egi.compiled.lanes import Lanes, splat

NORTH, SOUTH = 1.0, -1.0
Odds = tuple[Lanes, tuple[Lanes, ...], tuple[Lanes, ...]]


@inline
def constant(powers: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M2: odds = λ R^m / R^f."""
    return powers[0] * ratio, (splat(1.0),), (splat(0.0),)


@inline
def influx(powers: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M4 and M5: 1/λ moves in a straight line between its values at the ends of the trend."""
    from_start, from_end = (1.0 - elapsed) * powers[1], elapsed * powers[0]
    share = 1.0 / (from_start + from_end)
    start, end = from_start * share, from_end * share
    return powers[0] * powers[1] * share * ratio, (start, end), (-start * end, start * end, -start * end)


@inline
def closed(powers: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """M7-M10: the northern share of each sex is logistic in time. `powers` is λ and each sex's odds of the north."""
    males, females, o = powers[1], powers[2], splat(0.0)
    male_part, female_part = (males, females) if side == NORTH else (splat(1.0), splat(1.0))
    per_pair = 1.0 / ((1.0 + males) * (1.0 + females) * female_part)
    male_south, female_south = per_pair * female_part * (1.0 + females), per_pair * female_part * (1.0 + males)
    odds = powers[0] * ratio * male_part * per_pair * (1.0 + females) * (1.0 + females)
    is_south = 1.0 if side == SOUTH else 0.0
    slopes = splat(1.0), male_south - is_south, is_south - female_south
    return odds, slopes, (o, o, male_south * (male_south - 1.0), o, o, female_south * (1.0 - female_south))


@inline
def closed_b(powers: Lanes, ratio: Lanes, elapsed: float, side: float) -> Odds:
    """Item 3.4 (2): a fixed share q of females is in the south, with w males for each; the north holds the rest."""
    selectivity, w, q, o = powers[0], powers[1], powers[2] / (1.0 + powers[2]), splat(0.0)
    if side == SOUTH:
        return selectivity * w, (splat(1.0), splat(1.0), o), (o, o, o, o, o, o)
    northern_males = ratio - q * w
    in_w = -q * w / northern_males
    ww = in_w * (1.0 - in_w)
    wq = ww * (1.0 - q)
    qq = (1.0 - q) * (wq + q * (1.0 - in_w))
    odds = selectivity * northern_males * (1.0 + powers[2])
    return odds, (splat(1.0), in_w, q + in_w * (1.0 - q)), (o, o, ww, o, wq, qq)


@dataclass(frozen=True)
class SelectivityParameter:
    """A parameter as users read it. It is fitted as its logarithm, or as its logit if it is a share."""

    name: str
    lower: float
    upper: float
    is_share: bool = False

    @property
    def fitted_bounds(self) -> np.ndarray:
        return (logit if self.is_share else np.log)([self.lower, self.upper])

    def natural(self, fitted: np.ndarray) -> np.ndarray:
        return (expit if self.is_share else np.exp)(fitted)


@dataclass(frozen=True)
class Form:
    odds: Any
    variables: tuple[tuple[int, int], ...]  # the parameters that each is at the start and at the end of the trend
    roles: tuple[str, ...]  # the fisheries that share the form; all others have a constant λ
    parameters: tuple[SelectivityParameter, ...]
    # Starting points, given each fishery's observed log odds [set, fishery] and whether to take extra care.
    starts: Callable[[np.ndarray, bool], np.ndarray]
    has_several_modes: bool = False


def _level_starts(size: int) -> Callable[[np.ndarray, bool], np.ndarray]:
    return lambda log_odds, careful: np.repeat(log_odds[:, None, :], size, axis=2)


def _share_starts(log_odds: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Parameters that match each stratum's mean odds, for given female logits at the two ends of the trend."""
    north, south = log_odds[:, :1], log_odds[:, 1:]
    gap = (north - south)[..., None]
    middle = logits.mean(axis=1)
    level = north - np.log(expit(middle + gap[..., 0]) / expit(middle))
    return np.concatenate([level[..., None], logits + gap, logits + 0 * gap], axis=2)


def _closed_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    # The modes differ in when and how fast the females cross between strata, and mostly lie on a bound.
    if careful:
        return _share_starts(log_odds, np.array(list(itertools.product((-6.9, -4.0, -1.5, 1.5, 4.0, 6.9), repeat=2))))
    return _share_starts(
        log_odds, np.array([(6.9, 2), (2, 6.9), (-6.9, -2), (-2, -6.9), (6.9, -6.9), (-6.9, 6.9), (0, 0)])
    )


def _closed_a_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    logits = np.linspace(-6.0, 6.0, 9) if careful else np.array([-3.0, 0.0, 3.0])
    return _share_starts(log_odds, np.column_stack([logits, logits]))[..., :4]


def _closed_b_starts(log_odds: np.ndarray, careful: bool) -> np.ndarray:
    q = np.array([0.001, 0.05, 0.2, 0.4, 0.6, 0.75] if careful else [0.05, 0.4, 0.75])
    north, south = np.exp(log_odds[:, :1]), np.exp(log_odds[:, 1:])
    selectivity = (1 - q) * north + q * south
    log_w = np.log(south / selectivity)
    return np.stack([np.log(selectivity), log_w, log_w, logit(q) + 0 * log_w], axis=2)


def _lambda(name: str = "lambda") -> SelectivityParameter:
    return SelectivityParameter(name, np.exp(-7), np.exp(7))


def _shares(*names: str) -> tuple[SelectivityParameter, ...]:
    return tuple(SelectivityParameter(f"north_share_{name}", 0.001, 0.999, is_share=True) for name in names)


_BOTH = ("north", "south")
_MALES = _shares("males_start", "males_end")
_SOUTHERN = (
    SelectivityParameter("south_males_per_female_start", 1 / 999, 999),
    SelectivityParameter("south_males_per_female_end", 1 / 999, 999),
    SelectivityParameter("south_share_females", 0.001, 0.75, is_share=True),
)
_FEMALES, _ONE_TREND = _shares("females_start", "females_end"), ((0, 0), (1, 2), (3, 3))
FORMS = {
    "constant": Form(constant, ((0, 0),), (), (_lambda(),), _level_starts(1)),
    "influx": Form(
        influx, ((0, 0), (1, 1)), ("south",), (_lambda("lambda_start"), _lambda("lambda_end")), _level_starts(2)
    ),
    "closed": Form(closed, ((0, 0), (1, 2), (3, 4)), _BOTH, (_lambda(), *_MALES, *_FEMALES), _closed_starts, True),
    # Item 3.4 (1): the northern share of females does not change.
    "closed_a": Form(closed, _ONE_TREND, _BOTH, (_lambda(), *_MALES, *_shares("females")), _closed_a_starts, True),
    "closed_b": Form(closed_b, _ONE_TREND, _BOTH, (_lambda(), *_SOUTHERN), _closed_b_starts, True),
}

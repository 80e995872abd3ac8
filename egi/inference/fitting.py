"""Maximum likelihood: one descent, and the search over many that decides whether the optimum can be trusted."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from egi.inference.model import Model, bounds_of, estimated
from egi.inference.optimise import Goal, Minimum, descend
from egi.inference.transform import ParameterTransform

SAME_OPTIMUM = 1e-3
_CHARTS, _ITERATIONS_A_CHART = 14, 10
_CONFIRMATIONS, _RUGGED = 3, 4
_Generators = Callable[[int], np.random.Generator]


def fit(
    model: Model,
    start: np.ndarray,
    held: dict[str, float] | None = None,
    free: Sequence[int] | None = None,
    tolerance: float = 1e-9,
    enough: float = -np.inf,
) -> Minimum:
    """The local optimum below `start`, with any parameters or quantities `held` at given values."""
    free, values, retried = estimated(model) if free is None else free, start, False
    may_anchor = True
    for _ in range(_CHARTS):
        chart = ParameterTransform(model, free, values, held, may_anchor)
        goal = Goal(chart.equalities, tolerance, enough, _ITERATIONS_A_CHART, chart.noise)
        end = descend(chart, chart.x, values, chart.bounds, goal)
        # Far from what is feasible the sizes may not be solvable, and plain coordinates find the way back.
        if not (may_anchor := chart.years is None or end.feasible or end.converged or not end.finished or retried):
            values, retried = end.label if np.isfinite(end.label).all() else values, True
            continue
        if not np.isfinite(end.label).all():
            return Minimum(values, np.inf, False, False)
        values = end.label
        # A search that is stuck may only have outrun its chart.
        if end.finished and (retried or (end.converged and end.feasible)):
            break
        retried = end.finished
    margins = end.values[1 : len(end.values) - chart.own_constraints]
    value = float(end.values[0]) if end.feasible else np.inf
    return Minimum(chart.tidied(values), value, bool(end.converged), bool(margins.min(initial=1) < 1e-5))


def best_of(fits: Sequence[Minimum]) -> Minimum:
    """Among fits that are equally good, the first that converged."""
    lowest = min(one.value for one in fits)
    return min(
        (one for one in fits if one.value <= lowest + 1e-4),
        key=lambda one: (not one.converged, one.value > lowest + 1e-7),
    )


def optima(fits: Sequence[Minimum]) -> list[Minimum]:
    """The distinct ends, best first."""
    distinct = []
    while fits:
        distinct.append(best_of(fits))
        fits = [one for one in fits if one.value > distinct[-1].value + SAME_OPTIMUM]
    return distinct


def most_promising(model: Model, sets: np.ndarray) -> np.ndarray:
    """The feasible set that fits best, or else the least infeasible."""
    nll, margins, _ = model.evaluate(sets)
    shortfall, total = (np.nan_to_num(x, nan=np.inf) for x in (-np.minimum(margins, 0).sum(axis=1), nll.sum(axis=1)))
    return sets[np.lexsort((total, shortfall))[0]]


def _placed(model: Model, values: np.ndarray, chosen: Sequence[int], shares: np.ndarray) -> np.ndarray:
    """With the chosen parameters moved within their bounds. Even shares reach both bounds, and favour small values."""
    values = values.copy()
    for i, share in zip(chosen, np.clip(1.1 * shares - 0.03, 0, 1), strict=True):
        parameter = model.parameters[i]
        power = 1.5 if parameter.log_offset is None else 2.5
        values[i] = parameter.lower + share**power * (parameter.upper - parameter.lower)
    return values


def neutral_start(model: Model) -> np.ndarray:
    """Every rate in the middle of its bounds, and the sizes that then suit the data."""
    values = np.array([(p.lower + p.upper) / 2 if p.value is None else p.value for p in model.parameters])
    return most_promising(model, model.guesses(values, np.random.default_rng(0)))


def jittered_start(model: Model, neutral: np.ndarray, generators: _Generators, number: int) -> np.ndarray:
    """Successive starts step each parameter by its own irrational share of its range, so a few leave no wide gap."""
    free = estimated(model)
    strides = np.sqrt(_primes(len(free)))
    values = _placed(model, neutral, free, (generators(0).random(len(free)) + number * strides) % 1)
    return most_promising(model, model.guesses(values, generators(number)))


@cache
def _primes(count: int) -> list[int]:
    candidates = (n for n in itertools.count(2) if all(n % d for d in range(2, isqrt(n) + 1)))
    return list(itertools.islice(candidates, count))


def hop(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A start that keeps most of `values`: the optima of a chain of areas often differ in only a rate or two."""
    rates = [i for i in estimated(model) if i not in model.sizes] or estimated(model)
    chosen = rng.permutation(rates)[: rng.integers(1, 3)].tolist()
    return most_promising(model, model.guesses(_placed(model, values, chosen, rng.random(len(chosen))), rng))


class Search(NamedTuple):
    starts: np.ndarray  # the neutral start and the jittered ones
    ends: list[Minimum]  # from those, and then from any further searches

    @property
    def reached(self) -> int:
        """How many searches ended at the best optimum."""
        lowest = min(end.value for end in self.ends)
        return sum(end.value <= lowest + SAME_OPTIMUM for end in self.ends)

    @property
    def times_found(self) -> np.ndarray:
        """For each optimum that fits nearly as well as the best, how many searches ended there."""
        values = np.sort([end.value for end in self.ends if end.converged and np.isfinite(end.value)])
        values = values[values < values.min(initial=np.inf) + 2]
        return np.bincount(np.cumsum(np.diff(values, prepend=values[:1]) > 2 * SAME_OPTIMUM))

    @property
    def best(self) -> Minimum:
        """Called converged only if it is a local optimum that other searches found too."""
        best = best_of(self.ends)
        confirmed = self.reached >= min(_CONFIRMATIONS, len(self.ends)) and np.isfinite(best.value)
        return best._replace(converged=bool(best.converged and confirmed))


def search(model: Model, starts: int, generators: _Generators) -> Search:
    """Fit from `starts` starts. If they disagree, go on until many more in a row have found nothing better."""
    neutral = neutral_start(model)
    first = np.array([neutral, *(jittered_start(model, neutral, generators, i) for i in range(1, starts))])
    found = Search(first, [fit(model, start) for start in first])
    free, ends = len(estimated(model)), found.ends
    while free and len(ends) < max(starts, _CONFIRMATIONS):
        ends.append(fit(model, jittered_start(model, neutral, generators, len(ends))))
    patience, improved_at = 4 * max(starts, 4), len(ends)
    while free and len(ends) < 6 * patience:
        best, times = found.best, found.times_found
        if best.converged and not best.on_edge and found.reached == len(ends):
            break
        # Where good optima are many, or are still turning up that no other search has found, a better one may yet.
        has_waited = len(ends) >= improved_at + patience * (2 if len(times) >= _RUGGED else 1)
        if best.converged and has_waited and (times == 1).sum() * 40 <= len(ends):
            break
        number = len(ends)
        start = (
            hop(model, best.x, generators(number)) if number % 2 else jittered_start(model, neutral, generators, number)
        )
        ends.append(fit(model, start))
        improved_at = len(ends) if ends[-1].value < best.value - SAME_OPTIMUM else improved_at
    return found


def on_bound(model: Model, values: np.ndarray) -> np.ndarray:
    """By parameter; never true of a fixed one."""
    lower, upper = bounds_of(model, range(len(values)))
    near = np.minimum(values - lower, upper - values) < 1e-6 * np.minimum(upper - lower, np.abs(values) + 1e-3)
    return near & np.isin(np.arange(len(values)), estimated(model))

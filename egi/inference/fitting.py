"""Maximum likelihood: one local fit, and the search from many starts that decides whether an optimum can be trusted."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from egi.inference.model import Model, bounds_of, estimated
from egi.inference.optimise import Goal, Minimum, descend
from egi.inference.transform import ParameterTransform

SAME_OPTIMUM = 1e-3  # fits whose -ln L differ by no more than this have found the same optimum
_ROUNDING = 1e-7  # a smaller difference in -ln L is only one of where two fits stopped
_FINEST_TOLERANCE = 1e-12
_MOST_TRANSFORMS = 14
_ITERATIONS_A_TRANSFORM = 10
_ON_EDGE = 1e-5  # a smaller margin is the edge of what is feasible
_CONFIRMATIONS = 3  # fits that must reach the best optimum before it is called converged
_NEARLY_AS_GOOD = 2.0  # in -ln L
_MANY_OPTIMA = 4
_NEUTRAL_ROUNDS = 4  # of guesses at the sizes
_FITS_FOR_EACH_LONE_OPTIMUM = 40

_Generators = Callable[[int], np.random.Generator]
"""From the number of a start to its own stream of random numbers."""


def fit(
    model: Model,
    start: np.ndarray,
    held: dict[str, float] | None = None,
    free: Sequence[int] | None = None,
    tolerance: float = 1e-9,
    enough: float = -np.inf,
) -> Minimum:
    """Descend from the parameter set `start` to a local minimum of -ln L.

    A parameter transform suits only the neighbourhood that it was made for, so a new one is made every few iterations.

    Args:
        model: the model to fit.
        start: a value for every parameter. It need not be feasible.
        held: values at which to hold parameters or quantities, by name.
        free: the indices of the parameters that may move; by default, those that the model estimates.
        tolerance: stop when a further step promises to lower -ln L by less than this.
        enough: stop at the first feasible set whose -ln L is below this.

    A failure raises nothing. The result is then not `converged`, or has an infinite `value`.
    """
    if free is None:
        free = estimated(model)
    values = start
    may_use_abundance = True
    is_second_try = False
    for _ in range(_MOST_TRANSFORMS):
        transform = ParameterTransform(model, free, values, held, may_use_abundance)
        goal = Goal(transform.equalities, tolerance, enough, _ITERATIONS_A_TRANSFORM, transform.noise)
        end = descend(transform, transform.x, values, transform.bounds, goal)
        is_solved = np.isfinite(end.parameters).all()
        if is_solved:
            values = end.parameters

        # Far from what is feasible the sizes may not be solvable, and plain coordinates find the way back.
        is_lost = end.finished and not end.feasible and not end.converged
        if is_lost and transform.uses_abundance and not is_second_try:
            may_use_abundance = False
            is_second_try = True
            continue
        may_use_abundance = True
        if not is_solved:
            return Minimum(values, np.inf, converged=False, on_edge=False)

        # A descent that is stuck may only have outrun its transform, so it gets a second try with a new one.
        has_succeeded = end.converged and end.feasible
        if end.finished and (has_succeeded or is_second_try):
            break
        is_second_try = end.finished

    margins = end.values[1 : len(end.values) - transform.own_constraints]
    return Minimum(
        x=transform.snapped(values),
        value=float(end.values[0]) if end.feasible else np.inf,
        converged=bool(end.converged),
        on_edge=bool(margins.min(initial=1) < _ON_EDGE),
    )


def best_of(fits: Sequence[Minimum]) -> Minimum:
    """The fit with the lowest -ln L. One that converged is preferred to one that is only a shade lower.

    Among fits that differ only by rounding, the first is taken.
    """
    lowest = min(one.value for one in fits)
    as_good = [one for one in fits if one.value <= lowest + 1e-4]
    preferred = [one for one in as_good if one.converged] or as_good
    for one in preferred:
        if one.value <= lowest + _ROUNDING:
            return one
    return preferred[0]


def optima(fits: Sequence[Minimum]) -> list[Minimum]:
    """One fit for each distinct value of -ln L that `fits` ended at, best first."""
    distinct = []
    while fits:
        best = best_of(fits)
        distinct.append(best)
        fits = [one for one in fits if one.value > best.value + SAME_OPTIMUM]
    return distinct


def on_bound(model: Model, values: np.ndarray) -> np.ndarray:
    """Whether each parameter of the set `values` is estimated and lies on one of its bounds."""
    lower, upper = bounds_of(model, range(len(values)))
    distance = np.minimum(values - lower, upper - values)
    scale = np.minimum(upper - lower, np.abs(values) + 1e-3)
    is_estimated = np.isin(np.arange(len(values)), estimated(model))
    return (distance < 1e-6 * scale) & is_estimated


def most_promising(model: Model, sets: np.ndarray) -> np.ndarray:
    """Of `sets[set, parameter]`, the feasible set that fits best, or else the least infeasible."""
    evaluation = model.evaluate(sets)
    violation = np.nan_to_num(-np.minimum(evaluation.margins, 0).sum(axis=1), nan=np.inf)
    nll = np.nan_to_num(evaluation.nll.sum(axis=1), nan=np.inf)
    by_violation_then_nll = np.lexsort((nll, violation))
    return sets[by_violation_then_nll[0]]


def _with_plausible_sizes(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return most_promising(model, model.guesses(values, rng))


def _placed(model: Model, values: np.ndarray, chosen: Sequence[int], shares: np.ndarray) -> np.ndarray:
    """`values`, with each chosen parameter placed within its bounds by a share between 0 and 1.

    Uniform shares favour small values, and now and then land exactly on either bound.
    """
    values = values.copy()
    stretched = np.clip(1.1 * shares - 0.03, 0, 1)
    for i, share in zip(chosen, stretched, strict=True):
        parameter = model.parameters[i]
        power = 1.5 if parameter.log_offset is None else 2.5
        values[i] = parameter.lower + share**power * (parameter.upper - parameter.lower)
    return values


def neutral_start(model: Model) -> np.ndarray:
    """The parameter set with every estimated rate in the middle of its bounds, and sizes that then suit the data."""
    values = [(one.lower + one.upper) / 2 if one.value is None else one.value for one in model.parameters]
    rng = np.random.default_rng(0)
    # One round of guesses may all be of an unlikely sort, from which a fit has far to go.
    guesses = [model.guesses(np.array(values), rng) for _ in range(_NEUTRAL_ROUNDS)]
    return most_promising(model, np.vstack(guesses))


@cache
def _primes(count: int) -> list[int]:
    """The first `count` primes."""

    def is_prime(number: int) -> bool:
        return all(number % divisor for divisor in range(2, isqrt(number) + 1))

    return list(itertools.islice(filter(is_prime, itertools.count(2)), count))


def jittered_start(model: Model, neutral: np.ndarray, generators: _Generators, number: int) -> np.ndarray:
    """Start `number` of a sequence that spreads the estimated parameters over their bounds. The rest are as `neutral`.

    Parameter j is placed by the share (uⱼ + number × √primeⱼ) mod 1, where u is random and the same for every start.
    This is a Kronecker sequence, in which even a few starts leave no wide gap.
    """
    free = estimated(model)
    origin = generators(0).random(len(free))
    strides = np.sqrt(_primes(len(free)))
    values = _placed(model, neutral, free, (origin + number * strides) % 1)
    return _with_plausible_sizes(model, values, generators(number))


def hop(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A start for basin hopping: the set `values`, with one or two rates drawn afresh and sizes to suit them.

    The optima of a chain of areas often differ in only a rate or two.
    """
    rates = [i for i in estimated(model) if i not in model.sizes]
    shuffled = rng.permutation(rates or estimated(model))
    chosen = shuffled[: rng.integers(1, 3)].tolist()
    moved = _placed(model, values, chosen, rng.random(len(chosen)))
    return _with_plausible_sizes(model, moved, rng)


class Search(NamedTuple):
    """The local fits of a search for the global optimum."""

    starts: np.ndarray  # [start, parameter]: the neutral start, and then the jittered ones
    ends: list[Minimum]  # the fits from those, and then any further fits

    @property
    def reached(self) -> int:
        """How many fits ended at the best optimum."""
        lowest = min(end.value for end in self.ends)
        return sum(end.value <= lowest + SAME_OPTIMUM for end in self.ends)

    @property
    def times_found(self) -> np.ndarray:
        """For each optimum that fits nearly as well as the best, how many fits ended there."""
        values = np.sort([end.value for end in self.ends if end.converged and np.isfinite(end.value)])
        values = values[values < values.min(initial=np.inf) + _NEARLY_AS_GOOD]
        is_new_optimum = np.diff(values, prepend=values[:1]) > 2 * SAME_OPTIMUM
        return np.bincount(np.cumsum(is_new_optimum))

    @property
    def best(self) -> Minimum:
        """The best fit. It is called converged only if it is a local optimum that other fits found too."""
        best = best_of(self.ends)
        is_confirmed = self.reached >= min(_CONFIRMATIONS, len(self.ends))
        return best._replace(converged=bool(best.converged and is_confirmed and np.isfinite(best.value)))


def _is_settled(found: Search, fits_since_improved: int, patience: int) -> bool:
    """Whether further fits are unlikely to find a better optimum."""
    best = found.best
    if not best.converged:
        return False
    if found.reached == len(found.ends) and not best.on_edge:
        return True
    times_found = found.times_found
    if len(times_found) >= _MANY_OPTIMA:
        patience *= 2
    # The share of fits that found an optimum alone estimates the chance that the next finds a new one (Good 1953).
    lone_optima = (times_found == 1).sum()
    return fits_since_improved >= patience and lone_optima * _FITS_FOR_EACH_LONE_OPTIMUM <= len(found.ends)


def _sharpen_the_best(model: Model, ends: list[Minimum]) -> None:
    """Take the best of `ends` the last step to its optimum, so that no printed digit depends on where a fit stopped."""
    best = best_of(ends)
    if not (best.converged and np.isfinite(best.value)):
        return
    sharper = fit(model, best.x, tolerance=_FINEST_TOLERANCE)
    is_same_optimum = 0 <= best.value - sharper.value < _ROUNDING and sharper.on_edge == best.on_edge
    if sharper.converged and is_same_optimum:
        place = next(number for number, end in enumerate(ends) if end is best)
        ends[place] = sharper


def search(model: Model, starts: int, generators: _Generators) -> Search:
    """Look for the global optimum, by fitting from `starts` starts. `generators(number)` gives each its random numbers.

    If the fits disagree, it goes on until many more in a row have found nothing better. Those further fits start by
    turns from a jittered start and from a hop away from the best so far. Whether it succeeded is `best.converged`.
    """
    neutral = neutral_start(model)
    jittered = [jittered_start(model, neutral, generators, number) for number in range(1, starts)]
    first_starts = np.array([neutral, *jittered])
    ends = [fit(model, start) for start in first_starts]
    found = Search(first_starts, ends)  # it grows with `ends`
    if not estimated(model):
        return found
    for number in range(len(ends), _CONFIRMATIONS):
        ends.append(fit(model, jittered_start(model, neutral, generators, number)))

    patience = 4 * max(starts, 4)
    fits_since_improved = 0
    for number in range(len(ends), 6 * patience):
        if _is_settled(found, fits_since_improved, patience):
            break
        best = best_of(ends)
        if number % 2:
            start = hop(model, best.x, generators(number))
        else:
            start = jittered_start(model, neutral, generators, number)
        end = fit(model, start)
        ends.append(end)
        has_improved = end.value < best.value - SAME_OPTIMUM
        fits_since_improved = 0 if has_improved else fits_since_improved + 1
    _sharpen_the_best(model, ends)
    return found

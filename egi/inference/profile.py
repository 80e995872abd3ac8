"""Walk a profile likelihood outward from its minimum and find where it has risen by a given amount."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from egi.inference.fitting import best_of, fit, hop
from egi.inference.model import Model, estimated, names
from egi.inference.optimise import Minimum

MOST_POINTS = 61
_CHALLENGES, _ROUNDS, _BETTER = 6, 5, 0.005
Conditional = Callable[[float, np.ndarray], Minimum]
"""The best fit with the profiled quantity held at a value, given a nearby fit to start from."""


class Limit(NamedTuple):
    value: float
    is_bound: bool  # the profile never rose far enough: this is a bound, or the edge of what is feasible
    failed: bool = False  # the fits that would show that the limit lies no further out did not converge


class Profile(NamedTuple):
    estimate: float
    minimum: float
    limits: list[Limit]
    points: dict[float, Minimum]


def rise_for(level: float) -> float:
    """Half the χ² quantile with one degree of freedom.

    >>> round(rise_for(0.95), 2)
    1.92
    """
    return float(ndtri((1 + level) / 2) ** 2 / 2)


def walk(
    conditional: Conditional, centre: float, first: Minimum, end: float, lowest: float, rise: float
) -> tuple[Limit, dict[float, Minimum]]:
    """One side of a profile, from the fit `first` at `centre` toward `end`. The limit is the outermost crossing met."""
    points = {centre: first}
    place, step = centre, (end - centre) / 100
    while place != end and len(points) <= MOST_POINTS // 2 - 1 and points[place].value - lowest < 2 * rise:
        previous = points[place]
        # The step may not get so short that the points run out before the end.
        left = MOST_POINTS // 2 - len(points)
        step = np.copysign(max(abs(step), abs(end - place) / left**2), step)
        place = end if abs(step) >= abs(end - place) * (1 - 1e-9) else place + step
        points[place] = conditional(place, previous.x)
        # Aim at even steps in the root of the rise, in which a quadratic profile is a straight line.
        gain = abs(np.sqrt(max(points[place].value - lowest, 0)) - np.sqrt(max(previous.value - lowest, 0)))
        step *= np.clip(0.25 / max(gain, 1e-9), 0.5, 2.0)
    places = list(points)
    inside = max(i for i, at in enumerate(places) if i == 0 or points[at].value - lowest <= rise)
    if inside == len(places) - 1:
        return Limit(places[inside], True), points

    tried = {at: points[at] for at in places[inside : inside + 2]}

    def outermost(within: bool) -> float:
        found = [at for at, one in tried.items() if (one.value - lowest <= rise or at == places[inside]) == within]
        return (max if within else min)(found, key=lambda at: abs(at - centre))

    def excess(at: float) -> float:
        if at not in tried:
            tried[at] = conditional(at, tried[outermost(within=True)].x)
        return float(np.sqrt(np.clip(tried[at].value - lowest, 0, 10 * rise)) - np.sqrt(rise))

    limit = places[inside]
    if excess(limit) < 0:
        limit = brentq(excess, limit, places[inside + 1], xtol=1e-4 * abs(places[inside + 1] - limit))
    beyond = tried[outermost(within=False)]
    if abs(excess(limit)) <= 0.01:
        return Limit(limit, False, not tried[limit].converged), points | {limit: tried[limit]}
    limit = outermost(within=True)  # the profile jumps here
    return Limit(limit, bool(np.isinf(beyond.value)), not beyond.converged), points | {limit: tried[limit]}


def value_of(model: Model, name: str, values: np.ndarray) -> float:
    """A parameter, or one of the model's quantities."""
    if name in model.quantities:
        return float(model.evaluate(values[None]).quantities[0, list(model.quantities).index(name)])
    return float(values[names(model).index(name)])


def profile(
    model: Model, name: str, ends: tuple[float, float], optima: Sequence[Minimum], rise: float, rng: np.random.Generator
) -> Profile:
    """The limits of a parameter or quantity between `ends`. `optima` holds the best fit, then the others found.

    A walk follows one valley. So each limit is challenged from other starts, and the walk goes on from any that wins.
    """
    free, best, offset = estimated(model), optima[0], None if name not in model.quantities else 0.0
    if name not in model.quantities:
        index = names(model).index(name)
        offset = model.parameters[index].log_offset
        if index not in free:  # a fixed parameter is profiled about its own best value
            free = sorted([*free, index])
            freed = fit(model, best.x, free=free)
            best = freed._replace(converged=freed.converged and best.converged)

    def to_place(value: float) -> float:
        return value if offset is None else float(np.log(value + offset))

    def from_place(place: float) -> float:
        return place if offset is None else float(np.exp(place) - offset)

    def conditional(place: float, near: np.ndarray, challenges: int = 0) -> Minimum:
        held = {name: from_place(place)}
        found = fit(model, near, held, free, 1e-7)
        starts = [hop(model, near, rng) for _ in range(max(challenges, 0 if found.converged else 2) * (len(free) > 1))]
        return best_of([found, *(fit(model, start, held, free, 1e-7) for start in starts)])

    estimate, limits, points = value_of(model, name, best.x), [], dict[float, Minimum]()
    ends = min(ends[0], estimate), max(ends[1], estimate)
    for side, end in zip((-1, 1), ends, strict=True):
        limit, branches = (
            Limit(-side * np.inf, False),
            [best, *(one for one in optima[1:] if one.value < best.value + rise)],
        )
        for turn in range(len(branches) + _ROUNDS):
            first = branches.pop(0)
            if side * ((centre := to_place(value_of(model, name, first.x))) - limit.value) > 0:
                limit, found = walk(conditional, centre, first, to_place(end), best.value, rise)
                points |= {at: one for at, one in found.items() if at not in points or one.value < points[at].value}
            if not branches and limit.value != to_place(end):
                place = limit.value + side * 1e-3 * max(abs(limit.value - to_place(estimate)), 1e-6)
                place = min(place, to_place(end)) if side > 0 else max(place, to_place(end))
                rival = conditional(place, points[limit.value].x, _CHALLENGES)
                is_beyond = (
                    np.isfinite(rival.value) and side * (to_place(value_of(model, name, rival.x)) - limit.value) > 0
                )
                if rival.value < best.value + rise - _BETTER and is_beyond:
                    branches, limit = [rival], limit._replace(failed=turn >= _ROUNDS)
                    points = {at: one for at, one in points.items() if side * (at - limit.value) < 0}
            if not branches:
                break
        limits.append(limit._replace(value=end if limit.value == to_place(end) else from_place(limit.value)))
    if not best.converged or min(one.value for one in points.values()) < best.value - 0.01:
        limits = [limit._replace(failed=True) for limit in limits]
    places = sorted(points)
    kept = np.unique(np.linspace(0, len(places) - 1, MOST_POINTS).round().astype(int))
    return Profile(estimate, best.value, limits, {from_place(places[i]): points[places[i]] for i in kept})

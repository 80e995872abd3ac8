"""Profile-likelihood limits for a parameter, or for one of a model's quantities.

The profile at a value θ is the lowest -ln L of any feasible parameter set that has that value. The interval holds every
θ at which the profile is within `rise` of its minimum, where 2 × rise is a quantile of χ² with one degree of freedom
(Wilks 1938). The profile is walked outward from the minimum, each fit starting from the one before.

A *position* is a value on the scale that the walk steps along, which is logarithmic where the optimiser's is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from egi.inference.fitting import best_of, fit, hop
from egi.inference.model import Model, estimated, names
from egi.inference.optimise import Minimum

MOST_POINTS = 61
_MOST_POINTS_A_SIDE = MOST_POINTS // 2
_TOLERANCE = 1e-7  # of each fit
_HOPS_AFTER_FAILURE = 2
_HOPS_AT_LIMIT = 6
_MOST_RESTARTS = 5  # of the walk on one side, from a better fit beyond its limit
_CLEARLY_WITHIN = 0.005  # how far below the cut-off such a fit must be

Conditional = Callable[[float, np.ndarray], Minimum]
"""The best fit with the profiled quantity held at a position, given a parameter set nearby to start from."""


class Limit(NamedTuple):
    """One end of an interval."""

    value: float
    is_bound: bool  # the profile never rose far enough: this is a bound, or the edge of what is feasible
    failed: bool = False  # the fits that would show that the limit lies no further out did not converge


class Profile(NamedTuple):
    estimate: float
    minimum: float  # -ln L at the estimate
    limits: list[Limit]  # the lower, and the upper
    points: dict[float, Minimum]  # the fit at each of at most MOST_POINTS values, in rising order


def rise_for(level: float) -> float:
    """The rise in -ln L that bounds an interval of this confidence level: half the χ² quantile.

    >>> round(rise_for(0.95), 2)
    1.92
    """
    return float(ndtri((1 + level) / 2) ** 2 / 2)


def _step_outward(
    conditional: Conditional, centre: float, first: Minimum, end: float, lowest: float, rise: float
) -> dict[float, Minimum]:
    """Fits by position, in order from `centre`, until the profile has risen by twice `rise` or `end` is reached."""

    def root_of_rise(one: Minimum) -> float:
        return np.sqrt(max(one.value - lowest, 0))

    points = {centre: first}
    position = centre
    step = (end - centre) / 100
    while position != end and len(points) < _MOST_POINTS_A_SIDE and points[position].value - lowest < 2 * rise:
        previous = points[position]
        distance_left = abs(end - position)
        points_left = _MOST_POINTS_A_SIDE - len(points)
        # The step may not get so short that the points run out before the end.
        step = np.copysign(max(abs(step), distance_left / points_left**2), step)
        position = end if abs(step) >= distance_left * (1 - 1e-9) else position + step
        points[position] = conditional(position, previous.x)
        # Aim at steps of 0.25 in the root of the rise, in which a quadratic profile is a straight line.
        change = abs(root_of_rise(points[position]) - root_of_rise(previous))
        step *= np.clip(0.25 / max(change, 1e-9), 0.5, 2.0)
    return points


def _crossing(
    conditional: Conditional, bracket: dict[float, Minimum], centre: float, lowest: float, rise: float
) -> tuple[Limit, Minimum]:
    """The limit, and the fit at it, between the two fits of `bracket`: one within the interval, and then one beyond."""
    inner, outer = bracket
    tried = dict(bracket)

    def is_within(position: float) -> bool:
        return position == inner or tried[position].value - lowest <= rise

    def from_centre(position: float) -> float:
        return abs(position - centre)

    def last_within() -> float:
        return max((position for position in tried if is_within(position)), key=from_centre)

    def first_beyond() -> float:
        return min((position for position in tried if not is_within(position)), key=from_centre)

    def excess(position: float) -> float:
        """Zero at the limit, and nearly a straight line."""
        if position not in tried:
            tried[position] = conditional(position, tried[last_within()].x)
        risen = np.clip(tried[position].value - lowest, 0, 10 * rise)
        return float(np.sqrt(risen) - np.sqrt(rise))

    position = inner
    if excess(inner) < 0:
        position = brentq(excess, inner, outer, xtol=1e-4 * abs(outer - inner))
    if abs(excess(position)) <= 0.01:
        return Limit(position, is_bound=False, failed=not tried[position].converged), tried[position]
    # The profile jumps over the cut-off. If it jumps to infinity, this is the edge of what is feasible.
    position = last_within()
    beyond = tried[first_beyond()]
    return Limit(position, is_bound=bool(np.isinf(beyond.value)), failed=not beyond.converged), tried[position]


def walk(
    conditional: Conditional, centre: float, first: Minimum, end: float, lowest: float, rise: float
) -> tuple[Limit, dict[float, Minimum]]:
    """One side of a profile, from the fit `first` at the position `centre` toward the position `end`.

    Returns the outermost place met where -ln L crosses `lowest + rise`, and the fits by position.
    """
    points = _step_outward(conditional, centre, first, end, lowest, rise)
    positions = list(points)
    within = [i for i, one in enumerate(points.values()) if one.value - lowest <= rise]
    last_within = max(within, default=0)
    if last_within == len(positions) - 1:
        return Limit(positions[last_within], is_bound=True), points
    bracket = {position: points[position] for position in positions[last_within : last_within + 2]}
    limit, fit_at_limit = _crossing(conditional, bracket, centre, lowest, rise)
    points[limit.value] = fit_at_limit
    return limit, points


class _Profiler:
    """The profile of one parameter or quantity, as it is being made. `points` holds the best fit at each position."""

    def __init__(self, model: Model, name: str, best: Minimum, rise: float, rng: np.random.Generator) -> None:
        self.model = model
        self.name = name
        self.rise = rise
        self.rng = rng
        self.points: dict[float, Minimum] = {}
        self.free = estimated(model)
        self.best = best
        self.log_offset: float | None = 0.0  # quantities are positive
        if name not in model.quantities:
            index = names(model).index(name)
            self.log_offset = model.parameters[index].log_offset
            if index not in self.free:
                # A fixed parameter is profiled about its own best value.
                self.free = sorted([*self.free, index])
                freed = fit(model, best.x, free=self.free)
                self.best = freed._replace(converged=freed.converged and best.converged)
        self.estimate = self.value_in(self.best)

    def value_in(self, one: Minimum) -> float:
        model = self.model
        if self.name in model.quantities:
            (quantities,) = model.evaluate(one.x[None]).quantities
            return float(quantities[list(model.quantities).index(self.name)])
        return float(one.x[names(model).index(self.name)])

    def position_of(self, value: float) -> float:
        return value if self.log_offset is None else float(np.log(value + self.log_offset))

    def value_at(self, position: float) -> float:
        return position if self.log_offset is None else float(np.exp(position) - self.log_offset)

    def conditional(self, position: float, near: np.ndarray, hops: int = 0) -> Minimum:
        """The best of the fit from `near`, and those from `hops` other starts."""
        held = {self.name: self.value_at(position)}
        fits = [fit(self.model, near, held, self.free, _TOLERANCE)]
        if not fits[0].converged:
            hops = max(hops, _HOPS_AFTER_FAILURE)
        if len(self.free) > 1:
            for _ in range(hops):
                fits.append(fit(self.model, hop(self.model, near, self.rng), held, self.free, _TOLERANCE))
        return best_of(fits)

    def _is_beyond(self, one: Minimum, limit: Limit, side: int) -> bool:
        return side * (self.position_of(self.value_in(one)) - limit.value) > 0

    def _walk_from(self, first: Minimum, end: float) -> Limit:
        centre = self.position_of(self.value_in(first))
        limit, points = walk(self.conditional, centre, first, end, self.best.value, self.rise)
        for position, one in points.items():
            if position not in self.points or one.value < self.points[position].value:
                self.points[position] = one
        return limit

    def _better_fit_beyond(self, limit: Limit, side: int, end: float) -> Minimum | None:
        """A fit from other starts, just beyond the limit, that is within the cut-off. None if the limit stands."""
        distance = abs(limit.value - self.position_of(self.estimate))
        position = limit.value + side * 1e-3 * max(distance, 1e-6)
        position = min(position, end) if side > 0 else max(position, end)
        found = self.conditional(position, self.points[limit.value].x, _HOPS_AT_LIMIT)
        is_within = found.value < self.best.value + self.rise - _CLEARLY_WITHIN
        return found if is_within and self._is_beyond(found, limit, side) else None

    def limit(self, side: int, end_value: float, other_optima: Sequence[Minimum]) -> Limit:
        """The lower limit (`side` is -1) or the upper (1), no further out than `end_value`."""
        end = self.position_of(end_value)
        waiting = [self.best, *(one for one in other_optima if one.value < self.best.value + self.rise)]
        limit = Limit(-side * np.inf, is_bound=False)  # a position, until the last line
        for attempt in range(len(waiting) + _MOST_RESTARTS):
            first = waiting.pop(0)
            if self._is_beyond(first, limit, side):
                limit = self._walk_from(first, end)
            if waiting:
                continue
            if limit.value == end:
                break
            better = self._better_fit_beyond(limit, side, end)
            if better is None:
                break
            # The fits from the limit outward were in the wrong valley. If the restarts run out, the limit is in doubt.
            waiting.append(better)
            self.points = {at: one for at, one in self.points.items() if side * (at - limit.value) < 0}
            limit = limit._replace(failed=attempt >= _MOST_RESTARTS)
        return limit._replace(value=end_value if limit.value == end else self.value_at(limit.value))

    def thinned_points(self) -> dict[float, Minimum]:
        """At most MOST_POINTS of the fits, by value."""
        positions = sorted(self.points)
        kept = np.unique(np.linspace(0, len(positions) - 1, MOST_POINTS).round().astype(int))
        return {self.value_at(positions[i]): self.points[positions[i]] for i in kept}


def profile(
    model: Model, name: str, ends: tuple[float, float], optima: Sequence[Minimum], rise: float, rng: np.random.Generator
) -> Profile:
    """The profile of a parameter or quantity, and its limits.

    A walk follows one valley of the likelihood. So one is made from every optimum within the cut-off. Each limit is
    then tested from other starts, and the walk goes on from any that does better.

    Args:
        model: the model that was fitted.
        name: the parameter or quantity. A fixed parameter is freed.
        ends: the lowest and the highest value to try. They are widened if the estimate is outside them.
        optima: the best fit, and then the other optima that were found.
        rise: the cut-off in -ln L, from `rise_for`.
        rng: draws the other starts.

    Failed fits raise nothing, and mark the limit that rests on them as `failed`. Both limits are so marked if the best
    fit had not converged, or if the profile finds a better one.
    """
    profiler = _Profiler(model, name, optima[0], rise, rng)
    best = profiler.best
    estimate = profiler.estimate
    lowest_end, highest_end = ends
    limits = [
        profiler.limit(-1, min(lowest_end, estimate), optima[1:]),
        profiler.limit(1, max(highest_end, estimate), optima[1:]),
    ]
    found_better = any(one.value < best.value - 0.01 for one in profiler.points.values())
    if found_better or not best.converged:
        limits = [limit._replace(failed=True) for limit in limits]
    return Profile(estimate, best.value, limits, profiler.thinned_points())

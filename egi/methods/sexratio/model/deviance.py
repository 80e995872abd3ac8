"""The left deviance of Annex B for many data sets: 2 [-ln L(K) + ln L(K̂)], or zero when K̂ is below K.

K̂ is the global optimum. The profile is followed outward from the tested K on a grid that is even in
ln(1 - edge / K), where the edge is the smallest K that sustains the catches: that is even in 1/K for large stocks, and
closes in on the edge, where a second optimum can lie. Each promising dip is then refined.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from egi.compiled.cache import kernel
from egi.methods.sexratio.model.dynamics import smallest_K
from egi.methods.sexratio.model.fitting import Fits, Modes, as_modes, fit_at
from egi.methods.sexratio.model.model import DataSets, SexRatioModel

STATUSES = ("converged", "not_converged", "catches_not_possible")
CONVERGED, NOT_CONVERGED, NOT_POSSIBLE = range(3)
_NEAR_EDGE = -3.6  # closer than this, data sets differ enough for each to need its own edge
_EDGE_SHARE = 1 - 1e-5


@dataclass(frozen=True)
class Effort:
    careful: bool
    step: float  # of the grid
    restart_every: int  # grid points between fresh searches for modes
    give_up: float  # stop moving toward the edge when -ln L is this far above the best
    refinements: int


FAST = Effort(careful=False, step=0.4, restart_every=4, give_up=3.0, refinements=4)
CAREFUL = Effort(careful=True, step=0.12, restart_every=2, give_up=50.0, refinements=8)


class Deviances(NamedTuple):
    deviance: np.ndarray  # NaN where the tested K cannot sustain the catches
    status: np.ndarray
    theta: np.ndarray  # of the fit at the tested K
    sigma: np.ndarray


def position(K: np.ndarray | float, edge: np.ndarray | float) -> np.ndarray:
    return np.log1p(-edge / K)


def K_at(place: np.ndarray | float, edge: np.ndarray | float) -> np.ndarray:
    return edge / -np.expm1(place)


@kernel
def _next_points(K: np.ndarray, nll: np.ndarray, sets: np.ndarray, edge: np.ndarray, target: np.ndarray) -> tuple:
    """For each set, the K whose parabola promises most against `target`, or NaN; and the points on either side."""
    proposed, beside = np.full(len(sets), np.nan), np.zeros((len(sets), 2), np.int64)
    order = np.empty(K.shape[0], np.int64)
    for row, s in enumerate(sets):
        count = 0
        for point in range(K.shape[0]):
            if nll[point, s] < np.inf:
                slot = count
                while slot > 0 and K[order[slot - 1], s] > K[point, s]:
                    order[slot] = order[slot - 1]
                    slot -= 1
                order[slot] = point
                count += 1
        promise = target[s]
        for low in range(count if count >= 3 else 0):
            value = nll[order[low], s]
            if value > nll[order[max(low - 1, 0)], s] or value > nll[order[min(low + 1, count - 1)], s]:
                continue
            middle = min(max(low, 1), count - 2)
            a, b, c = order[middle - 1], order[middle], order[middle + 1]
            xa, xb, xc = np.log1p(-edge[s] / K[a, s]), np.log1p(-edge[s] / K[b, s]), np.log1p(-edge[s] / K[c, s])
            left, right = (nll[b, s] - nll[a, s]) / (xb - xa), (nll[c, s] - nll[b, s]) / (xc - xb)
            bend = (right - left) / (xc - xa)
            x = (xa + xb - left / bend) / 2
            if not (bend > 0 and xa < x < xc):
                continue
            dip = value - (nll[a, s] + (x - xa) * (left + bend * (x - xb)))
            gap = xb - xa if x < xb else xc - xb
            # Over a wide bracket the parabola itself is in doubt, even if it promises nothing.
            hope = 2 * dip + 0.3 * bend * (xb - xa) * (xc - xb) * max(xb - xa, xc - xb)
            if hope > 5e-5 and value - hope < promise:
                promise = value - hope
                if abs(x - xb) < 0.1 * gap:
                    x = xb + (0.1 * gap if x > xb else -0.1 * gap)
                proposed[row] = edge[s] / -np.expm1(x)
                other = a if x < xb else c
                nearer = abs(x - xb) < gap / 2
                beside[row, 0], beside[row, 1] = (b, other) if nearer else (other, b)
    return proposed, beside


class _Search:
    """The points visited so far on each data set's profile."""

    def __init__(self, model: SexRatioModel, data: DataSets, edge: float, effort: Effort) -> None:
        self.model, self.data, self.effort = model, data, effort
        count = len(data.females)
        self.edge = np.full(count, edge)
        self.lowest = np.full(count, np.inf)
        self.converged = np.ones(count, bool)
        self.visited = 0
        self.K, self.nll, self.theta = np.empty((24, count)), np.empty((24, count)), np.empty((24, count, model.size))

    def visit(self, sets: np.ndarray, K: np.ndarray | float, modes: Modes | None, restart: bool = False) -> Fits:
        K = np.full(len(sets), K)
        fits = fit_at(self.model, self.data, sets, K, modes, restart, self.effort.careful)
        if self.visited == len(self.K):
            self.K, self.nll, self.theta = (np.concatenate([a, a]) for a in (self.K, self.nll, self.theta))
        point, self.visited = self.visited, self.visited + 1
        self.nll[point] = np.inf
        self.K[point, sets], self.nll[point, sets], self.theta[point, sets] = K, fits.nll, fits.theta
        # A fit that stopped early matters only if it is in the running.
        self.converged[sets] &= fits.converged | (fits.nll > self.lowest[sets] + 0.5)
        self.lowest[sets] = np.minimum(self.lowest[sets], fits.nll)
        return fits

    def refine(self, sets: np.ndarray) -> None:
        for _ in range(self.effort.refinements):
            K, beside = _next_points(self.K[: self.visited], self.nll[: self.visited], sets, self.edge, self.lowest)
            wanted = np.isfinite(K)
            sets = sets[wanted]
            if not len(sets):
                return
            self.visit(sets, K[wanted], as_modes(self.model, self.theta[beside[wanted], sets[:, None]]))

    def best(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = self.nll[: self.visited, sets].argmin(axis=0)
        return self.K[point, sets], self.theta[point, sets]

    def descend(self, sets: np.ndarray, grid: np.ndarray, modes: Modes, passed: int = 0) -> np.ndarray:
        """Follow `grid[point, row]` downward. Returns the sets that reached its end, or their edge, undecided."""
        to_beat, rows, stranded = self.lowest[sets], np.arange(len(sets)), []
        for point, K in enumerate(grid, passed + 1):
            if not len(rows):
                break
            fits = self.visit(sets[rows], K[rows], modes, restart=point % self.effort.restart_every == 0)
            stranded.append(rows[np.isinf(fits.nll)])
            going = (fits.nll >= to_beat[rows]) & (fits.nll < to_beat[rows] + self.effort.give_up)
            rows, modes = rows[going], [block.compress(going, axis=0) for block in fits.modes]
        return sets[np.concatenate([rows, *stranded])]

    def descend_to_own_edge(self, sets: np.ndarray, passed: int) -> None:
        """Go on from the smallest feasible K so far, which was at most `passed` points down."""
        last = np.where(np.isfinite(self.nll[: self.visited, sets]), self.K[: self.visited, sets], np.inf).argmin(0)
        reached = self.K[last, sets]
        edge = smallest_K(self.model.hunt.biology, self.data.removals, sets, reached)
        self.edge[sets] = edge * _EDGE_SHARE
        # The steps lengthen toward the edge, where the profile changes ever more slowly on this scale.
        way = np.linspace(0, 1, round(4 / self.effort.step))[1:, None]
        start, end = position(reached, self.edge[sets]), position(edge, self.edge[sets])
        grid = np.maximum(K_at(start + (end - start) * (0.4 * way + 0.6 * way**3), self.edge[sets]), edge)
        self.descend(sets, grid, as_modes(self.model, self.theta[last, sets, None]), passed)


def left_deviance(
    model: SexRatioModel, data: DataSets, K: float, edge: float, start: np.ndarray | None = None, effort: Effort = FAST
) -> Deviances:
    """Test K on every data set. `edge` is the smallest feasible K of a typical one; `start` is a typical fit."""
    count, largest, edge = len(data.females), model.hunt.largest_K, min(edge, 0.999 * K)
    search = _Search(model, data, edge, effort)
    first = None if start is None else as_modes(model, np.tile(start, (count, 1, 1)))
    tested = search.visit(np.arange(count), K, first, restart=True)
    sets = np.flatnonzero(np.isfinite(tested.nll))
    here, top = float(position(K, edge)), float(position(largest, edge))

    if largest > K:
        modes = [block.take(sets, axis=0) for block in tested.modes]
        # The points crowd toward both ends, where a shallow dip has no neighbour on one side to give it away.
        way = (1 - np.cos(np.linspace(0, np.pi, max(int(np.ceil(2.4 * (top - here) / effort.step)), 2) + 1)[1:])) / 2
        above = K_at(here + (top - here) * way, edge)
        for point, next_K in enumerate(above, 1):
            restart = (len(above) - point) % effort.restart_every == 0 and top - here > effort.step
            modes = search.visit(sets, min(next_K, largest), modes, restart).modes
        search.refine(sets)

    # Only a data set that does better above K needs the search below it.
    sets = sets[search.lowest[sets] < tested.nll[sets]]
    below = K_at(np.arange(here - effort.step, _NEAR_EDGE, -effort.step), edge)
    grid = np.broadcast_to(below[:, None], (len(below), len(sets)))
    undecided = search.descend(sets, grid, [block.take(sets, axis=0) for block in tested.modes])
    if len(undecided):
        search.descend_to_own_edge(undecided, len(below))
    sets = sets[search.best(sets)[0] > K]
    search.refine(sets)
    sets = sets[search.best(sets)[0] > K]

    if model.has_several_modes and len(sets):
        # The best mode overall may have been missed at the tested K, which would inflate the deviance.
        again = search.visit(sets, K, as_modes(model, search.best(sets)[1][:, None]))
        better = again.nll < tested.nll[sets]
        for kept, found in zip(tested[:3], again[:3], strict=True):
            kept[sets[better]] = found[better]

    deviance = np.where(np.isfinite(tested.nll), 0.0, np.nan)
    deviance[sets] = 2 * (tested.nll[sets] - search.lowest[sets])
    status = np.where(np.isnan(deviance), NOT_POSSIBLE, np.where(search.converged, CONVERGED, NOT_CONVERGED))
    return Deviances(deviance, status, tested.theta, tested.sigma)

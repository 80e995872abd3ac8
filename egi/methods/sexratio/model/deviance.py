"""The left deviance of Annex B for many data sets: D = 2 [ln L(K̂) - ln L(K)], or zero when K̂ is below the tested K.

K̂ is the global optimum. The profile is followed outward from the tested K on a grid that is even in the log margin
(see margin.py), and each promising dip is then refined.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from egi.compiled.cache import kernel
from egi.methods.sexratio.model.dynamics import smallest_K
from egi.methods.sexratio.model.fitting import Fits, Modes, as_modes, fit_at
from egi.methods.sexratio.model.margin import K_at, log_margin
from egi.methods.sexratio.model.model import DataSets, SexRatioModel
from egi.methods.sexratio.model.refinement import next_points

STATUSES = ("converged", "not_converged", "catches_not_possible")
CONVERGED, NOT_CONVERGED, NOT_POSSIBLE = range(3)
_NEAR_EDGE = -3.6  # below this log margin, data sets differ enough for each to need its own edge
_JUST_BELOW = 1 - 1e-5  # keeps the log margin finite at the edge itself
_EDGE_BISECTIONS = 20  # which find a data set's own edge to one part in a million
_IN_THE_RUNNING = 0.5  # a fit this close to the lowest -ln L could have been the best, had it converged
_USUAL_POINTS = 24  # room for these is made at first, and doubled when it runs out


@dataclass(frozen=True)
class Effort:
    """How hard the search for K̂ tries."""

    careful: bool  # as in `fit_at`
    step: float  # of the grid, in log margin
    restart_every: int  # grid points between fresh searches for modes
    give_up: float  # stop moving toward the edge when -ln L is this far above the best
    refinements: int
    stride: float  # a profile with one mode skips a grid point when it has risen this far above the best


FAST = Effort(careful=False, step=0.4, restart_every=4, give_up=3.0, refinements=4, stride=0.25)
CAREFUL = Effort(careful=True, step=0.12, restart_every=2, give_up=50.0, refinements=8, stride=np.inf)


class Deviances(NamedTuple):
    deviance: np.ndarray  # [set]: NaN where the tested K cannot sustain the catches
    status: np.ndarray  # [set]: an index into STATUSES
    theta: np.ndarray  # [set, parameter], of the fit at the tested K
    sigma: np.ndarray  # [set, fishery], of the same fit


def _modes_of(fits: Fits, rows: np.ndarray) -> Modes:
    return [block_modes.take(rows, axis=0) for block_modes in fits.modes]


def _with_rows(modes: np.ndarray, rows: np.ndarray, new: np.ndarray) -> np.ndarray:
    """`modes[row, mode, parameter]` with `new` in these rows. If the number of modes changes, the others are lost."""
    if modes.shape[1] != new.shape[1]:
        modes = np.full((len(modes), *new.shape[1:]), np.nan)
    modes[rows] = new
    return modes


@kernel
def _record(
    sets: np.ndarray, point: int, found: tuple[np.ndarray, ...], at_point: tuple[np.ndarray, ...], so_far: tuple
) -> None:
    """Copy the fits that were `found[row]` to `at_point[set]`, and bring each data set's best `so_far` up to date."""
    K, nll, theta, converged = found
    K_at_point, nll_at_point, theta_at_point = at_point
    lowest, best_point, all_converged = so_far
    nll_at_point[:] = np.inf
    for row, s in enumerate(sets):
        K_at_point[s] = K[row]
        nll_at_point[s] = nll[row]
        for a in range(theta.shape[1]):
            theta_at_point[s, a] = theta[row, a]
        is_out_of_the_running = nll[row] > lowest[s] + _IN_THE_RUNNING
        all_converged[s] &= converged[row] or is_out_of_the_running
        if nll[row] < lowest[s]:
            lowest[s] = nll[row]
            best_point[s] = point


class _ProfileSearch:
    """The points visited so far on each data set's profile. In each method, `sets` says which data sets take part."""

    def __init__(self, model: SexRatioModel, data: DataSets, edge: float, effort: Effort) -> None:
        count = len(data.females)
        self.model = model
        self.data = data
        self.effort = effort
        self.typical_edge = edge
        self.edge = np.full(count, edge)  # [set]: its own edge, once that has been needed
        self.lowest = np.full(count, np.inf)  # [set]: the best -ln L so far
        self.best_point = np.zeros(count, np.int64)  # [set]: where that was first found
        self.converged = np.ones(count, bool)
        self.visited = 0
        self.K = np.empty((_USUAL_POINTS, count))  # [point, set]
        self.nll = np.empty((_USUAL_POINTS, count))  # infinite for a data set that took no part in a point
        self.theta = np.empty((_USUAL_POINTS, count, model.size))

    def _new_point(self) -> int:
        if self.visited == len(self.K):
            self.K = np.concatenate([self.K, self.K])
            self.nll = np.concatenate([self.nll, self.nll])
            self.theta = np.concatenate([self.theta, self.theta])
        point = self.visited
        self.visited += 1
        return point

    def visit(self, sets: np.ndarray, K: np.ndarray | float, modes: Modes | None, restart: bool = False) -> Fits:
        """Fit the data sets at one K, or at one each, and keep the results."""
        K = np.full(len(sets), K, float)
        fits = fit_at(self.model, self.data, sets, K, modes, restart, self.effort.careful)
        point = self._new_point()
        found = K, fits.nll, fits.theta, fits.converged
        at_point = self.K[point], self.nll[point], self.theta[point]
        _record(sets, point, found, at_point, (self.lowest, self.best_point, self.converged))
        return fits

    def with_estimate_above(self, sets: np.ndarray, K: float) -> np.ndarray:
        """Those of the data sets whose best point so far is above K."""
        best_K = self.K[self.best_point[sets], sets]
        return sets[best_K > K]

    def refine(self, sets: np.ndarray) -> None:
        """Look into each data set's most promising dip, until none promises a better fit."""
        for _ in range(self.effort.refinements):
            K, neighbours = next_points(self.K[: self.visited], self.nll[: self.visited], sets, self.edge, self.lowest)
            is_promising = np.isfinite(K)
            sets = sets[is_promising]
            if not len(sets):
                return
            starts = self.theta[neighbours[is_promising], sets[:, None]]
            self.visit(sets, K[is_promising], as_modes(self.model, starts))

    def search_above(self, sets: np.ndarray, K: float, modes: Modes) -> None:
        """Follow the profile from K, where it has `modes`, up to the largest K."""
        largest = self.model.hunt.largest_K
        start = float(log_margin(K, self.typical_edge))
        distance = float(log_margin(largest, self.typical_edge)) - start
        points = max(int(np.ceil(2.4 * distance / self.effort.step)), 2)
        # The points crowd toward both ends, where a shallow dip has no neighbour on one side to give it away.
        angles = np.linspace(0, np.pi, points + 1)[1:]
        share_of_way = (1 - np.cos(angles)) / 2
        grid = K_at(start + distance * share_of_way, self.typical_edge)
        for point, next_K in enumerate(grid, 1):
            is_due = (points - point) % self.effort.restart_every == 0
            restart = is_due and distance > self.effort.step
            modes = self.visit(sets, min(next_K, largest), modes, restart).modes

    def search_below(self, sets: np.ndarray, K: float, modes: Modes) -> None:
        """Follow the profile from K, where it has `modes`, down toward the edge."""
        step = self.effort.step
        start = float(log_margin(K, self.typical_edge))
        shared_grid = K_at(np.arange(start - step, _NEAR_EDGE, -step), self.typical_edge)
        grid = np.broadcast_to(shared_grid[:, None], (len(shared_grid), len(sets)))
        undecided = self._descend(sets, grid, modes, points_passed=0)
        if len(undecided):
            self._descend_to_own_edge(undecided, points_passed=len(shared_grid))

    def _descend(self, sets: np.ndarray, grid: np.ndarray, modes: Modes, points_passed: int) -> np.ndarray:
        """Follow `grid[point, row]` downward. Returns the data sets that reached its end, or their edge, undecided.

        A data set is decided when it finds a better fit, which makes its deviance zero, or a hopelessly worse one.
        """
        to_beat = self.lowest[sets]
        stride = np.inf if self.model.has_several_modes else self.effort.stride
        rise = np.zeros(len(sets))  # of the last fit above `to_beat`
        is_open = np.ones(len(sets), bool)
        is_past_its_edge = np.zeros(len(sets), bool)
        skips = np.zeros(len(sets), bool)  # the next point
        for point, K in enumerate(grid, 1):
            if not is_open.any():
                break
            is_last = point == len(grid)
            rows = (is_open if is_last else is_open & ~skips).nonzero()[0]
            skips[:] = False
            if not len(rows):
                continue
            restart = (points_passed + point) % self.effort.restart_every == 0
            fits = self.visit(sets[rows], K[rows], [own.take(rows, axis=0) for own in modes], restart)
            modes = [_with_rows(own, rows, new) for own, new in zip(modes, fits.modes, strict=True)]
            new_rise = fits.nll - to_beat[rows]
            is_past_its_edge[rows] = np.isinf(new_rise)
            is_open[rows] = (new_rise >= 0) & (new_rise < self.effort.give_up)
            skips[rows] = new_rise > np.maximum(rise[rows], stride)
            rise[rows] = new_rise
        return sets[is_open | is_past_its_edge]

    def _descend_to_own_edge(self, sets: np.ndarray, points_passed: int) -> None:
        """Go on from each data set's smallest feasible K so far, down to the smallest that sustains its catches."""
        is_feasible = np.isfinite(self.nll[: self.visited, sets])
        last_point = np.where(is_feasible, self.K[: self.visited, sets], np.inf).argmin(axis=0)
        reached = self.K[last_point, sets]
        edge = smallest_K(self.model.hunt.biology, self.data.removals, sets, reached, _EDGE_BISECTIONS)
        self.edge[sets] = edge * _JUST_BELOW
        start = log_margin(reached, self.edge[sets])
        end = log_margin(edge, self.edge[sets])
        # The steps lengthen toward the edge, where the profile changes ever more slowly on this scale.
        even = np.linspace(0, 1, round(4 / self.effort.step))[1:, None]
        share_of_way = 0.4 * even + 0.6 * even**3
        grid = np.maximum(K_at(start + (end - start) * share_of_way, self.edge[sets]), edge)
        self._descend(sets, grid, as_modes(self.model, self.theta[last_point, sets, None]), points_passed)

    def refit_from_best(self, sets: np.ndarray, K: float, fits: Fits) -> None:
        """Improve `fits`, of all data sets at K, from each one's best mode at any K.

        If that mode was missed at the tested K, the deviance would be too large.
        """
        best_theta = self.theta[self.best_point[sets], sets]
        refits = self.visit(sets, K, as_modes(self.model, best_theta[:, None]))
        is_better = refits.nll < fits.nll[sets]
        improved = sets[is_better]
        fits.nll[improved] = refits.nll[is_better]
        fits.theta[improved] = refits.theta[is_better]
        fits.sigma[improved] = refits.sigma[is_better]


@cache
def _keep_freed_memory() -> None:
    """Spare a search the page faults of taking its arrays afresh from the system each time.

    Linux's C library keeps freed memory up to twice the largest block that it has seen freed, if that is under 32 MB.
    """
    np.empty(30_000_000, np.uint8)


def left_deviance(
    model: SexRatioModel, data: DataSets, K: float, edge: float, start: np.ndarray | None = None, effort: Effort = FAST
) -> Deviances:
    """Test K on every data set.

    `edge` is the smallest feasible K of a typical data set, and `start` a typical fit at K, if one is known. That is
    by [parameter], or by [set, parameter].
    A data set whose fits fail, or whose catches K cannot sustain, is marked in the result's `status`.
    """
    _keep_freed_memory()
    count = len(data.females)
    search = _ProfileSearch(model, data, min(edge, 0.999 * K), effort)
    first_modes = None if start is None else as_modes(model, np.broadcast_to(start, (count, model.size))[:, None])
    tested = search.visit(np.arange(count), K, first_modes, restart=True)
    is_feasible = np.isfinite(tested.nll)

    # At each step, `sets` narrows to the data sets whose deviance may still be above zero.
    sets = np.flatnonzero(is_feasible)
    if model.hunt.largest_K > K:
        search.search_above(sets, K, _modes_of(tested, sets))
        search.refine(sets)
    sets = sets[search.lowest[sets] < tested.nll[sets]]
    search.search_below(sets, K, _modes_of(tested, sets))
    sets = search.with_estimate_above(sets, K)
    search.refine(sets)
    sets = search.with_estimate_above(sets, K)
    if model.has_several_modes and len(sets):
        search.refit_from_best(sets, K, tested)

    deviance = np.where(is_feasible, 0.0, np.nan)
    deviance[sets] = 2 * (tested.nll[sets] - search.lowest[sets])
    status = np.where(search.converged, CONVERGED, NOT_CONVERGED)
    status[np.isnan(deviance)] = NOT_POSSIBLE
    return Deviances(deviance, status, tested.theta, tested.sigma)

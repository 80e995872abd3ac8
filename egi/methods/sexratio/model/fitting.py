"""Fits at fixed K for many data sets, keeping each likelihood's local modes so that they can be followed along K.

A *row* is one data set at one K. A *cold* start comes from the data alone, and not from a fit at another K.
"""

from typing import Any, NamedTuple

import numpy as np

from egi.compiled.cache import kernel
from egi.methods.sexratio.model.dynamics import project
from egi.methods.sexratio.model.minimiser import minimiser
from egi.methods.sexratio.model.model import DataSets, PopulationBlock, SexRatioModel

Modes = list[np.ndarray]
"""For each block, theta by [row, mode, parameter], best first and NaN where there is no further mode."""

# Two searches ended at one mode if every parameter is this close, or nearly so and -ln L is the same.
_SAME_MODE = 0.3
_SAME_VALLEY = 1.5
_SAME_NLL = 1e-4
# How far above the best -ln L a mode is still followed.
_WINDOW = 1.5
_CAREFUL_WINDOW = 6.0
_NO_KNOWN_MODES = np.empty((0, 0))


class Fits(NamedTuple):
    nll: np.ndarray  # [row]: infinite where K cannot sustain the catches
    theta: np.ndarray  # [row, parameter]
    sigma: np.ndarray  # [row, fishery]
    converged: np.ndarray  # [row]
    modes: Modes


class _Minima(NamedTuple):
    """Where one block's searches ended."""

    theta: np.ndarray  # [row, start, parameter]
    nll: np.ndarray  # [row, start]
    variance: np.ndarray  # [row, start, fishery]
    converged: np.ndarray  # [row, start]


@kernel
def _rank_modes(theta: np.ndarray, nll: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's distinct modes within `window` of its best, from `theta[row, start, parameter]` and `nll[row, start]`.

    Returns the modes by [row, mode, parameter], best first, and the index of each row's best in `nll.ravel()`.
    """
    rows, starts, size = theta.shape
    ranked = np.full(theta.shape, np.nan)
    best = np.zeros(rows, np.int64)
    most_modes = 1
    unranked = np.empty(starts)  # -ln L, or infinity once a start's mode has been ranked
    for row in range(rows):
        for start in range(starts):
            unranked[start] = nll[row, start]
        for rank in range(starts):
            lowest = 0
            for start in range(starts):
                if unranked[start] < unranked[lowest]:
                    lowest = start
            if rank == 0:
                best[row] = row * starts + lowest
                limit = unranked[lowest] + window
            if not unranked[lowest] < limit:
                break
            most_modes = max(most_modes, rank + 1)
            for a in range(size):
                ranked[row, rank, a] = theta[row, lowest, a]
            for start in range(starts):
                distance = 0.0
                for a in range(size):
                    distance = max(distance, abs(theta[row, start, a] - theta[row, lowest, a]))
                is_as_good = nll[row, start] - nll[row, lowest] < _SAME_NLL
                if distance < _SAME_MODE or (distance < _SAME_VALLEY and is_as_good):
                    unranked[start] = np.inf
    return ranked[:, :most_modes], best


def _cold_starts(
    block: PopulationBlock, data: DataSets, sets: np.ndarray, ratio: np.ndarray, careful: bool
) -> np.ndarray:
    """The form's own starting points by [row, start, parameter], matched to each fishery's overall sex ratio."""
    samples = block.samples
    first_entries = samples.first[:-1]
    females = np.add.reduceat(data.females[sets[:, None], samples.column], first_entries, axis=1)  # [row, fishery]
    males = np.add.reduceat(samples.whales, first_entries) - females
    mean_ratio = np.add.reduceat(ratio[:, samples.year], first_entries, axis=1) / np.diff(samples.first)
    return block.form.starts(np.log((males + 0.5) / (females + 0.5) / mean_ratio), careful)


def _tolerance(block: PopulationBlock, careful: bool) -> float:
    """A search stops when its next step promises less than this."""
    if careful:
        return 1e-9
    if block.form.has_several_modes:
        return 3e-5
    return 2e-3  # with one mode, that last step is almost exact


def _search_from_each(
    block: PopulationBlock,
    data: DataSets,
    sets: np.ndarray,
    ratio: np.ndarray,
    starts: np.ndarray,
    careful: bool,
    has_cold_starts: bool,
) -> _Minima:
    """Minimise from each of `starts[row, start, parameter]`, which may be overwritten."""
    minimise = minimiser(block.form_name)
    tolerance = _tolerance(block, careful)

    def search(some_starts: np.ndarray, known: np.ndarray) -> _Minima:
        theta = np.ascontiguousarray(some_starts)
        nll, variance, converged = minimise(block.samples, data.females, sets, ratio, theta, tolerance, known)
        return _Minima(theta, nll, variance, converged)

    if careful or not has_cold_starts or starts.shape[1] == 1:
        return search(starts, _NO_KNOWN_MODES)
    # Most cold starts lead where the first start did. Told of that mode, the minimiser cuts them short.
    first = search(starts[:, :1], _NO_KNOWN_MODES)
    others = search(starts[:, 1:], known=np.hstack([first.theta[:, 0], first.nll]))
    return _Minima(*(np.concatenate(pair, axis=1) for pair in zip(first, others, strict=True)))


def fit_at(
    model: SexRatioModel,
    data: DataSets,
    sets: np.ndarray,
    K: np.ndarray,
    modes: Modes | None = None,
    restart: bool = False,
    careful: bool = False,
) -> Fits:
    """Fit the selectivities and each σ to data set `sets[row]` at `K[row]`.

    The searches begin at `modes`, or at cold starts if there are none. With `restart`, a form that has several modes
    gets both. `careful` takes more starts and a tighter tolerance. A fit that fails is marked in the result.
    """
    rows = len(sets)
    ratio, feasible, _ = project(model.hunt.biology, data.removals, sets, K)
    infeasible = np.flatnonzero(~feasible)
    nll = np.zeros(rows)
    converged = np.ones(rows, bool)
    variance = np.empty((len(model.hunt.fisheries), rows))
    found_modes = []
    for index, block in enumerate(model.blocks):
        all_starts = [] if modes is None else [modes[index]]
        has_cold_starts = modes is None or (restart and block.form.has_several_modes)
        if has_cold_starts:
            all_starts.append(_cold_starts(block, data, sets, ratio, careful))
        starts = np.concatenate(all_starts, axis=1)
        starts[infeasible] = np.nan
        minima = _search_from_each(block, data, sets, ratio, starts, careful, has_cold_starts)

        best: Any  # picks each row's best out of all [row × start]
        if starts.shape[1] > 1:
            block_modes, best = _rank_modes(minima.theta, minima.nll, _CAREFUL_WINDOW if careful else _WINDOW)
        else:
            block_modes = minima.theta
            best = slice(None)
        nll += minima.nll.ravel()[best]
        converged &= minima.converged.ravel()[best]
        variance[block.fisheries] = minima.variance.reshape(minima.nll.size, -1)[best].T
        found_modes.append(block_modes)

    failed = np.flatnonzero(np.isinf(nll))
    variance[:, failed] = np.nan
    theta = np.concatenate([block_modes[:, 0].T for block_modes in found_modes]).T
    fits = Fits(nll, theta, np.sqrt(variance.T), converged, found_modes)
    if len(failed) > len(infeasible) and modes is not None:
        # A mode carried from another K can imply a negative number of males in a stratum here.
        lost = failed[feasible[failed]]
        _replace_rows(fits, lost, fit_at(model, data, sets[lost], K[lost], careful=careful))
    return fits


def _replace_rows(fits: Fits, rows: np.ndarray, refits: Fits) -> None:
    fits.nll[rows] = refits.nll
    fits.theta[rows] = refits.theta
    fits.sigma[rows] = refits.sigma
    fits.converged[rows] = refits.converged
    for block_modes, refitted in zip(fits.modes, refits.modes, strict=True):
        block_modes[rows] = np.nan
        block_modes[rows, 0] = refitted[:, 0]


def as_modes(model: SexRatioModel, theta: np.ndarray) -> Modes:
    """Split `theta[row, start, parameter]` into blocks. A block with a single mode needs only the first start."""
    modes = []
    for block in model.blocks:
        starts = theta if block.form.has_several_modes else theta[:, :1]
        modes.append(starts[:, :, block.parameters])
    return modes

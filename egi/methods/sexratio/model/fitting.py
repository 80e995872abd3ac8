"""Fits at fixed K for many data sets, keeping each likelihood's local modes so that they can be followed along K."""

from typing import Any, NamedTuple

import numpy as np

from egi.compiled.cache import kernel
from egi.methods.sexratio.model.dynamics import project
from egi.methods.sexratio.model.likelihood import minimiser
from egi.methods.sexratio.model.model import DataSets, PopulationBlock, SexRatioModel

Modes = list[np.ndarray]
"""For each block, parameters by [row, mode], best first and NaN where there is no further mode."""


class Fits(NamedTuple):
    nll: np.ndarray  # infinite where K cannot sustain the catches
    theta: np.ndarray
    sigma: np.ndarray
    converged: np.ndarray
    modes: Modes


@kernel
def _rank_modes(theta: np.ndarray, nll: np.ndarray, window: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's distinct modes within `window` of its best, and which start gave the best, counted over all rows."""
    rows, starts, size = theta.shape
    ranked, best, most = np.full(theta.shape, np.nan), np.zeros(rows, np.int64), 1
    waiting = np.empty(starts)
    for row in range(rows):
        for start in range(starts):
            waiting[start] = nll[row, start]
        for kept in range(starts):
            pick = 0
            for start in range(starts):
                if waiting[start] < waiting[pick]:
                    pick = start
            if kept == 0:
                best[row], limit = row * starts + pick, waiting[pick] + window
            if not waiting[pick] < limit:
                break
            most = max(most, kept + 1)
            for a in range(size):
                ranked[row, kept, a] = theta[row, pick, a]
            for start in range(starts):
                distance = 0.0
                for a in range(size):
                    distance = max(distance, abs(theta[row, start, a] - theta[row, pick, a]))
                if distance < 0.3 or (distance < 1.5 and nll[row, start] - nll[row, pick] < 1e-4):
                    waiting[start] = np.inf
    return ranked[:, :most], best


def cold_starts(
    block: PopulationBlock, data: DataSets, sets: np.ndarray, ratio: np.ndarray, careful: bool
) -> np.ndarray:
    """The form's own starting points, matched to each data set's overall sex ratio."""
    samples = block.samples
    edges = samples.first[:-1]
    females = np.add.reduceat(data.females[sets[:, None], samples.column], edges, axis=1)
    males = np.add.reduceat(samples.whales, edges) - females
    typical_ratio = np.add.reduceat(ratio[:, samples.year], edges, axis=1) / np.diff(samples.first)
    return block.form.starts(np.log((males + 0.5) / (females + 0.5) / typical_ratio), careful)


def _from_each_start(
    block: PopulationBlock,
    data: DataSets,
    sets: np.ndarray,
    ratio: np.ndarray,
    theta: np.ndarray,
    careful: bool,
    is_cold: bool,
) -> list[np.ndarray]:
    """The ends, then what `minimise` returns. Most cold starts lead where the first start did: those are cut short."""
    # A search stops when its next step promises less than this. With one mode that step is then almost exact.
    minimise, tolerance = (
        minimiser(block.form_name),
        1e-9 if careful else 3e-5 if block.form.has_several_modes else 2e-3,
    )

    def search(starts: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
        ends = np.ascontiguousarray(starts)
        return [ends, *minimise(block.samples, data.females, sets, ratio, ends, tolerance, known)]

    if careful or not is_cold or theta.shape[1] == 1:
        return search(theta, np.empty((0, 0)))
    first = search(theta[:, :1], np.empty((0, 0)))
    others = search(theta[:, 1:], np.hstack([first[0][:, 0], first[1]]))
    return [np.concatenate(pair, axis=1) for pair in zip(first, others, strict=True)]


def fit_at(
    model: SexRatioModel,
    data: DataSets,
    sets: np.ndarray,
    K: np.ndarray,
    modes: Modes | None = None,
    restart: bool = False,
    careful: bool = False,
) -> Fits:
    """Fit data set `sets[i]` at `K[i]`, from `modes`, and from cold starts if there are none or `restart` asks."""
    ratio, feasible, _ = project(model.hunt.biology, data.removals, sets, K)
    total, converged = np.zeros(len(sets)), np.ones(len(sets), bool)
    variance, found = np.empty((len(model.hunt.fisheries), len(sets))), []
    impossible = np.flatnonzero(~feasible)
    for index, block in enumerate(model.blocks):
        starts = [] if modes is None else [modes[index]]
        if is_cold := modes is None or (restart and block.form.has_several_modes):
            starts.append(cold_starts(block, data, sets, ratio, careful))
        theta = np.concatenate(starts, axis=1)
        theta[impossible] = np.nan
        theta, nll, variances, done = _from_each_start(block, data, sets, ratio, theta, careful, is_cold)
        best: Any = slice(None)
        if theta.shape[1] > 1:
            theta, best = _rank_modes(theta, nll, 6.0 if careful else 1.5)
        total += nll.ravel()[best]
        converged &= done.ravel()[best]
        variance[block.fisheries] = variances.reshape(nll.size, -1)[best].T
        found.append(theta)
    failed = np.flatnonzero(np.isinf(total))
    variance[:, failed] = np.nan
    fits = Fits(total, np.concatenate([block[:, 0].T for block in found]).T, np.sqrt(variance.T), converged, found)
    if len(failed) > len(impossible) and modes is not None:
        # A mode carried from another K can imply a negative number of males in a stratum here.
        lost = failed[feasible[failed]]
        _replace_rows(fits, lost, fit_at(model, data, sets[lost], K[lost], careful=careful))
    return fits


def _replace_rows(fits: Fits, rows: np.ndarray, others: Fits) -> None:
    for mine, theirs in zip(fits[:-1], others[:-1], strict=True):
        mine[rows] = theirs
    for block, other in zip(fits.modes, others.modes, strict=True):
        block[rows] = np.nan
        block[rows, 0] = other[:, 0]


def as_modes(model: SexRatioModel, theta: np.ndarray) -> Modes:
    """Split parameters by [row, start] into blocks. A block with a single mode needs only the first start."""
    return [theta[:, : None if block.form.has_several_modes else 1, block.parameters] for block in model.blocks]

"""Fits at fixed K for many data sets, keeping each likelihood's local modes so that they can be followed along K.

A *row* is one data set at one K. A *cold* start comes from the data alone, and not from a fit at another K.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import kernel
from egi.methods.sexratio.model.constant_fit import add_constant_fit
from egi.methods.sexratio.model.dynamics import project
from egi.methods.sexratio.model.likelihood import Samples
from egi.methods.sexratio.model.minimiser import minimiser
from egi.methods.sexratio.model.model import DataSets, PopulationBlock, SexRatioModel
from egi.methods.sexratio.model.quick_projection import project_quickly

Modes = list[np.ndarray]
"""For each block, theta by [row, mode, parameter], best first and NaN where there is no further mode."""

# Two searches ended at one mode if every parameter is this close, or nearly so and -ln L is the same.
_SAME_MODE = 0.3
_SAME_VALLEY = 1.5
_SAME_NLL = 1e-4
# How far above the best -ln L a mode is still followed.
_WINDOW = 1.5
_CAREFUL_WINDOW = 6.0
_FRAGILE_SIGMA = 0.05  # residuals smaller than this would feel the rounding of a ratio in single precision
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

    Returns the modes by [row, mode, parameter], best first, and the start that gave each row's best.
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
                best[row] = lowest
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


@kernel
def _add_block(
    minima: _Minima, best: np.ndarray, first_parameter: int, fisheries: np.ndarray, totals: tuple[np.ndarray, ...]
) -> None:
    """Add the minimum from each row's `best[row]` start to `totals`, which are the first four arrays of `Fits`."""
    nll, theta, sigma, converged = totals
    for row, start in enumerate(best):
        nll[row] += minima.nll[row, start]
        converged[row] &= minima.converged[row, start]
        is_found = minima.nll[row, start] < np.inf
        for a in range(minima.theta.shape[2]):
            theta[row, first_parameter + a] = minima.theta[row, start, a] if is_found else np.nan
        for own, fishery in enumerate(fisheries):
            sigma[row, fishery] = np.sqrt(minima.variance[row, start, own]) if is_found else np.nan


@kernel
def _observed_odds(samples: Samples, females: np.ndarray, sets: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Each fishery's males per female in all its years, over the mean ratio of those years: by [row, fishery]."""
    odds = np.empty((len(sets), len(samples.side)))
    for row, data_set in enumerate(sets):
        for fishery in range(len(samples.side)):
            entries = range(samples.first[fishery], samples.first[fishery + 1])
            whales = all_females = sum_of_ratios = 0.0
            for i in entries:
                whales += samples.whales[i]
                all_females += females[data_set, samples.column[i]]
                sum_of_ratios += ratio[row, samples.year[i]]
            odds[row, fishery] = (whales - all_females + 0.5) / (all_females + 0.5) / (sum_of_ratios / len(entries))
    return odds


def _cold_starts(
    block: PopulationBlock, data: DataSets, sets: np.ndarray, ratio: np.ndarray, careful: bool
) -> np.ndarray:
    """The form's own starting points by [row, start, parameter], matched to each fishery's overall sex ratio."""
    return block.form.starts(np.log(_observed_odds(block.samples, data.females, sets, ratio)), careful)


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
    in_double: bool = False,
) -> Fits:
    """Fit the selectivities and each σ to data set `sets[row]` at `K[row]`.

    The searches begin at `modes`, or at cold starts if there are none. With `restart`, a form that has several modes
    gets both. `careful` takes more starts and a tighter tolerance. The stock is projected in double precision if that
    or `in_double` is set, and for a row that needs it. A fit that fails is marked in the result.
    """
    rows = len(sets)
    in_double = in_double or careful
    if in_double:
        ratio, feasible, _ = project(model.hunt.biology, data.removals, sets, K)
    else:
        ratio, feasible = project_quickly(model.hunt.biology, data.removals, sets, K)
    infeasible = (~feasible).nonzero()[0]
    nll = np.zeros(rows)
    theta = np.empty((rows, model.size))
    sigma = np.empty((rows, len(model.hunt.fisheries)))
    converged = np.ones(rows, bool)
    found_modes = []
    for index, block in enumerate(model.blocks):
        if block.form_name == "constant" and modes is not None and not careful:
            own_theta = theta[:, block.parameters]
            found = nll, own_theta[:, 0], sigma[:, block.fisheries[0]]
            add_constant_fit(block.samples, data.females, sets, ratio, _tolerance(block, careful), *found)
            found_modes.append(own_theta[:, None])
            continue
        all_starts = [] if modes is None else [modes[index]]
        has_cold_starts = modes is None or (restart and block.form.has_several_modes)
        if has_cold_starts:
            all_starts.append(_cold_starts(block, data, sets, ratio, careful))
        starts = np.concatenate(all_starts, axis=1)
        if len(infeasible):
            starts[infeasible] = np.nan
        minima = _search_from_each(block, data, sets, ratio, starts, careful, has_cold_starts)

        if starts.shape[1] > 1:
            block_modes, best = _rank_modes(minima.theta, minima.nll, _CAREFUL_WINDOW if careful else _WINDOW)
        else:
            block_modes = minima.theta
            best = np.zeros(rows, np.int64)
        _add_block(minima, best, block.parameters.start, np.array(block.fisheries), (nll, theta, sigma, converged))
        found_modes.append(block_modes)

    if len(infeasible):
        nll[infeasible] = np.inf
        theta[infeasible] = np.nan
        sigma[infeasible] = np.nan
    failed = np.isinf(nll).nonzero()[0]
    fits = Fits(nll, theta, sigma, converged, found_modes)
    if not in_double and (sigma < _FRAGILE_SIGMA).any():
        fragile = np.flatnonzero((sigma < _FRAGILE_SIGMA).any(axis=1) & np.isfinite(nll))
        own_modes = [block_modes[fragile] for block_modes in found_modes]
        _replace_rows(fits, fragile, fit_at(model, data, sets[fragile], K[fragile], own_modes, in_double=True))
    if len(failed) > len(infeasible) and modes is not None:
        # A mode carried from another K can imply a negative number of males in a stratum here. And the quick
        # fit of a constant λ leaves its hard cases to the general minimiser.
        lost = failed[feasible[failed]]
        _replace_rows(fits, lost, fit_at(model, data, sets[lost], K[lost], careful=careful, in_double=True))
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

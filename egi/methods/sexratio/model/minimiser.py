"""Newton's method with a trust region, which takes many starts to their nearest minima of -ln L at once.

Each lane holds one search, and takes the next start as soon as it finishes, so a slow search holds up no other.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, bits_of, by_lane, splat, where, zeros
from egi.compiled.singles import singles_table
from egi.inference.newton import bounded_step
from egi.methods.sexratio.model.likelihood import FEMALES, RATIO, Samples, objective_function, term_columns, triangle
from egi.methods.sexratio.model.selectivity import FORMS

MOST_ITERATIONS = 200
_SAME_BASIN = 0.5  # in every parameter; at 1, searches that would have found a better minimum begin to be lost
_HOPELESS = 2e-3  # a search has ended when its step promises this share of the way down to a known minimum
_FIRST_RADIUS = 1.5
_LARGEST_RADIUS = 4.0

# The places in a search's `state`.
_BEST = 0  # the lowest -ln L so far
_RADIUS = 1  # of the trust region
_EXPECTED_GAIN = 2  # of the last step
_STEP_LENGTH = 3
_ITERATIONS = 4
_RESULT = 5  # the -ln L to report if the search stops now
_STATE_SIZE = 6


class _Evaluated(NamedTuple):
    """A point of each lane's search, and what the objective found there."""

    theta: Lanes  # [parameter]
    gradient: Lanes  # [parameter]
    hessian: Lanes  # [pair of parameters]
    variance: Lanes  # [fishery]: σ²


@inline
def _load_data(
    samples: Samples, females: np.ndarray, data_set: int, ratio: np.ndarray, row: int, lanes: np.ndarray, lane: int
) -> None:
    """Copy `females[data_set, draw]` and `ratio[row, year]` to `lanes[entry, FEMALES or RATIO, lane]`."""
    own_females = females[data_set]  # a view that is made here needs no reference count
    own_ratio = ratio[row]
    for i in range(len(samples.year)):
        # An unsigned index spares the check for a negative one.
        lanes[i, FEMALES, np.uint64(lane)] = own_females[np.uint64(samples.column[i])]
        lanes[i, RATIO, np.uint64(lane)] = own_ratio[np.uint64(samples.year[i])]


@inline
def _begin_search(state_by_lane: np.ndarray, lane: int) -> None:
    state_by_lane[_BEST, lane] = np.inf
    state_by_lane[_RADIUS, lane] = _FIRST_RADIUS
    state_by_lane[_EXPECTED_GAIN, lane] = 0.0
    state_by_lane[_STEP_LENGTH, lane] = 0.0
    state_by_lane[_ITERATIONS, lane] = 0.0


@inline
def _copy_where(condition: Lanes, new: Lanes, old: Lanes) -> None:
    for i in range(len(old)):
        old[i] = where(condition, new[i], old[i])


@inline
def _accept_if_better(nll: Lanes, trial: _Evaluated, best: _Evaluated, state: Lanes) -> None:
    """The trust region widens after a step that gained half of what it promised, and shrinks after one that lost."""
    is_better = nll <= state[_BEST] + 1e-12
    went_well = state[_BEST] - nll > 0.5 * state[_EXPECTED_GAIN]
    widened = at_most(at_least(state[_RADIUS], 2.0 * state[_STEP_LENGTH]), _LARGEST_RADIUS)
    radius_if_better = where(went_well, widened, state[_RADIUS])
    state[_RADIUS] = where(is_better, radius_if_better, 0.3 * state[_STEP_LENGTH])
    state[_BEST] = where(is_better, nll, state[_BEST])
    _copy_where(is_better, trial.theta, best.theta)
    _copy_where(is_better, trial.gradient, best.gradient)
    _copy_where(is_better, trial.hessian, best.hessian)
    _copy_where(is_better, trial.variance, best.variance)


@inline
def _record_step(gain: Lanes, length: Lanes, share: Lanes, tolerance: float, state: Lanes) -> None:
    """Note that `share` of a Newton step was taken. The whole step has this `length`, and promises this `gain`."""
    state[_EXPECTED_GAIN] = gain * share * (2.0 - share)
    state[_STEP_LENGTH] = length * share
    state[_ITERATIONS] += 1.0
    # The last, tiny step is taken on trust, which saves an evaluation.
    state[_RESULT] = where(gain < tolerance, state[_BEST] - state[_EXPECTED_GAIN], state[_BEST])


@inline
def _drop_near_known_mode(size: int, theta: Lanes, known_mode: Lanes, state: Lanes) -> None:
    """Give up a search that is about to come near a known minimum, and has done no better than it."""
    distance = splat(0.0)
    for a in range(size):
        distance = at_least(distance, at_least(theta[a] - known_mode[a], known_mode[a] - theta[a]))
    known_nll = known_mode[size]
    is_futile = (distance < _SAME_BASIN) & (state[_RESULT] > known_nll)
    state[_BEST] = where(is_futile, np.inf, state[_BEST])


@cache
def minimiser(form_name: str) -> Any:
    """The compiled minimiser for one selectivity form."""
    objective = objective_function(form_name)
    size = len(FORMS[form_name].parameters)
    pairs = triangle(size)
    columns = term_columns(form_name)

    def minimise(
        samples: Samples,
        females: np.ndarray,
        sets: np.ndarray,
        ratio: np.ndarray,
        theta: np.ndarray,
        tolerance: float,
        known: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move each `theta[row, start]` to a local minimum for `females[sets[row], draw]` and `ratio[row, year]`.

        A search stops when its next step promises less than `tolerance`. `known[row]`, unless `known` is empty, holds
        the parameters and then the -ln L of a minimum already found.

        Returns -ln L by [row, start], σ² by [row, start, fishery], and convergence by [row, start]. -ln L is infinite
        for a start that is NaN, and for a search that was dropped because it led to the known minimum.
        """
        rows, starts, _ = theta.shape
        entries = len(samples.year)
        fisheries = len(samples.side)
        nll = np.full((rows, starts), np.inf)
        variances = np.empty((rows, starts, fisheries))
        converged = np.ones((rows, starts), np.bool_)

        data = zeros((entries, 2))
        terms = singles_table(entries, columns)
        trial_theta = zeros((size,))
        trial_gradient = zeros((size,))
        trial_hessian = zeros((pairs,))
        trial_variance = zeros((fisheries,))
        trial = _Evaluated(trial_theta, trial_gradient, trial_hessian, trial_variance)
        best_theta = zeros((size,))
        best_gradient = zeros((size,))
        best_hessian = zeros((pairs,))
        best_variance = zeros((fisheries,))
        best = _Evaluated(best_theta, best_gradient, best_hessian, best_variance)
        newton_work = zeros((size,)), zeros((size, size)), zeros((size,))
        known_mode = zeros((size + 1,))
        state = zeros((_STATE_SIZE,))
        data_by_lane = by_lane(data)
        known_mode_by_lane = by_lane(known_mode)
        state_by_lane = by_lane(state)
        theta_by_lane = by_lane(trial_theta)
        variance_by_lane = by_lane(best_variance)

        row_of = np.zeros(WIDTH, np.int64)  # [lane]
        start_of = np.zeros(WIDTH, np.int64)
        next_row = 0
        next_start = 0
        busy = 0  # bit i is set while lane i has a search
        while True:
            # Give each idle lane the next start.
            for lane in range(WIDTH):
                while not (busy >> lane) & 1 and next_row < rows:
                    if not np.isnan(theta[next_row, next_start, 0]):
                        busy |= 1 << lane
                        row_of[lane] = next_row
                        start_of[lane] = next_start
                        _load_data(samples, females, sets[next_row], ratio, next_row, data_by_lane, lane)
                        for a in range(size):
                            above_lower = max(theta[next_row, next_start, a], samples.bounds[0, a])
                            theta_by_lane[a, lane] = min(above_lower, samples.bounds[1, a])
                        _begin_search(state_by_lane, lane)
                        if len(known):
                            for a in range(size + 1):
                                known_mode_by_lane[a, lane] = known[next_row, a]
                    next_start += 1
                    if next_start == starts:
                        next_row += 1
                        next_start = 0
            if not busy:
                return nll, variances, converged

            # Take one step in every lane.
            value = objective(samples, data, trial_theta, terms, trial_gradient, trial_hessian, trial_variance)
            _accept_if_better(value, trial, best, state)
            gain, length, share = bounded_step(
                size, best_theta, best_gradient, best_hessian, samples.bounds, state[_RADIUS], newton_work, trial_theta
            )
            _record_step(gain, length, share, tolerance, state)
            too_little = splat(tolerance)
            if len(known):
                _drop_near_known_mode(size, trial_theta, known_mode, state)
                too_little = at_least(too_little, _HOPELESS * (state[_BEST] - known_mode[size]))

            # Collect the searches that have ended.
            stopped = (gain < too_little) | (state[_BEST] >= np.inf) | (state[_ITERATIONS] >= MOST_ITERATIONS)
            finished = busy & bits_of(stopped)
            busy &= ~finished
            for lane in range(WIDTH):
                if (finished >> lane) & 1:
                    row = row_of[lane]
                    start = start_of[lane]
                    if state_by_lane[_BEST, lane] < np.inf:
                        nll[row, start] = state_by_lane[_RESULT, lane]
                    converged[row, start] = state_by_lane[_ITERATIONS, lane] < MOST_ITERATIONS
                    for a in range(size):
                        theta[row, start, a] = theta_by_lane[a, lane]
                    for fishery in range(fisheries):
                        variances[row, start, fishery] = variance_by_lane[fishery, lane]

    minimise.__qualname__ = f"minimise_{form_name}"  # each form has its own entry in the cache
    return kernel(minimise)

"""Schweder's likelihood (L1) with each σ at its estimate, and its minimisation over the selectivities."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, bits_of, by_lane, on_stack, splat, where, zeros
from egi.inference.newton import bounded_step
from egi.methods.sexratio.model.selectivity import FORMS

MOST_ITERATIONS = 200
_SAME_BASIN = 0.5  # in every parameter; at 1, searches that would have found a better minimum begin to be lost
_SMALLEST_VARIANCE = 1e-12
_FIRST_RADIUS, _LARGEST_RADIUS = 1.5, 4.0


class Samples(NamedTuple):
    """The sexed catches of the fisheries that share one form: one entry for each fishery and year."""

    first: np.ndarray  # where each fishery's entries start, and where the last ends
    side: np.ndarray  # by fishery
    column: np.ndarray  # position in a data set's females
    year: np.ndarray
    whales: np.ndarray
    elapsed: np.ndarray
    steps: np.ndarray  # years of trend since the fishery's entry before, or since the trend began
    trend_years: float
    log_whales: float  # Σ ln n
    bounds: np.ndarray  # [lower or upper, parameter]


@cache
def _objective(form_name: str) -> Any:
    form, size = FORMS[form_name].odds, len(FORMS[form_name].parameters)
    ends = np.array(FORMS[form_name].variables)
    count, pairs = len(ends), size * (size + 1) // 2
    inner_pairs = count * (count + 1) // 2
    variable_of = np.array([np.argwhere(ends == a)[0, 0] for a in range(size)])
    # A parameter's weight in its variable is level + tilt × elapsed: 1, or 1 - elapsed, or elapsed.
    level = 1.0 * (ends[variable_of, 0] == np.arange(size))
    tilt = (ends[variable_of, 1] == np.arange(size)) - level

    @inline
    def move_on(powers: Lanes, yearly: Lanes, years: int) -> None:
        """The exponential of a straight line grows by the same factor each year."""
        for _ in range(years):
            for v in range(count):
                if ends[v, 0] != ends[v, 1]:
                    powers[v] *= yearly[v]

    @inline
    def objective(
        samples: Samples, data: Lanes, at: Lanes, terms: Lanes, slope: Lanes, curve: Lanes, variance: Lanes
    ) -> Lanes:
        """-ln L = Σ over fisheries of [years (1 + ln σ²) + Σ ln(n p (1 - p))] / 2, with its derivatives.

        With u the odds of a male, (f - n p)² / (n p (1 - p)) = (f u - m)² / (n u).
        """
        gradient, hessian, pull, inner = on_stack(size), on_stack(pairs), on_stack(size), on_stack(inner_pairs)
        at_start, yearly, powers = on_stack(count), on_stack(count), on_stack(count)
        for v in range(count):
            at_start[v] = exp(at[ends[v, 0]])
            yearly[v] = exp((at[ends[v, 1]] - at[ends[v, 0]]) * (1.0 / samples.trend_years))
        for a in range(size):
            gradient[a] = splat(0.0)
        for pair in range(pairs):
            hessian[pair] = splat(0.0)
        total, smallest = splat(0.5 * samples.log_whales), splat(1.0)
        for fishery in range(len(samples.side)):
            start, stop, side = samples.first[fishery], samples.first[fishery + 1], samples.side[fishery]
            squares, product = splat(0.0), splat(1.0)
            for v in range(count):
                powers[v] = at_start[v]
            for i in range(start, stop):
                move_on(powers, yearly, samples.steps[i])
                u = form(powers, data[i, 1], samples.elapsed[i], side)[0]
                females, males = data[i, 0], samples.whales[i] - data[i, 0]
                shared = 1.0 / (samples.whales[i] * u * (1.0 + u))
                p, per_nu = shared * u * samples.whales[i], shared * (1.0 + u)
                residual, spread = females * u - males, females * u + males
                squares += residual * residual * per_nu
                product *= p * p * u
                smallest = at_most(smallest, u)
                terms[i, 0], terms[i, 1], terms[i, 2] = residual * spread * per_nu, spread * spread * per_nu, p
                terms[i, 1] = 0.5 * (terms[i, 1] + residual * residual * per_nu)
                if (i - start) % 24 == 23:  # before the product can underflow
                    total, product = total + 0.5 * log(product), splat(1.0)
            variance[fishery] = at_least(squares * (1.0 / (stop - start)), _SMALLEST_VARIANCE)
            total += 0.5 * ((stop - start) * (1.0 + log(variance[fishery])) + log(product))
            weight = 0.5 / variance[fishery]
            for a in range(size):
                pull[a] = splat(0.0)
            for v in range(count):
                powers[v] = at_start[v]
            for i in range(start, stop):
                move_on(powers, yearly, samples.steps[i])
                elapsed = samples.elapsed[i]
                _, slopes, bends = form(powers, data[i, 1], elapsed, side)
                p, misfit = terms[i, 2], weight * terms[i, 0]
                first, second = misfit + (p - 0.5), weight * terms[i, 1] - p * (1.0 - p)
                for v in range(count):
                    for w in range(count):  # constant ranges, so that the compiler unrolls them
                        if w <= v:
                            pair = v * (v + 1) // 2 + w
                            inner[pair] = second * slopes[v] * slopes[w] + first * bends[pair]
                for a in range(size):
                    v, share = variable_of[a], level[a] + tilt[a] * elapsed if tilt[a] else 1.0
                    gradient[a] += first * slopes[v] * share
                    pull[a] += misfit * slopes[v] * share
                    for b in range(size):
                        if b <= a:
                            both = share * (level[b] + tilt[b] * elapsed if tilt[b] else 1.0)
                            hessian[a * (a + 1) // 2 + b] += inner[v * (v + 1) // 2 + variable_of[b]] * both
            for a in range(size):  # σ moves with the parameters
                for b in range(size):
                    if b <= a:
                        hessian[a * (a + 1) // 2 + b] -= pull[a] * pull[b] * (2.0 / (stop - start))
        for a in range(size):
            slope[a] = gradient[a]
        for pair in range(pairs):
            curve[pair] = hessian[pair]
        return where(smallest > 0.0, total, np.inf)

    return objective


@cache
def minimiser(form_name: str) -> Any:
    """The compiled minimiser for one selectivity form."""
    objective, size = _objective(form_name), len(FORMS[form_name].parameters)
    pairs = size * (size + 1) // 2

    def minimise(
        samples: Samples,
        females: np.ndarray,
        sets: np.ndarray,
        ratio: np.ndarray,
        theta: np.ndarray,
        tolerance: float,
        known: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move each start `theta[row, start]` to a local minimum for `females[sets[row]]` and `ratio[row]`.

        Starts that are NaN are skipped. Returns -ln L, each fishery's σ² and whether the search converged. A lane
        takes the next start as soon as it finishes, so a slow search holds up no other.

        `known[row]`, if it has rows, is a minimum already found and then its -ln L. A search that is about to come
        near it, and has done no better, is dropped: its -ln L is infinite.
        """
        rows, starts = theta.shape[:2]
        entries, fisheries = len(samples.year), len(samples.side)
        nll, converged = np.full((rows, starts), np.inf), np.ones((rows, starts), np.bool_)
        variances = np.empty((rows, starts, fisheries))
        data, terms, state = zeros((entries, 2)), zeros((entries, 3)), zeros((6,))
        trial, new_slope, new_curve, new_variance = zeros((size,)), zeros((size,)), zeros((pairs,)), zeros((fisheries,))
        point, slope, curve, variance = zeros((size,)), zeros((size,)), zeros((pairs,)), zeros((fisheries,))
        work, mode = (zeros((size,)), zeros((size, size)), zeros((size,))), zeros((size + 1,))
        mode_of = by_lane(mode)
        data_of, trial_of, state_of, variance_of = by_lane(data), by_lane(trial), by_lane(state), by_lane(variance)
        best, radius, expected, moved, iterations, result = 0, 1, 2, 3, 4, 5
        row_of, start_of = np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
        row, start, busy = 0, 0, 0
        while True:
            for lane in range(WIDTH):
                while not busy >> lane & 1 and row < rows:
                    if not np.isnan(theta[row, start, 0]):
                        busy |= 1 << lane
                        row_of[lane], start_of[lane] = row, start
                        own_females, own_ratio = females[sets[row]], ratio[row]
                        for i in range(entries):
                            data_of[i, 0, lane] = own_females[np.uint64(samples.column[i])]
                            data_of[i, 1, lane] = own_ratio[np.uint64(samples.year[i])]
                        for a in range(size):
                            trial_of[a, lane] = min(
                                max(theta[row, start, a], samples.bounds[0, a]), samples.bounds[1, a]
                            )
                        for a in range(size + 1 if len(known) else 0):
                            mode_of[a, lane] = known[row, a]
                        state_of[best, lane], state_of[radius, lane] = np.inf, _FIRST_RADIUS
                        state_of[expected, lane] = state_of[moved, lane] = state_of[iterations, lane] = 0.0
                    row, start = (row, start + 1) if start + 1 < starts else (row + 1, 0)
            if not busy:
                return nll, variances, converged
            value = objective(samples, data, trial, terms, new_slope, new_curve, new_variance)
            better = value <= state[best] + 1e-12
            widened = at_most(at_least(state[radius], 2.0 * state[moved]), _LARGEST_RADIUS)
            kept = where(state[best] - value > 0.5 * state[expected], widened, state[radius])
            state[radius] = where(better, kept, 0.3 * state[moved])
            state[best] = where(better, value, state[best])
            _keep(better, trial, point)
            _keep(better, new_slope, slope)
            _keep(better, new_curve, curve)
            _keep(better, new_variance, variance)

            gain, length, share = bounded_step(size, point, slope, curve, samples.bounds, state[radius], work, trial)
            state[expected], state[moved] = gain * share * (2.0 - share), length * share
            state[iterations] += 1.0
            # The last, tiny step is taken on trust, which saves an evaluation.
            state[result] = where(gain < tolerance, state[best] - state[expected], state[best])
            if len(known):
                distance = splat(0.0)
                for a in range(size):
                    distance = at_least(distance, at_least(trial[a] - mode[a], mode[a] - trial[a]))
                state[best] = where((distance < _SAME_BASIN) & (state[result] > mode[size]), np.inf, state[best])
            stopped = (gain < tolerance) | (state[best] >= np.inf) | (state[iterations] >= MOST_ITERATIONS)
            finished = busy & bits_of(stopped)
            busy &= ~finished
            for lane in range(WIDTH):
                if finished >> lane & 1:
                    job = row_of[lane], start_of[lane]
                    nll[job] = state_of[result, lane] if state_of[best, lane] < np.inf else np.inf
                    converged[job] = state_of[iterations, lane] < MOST_ITERATIONS
                    for a in range(size):
                        theta[job[0], job[1], a] = trial_of[a, lane]
                    for fishery in range(fisheries):
                        variances[job[0], job[1], fishery] = variance_of[fishery, lane]

    minimise.__qualname__ = f"minimise_{form_name}"  # each form has its own entry in the cache
    return kernel(minimise)


@inline
def _keep(condition: Lanes, new: Lanes, old: Lanes) -> None:
    for i in range(len(old)):
        old[i] = where(condition, new[i], old[i])


@cache
def odds_function(form_name: str) -> Any:
    """The compiled odds of a male under one form, for arrays of males per female, elapsed shares and sides."""
    form, ends = FORMS[form_name].odds, np.array(FORMS[form_name].variables)

    def odds(theta: np.ndarray, ratio: np.ndarray, elapsed: np.ndarray, side: np.ndarray) -> np.ndarray:
        result, powers, value = np.empty(len(ratio)), zeros((len(ends),)), zeros((1,))
        for i in range(len(ratio)):
            for v in range(len(ends)):
                powers[v] = splat(np.exp(theta[ends[v, 0]] + elapsed[i] * (theta[ends[v, 1]] - theta[ends[v, 0]])))
            value[0] = form(powers, splat(ratio[i]), elapsed[i], side[i])[0]
            result[i] = by_lane(value)[0, 0]
        return result

    odds.__qualname__ = f"odds_{form_name}"
    return kernel(odds)

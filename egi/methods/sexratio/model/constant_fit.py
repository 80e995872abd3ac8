"""A quick fit of a fishery with a constant λ, which needs no start.

With u = λ ρ, where ρ is the ratio, the squared residuals of likelihood.py add up to

    Σ r = A λ + B / λ - C,  where A = Σ f² ρ / n,  B = Σ m² / (n ρ)  and  C = 2 Σ f m / n.

That is least at λ = √(B / A). The rest of -ln L moves the minimum only a little, and Newton's method follows it.
"""

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, bits_of, empty, flat_view, gather, splat, square_root, where
from egi.compiled.transpose import rows_to_lanes
from egi.methods.sexratio.model.likelihood import FACTORS_PER_LOG, Samples

_MOST_STEPS = 5
_SMALLEST_VARIANCE = 1e-4  # Σ r is a difference of large sums, so a smaller one is left to the general minimiser
_NLL, _THETA, _SIGMA = range(3)
_EVERY_LANE = 2**WIDTH - 1


@inline
def _sums(samples: Samples, females: np.ndarray, offsets: np.ndarray, ratio: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A, B and C, for `ratio[year]` and the data sets that start at `offsets[lane]` in `females.flat`."""
    A = B = C = splat(0.0)
    for i in range(len(samples.year)):
        n = samples.whales[i]
        f = gather(females, offsets, samples.column[i])
        m = n - f
        rho = ratio[samples.year[i]]
        A += f * (1.0 / n) * f * rho
        B += m * m / (n * rho)
        C += f * (1.0 / n) * m
    return A, B, 2.0 * C


@inline
def _binomial_part(samples: Samples, ratio: Lanes, selectivity: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Σ ln(n p (1 - p)) / 2, and its first and second derivatives in ln λ."""
    logs = splat(samples.log_whales)
    slope = bend = splat(0.0)
    for first in range(0, len(samples.year), FACTORS_PER_LOG):
        product = splat(1.0)
        for year in samples.year[first : first + FACTORS_PER_LOG]:
            u = selectivity * ratio[year]
            p = 1.0 / (1.0 + u)
            spread = p * p * u  # p (1 - p)
            product *= spread
            slope += p - 0.5
            bend -= spread
        logs += log(product)
    return 0.5 * logs, slope, bend


@kernel
def add_constant_fit(
    samples: Samples,
    females: np.ndarray,
    sets: np.ndarray,
    ratio: np.ndarray,
    tolerance: float,
    nll: np.ndarray,
    theta: np.ndarray,
    sigma: np.ndarray,
) -> None:
    """Fit one fishery to `females[sets[row], draw]` and `ratio[row, year]`, until a step promises under `tolerance`.

    Its -ln L is added to `nll[row]`, and its ln λ and σ are written to `theta[row]` and `sigma[row]`. -ln L is infinite
    for a row that this cannot settle, such as one whose λ is on a bound.
    """
    rows, years = ratio.shape
    T = len(samples.year)
    yearly_ratio = empty((years,))
    ratio_by_lane = flat_view(yearly_ratio)
    found = empty((3,))
    found_by_lane = flat_view(found)
    ratio_offset = np.empty(WIDTH, np.int64)
    females_offset = np.empty(WIDTH, np.int64)
    for first in range(0, rows, WIDTH):
        used = min(WIDTH, rows - first)
        for lane in range(WIDTH):
            row = first + min(lane, used - 1)  # spare lanes repeat the last row
            ratio_offset[lane] = row * years
            females_offset[lane] = sets[row] * females.shape[1]
        rows_to_lanes(ratio, ratio_offset, ratio_by_lane)
        A, B, C = _sums(samples, females, females_offset, yearly_ratio)

        selectivity = square_root(B / A)
        log_selectivity = log(selectivity)
        found[_NLL] = splat(np.inf)
        found[_THETA] = found[_SIGMA] = splat(np.nan)
        for _ in range(_MOST_STEPS):
            rising = A * selectivity
            falling = B / selectivity
            sum_of_r = rising + falling - C
            relative_slope = (rising - falling) / sum_of_r
            value, slope, bend = _binomial_part(samples, yearly_ratio, selectivity)
            value += 0.5 * T * (1.0 + log(sum_of_r * (1.0 / T)))
            slope += 0.5 * T * relative_slope
            bend += 0.5 * T * ((rising + falling) / sum_of_r - relative_slope * relative_slope)
            step = -slope / bend
            gain = -0.5 * slope * step
            log_selectivity += step

            # The last, tiny step is taken on trust. A lane keeps the first result that it comes to.
            is_inside = (log_selectivity > samples.bounds[0, 0]) & (log_selectivity < samples.bounds[1, 0])
            is_sound = is_inside & (bend > 0.0) & (sum_of_r > T * _SMALLEST_VARIANCE)
            ends_now = is_sound & (gain < tolerance) & (found[_NLL] >= np.inf)
            found[_NLL] = where(ends_now, value - gain, found[_NLL])
            found[_THETA] = where(ends_now, log_selectivity, found[_THETA])
            found[_SIGMA] = where(ends_now, square_root(sum_of_r * (1.0 / T)), found[_SIGMA])
            if bits_of(found[_NLL] < np.inf) == _EVERY_LANE:
                break
            selectivity = exp(log_selectivity)

        for lane in range(used):
            nll[first + lane] += found_by_lane[_NLL, lane]
            theta[first + lane] = found_by_lane[_THETA, lane]
            sigma[first + lane] = found_by_lane[_SIGMA, lane]

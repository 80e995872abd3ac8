"""Schweder's likelihood (L1) with each σ at its estimate, and its derivatives in the selectivity parameters.

Of n sexed whales, f are females and m = n - f are males. With u the odds of a male, p = 1 / (1 + u), and f is normal
with mean n p and variance σ² n p (1 - p). The squared Pearson residual is

    r = (f - n p)² / (n p (1 - p)) = (f u - m)² / (n u).

A fishery with T sexed years has the estimate σ² = Σ r / T, and adds to -ln L

    [T (1 + ln σ²) + Σ ln(n p (1 - p))] / 2.

-ln L is in double precision. Its derivatives only steer the search, and are summed in single precision.

A symmetric matrix is kept as its lower triangle, row by row, so that entry (a, b) is at a (a + 1) / 2 + b.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from egi.compiled.cache import inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, at_most, by_lane, on_stack, splat, where, zeros
from egi.compiled.singles import Singles, singles_on_stack, to_double, to_single
from egi.methods.sexratio.model.selectivity import FORMS

FEMALES, RATIO = range(2)  # the columns of `data[entry]`
# The columns of `terms[entry]`: dr / d ln u, d²r / d(ln u)² and p, and from _SLOPES on the form's derivatives of ln u.
_R_SLOPE, _R_BEND, _P, _SLOPES = range(4)
_START, _END = range(2)  # the columns of a form's variables
_SMALLEST_VARIANCE = 1e-12
FACTORS_PER_LOG = 24  # a product of this many p (1 - p) cannot underflow, and needs one logarithm for them all


class Samples(NamedTuple):
    """The sexed catches of the fisheries that share one form. An *entry* is one fishery's catch of one year."""

    first: np.ndarray  # [fishery + 1]: where each fishery's entries start, and where the last ends
    side: np.ndarray  # [fishery]: NORTH or SOUTH
    column: np.ndarray  # [entry]: which draw of a data set it is
    year: np.ndarray  # [entry]: counted from the first year of the hunt
    whales: np.ndarray  # [entry]: n
    elapsed: np.ndarray  # [entry]: the share of the trend period that has passed
    steps: np.ndarray  # [entry]: years of trend since the fishery's entry before, or since the trend began
    trend_years: float  # the length of the trend period
    log_whales: float  # Σ ln n
    bounds: np.ndarray  # [lower or upper, parameter]


def triangle(size: int) -> int:
    """The number of entries in the lower triangle of a square matrix."""
    return size * (size + 1) // 2


def term_columns(form_name: str) -> int:
    """How many numbers the objective keeps for each entry between its two passes."""
    variables = len(FORMS[form_name].variables)
    return _SLOPES + variables + triangle(variables)


def _weights(ends: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By [parameter]: its variable, and the intercept and slope in elapsed time t of its weight in that variable.

    The weight is 1 in a constant variable, 1 - t for the start of a trend, and t for the end.
    """
    parameters = np.arange(size)
    variable_of = np.array([np.argwhere(ends == parameter)[0, 0] for parameter in parameters])
    weight_at_start = (ends[variable_of, _START] == parameters).astype(float)
    weight_at_end = (ends[variable_of, _END] == parameters).astype(float)
    return variable_of, weight_at_start, weight_at_end - weight_at_start


@cache
def objective_function(form_name: str) -> Any:
    """The compiled -ln L of one form. The form's sizes are constants in it, so the compiler unrolls the small loops."""
    form = FORMS[form_name].odds
    ends = np.array(FORMS[form_name].variables)  # [variable, start or end]
    size = len(FORMS[form_name].parameters)
    variables = len(ends)
    parameter_pairs = triangle(size)
    variable_pairs = triangle(variables)
    first_bend = _SLOPES + variables
    variable_of, weight_intercept, weight_slope = _weights(ends, size)

    @inline
    def move_on(factors: Lanes, yearly_growth: Lanes, years: int) -> None:
        """The exponential of a straight line grows by the same factor each year, which spares an `exp`."""
        for _ in range(years):
            for v in range(variables):
                if ends[v, _START] != ends[v, _END]:
                    factors[v] *= yearly_growth[v]

    @inline
    def weight(parameter: int, elapsed: Singles) -> Singles:
        if weight_slope[parameter]:
            return weight_intercept[parameter] + weight_slope[parameter] * elapsed
        return to_single(1.0)

    @inline
    def objective(
        samples: Samples,
        data: Lanes,
        theta: Lanes,
        terms: Singles,
        gradient_out: Lanes,
        hessian_out: Lanes,
        variance_out: Lanes,
    ) -> Lanes:
        """-ln L at `theta[parameter]`, which is infinite if any odds are not positive.

        `data` is by [entry, FEMALES or RATIO], and `terms[entry, column]` is room to work in. The gradient, the Hessian
        and each fishery's σ² are written to the last three arguments. This is one function, in two passes over
        each fishery, so that all its sums can stay in registers.
        """
        at_start = on_stack(variables)
        yearly_growth = on_stack(variables)
        factors = on_stack(variables)
        for v in range(variables):
            change = theta[ends[v, _END]] - theta[ends[v, _START]]
            at_start[v] = exp(theta[ends[v, _START]])
            yearly_growth[v] = exp(change * (1.0 / samples.trend_years))

        gradient = singles_on_stack(size)
        hessian = singles_on_stack(parameter_pairs)
        misfit_gradient = singles_on_stack(size)  # of one fishery's T ln σ² / 2
        entry_hessian = singles_on_stack(variable_pairs)  # of one entry, in the variables
        for a in range(size):
            gradient[a] = to_single(0.0)
        for pair in range(parameter_pairs):
            hessian[pair] = to_single(0.0)
        nll = splat(0.5 * samples.log_whales)
        smallest_odds = splat(1.0)

        for fishery in range(len(samples.side)):
            start = samples.first[fishery]
            stop = samples.first[fishery + 1]
            years = stop - start
            side = samples.side[fishery]
            entries = range(np.uint64(start), np.uint64(stop))  # an unsigned index spares the check for a negative one

            # First pass: σ² and -ln L.
            sum_of_r = splat(0.0)
            product = splat(1.0)  # of p (1 - p)
            for v in range(variables):
                factors[v] = at_start[v]
            factors_in_product = 0
            for i in entries:
                move_on(factors, yearly_growth, samples.steps[i])
                u, slopes, bends = form(factors, data[i, RATIO], samples.elapsed[i], side)
                n = samples.whales[i]
                females = data[i, FEMALES]
                males = n - females
                reciprocal = 1.0 / (n * u * (1.0 + u))  # one division serves the next two lines
                p = reciprocal * u * n
                per_nu = reciprocal * (1.0 + u)
                difference = females * u - males
                total = females * u + males
                r = difference * per_nu * difference
                sum_of_r += r
                product *= p * p * u
                smallest_odds = at_most(smallest_odds, u)
                terms[i, _R_SLOPE] = to_single(difference * per_nu * total)
                terms[i, _R_BEND] = to_single(r + (2.0 / n) * females * males)
                terms[i, _P] = to_single(p)
                for v in range(variables):
                    terms[i, _SLOPES + v] = to_single(slopes[v])
                for pair in range(variable_pairs):
                    terms[i, first_bend + pair] = to_single(bends[pair])
                factors_in_product += 1
                if factors_in_product == FACTORS_PER_LOG:
                    factors_in_product = 0
                    nll = nll + 0.5 * log(product)
                    product = splat(1.0)
            variance_out[fishery] = at_least(sum_of_r * (1.0 / years), _SMALLEST_VARIANCE)
            nll += 0.5 * (years * (1.0 + log(variance_out[fishery])) + log(product))

            # Second pass: the chain rule, from ln u to the variables and on to the parameters.
            half_precision = to_single(0.5 / variance_out[fishery])
            for a in range(size):
                misfit_gradient[a] = to_single(0.0)
            for i in entries:
                elapsed = to_single(samples.elapsed[i])
                p = terms[i, _P]
                misfit_slope = half_precision * terms[i, _R_SLOPE]
                # The derivatives of -ln L in this entry's ln u, at fixed σ.
                first = misfit_slope + (p - 0.5)
                second = half_precision * terms[i, _R_BEND] - p * (1.0 - p)
                for v in range(variables):
                    second_in_v = second * terms[i, _SLOPES + v]
                    for w in range(variables):  # a range that ended at v would not be unrolled
                        if w <= v:
                            pair = v * (v + 1) // 2 + w
                            bend = terms[i, first_bend + pair]
                            entry_hessian[pair] = second_in_v * terms[i, _SLOPES + w] + first * bend
                for a in range(size):
                    v = variable_of[a]
                    weight_a = weight(a, elapsed)
                    slope = terms[i, _SLOPES + v] * weight_a
                    gradient[a] += first * slope
                    misfit_gradient[a] += misfit_slope * slope
                    for b in range(size):
                        if b <= a:
                            in_variables = entry_hessian[v * (v + 1) // 2 + variable_of[b]]
                            hessian[a * (a + 1) // 2 + b] += in_variables * weight_a * weight(b, elapsed)

            # σ moves with the parameters, which flattens the curve by 2 g gᵀ / T, with g the misfit's gradient.
            for a in range(size):
                for b in range(size):
                    if b <= a:
                        hessian[a * (a + 1) // 2 + b] -= misfit_gradient[a] * misfit_gradient[b] * (2.0 / years)

        for a in range(size):
            gradient_out[a] = to_double(gradient[a])
        for pair in range(parameter_pairs):
            hessian_out[pair] = to_double(hessian[pair])
        return where(smallest_odds > 0.0, nll, np.inf)

    return objective


@cache
def odds_function(form_name: str) -> Any:
    """The compiled odds of a male under one form."""
    form = FORMS[form_name].odds
    ends = np.array(FORMS[form_name].variables)

    def odds(theta: np.ndarray, ratio: np.ndarray, elapsed: np.ndarray, side: np.ndarray) -> np.ndarray:
        """The odds by [draw], at `theta[parameter]`. The other arguments are by [draw]."""
        result = np.empty(len(ratio))
        factors = zeros((len(ends),))
        value = zeros((1,))
        for draw in range(len(ratio)):
            for v in range(len(ends)):
                at_start = theta[ends[v, _START]]
                at_end = theta[ends[v, _END]]
                factors[v] = splat(np.exp(at_start + elapsed[draw] * (at_end - at_start)))
            value[0], _, _ = form(factors, splat(ratio[draw]), elapsed[draw], side[draw])
            result[draw] = by_lane(value)[0, 0]  # every lane holds the same
        return result

    odds.__qualname__ = f"odds_{form_name}"  # each form has its own entry in the cache
    return kernel(odds)

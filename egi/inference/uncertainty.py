"""Standard errors from the curvature of the likelihood, taken in the optimiser's own coordinates."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from egi.inference.fitting import fit, on_bound
from egi.inference.model import Model, bounds_of, estimated
from egi.inference.optimise import Minimum, hessian, widths_for
from egi.inference.transform import ParameterTransform

_FLAT = 1e-4


class Uncertainty(NamedTuple):
    covariance: np.ndarray  # NaN for parameters that are fixed, on a bound or not identified
    hessian_ok: bool
    unidentified: np.ndarray


def _can_leave_its_bound(model: Model, best: Minimum, i: int) -> bool:
    """On a bound the Hessian says nothing, so ask whether a move inward costs any likelihood at all."""
    parameter = model.parameters[i]
    inward = best.x[i] + 0.1 * ((parameter.lower + parameter.upper) / 2 - best.x[i])
    return fit(model, best.x, {parameter.name: inward}, enough=best.value + _FLAT).value < best.value + _FLAT


def uncertainty(model: Model, best: Minimum) -> Uncertainty:
    """A parameter is not identified if its standard error would exceed the width of its bounds.

    A fit that has not converged, or lies on the edge of what is feasible, has no standard errors.
    """
    size, bounded = len(model.parameters), on_bound(model, best.x)
    covariance, unidentified = np.full((size, size), np.nan), np.zeros(size, bool)
    if not best.converged:
        return Uncertainty(covariance, False, unidentified)
    for i in np.flatnonzero(bounded).tolist():
        unidentified[i] = _can_leave_its_bound(model, best, i)
    free = [i for i in estimated(model) if not bounded[i]]
    if not free:
        return Uncertainty(covariance, True, unidentified)
    chart = ParameterTransform(model, free, best.x)

    def function(x: np.ndarray) -> np.ndarray:
        """-ln L, what the chart holds fixed, and the free parameters."""
        values, sets = chart(x, best.x)
        return np.hstack([values[:, :1], values[:, values.shape[1] - chart.equalities :], sets[:, free]])

    widths, spans = np.full(len(chart.x), 1e-4), np.ptp(chart.bounds, axis=0)
    widths = 2 * widths_for(np.abs(hessian(function, chart.x, widths)[..., 0].diagonal()), chart.noise)
    curvatures = hessian(function, chart.x, widths) if np.isfinite(widths).all() else np.array(np.nan)
    if not np.isfinite(curvatures).all():
        return Uncertainty(covariance, False, unidentified)
    slopes = (function(chart.x + np.diag(widths)) - function(chart.x - np.diag(widths))) * (spans / (2 * widths))[
        :, None
    ]
    normals = slopes[:, 1 : 1 + chart.equalities]
    prices = np.linalg.lstsq(normals, slopes[:, 0])[0]
    curvature = (curvatures[..., 0] - curvatures[..., 1 : 1 + chart.equalities] @ prices) * np.outer(spans, spans)
    along = null_space(normals.T) if chart.equalities else np.eye(len(spans))
    strengths, directions = np.linalg.eigh(along.T @ curvature @ along)
    response = slopes[:, 1 + chart.equalities :].T @ along @ directions
    found = response / np.maximum(np.abs(strengths) if best.on_edge else strengths, _FLAT) @ response.T
    (lower, upper), is_size = bounds_of(model, free), np.array([model.parameters[i].log_offset == 0 for i in free])
    room = np.where(is_size, best.x[free] * np.log(upper / np.maximum(lower, 1e-300)), upper - lower)
    if best.on_edge:
        # The edge may pin what the likelihood leaves loose, so only a parameter with no effect at all is named.
        unidentified[free] = found.diagonal() > room**2 * 0.1 / _FLAT
        return Uncertainty(covariance, False, unidentified)
    unidentified[free] = found.diagonal() > room**2
    covariance[np.ix_(free, free)] = found
    covariance[unidentified] = covariance[:, unidentified] = np.nan
    return Uncertainty(covariance, bool(strengths.min(initial=1) > _FLAT), unidentified)

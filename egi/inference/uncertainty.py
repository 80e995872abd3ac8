"""Standard errors from the curvature of the likelihood, taken in the optimiser's own coordinates.

With H the Hessian of -ln L in the coordinates, and J the slopes of the parameters against them, the delta method gives

    covariance = J H⁻¹ Jᵀ.

If the transform holds anything fixed by a constraint, H is the Hessian of the Lagrangian, and only the directions Z
that keep to the constraints count: covariance = J Z (Zᵀ H Z)⁻¹ Zᵀ Jᵀ.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from egi.inference.fitting import fit, on_bound
from egi.inference.model import Model, bounds_of, estimated
from egi.inference.optimise import Minimum, hessian, widths_for
from egi.inference.transform import ParameterTransform

_FLAT = 1e-4  # a change in -ln L that counts as none, even across the whole of the bounds
_PILOT_WIDTH = 1e-4


class Uncertainty(NamedTuple):
    covariance: np.ndarray  # [parameter, parameter]; NaN for those that are fixed, on a bound or not identified
    hessian_ok: bool  # the fit is a regular minimum: -ln L curves upward in every free direction
    unidentified: np.ndarray  # [parameter]


class _Curvature(NamedTuple):
    """The principal directions of Zᵀ H Z, where each coordinate is measured in the width of its bounds."""

    eigenvalues: np.ndarray  # [direction]
    slopes: np.ndarray  # [free parameter, direction]

    def covariance(self) -> np.ndarray:
        """A flat direction gives a very large variance, and not an infinite one."""
        return self.slopes / np.maximum(self.eigenvalues, _FLAT) @ self.slopes.T


def _can_leave_its_bound(model: Model, best: Minimum, i: int) -> bool:
    """On a bound the Hessian says nothing, so ask whether a move inward costs any likelihood at all."""
    parameter = model.parameters[i]
    middle = (parameter.lower + parameter.upper) / 2
    inward = best.x[i] + 0.1 * (middle - best.x[i])
    as_good = best.value + _FLAT
    return fit(model, best.x, {parameter.name: inward}, enough=as_good).value < as_good


def _curvature(model: Model, free: list[int], values: np.ndarray) -> _Curvature | None:
    """At the parameter set `values`. None if the likelihood is not finite all around it."""
    transform = ParameterTransform(model, free, values)
    x = transform.x
    nll_column = 0
    constraint_columns = slice(1, 1 + transform.equalities)
    parameter_columns = slice(1 + transform.equalities, None)

    def function(points: np.ndarray) -> np.ndarray:
        columns, sets = transform(points, values)
        equalities = columns[:, columns.shape[1] - transform.equalities :]
        return np.hstack([columns[:, :1], equalities, sets[:, free]])

    pilot = hessian(function, x, np.full(len(x), _PILOT_WIDTH))[..., nll_column]
    widths = 2 * widths_for(np.abs(pilot.diagonal()), transform.noise)
    if not np.isfinite(widths).all():
        return None
    hessians = hessian(function, x, widths)
    if not np.isfinite(hessians).all():
        return None

    spans = np.ptp(transform.bounds, axis=0)
    differences = function(x + np.diag(widths)) - function(x - np.diag(widths))
    slopes = differences * (spans / (2 * widths))[:, None]  # [coordinate, column]
    normals = slopes[:, constraint_columns]
    multipliers, *_ = np.linalg.lstsq(normals, slopes[:, nll_column])
    lagrangian = (hessians[..., nll_column] - hessians[..., constraint_columns] @ multipliers) * np.outer(spans, spans)
    allowed = null_space(normals.T) if transform.equalities else np.eye(len(x))  # Z
    eigenvalues, directions = np.linalg.eigh(allowed.T @ lagrangian @ allowed)
    return _Curvature(eigenvalues, slopes[:, parameter_columns].T @ allowed @ directions)


def _widths_of_bounds(model: Model, free: list[int], values: np.ndarray) -> np.ndarray:
    """For a parameter on a pure log scale, such as K, this is the width in logarithms times its value."""
    lower, upper = bounds_of(model, free)
    is_log = np.array([model.parameters[i].log_offset == 0 for i in free])
    return np.where(is_log, values[free] * np.log(upper / np.maximum(lower, 1e-300)), upper - lower)


def uncertainty(model: Model, best: Minimum) -> Uncertainty:
    """The covariance of the parameters at the fit `best`, and which of them the data do not identify.

    A parameter is not identified if its standard error would exceed the width of its bounds, or if it is on a bound
    that it can leave at no cost. A fit that has not converged, or lies on the edge of what is feasible, has no
    standard errors.
    """
    count = len(model.parameters)
    covariance = np.full((count, count), np.nan)
    unidentified = np.zeros(count, bool)
    if not best.converged:
        return Uncertainty(covariance, hessian_ok=False, unidentified=unidentified)

    is_on_bound = on_bound(model, best.x)
    for i in np.flatnonzero(is_on_bound).tolist():
        unidentified[i] = _can_leave_its_bound(model, best, i)
    free = [i for i in estimated(model) if not is_on_bound[i]]
    if not free:
        return Uncertainty(covariance, hessian_ok=True, unidentified=unidentified)
    curvature = _curvature(model, free, best.x)
    if curvature is None:
        return Uncertainty(covariance, hessian_ok=False, unidentified=unidentified)

    widths = _widths_of_bounds(model, free, best.x)
    if best.on_edge:
        # The edge may pin what the likelihood leaves loose, so only a parameter with no effect at all is named.
        unsigned = curvature._replace(eigenvalues=np.abs(curvature.eigenvalues))
        unidentified[free] = unsigned.covariance().diagonal() > widths**2 * 0.1 / _FLAT
        return Uncertainty(covariance, hessian_ok=False, unidentified=unidentified)

    free_covariance = curvature.covariance()
    unidentified[free] = free_covariance.diagonal() > widths**2
    covariance[np.ix_(free, free)] = free_covariance
    covariance[unidentified, :] = np.nan
    covariance[:, unidentified] = np.nan
    return Uncertainty(covariance, bool(curvature.eigenvalues.min(initial=1) > _FLAT), unidentified)

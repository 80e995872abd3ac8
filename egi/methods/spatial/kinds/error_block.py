"""Log errors that are jointly normal, with correlations between years or a variance that a parameter sets."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from egi.methods.spatial.model.families import Family
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.table import name_key

OWN_ADDED_CV = "own_added_cv"
"""The family of every `added_cv_<source>`. It is not that of `added_cv`, whose entry in a stock file they ignore."""
ADDED_CV_FAMILY = Family("CV whose variance adds to that of one source's or series' points", "1", (0, 1), (0, 10))
_SMALLEST_VARIANCE = 1e-24  # keeps the likelihood finite where σ is at a bound of zero


def parameter_name(prefix: str, series: str, stock: SpatialStock) -> str:
    """Such as `q_north`, spelt as the stock file has it if it is there."""
    name = f"{prefix}_{series}".replace("/", "_")
    return next((given for given in stock.parameters if name_key(given) == name_key(name)), name)


def own_added_cv(series: str, stock: SpatialStock) -> str | None:
    """The name of the added CV of this source or series, if the stock file gives it one."""
    if not series:
        return None
    name = parameter_name("added_cv", series, stock)
    return name if stock.mentions(name) else None


def shared_if_equal(values: np.ndarray) -> np.ndarray:
    """`values[set]`, or only the first if every set has the same."""
    return values[:1] if (values == values[:1]).all() else values


def diagonal_matrices(diagonals: np.ndarray) -> np.ndarray:
    """From [set, point] to [set, point, point]."""
    sets, points = diagonals.shape
    matrices = np.zeros((sets, points * points))
    matrices[:, :: points + 1] = diagonals
    return matrices.reshape(sets, points, points)


@dataclass(frozen=True)
class ErrorBlock:
    """Some of a kind's points, whose log errors r have the covariance V = σ² C + a I and are independent of the rest.

    σ is the parameter `sigma`, or else 1, and a is the variance of the parameter `added_cv`, or else 0. A block has at
    most one of the two. With C = U Λ Uᵀ, the components Uᵀ r are independent with variances σ² Λ + a, so no parameter
    set needs a matrix to be inverted.
    """

    stock: SpatialStock
    points: np.ndarray  # their places among the kind's points, in order of year
    own: np.ndarray  # [point, point]: C
    sigma: str | None = None
    added_cv: str | None = None
    has_free_level: bool = False  # whether the errors share an unknown offset, such as ln q, with a flat prior

    @cached_property
    def is_correlated(self) -> bool:
        return bool(np.count_nonzero(self.own) > len(self.own))

    @cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        """Λ by component, and U by [point, component]."""
        if self.is_correlated:
            return np.linalg.eigh(self.own)
        return self.own.diagonal(), np.eye(len(self.own))

    def _variances(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """Of the components, by [set or 1, component]."""
        return self._with_parameters(self._eigen[0], parameters)

    def _with_parameters(self, own: np.ndarray, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        if self.sigma:
            sigma = shared_if_equal(parameters[self.sigma])
            return np.maximum(sigma[:, None] ** 2, _SMALLEST_VARIANCE) * own
        if self.added_cv:
            return own + self.stock.log_variance(shared_if_equal(parameters[self.added_cv]))[:, None]
        return own[None]

    def sd(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """Of each point's log error, by [set or 1, point]."""
        return np.sqrt(self._with_parameters(self.own.diagonal(), parameters))

    def nll(self, residuals: np.ndarray, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """By set, from `residuals[set, point]`: -ln L = ½ rᵀ V⁻¹ r + ½ ln(|V| / |C|).

        A free level is integrated out. r is then taken about its generalised least-squares mean, and -ln L gains
        ½ ln(1ᵀ V⁻¹ 1 / 1ᵀ C⁻¹ 1). The terms in C are constants, which make both logarithms zero where V = C.
        """
        own_variances, vectors = self._eigen
        variances = self._variances(parameters)
        components = residuals @ vectors  # [set, component]
        logarithms = np.log(variances / own_variances).sum(axis=1)
        if self.has_free_level:
            ones = vectors.sum(axis=0)  # Uᵀ 1
            information = (ones**2 / variances).sum(axis=1)  # 1ᵀ V⁻¹ 1
            level = (components * ones / variances).sum(axis=1) / information
            components = components - level[:, None] * ones
            logarithms += np.log(information / (ones**2 / own_variances).sum())
        return 0.5 * ((components**2 / variances).sum(axis=1) + logarithms)

    def precision(self, parameters: Mapping[str, np.ndarray]) -> np.ndarray:
        """By [set or 1, point, point]: V⁻¹, less V⁻¹ 1 1ᵀ V⁻¹ / 1ᵀ V⁻¹ 1 if the level is free."""
        _, vectors = self._eigen
        weights = 1 / self._variances(parameters)
        inverse = (vectors * weights[:, None, :]) @ vectors.T if self.is_correlated else diagonal_matrices(weights)
        if not self.has_free_level:
            return inverse
        row_sums = inverse.sum(axis=2)  # [set, point]
        shares = row_sums / row_sums.sum(axis=1, keepdims=True)
        return inverse - row_sums[:, :, None] * shares[:, None, :]

    # The rest are for one parameter set, and take the `sd[point]` that it gives.

    def covariance(self, sd: np.ndarray) -> np.ndarray:
        """V. An estimated σ scales the covariances too, while an added variance leaves them as they are."""
        if self.sigma:
            return self.own * (sd[0] ** 2 / self.own[0, 0])
        return self.own + np.diag(sd**2 - self.own.diagonal())

    def share_of_level(self, sd: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
        """Each point's weight in the generalised least-squares mean of those that are seen; NaN if none is."""
        weights = np.zeros(len(sd))
        weights[is_seen] = np.linalg.solve(self.covariance(sd)[np.ix_(is_seen, is_seen)], np.ones(is_seen.sum()))
        return weights / (weights.sum() or np.nan)

    def decorrelated(self, residuals: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """L⁻¹ r, where V = L Lᵀ: each residual less what the earlier ones foretell of it, over the sd that is left."""
        return solve_triangular(np.linalg.cholesky(self.covariance(sd)), residuals, lower=True, check_finite=False)

    def correlated(self, standard_normals: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """L z, which has the covariance V."""
        return np.linalg.cholesky(self.covariance(sd)) @ standard_normals


def with_blocks(precision: np.ndarray, blocks: list[ErrorBlock], parameters: Mapping[str, np.ndarray]) -> np.ndarray:
    """`precision[1, point, point]` with that of each block in its place, by [set or 1, point, point]."""
    if not blocks:
        return precision
    parts = [block.precision(parameters) for block in blocks]
    if len(blocks[0].points) == precision.shape[1]:
        return parts[0]
    whole = np.repeat(precision, max(map(len, parts)), axis=0)
    for block, part in zip(blocks, parts, strict=True):
        whole[:, block.points[:, None], block.points] = part
    return whole

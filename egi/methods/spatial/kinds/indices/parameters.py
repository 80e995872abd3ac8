"""The parameters that one series of an index may have."""

from typing import NamedTuple

import numpy as np

from egi.errors import InputError
from egi.methods.spatial.kinds.error_block import ADDED_CV_FAMILY, OWN_ADDED_CV, own_added_cv, parameter_name
from egi.methods.spatial.model.families import Family
from egi.methods.spatial.model.stock import Series, SpatialStock

FAMILIES = {
    "q": Family("catchability: the index for each whale", "1", (1e-9, 10), (0, 1e12), log_offset=1e-12),
    "sigma": Family("standard deviation of the index's logarithm", "1", (0.01, 2), (0, 10), log_offset=1e-3),
    OWN_ADDED_CV: ADDED_CV_FAMILY,
}


class SeriesParameters(NamedTuple):
    """The name of each that the series has. The fields are named after their families."""

    q: str | None
    sigma: str | None
    own_added_cv: str | None


def parameters_of(series: str, settings: Series, stock: SpatialStock) -> SeriesParameters:
    """Raises InputError if it has two parameters for its one variance."""
    q = parameter_name("q", series, stock)
    found = SeriesParameters(
        q=q if stock.mentions(q) or stock.mentions("q") else None,
        sigma=parameter_name("sigma", series, stock) if settings.sigma == "estimate" else None,
        own_added_cv=own_added_cv(series, stock),
    )
    if found.sigma and found.own_added_cv:
        raise InputError(
            f"stock.parameters.{found.own_added_cv}: stock.cpue.{series}.sigma is estimated, and the data could not"
            " tell the two apart. Give only one of them."
        )
    return found


def require_independent(
    series: str, own: SeriesParameters, has_correlated_years: bool, covariances: np.ndarray
) -> None:
    """Raises InputError if a series has a setting of its own, and `covariances[series]` tie it to another."""
    keys = [f"stock.parameters.{name}" for name in own if name]
    if has_correlated_years:
        keys.append("stock.files.cpue_correlation")
    if keys and np.count_nonzero(covariances) > 1:
        raise InputError(
            f"{keys[0]} cannot apply to CPUE series '{series}', which stock.files.cpue_covariance correlates with"
            f" other series. Set stock.cpue.{series}.sigma to make it independent of them."
        )

"""Whether the model misses the data by more than their stated noise allows."""

import numpy as np
from scipy.special import chdtrc

from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import expectations
from egi.methods.spatial.process.forecasts import one_step_residuals
from egi.methods.spatial.process.model import StochasticModel


def _tests_of(residuals: np.ndarray) -> list[float]:
    """Of independent standard normals: the χ² of all, and if there are several, that of the worst."""
    count = len(residuals)
    if not count:
        return []
    of_all = chdtrc(count, residuals @ residuals)
    return [of_all, count * chdtrc(1, (residuals**2).max())] if count > 1 else [of_all]


def _tests_one_step_ahead(model: StochasticModel, values: np.ndarray) -> dict[str, list[float]]:
    """By the source of any points."""
    residuals = one_step_residuals(model, values)
    source_of_point = np.array([source for kind in model.data.kinds for source in kind.point_sources()], str)
    has_residual = np.isfinite(residuals)
    return {
        source: _tests_of(residuals[(source_of_point == source) & has_residual]) for source in source_of_point.tolist()
    }


def misfit_chances(model: SpatialModel, values: np.ndarray) -> np.ndarray:
    """By source, the chance of so bad a fit, times the number of tests made of all sources; NaN without data.

    Nothing is allowed for the parameters fitted, so at 5% a warning is false less than 5% of the time.
    """
    (expected,) = expectations(model, values[None])
    tests_by_source: dict[str, list[float]] = {source: [] for source in model.sources}
    for kind in model.data.kinds:
        tests_by_source.update(zip(kind.sources, kind.misfit_tests(expected[kind.name]), strict=True))
    if isinstance(model, StochasticModel):
        tests_by_source |= _tests_one_step_ahead(model, values)
    test_count = sum(len(tests) for tests in tests_by_source.values())
    smallest = np.array([min(tests, default=np.nan) for tests in tests_by_source.values()])
    return np.minimum(test_count * smallest, 1.0)

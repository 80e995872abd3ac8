"""Whether the model misses the data by more than their stated noise allows."""

import numpy as np

from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import Expectations


def misfit_chances(model: SpatialModel, expected: Expectations) -> np.ndarray:
    """By source, the chance of so bad a fit, times the number of tests made of all sources; NaN without data.

    Nothing is allowed for the parameters fitted, so at 5% a warning is false less than 5% of the time.
    """
    tests_by_source = []
    for kind in model.data.in_order_of_sources:
        tests_by_source += kind.misfit_tests(expected[kind.name])
    test_count = sum(len(tests) for tests in tests_by_source)
    smallest = np.array([min(tests, default=np.nan) for tests in tests_by_source])
    return np.minimum(test_count * smallest, 1.0)

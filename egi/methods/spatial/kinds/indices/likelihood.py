"""The compiled likelihood of indices: L2 and L3 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import inline
from egi.compiled.elementary import log
from egi.compiled.lanes import Lanes, splat
from egi.methods.spatial.model.hunting import recruited
from egi.methods.spatial.model.state import State

ONE_POINT, OTHER_POINT, SOURCE = range(3)


class IndexArrays(NamedTuple):
    """Points in order of series, and the terms of ½ η V⁻¹ ηᵀ as weighted pairs of points."""

    first: np.ndarray  # [series + 1]: the first point of each series, and then the number of points
    areas: np.ndarray  # [series, area]: whether the series follows the area
    year: np.ndarray  # [point]
    log_value: np.ndarray  # [point]
    share_of_q: np.ndarray  # [point]: its weight in its series' ln q
    terms: np.ndarray  # [term, ONE_POINT | OTHER_POINT | SOURCE]
    weight: np.ndarray  # [term]


@inline
def add_indices_nll(indices: IndexArrays, state: State, residuals: Lanes, nll: Lanes) -> None:
    """Add ½ η V⁻¹ ηᵀ to `nll[source]`, where η = ln index - ln q - ln recruits, and ln q is at its weighted mean.

    `residuals[point]` is room for η.
    """
    series_count, areas = indices.areas.shape
    for series in range(series_count):
        start = indices.first[series]
        stop = indices.first[series + 1]
        log_q = splat(0.0)
        for point in range(start, stop):
            whales = splat(0.0)
            for area in range(areas):
                if indices.areas[series, area]:
                    whales += recruited(state, indices.year[point], area)
            residuals[point] = indices.log_value[point] - log(whales)
            log_q += residuals[point] * indices.share_of_q[point]
        for point in range(start, stop):
            residuals[point] -= log_q

    for term in range(len(indices.weight)):
        one = residuals[indices.terms[term, ONE_POINT]]
        other = residuals[indices.terms[term, OTHER_POINT]]
        nll[indices.terms[term, SOURCE]] += indices.weight[term] * one * other

"""The compiled likelihood of indices: L2 and L3 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.elementary import log
from egi.compiled.lanes import Lanes, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model.hunting import recruited
from egi.methods.spatial.model.state import State


class IndexArrays(NamedTuple):
    """Points in order of series, and the terms of ½ η V⁻¹ ηᵀ as weighted pairs of points in order of source."""

    first: np.ndarray  # [series + 1]: the first point of each series, and then the number of points
    areas: np.ndarray  # [series, area]: whether the series follows the area
    year: np.ndarray  # [point]
    log_value: np.ndarray  # [point]
    share_of_q: np.ndarray  # [point]: its weight in its series' ln q
    first_term: np.ndarray  # [source + 1]: the first term of each source, and then the number of terms
    pairs: np.ndarray  # [term, 2]: the two points
    weight: np.ndarray  # [term]


@inline
def indices_nll(indices: IndexArrays, state: State, residuals: Lanes, nll: Lanes) -> None:
    """Fill `nll[source]` with ½ η V⁻¹ ηᵀ, where η = ln index - ln q - ln recruits, and ln q is at its weighted mean.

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

    for source in range(len(indices.first_term) - 1):
        total = splat(0.0)
        for term in range(indices.first_term[source], indices.first_term[source + 1]):
            one = residuals[indices.pairs[term, 0]]
            other = residuals[indices.pairs[term, 1]]
            total += indices.weight[term] * one * other
        nll[source] = total

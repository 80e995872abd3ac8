"""Limits from grids whose paths are kept from one review to the next.

What is kept only saves work. A grid is placed by the history up to a survey that the years of the surveys pick out, and
a kept path has been through the very arithmetic that a new one would. So a limit depends on its evidence alone.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays, inline, kernel
from egi.compiled.lanes import WIDTH, empty, flat_view
from egi.methods.management.model.cla import grid, posterior
from egi.methods.management.model.cla.posterior import FIXED_FIELDS, PATH_FIELDS, Data
from egi.methods.management.model.cla.rates import new_rates, percentile_search, probability_of, ripple, share_posterior

_LEVELS = 4
_BLOCKS = 2 ** (_LEVELS - 1)

# A grid is placed afresh once the surveys have more than doubled in number, or after this many years.
_GRID_YEARS = 60

# The first sixteen values of μ can miss detail that comes of a longer history than this, in years.
_LONG_HISTORY = 150
# The ripple is the error of a rule with half the nodes. This share of it covers that of the first sixteen, unless the
# limit is so small a part of the stock that it hangs on a narrow range of μ.
_SHARE_OF_RIPPLE = 0.17
_SMALL_LIMIT = 5e-4
# Where Σ 1 / CV² is above this, the bound on the bias is too sharp for the grid's error to be well estimated. Only a
# share of the tolerance is then allowed.
_GREAT_PRECISION = 1600.0
_SHARE_IF_PRECISE = 0.3

_find_percentile = percentile_search(grid.weight_below)


class CarriedPaths(NamedTuple):
    """The paths of each row. A block of μ that a row never needs is never written, and so takes up no memory."""

    nodes: int  # in K
    paths: np.ndarray  # [block, row, number]
    surveys_done: np.ndarray  # [block, row]; zero where nothing is kept


def new_store(rows: int, nodes: int) -> CarriedPaths:
    """With no rows, nothing is kept."""
    return CarriedPaths(
        nodes, np.empty((_BLOCKS, rows, PATH_FIELDS * nodes * WIDTH)), np.zeros((_BLOCKS, rows), np.int64)
    )


def surveys_that_place_grid(survey_at: np.ndarray) -> int:
    """How many of the surveys so far. The grid grows too coarse as surveys narrow the posterior and catches move it.

    >>> [surveys_that_place_grid(np.arange(0, 5 * count, 5)) for count in (1, 3, 4, 9, 10)]
    [1, 1, 4, 4, 10]
    """
    years = survey_at.tolist()
    placed_by = 1
    for count, year in enumerate(years, start=1):
        if count > 2 * placed_by + 1 or year - years[placed_by - 1] >= _GRID_YEARS:
            placed_by = count
    return placed_by


@gives_arrays
def _early_part(data: Data, surveys: int, years: int) -> Data:
    return Data(
        data.catches[:years],
        data.survey_at[:surveys],
        data.log_estimate[:surveys],
        data.per_sd[:surveys],
        data.correlation,
    )


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """numba's own assignment to a slice is many times slower."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def grid_limits(
    catches: np.ndarray,
    survey_at: np.ndarray,
    estimates: np.ndarray,
    cvs: np.ndarray,
    correlation: float,
    percentile: float,
    tolerance: float,
    rows: np.ndarray,
    placing_surveys: int,
    placing_years: int,
    store: CarriedPaths,
) -> np.ndarray:
    """The limit for a slope of 1 in each of `rows`, or NaN where the grid is too coarse for `tolerance`.

    Those rows have some catch, and no estimate of zero. The grid is placed by the first `placing_surveys` surveys and
    the first `placing_years` columns of `catches`.
    """
    table = grid.new_grid(_BLOCKS, store.nodes)
    errors = flat_view(table.error).reshape(-1)
    rates = new_rates(_LEVELS)
    integrals = rates.by_block
    room = empty((PATH_FIELDS, store.nodes))
    paths = posterior.paths_in(room)
    plain_paths = flat_view(room).reshape(-1)
    is_kept = store.paths.shape[1] > 0

    limits = np.full(len(rows), np.nan)
    for number, row in enumerate(rows):
        data = posterior.data_of(catches[row], survey_at, estimates[row], cvs[row], correlation)
        years_before_catches = catches.shape[1] - len(data.catches)
        if placing_years <= years_before_catches:
            continue
        early_data = _early_part(data, placing_surveys, placing_years - years_before_catches)
        allowed = tolerance
        if (data.per_sd**2).sum() > _GREAT_PRECISION:
            allowed *= _SHARE_IF_PRECISE

        for level in range(_LEVELS):
            for block in range(2**level // 2, 2**level):
                mu = integrals.mu[block]
                surveys_done = store.surveys_done[block, row] if is_kept else 0
                if surveys_done:
                    _copy(store.paths[block, row], plain_paths)
                else:
                    grid.lay(early_data, mu, paths, table, block)
                posterior.weigh(data, mu, paths, table.outcomes, store.nodes, surveys_done)
                integrals.log_scale[block], integrals.total[block] = grid.tabulate(table, block)
                if is_kept:
                    first_changed = FIXED_FIELDS * store.nodes * WIDTH if surveys_done else 0
                    _copy(plain_paths[first_changed:], store.paths[block, row, first_changed:])
                    store.surveys_done[block, row] = len(survey_at)

            if level == 0 and len(data.catches) > _LONG_HISTORY:
                continue
            share_posterior(rates, level)
            found = _find_percentile(data, table, rates, level, percentile, allowed)
            error_in_mu = ripple(rates, level, percentile)
            if level == 0 and found.limit > _SMALL_LIMIT * estimates[row, -1]:
                error_in_mu *= _SHARE_OF_RIPPLE
            error_in_K = probability_of(rates, level, errors)
            if error_in_mu + error_in_K <= found.leeway:
                limits[number] = found.limit
                break
            if not error_in_K < error_in_mu:  # more values of μ would not help
                break
    return limits

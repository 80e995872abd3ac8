"""The summary of a simulation: means and quantiles over the replicates, with their Monte Carlo errors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from egi.engine.group import Group, dim_names
from egi.engine.jobs import Column

QUANTILES = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
_QUANTILE_SUFFIXES = ("_quantile", "_quantile_error")
_SUFFIXES = ("", "_error", "_count", *_QUANTILE_SUFFIXES)  # in the order of the fields of `Summary`
_MOST_AT_ONCE = 250_000  # values


class Summary(NamedTuple):
    """Of the values that are not NaN."""

    mean: np.ndarray
    error: np.ndarray  # their standard deviation over the root of their number
    known: np.ndarray  # their number
    quantiles: np.ndarray
    quantile_errors: np.ndarray


def _quantiles(in_order: np.ndarray, count: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As `numpy.nanquantile`, of `in_order[replicate, column]` at `shares[quantile, column]`."""
    place = shares * np.maximum(count - 1, 0)
    below = np.take_along_axis(in_order, np.floor(place).astype(int), axis=0)
    above = np.take_along_axis(in_order, np.ceil(place).astype(int), axis=0)
    return np.where(below == above, below, below + (above - below) * (place % 1))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def summarise(values: np.ndarray) -> Summary:
    """Of `values[replicate, column]`.

    The error of the quantile Q(p) of n values is Q'(p) √(p (1 - p) / n). The slope Q' is that between the quantiles two
    such errors of p below and above it.

    >>> summary = summarise(np.array([[1.0], [3.0], [np.nan]]))
    >>> summary.mean, summary.error, summary.known
    (array([2.]), array([1.]), array([2]))
    """
    in_order = np.sort(values, axis=0)  # NaN comes last
    is_known = ~np.isnan(in_order)
    count = is_known.sum(axis=0)
    mean = in_order.sum(axis=0, where=is_known) / count
    variance = ((in_order - mean) ** 2).sum(axis=0, where=is_known) / (count - 1)

    shares = np.broadcast_to(QUANTILES[:, None], (len(QUANTILES), len(count)))
    share_error = np.sqrt(shares * (1 - shares) / np.maximum(count, 1))
    low = np.maximum(shares - 2 * share_error, 0)
    high = np.minimum(shares + 2 * share_error, 1)
    slope = (_quantiles(in_order, count, high) - _quantiles(in_order, count, low)) / (high - low)
    errors = np.where(count > 1, slope * share_error, np.nan)
    return Summary(mean, np.sqrt(variance / count), count, _quantiles(in_order, count, shares), errors)


def _summary_of_cell(values: np.ndarray) -> Summary:
    """A few columns at a time, so that it needs little more memory than the values."""
    flat = values.reshape(len(values), -1)
    step = max(_MOST_AT_ONCE // len(flat), 1)
    parts = [summarise(flat[:, start : start + step]) for start in range(0, max(flat.shape[1], 1), step)]
    return Summary(*(np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)))


def free_name(name: str, taken: Iterable[str], suffixes: Iterable[str] = ("",)) -> str:
    """The name, with as many underscores after it as keep it, and it with each suffix, from those taken."""
    folded = {one.casefold() for one in taken}
    while any(f"{name}{suffix}".casefold() in folded for suffix in suffixes):
        name += "_"
    return name


class SummaryGroup:
    """`/summary`, built one result at a time. Add `x` before `x_error`, so that the second is the one renamed."""

    def __init__(self, grid: Group, axes: Group, results: Iterable[str]) -> None:
        self._grid_dims = tuple(grid.variables)
        self._grid_shape = tuple(len(grid[key]) for key in grid.variables)
        self.group = Group(grid.variables | axes.variables, dict(axes.attrs))
        self.quantile = free_name("quantile", [*self.group.variables, *results])
        self.group.add(self.quantile, (self.quantile,), QUANTILES, "share of the replicates below", "1")
        self.names: dict[str, str] = {}  # of each result's mean

    def add(self, result: str, column: Column, values: np.ndarray) -> None:
        """`values` are by [cell, replicate, ...]."""
        name = self.names[result] = free_name(result, self.group.variables, _SUFFIXES)
        cells = [_summary_of_cell(of_cell) for of_cell in values]
        meaning = column.long_name
        descriptions = [
            (f"mean over replicates of: {meaning}", column.units),
            (f"Monte Carlo standard error of the mean of: {meaning}", column.units),
            (f"replicates that have a value of: {meaning}", None),
            (f"quantile of: {meaning}", column.units),
            (f"Monte Carlo standard error of the quantile of: {meaning}", column.units),
        ]
        for suffix, by_cell, description in zip(_SUFFIXES, zip(*cells, strict=True), descriptions, strict=True):
            dims = (*self._grid_dims, *dim_names(column.dims))
            if suffix in _QUANTILE_SUFFIXES:
                dims = (*self._grid_dims, self.quantile, *dim_names(column.dims))
            shape = [len(self.group[dim]) for dim in dims]
            self.group.add(name + suffix, dims, np.array(by_cell).reshape(shape), *description)

    def add_failures(self, failed: np.ndarray) -> None:
        """`failed` is by [cell, replicate]."""
        name = free_name("failures", self.group.variables)
        self.group.add(name, self._grid_dims, failed.sum(axis=1).reshape(self._grid_shape), "replicates that failed")

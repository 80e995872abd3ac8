"""The covariance V of the indices' log residuals η, and the terms of ½ η V⁻¹ ηᵀ."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from egi.errors import InputError
from egi.methods.spatial.model.stock import Series
from egi.tables.table import InputTable, Record, name_key

_SMALLEST_SIGMA = 1e-6


class QuadraticForm(NamedTuple):
    """½ η V⁻¹ ηᵀ = Σ weight × η[one point] × η[another], over the terms that are not zero."""

    pairs: np.ndarray  # [term, 2]: the two points
    weights: np.ndarray  # [term]


def quadratic_form(
    covariance: np.ndarray, series_of: np.ndarray, occasion: np.ndarray, scale: np.ndarray
) -> QuadraticForm:
    """`covariance` is by [series, series], and the others are by point. Different occasions are independent."""
    occasions, occasion_of = np.unique(occasion, return_inverse=True)
    point_at = np.full((len(occasions), len(covariance)), -1)  # [occasion, series]; -1 where there is none
    point_at[occasion_of, series_of] = np.arange(len(series_of))
    is_seen = point_at >= 0
    both_seen = is_seen[:, :, None] & is_seen[:, None, :]  # [occasion, series, series]

    # A series with no point on an occasion is given a variance of its own, which leaves the others' as they are.
    precision = np.linalg.inv(np.where(both_seen, covariance, np.eye(len(covariance))))
    when, one, other = np.nonzero(np.tril(both_seen & (precision != 0)))
    pairs = np.column_stack([point_at[when, one], point_at[when, other]])
    # The lower triangle holds each pair of different series once, where the whole matrix holds it twice.
    halved = np.where(one == other, 0.5, 1.0)
    return QuadraticForm(pairs, precision[when, one, other] * halved / scale[pairs].prod(axis=1))


def detrended_sigma(years: np.ndarray, values: np.ndarray) -> float:
    """The residual standard deviation of a quadratic through the logarithms, with n - 3 degrees of freedom."""
    trend = np.polynomial.Polynomial.fit(years, np.log(values), 2)
    residuals = np.log(values) - trend(years)
    return float(np.sqrt(residuals @ residuals / (len(years) - 3)))


def _own_sigma(name: str, settings: Series, rows: list[Record]) -> float:
    """Of a series that is correlated with no other; zero if it is too short to detrend."""
    if settings.sigma == "cv":
        return 1.0  # each point has a scale of its own
    if settings.sigma == "estimate":
        return 1.0  # its parameter multiplies this
    if isinstance(settings.sigma, float):
        return settings.sigma
    years = np.array([row["year"] for row in rows if row["series"] == name], float)
    values = np.array([row["cpue"] for row in rows if row["series"] == name])
    return detrended_sigma(years, values) if len(set(years)) > 3 else 0.0


def _problems_of_correlation(
    covariance: np.ndarray, rows: list[Record], settings: dict[str, Series], table: InputTable
) -> list[str]:
    problems = []
    sources = np.array([one.source for one in settings.values()])
    if covariance[sources[:, None] != sources[None, :]].any():
        problems.append(f"stock.cpue: series that {table.path} correlates must have the same source.")

    # The table says how one point of a series varies with one of another, and nothing of a second in the same year.
    for name, with_others in zip(settings, covariance, strict=True):
        points_by_year = Counter(row["year"] for row in rows if row["series"] == name)
        repeated = [year for year, count in points_by_year.items() if count > 1]
        if repeated and np.count_nonzero(with_others) > 1:
            problems.append(
                f"CPUE series '{name}' has several points in {repeated[0]}, but {table.path} correlates it with other"
                f" series, which takes one point a year. Combine the points, or set stock.cpue.{name}.sigma to make it"
                " independent."
            )
    return problems


def covariance_between(rows: list[Record], settings: dict[str, Series], table: InputTable | None) -> np.ndarray:
    """By [series, series], in the order of `settings`. A series' own σ comes first, then the table, then detrending."""
    names = list(settings)
    covariance = np.zeros((len(names), len(names)))
    problems = []

    listed = [name_key(row["series"]) for row in table.rows] if table else []
    from_table = [i for i, name in enumerate(names) if settings[name].sigma is None and name_key(name) in listed]
    if table and from_table:
        places = [listed.index(name_key(names[i])) for i in from_table]
        covariance[np.ix_(from_table, from_table)] = table.matrix("series")[np.ix_(places, places)]
        problems += _problems_of_correlation(covariance, rows, settings, table)

    for i, name in enumerate(names):
        if i in from_table:
            continue
        sigma = _own_sigma(name, settings[name], rows)
        if sigma < _SMALLEST_SIGMA:
            problems.append(
                f"CPUE series '{name}' is too short or too smooth to detrend. Set stock.cpue.{name}.sigma, to a"
                " number, to cv or to estimate."
            )
        covariance[i, i] = sigma**2
    if problems:
        raise InputError(*problems)
    return covariance

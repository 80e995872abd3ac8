"""Indices of abundance, such as catch per unit effort (CPUE): series that follow the hunted whales up to a factor q."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import chdtrc

from egi.engine.group import Group
from egi.engine.labels import FRACTION
from egi.methods.spatial.kinds.indices import tables as index_tables
from egi.methods.spatial.kinds.indices.covariance import QuadraticForm, covariance_between, quadratic_form
from egi.methods.spatial.kinds.indices.likelihood import IndexArrays
from egi.methods.spatial.kinds.kind import CaseInputs, DataKind, Expected, Points, TableFormat, Trajectories
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.areas import coverage, coverage_labels
from egi.methods.spatial.model.stock import Series, SpatialStock
from egi.tables.table import InputTable, Record, name_key

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport


def series_label(name: str) -> str:
    return f"CPUE {name}"


@dataclass(frozen=True)
class Indices(DataKind):
    """η = ln index - ln q - ln N is normal, and may be correlated between the series of one year.

    Points are in order of series, and then of year. A year may have several points.
    """

    name = "cpue"
    in_words = "CPUE"
    is_compiled = True
    source_rank = 1
    draw_rank = 0

    series: tuple[str, ...]
    series_source: tuple[str, ...]  # the term of the likelihood that each series adds to
    series_areas: np.ndarray  # [series, area]: whether the series follows the area
    covariance: np.ndarray  # [series, series]: of η
    series_of: np.ndarray  # [point]
    year: np.ndarray  # [point]
    value: np.ndarray  # [point]
    scale: np.ndarray  # [point]: its standard deviation over its series'

    @classmethod
    def formats(cls) -> dict[str, TableFormat]:
        return index_tables.FORMATS

    @classmethod
    def check_tables(cls, tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
        index_tables.note_series_without_rows(tables, stock)

    @classmethod
    def read(cls, inputs: CaseInputs) -> Self:
        stock = inputs.stock
        rows = _rows_of_case(inputs)
        area_of = {row["series"]: row["area"] for row in rows}
        series = tuple(area_of)
        settings = _settings_of_case(inputs, series)
        variances = [stock.log_variance(row["cv"]) if settings[row["series"]].sigma == "cv" else 1.0 for row in rows]
        return cls(
            stock=stock,
            series=series,
            series_source=tuple(one.source for one in settings.values()),
            series_areas=coverage(list(area_of.values()), stock),
            covariance=covariance_between(rows, settings, inputs.tables.get("cpue_covariance")),
            series_of=np.array([series.index(row["series"]) for row in rows], np.int64),
            year=inputs.years(rows),
            value=np.array([row["cpue"] for row in rows]),
            scale=np.sqrt(np.array(variances, float)),
        )

    @property
    def sources(self) -> list[str]:
        return sorted(set(self.series_source))

    @property
    def years(self) -> np.ndarray:
        return self.year

    @cached_property
    def source_of(self) -> np.ndarray:
        """By point, the place of its source in `sources`."""
        by_series = np.array([self.sources.index(source) for source in self.series_source], np.int64)
        return by_series[self.series_of]

    @property
    def sd(self) -> np.ndarray:
        """By point, the standard deviation of η."""
        return np.sqrt(self.covariance.diagonal())[self.series_of] * self.scale

    @cached_property
    def occasion(self) -> np.ndarray:
        """By point: its year if it is its series' first of that year, one span of years later if the second, and so on.

        Only a series that is correlated with no other can have second points, so occasions are independent.
        """
        earlier_in_year = np.zeros(len(self.year), np.int64)
        repeats_the_last = (np.diff(self.series_of) == 0) & (np.diff(self.year) == 0)
        for point in np.flatnonzero(repeats_the_last) + 1:
            earlier_in_year[point] = earlier_in_year[point - 1] + 1
        return earlier_in_year * self.stock.year_count + self.year

    @cached_property
    def terms(self) -> QuadraticForm:
        return quadratic_form(self.covariance, self.series_of, self.occasion, self.scale)

    def share_of_q(self, last_year: float = np.inf) -> np.ndarray:
        """Each point's weight in its series' ln q, from the points up to `last_year`; NaN if the series has none."""
        weights = (self.year <= last_year) / self.scale**2
        totals = np.bincount(self.series_of, weights, len(self.series))
        return weights / np.where(totals, totals, np.nan)[self.series_of]

    def for_kernel(self) -> IndexArrays:
        source = self.source_of[self.terms.pairs[:, 0]]  # [term]
        by_source = np.argsort(source, kind="stable")
        return IndexArrays(
            first=np.searchsorted(self.series_of, np.arange(len(self.series) + 1)),
            areas=self.series_areas,
            year=self.year,
            log_value=np.log(self.value),
            share_of_q=self.share_of_q(),
            first_term=np.searchsorted(source[by_source], np.arange(len(self.sources) + 1)),
            pairs=self.terms.pairs[by_source],
            weight=self.terms.weights[by_source],
        )

    def expect(self, trajectories: Trajectories) -> Expected:
        """The whales behind each point. `predict` multiplies them by q, which depends on the observations."""
        whales = trajectories.whales("hunted", self.year, self.series_areas[self.series_of])
        return Expected(whales, np.broadcast_to(self.sd, whales.shape))

    def predict(self, expected: Expected, last_year: float = np.inf) -> Expected:
        """q N, where ln q is the weighted mean of ln index - ln N over the series' points up to `last_year`."""
        log_ratio = np.log(self.value / expected.centre)
        log_q = np.bincount(self.series_of, self.share_of_q(last_year) * log_ratio, len(self.series))
        return Expected(np.exp(log_q[self.series_of]) * expected.centre, expected.sd)

    def _residuals(self, expected: Expected) -> np.ndarray:
        return np.log(self.value / self.predict(expected).centre)

    def fingerprint(self) -> list[bytes]:
        return [array.tobytes() for array in (self.value, self.sd, self.year, self.series_areas)]

    def until(self, year: int) -> Self:
        kept = self.year <= year
        shortened = replace(
            self, series_of=self.series_of[kept], year=self.year[kept], value=self.value[kept], scale=self.scale[kept]
        )
        # Different years are independent, so the terms of those that are kept stay as they are.
        pairs, weights = self.terms
        is_kept = kept[pairs[:, 0]]
        new_place = np.cumsum(kept) - 1  # [point]
        vars(shortened).update(terms=QuadraticForm(new_place[pairs[is_kept]], weights[is_kept]))
        return shortened

    def simulate(self, expected: Expected, rng: np.random.Generator) -> Self:
        spans_of_years = self.occasion.max(initial=0) // self.stock.year_count + 1
        independent = rng.standard_normal((spans_of_years * self.stock.year_count, len(self.series)))
        correlated = independent @ np.linalg.cholesky(self.covariance).T  # [occasion, series]
        noise = correlated[self.occasion, self.series_of] * self.scale
        simulated = replace(self, value=self.predict(expected).centre * np.exp(noise))
        # These do not depend on the values, and would take longer to work out again than the simulation itself.
        vars(simulated).update(terms=self.terms, occasion=self.occasion, source_of=self.source_of)
        return simulated

    def discrepancies(self, expected: Expected) -> list[float]:
        squares = (self._residuals(expected) / expected.sd) ** 2
        return np.bincount(self.source_of, squares, len(self.sources)).tolist()

    def misfit_tests(self, expected: Expected) -> list[list[float]]:
        """η V⁻¹ ηᵀ is χ², with a degree of freedom for each point less one for each series' q."""
        pairs, weights = self.terms
        products = weights * self._residuals(expected)[pairs].prod(axis=1)
        tests = []
        for source in range(len(self.sources)):
            is_of_source = self.source_of == source
            freedom = is_of_source.sum() - len(set(self.series_of[is_of_source]))
            chi_square = 2 * products[is_of_source[pairs[:, 0]]].sum()
            tests.append([chdtrc(freedom, chi_square)] if freedom > 0 else [])
        return tests

    def points(self) -> Points:
        labels = np.array([series_label(name) for name in self.series], str)
        return Points(labels[self.series_of], self.year, self.value)

    def describe(self) -> Group:
        count = len(self.series)
        mean_square = np.bincount(self.series_of, self.sd**2, count) / np.bincount(self.series_of, minlength=count)
        sigma_meaning = "standard deviation of log CPUE; if by point, their root mean square"
        group = axes(cpue_point=len(self.year), series=self.series)
        group.add("series_area", "series", coverage_labels(self.series_areas, self.stock), "areas that it indexes")
        group.add("series_sigma", "series", np.sqrt(mean_square), sigma_meaning, FRACTION)
        group.add("cpue_series", "cpue_point", np.array(self.series, str)[self.series_of], "series of the point")
        group.add("cpue_year", "cpue_point", self.stock.first_year + self.year, "year of the point", "year")
        group.add("cpue", "cpue_point", self.value, "catch per unit effort")
        return group

    @classmethod
    def report(cls) -> "KindReport":
        from egi.methods.spatial.kinds.indices.report import IndicesReport

        return IndicesReport()


def _rows_of_case(inputs: CaseInputs) -> list[Record]:
    """An alternative table replaces only the series that it holds."""
    rows = list(inputs.rows("cpue"))
    held = {name_key(row["series"]) for row in rows}
    if "cpue" in inputs.tables:
        rows += [row for row in inputs.tables["cpue"].rows if name_key(row["series"]) not in held]
    return sorted(rows, key=lambda row: (name_key(row["series"]), row["year"]))


def _settings_of_case(inputs: CaseInputs, series: tuple[str, ...]) -> dict[str, Series]:
    """A series from an alternative table has the alternative's σ, or else its own CVs, or else is detrended."""
    settings = {name: inputs.stock.cpue.get(name, Series()) for name in series}
    alternative = inputs.case.alternative
    if alternative is None or f"{alternative}.cpue" not in inputs.tables:
        return settings
    given_sigmas = inputs.stock.alternatives[alternative].cpue_sigma
    for name in {row["series"] for row in inputs.rows("cpue")}:
        usual = settings[name]
        if name in given_sigmas:
            settings[name] = Series(source=usual.source, sigma=given_sigmas[name])
        elif usual.sigma != "cv":
            settings[name] = Series(source=usual.source, sigma="detrend")
    return settings

"""Indices of abundance, such as catch per unit effort (CPUE): series that follow the hunted whales up to a factor q."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.special import chdtrc

from egi.engine.group import Group
from egi.engine.labels import FRACTION
from egi.errors import InputError
from egi.methods.spatial.kinds.correlations import correlations
from egi.methods.spatial.kinds.error_block import ErrorBlock, with_blocks
from egi.methods.spatial.kinds.indices import tables as index_tables
from egi.methods.spatial.kinds.indices.covariance import QuadraticForm, covariance_between, quadratic_form
from egi.methods.spatial.kinds.indices.likelihood import IndexArrays
from egi.methods.spatial.kinds.indices.parameters import FAMILIES, SeriesParameters, parameters_of, require_independent
from egi.methods.spatial.kinds.kind import (
    CaseInputs,
    DataKind,
    Expected,
    LogErrors,
    Points,
    TableFormat,
    Trajectories,
    log_of,
)
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.areas import coverage, coverage_labels
from egi.methods.spatial.model.families import Family
from egi.methods.spatial.model.stock import Series, SpatialStock
from egi.tables.table import InputTable, Record, name_key

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport


def series_label(name: str) -> str:
    return f"CPUE {name}"


@dataclass(frozen=True)
class Indices(DataKind):
    """η = ln index - ln q - ln N is normal, and may be correlated between the series of one year.

    Points are in order of series, and then of year. A year may have several points. A series with parameters of its
    own, or with correlations between its years, is one of the `blocks`. The others make up the `terms`.
    """

    name = "cpue"
    in_words = "CPUE"
    is_compiled = True
    source_rank = 1
    draw_rank = 0
    series_families: ClassVar[Mapping[str, Family]] = FAMILIES

    series: tuple[str, ...]
    series_source: tuple[str, ...]  # the term of the likelihood that each series adds to
    series_areas: np.ndarray  # [series, area]: whether the series follows the area
    covariance: np.ndarray  # [series, series]: of η
    series_of: np.ndarray  # [point]
    year: np.ndarray  # [point]
    value: np.ndarray  # [point]
    scale: np.ndarray  # [point]: its standard deviation over its series'
    series_parameters: Mapping[int, SeriesParameters] = field(default_factory=dict)  # of each series that is a block
    correlation: np.ndarray | None = None  # [point, point]: of η within each series, before any variance is added

    @classmethod
    def formats(cls) -> dict[str, TableFormat]:
        return index_tables.FORMATS

    @classmethod
    def check_tables(cls, tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
        index_tables.check_across_files(tables)
        index_tables.note_series_without_rows(tables, stock)

    @classmethod
    def read(cls, inputs: CaseInputs) -> Self:
        stock = inputs.stock
        rows = _rows_of_case(inputs)
        area_of = {row["series"]: row["area"] for row in rows}
        series = tuple(area_of)
        settings = _settings_of_case(inputs, series)
        variances = [stock.log_variance(row["cv"]) if settings[row["series"]].sigma == "cv" else 1.0 for row in rows]
        years = inputs.years(rows)
        series_of = np.array([series.index(row["series"]) for row in rows], np.int64)
        covariance = covariance_between(rows, settings, inputs.tables.get("cpue_covariance"))
        parameters = {}
        has_correlated_years = _have_correlation_tables(stock, series)
        for i, name in enumerate(series):
            own = parameters_of(name, settings[name], stock)
            require_independent(name, own, has_correlated_years[i], covariance[i])
            if any(own) or has_correlated_years[i]:
                parameters[i] = own
        return cls(
            stock=stock,
            series=series,
            series_source=tuple(one.source for one in settings.values()),
            series_areas=coverage(list(area_of.values()), stock),
            covariance=covariance,
            series_of=series_of,
            year=years,
            value=np.array([row["cpue"] for row in rows]),
            scale=np.sqrt(np.array(variances, float)),
            series_parameters=parameters,
            correlation=correlations(inputs, "cpue_correlation", [row["series"] for row in rows], years, "CPUE series"),
        )

    @cached_property
    def own_parameters(self) -> dict[str, str]:
        by_series = self.series_parameters.values()
        return {name: family for own in by_series for family, name in own._asdict().items() if name}

    @property
    def needs_nll(self) -> bool:
        """The kernel leaves out each series that has a parameter."""
        return bool(self.own_parameters)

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
        """By point, the standard deviation of η before any parameter acts on it."""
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
        pairs, weights = quadratic_form(self.covariance, self.series_of, self.occasion, self.scale)
        is_kept = ~np.isin(self.series_of[pairs[:, 0]], list(self.blocks))
        return QuadraticForm(pairs[is_kept], weights[is_kept])

    @cached_property
    def blocks(self) -> dict[int, ErrorBlock]:
        """By the place of their series. One that has lost all its points has none."""
        blocks = {}
        for series, own in self.series_parameters.items():
            points = np.flatnonzero(self.series_of == series)
            if not len(points):
                continue
            correlation = np.eye(len(points)) if self.correlation is None else self.correlation[np.ix_(points, points)]
            covariance = correlation * np.outer(self.sd[points], self.sd[points])
            blocks[series] = ErrorBlock(self.stock, points, covariance, own.sigma, own.own_added_cv, not own.q)
        return blocks

    def _blocks_with(self, parameters: bool) -> list[ErrorBlock]:
        """Those that have parameters, or those that have none."""
        return [block for series, block in self.blocks.items() if any(self.series_parameters[series]) == parameters]

    def share_of_q(self, last_year: float = np.inf) -> np.ndarray:
        """Each point's weight in its series' ln q, from the points up to `last_year`; NaN if the series has none."""
        weights = (self.year <= last_year) / self.scale**2
        totals = np.bincount(self.series_of, weights, len(self.series))
        return weights / np.where(totals, totals, np.nan)[self.series_of]

    def for_kernel(self) -> IndexArrays:
        pairs, weights = self.terms
        share_of_q = self.share_of_q()
        for block in self._blocks_with(parameters=False):
            count = len(block.points)
            one, other = np.tril_indices(count)
            halved = np.where(one == other, 0.5, 1.0)  # as in `quadratic_form`
            pairs = np.vstack([pairs, block.points[np.column_stack([one, other])]])
            weights = np.append(weights, np.linalg.inv(block.own)[one, other] * halved)
            share_of_q[block.points] = block.share_of_level(self.sd[block.points], np.ones(count, bool))

        source = self.source_of[pairs[:, 0]]  # [term]
        by_source = np.argsort(source, kind="stable")
        return IndexArrays(
            first=np.searchsorted(self.series_of, np.arange(len(self.series) + 1)),
            areas=self.series_areas,
            year=self.year,
            log_value=np.log(self.value),
            share_of_q=share_of_q,
            first_term=np.searchsorted(source[by_source], np.arange(len(self.sources) + 1)),
            pairs=pairs[by_source],
            weight=weights[by_source],
        )

    def _centre(self, trajectories: Trajectories) -> np.ndarray:
        """By [set, point], the whales behind each point, times its q if that is a parameter."""
        centre = trajectories.whales("hunted", self.year, self.series_areas[self.series_of])
        for series, block in self.blocks.items():
            q = self.series_parameters[series].q
            if q:
                centre[:, block.points] *= trajectories.parameters[q][:, None]
        return centre

    def nll(self, trajectories: Trajectories) -> np.ndarray:
        residuals = np.log(self.value) - log_of(self._centre(trajectories))  # [set, point]
        nll = np.zeros((len(residuals), len(self.sources)))
        for block in self._blocks_with(parameters=True):
            nll[:, self.source_of[block.points[0]]] += block.nll(residuals[:, block.points], trajectories.parameters)
        return nll

    @cached_property
    def _fixed_precision(self) -> np.ndarray:
        """Of the series that have no parameter, and zero for the rest.

        For the `terms` it is Pᵀ V⁻¹ P, where P takes each series' weighted mean from its residuals.
        """
        count = len(self.year)
        pairs, weights = self.terms
        lower = np.zeros((count, count))
        lower[pairs[:, 0], pairs[:, 1]] = weights
        in_same_series = self.series_of[:, None] == self.series_of
        centring = np.eye(count) - in_same_series * self.share_of_q()
        precision = centring.T @ (lower + lower.T) @ centring
        return with_blocks(precision[None], self._blocks_with(parameters=False), {})

    def log_errors(self, trajectories: Trajectories, surveys_count_double: bool) -> LogErrors:
        residuals = np.log(self.value) - log_of(self._centre(trajectories))
        precision = with_blocks(self._fixed_precision, self._blocks_with(parameters=True), trajectories.parameters)
        return LogErrors(residuals, precision)

    def expect(self, trajectories: Trajectories) -> Expected:
        """Without any q that is no parameter. That depends on the observations, and `predict` multiplies by it."""
        centre = self._centre(trajectories)
        sd = np.tile(self.sd, (len(centre), 1))
        for block in self.blocks.values():
            sd[:, block.points] = block.sd(trajectories.parameters)
        return Expected(centre, sd)

    def predict(self, expected: Expected, last_year: float = np.inf) -> Expected:
        """q N. Unless q is a parameter, ln q is the weighted mean of ln index - ln N up to `last_year`."""
        log_ratio = np.log(self.value / expected.centre)
        shares = self.share_of_q(last_year)
        for block in self.blocks.values():
            shares[block.points] = 0.0
            if block.has_free_level:
                is_seen = self.year[block.points] <= last_year
                shares[block.points] = block.share_of_level(expected.sd[block.points], is_seen)
        log_q = np.bincount(self.series_of, shares * log_ratio, len(self.series))
        return Expected(np.exp(log_q[self.series_of]) * expected.centre, expected.sd)

    def _residuals(self, expected: Expected) -> np.ndarray:
        return np.log(self.value / self.predict(expected).centre)

    def independent_residuals(self, expected: Expected) -> np.ndarray:
        residuals = self._residuals(expected)
        independent = residuals / expected.sd
        for block in self.blocks.values():
            independent[block.points] = block.decorrelated(residuals[block.points], expected.sd[block.points])
        return independent

    def fingerprint(self) -> list[bytes]:
        correlation = np.empty(0) if self.correlation is None else self.correlation
        arrays = self.value, self.sd, self.year, self.series_areas, correlation
        return [*(array.tobytes() for array in arrays), *(name.encode() for name in self.own_parameters)]

    def until(self, year: int) -> Self:
        kept = self.year <= year
        shortened = replace(
            self,
            series_of=self.series_of[kept],
            year=self.year[kept],
            value=self.value[kept],
            scale=self.scale[kept],
            correlation=None if self.correlation is None else self.correlation[np.ix_(kept, kept)],
        )
        # The terms never join different years, so those that are kept stay as they are.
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
        for series, block in self.blocks.items():
            standard_normals = independent[self.occasion[block.points], series]
            noise[block.points] = block.correlated(standard_normals, expected.sd[block.points])
        simulated = replace(self, value=self.predict(expected).centre * np.exp(noise))
        # These do not depend on the values, and would take longer to work out again than the simulation itself.
        vars(simulated).update(terms=self.terms, occasion=self.occasion, source_of=self.source_of, blocks=self.blocks)
        return simulated

    def discrepancies(self, expected: Expected) -> list[float]:
        squares = self.independent_residuals(expected) ** 2
        return np.bincount(self.source_of, squares, len(self.sources)).tolist()

    def misfit_tests(self, expected: Expected) -> list[list[float]]:
        """η V⁻¹ ηᵀ is χ², with a degree of freedom for each point less one for each q that is no parameter."""
        pairs, weights = self.terms
        products = weights * self._residuals(expected)[pairs].prod(axis=1)
        squares_in_blocks = np.zeros(len(self.year))
        for block in self.blocks.values():
            squares_in_blocks[block.points] = self.independent_residuals(expected)[block.points] ** 2
        with_q = {series for series, own in self.series_parameters.items() if own.q}
        tests = []
        for source in range(len(self.sources)):
            is_of_source = self.source_of == source
            freedom = is_of_source.sum() - len(set(self.series_of[is_of_source]) - with_q)
            chi_square = 2 * products[is_of_source[pairs[:, 0]]].sum() + squares_in_blocks[is_of_source].sum()
            tests.append([chdtrc(freedom, chi_square)] if freedom > 0 else [])
        return tests

    def points(self) -> Points:
        labels = np.array([series_label(name) for name in self.series], str)
        return Points(labels[self.series_of], self.year, self.value)

    def point_sources(self) -> list[str]:
        return [self.series_source[series] for series in self.series_of]

    def describe(self) -> Group:
        count = len(self.series)
        mean_square = np.bincount(self.series_of, self.sd**2, count) / np.bincount(self.series_of, minlength=count)
        for series, own in self.series_parameters.items():
            if own.sigma:
                mean_square[series] = np.nan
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


def _have_correlation_tables(stock: SpatialStock, series: tuple[str, ...]) -> np.ndarray:
    """By series. Raises InputError if one table is given for several series."""
    given = stock.files.cpue_correlation or {}
    if isinstance(given, dict):
        return np.array([name_key(name) in map(name_key, given) for name in series], bool)
    if len(series) > 1:
        raise InputError(
            f"stock.files.cpue_correlation: there are several CPUE series ({', '.join(series)}). Say which the table"
            f" is for, as in cpue_correlation: {{{series[0]}: FILE}}."
        )
    return np.ones(len(series), bool)


def _settings_of_case(inputs: CaseInputs, series: tuple[str, ...]) -> dict[str, Series]:
    """A series from an alternative table has the alternative's σ, or else is detrended unless `cv` or `estimate`."""
    settings = {name: inputs.stock.cpue.get(name, Series()) for name in series}
    alternative = inputs.case.alternative
    if alternative is None or f"{alternative}.cpue" not in inputs.tables:
        return settings
    given_sigmas = inputs.stock.alternatives[alternative].cpue_sigma
    for name in {row["series"] for row in inputs.rows("cpue")}:
        usual = settings[name]
        if name in given_sigmas:
            settings[name] = Series(source=usual.source, sigma=given_sigmas[name])
        elif usual.sigma not in ("cv", "estimate"):
            settings[name] = Series(source=usual.source, sigma="detrend")
    return settings

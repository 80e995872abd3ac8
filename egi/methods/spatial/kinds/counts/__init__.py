"""Estimates of a number of whales, each with a CV and a lognormal error. Surveys and calf counts are such."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy.special import chdtrc

from egi.engine.group import Group, Variable
from egi.engine.labels import FRACTION, WHALES
from egi.methods.spatial.kinds.kind import (
    CaseInputs,
    Columns,
    DataKind,
    Expected,
    LogErrors,
    Points,
    TableFormat,
    Trajectories,
    log_of,
)
from egi.methods.spatial.model.areas import area_column, coverage, coverage_labels, settle_areas
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.precision import precision_columns, settle_precision
from egi.tables.table import YEAR, InputColumn, InputTable

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport


@dataclass(frozen=True)
class Counts(DataKind):
    """ln estimate ~ Normal(ln median, σ²), where σ is from the CV. A subclass gives its names and `median`.

    `name` is its table's key under `files`, and its source in the likelihood.
    """

    point_name: ClassVar[str]  # its dimension in the store, and the start of its variables' names
    noun: ClassVar[str]  # one row of its table, in words
    counted: ClassVar[str]  # the whales that it counts, in words
    headings: ClassVar[tuple[str, ...]] = ()  # that its table may have in place of "estimate"
    needs_ages: ClassVar[bool] = False  # if so, it is refused with logistic dynamics
    counts_one_plus: ClassVar[bool] = False  # if so, a heading that names only a part of the stock is questioned

    year: np.ndarray  # [point]
    areas: np.ndarray  # [point, area]: whether the area was covered
    estimate: np.ndarray  # [point]
    cv: np.ndarray  # [point]

    @abstractmethod
    def median(self, trajectories: Trajectories) -> np.ndarray:
        """By [set, point], the number of whales that the model expects each estimate to be."""

    @classmethod
    def formats(cls) -> dict[str, TableFormat]:
        return {cls.name: TableFormat(cls._columns, _settle)}

    @classmethod
    def _columns(cls, stock: SpatialStock) -> Columns:
        meaning = f"{cls.noun}: estimate of {cls.counted}"
        estimate = InputColumn(
            "estimate", "measure", cls.headings, meaning=meaning, units="whales", counts_one_plus=cls.counts_one_plus
        )
        scale = InputColumn(
            "scale", "measure", default=1.0, meaning="factor applied to the estimate", units="1", role="ratio"
        )
        return YEAR, area_column(stock), estimate, *precision_columns(), scale

    @classmethod
    def check_tables(cls, tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
        if cls.name in tables and cls.needs_ages and stock.biology.is_logistic:
            tables[cls.name].problems.append(
                f"stock.files.{cls.name}: logistic dynamics have no ages, so they cannot be fitted to {cls.counted}."
                " Give the stock age-structured dynamics, or leave this table out."
            )

    @classmethod
    def read(cls, inputs: CaseInputs) -> Self | None:
        rows = inputs.rows(cls.name)
        if not rows and not cls.is_compiled:
            return None
        return cls(
            stock=inputs.stock,
            year=inputs.years(rows),
            areas=coverage([row["area"] for row in rows], inputs.stock),
            estimate=np.array([row["estimate"] * row["scale"] for row in rows]),
            cv=np.array([row["cv"] for row in rows]),
        )

    @property
    def years(self) -> np.ndarray:
        return self.year

    def expect(self, trajectories: Trajectories) -> Expected:
        median = self.median(trajectories)
        sd = np.sqrt(self.stock.log_variance(self.cv))
        return Expected(median, np.broadcast_to(sd, median.shape))

    def nll(self, trajectories: Trajectories) -> np.ndarray:
        """-ln L = ½ Σ (ln estimate - ln median)² / σ², without the terms that no parameter changes."""
        squares = self.log_residuals(trajectories) ** 2 / self.stock.log_variance(self.cv)
        return 0.5 * squares.sum(axis=1, keepdims=True)

    def log_residuals(self, trajectories: Trajectories) -> np.ndarray:
        """ln estimate - ln median, by [set, point]."""
        return np.log(self.estimate) - log_of(self.median(trajectories))

    @cached_property
    def _own_precision(self) -> np.ndarray:
        return np.diag(1 / self.stock.log_variance(self.cv))[None]

    def log_errors(self, trajectories: Trajectories, surveys_count_double: bool) -> LogErrors:
        return LogErrors(self.log_residuals(trajectories), self._own_precision)

    def until(self, year: int) -> Self:
        kept = self.year <= year
        return replace(
            self, year=self.year[kept], areas=self.areas[kept], estimate=self.estimate[kept], cv=self.cv[kept]
        )

    def simulate(self, expected: Expected, rng: np.random.Generator) -> Self:
        return replace(self, estimate=expected.centre * rng.lognormal(0, expected.sd))

    def independent_residuals(self, expected: Expected) -> np.ndarray:
        return np.log(self.estimate / expected.centre) / expected.sd

    def _squared_residuals(self, expected: Expected) -> np.ndarray:
        return self.independent_residuals(expected) ** 2

    def discrepancies(self, expected: Expected) -> list[float]:
        return [self._squared_residuals(expected).sum()]

    def misfit_tests(self, expected: Expected) -> list[list[float]]:
        """The χ² of all the estimates, and if there are several, that of the worst."""
        squares = self._squared_residuals(expected)
        chances = []
        if len(squares) > 0:
            chances.append(chdtrc(len(squares), squares.sum()))
        if len(squares) > 1:
            chances.append(len(squares) * chdtrc(1, squares.max()))
        return [chances]

    @classmethod
    def series_label(cls, areas: str) -> str:
        """The estimates of the same areas form a series."""
        return f"{cls.point_name} {areas}"

    def points(self) -> Points:
        labels = [self.series_label(areas) for areas in coverage_labels(self.areas, self.stock)]
        return Points(np.array(labels, str), self.year, self.estimate)

    def predict(self, expected: Expected, last_year: float = np.inf) -> Expected:
        return expected

    def describe(self) -> Group:
        point = self.point_name
        group = Group()
        group.add(point, point, np.arange(len(self.year)), f"index of the {self.noun}")
        group.add(f"{point}_year", point, self.stock.first_year + self.year, f"year of the {self.noun}", "year")
        group.add(f"{point}_area", point, coverage_labels(self.areas, self.stock), f"areas of the {self.noun}")
        group.add(f"{point}_estimate", point, self.estimate, f"estimate of {self.counted}, scaled", WHALES)
        group.add(f"{point}_cv", point, self.cv, f"coefficient of variation of the {self.noun}", FRACTION)
        return group

    def simulated_variables(self) -> dict[str, Variable]:
        meaning = {"long_name": f"estimate of {self.counted}, simulated from the draw", "units": WHALES}
        return {f"{self.point_name}_estimate": Variable((self.point_name,), self.estimate, meaning)}

    @classmethod
    def report(cls) -> "KindReport":
        from egi.methods.spatial.kinds.counts.report import CountsReport

        return CountsReport(cls)


def _settle(table: InputTable, stock: SpatialStock) -> None:
    """Two estimates of one year are two terms of the likelihood, unless one row only repeats the other."""
    settle_areas(table, "area", stock, allow_groups=True)
    settle_precision(table, table.rows, "estimate", stock.log_sd == "exact")
    table.drop("se", "lower", "upper")
    if "source" in table.meanings:
        table.unify_spelling("source")
    table.check_unique("year", "area", "estimate", "cv")

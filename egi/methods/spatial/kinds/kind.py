"""What a kind of data must offer. In arrays, years are counted from the stock's first."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from egi.engine.group import Group, Variable
from egi.methods.spatial.model.families import Family
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.notices import Notice
from egi.tables.reader import read_table
from egi.tables.table import InputColumn, InputTable, Record

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport

Columns = tuple[InputColumn, ...]
_FEWEST_WHALES = 1e-300


def log_of(expected: np.ndarray) -> np.ndarray:
    """The logarithm, kept finite where the model has no whale to count."""
    return np.log(np.maximum(expected, _FEWEST_WHALES))


def read_plain(name: str, path: Path, stock: SpatialStock, columns: Columns) -> InputTable:
    return read_table(name, path, columns, stock.reading)


class TableFormat(NamedTuple):
    """How to read one of the tables under `files` in a stock file."""

    columns: Callable[[SpatialStock], Columns]
    settle: Callable[[InputTable, SpatialStock], None]  # tidies the rows, and leaves any problems on the table
    read: Callable[[str, Path, SpatialStock, Columns], InputTable] = read_plain
    may_be_empty: bool = False
    needs: str | None = None  # another table, without which this one is not read


class CaseInputs(NamedTuple):
    """All that one case of a stock is built from."""

    stock: SpatialStock
    case: Case
    tables: Mapping[str, InputTable]
    catches: np.ndarray  # [year, sex, area]

    def rows(self, table_name: str) -> list[Record]:
        """Of the case's alternative table if it has one, or else of the stock's own. With neither, none."""
        table = self.tables.get(f"{self.case.alternative}.{table_name}") or self.tables.get(table_name)
        return table.rows if table else []

    def years(self, rows: list[Record]) -> np.ndarray:
        return np.array([row["year"] - self.stock.first_year for row in rows], np.int64)


@dataclass(frozen=True)
class Trajectories:
    """What the model says of the stock, under several sets of parameters."""

    years: np.ndarray  # those that were recorded, in rising order
    components: Mapping[str, np.ndarray]  # each by [set, recorded year, area]
    parameters: Mapping[str, np.ndarray]  # each by set
    recaptures: np.ndarray  # [set, year, origin, sex, area]

    def whales(self, component: str, years: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """By [set, point], the whales at the start of `years[point]` in the areas where `areas[point, area]` is true.

        `component` is "one_plus" or "hunted"; for a stock with ages, also "recruited", "mature_female" or "calves".
        """
        by_area = self.components[component][:, np.searchsorted(self.years, years)]
        return (by_area * areas).sum(axis=2)


class Expected(NamedTuple):
    """What the model expects of one kind's observations."""

    centre: np.ndarray  # the median of a lognormal observation, or the mean of a count
    sd: np.ndarray  # of the logarithm of a lognormal observation, or of a count itself


class Points(NamedTuple):
    """Positive observations that form series through the years. These have residuals and hindcasts."""

    series: np.ndarray  # the label of each point's series
    year: np.ndarray
    observed: np.ndarray


class LogErrors(NamedTuple):
    """With the whales behind the points times exp(d), -ln L is ½ (residuals - d)ᵀ W (residuals - d) and a constant."""

    residuals: np.ndarray  # [set, point]: ln observed - ln expected; if a series' q is no parameter, without its ln q
    precision: np.ndarray  # [set or 1, point, point]: W, which is singular if some q is no parameter. Do not change it.


@dataclass(frozen=True)
class DataKind(ABC):
    """The class is a kind of data. An instance holds one case's observations of that kind, as arrays."""

    name: ClassVar[str]
    in_words: ClassVar[str]  # as in "The model fits the ... badly"
    parameters: ClassVar[Mapping[str, Family]] = {}  # its own, which act on nothing else in the model
    series_families: ClassVar[Mapping[str, Family]] = {}  # of those that only some series or sources have
    is_compiled: ClassVar[bool] = False  # whether the kernel works out its likelihood, or a part of it

    # Stored results list the sources of the likelihood by `source_rank`. Kinds take their random numbers by
    # `draw_rank`. A new kind comes last in both, and so changes no result of the others.
    source_rank: ClassVar[int] = 99
    draw_rank: ClassVar[int] = 99

    stock: SpatialStock

    # Reading

    @classmethod
    @abstractmethod
    def formats(cls) -> dict[str, TableFormat]:
        """Its tables, by their keys under `files`."""

    @classmethod
    def check_tables(cls, tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
        """Leave on its tables any problem or note that takes several tables to see."""
        return

    @classmethod
    @abstractmethod
    def read(cls, inputs: CaseInputs) -> Self | None:
        """The observations, or None if the stock has none. A compiled kind gives empty arrays instead."""

    def notices(self, case: Case, catches: np.ndarray) -> list[Notice]:
        """Whatever is amiss with these observations, given the case's `catches[year, sex, area]`."""
        return []

    # The likelihood

    @property
    def own_parameters(self) -> dict[str, str]:
        """The family of each parameter that these observations add to the model, by its name."""
        return {name: name for name in self.parameters}

    @property
    def needs_nll(self) -> bool:
        """Whether there is any of its likelihood that the kernel does not work out."""
        return not self.is_compiled

    def weight(self, surveys_count_double: bool) -> float:
        """What the model multiplies `nll` by."""
        return 1.0

    @property
    def sources(self) -> list[str]:
        """The names of its terms of the likelihood."""
        return [self.name]

    @property
    @abstractmethod
    def years(self) -> np.ndarray:
        """The years that add to the likelihood."""

    @abstractmethod
    def expect(self, trajectories: Trajectories) -> Expected:
        """With arrays by [set, ...]. The methods that take an `Expected` are given that of one set."""

    def nll(self, trajectories: Trajectories) -> np.ndarray:
        """The negative log-likelihood by [set, source], less any part that the kernel works out."""
        raise NotImplementedError(f"{type(self).__name__} is not compiled, so it needs a method nll.")

    def log_errors(self, trajectories: Trajectories, surveys_count_double: bool) -> LogErrors:
        """Of its `points`, in their order. `trajectories` need hold only this kind's `years`."""
        sets = len(next(iter(trajectories.components.values())))
        return LogErrors(np.empty((sets, 0)), np.empty((1, 0, 0)))

    def fingerprint(self) -> list[bytes]:
        """Two likelihoods can be compared only if this is the same."""
        return [np.asarray(getattr(self, one.name)).tobytes() for one in fields(self) if one.name != "stock"]

    # Diagnostics

    @abstractmethod
    def until(self, year: int) -> Self:
        """Without the observations after `year`."""

    @abstractmethod
    def simulate(self, expected: Expected, rng: np.random.Generator) -> Self:
        """Synthetic observations in the place of these."""

    @abstractmethod
    def discrepancies(self, expected: Expected) -> list[float]:
        """By source, how far the observations lie from what is expected, for posterior predictive checks."""

    @abstractmethod
    def misfit_tests(self, expected: Expected) -> list[list[float]]:
        """By source, the p-value of each test of its fit. A source without data has no test."""

    def points(self) -> Points:
        return Points(np.empty(0, str), np.empty(0, np.int64), np.empty(0))

    def point_sources(self) -> list[str]:
        """For each of `points`, the source that it adds to."""
        return self.sources[:1] * len(self.points().year)

    def predict(self, expected: Expected, last_year: float = np.inf) -> Expected:
        """For each of `points`, its median and the standard deviation of its logarithm.

        Whatever is estimated outside the model, such as a catchability, uses the points up to `last_year` alone.
        """
        return Expected(np.empty(0), np.empty(0))

    def independent_residuals(self, expected: Expected) -> np.ndarray:
        """For each of `points`, its log residual over its sd, with any correlation between years taken out."""
        predicted = self.predict(expected)
        return np.log(self.points().observed / predicted.centre) / predicted.sd

    # The store and the report

    @abstractmethod
    def describe(self) -> Group:
        """Its variables in the store's `/data`."""

    def describe_fit(self, expected: Expected) -> Group:
        """Any variables for `/residuals` beyond those of its points."""
        return Group()

    def simulated_variables(self) -> dict[str, Variable]:
        """Those of `describe` that `/predictive` keeps from each simulated data set."""
        return {}

    @classmethod
    @abstractmethod
    def report(cls) -> "KindReport":
        """Its tables and figures. Import them here, so that workers need not load the plotting library."""

"""The catches and the observations of every kind that one case is fitted to."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from egi.errors import InputError
from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.kinds.indices import Indices
from egi.methods.spatial.kinds.kind import CaseInputs, DataKind, Points
from egi.methods.spatial.kinds.marks import Marks
from egi.methods.spatial.kinds.surveys import Surveys
from egi.methods.spatial.model.catches import catch_ranges
from egi.methods.spatial.model.state import LOW
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.tables.table import InputTable, name_key

KindT = TypeVar("KindT", bound=DataKind)


@dataclass(frozen=True)
class Observations:
    """Years are counted from the stock's first."""

    catches: np.ndarray  # [year, sex, area]
    kinds: tuple[DataKind, ...]  # in the order of `KINDS`
    catch_series: tuple[str, ...] = ()  # none unless a parameter acts on the catches
    catch_ranges: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 0, 2, 0)))  # as in `Structure`

    def of_kind(self, kind: type[KindT]) -> KindT:
        return next(one for one in self.kinds if isinstance(one, kind))

    # The compiled kinds are always there, if only as empty arrays.

    @property
    def surveys(self) -> Surveys:
        return self.of_kind(Surveys)

    @property
    def indices(self) -> Indices:
        return self.of_kind(Indices)

    @property
    def marks(self) -> Marks:
        return self.of_kind(Marks)

    @property
    def in_order_of_sources(self) -> list[DataKind]:
        return sorted(self.kinds, key=lambda kind: kind.source_rank)

    @property
    def sources(self) -> list[str]:
        """The names of the terms of the likelihood."""
        return [source for kind in self.in_order_of_sources for source in kind.sources]

    @property
    def data_years(self) -> np.ndarray:
        """The years that add to the likelihood."""
        return np.unique(np.concatenate([kind.years for kind in self.kinds]))

    def points(self) -> Points:
        """Those of every kind, one kind after another."""
        by_kind = [kind.points() for kind in self.kinds]
        return Points(
            series=np.concatenate([points.series for points in by_kind]),
            year=np.concatenate([points.year for points in by_kind]),
            observed=np.concatenate([points.observed for points in by_kind]),
        )

    def until(self, year: int) -> "Observations":
        """Without the observations after `year`. Catches stay, so the model still runs to the end."""
        return replace(self, kinds=tuple(kind.until(year) for kind in self.kinds))

    def fingerprint(self) -> list[bytes]:
        """Two fits' likelihoods and AICs can be compared only if this is the same."""
        return [self.catches.tobytes(), *(part for kind in self.kinds for part in kind.fingerprint())]


def _require_distinct_sources(data: Observations) -> None:
    """Users name the sources of indices, and could take the name of another kind."""
    sources = data.sources
    problems = [
        f"stock.cpue.{series}.source: '{source}' is another kind of data."
        for series, source in zip(data.indices.series, data.indices.series_source, strict=True)
        if sources.count(source) > 1
    ]
    if problems:
        raise InputError(*problems)


def gather(stock: SpatialStock, tables: dict[str, InputTable], case: Case) -> Observations:
    """From checked tables to the arrays of one case."""
    catch_table = tables.get(f"{case.alternative}.catches") or tables.get("catches")
    series, ranges = catch_ranges(catch_table.rows if catch_table else [], stock)
    catches = ranges[:, LOW].sum(axis=0)
    catches_are_uncertain = any(name_key(name).startswith("catch_") for name in stock.parameters)
    if not catches_are_uncertain:
        series = ()
        ranges = ranges[:0]

    inputs = CaseInputs(stock, case, tables, catches)
    read = [kind.read(inputs) for kind in KINDS]
    data = Observations(catches, tuple(kind for kind in read if kind is not None), series, ranges)
    _require_distinct_sources(data)
    return data

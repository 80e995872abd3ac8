"""Marks: whales marked in one area and year, and found again in the catch of later years."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import pdtr, pdtrc

from egi.engine.group import Group
from egi.engine.labels import WHALES
from egi.methods.spatial.kinds.kind import CaseInputs, DataKind, Expected, TableFormat, Trajectories
from egi.methods.spatial.kinds.marks import tables as mark_tables
from egi.methods.spatial.kinds.marks.likelihood import MarkArrays
from egi.methods.spatial.labels import SEXES, axes
from egi.methods.spatial.model.catches import by_sex
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.notices import Notice, serious
from egi.tables.table import InputTable, Record

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport

_CELLS = "mark_year marked_in sex area"


@dataclass(frozen=True)
class Marks(DataKind):
    """The recaptures of each year, origin, sex and area are Poisson. Years run from that of the first mark."""

    name = "marks"
    in_words = "marks"
    is_compiled = True
    source_rank = 0
    draw_rank = 2

    first_year: int  # of marking
    origins: np.ndarray  # the areas where marks were placed
    placed: np.ndarray  # [year, origin]
    same_season: np.ndarray  # [year, origin]: recaptured in the season of marking
    recaptured: np.ndarray  # [year, origin, sex, area]
    has_catch: np.ndarray  # [year]

    @classmethod
    def formats(cls) -> dict[str, TableFormat]:
        return mark_tables.FORMATS

    @classmethod
    def check_tables(cls, tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
        mark_tables.check_together(tables, stock)

    @classmethod
    def read(cls, inputs: CaseInputs) -> Self:
        stock = inputs.stock
        is_used = inputs.case.use_marks and "marks" in inputs.tables and "recaptures" in inputs.tables
        marks = inputs.rows("marks") if is_used else []
        recaptures = inputs.rows("recaptures") if is_used else []
        recaptures = [row for row in recaptures if by_sex(row, stock.unsexed_female_share).any()]

        has_catch = inputs.catches.sum(axis=(1, 2)) > 0
        last = _last_year(stock, has_catch, recaptures)
        marks = [row for row in marks if row["year"] <= last and row["marked"]]
        first = min((row["year"] for row in marks), default=last + 1)
        origins = [area for area in stock.areas if any(row["area"] == area for row in marks)]

        placed = np.zeros((last - first + 1, len(origins)))
        same_season = np.zeros_like(placed)
        for row in marks:
            cell = row["year"] - first, origins.index(row["area"])
            placed[cell] = row["marked"]
            same_season[cell] = row["same_season"]

        recaptured = np.zeros((*placed.shape, 2, len(stock.areas)))
        for row in recaptures:
            origin = origins.index(row["marked_in"])
            area = stock.areas.index(row["area"])
            recaptured[row["year"] - first, origin, :, area] = by_sex(row, stock.unsexed_female_share)

        first_year = int(first - stock.first_year)
        return cls(
            stock=stock,
            first_year=first_year,
            origins=np.array([stock.areas.index(area) for area in origins], np.int64),
            placed=placed,
            same_season=same_season,
            recaptured=recaptured,
            has_catch=has_catch[first_year : first_year + len(placed)],
        )

    @property
    def are_fitted(self) -> bool:
        return self.placed.size > 0

    @property
    def _all_years(self) -> np.ndarray:
        return self.first_year + np.arange(len(self.placed))

    def notices(self, case: Case, catches: np.ndarray) -> list[Notice]:
        """Of whales that were recaptured where this case's catches have none of their sex."""
        is_caught = catches[self._all_years] > 0  # [year, sex, area]
        if self.stock.biology.is_logistic:
            is_caught[:] = is_caught.any(axis=1, keepdims=True)
        is_impossible = self.recaptured.any(axis=1) & ~is_caught
        if not is_impossible.any():
            return []
        years = self.stock.first_year + self._all_years[is_impossible.any(axis=(1, 2))]
        message = (
            f"Case {case.name} has recaptures in {', '.join(map(str, years))} with no catch of their sex in their"
            " area. The fit cannot use them, and its -ln L and AIC mean nothing. Mend the catches, or remove those"
            " recaptures."
        )
        return [serious("impossible_recaptures", message, case=case.name, years=years)]

    @property
    def years(self) -> np.ndarray:
        """Those after the first mark in which there was a catch to find marks in."""
        return self._all_years[1:][self.has_catch[1:]]

    def for_kernel(self) -> MarkArrays:
        any_found = self.recaptured.sum(axis=(1, 2)) > 0
        return MarkArrays(self.first_year, self.origins, self.placed, self.same_season, self.recaptured, any_found)

    def expect(self, trajectories: Trajectories) -> Expected:
        mean = np.maximum(trajectories.recaptures, 0)
        return Expected(mean, np.sqrt(mean))

    def fingerprint(self) -> list[bytes]:
        return [self.recaptured.tobytes()]

    def until(self, year: int) -> Self:
        kept = self._all_years <= year
        return replace(
            self,
            placed=self.placed[kept],
            same_season=self.same_season[kept],
            recaptured=self.recaptured[kept],
            has_catch=self.has_catch[kept],
        )

    def simulate(self, expected: Expected, rng: np.random.Generator) -> Self:
        return replace(self, recaptured=rng.poisson(expected.centre).astype(float))

    def discrepancies(self, expected: Expected) -> list[float]:
        """The Freeman-Tukey statistic, Σ (√found - √expected)², which suits counts that are mostly zero."""
        return [((np.sqrt(self.recaptured) - np.sqrt(expected.centre)) ** 2).sum()]

    def misfit_tests(self, expected: Expected) -> list[list[float]]:
        """The most extreme of the Poisson totals from each area to each, two-sided, times the number of totals."""
        if not self.are_fitted:
            return [[]]
        found = self.recaptured.sum(axis=(0, 2)).ravel()
        mean = expected.centre.sum(axis=(0, 2)).ravel()
        chance_of_so_few = pdtr(found, mean)
        chance_of_so_many = np.where(found > 0, pdtrc(np.ceil(found) - 1, mean), 1)
        most_extreme = np.minimum(chance_of_so_few, chance_of_so_many).min()
        return [[2 * most_extreme * max(np.count_nonzero(mean), 1)]]

    def _axes(self) -> Group:
        return axes(
            mark_year=self.stock.first_year + self._all_years,
            marked_in=[self.stock.areas[area] for area in self.origins],
            sex=SEXES,
            area=self.stock.areas,
        )

    def describe(self) -> Group:
        group = self._axes()
        group.add("marked", "mark_year marked_in", self.placed, "whales marked", WHALES)
        group.add("recaptured", _CELLS, self.recaptured, "recaptures after the season of marking", WHALES)
        return group

    def describe_fit(self, expected: Expected) -> Group:
        return self._axes().add("expected_recaptures", _CELLS, expected.centre, "expected recaptures", WHALES)

    @classmethod
    def report(cls) -> "KindReport":
        from egi.methods.spatial.kinds.marks.report import MarksReport

        return MarksReport()


def _last_year(stock: SpatialStock, has_catch: np.ndarray, recaptures: list[Record]) -> int:
    """The last calendar year in which marks were looked for."""
    last = stock.first_year + int(max(np.flatnonzero(has_catch), default=0))
    if stock.last_recapture_year:
        last = min(last, stock.last_recapture_year)
    # An alternative catch table can end before the last recapture, which is then kept so that it can be warned of.
    return max([last, *(row["year"] for row in recaptures)])

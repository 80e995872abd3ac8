"""The tables of marks and of recaptures."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

from egi.methods.spatial.kinds.kind import Columns, TableFormat
from egi.methods.spatial.model.areas import area_column, settle_areas
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.counts import BY_SEX, SEXES, add_rows, settle_counts
from egi.tables.table import YEAR, InputColumn, InputTable, Record


def _mark_columns(stock: SpatialStock) -> Columns:
    marked = InputColumn("marked", "count", ("marks",), meaning="whales marked", units="whales")
    same_season = InputColumn(
        "same_season",
        "count",
        ("sameseason",),
        default=0.0,
        meaning="marks recaptured in the season of marking",
        units="whales",
    )
    return YEAR, area_column(stock), marked, same_season


def _recapture_columns(stock: SpatialStock) -> Columns:
    area = area_column(stock)
    origin = InputColumn(
        "marked_in", "name", default=area.default, meaning="area where the whales were marked", known=area.known
    )
    return YEAR, origin, area, *BY_SEX


def _settle_marks(table: InputTable, stock: SpatialStock) -> None:
    settle_areas(table, "area", stock, allow_groups=False)
    for row in table.rows:
        if math.isnan(row["same_season"]):
            row["same_season"] = 0.0
        if math.isnan(row["marked"]):
            table.complain(row, "marked", "the count is missing")
        elif row["same_season"] > row["marked"]:
            table.complain(row, "same_season", "more whales were recaptured than marked")
    table.check_unique("year", "area")


def _settle_recaptures(table: InputTable, stock: SpatialStock) -> None:
    for column in ("area", "marked_in"):
        settle_areas(table, column, stock, allow_groups=False)
    settle_counts(table, stock.reading)
    add_rows(table, stock.reading, "year", "marked_in", "area")


FORMATS = {
    "marks": TableFormat(_mark_columns, _settle_marks),
    "recaptures": TableFormat(_recapture_columns, _settle_recaptures, may_be_empty=True),
}


def _could_have_arrived(recapture: Record, marks: InputTable, stock: SpatialStock) -> bool:
    """A whale moves at most one area a year, and is not looked for until the year after it was marked."""
    origin = recapture["marked_in"]
    years_marked = [row["year"] for row in marks.rows if row["area"] == origin and row["marked"] > row["same_season"]]
    if not years_marked:
        return False
    distance = abs(stock.areas.index(recapture["area"]) - stock.areas.index(origin))
    return min(years_marked) + max(distance, 1) <= recapture["year"]


def _check_recaptures(tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
    """A recapture that the model cannot expect, whatever its parameters, would have no likelihood."""
    caught = defaultdict[tuple[int, str], Counter](Counter)
    if "catches" in tables:
        for row in tables["catches"].rows:
            caught[row["year"], row["area"]].update({sex: row[sex] for sex in SEXES})

    recaptures = tables["recaptures"]
    for row in recaptures.rows:
        if not any(row[sex] for sex in SEXES):
            continue
        if row["year"] > (stock.last_recapture_year or stock.last_year):
            recaptures.complain(row, "year", f"after stock.last_recapture_year, {stock.last_recapture_year}")
        elif not _could_have_arrived(row, tables["marks"], stock):
            reason = "no whale marked there in an earlier year could have arrived, moving one area a year"
            recaptures.complain(row, "marked_in", reason)
        catch = caught[row["year"], row["area"]]
        for sex in ("males", "females"):
            is_recaptured = row[sex] + row["unsexed"] > 0
            is_caught = catch[sex] + catch["unsexed"] > 0
            if is_recaptured and not is_caught:
                recaptures.complain(row, sex, f"the catch table has no {sex} in {row['area']} in {row['year']}")


def check_together(tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
    given = [name for name in FORMATS if name in tables]
    if len(given) < len(FORMATS):
        for name in given:
            tables[name].notes.append(f"The {name} are not used: that takes both a marks and a recaptures table.")
        return
    have_problems = any(tables[name].problems for name in ("catches", *FORMATS) if name in tables)
    if not have_problems:
        _check_recaptures(tables, stock)

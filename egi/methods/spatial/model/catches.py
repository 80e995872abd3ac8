"""The catch table: its columns, its checks, and its catches as arrays."""

import copy
import math
from dataclasses import replace

import numpy as np

from egi.methods.spatial.model.areas import area_column, settle_areas
from egi.methods.spatial.model.state import LOW, RANGE
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.counts import BY_SEX, SEXES, add_rows, by_area, settle_counts, unpivot
from egi.tables.table import YEAR, InputColumn, InputTable, Record, name_key, paste, row_list

FAULTY_EARLY_CATCH = "is before first_year and has a fault"
"""The key in `InputTable.left_out` of catches that are missing from the rows, although they were taken."""


def _column_for_each_area(stock: SpatialStock) -> tuple[InputColumn, ...]:
    reserved = {"year", "area", "series", "high", *(column.name for column in BY_SEX)}
    titles = {area: stock.area_titles.get(area, area) for area in stock.areas if name_key(area) not in reserved}
    return by_area(titles)


def catch_columns(stock: SpatialStock, is_future: bool) -> tuple[InputColumn, ...]:
    area = area_column(stock)
    area = replace(area, default=area.default or "")  # a table without it may have a column for each area
    series = InputColumn("series", "name", default="all", meaning="series of catches", is_extra=True)
    columns = (YEAR, area, *BY_SEX, *_column_for_each_area(stock), series)
    if not stock.mentions("catch_position"):
        return columns
    default_high = math.nan if is_future else None
    high = InputColumn("high", "count", default=default_high, meaning="high estimate of the catch", units="whales")
    return *columns, high


def _settle_high_estimates(table: InputTable) -> None:
    for row in table.rows:
        if "high" not in row:
            continue
        counted = sum(row[sex] for sex in SEXES)
        if math.isnan(row["high"]):
            row["high"] = counted
        if row["high"] < counted - 1e-9:
            table.complain(row, "high", f"{row['high']:g} is below the row's catch, {counted:g}")


def settle_catches(table: InputTable, stock: SpatialStock) -> None:
    """Leave one row for each year, area and series."""
    unpivot(table, stock.areas, _column_for_each_area(stock))
    if table.rows and not table.rows[0]["area"]:
        fix = paste(columns={"catches": dict.fromkeys(stock.areas, "YOUR HEADING")})
        table.problems.append(f"{table.path}: no column 'area'. If each area has a column, or several, name them:{fix}")
        table.rows.clear()
    settle_areas(table, "area", stock, allow_groups=False)
    settle_counts(table, stock.reading)
    _settle_high_estimates(table)
    modelled = [row["series"] for row in table.rows if row["year"] >= stock.first_year]
    table.unify_spelling("series", modelled[::-1])  # the model's first row decides the spelling
    add_rows(table, stock.reading, "year", "area", "series")
    if "series" not in table.headings:
        table.drop("series")


def leave_out_faulty_early_catches(table: InputTable, stock: SpatialStock) -> None:
    """A fault in a row that the assessment model does not use is a warning, and does not stop the assessment."""
    early = {row["row"] for row in table.rows if row["year"] < stock.first_year}
    if not early or table.problems:
        return
    trial = copy.deepcopy(table)
    settle_catches(trial, stock)
    faulty = sorted(early & trial.faulty_rows)
    if not faulty:
        return
    table.rows = [row for row in table.rows if row["row"] not in faulty]
    table.left_out[FAULTY_EARLY_CATCH] = faulty
    faults = " ".join(" ".join(trial.problems).split())
    table.notes.append(
        f"{table.path.name}: rows before first_year that have faults were left out ({row_list(faulty)}). The"
        f" assessment model does not need them, but a catch limit that counts past catches does. {faults}"
    )


def remark_on_early_catches(table: InputTable, stock: SpatialStock) -> None:
    whales = sum(row[sex] for row in table.rows if row["year"] < stock.first_year for sex in SEXES)
    table.modelled_from = stock.first_year
    table.remarks.append(
        f"The assessment model starts at first_year, {stock.first_year}. Its initial_depletion stands for the"
        f" {whales:,.0f} whales caught earlier."
    )


def by_sex(row: Record, female_share: float) -> np.ndarray:
    """A row's males and females, with `female_share` of its unsexed whales counted as females."""
    sexed = np.array([row["males"], row["females"]])
    return sexed + row["unsexed"] * np.array([1 - female_share, female_share])


def catch_ranges(rows: list[Record], stock: SpatialStock) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of the series, and their catches by [series, LOW | RANGE, year, sex, area].

    LOW is the table's catch. RANGE is how far the high estimate lies above it, with the same sex ratio.
    """
    rows = [row for row in rows if row["year"] >= stock.first_year]  # initial_depletion stands for the rest
    names = tuple(sorted({row.get("series", "all") for row in rows})) or ("all",)
    female_share = stock.unsexed_female_share
    ranges = np.zeros((len(names), 2, stock.year_count, 2, len(stock.areas)))
    for row in rows:
        series = names.index(row.get("series", "all"))
        year = row["year"] - stock.first_year
        area = stock.areas.index(row["area"])
        low = by_sex(row, female_share)
        sex_shares = low / low.sum() if low.any() else np.array([1 - female_share, female_share])
        ranges[series, LOW, year, :, area] = low
        ranges[series, RANGE, year, :, area] = max(row.get("high", 0) - low.sum(), 0) * sex_shares
    return names, ranges

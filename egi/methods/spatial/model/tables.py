"""The multi-area model's tables, read and checked against the stock file."""

import copy
import math
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from egi.errors import InputError, suggest
from egi.methods.spatial.model.cpue_table import read_cpue
from egi.methods.spatial.model.stock import Series, SpatialStock
from egi.tables.counts import BY_SEX, SEXES, add_rows, by_area, settle_counts, unpivot
from egi.tables.headings import positions
from egi.tables.precision import has_precision, precision_columns, settle_precision
from egi.tables.reader import allow_for_shared_files, read_table
from egi.tables.settings import ReadingOptions
from egi.tables.table import YEAR, InputColumn, InputTable, name_key, paste, row_list

_AREA_HEADINGS = ("areas", "area/s", "region")
FAULTY_EARLY_CATCH = "is before first_year and has a fault"
"""The key in `Table.left_out` of catches that are missing from the rows, although they were taken."""


def _by_area(stock: SpatialStock) -> tuple[InputColumn, ...]:
    reserved = {"year", "area", "series", "high", *(column.name for column in BY_SEX)}
    return by_area({area: stock.area_titles.get(area, area) for area in stock.areas if name_key(area) not in reserved})


def _columns(kind: str, stock: SpatialStock, future: bool) -> tuple[InputColumn, ...]:
    only_area, known = stock.areas[0] if len(stock.areas) == 1 else None, (*stock.areas, *stock.area_titles.values())
    area = InputColumn("area", "name", _AREA_HEADINGS, only_area, known=known)
    if kind == "catches":
        series = InputColumn("series", "name", default="all", meaning="series of catches", is_extra=True)
        high = InputColumn(
            "high", "count", default=math.nan if future else None, meaning="high estimate of the catch", units="whales"
        )
        uses_high = "catch_position" in map(name_key, stock.parameters)
        return YEAR, replace(area, default=only_area or ""), *BY_SEX, *_by_area(stock), series, *[high] * uses_high
    if kind == "surveys":
        estimate = InputColumn(
            "estimate",
            "measure",
            ("abundance", "n", "nhat", "n_hat"),
            meaning="survey estimate of ages 1+",
            units="whales",
        )
        scale = InputColumn(
            "scale", "measure", default=1.0, meaning="factor applied to the estimate", units="1", role="ratio"
        )
        return YEAR, area, estimate, *precision_columns(), scale
    if kind == "cpue":
        index = InputColumn("cpue", "measure", ("index", "estimate"), meaning="catch per unit effort", role="index")
        by_point = precision_columns(is_extra=True) if any(one.sigma == "cv" for one in stock.cpue.values()) else ()
        return InputColumn("series", "name", default="cpue"), area, YEAR, index, *by_point
    if kind == "marks":
        marked = InputColumn("marked", "count", ("marks",), meaning="whales marked", units="whales")
        again = InputColumn(
            "same_season",
            "count",
            ("sameseason",),
            0.0,
            meaning="marks recaptured in the season of marking",
            units="whales",
        )
        return YEAR, area, marked, again
    if kind == "recaptures":
        origin = InputColumn(
            "marked_in", "name", default=only_area, meaning="area where the whales were marked", known=known
        )
        return YEAR, origin, area, *BY_SEX
    return (InputColumn("series", "name"),)


def area_indices(label: str, stock: SpatialStock) -> list[int]:
    """The areas that a label such as 'north+south' or 'all' covers. Raises ValueError for an unknown one."""
    if name_key(label) in ("all", "total"):
        return list(range(len(stock.areas)))
    index = {name_key(stock.area_titles.get(area, area)): k for k, area in enumerate(stock.areas)}
    index |= {name_key(area): k for k, area in enumerate(stock.areas)}
    for part in label.split("+"):
        if name_key(part) not in index:
            raise ValueError(f"unknown area '{part.strip()}'. {suggest(part.strip(), stock.areas)}")
    return sorted({index[name_key(part)] for part in label.split("+")})


def _settle_areas(table: InputTable, column: str, stock: SpatialStock, groups: bool) -> None:
    for row in table.rows:
        if column in table.filtered_by and len(stock.areas) == 1:  # whatever rows were chosen are of the one area
            row[column] = stock.areas[0]
        try:
            indices = area_indices(row[column], stock)
            if not groups and (len(indices) > 1 or name_key(row[column]) == "total"):
                raise ValueError(f"'{row[column]}' is not a single area")
            row[column] = "+".join(stock.areas[k] for k in indices)
        except ValueError as error:
            table.complain(row, column, str(error))


def _settle_catches(table: InputTable, stock: SpatialStock) -> None:
    unpivot(table, stock.areas, _by_area(stock))
    if table.rows and not table.rows[0]["area"]:
        fix = paste(columns={"catches": dict.fromkeys(stock.areas, "YOUR HEADING")})
        table.problems.append(f"{table.path}: no column 'area'. If each area has a column, or several, name them:{fix}")
        table.rows.clear()
    _settle_areas(table, "area", stock, groups=False)
    settle_counts(table, stock.reading)
    for row in [row for row in table.rows if "high" in row]:
        counted = sum(row[sex] for sex in SEXES)
        row["high"] = counted if math.isnan(row["high"]) else row["high"]
        if row["high"] < counted - 1e-9:
            table.complain(row, "high", f"{row['high']:g} is below the row's catch, {counted:g}")
    modelled = [row["series"] for row in table.rows if row["year"] >= stock.first_year]
    table.unify_spelling("series", modelled[::-1])  # the model's first row decides the spelling
    add_rows(table, stock.reading, "year", "area", "series")
    table.drop(*{"series"} - table.headings.keys())


def _settle_surveys(table: InputTable, stock: SpatialStock) -> None:
    """Two estimates of one year are two terms of the likelihood, unless one row only repeats the other."""
    _settle_areas(table, "area", stock, groups=True)
    settle_precision(table, table.rows, "estimate", stock.log_sd == "exact")
    table.drop("se", "lower", "upper")
    table.check_unique("year", "area", "estimate", "cv")


def _settle_cpue(table: InputTable, stock: SpatialStock) -> None:
    _settle_areas(table, "area", stock, groups=True)
    table.unify_spelling("series", list(stock.cpue))
    first_area: dict[str, str] = {}
    for row in table.rows:
        if first_area.setdefault(row["series"], row["area"]) != row["area"]:
            table.complain(
                row, "area", f"series '{row['series']}' is for {first_area[row['series']]} in an earlier row"
            )
    sigmas = {name: stock.cpue.get(name, Series()).sigma for name in first_area}
    if not table.has_column_per_series:  # there each series has its own columns, which are settled already
        weighted = [row for row in table.rows if sigmas[row["series"]] == "cv"]
        settle_precision(table, weighted, "cpue", stock.log_sd == "exact")
    table.drop("se", "lower", "upper")
    unset = [name for name, sigma in sigmas.items() if sigma is None]
    if unset and (has_precision(table) or any(positions(list(table.unused), name) for name in ("cv", "se", "lower"))):
        lines = ", ".join(f"{name}: {{sigma: cv}}" for name in unset)
        table.notes.append(
            f"{table.path.name} gives each point's precision, which is not used. To weight the points by it,"
            f" add to the stock file: cpue: {{{lines}}}"
        )
    # Two points of one year are two terms of the likelihood, unless one row only repeats the other.
    identity = ["series", "year", "cpue"]
    if "cv" in sigmas.values():
        identity.append("cv")
    table.check_unique(*identity)
    points = Counter((row["series"], row["year"]) for row in table.rows)
    for name in dict.fromkeys(series for (series, _), count in points.items() if count > 1):
        years = [year for (series, year), count in points.items() if series == name and count > 1]
        table.remarks.append(
            f"Series '{name}' has several points in {row_list(years)}. They share its q, and their errors are taken"
            " as independent."
        )


def _settle_marks(table: InputTable, stock: SpatialStock) -> None:
    _settle_areas(table, "area", stock, groups=False)
    for row in table.rows:
        row["same_season"] = 0.0 if math.isnan(row["same_season"]) else row["same_season"]
        if math.isnan(row["marked"]):
            table.complain(row, "marked", "the count is missing")
        elif row["same_season"] > row["marked"]:
            table.complain(row, "same_season", "more whales were recaptured than marked")
    table.check_unique("year", "area")


def _settle_recaptures(table: InputTable, stock: SpatialStock) -> None:
    for column in ("area", "marked_in"):
        _settle_areas(table, column, stock, groups=False)
    settle_counts(table, stock.reading)
    add_rows(table, stock.reading, "year", "marked_in", "area")


def _settle_covariance(table: InputTable, stock: SpatialStock) -> None:
    table.meanings["covariance"] = "covariance of log residuals", "1"
    table.unify_spelling("series", list(stock.cpue))
    table.check_unique("series")
    _check_covariance(table)


_SETTLE = {
    "catches": _settle_catches,
    "surveys": _settle_surveys,
    "cpue": _settle_cpue,
    "cpue_covariance": _settle_covariance,
    "marks": _settle_marks,
    "recaptures": _settle_recaptures,
}


def read_one(name: str, path: str, stock: SpatialStock, future: bool = False) -> InputTable:
    """Read the table called `name`, whose last dotted part is its kind. Problems are left on the table."""
    kind = name.rpartition(".")[2]
    columns = _columns(kind, stock, future)
    if kind == "cpue":
        table = read_cpue(name, Path(path), stock, columns)
    else:
        table = read_table(name, Path(path), columns, stock.reading, square=kind == "cpue_covariance")
    if future and table.problems:  # a plan of future catches need not look like the records of past ones
        plain = read_table(name, Path(path), columns, ReadingOptions(decimal=stock.reading.decimal))
        # If the stock's own headings were found, the fault is in the table, and ignoring them could lose columns.
        if not plain.problems and not (table.headings and plain.used < table.used):
            table = plain
    if not table.rows and not table.problems and kind != "recaptures":
        table.problems.append(f"{path}: the table has no rows.")
    first_year = stock.first_year
    if kind == "catches" and not future and "initial_depletion" in map(name_key, stock.parameters):
        _leave_out_faulty_early_catches(table, stock)
        first_year = min([first_year, *(row["year"] for row in table.rows)])
    _SETTLE[kind](table, stock)
    if not future and "year" in table.headings:
        table.check_years(first_year, stock.last_year)
    if first_year < stock.first_year:
        _remark_on_early_catches(table, stock)
    return table


def _leave_out_faulty_early_catches(table: InputTable, stock: SpatialStock) -> None:
    """A fault in a row that the assessment model does not use is a warning, and does not stop the assessment."""
    early = {row["row"] for row in table.rows if row["year"] < stock.first_year}
    if not early or table.problems:
        return
    trial = copy.deepcopy(table)
    _settle_catches(trial, stock)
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


def _remark_on_early_catches(table: InputTable, stock: SpatialStock) -> None:
    whales = sum(row[sex] for row in table.rows if row["year"] < stock.first_year for sex in SEXES)
    table.modelled_from = stock.first_year
    table.remarks.append(
        f"The assessment model starts at first_year, {stock.first_year}. Its initial_depletion stands for the"
        f" {whales:,.0f} whales caught earlier."
    )


def _check_covariance(table: InputTable) -> None:
    if table.problems:
        return
    matrix = table.matrix("series")
    for i, j in np.argwhere(np.tril(~np.isclose(matrix, matrix.T, rtol=1e-6, atol=0))):
        mirror = f"row {table.rows[j]['row']} has {matrix[j, i]:g}"
        table.complain(table.rows[i], name_key(table.rows[j]["series"]), f"the matrix is not symmetric: {mirror}")
    for i, row in enumerate([] if table.problems else table.rows):
        if np.linalg.eigvalsh(matrix[: i + 1, : i + 1])[0] <= 1e-12 * matrix.max():
            table.complain(row, name_key(row["series"]), "the covariance matrix is not positive definite from here on")
            return


def _check_recaptures(tables: dict[str, InputTable], stock: SpatialStock) -> None:
    """A recapture that the model cannot expect, whatever its parameters, would have no likelihood."""
    catches = tables["catches"].rows if "catches" in tables else []
    caught = defaultdict[tuple, Counter](Counter)
    for row in catches:
        caught[row["year"], row["area"]].update({sex: row[sex] for sex in SEXES})
    recaptures = tables["recaptures"]
    for row in recaptures.rows:
        if not row["males"] + row["females"] + row["unsexed"]:
            continue
        years = [
            m["year"] for m in tables["marks"].rows if m["area"] == row["marked_in"] and m["marked"] > m["same_season"]
        ]
        distance = abs(stock.areas.index(row["area"]) - stock.areas.index(row["marked_in"]))
        catch = caught[row["year"], row["area"]]
        if row["year"] > (stock.last_recapture_year or stock.last_year):
            recaptures.complain(row, "year", f"after stock.last_recapture_year, {stock.last_recapture_year}")
        elif not years or min(years) + max(distance, 1) > row["year"]:
            reason = "no whale marked there in an earlier year could have arrived, moving one area a year"
            recaptures.complain(row, "marked_in", reason)
        for sex in ("males", "females"):
            if row[sex] + row["unsexed"] and not catch[sex] + catch["unsexed"]:
                recaptures.complain(row, sex, f"the catch table has no {sex} in {row['area']} in {row['year']}")


def read_tables(stock: SpatialStock, alternatives: list[str]) -> dict[str, InputTable]:
    """Every table of the stock and of the named alternatives, or an error with all their problems."""
    paths = {kind: path for kind, path in stock.files if path}
    if "cpue" not in paths:
        paths.pop("cpue_covariance", None)
    for name in alternatives:
        paths |= {f"{name}.{kind}": path for kind, path in stock.alternatives[name] if isinstance(path, str)}
    tables = {name: read_one(name, path, stock) for name, path in paths.items()}
    allow_for_shared_files(tables.values())
    if {"marks", "recaptures"} <= tables.keys():
        if not any(tables[kind].problems for kind in ("catches", "marks", "recaptures") if kind in tables):
            _check_recaptures(tables, stock)
    else:
        for kind in {"marks", "recaptures"} & tables.keys():
            tables[kind].notes.append(f"The {kind} are not used: that takes both a marks and a recaptures table.")
    if "cpue" in tables and not tables["cpue"].problems:
        found = {name_key(row["series"]) for row in tables["cpue"].rows}
        named = [*stock.cpue, *(row["series"] for row in tables.get("cpue_covariance", InputTable("", Path())).rows)]
        for name in dict.fromkeys(name for name in named if name_key(name) not in found):
            tables["cpue"].notes.append(f"CPUE series '{name}' has settings but no rows in {tables['cpue'].path.name}.")
    if problems := [problem for table in tables.values() for problem in table.problems]:
        raise InputError(*problems)
    return tables

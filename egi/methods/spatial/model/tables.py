"""The multi-area model's tables, read and checked against the stock file."""

import math
from pathlib import Path

import numpy as np

from egi.errors import InputError, suggest
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.counts import BY_SEX, settle_counts
from egi.tables.reader import YEAR, Column, Table, name_key, read_table

_AREA_HEADINGS = ("areas", "area/s", "region")


def _columns(kind: str, stock: SpatialStock) -> tuple[Column, ...]:
    only_area = stock.areas[0] if len(stock.areas) == 1 else None
    year, area = YEAR, Column("area", "name", _AREA_HEADINGS, default=only_area)
    return {
        "catches": (year, area, *BY_SEX),
        "surveys": (
            year,
            area,
            Column("estimate", "measure", ("abundance",), meaning="survey estimate of ages 1+", units="whales"),
            Column("cv", "measure", largest=3.0, meaning="coefficient of variation", units="1"),
            Column("scale", "measure", default=1.0, meaning="factor applied to the estimate", units="1"),
        ),
        "cpue": (
            Column("series", "name", default="cpue"),
            area,
            year,
            Column("cpue", "measure", ("index",), meaning="catch per unit effort"),
        ),
        "cpue_covariance": (Column("series", "name"),),
        "marks": (
            year,
            area,
            Column("marked", "count", ("marks",), meaning="whales marked", units="whales"),
            Column(
                "same_season",
                "count",
                ("sameseason",),
                default=0.0,
                meaning="marks recaptured in the season of marking",
                units="whales",
            ),
        ),
        "recaptures": (
            year,
            Column("marked_in", "name", default=only_area, meaning="area where the whales were marked"),
            area,
            *BY_SEX,
        ),
    }[kind]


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


def _settle_areas(table: Table, column: str, stock: SpatialStock, groups: bool) -> None:
    for row in table.rows:
        try:
            indices = area_indices(row[column], stock)
            if not groups and (len(indices) > 1 or name_key(row[column]) == "total"):
                raise ValueError(f"'{row[column]}' is not a single area")
            row[column] = "+".join(stock.areas[k] for k in indices)
        except ValueError as error:
            table.complain(row, column, str(error))


def read_one(name: str, path: str, stock: SpatialStock, future: bool = False) -> Table:
    """Read the table called `name`, whose last dotted part is its kind. Problems are left on the table."""
    kind = name.rpartition(".")[2]
    table = read_table(name, Path(path), _columns(kind, stock), stock.reading, square=kind == "cpue_covariance")
    if not table.rows and not table.problems and kind != "recaptures":
        table.problems.append(f"{path}: the table has no rows.")
    if kind == "cpue_covariance":
        table.meanings["covariance"] = "covariance of log residuals", "1"
        table.unify_spelling("series", list(stock.cpue))
        table.check_unique("series")
        _check_covariance(table)
        return table
    if not future:
        table.check_years(stock.first_year, stock.last_year)
    _settle_areas(table, "area", stock, groups=kind in ("surveys", "cpue"))
    if kind in ("catches", "recaptures"):
        settle_counts(table, stock.reading)
    if kind == "recaptures":
        _settle_areas(table, "marked_in", stock, groups=False)
    if kind == "cpue":
        table.unify_spelling("series", list(stock.cpue))
        first_area: dict[str, str] = {}
        for row in table.rows:
            if first_area.setdefault(row["series"], row["area"]) != row["area"]:
                table.complain(
                    row, "area", f"series '{row['series']}' is for {first_area[row['series']]} in an earlier row"
                )
    for row in table.rows if kind == "marks" else ():
        row["same_season"] = 0.0 if math.isnan(row["same_season"]) else row["same_season"]
        if math.isnan(row["marked"]):
            table.complain(row, "marked", "the count is missing")
        elif row["same_season"] > row["marked"]:
            table.complain(row, "same_season", "more whales were recaptured than marked")
    table.check_unique(
        *{"cpue": ("series", "year"), "recaptures": ("year", "marked_in", "area")}.get(kind, ("year", "area"))
    )
    return table


def _check_covariance(table: Table) -> None:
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


def _check_recaptures(tables: dict[str, Table], stock: SpatialStock) -> None:
    """A recapture that the model cannot expect, whatever its parameters, would have no likelihood."""
    catches = tables["catches"].rows if "catches" in tables else []
    caught = {(row["year"], row["area"]): row for row in catches}
    recaptures = tables["recaptures"]
    for row in recaptures.rows:
        if not row["males"] + row["females"] + row["unsexed"]:
            continue
        years = [
            m["year"] for m in tables["marks"].rows if m["area"] == row["marked_in"] and m["marked"] > m["same_season"]
        ]
        distance = abs(stock.areas.index(row["area"]) - stock.areas.index(row["marked_in"]))
        catch = caught.get((row["year"], row["area"]), dict.fromkeys(("males", "females", "unsexed"), 0))
        if row["year"] > (stock.last_recapture_year or stock.last_year):
            recaptures.complain(row, "year", f"after stock.last_recapture_year, {stock.last_recapture_year}")
        elif not years or min(years) + max(distance, 1) > row["year"]:
            reason = "no whale marked there in an earlier year could have arrived, moving one area a year"
            recaptures.complain(row, "marked_in", reason)
        for sex in ("males", "females"):
            if row[sex] + row["unsexed"] and not catch[sex] + catch["unsexed"]:
                recaptures.complain(row, sex, f"the catch table has no {sex} in {row['area']} in {row['year']}")


def read_tables(stock: SpatialStock, alternatives: list[str]) -> dict[str, Table]:
    """Every table of the stock and of the named alternatives, or an error with all their problems."""
    paths = {kind: path for kind, path in stock.files if path}
    if "cpue" not in paths:
        paths.pop("cpue_covariance", None)
    for name in alternatives:
        paths |= {f"{name}.{kind}": path for kind, path in stock.alternatives[name] if isinstance(path, str)}
    tables = {name: read_one(name, path, stock) for name, path in paths.items()}
    if {"marks", "recaptures"} <= tables.keys():
        if not any(tables[kind].problems for kind in ("catches", "marks", "recaptures") if kind in tables):
            _check_recaptures(tables, stock)
    else:
        for kind in {"marks", "recaptures"} & tables.keys():
            tables[kind].notes.append(f"The {kind} are not used: that takes both a marks and a recaptures table.")
    if "cpue" in tables and not tables["cpue"].problems:
        found = {name_key(row["series"]) for row in tables["cpue"].rows}
        named = [*stock.cpue, *(row["series"] for row in tables.get("cpue_covariance", Table("", Path())).rows)]
        for name in dict.fromkeys(name for name in named if name_key(name) not in found):
            tables["cpue"].notes.append(f"CPUE series '{name}' has settings but no rows in {tables['cpue'].path.name}.")
    if problems := [problem for table in tables.values() for problem in table.problems]:
        raise InputError(*problems)
    return tables

"""The table of indices, and that of their covariance."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from egi.methods.spatial.kinds import correlations
from egi.methods.spatial.kinds.indices.wide_table import read_cpue
from egi.methods.spatial.kinds.kind import Columns, TableFormat
from egi.methods.spatial.model.areas import area_column, settle_areas
from egi.methods.spatial.model.stock import Series, SpatialStock
from egi.tables.headings import positions
from egi.tables.precision import has_precision, precision_columns, settle_precision
from egi.tables.reader import read_table
from egi.tables.square import check_matrix
from egi.tables.table import YEAR, InputColumn, InputTable, name_key, row_list


def _index_columns(stock: SpatialStock) -> Columns:
    series = InputColumn("series", "name", default="cpue")
    index = InputColumn("cpue", "measure", ("index", "estimate"), meaning="catch per unit effort", role="index")
    columns: Columns = (series, area_column(stock), YEAR, index)
    if any(settings.sigma == "cv" for settings in stock.cpue.values()):
        columns += tuple(precision_columns(is_extra=True))
    return columns


def _check_one_area_for_each_series(table: InputTable) -> None:
    first_area: dict[str, str] = {}
    for row in table.rows:
        area = first_area.setdefault(row["series"], row["area"])
        if row["area"] != area:
            table.complain(row, "area", f"series '{row['series']}' is for {area} in an earlier row")


def _note_unused_precision(table: InputTable, series_without_sigma: list[str]) -> None:
    has_unread_precision = any(positions(list(table.unused), name) for name in ("cv", "se", "lower"))
    if series_without_sigma and (has_precision(table) or has_unread_precision):
        entries = ", ".join(f"{name}: {{sigma: cv}}" for name in series_without_sigma)
        table.notes.append(
            f"{table.path.name} gives each point's precision, which is not used. To weight the points by it,"
            f" add to the stock file: cpue: {{{entries}}}"
        )


def _remark_on_repeated_years(table: InputTable) -> None:
    repeated_years: dict[str, list[int]] = {}
    for (series, year), count in Counter((row["series"], row["year"]) for row in table.rows).items():
        if count > 1:
            repeated_years.setdefault(series, []).append(year)
    for series, years in repeated_years.items():
        table.remarks.append(
            f"Series '{series}' has several points in {row_list(years)}. They share its q, and their errors are taken"
            " as independent."
        )


def _settle_indices(table: InputTable, stock: SpatialStock) -> None:
    settle_areas(table, "area", stock, allow_groups=True)
    table.unify_spelling("series", list(stock.cpue))
    _check_one_area_for_each_series(table)

    sigmas = {row["series"]: stock.cpue.get(row["series"], Series()).sigma for row in table.rows}
    if not table.has_column_per_series:  # there each series has its own columns, which are settled already
        weighted = [row for row in table.rows if sigmas[row["series"]] == "cv"]
        settle_precision(table, weighted, "cpue", stock.log_sd == "exact")
    table.drop("se", "lower", "upper")
    _note_unused_precision(table, [name for name, sigma in sigmas.items() if sigma is None])

    # Two points of one year are two terms of the likelihood, unless one row only repeats the other.
    identity = ["series", "year", "cpue"]
    if "cv" in sigmas.values():
        identity.append("cv")
    table.check_unique(*identity)
    _remark_on_repeated_years(table)


def _covariance_columns(stock: SpatialStock) -> Columns:
    return (InputColumn("series", "name"),)


def _read_square(name: str, path: Path, stock: SpatialStock, columns: Columns) -> InputTable:
    return read_table(name, path, columns, stock.reading, square=True)


def _settle_covariance(table: InputTable, stock: SpatialStock) -> None:
    table.meanings["covariance"] = "covariance of log residuals", "1"
    table.unify_spelling("series", list(stock.cpue))
    table.check_unique("series")
    check_matrix(table, "series", "covariance")


FORMATS = {
    "cpue": TableFormat(_index_columns, _settle_indices, read_cpue),
    "cpue_covariance": TableFormat(_covariance_columns, _settle_covariance, _read_square, needs="cpue"),
    "cpue_correlation": correlations.FORMAT,
}


def check_across_files(tables: Mapping[str, InputTable]) -> None:
    for table in tables.values():
        if table.kind == "cpue" and table.parts and not table.problems:
            _check_one_area_for_each_series(table)


def note_series_without_rows(tables: Mapping[str, InputTable], stock: SpatialStock) -> None:
    table = tables.get("cpue")
    if table is None or table.problems:
        return
    with_rows = {name_key(row["series"]) for row in table.rows}
    with_settings = list(stock.cpue)
    if "cpue_covariance" in tables:
        with_settings += [row["series"] for row in tables["cpue_covariance"].rows]
    for name in dict.fromkeys(with_settings):
        if name_key(name) not in with_rows:
            table.notes.append(f"CPUE series '{name}' has settings but no rows in {table.path.name}.")

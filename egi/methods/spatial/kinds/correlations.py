"""Tables of the correlations between the log errors of one series' years."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from egi.errors import InputError, suggest
from egi.methods.spatial.kinds.kind import CaseInputs, Columns, TableFormat
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.reader import read_table
from egi.tables.square import check_matrix
from egi.tables.sums import as_numbers
from egi.tables.table import InputColumn, InputTable, name_key, row_list
from egi.tables.values import Unreadable, year_in

_ROUNDING = 1e-6


def table_name(key: str, series: str) -> str:
    """Of the table that the mapping `files.<key>` gives to one series or source."""
    return f"of_{name_key(series).replace('/', '_')}.{key}"


def _columns(stock: SpatialStock) -> Columns:
    return (InputColumn("year", "name", ("season",), meaning="calendar year", units="year"),)


def _read(name: str, path: Path, stock: SpatialStock, columns: Columns) -> InputTable:
    """R and pandas write a matrix with nothing in its corner."""
    table = read_table(name, path, columns, stock.reading, square=True)
    if table.headings:
        return table
    blank_corner = InputColumn("year", "name", ("",), meaning="calendar year", units="year")
    other = read_table(name, path, (blank_corner,), stock.reading, square=True)
    if not other.headings:
        return table
    other.headings["year"] = "year"
    return other


def _name_by_years(table: InputTable, stock: SpatialStock) -> None:
    """Rows and columns may be named by seasons or dates, as the series' own rows may."""
    year_of = {}
    for row in table.rows:
        try:
            year_of[name_key(row["year"])] = year_in(row["year"], stock.reading.season_year)
        except Unreadable as error:
            table.complain(row, "year", str(error), error.fix)
    if table.problems:
        table.rows.clear()
        return
    table.headings |= {str(year): table.headings.pop(label) for label, year in year_of.items()}
    for place, row in enumerate(table.rows):
        cells = {str(year): row[label] for label, year in year_of.items()}
        table.rows[place] = {"row": row["row"], "year": year_of[name_key(row["year"])], **cells}


def _settle(table: InputTable, stock: SpatialStock) -> None:
    table.meanings["correlation"] = "correlation of log errors", "1"
    _name_by_years(table, stock)
    table.check_unique("year")
    if table.problems:
        return
    for heading in as_numbers(table.unused):
        table.problems.append(f"{table.path}: column '{heading}' has no row, and the table must be square.")
    for row in table.rows:
        own_column = str(row["year"])
        if abs(row[own_column] - 1) > _ROUNDING:
            problem = f"{row[own_column]:g} is on the diagonal, which must be 1. Give correlations, and not covariances"
            table.complain(row, own_column, problem)
    check_matrix(table, "year", "correlation", _ROUNDING)


FORMAT = TableFormat(_columns, _settle, _read)


def _require_same_years(table: InputTable, years: list[int], subject: str, key: str) -> None:
    repeated = [year for year, count in Counter(years).items() if count > 1]
    if repeated:
        raise InputError(
            f"stock.files.{key}: {table.path} has one row for a year, but there are several points in"
            f" {row_list(repeated)} in {subject}. Combine them, or name a table for each series or source."
        )
    problems = [
        f"{table.path}, row {row['row']}, column 'year': there is no point in {row['year']} in {subject}."
        for row in table.rows
        if row["year"] not in years
    ]
    missing = sorted(set(years) - {row["year"] for row in table.rows})
    if missing:
        problems.append(f"{table.path}: no row or column for {row_list(missing)}, when there are points in {subject}.")
    if problems:
        raise InputError(*problems)


def correlations(
    inputs: CaseInputs, key: str, labels: Sequence[str], years: np.ndarray, noun: str
) -> np.ndarray | None:
    """By [point, point] from `files.<key>`, or None without it. `labels[point]` names each one's series or source.

    One file covers all the points. Raises InputError if a table's years are not those of its points.
    """
    given = getattr(inputs.stock.files, key)
    if not given:
        return None
    calendar_years = inputs.stock.first_year + years
    in_case = f" of case {inputs.case.name}" if inputs.case.alternative else ""
    matrix = np.eye(len(years))
    for series in given if isinstance(given, dict) else [None]:
        if series is None:
            table = inputs.tables[key]
            points = np.arange(len(years))
            subject = f"the {noun}{in_case}"
        else:
            table = inputs.tables[table_name(key, series)]
            points = np.flatnonzero([name_key(label) == name_key(series) for label in labels])
            subject = f"the {noun} '{series}'{in_case}"
        if series is not None and not len(points):
            advice = suggest(series, dict.fromkeys(filter(None, labels)))
            raise InputError(f"stock.files.{key}.{series}: no row of the {noun}{in_case} has that name. {advice}")
        _require_same_years(table, calendar_years[points].tolist(), subject, key)
        places = np.searchsorted(table.array("year", int), calendar_years[points])
        block = table.matrix("year")[np.ix_(places, places)]
        matrix[np.ix_(points, points)] = (block + block.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix

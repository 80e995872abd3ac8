"""Read a table by its column names."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from egi.errors import InputError
from egi.tables.cells import Cell, CellGrid, Row, read_bytes, text_grids
from egi.tables.headings import Heading, Renamed, check_headings, find_heading, positions, renamed_columns
from egi.tables.leftovers import allow_for_shared_files, note_guessed_encoding, note_hidden_rows, note_unused_columns
from egi.tables.levels import settle_level
from egi.tables.numbers import decimal_mark, is_missing
from egi.tables.qualifiers import Qualifiers
from egi.tables.rows import NOT_DATA, data_rows, row_filters
from egi.tables.settings import ReadingOptions
from egi.tables.sums import as_numbers, check_added_columns
from egi.tables.table import InputColumn, InputTable, Record, name_key, paste
from egi.tables.units import is_units_row, question_text, read_units, refuse_scaled_matrix
from egi.tables.values import Conventions, Unreadable, read_value
from egi.tables.workbooks import sheets

__all__ = ["allow_for_shared_files", "read_table"]

_MOST_UNITS_ROWS = 2
_NOT_ADDED_TO_CATCH = ("total", "high", "same_season")  # a total beside its sexes only checks them


def read_table(
    name: str, path: Path, columns: Sequence[InputColumn], options: ReadingOptions, square: bool = False
) -> InputTable:
    """The file at `path`, with a value for each of `columns` in every row.

    `name` is the table's key under `stock.files`, and `options` are the stock's `reading`. A `square` table has a
    column for each row's name. A bad file never raises: its faults are in the table's `problems`.
    """
    meanings = {column.name: (column.meaning or column.name, column.units) for column in columns}
    table = InputTable(name, path, meanings=meanings)
    try:
        _fill(table, columns, options, square)
    except InputError as error:
        table.rows.clear()
        table.problems += error.problems
    return table


def _fill(table: InputTable, columns: Sequence[InputColumn], options: ReadingOptions, square: bool) -> None:
    content = read_bytes(table.path)
    table.checksum = hashlib.sha256(content).hexdigest()
    renamed = renamed_columns(table.kind, columns, options)
    heading = find_heading(table, _grids(table.path, content, options), columns, renamed, options)

    # Which rows are data.
    rows = list(heading.grid.rows)
    units_rows = _units_rows(table, heading, rows)
    filters = row_filters(table, heading, options)
    table.filtered_by = [name for name, found in heading.places.items() if found[0] in filters]
    body = data_rows(table, heading, rows[len(units_rows) :], filters)
    if table.unmatched and options.must_match_every_filter:
        raise InputError(next(iter(table.unmatched.values())))
    table.warn_of_left_out(NOT_DATA)
    lines_of_text = set(table.left_out.get(NOT_DATA, ()))
    footnotes = [(number, cells) for number, cells in rows if number in lines_of_text]

    # Which columns there are.
    if square:
        columns = [*columns, *_place_square(table, heading, body, columns[0])]
    check_headings(table, heading, columns, renamed)
    table.sheet = heading.grid.sheet
    for name, found in heading.places.items():
        table.headings[name] = " + ".join(str(heading.cells[at]) for at in found)
    present = [column for column in columns if column.name in heading.places]

    # What the words say of the numbers, and then the numbers.
    units = read_units(table, heading, units_rows, present)
    question_text(table, [*heading.above, *units_rows, *footnotes])
    settle_level(table, heading, body, footnotes, present)
    _parse(table, heading, body, present, units, options)
    defaults = {column.name: column.default for column in columns}
    table.rows = [{"row": row["row"]} | defaults | row for row in table.rows]

    # Signs that the file was misread.
    _check_sums(table, heading, body, present, renamed)
    note_unused_columns(table, heading, body, columns, filters)
    note_hidden_rows(table, heading.grid, body)
    if not options.encoding:
        note_guessed_encoding(table, heading.grid)


def _grids(path: Path, content: bytes, options: ReadingOptions) -> list[CellGrid]:
    workbook = sheets(path, content)
    if workbook is not None:
        return workbook
    return text_grids(path, content, options.encoding)


def _units_rows(table: InputTable, heading: Heading, rows: list[Row]) -> list[Row]:
    """The first of `rows`, as far as they go on with the headings."""
    found = []
    for number, cells in rows[:_MOST_UNITS_ROWS]:
        if not is_units_row(heading, cells):
            break
        table.leave_out(number, "is part of the headings")
        found.append((number, cells))
    return found


def _place_square(table: InputTable, heading: Heading, body: list[Row], names: InputColumn) -> list[InputColumn]:
    """The column that belongs to each row."""
    corner = heading.places[names.name][0]
    refuse_scaled_matrix(table, heading, corner)
    columns = []
    for name in dict.fromkeys(name_key(cells[corner]) for _, cells in body):
        columns.append(InputColumn(name, "number", role="ratio", is_named_by_user=True))
        found = positions(heading.cells, name)
        if found:
            heading.places[name] = found
    return columns


def _added_together(columns: list[InputColumn]) -> list[list[str]]:
    """The counts that add up to the catch, as one group; and each other count as a group of its own."""
    counts = [column.name for column in columns if column.kind == "count"]
    catch = []
    others = []
    for name in counts:
        is_total_of_area = f"{name}_males" in counts
        if name in _NOT_ADDED_TO_CATCH or is_total_of_area:
            others.append([name])
        else:
            catch.append(name)
    return [catch, *others]


def _check_sums(
    table: InputTable, heading: Heading, body: list[Row], columns: list[InputColumn], renamed: Renamed
) -> None:
    """No whale may be counted twice by the columns that the user named."""
    for group in _added_together(columns):
        places = [at for name in group for at in heading.places[name]]
        if len(places) < 2 or not any(name in renamed for name in group):
            continue
        for at in sorted({at for at in places if places.count(at) > 1}):
            table.notes.append(f"{table.path.name}: '{heading.cells[at]}' is named for two columns, and counts twice.")
        cells_by_heading = {str(heading.cells[at]): [cells[at] for _, cells in body] for at in places}
        check_added_columns(table, as_numbers(cells_by_heading))


def _read(column: InputColumn, cells: list[Cell], conventions: list[Conventions], options: ReadingOptions) -> Any:
    """The value of a column's one cell, or the sum of its several counts. Raises ValueError, with the reason."""
    values = [read_value(column, cell, one) for cell, one in zip(cells, conventions, strict=True)]
    if len(values) == 1:
        return values[0]
    given = [value for value in values if not math.isnan(value)]
    if not given:
        return math.nan
    if len(given) < len(values) and options.missing_counts != "zero":
        raise Unreadable(
            "one of the counts is missing. Write 0 or a dash for none, or read blanks as none",
            paste(missing_counts="zero"),
        )
    return math.fsum(given)


def _conventions(
    heading: Heading, body: list[Row], units: dict[int, Qualifiers], options: ReadingOptions
) -> dict[int, Conventions]:
    """How to read the cells at each position."""
    numbers = (cells[at] for _, cells in body for at in units)
    decimal = options.decimal or decimal_mark(numbers, heading.grid.delimiter)
    conventions = {}
    for at in heading.placed():
        said = units.get(at, Qualifiers())
        conventions[at] = Conventions(decimal, options.season_year, said.is_percent, said.multiple or 1.0)
    return conventions


def _parse(
    table: InputTable,
    heading: Heading,
    body: list[Row],
    columns: list[InputColumn],
    units: dict[int, Qualifiers],
    options: ReadingOptions,
) -> None:
    """Fill `table.rows` with those that have no fault. `units` has an entry for each position that holds numbers."""
    by_position = _conventions(heading, body, units, options)
    conventions = {column.name: [by_position[at] for at in heading.places[column.name]] for column in columns}
    # A row with none of these, such as a year with no survey, is left out.
    measures = [column.name for column in columns if column.kind == "measure" and column.default is None]
    for number, cells in body:
        if measures and all(is_missing(cells[heading.places[name][0]]) for name in measures):
            table.leave_out(number, f"has no {measures[0]}")
            continue
        row: Record = {"row": number}
        is_sound = True
        for column in columns:
            own_cells = [cells[at] for at in heading.places[column.name]]
            try:
                row[column.name] = _read(column, own_cells, conventions[column.name], options)
            except ValueError as error:
                is_sound = False
                fix = error.fix if isinstance(error, Unreadable) else ""
                table.complain(row, column.name, str(error), fix)
        if is_sound:
            table.rows.append(row)
    if measures:
        table.warn_of_left_out(f"has no {measures[0]}")

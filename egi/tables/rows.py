"""Which of the rows under a table's headings are data, and were asked for."""

import re
from collections.abc import Iterable

from egi.errors import InputError, suggest
from egi.tables.cells import Cell, Row
from egi.tables.headings import Heading, positions
from egi.tables.numbers import is_missing, readings
from egi.tables.settings import ReadingOptions
from egi.tables.table import TOTAL, InputTable, name_key

NOT_DATA = "is not data"  # the reason for leaving out a comment or a line of text
Filters = dict[int, list[str]]
"""By position in the row, the values that a row must have one of to be kept."""

_HOLDS_YEAR = re.compile(r"^\D{0,12}[12]\W?\d{3}(?!\d)")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #REF! and its kind
# A row of data with another delimiter looks like a line of text, but for the year in it.
_YEAR_IN_LINE = re.compile(r"^\W*\d{4}|[;,\t|]\d{4}[;,\t|]|\d[-/.]\d{4}$")
_MOST_SUGGESTED = 40


def row_filters(table: InputTable, heading: Heading, options: ReadingOptions) -> Filters:
    """From `stock.reading.rows`. Raises InputError if it names a heading that the table lacks."""
    filters = {}
    for name, values in options.rows.get(table.kind, {}).items():
        found = positions(heading.cells, name) or heading.places.get(name)
        if not found:
            raise InputError(
                f"stock.reading.rows.{table.kind}: {table.path} has no heading '{name}'."
                f" {suggest(name, map(str, heading.cells))}"
            )
        filters[found[0]] = [values] if isinstance(values, str) else values
    return filters


def _matches(cell: Cell, value: str) -> bool:
    """A workbook's 1.1 is the 1.10 that was typed, and 2 is 2.0."""
    if name_key(cell) == name_key(value):
        return True
    return isinstance(cell, float) and cell in readings(value).values()


def _is_one_of(cell: Cell, values: list[str]) -> bool:
    return any(_matches(cell, value) for value in values)


def _note_unmatched(table: InputTable, heading: Cell, values: list[str], cells: Iterable[Cell]) -> None:
    """A value to keep that no row has is likely a slip."""
    distinct = list(dict.fromkeys(cells))
    for value in values:
        if not any(_matches(cell, value) for cell in distinct):
            found = [cell if isinstance(cell, str) else f"{cell:g}" for cell in distinct[:_MOST_SUGGESTED]]
            table.unmatched[name_key(heading), value] = (
                f"stock.reading.rows.{table.kind}: no row of {table.path} has {heading} '{value}'."
                f" {suggest(value, found)}"
            )


def _has_year(heading: Heading, cells: list[Cell]) -> bool:
    if "year" not in heading.places or str(cells[0]).startswith("#"):
        return False
    cell = cells[heading.places["year"][0]]
    return bool(_HOLDS_YEAR.search(str(cell))) and not TOTAL.fullmatch(name_key(cell))


def _why_not_data(heading: Heading, cells: list[Cell], filled: list[Cell]) -> str | None:
    """The reason to leave out a total, a comment or a line of text. `filled` are the cells that are not blank."""
    has_year = _has_year(heading, cells)
    if not has_year:
        labels = [filled[0], *(cells[found[0]] for found in heading.places.values())]
        if any(TOTAL.fullmatch(name_key(label).rstrip(":")) for label in labels):
            return "is a total"
        if _COMMENT.match(str(cells[0])):
            return NOT_DATA
    if has_year and len(filled) > 1:
        return None
    has_number = any(readings(cell) or _YEAR_IN_LINE.search(str(cell)) for cell in filled)
    return None if has_number else NOT_DATA


def _has_split_number(heading: Heading, cells: list[Cell]) -> bool:
    """An unquoted delimiter inside a number pushes a number past the last heading, or into a last column of notes."""
    width = len(heading.cells)
    if len(cells) <= width or not heading.grid.delimiter:
        return False
    last_is_read = width - 1 in heading.placed()
    first_spare = width if last_is_read else width - 1
    return any(readings(cell) for cell in cells[first_spare:])


def data_rows(table: InputTable, heading: Heading, rows: list[Row], filters: Filters) -> list[Row]:
    """The rows that are data and pass the filters, each with a cell under every heading.

    Totals, comments, lone lines of text and unwanted rows are entered in `table.left_out`; blank rows and repeated
    headings are passed over. A value that a filter asks for and no row has is entered in `table.unmatched`.
    """
    width = len(heading.cells)
    examined = []
    kept = []
    for number, cells in rows:
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled or cells == heading.cells:
            continue
        cells += [""] * (width - len(cells))
        examined.append(cells)
        reason = _why_not_data(heading, cells, filled)
        if reason:
            table.leave_out(number, reason)
        elif not all(_is_one_of(cells[at], values) for at, values in filters.items()):
            table.leave_out(number, "is not among reading.rows")
        elif _has_split_number(heading, cells):
            table.problems.append(
                f"{table.path}, row {number}: {len(cells)} cells under {width} headings. Does a number hold an"
                f" unquoted '{heading.grid.delimiter}'?"
            )
        else:
            kept.append((number, cells))
    for at, values in filters.items():
        _note_unmatched(table, heading.cells[at], values, (cells[at] for cells in examined))
    return kept

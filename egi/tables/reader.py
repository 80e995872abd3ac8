"""Read a table by its column names."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from egi.errors import InputError, suggest
from egi.tables.cells import Cell, Row, read_bytes, text_grids
from egi.tables.headings import Heading, Renamed, check_headings, find_heading, positions, renamed_columns
from egi.tables.levels import settle_level
from egi.tables.numbers import decimal_mark, is_missing, readings
from egi.tables.qualifiers import Qualifiers
from egi.tables.settings import ReadingOptions
from egi.tables.sums import as_numbers, check_added_columns
from egi.tables.table import TOTAL, InputColumn, InputTable, name_key, paste, row_list
from egi.tables.units import is_units_row, question_text, read_units, refuse_scaled_matrix
from egi.tables.values import Conventions, Unreadable, read_value
from egi.tables.workbooks import sheets

_MOST_UNITS_ROWS = 2
_NOT_DATA = "is not data"
_REMARKS = re.compile(r"(.*_)?(notes?|comments?|remarks?|sources?|refs?|references?|citations?|months?)(_.*)?")
_SPECIES = re.compile(r"(.*_)?(species|spp?|taxon)(_.*)?")


def read_table(
    name: str, path: Path, columns: Sequence[InputColumn], options: ReadingOptions, square: bool = False
) -> InputTable:
    """Never raises for a bad file: see `Table.problems`. A `square` table has a column for each row's name."""
    table = InputTable(
        name, path, meanings={column.name: (column.meaning or column.name, column.units) for column in columns}
    )
    try:
        content = read_bytes(path)
        table.checksum = hashlib.sha256(content).hexdigest()
        renamed = renamed_columns(table.kind, columns, options)
        grids = sheets(path, content)
        if grids is None:
            grids = text_grids(path, content, options.encoding)
        heading = find_heading(table, grids, columns, renamed, options)
        rows = list(heading.grid.rows)
        units_rows = list(itertools.takewhile(lambda row: is_units_row(heading, row[1]), rows[:_MOST_UNITS_ROWS]))
        for number, _ in units_rows:
            table.leave_out(number, "is part of the headings")
        body = list(_data_rows(table, heading, rows[len(units_rows) :], options))
        table.warn_of_left_out(_NOT_DATA)
        if square:
            columns = [*columns, *_place_square(table, heading, body, columns[0])]
        check_headings(table, heading, columns, renamed)
        table.sheet = heading.grid.sheet
        table.headings = {name: " + ".join(str(heading.cells[i]) for i in at) for name, at in heading.places.items()}
        present = [column for column in columns if column.name in heading.places]
        units = read_units(table, heading, units_rows, present)
        text_rows = set(table.left_out.get(_NOT_DATA, ()))
        footnotes = [row for row in rows if row[0] in text_rows]
        question_text(table, [*heading.above, *units_rows, *footnotes])
        settle_level(table, heading, body, footnotes, present)
        _parse(table, heading, body, present, units, options)
        defaults = {column.name: column.default for column in columns}
        table.rows = [{"row": row["row"]} | defaults | row for row in table.rows]
        _check_sums(table, heading, body, present, renamed)
        _note_the_rest(table, heading, body, columns, options)
    except InputError as error:
        table.rows.clear()
        table.problems += error.problems
    return table


def _place_square(table: InputTable, heading: Heading, body: list[Row], names: InputColumn) -> list[InputColumn]:
    """The column that belongs to each row."""
    corner = heading.places[names.name][0]
    refuse_scaled_matrix(table, heading, corner)
    columns = []
    for name in dict.fromkeys(name_key(cells[corner]) for _, cells in body):
        columns.append(InputColumn(name, "number", role="ratio", is_named_by_user=True))
        if found := positions(heading.cells, name):
            heading.places[name] = found
    return columns


def _check_sums(
    table: InputTable, heading: Heading, body: list[Row], columns: list[InputColumn], renamed: Renamed
) -> None:
    """No whale may be counted twice by the columns that the user named."""
    counts = [column.name for column in columns if column.kind == "count"]
    # A total beside its sexes only checks them, and the others here are not added to the catch.
    apart = [name for name in counts if name in ("total", "high", "same_season") or f"{name}_males" in counts]
    for group in [[name for name in counts if name not in apart], *([name] for name in apart)]:
        places = [at for name in group for at in heading.places[name]]
        if len(places) < 2 or not renamed.keys() & set(group):
            continue
        for at in sorted({at for at in places if places.count(at) > 1}):
            table.notes.append(f"{table.path.name}: '{heading.cells[at]}' is named for two columns, and counts twice.")
        cells_by_heading = {str(heading.cells[at]): [cells[at] for _, cells in body] for at in places}
        check_added_columns(table, as_numbers(cells_by_heading))


def _filters(table: InputTable, heading: Heading, options: ReadingOptions) -> dict[int, list[str]]:
    """The values to keep, by position."""
    filters = {}
    for name, values in options.rows.get(table.kind, {}).items():
        if not (found := positions(heading.cells, name) or heading.places.get(name)):
            raise InputError(
                f"stock.reading.rows.{table.kind}: {table.path} has no heading '{name}'."
                f" {suggest(name, map(str, heading.cells))}"
            )
        filters[found[0]] = [values] if isinstance(values, str) else values
    table.filtered_by = [name for name, at in heading.places.items() if at[0] in filters]
    return filters


def _is_one_of(cell: Cell, values: list[str]) -> bool:
    """A workbook's 1.1 is the 1.10 that was typed, and 2 is 2.0."""
    return name_key(cell) in map(name_key, values) or (
        isinstance(cell, float) and any(cell in readings(one).values() for one in values)
    )


def _data_rows(table: InputTable, heading: Heading, rows: list[Row], options: ReadingOptions) -> Iterator[Row]:
    """The rows that are data and were asked for: no totals, comments, lone lines of text or repeated headings."""
    grid, places, width, filters = heading.grid, heading.places, len(heading.cells), _filters(table, heading, options)
    seen: dict[int, dict[Cell, None]] = {at: {} for at in filters}
    # An unquoted delimiter inside a number pushes a number past the last heading, or into a last column of notes.
    first_spare = width if any(width - 1 in at for at in places.values()) else width - 1
    for number, cells in rows:
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled or cells == heading.cells:
            continue
        cells += [""] * (width - len(cells))
        has_year = "year" in places and bool(re.search(r"^\D{0,12}[12]\W?\d{3}(?!\d)", str(cells[places["year"][0]])))
        has_year = (
            has_year and not TOTAL.fullmatch(name_key(cells[places["year"][0]])) and not str(cells[0]).startswith("#")
        )
        labels = [filled[0], *(cells[at[0]] for at in places.values())]
        is_comment = not has_year and re.match(r"#(?![A-Z/0]+[!?]|N/A)", str(cells[0]))  # not #REF! and its kind
        # A row of data with another delimiter looks like a line of text, but for the year in it.
        is_text = not any(
            readings(cell) or re.search(r"^\W*\d{4}|[;,\t|]\d{4}[;,\t|]|\d[-/.]\d{4}$", str(cell)) for cell in filled
        )
        for at in filters:
            seen[at][cells[at]] = None
        if not has_year and any(TOTAL.fullmatch(name_key(cell).rstrip(":")) for cell in labels):
            table.leave_out(number, "is a total")
        elif is_comment or (is_text and not (has_year and len(filled) > 1)):
            table.leave_out(number, _NOT_DATA)
        elif not all(_is_one_of(cells[at], values) for at, values in filters.items()):
            table.leave_out(number, "is not among reading.rows")
        elif len(cells) > width and grid.delimiter and any(readings(cell) for cell in cells[first_spare:]):
            problem = f"{len(cells)} cells under {width} headings. Does a number hold an unquoted '{grid.delimiter}'?"
            table.problems.append(f"{table.path}, row {number}: {problem}")
        else:
            yield number, cells
    for at, values in filters.items():
        for value in [value for value in values if not any(_is_one_of(cell, [value]) for cell in seen[at])]:
            found = [cell if isinstance(cell, str) else f"{cell:g}" for cell in seen[at]][:40]
            raise InputError(
                f"stock.reading.rows.{table.kind}: no row of {table.path} has {heading.cells[at]} '{value}'."
                f" {suggest(value, found)}"
            )


def _read(column: InputColumn, cells: list[Cell], conventions: list[Conventions], options: ReadingOptions) -> Any:
    values = [read_value(column, cell, one) for cell, one in zip(cells, conventions, strict=True)]
    if len(values) == 1:
        return values[0]
    if options.missing_counts != "zero" and 0 < sum(map(math.isnan, values)) < len(values):
        raise Unreadable(
            "one of the counts is missing. Write 0 or a dash for none, or read blanks as none",
            paste(missing_counts="zero"),
        )
    return math.nan if all(map(math.isnan, values)) else math.fsum(value for value in values if not math.isnan(value))


def _parse(
    table: InputTable,
    heading: Heading,
    body: list[Row],
    columns: list[InputColumn],
    units: dict[int, Qualifiers],
    options: ReadingOptions,
) -> None:
    """`units` has an entry for the position of each column of numbers."""
    numbers = (cells[at] for _, cells in body for at in units)
    decimal = options.decimal or decimal_mark(numbers, heading.grid.delimiter)
    conventions = {}
    for column in columns:
        said = [units.get(at, Qualifiers()) for at in heading.places[column.name]]
        conventions[column.name] = [
            Conventions(decimal, options.season_year, one.is_percent, one.multiple or 1.0) for one in said
        ]
    main = [column.name for column in columns if column.kind == "measure" and column.default is None]
    for number, cells in body:
        if main and all(is_missing(cells[heading.places[name][0]]) for name in main):
            table.leave_out(number, f"has no {main[0]}")
            continue
        row: dict[str, Any] = {"row": number}
        for column in columns:
            own = [cells[at] for at in heading.places[column.name]]
            try:
                row[column.name] = _read(column, own, conventions[column.name], options)
            except ValueError as error:
                table.complain(row, column.name, str(error), error.fix if isinstance(error, Unreadable) else "")
        if len(row) > len(columns):
            table.rows.append(row)
    if main:
        table.warn_of_left_out(f"has no {main[0]}")


def _unused_numbers(table: InputTable) -> list[str]:
    return [text for text, cells in table.unused.items() if any(map(readings, cells))]


def _note_of_unused(table: InputTable, headings: list[str]) -> str:
    return f"{table.path.name}: columns of numbers that were not used: {', '.join(headings)}."


def allow_for_shared_files(tables: Iterable[InputTable]) -> None:
    """Where one sheet holds several tables, a column is unused only if none of them reads it."""
    by_sheet: dict[tuple[str, str | None], list[InputTable]] = {}
    for table in tables:
        by_sheet.setdefault((table.checksum, table.sheet), []).append(table)
    for sharing in by_sheet.values():
        accounted_for = {text for table in sharing for text in table.used}
        for table in sharing:
            unused = _unused_numbers(table)
            if not accounted_for.intersection(unused):
                accounted_for.update(unused)
                continue
            table.notes.remove(_note_of_unused(table, unused))
            if rest := [text for text in unused if text not in accounted_for]:
                table.notes.append(_note_of_unused(table, rest))
                accounted_for.update(rest)


def _note_the_rest(
    table: InputTable, heading: Heading, body: list[Row], columns: Sequence[InputColumn], options: ReadingOptions
) -> None:
    """Whatever else the file holds that could mean that it was misread."""
    name = table.path.name
    used = {*_filters(table, heading, options), *(at for found in heading.places.values() for at in found)}
    table.used = {str(heading.cells[at]) for at in used}
    table.unused = {
        str(cell): [cells[at] for _, cells in body]
        for at, cell in enumerate(heading.cells)
        if at not in used and cell != ""
    }
    if numbers := _unused_numbers(table):
        table.notes.append(_note_of_unused(table, numbers))
    known = {name_key(one) for column in columns for one in column.known}
    for text, cells in table.unused.items():
        groups = list({name_key(cell): cell for cell in cells if cell != ""}.values())
        is_species, has_known = _SPECIES.fullmatch(name_key(text)), known & set(map(name_key, groups))
        if len(groups) < 2 or not (
            is_species
            or (
                text not in numbers
                and not _REMARKS.fullmatch(name_key(text))
                and (has_known or len(groups) < len(cells))
            )
        ):
            continue
        wanted = next((one for one in groups if name_key(one) in known), cells[0])
        listed = ", ".join(map(str, groups[:5])) + ", ..." * (len(groups) > 5)
        message = f"column '{text}' splits the rows into groups ({listed})"
        fix = paste(rows={table.kind: {text: wanted}})
        if is_species:
            table.problems.append(f"{table.path}: {message}. Say which to keep, or list several, for instance:{fix}")
        else:
            table.notes.append(f"{name}: {message}, and all were used. To keep only some: {' '.join(fix.split())}")
    if hidden := [number for number, _ in body if number in heading.grid.hidden]:
        table.notes.append(
            f"{name}: hidden row{'s' * (len(hidden) > 1)} {row_list(hidden)}"
            f" {'were' if len(hidden) > 1 else 'was'} used like the rest."
        )
    accented = [text for row in table.rows for text in row.values() if isinstance(text, str) and not text.isascii()]
    if accented and heading.grid.encoding == "cp1252" and not options.encoding:
        table.notes.append(
            f"{name} was read as Windows-1252. If '{accented[0]}' looks wrong, set stock.reading.encoding."
        )

"""Read a table by its column names, and collect every problem with its file, row and column."""

import difflib
import hashlib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from egi.errors import InputError, suggest
from egi.tables.cells import Cell, Grid, Row, grids, read_bytes
from egi.tables.numbers import decimal_mark, is_dash, is_missing, parse_number, readings
from egi.tables.settings import ReadingOptions

TOTAL = re.compile(r"(grand_|sub_?)?totals?(_.*)?|sum|alls|samtals|i_?alt")
_TITLE_ROWS = 50


def name_key(name: object) -> str:
    """Names match whatever their letter case, spacing and Unicode form."""
    text = unicodedata.normalize("NFKC", f"{name:g}" if isinstance(name, float) else str(name))
    return re.sub(r"[\s_\-–]+", "_", text.casefold()).strip("_")


@dataclass(frozen=True)
class Column:
    """A `count` is zero or more; a `measure` is above zero, and a row without any of its measures is left out."""

    name: str
    kind: Literal["year", "name", "count", "measure", "number"]
    aliases: tuple[str, ...] = ()
    default: Any = None  # for a table without the column; None makes it required
    largest: float = 1e12
    meaning: str = ""
    units: str | None = None


YEAR = Column("year", "year", meaning="calendar year", units="year")


@dataclass
class Table:
    name: str
    path: Path
    checksum: str = ""
    rows: list[dict[str, Any]] = field(default_factory=list)  # each with its line number under "row"
    headings: dict[str, str] = field(default_factory=dict)  # the file's own heading of each column found
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    meanings: dict[str, tuple[str, str | None]] = field(default_factory=dict)  # each column's, with its units

    def complain(self, row: dict[str, Any], column: str, problem: str) -> None:
        heading = self.headings.get(column, column)
        self.problems.append(
            f"{self.path}, row {row['row']}, column '{heading}': {problem.rstrip('.')}" + "." * (problem[-1] != "?")
        )

    def array(self, column: str, dtype: type = float) -> np.ndarray:
        return np.array([row[column] for row in self.rows], dtype=dtype)

    def matrix(self, names: str) -> np.ndarray:
        """Of a square table, whose rows are named in the column `names`."""
        return np.array([[row[name_key(other[names])] for other in self.rows] for row in self.rows])

    def check_years(self, first: int, last: int, span: str = "the stock's years") -> None:
        for row in self.rows:
            if not first <= row["year"] <= last:
                self.complain(row, "year", f"{row['year']} is outside {span}, {first} to {last}")

    def check_unique(self, *columns: str) -> None:
        """Also puts the rows in order, so that their order in the file cannot change a result."""
        seen: dict[tuple, int] = {}
        for row in self.rows:
            key = tuple(name_key(row[column]) for column in columns)
            if seen.setdefault(key, row["row"]) != row["row"]:
                same = ", ".join(f"{column} {row[column]}" for column in columns if column in self.headings)
                self.complain(row, columns[0], f"duplicate of row {seen[key]} ({same})")
        self.rows.sort(key=lambda row: tuple(name_key(row[column]) for column in columns))

    def unify_spelling(self, column: str, preferred: Sequence[str] = ()) -> None:
        spelling = {name_key(name): name for name in preferred}
        for row in self.rows:
            row[column] = spelling.setdefault(name_key(row[column]), row[column])


def read_table(
    name: str, path: Path, columns: Sequence[Column], options: ReadingOptions, square: bool = False
) -> Table:
    """Never raises for a bad file: see `Table.problems`. A `square` table has a column for each row's name."""
    table = Table(
        name, path, meanings={column.name: (column.meaning or column.name, column.units) for column in columns}
    )
    kind = name.rpartition(".")[2]
    try:
        content = read_bytes(path)
        table.checksum = hashlib.sha256(content).hexdigest()
        renamed = options.columns.get(kind, {})
        for key in renamed.keys() - {column.name for column in columns}:
            raise InputError(
                f"stock.reading.columns.{kind}.{key}: no such column. {suggest(key, (c.name for c in columns))}"
            )
        grid, heading = _find_heading(path, kind, grids(path, content, options.encoding), columns, renamed, options)
        body = list(_data_rows(table, grid, heading, _places(heading[1], columns, renamed)))
        if square:
            at = _places(heading[1], columns, renamed)[columns[0].name][0]
            names = dict.fromkeys(name_key(cells[at]) for _, cells in body)
            columns = [*columns, *(Column(name, "number") for name in names)]
        _parse(table, grid, heading, body, columns, renamed, options)
        accented = [text for row in table.rows for text in row.values() if isinstance(text, str) and not text.isascii()]
        if accented and grid.encoding == "cp1252" and not options.encoding:
            table.notes.append(
                f"{path.name} was read as Windows-1252. If '{accented[0]}' looks wrong, set stock.reading.encoding."
            )
    except InputError as error:
        table.rows.clear()
        table.problems += error.problems
    return table


def _heading_keys(cell: Cell) -> set[str]:
    return {name_key(cell), name_key(re.sub(r"[(\[].*?[)\]]|[#*:.%]", "", str(cell)))}


def _places(heading: list[Cell], columns: Sequence[Column], renamed: dict[str, str]) -> dict[str, list[int]]:
    keys = [_heading_keys(cell) for cell in heading]
    places = {}
    for column in columns:
        names = [name_key(renamed[column.name])] if column.name in renamed else [column.name, *column.aliases]
        for name in names:
            if found := [i for i, key in enumerate(keys) if name in key]:
                places[column.name] = found
                break
    return places


def _find_heading(
    path: Path,
    kind: str,
    candidates: list[Grid],
    columns: Sequence[Column],
    renamed: dict[str, str],
    options: ReadingOptions,
) -> tuple[Grid, Row]:
    if candidates and candidates[0].sheet is not None and kind in options.sheets:
        sheets = [str(grid.sheet) for grid in candidates]
        candidates = [grid for grid in candidates if name_key(grid.sheet) == name_key(options.sheets[kind])]
        if not candidates:
            raise InputError(f"{path}: no sheet '{options.sheets[kind]}'. {suggest(options.sheets[kind], sheets)}")
    required = {column.name for column in columns if column.default is None or column.name in renamed}
    found, nearest = [], (0, 1, set(required))
    for grid in candidates:
        for _, (number, cells) in zip(range(_TITLE_ROWS), grid.rows, strict=False):
            places = _places(cells, columns, renamed)
            if places.keys() >= required and len(cells) > 1:
                found.append((grid, (number, cells)))
                break
            if len(places) > nearest[0]:
                nearest = (len(places), number, required - places.keys())
        if found and grid.sheet is None:
            break
    if len(found) > 1:
        sheets = [str(grid.sheet) for grid, _ in found]
        found = [one for one in found if name_key(one[0].sheet) == kind]
        if not found:
            raise InputError(
                f"{path}: sheets {sheets} could all be the {kind}. Name one in stock.reading.sheets.{kind}."
            )
    if not found:
        missing = ", ".join(f"'{renamed.get(name, name)}'" for name in sorted(nearest[2] or required))
        raise InputError(
            f"{path}, row {nearest[1]}: no column {missing}. The {kind} table has the columns "
            f"{', '.join(column.name for column in columns)}; stock.reading.columns.{kind} can name other headings."
        )
    return found[0]


def _data_rows(table: Table, grid: Grid, heading: Row, places: dict[str, list[int]]) -> Iterator[Row]:
    """The rows that are data: no totals, comments, lone lines of text or repeated headings."""
    width = len(heading[1])
    # An unquoted delimiter inside a number pushes a number past the last heading, or into a last column of notes.
    first_spare = width if any(width - 1 in at for at in places.values()) else width - 1
    for number, cells in grid.rows:
        filled = [cell for cell in cells if not is_missing(cell)]
        if not filled or cells == heading[1]:
            continue
        cells += [""] * (width - len(cells))
        has_year = "year" in places and any(1000 <= y <= 3000 for y in readings(cells[places["year"][0]]).values())
        labels = [filled[0], *(cells[at[0]] for at in places.values())]
        if not has_year and any(TOTAL.fullmatch(name_key(cell).rstrip(":")) for cell in labels):
            continue
        is_comment = not has_year and re.match(r"#(?![A-Z/0]+[!?]|N/A)", str(cells[0]))  # not #REF! and its kind
        # A row of data with another delimiter looks like a line of text, but for the year in it.
        is_text = not any(readings(cell) or re.search(r"^\W*\d{4}|[;,\t|]\d{4}[;,\t|]", str(cell)) for cell in filled)
        if is_comment or is_text:
            table.notes.append(f"{table.path.name}, row {number} is not data and was skipped.")
        elif len(cells) > width and grid.delimiter and any(readings(cell) for cell in cells[first_spare:]):
            table.problems.append(
                f"{table.path}, row {number}: {len(cells)} cells under {width} headings. Does a number hold an "
                f"unquoted '{grid.delimiter}'?"
            )
        else:
            yield number, cells


def _check_headings(
    table: Table, heading: Row, body: list[Row], columns: Sequence[Column], places: dict[str, list[int]]
) -> None:
    number, cells = heading
    absent = [column for column in columns if column.name not in places]
    problems = [f"column '{cells[at[0]]}' appears twice" for at in places.values() if len(at) > 1]
    problems += [f"no column '{column.name}'" for column in absent if column.default is None]
    used = {at[0] for at in places.values()}
    ignored = []
    for i, cell in enumerate(cells):
        if i in used:
            continue
        meant = difflib.get_close_matches(name_key(cell), [column.name for column in absent], n=1, cutoff=0.8)
        if meant:
            problems.append(f"column '{cell}' is not known. Is it '{meant[0]}'? If not, give it another heading")
        elif cell != "" and any(readings(row[i]) for _, row in body[:50]):
            ignored.append(str(cell))
    if problems:
        raise InputError(*(f"{table.path}, row {number}: {problem}." for problem in problems))
    if ignored:
        table.notes.append(f"{table.path.name}: columns of numbers that were not used: {', '.join(ignored)}.")


def _parse(
    table: Table,
    grid: Grid,
    heading: Row,
    body: list[Row],
    columns: Sequence[Column],
    renamed: dict[str, str],
    options: ReadingOptions,
) -> None:
    places = _places(heading[1], columns, renamed)
    _check_headings(table, heading, body, columns, places)
    table.headings = {name: str(heading[1][at[0]]) for name, at in places.items()}
    present = [column for column in columns if column.name in places]
    numeric = [places[column.name][0] for column in present if column.kind not in ("name", "year")]
    decimal = options.decimal or decimal_mark((cells[i] for _, cells in body for i in numeric), grid.delimiter)
    measures = [column.name for column in present if column.kind == "measure" and column.default is None]
    for number, cells in body:
        raw = {name: cells[at[0]] for name, at in places.items()}
        if measures and all(is_missing(raw[name]) for name in measures):
            table.notes.append(f"{table.path.name}, row {number} has no {measures[0]} and was left out.")
            continue
        row: dict[str, Any] = {"row": number} | {column.name: column.default for column in columns}
        complaints = len(table.problems)
        for column in present:
            try:
                percent = "%" in table.headings[column.name] and "%" not in str(raw[column.name])
                row[column.name] = _value(column, raw[column.name], decimal, percent)
            except ValueError as error:
                table.complain(row, column.name, str(error))
        if len(table.problems) == complaints:
            table.rows.append(row)


def _value(column: Column, cell: Cell, decimal: str | None, percent: bool) -> Any:
    """A count that is blank or NA becomes NaN, for the table's owner to judge; a dash is none."""
    if is_missing(cell):
        if column.kind == "count":
            return 0.0 if is_dash(cell) else np.nan
        if column.kind == "measure" and column.default is not None:
            return column.default
        raise ValueError("the value is missing")
    if column.kind == "name":
        return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}"
    if column.kind == "year":
        years = [value for value in readings(cell).values() if value.is_integer() and 0 < value < 10_000]
        if not years:
            raise ValueError(f"'{cell}' is not a year")
        return int(max(years))
    value = parse_number(cell, decimal) / (100 if percent else 1)
    if column.kind == "count" and value < 0:
        raise ValueError(f"{value:g} is negative")
    if column.kind == "measure" and value <= 0:
        raise ValueError(f"{value:g} must be above 0")
    if abs(value) > column.largest:
        raise ValueError(f"{value:g} is above the limit of {column.largest:g}")
    return value

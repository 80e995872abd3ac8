"""A table as it was understood: its rows, and every problem with its file, row and column."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from egi.tables.qualifiers import Qualifiers

TOTAL = re.compile(r"(grand_|sub_?)?totals?(_.*)?|sum|alls|samtals|i_?alt")
_COUNTS = ("males", "females", "unsexed", "high", "marked")
_MOST_RANGES_LISTED = 8
_MOST_OTHER_ROWS = 5
Record = dict[str, Any]


def name_key(name: object) -> str:
    """Names match whatever their letter case, spacing and Unicode form.

    >>> name_key(" West-Iberia ") == name_key("west_iberia")
    True
    """
    text = f"{name:g}" if isinstance(name, float) else str(name)
    text = unicodedata.normalize("NFKC", text)
    return re.sub(r"[\s_\-–]+", "_", text.casefold()).strip("_")


def paste(**reading: Any) -> str:
    """The lines to add to a stock file, for the end of a message."""
    lines = ["", "    reading:"]
    for key, value in reading.items():
        # Dumped in a list and then unwrapped, since YAML ends a lone scalar with a line of dots.
        in_brackets = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=500).strip()
        lines.append(f"      {key}: {in_brackets[1:-1]}")
    return "\n".join(lines)


def row_list(rows: Sequence[int]) -> str:
    """Row numbers for a message, with consecutive ones as a range.

    >>> row_list([2, 3, 4, 9])
    '2-4, 9'
    """
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    listed = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_RANGES_LISTED]]
    if len(runs) > _MOST_RANGES_LISTED:
        listed.append("...")
    return ", ".join(listed)


def _without_particulars(problem: str) -> str:
    """The same for every row that has this problem: without the cell's text, any number, or anything in brackets."""
    return re.sub(r"'[^']*'(?= is )|-?\d[\d.e+-]*|\(.*\)", "", problem)


def _add_row(rows: list[int], row: int) -> None:
    """A line with a column for each area becomes several rows with one number, which is listed once."""
    if not rows or rows[-1] != row:
        rows.append(row)


@dataclass
class _Complaint:
    """One problem in one column, with all the rows that have it."""

    index: int  # in the table's `problems`
    about_first_row: str
    fix: str
    rows: list[int] = field(default_factory=list)

    def message(self) -> str:
        others = self.rows[1:]
        if not others:
            return self.about_first_row + self.fix
        listed = row_list(sorted(others[:_MOST_OTHER_ROWS]))
        if len(others) > _MOST_OTHER_ROWS:
            listed += f" and {len(others) - _MOST_OTHER_ROWS} more"
        noun = "row" if len(others) == 1 else "rows"
        return f"{self.about_first_row} Likewise {noun} {listed}.{self.fix}"


@dataclass(frozen=True)
class InputColumn:
    """A `count` is zero or more. A `measure` is above zero; a `share` is too, and may be a percentage."""

    name: str
    kind: Literal["year", "name", "count", "measure", "share", "number"]
    aliases: tuple[str, ...] = ()
    default: Any = None  # for a table without the column, or a blank that is not a count; None makes it required
    largest: float = 1e12
    meaning: str = ""
    units: str | None = None
    unless: tuple[str, ...] = ()  # it is not looked for in a table that has any of these columns
    is_extra: bool = False  # a near miss of its heading is no mistake
    known: tuple[str, ...] = ()  # names that are not blanks, however much they look like one
    role: Literal["whales", "index", "cv", "se", "limit", "ratio"] = "whales"  # which units its heading may give
    is_named_by_user: bool = False  # after an area or a series
    counts_one_plus: bool = False  # if so, a heading that names only a part of the stock is questioned


YEAR = InputColumn("year", "year", ("season", "date"), meaning="calendar year", units="year")


@dataclass
class InputTable:
    """A file's rows as values, and a record of how it was read. It must not be used while it has `problems`."""

    name: str
    path: Path
    checksum: str = ""
    rows: list[Record] = field(default_factory=list)  # each with its line number under "row"
    headings: dict[str, str] = field(default_factory=dict)  # the file's own heading of each column found
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # shown as warnings
    remarks: list[str] = field(default_factory=list)  # how the table was read, where nothing is in doubt
    meanings: dict[str, tuple[str, str | None]] = field(default_factory=dict)  # each column's, with its units
    left_out: dict[str, list[int]] = field(default_factory=dict)  # rows, by reason
    unused: dict[str, list[Any]] = field(default_factory=dict)  # the cells of the other columns, by heading
    filtered_by: list[str] = field(default_factory=list)  # the columns that `reading.rows` chose by
    sheet: str | None = None
    qualifiers: dict[str, Qualifiers] = field(default_factory=dict)  # what each column's heading says of its numbers
    used: set[str] = field(default_factory=set)  # the file's headings that were read
    has_column_per_series: bool = False
    has_row_per_whale: bool = False
    modelled_from: int | None = None  # the assessment model's first year, if some rows are earlier
    parts: dict[str, "InputTable"] = field(default_factory=dict)  # by path, if it was joined from several files
    # What the joining of several files needs to know of each.
    unique_by: tuple[str, ...] = ()  # the columns in which no two rows may agree
    unified: set[str] = field(default_factory=set)  # the columns whose names were given one spelling
    unmatched: dict[tuple[str, str], str] = field(default_factory=dict)  # the error, by heading and value of a filter
    _complaints: dict[tuple[Path, str, str], _Complaint] = field(default_factory=dict)  # by file, column and cause

    @property
    def kind(self) -> str:
        """`catches`, whether the table is named that or `<alternative>.catches`."""
        return self.name.rpartition(".")[2]

    @property
    def faulty_rows(self) -> set[int]:
        return {row for complaint in self._complaints.values() for row in complaint.rows}

    def origin(self, row: Record) -> "InputTable":
        """The table of the one file that the row is from."""
        return self.parts[row["file"]] if self.parts else self

    def complain(self, row: Record, column: str, problem: str, fix: str = "") -> None:
        """Record a problem with one cell. One cause gives one message, however many rows it spoils.

        `fix` is any lines for the stock file, from `paste`.
        """
        number = row["row"]
        origin = self.origin(row)
        cause = origin.path, column, _without_particulars(problem)
        if cause not in self._complaints:
            sentence = problem if problem.endswith("?") else problem.rstrip(".") + "."
            place = f"{origin.path}, row {number}, column '{origin.headings.get(column, column)}'"
            self._complaints[cause] = _Complaint(len(self.problems), f"{place}: {sentence}", fix)
            self.problems.append("")
        complaint = self._complaints[cause]
        _add_row(complaint.rows, number)
        self.problems[complaint.index] = complaint.message()

    def leave_out(self, row: int, reason: str) -> None:
        """Record that a row was not used. `reason` follows the words "the row", as "is a total" does."""
        _add_row(self.left_out.setdefault(reason, []), row)

    def warn_of_left_out(self, reason: str) -> None:
        """One line, however many rows."""
        rows = self.left_out.get(reason, [])
        if len(rows) == 1:
            self.notes.append(f"{self.path.name}, row {rows[0]} {reason} and was left out.")
        elif rows:
            self.notes.append(
                f"{self.path.name}: {len(rows)} rows were left out, as each {reason} (rows {row_list(rows)})."
            )

    def array(self, column: str, dtype: type = float) -> np.ndarray:
        return np.array([row[column] for row in self.rows], dtype=dtype)

    def matrix(self, names: str) -> np.ndarray:
        """Of a square table, whose rows are named in the column `names`."""
        return np.array([[row[name_key(other[names])] for other in self.rows] for row in self.rows])

    def drop(self, *columns: str) -> None:
        for row in self.rows:
            for column in columns:
                row.pop(column, None)

    def check_years(self, first: int, last: int, span: str = "the stock's years") -> None:
        """Call it once the counts are settled: a row outside the years is harmless if it counts no whale."""
        outside = [row for row in self.rows if not first <= row["year"] <= last]
        some_are_inside = len(outside) < len(self.rows)
        for row in outside:
            counts = [row[name] for name in _COUNTS if name in row]
            if some_are_inside and counts and not any(counts):
                self.leave_out(row["row"], f"counts no whale and is outside {span}")
            else:
                self.complain(row, "year", f"{row['year']} is outside {span}, {first} to {last}")
        if some_are_inside:
            self.rows = [row for row in self.rows if first <= row["year"] <= last]

    def check_unique(self, *columns: str, advice: str = "", fix: str = "") -> None:
        """Complain of rows that agree in all of `columns`.

        Also puts the rows in order, so that their order in the file cannot change a result.
        """
        in_file = [column for column in columns if column in self.headings]
        blamed = in_file[0] if in_file else columns[0]
        self.unique_by = columns
        seen: dict[tuple, Record] = {}
        for row in self.rows:
            key = tuple(name_key(row[column]) for column in columns)
            first = seen.setdefault(key, row)
            of_other_file = "" if self.origin(first) is self.origin(row) else f" of {self.origin(first).path}"
            if first["row"] != row["row"] or of_other_file:
                same = ", ".join(f"{column} {row[column]}" for column in in_file)
                self.complain(row, blamed, f"duplicate of row {first['row']}{of_other_file} ({same}){advice}", fix)
        self.rows.sort(key=lambda row: tuple(name_key(row[column]) for column in columns))

    def unify_spelling(self, column: str, preferred: Sequence[str] = ()) -> None:
        """Write names that match alike: as in `preferred`, or else as they first appear."""
        self.unified.add(column)
        spelling = {name_key(name): name for name in preferred}
        for row in self.rows:
            row[column] = spelling.setdefault(name_key(row[column]), row[column])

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
Record = dict[str, Any]


def name_key(name: object) -> str:
    """Names match whatever their letter case, spacing and Unicode form.

    >>> name_key(" West-Iberia ") == name_key("west_iberia")
    True
    """
    text = unicodedata.normalize("NFKC", f"{name:g}" if isinstance(name, float) else str(name))
    return re.sub(r"[\s_\-–]+", "_", text.casefold()).strip("_")


def paste(**reading: Any) -> str:
    """The lines to add to a stock file, for the end of a message."""
    flow = {
        key: yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=500)
        for key, value in reading.items()
    }
    return "\n    reading:" + "".join(f"\n      {key}: {text.strip()[1:-1]}" for key, text in flow.items())


def row_list(rows: Sequence[int]) -> str:
    """
    >>> row_list([2, 3, 4, 9])
    '2-4, 9'
    """
    runs = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return ", ".join(
        [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:8]] + ["..."] * (len(runs) > 8)
    )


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


YEAR = InputColumn("year", "year", ("season", "date"), meaning="calendar year", units="year")


@dataclass
class InputTable:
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
    modelled_from: int | None = None  # the assessment model's first year, if some rows are earlier
    _causes: dict[tuple[str, str], tuple[int, list[int]]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def faulty_rows(self) -> set[int]:
        return {row for _, rows in self._causes.values() for row in rows}

    def complain(self, row: Record, column: str, problem: str, fix: str = "") -> None:
        """One cause gives one message, however many rows it spoils."""
        cause = column, re.sub(r"'[^']*'(?= is )|-?\d[\d.e+-]*|\(.*\)", "", problem)
        at, rows = self._causes.setdefault(cause, (len(self.problems), []))
        if row["row"] in rows[-1:]:  # a line with a column for each area is several rows
            return
        rows.append(row["row"])
        if len(rows) == 1:
            text = problem.rstrip(".") + "." * (problem[-1] != "?")
            self.problems.append(
                f"{self.path}, row {row['row']}, column '{self.headings.get(column, column)}': {text}{fix}"
            )
        else:
            first, newline, rest = self.problems[at].partition("\n")
            more = f" and {len(rows) - 6} more" * (len(rows) > 6)
            also = f" Likewise row{'s' * (len(rows) > 2)} {row_list(sorted(rows[1:6]))}{more}."
            self.problems[at] = re.sub(r" Likewise rows? .*", "", first) + also + newline + rest

    def leave_out(self, row: int, reason: str) -> None:
        rows = self.left_out.setdefault(reason, [])
        if row not in rows[-1:]:
            rows.append(row)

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
        """Also puts the rows in order, so that their order in the file cannot change a result."""
        seen: dict[tuple, int] = {}
        for row in self.rows:
            key = tuple(name_key(row[column]) for column in columns)
            if seen.setdefault(key, row["row"]) != row["row"]:
                same = ", ".join(f"{column} {row[column]}" for column in columns if column in self.headings)
                named = next((column for column in columns if column in self.headings), columns[0])
                self.complain(row, named, f"duplicate of row {seen[key]} ({same}){advice}", fix)
        self.rows.sort(key=lambda row: tuple(name_key(row[column]) for column in columns))

    def unify_spelling(self, column: str, preferred: Sequence[str] = ()) -> None:
        spelling = {name_key(name): name for name in preferred}
        for row in self.rows:
            row[column] = spelling.setdefault(name_key(row[column]), row[column])

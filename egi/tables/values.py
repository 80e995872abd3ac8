"""One cell as the value of a column."""

import re
from typing import Any, NamedTuple

import numpy as np

from egi.tables.cells import Cell, Merged, Percentage, Uncalculated
from egi.tables.numbers import is_dash, is_missing, parse_number, readings
from egi.tables.table import InputColumn, name_key, paste

_YEAR = r"([12]\d{3})"
_MONTH = r"(?:[^\W\d]{3,10}\.?)"
_TIME = r"(?:[ T]\d\d?:\d\d.*)?"
_DATES = re.compile(
    "|".join(
        [
            rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?{_TIME}",
            rf"\d\d?[-/.]\d\d?[-/.]{_YEAR}{_TIME}",
            rf"\d\d?\.?[- ]{_MONTH}[- ]{_YEAR}",
            rf"{_MONTH} \d\d?,? {_YEAR}",
            rf"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ]{_YEAR}",
            rf"{_YEAR}(?:0\d|1[0-2])[0-3]\d",
        ]
    ),
    re.IGNORECASE,
)


class Unreadable(ValueError):
    """Why a cell cannot be read, and any lines for the stock file that would settle it."""

    def __init__(self, problem: str, fix: str = "") -> None:
        super().__init__(problem)
        self.fix = fix


class Conventions(NamedTuple):
    decimal: str | None
    season_year: str | None
    in_percent: bool = False  # as the heading says
    multiple: float = 1.0  # likewise


def season(cell: Cell) -> int | None:
    """The first year of a season.

    >>> [season(text) for text in ("1967/68", "1999–2000", "1950-55")]
    [1967, 1999, None]
    """
    found = re.fullmatch(rf"{_YEAR}\s*[-/–—]\s*(\d{{1,4}})", str(cell))
    if not found:
        return None
    first_year = int(found[1])
    ends_a_year_later = str(first_year + 1).endswith(found[2])
    return first_year if ends_a_year_later else None


def year_in(cell: Cell, season_year: str | None) -> int:
    """The year of a year, a season or a date. `season_year` is "first" or "second". Raises Unreadable."""
    years = [value for value in readings(cell).values() if value.is_integer() and 0 < value < 10_000]
    if years:
        return int(max(years))

    first_year = season(cell)
    if first_year:
        if not season_year:
            raise Unreadable(
                f"'{cell}' is a season. Say if it counts as its first or second year", paste(season_year="first")
            )
        return first_year + 1 if season_year == "second" else first_year

    is_whole_number = isinstance(cell, float) and cell.is_integer()  # such as 19870615
    date = _DATES.fullmatch(f"{cell:.0f}" if is_whole_number else str(cell))
    if date:
        return next(int(year) for year in date.groups() if year)  # each form of date has one group
    raise Unreadable(f"'{cell}' is not a year")


def _blank(column: InputColumn, cell: Cell) -> Any:
    """A count that is blank or NA becomes NaN, for the table's owner to judge; a dash is none."""
    if column.kind == "count":
        return 0.0 if is_dash(cell) else np.nan
    if column.default is not None and (column.kind != "name" or column.is_extra):
        return column.default
    raise Unreadable("the value is missing")


def _number(column: InputColumn, cell: Cell, conventions: Conventions) -> float:
    """With the percent or the multiple of its heading applied."""
    value = parse_number(cell, conventions.decimal)
    has_percent_sign = isinstance(cell, Percentage) or "%" in str(cell)
    if has_percent_sign and column.units == "whales":
        raise Unreadable(f"'{100 * value:g}%' is a percentage, not a number of whales")
    if column.kind == "share" and conventions.in_percent and not has_percent_sign:
        if 0 < value < 1:
            raise Unreadable(
                f"{value:g} is under a heading in percent, but looks like a share. Write the percentage, or"
                " take the % from the heading"
            )
        value /= 100
    if column.role == "ratio" and conventions.in_percent and not has_percent_sign:
        value /= 100
    if conventions.multiple != 1:
        value = float(f"{value * conventions.multiple:.15g}")  # so that 1.1 thousand is exactly 1,100
    if column.kind == "count" and value < 0:
        raise Unreadable(f"{value:g} is negative")
    if column.kind in ("measure", "share") and value <= 0:
        raise Unreadable(f"{value:g} must be above 0")
    if abs(value) > column.largest:
        raise Unreadable(f"{value:g} is above the limit of {column.largest:g}")
    return value


def read_value(column: InputColumn, cell: Cell, conventions: Conventions) -> Any:
    """The cell as a name, a year or a number. Raises ValueError, with the reason, if it is not one for this column."""
    if isinstance(cell, Uncalculated):
        raise Unreadable(
            f"'{cell}' is not a number, but a formula that was never calculated. Open the workbook in a"
            " spreadsheet program, recalculate all of it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice)"
            " and save it"
        )
    if isinstance(cell, Merged) and column.kind == "count":
        raise Unreadable("one cell is merged over several rows, so it is not clear how many whales each had")
    if is_missing(cell) and name_key(cell) not in map(name_key, column.known):
        return _blank(column, cell)
    if column.kind == "name":
        return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:g}"
    if column.kind == "year":
        return year_in(cell, conventions.season_year)
    return _number(column, cell, conventions)

"""Read numbers written with decimal points or commas and any thousands separator, without guessing."""

import math
import re
from collections.abc import Iterable

from egi.tables.cells import Cell

_GROUPING = "[ '’\xa0\u202f\u2009]"
_DASHES = {"-", "--", "---", "–", "—", "−"}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nd", "."}


def is_dash(cell: Cell) -> bool:
    return cell in _DASHES


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.casefold() in _MISSING or is_dash(cell))


def _read(text: str, decimal: str) -> float | None:
    """The number that the text is if `decimal` is its decimal mark, or None if it is then no number."""
    other_mark = "," if decimal == "." else "."
    separator = f"(?:{_GROUPING}|{re.escape(other_mark)})"
    in_thousands = rf"[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+"
    found = re.fullmatch(
        r"(?P<sign>[+\-−–]?)"
        rf"(?P<whole>[0-9]*|{in_thousands})"
        rf"(?:{re.escape(decimal)}(?P<fraction>[0-9]*))?"
        r"(?P<exponent>[eE][+-]?[0-9]+)?"
        r"\s*(?P<percent>%?)",
        text,
    )
    if not found or not (found["whole"] or found["fraction"]):
        return None
    whole = re.sub(separator, "", found["whole"]) or "0"
    value = float(f"{whole}.{found['fraction'] or 0}{found['exponent'] or ''}")
    if not math.isfinite(value):
        return None
    if found["sign"] not in ("", "+"):
        value = -value
    if found["percent"]:
        value /= 100
    return value


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that can explain it. Empty if it is no number.

    >>> readings("5,024"), readings("0,25")
    ({'.': 5024.0, ',': 5.024}, {',': 0.25})
    """
    if not isinstance(cell, str):
        return {".": cell, ",": cell}
    values = {mark: _read(cell.removeprefix("'"), mark) for mark in ".,"}
    return {mark: value for mark, value in values.items() if value is not None}


def decimal_mark(cells: Iterable[Cell], delimiter: str | None) -> str | None:
    """The decimal mark that a table shows beyond doubt, as 0,25 or 1,234.5 do and 5,024 does not."""
    texts = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    shown: set[str] = set()
    for text in texts:
        possible = readings(text)
        if len(possible) == 1:
            shown.update(possible)
    if len(shown) == 1:
        return shown.pop()
    has_comma = any("," in text for text in texts)
    if not shown and delimiter == "," and not has_comma:
        return "."
    return None


def parse_number(cell: Cell, decimal: str | None) -> float:
    """Raises ValueError, with the reason, if the cell is not one number."""
    found = readings(cell)
    if not found:
        raise ValueError(f"'{cell}' is not a number")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if decimal:
        return found[decimal]
    small, large = sorted(found.values(), key=abs)
    raise ValueError(
        f"'{cell}' is ambiguous: is it {large:.10g} or the decimal {small:.10g}? Remove the thousands separators, "
        'or set stock.reading.decimal to "." or ","'
    )

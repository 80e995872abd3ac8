"""A table as a CSV file: every figure at full precision, with every Monte Carlo error."""

import csv
import io
import math
import re
from typing import Any

from egi.report.parts import Number, Table

_EXPORTED_LABELS = ("variant", "data")
# Where the decimal mark is a comma, a spreadsheet takes what follows a semicolon for a new cell.
_BEFORE_A_FORMULA = r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])|^(?=[\t\r])"""


def _spreadsheet_safe(cell: Any) -> str:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.

    >>> [_spreadsheet_safe(cell) for cell in ("=1+1", "a;=1+1", "-ln L total", "-2.5", Number("0.3", 0.1 + 0.2))]
    ["'=1+1", "a;'=1+1", '−ln L total', '-2.5', '0.30000000000000004']
    """
    if isinstance(cell, Number):
        return "" if math.isnan(cell.value) else repr(float(cell.value)).removesuffix(".0")
    text = re.sub("^-ln L", "−ln L", str(cell))  # a true minus sign needs no apostrophe
    if re.fullmatch(r"[+-]?[\d.]*", text):
        return text
    return re.sub(_BEFORE_A_FORMULA, r"\1'", text)


def _with_errors_and_notes(heading: str, cells: list[Any]) -> list[list[Any]]:
    """The column, and then a column of its errors and one of its notes, if it has any. Each starts with its heading."""
    columns = [[heading, *cells]]
    errors = [cell.error if isinstance(cell, Number) else None for cell in cells]
    if any(error is not None for error in errors):
        figures = ["" if error is None else Number("", error) for error in errors]
        columns.append([f"{heading}: Monte Carlo error", *figures])
    notes = [cell.note if isinstance(cell, Number) else "" for cell in cells]
    if any(notes):
        columns.append([f"{heading}: note", *notes])
    return columns


def as_csv(table: Table, labels: dict[str, str]) -> bytes:
    """Labels that must not be lost, such as that the data are synthetic, become columns."""
    columns: list[list[Any]] = []
    for heading, *cells in zip(table.headings, *table.rows, strict=True):
        columns += _with_errors_and_notes(heading, cells)
    headings = {heading.casefold() for heading in table.headings}
    for key in _EXPORTED_LABELS:
        if key in labels and key not in headings:
            columns.append([key] + [labels[key]] * len(table.rows))

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in zip(*columns, strict=True):
        writer.writerow([_spreadsheet_safe(cell) for cell in row])
    return text.getvalue().encode("utf-8-sig")  # without the mark, Excel garbles λ

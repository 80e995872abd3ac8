"""The sheets of an .xlsx, .xls or .ods workbook, as the person who saved it saw them."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from egi.errors import InputError
from egi.tables.cells import MOST_COLUMNS, MOST_ROWS, Cell, CellGrid, Merged, Percentage, Uncalculated, limited

_MOST_UNPACKED_BYTES = 100_000_000


class _Sheet(NamedTuple):
    name: str
    cells: dict[tuple[int, int], Cell]  # by row, from 1, and column, from 0
    merges: list[tuple[int, int, int]]  # first row, last row and column
    hidden: set[int]  # rows
    is_hidden: bool

    def as_grid(self, path: Path) -> CellGrid:
        """A cell merged down several rows holds for each of them."""
        for first, last, column in self.merges:
            if last > first and (value := self.cells.get((first, column), "")) != "":
                value = Merged(value) if type(value) is float else value
                self.cells.update({(row, column): value for row in range(first, min(last, MOST_ROWS + 1) + 1)})
        rows: dict[int, list[Cell]] = {}
        for (row, column), value in sorted(self.cells.items()):
            line = rows.setdefault(row, [])
            line += [*[""] * (column - len(line)), value]
        return CellGrid(
            self.name, None, limited(path, rows.items()), hidden=frozenset(self.hidden), is_hidden=self.is_hidden
        )


def _cell(value: Any, number_format: str = "") -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Percentage(value) if "%" in re.sub(r'"[^"]*"|\\.', "", number_format) else float(value)
    return value.strftime("%Y-%m-%d") if isinstance(value, datetime.date) else str(value)


def _xlsx(content: bytes) -> Iterator[_Sheet]:
    import openpyxl

    shown, typed = (openpyxl.load_workbook(io.BytesIO(content), data_only=only) for only in (True, False))
    # A script that writes formulas stores 0 for each, and asks the spreadsheet program to calculate them on opening.
    is_stale = bool(
        re.search(rb'fullCalcOnLoad="(1|true)"', zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml"))
    )
    for sheet in shown.worksheets:
        cells: dict[tuple[int, int], Cell] = {}
        # By the cells that exist: walking the sheet's whole rectangle would fill it in.
        formulas = {at: one.value for at, one in typed[sheet.title]._cells.items() if one.data_type == "f"}
        filled = {column for row, column in formulas if sheet.cell(row, column).value}
        for (row, column), one in sheet._cells.items():
            is_placeholder = (
                one.data_type != "str" if one.value is None else is_stale and one.value == 0 and column not in filled
            )
            if (row, column) in formulas and is_placeholder:
                cells[row, column - 1] = Uncalculated(formulas[row, column])
            elif one.value is not None:
                cells[row, column - 1] = _cell(one.value, one.number_format)
        merges = [(area.min_row, area.max_row, area.min_col - 1) for area in sheet.merged_cells.ranges]
        hidden = {row for row, shape in sheet.row_dimensions.items() if shape.hidden}
        yield _Sheet(sheet.title, cells, merges, hidden, sheet.sheet_state != "visible")


def _xls(content: bytes) -> Iterator[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(one: Any) -> Cell:
        if one.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(one.value, book.datemode))
        if one.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN):
            return xlrd.error_text_from_code[one.value] if one.ctype == xlrd.XL_CELL_ERROR else str(bool(one.value))
        return _cell(one.value, book.format_map[book.xf_list[one.xf_index].format_key].format_str)

    for sheet in book.sheets():
        cells = {
            (row + 1, column): value(one)
            for row, line in enumerate(sheet.get_rows())
            for column, one in enumerate(line)
            if one.value != ""
        }
        merges = [(first + 1, stop, column) for first, stop, column, _ in sheet.merged_cells]
        hidden = {row + 1 for row, shape in sheet.rowinfo_map.items() if shape.hidden}
        yield _Sheet(sheet.name, cells, merges, hidden, bool(sheet.visibility))


def _ods(content: bytes) -> Iterator[_Sheet]:
    from odf import namespaces, opendocument, style, table, teletype

    def setting(node: Any, name: str, default: str = "1", space: str = namespaces.TABLENS) -> str:
        return node.attributes.get((space, name), default)

    def value(node: Any) -> Cell:
        kind, number, date = (
            setting(node, name, "", namespaces.OFFICENS) for name in ("value-type", "value", "date-value")
        )
        lines = [teletype.extractText(child) for child in node.childNodes if getattr(child, "tagName", "") == "text:p"]
        if number and not "".join(lines).startswith(("#", "Err:")):
            return Percentage(number) if kind == "percentage" else float(number)
        return (
            Uncalculated(formula)
            if (formula := setting(node, "formula", "")) and not (kind or lines)
            else date[:10] or " ".join(lines)
        )

    document = opendocument.load(io.BytesIO(content))
    hiding_styles = {
        setting(properties.parentNode, "name", "", namespaces.STYLENS)
        for properties in document.automaticstyles.getElementsByType(style.TableProperties)
        if setting(properties, "display", "true") == "false"
    }
    for found in document.spreadsheet.getElementsByType(table.Table):
        sheet = _Sheet(setting(found, "name"), {}, [], set(), setting(found, "style-name") in hiding_styles)
        row = 1
        for line in found.getElementsByType(table.TableRow):
            column, repeats = 0, int(setting(line, "number-rows-repeated"))
            for node in [node for node in line.childNodes if hasattr(node, "attributes")]:
                width = int(setting(node, "number-columns-repeated"))
                if (cell := value(node)) != "" and node.tagName == "table:table-cell":
                    if row + repeats > MOST_ROWS or column + width > MOST_COLUMNS or len(sheet.cells) > 5_000_000:
                        raise ValueError(f"beyond the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS} columns")
                    sheet.cells.update({(row + i, column + j): cell for i in range(repeats) for j in range(width)})
                    sheet.merges.append((row, row + int(setting(node, "number-rows-spanned")) - 1, column))
                    sheet.hidden.update(
                        range(row, row + repeats) if setting(line, "visibility", "visible") != "visible" else ()
                    )
                column += width
            row += repeats
        yield sheet


def sheets(path: Path, content: bytes) -> list[CellGrid] | None:
    """None if the file is not a workbook."""
    if not content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return None
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(b"PK") else []
        if sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 10**6} MB")
        read = _ods if any(part.filename == "content.xml" for part in parts) else _xlsx if parts else _xls
        with warnings.catch_warnings(action="ignore"):
            return [sheet.as_grid(path) for sheet in read(content)]
    except Exception as error:  # the libraries report a damaged file through many exception types
        raise InputError(
            f"{path}: not a readable .xlsx, .xls or .ods workbook, or it has a password ({error})."
        ) from None

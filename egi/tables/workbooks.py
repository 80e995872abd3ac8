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
_MOST_CELLS = 5_000_000
_ZIP_SIGNATURE = b"PK\x03\x04"  # .xlsx and .ods
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


class _Merge(NamedTuple):
    first_row: int
    last_row: int
    column: int


class _Sheet(NamedTuple):
    name: str
    cells: dict[tuple[int, int], Cell]  # by row, from 1, and column, from 0
    merges: list[_Merge]
    hidden_rows: set[int]
    is_hidden: bool

    def _fill_merged_cells(self) -> None:
        """A cell merged down several rows holds for each of them."""
        for first_row, last_row, column in self.merges:
            value = self.cells.get((first_row, column), "")
            if last_row <= first_row or value == "":
                continue
            if type(value) is float:  # a Percentage stays one
                value = Merged(value)
            for row in range(first_row, min(last_row, MOST_ROWS + 1) + 1):
                self.cells[row, column] = value

    def as_grid(self, path: Path) -> CellGrid:
        self._fill_merged_cells()
        rows: dict[int, list[Cell]] = {}
        for (row, column), value in sorted(self.cells.items()):
            line = rows.setdefault(row, [])
            line += [""] * (column - len(line))
            line.append(value)
        return CellGrid(
            sheet=self.name,
            delimiter=None,
            rows=limited(path, rows.items()),
            hidden=frozenset(self.hidden_rows),
            is_hidden=self.is_hidden,
        )


def _cell(value: Any, number_format: str = "") -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        without_literal_text = re.sub(r'"[^"]*"|\\.', "", number_format)
        return Percentage(value) if "%" in without_literal_text else float(value)
    if isinstance(value, datetime.date):
        return value.strftime("%Y-%m-%d")
    return str(value)


def _xlsx_cells(shown: Any, typed: Any, is_stale: bool) -> dict[tuple[int, int], Cell]:
    """From one sheet, loaded once with the results that it shows and once with the formulas that were typed."""
    # By the cells that exist: walking the sheet's whole rectangle would fill it in.
    formulas = {place: cell.value for place, cell in typed._cells.items() if cell.data_type == "f"}
    calculated_columns = {column for row, column in formulas if shown.cell(row, column).value}
    cells: dict[tuple[int, int], Cell] = {}
    for (row, column), cell in shown._cells.items():
        if cell.value is None:
            lacks_result = cell.data_type != "str"  # an empty text is a result
        else:
            lacks_result = is_stale and cell.value == 0 and column not in calculated_columns
        if (row, column) in formulas and lacks_result:
            cells[row, column - 1] = Uncalculated(formulas[row, column])
        elif cell.value is not None:
            cells[row, column - 1] = _cell(cell.value, cell.number_format)
    return cells


def _xlsx(content: bytes) -> Iterator[_Sheet]:
    import openpyxl

    shown = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    typed = openpyxl.load_workbook(io.BytesIO(content), data_only=False)
    # A script that writes formulas stores 0 for each, and asks the spreadsheet program to calculate them on opening.
    settings = zipfile.ZipFile(io.BytesIO(content)).read("xl/workbook.xml")
    is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
    for sheet in shown.worksheets:
        yield _Sheet(
            name=sheet.title,
            cells=_xlsx_cells(sheet, typed[sheet.title], is_stale),
            merges=[_Merge(area.min_row, area.max_row, area.min_col - 1) for area in sheet.merged_cells.ranges],
            hidden_rows={row for row, shape in sheet.row_dimensions.items() if shape.hidden},
            is_hidden=sheet.sheet_state != "visible",
        )


def _xls(content: bytes) -> Iterator[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        format_key = book.xf_list[cell.xf_index].format_key
        return _cell(cell.value, book.format_map[format_key].format_str)

    for sheet in book.sheets():
        cells = {}
        for row, line in enumerate(sheet.get_rows(), start=1):
            for column, cell in enumerate(line):
                if cell.value != "":
                    cells[row, column] = value(cell)
        merges = [_Merge(first + 1, stop, column) for first, stop, column, _ in sheet.merged_cells]
        hidden_rows = {row + 1 for row, shape in sheet.rowinfo_map.items() if shape.hidden}
        yield _Sheet(sheet.name, cells, merges, hidden_rows, is_hidden=bool(sheet.visibility))


def _ods_attribute(node: Any, name: str, default: str = "") -> str:
    """`name` has its prefix, as `table:name` does."""
    prefix, _, local_name = name.partition(":")
    namespace = f"urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"
    return node.attributes.get((namespace, local_name), default)


def _ods_cell(node: Any) -> Cell:
    from odf import teletype

    kind = _ods_attribute(node, "office:value-type")
    number = _ods_attribute(node, "office:value")
    lines = [teletype.extractText(child) for child in node.childNodes if getattr(child, "tagName", "") == "text:p"]
    shows_error = "".join(lines).startswith(("#", "Err:"))
    if number and not shows_error:
        return Percentage(number) if kind == "percentage" else float(number)
    formula = _ods_attribute(node, "table:formula")
    if formula and not kind and not lines:
        return Uncalculated(formula)
    date = _ods_attribute(node, "office:date-value")[: len("YYYY-MM-DD")]
    return date or " ".join(lines)


def _add_ods_row(sheet: _Sheet, line: Any, rows: range) -> None:
    """The file writes equal neighbours once, so `line` fills all of `rows`, and a cell may fill several columns."""
    is_hidden = _ods_attribute(line, "table:visibility", "visible") != "visible"
    first_column = 0
    for node in line.childNodes:
        if not hasattr(node, "attributes"):  # white space
            continue
        width = int(_ods_attribute(node, "table:number-columns-repeated", "1"))
        columns = range(first_column, first_column + width)
        first_column += width
        cell = _ods_cell(node)
        if cell == "" or node.tagName != "table:table-cell":  # empty, or covered by a merged cell
            continue
        if rows.stop > MOST_ROWS or columns.stop > MOST_COLUMNS or len(sheet.cells) > _MOST_CELLS:
            raise ValueError(f"beyond the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS} columns")
        sheet.cells.update({(row, column): cell for row in rows for column in columns})
        height = int(_ods_attribute(node, "table:number-rows-spanned", "1"))
        sheet.merges.append(_Merge(rows.start, rows.start + height - 1, columns.start))
        if is_hidden:
            sheet.hidden_rows.update(rows)


def _ods(content: bytes) -> Iterator[_Sheet]:
    from odf import opendocument, style, table

    document = opendocument.load(io.BytesIO(content))
    hiding_styles = {
        _ods_attribute(properties.parentNode, "style:name")
        for properties in document.automaticstyles.getElementsByType(style.TableProperties)
        if _ods_attribute(properties, "table:display") == "false"
    }
    for node in document.spreadsheet.getElementsByType(table.Table):
        is_hidden = _ods_attribute(node, "table:style-name") in hiding_styles
        sheet = _Sheet(_ods_attribute(node, "table:name", "1"), {}, [], set(), is_hidden)
        first_row = 1
        for line in node.getElementsByType(table.TableRow):
            repeats = int(_ods_attribute(line, "table:number-rows-repeated", "1"))
            _add_ods_row(sheet, line, range(first_row, first_row + repeats))
            first_row += repeats
        yield sheet


def _read_workbook(content: bytes) -> Iterator[_Sheet]:
    """By the file's content, whatever its name ends in."""
    if content.startswith(_XLS_SIGNATURE):
        return _xls(content)
    parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if sum(part.file_size for part in parts) > _MOST_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED_BYTES // 10**6} MB")
    if any(part.filename == "content.xml" for part in parts):
        return _ods(content)
    return _xlsx(content)


def sheets(path: Path, content: bytes) -> list[CellGrid] | None:
    """The workbook's sheets, or None if the file is not a workbook. Raises InputError if it is a damaged one."""
    if not content.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE)):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return [sheet.as_grid(path) for sheet in _read_workbook(content)]
    except Exception as error:  # the libraries report a damaged file through many exception types
        raise InputError(
            f"{path}: not a readable .xlsx, .xls or .ods workbook, or it has a password ({error})."
        ) from None

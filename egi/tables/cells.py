"""Rows of cells, and how to get them from a text file however it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from egi.errors import InputError

MOST_BYTES = 20_000_000
MOST_ROWS = 100_000
MOST_COLUMNS = 500

Cell = str | float
Row = tuple[int, list[Cell]]


class CellGrid(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    sheet: str | None
    delimiter: str | None
    rows: Iterator[Row]
    encoding: str | None = None
    hidden: frozenset[int] = frozenset()  # rows
    is_hidden: bool = False  # the whole sheet


class Percentage(float):
    """A share that a workbook shows with a % sign."""


class Merged(float):
    """A number in one cell that spans several rows."""


class Uncalculated(str):
    """A formula with no stored result."""


def read_bytes(path: Path) -> bytes:
    """Raises InputError if the file is missing, unreadable or too large."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MOST_BYTES // 10**6} MB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def text_grids(path: Path, content: bytes, encoding: str | None) -> list[CellGrid]:
    """The text split at each delimiter that it may have. Raises InputError if it is not text, or is too long."""
    text, encoding = _decode(path, content, encoding)
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path}: more than the limit of {MOST_ROWS:,} rows.")
    return [CellGrid(None, delimiter, limited(path, _split(path, text, delimiter)), encoding) for delimiter in ",;\t| "]


def _likely_encodings(content: bytes, encoding: str | None) -> list[str]:
    """As the file is marked, else as the user says, else by its look."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if encoding and not content.startswith(codecs.BOM_UTF8):
        return [encoding]
    if content.count(0) > len(content) / 4:  # in UTF-16, one byte of each Latin letter is zero
        zeros_come_second = content[1::2].count(0) > content[::2].count(0)
        return ["utf-16-le" if zeros_come_second else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain newlines, and the first likely encoding that fits it."""
    candidates = _likely_encodings(content, encoding)
    for candidate in candidates:
        try:
            text = content.decode(candidate).rstrip("\x00\x1a")
        except LookupError:
            raise InputError(f"stock.reading.encoding: '{candidate}' is not a known encoding.") from None
        except UnicodeError:
            continue
        if "\x00" not in text:
            return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "")), candidate
    raise InputError(f"{path}: not text in {' or '.join(candidates)}. Save it as UTF-8, or set stock.reading.encoding.")


def _has_unclosed_quote(lines: list[str], delimiter: str) -> bool:
    """Whether lines that were read as one row are really several, which a quotation mark has joined."""
    if len(lines) < 2:
        return False
    starts_with_year = r'"?\d{4}"?' + re.escape(delimiter)
    if any(re.match(starts_with_year, line) for line in lines[1:]):
        return True
    quotation_marks = sum(line.count('"') for line in lines)
    return quotation_marks % 2 == 1


def _split(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = text.split("\n")
    line = 1
    try:
        for cells in reader:
            if _has_unclosed_quote(lines[line - 1 : reader.line_num], delimiter):
                raise InputError(f"{path}, row {line}: a quotation mark is not closed, so the next rows would be lost.")
            yield line, list(cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {line}: {error}. Is a quotation mark not closed?") from None


def limited(path: Path, rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, tidied. Raises InputError at the first beyond the limits of size."""
    for number, cells in rows:
        cells = [_tidy(cell) for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and (number > MOST_ROWS or len(cells) > MOST_COLUMNS):
            raise InputError(f"{path}, row {number}: beyond the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS} columns.")
        if cells:
            yield number, cells


def _tidy(cell: Cell) -> Cell:
    """Without invisible characters, outer spaces, or the ="..." that keeps a spreadsheet from changing text."""
    if not isinstance(cell, str) or isinstance(cell, Uncalculated):
        return cell
    text = re.sub("[\u200b-\u200f\u2060\xad]", "", cell).strip()
    as_formula = re.fullmatch(r'="(.*)"', text)
    return as_formula[1] if as_formula else text

"""A report as plain text: whole for `summary.txt`, and as one screen for the terminal."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from egi.notices import Notice, Severity, as_line
from egi.report.parts import Number, Section, Table, main_status, ranked_warnings

_WIDTH = 118
_SCREEN_LINES = 36
_SHORT_TABLE_LINES = 16
_CONTROL_CHARACTERS = r"[\x00-\x09\x0b-\x1f\x7f-\x9f]"  # a user's text must not steer the terminal


def _cell_text(cell: Any) -> str:
    return cell.brief if isinstance(cell, Number) else str(cell)


def as_text(table: Table) -> str:
    """Columns that do not fit the width continue below, after the first column again."""
    columns = [[_cell_text(cell) for cell in column] for column in zip(table.headings, *table.rows, strict=True)]
    margin_width = max(map(len, columns[0]))
    margin = [cell.ljust(margin_width) for cell in columns[0]]
    blocks = []
    lines = margin
    for column in columns[1:]:
        width = max(map(len, column)) + 2
        if len(lines[0]) + width > _WIDTH and lines != margin:
            blocks.append("\n".join(lines))
            lines = margin
        lines = [line + cell.rjust(width) for line, cell in zip(lines, column, strict=True)]
    blocks.append("\n".join(lines))

    caption = table.caption
    if table.hides_errors:
        caption += " Negligible Monte Carlo errors are left out."
    return textwrap.fill(caption, _WIDTH) + "\n" + "\n\n".join(blocks)


def _wrapped(lines: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines)


def _joined(*blocks: str) -> str:
    text = "\n\n".join(block for block in blocks if block)
    return re.sub(_CONTROL_CHARACTERS, " ", text) + "\n"


def _headline_tables(sections: list[Section]) -> list[str]:
    return [as_text(part) for section in sections for part in section.headline if isinstance(part, Table)]


def _other_tables(sections: list[Section]) -> list[str]:
    parts = [part for section in sections for part in section.parts]
    return [as_text(part) for part in parts if isinstance(part, Table) and part.in_terminal]


def summary(heading: str, sections: list[Section]) -> str:
    """Every status and warning, and then the main tables."""
    details = [line for section in sections if section.is_detail for line in section.status]
    return _joined(
        heading,
        _wrapped(main_status(sections)),
        _wrapped(map(as_line, ranked_warnings(sections))),
        *_headline_tables(sections),
        _wrapped(details),
        *_other_tables(sections),
    )


@dataclass(frozen=True)
class _Screen:
    """What has been chosen for the terminal so far."""

    heading: str
    status: list[str]
    warnings: list[Notice]
    warnings_in_all: int
    tables: list[str]

    def text(self) -> str:
        left_out = self.warnings_in_all - len(self.warnings)
        rest = "the other tables"
        if left_out:
            rest = f"{left_out} lesser {'warning' if left_out == 1 else 'warnings'} and {rest}"
        return _joined(
            self.heading,
            _wrapped(self.status),
            _wrapped(map(as_line, self.warnings)),
            *self.tables,
            f"The report and summary.txt have {rest}; verbose=true prints them.",
        )

    def fits(self) -> bool:
        return self.text().count("\n") <= _SCREEN_LINES

    def with_table(self, table: str) -> "_Screen":
        """If there is room. The first table is shown regardless, if it is short."""
        longer = replace(self, tables=[*self.tables, table])
        is_first_and_short = not self.tables and table.count("\n") < _SHORT_TABLE_LINES
        return longer if is_first_and_short or longer.fits() else self

    def with_warning(self, warning: Notice) -> "_Screen":
        """If there is room."""
        longer = replace(self, warnings=[*self.warnings, warning])
        return longer if longer.fits() else self


def screen(heading: str, sections: list[Section]) -> str:
    """The status, and every warning that may change the advice; then whatever else there is room for."""
    whole = summary(heading, sections)
    if whole.count("\n") <= _SCREEN_LINES:
        return whole
    warnings = ranked_warnings(sections)
    grave = [warning for warning in warnings if warning.severity != Severity.MINOR]
    lesser = [warning for warning in warnings if warning.severity == Severity.MINOR]
    shown = _Screen(heading, main_status(sections), grave, len(warnings), tables=[])
    for table in _headline_tables(sections):
        shown = shown.with_table(table)
    for warning in lesser:
        shown = shown.with_warning(warning)
    for table in _other_tables(sections):
        shown = shown.with_table(table)
    return shown.text()

"""A report as plain text: whole for `summary.txt`, and as one screen for the terminal."""

import re
import textwrap

from egi.report.parts import Section, Table, aside, ranked_warnings

_WIDTH, _SCREEN = 118, 36


def as_text(table: Table) -> str:
    """Columns that do not fit the width continue below, after the first column again."""
    first, *rest = ([str(cell) for cell in column] for column in zip(table.headings, *table.rows, strict=True))
    margin = [cell.ljust(max(map(len, first))) for cell in first]
    blocks = [list(margin)]
    for column in rest:
        width = max(map(len, column)) + 2
        if len(blocks[-1][0]) + width > _WIDTH and blocks[-1] != margin:
            blocks.append(list(margin))
        blocks[-1] = [start + cell.rjust(width) for start, cell in zip(blocks[-1], column, strict=True)]
    return textwrap.fill(table.caption, _WIDTH) + "\n" + "\n\n".join("\n".join(block) for block in blocks)


def _lines(lines: list[str], prefix: str = "") -> str:
    return "\n".join(
        textwrap.fill(prefix + line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )


def _joined(*blocks: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", "\n\n".join(filter(None, blocks))) + "\n"


def _headlines(sections: list[Section]) -> list[str]:
    return [as_text(part) for section in sections for part in section.headline if isinstance(part, Table)]


def _tables(sections: list[Section]) -> list[str]:
    parts = [part for section in sections for part in section.parts]
    return [as_text(part) for part in parts if isinstance(part, Table) and part.in_terminal]


def summary(heading: str, sections: list[Section]) -> str:
    status = _lines([line for section in sections for line in section.status])
    return _joined(
        heading, *_tables(sections), *_headlines(sections), status, _lines(ranked_warnings(sections), "WARNING: ")
    )


def screen(heading: str, sections: list[Section]) -> str:
    """The status, and every warning that may change the advice; then whatever else there is room for."""
    if (whole := summary(heading, sections)).count("\n") <= _SCREEN:
        return whole
    warnings, tables = ranked_warnings(sections), list[str]()
    status = [line for section in sections if not section.is_detail for line in section.status]
    shown = [line for line in warnings if not isinstance(line, aside)]

    def text() -> str:
        lesser = f"{len(warnings) - len(shown)} lesser warning(s), and the" if len(shown) < len(warnings) else "The"
        rest = f"{lesser} other tables, are in the report and summary.txt; verbose=true prints them."
        return _joined(
            heading,
            *tables,
            _lines(status),
            _lines(shown, "WARNING: "),
            rest.replace("The other tables,", "The other tables"),
        )

    for block, extra in (
        *((tables, table) for table in _headlines(sections)),
        *((shown, line) for line in warnings[len(shown) :]),
        *((tables, table) for table in _tables(sections)),
    ):
        block.append(extra)
        if text().count("\n") > _SCREEN and not (block is tables and len(tables) == 1 and extra.count("\n") < 16):
            block.pop()
    return text()

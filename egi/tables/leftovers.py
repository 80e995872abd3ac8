"""Whatever a file holds beyond the columns that were read, where it could mean that the file was misread."""

import re
from collections.abc import Iterable, Sequence

from egi.tables.cells import Cell, CellGrid, Row
from egi.tables.headings import Heading
from egi.tables.numbers import readings
from egi.tables.rows import Filters
from egi.tables.table import InputColumn, InputTable, name_key, paste, row_list

_REMARKS = re.compile(r"(.*_)?(notes?|comments?|remarks?|sources?|refs?|references?|citations?|months?)(_.*)?")
_SPECIES = re.compile(r"(.*_)?(species|spp?|taxon)(_.*)?")
_MOST_GROUPS_LISTED = 5


def _unused_numbers(table: InputTable) -> list[str]:
    """The headings of the unused columns that hold any number."""
    return [text for text, cells in table.unused.items() if any(map(readings, cells))]


def _note_of_unused(table: InputTable, headings: list[str]) -> str:
    return f"{table.path.name}: columns of numbers that were not used: {', '.join(headings)}."


def _question_groups(table: InputTable, text: str, cells: list[Cell], known: set[str], has_numbers: bool) -> None:
    """An unused column, headed `text`, may group rows that should not all be used. `known` are the areas' names."""
    groups = {name_key(cell): cell for cell in cells if cell != ""}
    if len(groups) < 2:
        return
    known_groups = [cell for key, cell in groups.items() if key in known]
    is_species = _SPECIES.fullmatch(name_key(text))
    if not is_species:
        if has_numbers or _REMARKS.fullmatch(name_key(text)):
            return
        differs_in_every_row = len(groups) == len(cells)
        if differs_in_every_row and not known_groups:
            return

    listed = [str(cell) for cell in groups.values()]
    if len(listed) > _MOST_GROUPS_LISTED:
        listed = [*listed[:_MOST_GROUPS_LISTED], "..."]
    message = f"column '{text}' splits the rows into groups ({', '.join(listed)})"
    example = known_groups[0] if known_groups else cells[0]
    fix = paste(rows={table.kind: {text: example}})
    if is_species:
        table.problems.append(f"{table.path}: {message}. Say which to keep, or list several, for instance:{fix}")
    else:
        on_one_line = " ".join(fix.split())
        table.notes.append(f"{table.path.name}: {message}, and all were used. To keep only some: {on_one_line}")


def note_unused_columns(
    table: InputTable, heading: Heading, body: list[Row], columns: Sequence[InputColumn], filters: Filters
) -> None:
    """Fill in `table.used` and `table.unused`, and question unused columns of numbers or of groups."""
    used = heading.placed() | set(filters)
    table.used = {str(heading.cells[at]) for at in used}
    for at, title in enumerate(heading.cells):
        if at not in used and title != "":
            table.unused[str(title)] = [cells[at] for _, cells in body]

    with_numbers = _unused_numbers(table)
    if with_numbers:
        table.notes.append(_note_of_unused(table, with_numbers))
    known = {name_key(name) for column in columns for name in column.known}
    for text, cells in table.unused.items():
        _question_groups(table, text, cells, known, has_numbers=text in with_numbers)


def note_hidden_rows(table: InputTable, grid: CellGrid, body: list[Row]) -> None:
    hidden = [number for number, _ in body if number in grid.hidden]
    if len(hidden) == 1:
        table.notes.append(f"{table.path.name}: hidden row {hidden[0]} was used like the rest.")
    elif hidden:
        table.notes.append(f"{table.path.name}: hidden rows {row_list(hidden)} were used like the rest.")


def note_guessed_encoding(table: InputTable, grid: CellGrid) -> None:
    """Almost any bytes can be read as Windows-1252, so only the user can tell whether that was right."""
    if grid.encoding != "cp1252":
        return
    accented = [text for row in table.rows for text in row.values() if isinstance(text, str) and not text.isascii()]
    if accented:
        table.notes.append(
            f"{table.path.name} was read as Windows-1252. If '{accented[0]}' looks wrong, set stock.reading.encoding."
        )


def allow_for_shared_files(tables: Iterable[InputTable]) -> None:
    """Where one sheet holds several tables, a column is unused only if none of them reads it, and is noted once."""
    by_sheet: dict[tuple[str, str | None], list[InputTable]] = {}
    for table in tables:
        by_sheet.setdefault((table.checksum, table.sheet), []).append(table)
    for sharing in by_sheet.values():
        accounted_for = {text for table in sharing for text in table.used}
        for table in sharing:
            unused = _unused_numbers(table)
            still_unused = [text for text in unused if text not in accounted_for]
            accounted_for.update(unused)
            if still_unused == unused:
                continue
            table.notes.remove(_note_of_unused(table, unused))
            if still_unused:
                table.notes.append(_note_of_unused(table, still_unused))

"""Find a table's heading row, and which of its headings are which columns."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from egi.errors import InputError, suggest
from egi.tables.cells import Cell, Grid
from egi.tables.settings import ReadingOptions
from egi.tables.table import Column, Table, name_key, paste

_TITLE_ROWS = 50
Renamed = dict[str, list[str]]
"""The user's headings for each column: several are summed, and none means that the table has no such column."""


class Heading(NamedTuple):
    grid: Grid
    row: int
    cells: list[Cell]
    places: dict[str, list[int]]  # where each column found is


def positions(cells: list[Cell], name: str) -> list[int]:
    """Exact matches or, failing those, matches once brackets and footnote marks are dropped."""
    bare = [name_key(re.sub(r"[(\[].*?[)\]]|[#*:.%]", "", str(cell))) for cell in cells]
    return [i for i, cell in enumerate(cells) if name_key(cell) == name_key(name)] or [
        i for i, key in enumerate(bare) if key == name_key(name)
    ]


def _places(cells: list[Cell], columns: Sequence[Column], renamed: Renamed) -> dict[str, list[int]]:
    taken = {at for headings in renamed.values() for heading in headings for at in positions(cells, heading)}
    places: dict[str, list[int]] = {}
    for column in columns:
        if column.name in renamed:
            found = [positions(cells, heading) for heading in renamed[column.name]]
            if found and all(found):
                places[column.name] = [at for part in found for at in part]
        elif not places.keys() & set(column.unless):
            options = (
                [at for at in positions(cells, name) if at not in taken] for name in (column.name, *column.aliases)
            )
            if first := next(filter(None, options), None):
                places[column.name] = first
                taken.update(first)
    return places


def renamed_columns(kind: str, columns: Sequence[Column], options: ReadingOptions) -> Renamed:
    names, renamed = {name_key(column.name): column for column in columns}, {}
    for key, given in options.columns.get(kind, {}).items():
        if name_key(key) not in names:
            raise InputError(
                f"stock.reading.columns.{kind}.{key}: no such column. {suggest(key, (one.name for one in columns))}"
            )
        column = names[name_key(key)]
        renamed[column.name] = [given] if isinstance(given, str) else given or []
        if len(renamed[column.name]) > 1 and column.kind != "count":
            raise InputError(f"stock.reading.columns.{kind}.{key}: only counts of whales can be a sum of columns.")
    return renamed


def _chosen_sheets(table: Table, candidates: list[Grid], options: ReadingOptions) -> list[Grid]:
    if not (wanted := options.sheets.get(table.kind)) or not candidates or candidates[0].sheet is None:
        return candidates
    if not (chosen := [grid for grid in candidates if name_key(grid.sheet) == name_key(wanted)]):
        raise InputError(
            f"{table.path}: no sheet '{wanted}'. {suggest(wanted, (str(grid.sheet) for grid in candidates))}"
        )
    return chosen


def _ask_for_headings(table: Table, nearest: Heading | None, missing: list[str], renamed: Renamed) -> InputError:
    cells, used = (nearest.cells, {at for found in nearest.places.values() for at in found}) if nearest else ([], set())
    spare = [str(cell) for at, cell in enumerate(cells) if at not in used and cell != ""]
    wanted = {name: [one for one in renamed.get(name, [name]) if not positions(cells, one)] for name in missing}
    guesses = {name: next(iter(difflib.get_close_matches(name, spare, 1, 0) or ["YOUR HEADING"])) for name in missing}
    sheet = f", sheet '{nearest.grid.sheet}'" if nearest and nearest.grid.sheet else ""
    others = f" Its other headings are {', '.join(spare[:30])}." if spare else ""
    listed = ", ".join(f"'{heading}'" for headings in wanted.values() for heading in headings)
    return InputError(
        f"{table.path}{sheet}, row {nearest.row if nearest else 1}: no column {listed}.{others} Say which is meant, for"
        f" instance:{paste(columns={table.kind: guesses})}"
    )


def find_heading(
    table: Table, candidates: list[Grid], columns: Sequence[Column], renamed: Renamed, options: ReadingOptions
) -> Heading:
    required = {column.name for column in columns if renamed.get(column.name, column.default is None)}
    found, nearest = [], None
    for grid in _chosen_sheets(table, candidates, options):
        for _, (number, cells) in zip(range(_TITLE_ROWS), grid.rows, strict=False):
            heading = Heading(grid, number, cells, _places(cells, columns, renamed))
            if heading.places.keys() >= required and len(cells) > 1:
                found.append(heading)
                break
            if len(heading.places) > (len(nearest.places) if nearest else 0):
                nearest = heading
        if found and grid.sheet is None:
            break
    if not found:
        raise _ask_for_headings(
            table, nearest, sorted(required - set(nearest.places if nearest else ()) or required), renamed
        )
    if len(found) > 1:
        sheets = [str(one.grid.sheet) for one in found]
        if not (found := [one for one in found if name_key(one.grid.sheet) == table.kind]):
            raise InputError(
                f"{table.path}: sheets {sheets} could all be the {table.kind}. Name"
                f" one:{paste(sheets={table.kind: sheets[0]})}"
            )
    return found[0]


def check_headings(table: Table, heading: Heading, columns: Sequence[Column], renamed: Renamed) -> None:
    cells, places = heading.cells, heading.places
    absent = [column for column in columns if column.name not in places]
    problems = [
        f"column '{cells[at[0]]}' appears twice"
        for name, at in places.items()
        if len(at) > len(renamed.get(name, [name]))
    ]
    problems += [f"no column '{column.name}'" for column in absent if column.default is None]
    used = {at for found in places.values() for at in found}
    expected = [column.name for column in absent if not column.is_extra and column.name not in renamed]
    for cell in [cell for at, cell in enumerate(cells) if at not in used]:
        if meant := difflib.get_close_matches(name_key(cell), expected, n=1, cutoff=0.8):
            problems.append(f"column '{cell}' is not known. Is it '{meant[0]}'? If not, give it another heading")
    if problems:
        raise InputError(*(f"{table.path}, row {heading.row}: {problem}." for problem in problems))

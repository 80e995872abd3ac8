"""Find a table's heading row, and which of its headings are which columns."""

import difflib
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from egi.errors import InputError, suggest
from egi.tables.cells import Cell, CellGrid, Row
from egi.tables.qualifiers import stem
from egi.tables.settings import ReadingOptions
from egi.tables.sums import NOT_A_COUNT, one_or_list
from egi.tables.table import InputColumn, InputTable, name_key, paste

_TITLE_ROWS = 50
_PLACEHOLDER = "YOUR HEADING"
Renamed = dict[str, list[str]]
"""The user's headings for each column: several are summed, and none means that the table has no such column."""


class Heading(NamedTuple):
    grid: CellGrid
    row: int
    cells: list[Cell]
    places: dict[str, list[int]]  # where each column found is
    above: tuple[Row, ...] = ()  # titles, and any upper row of headings


def positions(cells: list[Cell], name: str) -> list[int]:
    """Exact matches or, failing those, matches once brackets and footnote marks are dropped."""
    bare = [name_key(re.sub(r"[(\[].*?[)\]]|[#*:.%]", "", str(cell))) for cell in cells]
    return [i for i, cell in enumerate(cells) if name_key(cell) == name_key(name)] or [
        i for i, key in enumerate(bare) if key == name_key(name)
    ]


def _places(cells: list[Cell], columns: Sequence[InputColumn], renamed: Renamed) -> dict[str, list[int]]:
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
    _place_by_stem(cells, [column for column in columns if column.name not in renamed], places, taken)
    return places


def _place_by_stem(
    cells: list[Cell], columns: list[InputColumn], places: dict[str, list[int]], taken: set[int]
) -> None:
    """Add the columns whose headings carry a multiple or a level outside brackets, as `catch_k` and `lcl90` do."""
    spare = {at: cell for at, cell in enumerate(cells) if at not in taken and isinstance(cell, str) and cell}
    stems = {is_limit: {at: name_key(stem(cell, is_limit)) for at, cell in spare.items()} for is_limit in (False, True)}
    for column in columns:
        if column.name in places or column.kind in ("name", "year") or places.keys() & set(column.unless):
            continue
        if column.name == "total" and places.keys() & {"males", "females", "unsexed"}:
            continue  # it would only be a check, which rounding would fail
        names = set(map(name_key, (column.name, *column.aliases)))
        found = [at for at, key in stems[column.role == "limit"].items() if key in names and at not in taken]
        if len(found) == 1:
            places[column.name] = found
            taken.update(found)


def renamed_columns(kind: str, columns: Sequence[InputColumn], options: ReadingOptions) -> Renamed:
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


def _chosen_sheets(table: InputTable, candidates: list[CellGrid], options: ReadingOptions) -> list[CellGrid]:
    if not (wanted := options.sheets.get(table.kind)) or not candidates or candidates[0].sheet is None:
        return candidates
    if not (chosen := [grid for grid in candidates if name_key(grid.sheet) == name_key(wanted)]):
        raise InputError(
            f"{table.path}: no sheet '{wanted}'. {suggest(wanted, (str(grid.sheet) for grid in candidates))}"
        )
    return chosen


def _nearest(name: str, spare: list[str]) -> str:
    return next(iter(difflib.get_close_matches(name, spare, 1, 0)), _PLACEHOLDER)


def _guess(column: InputColumn, cells: list[Cell], spare: list[str], renamed: Renamed) -> str | list[str]:
    """The heading to offer for a column. One of several that may each hold a part of it is never offered alone."""
    if len(named := renamed.get(column.name, [])) > 1:
        spare = [heading for heading in spare if heading not in named]
        return [heading if positions(cells, heading) else _nearest(heading, spare) for heading in named]
    if named or column.kind not in ("count", "measure"):
        return _nearest(named[0] if named else column.name, spare)
    alike = [heading for heading in spare if column.name[:4] in name_key(heading)]
    candidates = [heading for heading in spare if heading in alike or not NOT_A_COUNT.search(name_key(heading))]
    if len(candidates) == 1 or (column.kind == "count" and alike and alike == candidates):
        return one_or_list(candidates)
    return _PLACEHOLDER


def _ask_for_headings(
    table: InputTable, nearest: Heading | None, missing: list[InputColumn], renamed: Renamed
) -> InputError:
    cells = nearest.cells if nearest else []
    used = {at for found in nearest.places.values() for at in found} if nearest else set()
    spare = [str(cell) for at, cell in enumerate(cells) if at not in used and cell != ""]
    wanted = [heading for column in missing for heading in renamed.get(column.name, [column.name])]
    listed = ", ".join(f"'{heading}'" for heading in wanted if not positions(cells, heading))
    guesses = {column.name: _guess(column, cells, spare, renamed) for column in missing}
    sheet = f", sheet '{nearest.grid.sheet}'" if nearest and nearest.grid.sheet else ""
    others = f" Its other headings are {', '.join(spare[:30])}." if spare else ""
    return InputError(
        f"{table.path}{sheet}, row {nearest.row if nearest else 1}: no column {listed}.{others} Say which is meant, for"
        f" instance:{paste(columns={table.kind: guesses})}"
    )


def _one_sheet(table: InputTable, found: list[Heading], columns: Sequence[InputColumn], is_named: bool) -> Heading:
    """A visible sheet comes before a hidden one, and then a sheet with the table's name before the rest."""
    numbers = {column.name for column in columns if column.kind not in ("name", "year")}
    hidden = [one for one in found if one.grid.is_hidden and (one.places.keys() & numbers or not numbers)]
    if hidden:
        visible = [one for one in found if not one.grid.is_hidden and (one.places.keys() & numbers or not numbers)]
        found = visible or hidden
    if len(found) > 1:
        sheets = [str(one.grid.sheet) for one in found]
        found = [one for one in found if name_key(one.grid.sheet) == table.kind]
        if not found:
            raise InputError(
                f"{table.path}: sheets {sheets} could all be the {table.kind}. Name"
                f" one:{paste(sheets={table.kind: sheets[0]})}"
            )
    chosen = found[0].grid
    advice = f"To choose a sheet, set stock.reading.sheets.{table.kind}."
    if chosen.is_hidden and not is_named:
        table.notes.append(
            f"{table.path.name}: the {table.kind} were read from '{chosen.sheet}', a hidden sheet. {advice}"
        )
    elif hidden and not is_named and name_key(chosen.sheet) != table.kind:
        table.notes.append(
            f"{table.path.name}: the {table.kind} were read from sheet '{chosen.sheet}', and not from the hidden"
            f" '{hidden[0].grid.sheet}'. {advice}"
        )
    return found[0]


def find_heading(
    table: InputTable,
    candidates: list[CellGrid],
    columns: Sequence[InputColumn],
    renamed: Renamed,
    options: ReadingOptions,
) -> Heading:
    required = [column for column in columns if renamed.get(column.name, column.default is None)]
    found = []
    nearest = None
    for grid in _chosen_sheets(table, candidates, options):
        above: list[Row] = []
        for number, cells in itertools.islice(grid.rows, _TITLE_ROWS):
            heading = Heading(grid, number, cells, _places(cells, columns, renamed), tuple(above))
            if len(cells) > 1 and all(column.name in heading.places for column in required):
                found.append(heading)
                break
            if len(heading.places) > (len(nearest.places) if nearest else 0):
                nearest = heading
            above.append((number, cells))
        if found and grid.sheet is None:
            break
    if not found:
        missing = [column for column in required if not nearest or column.name not in nearest.places]
        raise _ask_for_headings(table, nearest, sorted(missing or required, key=lambda column: column.name), renamed)
    return _one_sheet(table, found, columns, is_named=table.kind in options.sheets)


def check_headings(table: InputTable, heading: Heading, columns: Sequence[InputColumn], renamed: Renamed) -> None:
    cells, places = heading.cells, heading.places
    absent = [column for column in columns if column.name not in places]
    problems = [
        f"column '{cells[at[0]]}' appears twice"
        for name, at in places.items()
        if len(at) > len(renamed.get(name, [name]))
    ]
    problems += [
        f"column '{cells[at[0]]}' is listed twice among those to add up for '{name}'"
        for name, places_of_one in places.items()
        if (at := [place for place in places_of_one if places_of_one.count(place) > 1])
    ]
    problems += [f"no column '{column.name}'" for column in absent if column.default is None]
    used = {at for found in places.values() for at in found}
    expected = [column.name for column in absent if not column.is_extra and column.name not in renamed]
    for cell in [cell for at, cell in enumerate(cells) if at not in used]:
        if meant := difflib.get_close_matches(name_key(cell), expected, n=1, cutoff=0.8):
            problems.append(f"column '{cell}' is not known. Is it '{meant[0]}'? If not, give it another heading")
    if problems:
        raise InputError(*(f"{table.path}, row {heading.row}: {problem}." for problem in problems))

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
    """A table's row of headings. The rows that are left in `grid` are those below it."""

    grid: CellGrid
    row: int
    cells: list[Cell]
    places: dict[str, list[int]]  # where each column found is
    above: tuple[Row, ...] = ()  # titles, and any upper row of headings

    def placed(self) -> set[int]:
        """The positions that belong to some column."""
        return {at for found in self.places.values() for at in found}


def _without_marks(cell: Cell) -> str:
    return re.sub(r"[(\[].*?[)\]]|[#*:.%]", "", str(cell))


def positions(cells: list[Cell], name: str) -> list[int]:
    """Where `name` is among `cells`: exact matches or, failing those, matches without brackets and footnote marks."""
    key = name_key(name)
    exact = [at for at, cell in enumerate(cells) if name_key(cell) == key]
    if exact:
        return exact
    return [at for at, cell in enumerate(cells) if name_key(_without_marks(cell)) == key]


def _by_own_names(cells: list[Cell], column: InputColumn, taken: set[int]) -> list[int]:
    """The free positions of the column's name, or else of the first of its aliases that has any."""
    for name in (column.name, *column.aliases):
        found = [at for at in positions(cells, name) if at not in taken]
        if found:
            return found
    return []


def _places(cells: list[Cell], columns: Sequence[InputColumn], renamed: Renamed) -> dict[str, list[int]]:
    """Where each column would be if `cells` were the headings. The user's own headings have the first claim."""
    taken = {at for headings in renamed.values() for heading in headings for at in positions(cells, heading)}
    places: dict[str, list[int]] = {}
    for column in columns:
        if column.name in renamed:
            by_heading = [positions(cells, heading) for heading in renamed[column.name]]
            if by_heading and all(by_heading):
                places[column.name] = list(itertools.chain(*by_heading))
        elif not places.keys() & set(column.unless):
            found = _by_own_names(cells, column, taken)
            if found:
                places[column.name] = found
                taken.update(found)
    _place_by_stem(cells, [column for column in columns if column.name not in renamed], places, taken)
    return places


def _place_by_stem(
    cells: list[Cell], columns: list[InputColumn], places: dict[str, list[int]], taken: set[int]
) -> None:
    """Add the columns whose headings carry a multiple or a level outside brackets, as `catch_k` and `lcl90` do."""
    spare = {at: cell for at, cell in enumerate(cells) if at not in taken and isinstance(cell, str) and cell}
    without_multiple = {at: name_key(stem(cell, drop_level=False)) for at, cell in spare.items()}
    without_level_either = {at: name_key(stem(cell, drop_level=True)) for at, cell in spare.items()}
    for column in columns:
        if column.name in places or column.kind in ("name", "year") or places.keys() & set(column.unless):
            continue
        if column.name == "total" and places.keys() & {"males", "females", "unsexed"}:
            continue  # it would only be a check, which rounding would fail
        names = set(map(name_key, (column.name, *column.aliases)))
        stems = without_level_either if column.role == "limit" else without_multiple
        found = [at for at, key in stems.items() if key in names and at not in taken]
        if len(found) == 1:
            places[column.name] = found
            taken.update(found)


def renamed_columns(kind: str, columns: Sequence[InputColumn], options: ReadingOptions) -> Renamed:
    """From `stock.reading.columns.<kind>`. Raises InputError for an unknown column, or a sum that is not of whales."""
    names = {name_key(column.name): column for column in columns}
    renamed = {}
    for key, given in options.columns.get(kind, {}).items():
        if name_key(key) not in names:
            raise InputError(
                f"stock.reading.columns.{kind}.{key}: no such column. {suggest(key, (one.name for one in columns))}"
            )
        column = names[name_key(key)]
        if isinstance(given, str):
            given = [given]
        renamed[column.name] = given or []
        if len(renamed[column.name]) > 1 and column.kind != "count":
            raise InputError(f"stock.reading.columns.{kind}.{key}: only counts of whales can be a sum of columns.")
    return renamed


def _chosen_sheets(table: InputTable, candidates: list[CellGrid], options: ReadingOptions) -> list[CellGrid]:
    wanted = options.sheets.get(table.kind)
    if not wanted or not candidates or candidates[0].sheet is None:
        return candidates
    chosen = [grid for grid in candidates if name_key(grid.sheet) == name_key(wanted)]
    if not chosen:
        raise InputError(
            f"{table.path}: no sheet '{wanted}'. {suggest(wanted, (str(grid.sheet) for grid in candidates))}"
        )
    return chosen


def _nearest(name: str, spare: list[str]) -> str:
    matches = difflib.get_close_matches(name, spare, n=1, cutoff=0)
    return matches[0] if matches else _PLACEHOLDER


def _guess(column: InputColumn, cells: list[Cell], spare: list[str], renamed: Renamed) -> str | list[str]:
    """The heading to offer for a column. One of several that may each hold a part of it is never offered alone."""
    named = renamed.get(column.name, [])
    if len(named) > 1:
        spare = [heading for heading in spare if heading not in named]
        return [heading if positions(cells, heading) else _nearest(heading, spare) for heading in named]
    if named:
        return _nearest(named[0], spare)
    if column.kind not in ("count", "measure"):
        return _nearest(column.name, spare)
    alike = [heading for heading in spare if column.name[:4] in name_key(heading)]
    candidates = [heading for heading in spare if heading in alike or not NOT_A_COUNT.search(name_key(heading))]
    if len(candidates) == 1 or (column.kind == "count" and alike and alike == candidates):
        return one_or_list(candidates)
    return _PLACEHOLDER


def _ask_for_headings(
    table: InputTable, nearest: Heading | None, missing: list[InputColumn], renamed: Renamed
) -> InputError:
    """`nearest` is the row that has most of the columns, if any row has one."""
    cells = nearest.cells if nearest else []
    used = nearest.placed() if nearest else set()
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
    with_numbers = [one for one in found if one.places.keys() & numbers or not numbers]
    hidden = [one for one in with_numbers if one.grid.is_hidden]
    if hidden:
        visible = [one for one in with_numbers if not one.grid.is_hidden]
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


def _is_required(column: InputColumn, renamed: Renamed) -> bool:
    if column.name in renamed:
        return bool(renamed[column.name])
    return column.default is None


def find_heading(
    table: InputTable,
    candidates: list[CellGrid],
    columns: Sequence[InputColumn],
    renamed: Renamed,
    options: ReadingOptions,
) -> Heading:
    """The first row of one of the `candidates` that has every required column.

    Raises InputError, with the lines to paste, if there is none, or if several sheets have one.
    """
    required = [column for column in columns if _is_required(column, renamed)]
    found = []
    nearest = None
    most_placed = 0
    for grid in _chosen_sheets(table, candidates, options):
        above: list[Row] = []
        for number, cells in itertools.islice(grid.rows, _TITLE_ROWS):
            heading = Heading(grid, number, cells, _places(cells, columns, renamed), tuple(above))
            if len(cells) > 1 and all(column.name in heading.places for column in required):
                found.append(heading)
                break
            if len(heading.places) > most_placed:
                nearest = heading
                most_placed = len(heading.places)
            above.append((number, cells))
        if found and grid.sheet is None:  # in a text file, the first delimiter that works is the one
            break
    if not found:
        missing = [column for column in required if not nearest or column.name not in nearest.places]
        raise _ask_for_headings(table, nearest, sorted(missing or required, key=lambda column: column.name), renamed)
    return _one_sheet(table, found, columns, is_named=table.kind in options.sheets)


def check_headings(table: InputTable, heading: Heading, columns: Sequence[InputColumn], renamed: Renamed) -> None:
    """Raises InputError if a column appears twice or is missing, or a spare heading looks like a misspelling of one."""
    cells = heading.cells
    problems = []
    for name, found in heading.places.items():
        if len(found) > len(renamed.get(name, [name])):
            problems.append(f"column '{cells[found[0]]}' appears twice")
    for name, found in heading.places.items():
        repeated = [at for at in found if found.count(at) > 1]
        if repeated:
            problems.append(f"column '{cells[repeated[0]]}' is listed twice among those to add up for '{name}'")

    absent = [column for column in columns if column.name not in heading.places]
    problems += [f"no column '{column.name}'" for column in absent if column.default is None]
    expected = [column.name for column in absent if not column.is_extra and column.name not in renamed]
    placed = heading.placed()
    spare = [cell for at, cell in enumerate(cells) if at not in placed]
    for cell in spare:
        meant = difflib.get_close_matches(name_key(cell), expected, n=1, cutoff=0.8)
        if meant:
            problems.append(f"column '{cell}' is not known. Is it '{meant[0]}'? If not, give it another heading")
    if problems:
        raise InputError(*(f"{table.path}, row {heading.row}: {problem}." for problem in problems))

"""Read a multi-area stock's tables, and check them against its stock file."""

from pathlib import Path

from egi.errors import InputError
from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.kinds.correlations import table_name
from egi.methods.spatial.kinds.kind import TableFormat
from egi.methods.spatial.model import catches
from egi.methods.spatial.model.stock import SpatialStock, paths_in
from egi.tables.joining import joined
from egi.tables.reader import allow_for_shared_files, read_table
from egi.tables.settings import ReadingOfOnePart, ReadingOptions
from egi.tables.table import InputTable


def _formats() -> dict[str, TableFormat]:
    return {key: table_format for kind in KINDS for key, table_format in kind.formats().items()}


def _require_rows(table: InputTable, stock: SpatialStock) -> None:
    """One of a table's several files may be left with none."""
    if table.rows or table.problems:
        return
    if isinstance(stock.reading, ReadingOfOnePart):
        table.notes.append(f"{table.path.name} gives the {table.kind} table no rows.")
    else:
        table.problems.append(f"{table.path}: the table has no rows.")


def _read_observations(name: str, path: Path, stock: SpatialStock, table_format: TableFormat) -> InputTable:
    table = table_format.read(name, path, stock, table_format.columns(stock))
    if not table_format.may_be_empty:
        _require_rows(table, stock)
    table_format.settle(table, stock)
    if "year" in table.headings:
        table.check_years(stock.first_year, stock.last_year)
    return table


def _read_past_catches(name: str, path: Path, stock: SpatialStock) -> InputTable:
    """With `initial_depletion` the table may start before the model does. A catch limit needs those rows too."""
    table = read_table(name, path, catches.catch_columns(stock, is_future=False), stock.reading)
    _require_rows(table, stock)
    first_year = stock.first_year
    if stock.mentions("initial_depletion"):
        catches.leave_out_faulty_early_catches(table, stock)
        first_year = min([first_year, *(row["year"] for row in table.rows)])
    catches.settle_catches(table, stock)
    if "year" in table.headings:
        table.check_years(first_year, stock.last_year)
    if first_year < stock.first_year:
        catches.remark_on_early_catches(table, stock)
    return table


def _read_future_catches(name: str, path: Path, stock: SpatialStock) -> InputTable:
    """A plan of future catches need not look like the records of past ones, so it may have the plain headings."""
    columns = catches.catch_columns(stock, is_future=True)
    table = read_table(name, path, columns, stock.reading)
    if table.problems:
        plain = read_table(name, path, columns, ReadingOptions(decimal=stock.reading.decimal))
        # If the stock's own headings were found, the fault is in the table, and ignoring them could lose columns.
        would_lose_columns = bool(table.headings) and plain.used < table.used
        if not plain.problems and not would_lose_columns:
            table = plain
    _require_rows(table, stock)
    catches.settle_catches(table, stock)
    return table


def read_one(name: str, path: str, stock: SpatialStock, future: bool = False) -> InputTable:
    """Read the table called `name`, whose last dotted part is its key under `files`. Problems are left on the table."""
    key = name.rpartition(".")[2]
    if future:
        return _read_future_catches(name, Path(path), stock)
    if key == "catches":
        return _read_past_catches(name, Path(path), stock)
    return _read_observations(name, Path(path), stock, _formats()[key])


def _read_each(name: str, paths: list[str], stock: SpatialStock) -> list[InputTable]:
    if len(paths) > 1:
        stock = stock.model_copy(update={"reading": ReadingOfOnePart(**stock.reading.model_dump())})
    return [read_one(name, path, stock) for path in paths]


def read_tables(stock: SpatialStock, alternatives: list[str]) -> dict[str, InputTable]:
    """Every table of the stock and of the named alternatives. Raises InputError with all their problems."""
    paths: dict[str, str | list[str]] = {}
    for key, given in stock.files:
        if isinstance(given, dict):
            paths |= {table_name(key, series): path for series, path in given.items()}
        elif given:
            paths[key] = given
    for key, table_format in _formats().items():
        if table_format.needs and table_format.needs not in paths:
            paths.pop(key, None)
    for alternative in alternatives:
        for key, path in stock.alternatives[alternative]:
            if isinstance(path, str | list):
                paths[f"{alternative}.{key}"] = path

    parts = {name: _read_each(name, paths_in(given), stock) for name, given in paths.items()}
    allow_for_shared_files(part for of_table in parts.values() for part in of_table)
    tables = {name: joined(of_table, stock.reading) for name, of_table in parts.items()}
    for table in tables.values():
        if table.parts and (table.kind == "catches" or not _formats()[table.kind].may_be_empty):
            _require_rows(table, stock)
    for kind in KINDS:
        kind.check_tables(tables, stock)
    problems = [problem for table in tables.values() for problem in table.problems]
    if problems:
        raise InputError(*problems)
    return tables

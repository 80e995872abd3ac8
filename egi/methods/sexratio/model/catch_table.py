"""Read a sex-ratio stock's catch table, and check it against the fisheries of the stock file."""

from pathlib import Path
from typing import Any

from egi.errors import InputError, suggest
from egi.methods.sexratio.model.stock import Fishery, SexRatioStock
from egi.tables.counts import BY_SEX, add_rows, settle_counts
from egi.tables.reader import read_table
from egi.tables.table import TOTAL, YEAR, InputColumn, InputTable, name_key

MOST_YEARS = 1000
NAME_COLUMNS = ("fleet", "stratum")
_COLUMNS = (
    YEAR,
    InputColumn("fleet", "name", default="all"),
    InputColumn("stratum", "name", ("area",), default="all"),
    *BY_SEX,
)
Rows = list[dict[str, Any]]


def names_in(rows: Rows, column: str) -> list[str]:
    return sorted({row[column] for row in rows})


def has_name(rows: Rows, column: str, name: str) -> bool:
    return any(name_key(row[column]) == name_key(name) for row in rows)


def modelled_years(stock: SexRatioStock, rows: Rows) -> tuple[int, int]:
    """The first and the last: the stock file's, or else the table's."""
    years = [row["year"] for row in rows]
    return stock.first_year or min(years), stock.last_year or max(years)


def belongs_to(fishery: Fishery, row: dict[str, Any]) -> bool:
    for column in NAME_COLUMNS:
        wanted = getattr(fishery, column)
        if wanted is not None and name_key(wanted) != name_key(row[column]):
            return False
    if fishery.years is None:
        return True
    first, last = fishery.years
    return first <= row["year"] <= last


def _all_fisheries(stock: SexRatioStock) -> list[Fishery]:
    return [*stock.fisheries.values(), *stock.stratum_fisheries.values()]


def _settle_names(table: InputTable, stock: SexRatioStock) -> None:
    """Spell each fleet and stratum one way, and refuse rows of subtotals."""
    for column in NAME_COLUMNS:
        in_stock_file = [getattr(fishery, column) for fishery in _all_fisheries(stock)]
        table.unify_spelling(column, [name for name in in_stock_file if name])
        for row in table.rows:
            if TOTAL.fullmatch(name_key(row[column])):
                table.complain(row, column, "a subtotal would count these whales twice; remove the row")


def _check_years(table: InputTable, stock: SexRatioStock) -> None:
    first, last = modelled_years(stock, table.rows)
    table.check_years(first, last)
    if last - first >= MOST_YEARS:
        table.problems.append(f"{table.path}: the years {first} to {last} span more than the limit of {MOST_YEARS}.")


def _check_fishery_names(table: InputTable, stock: SexRatioStock) -> None:
    """A misspelt name would silently move catches out of the likelihood."""
    for name, fishery in stock.fisheries.items():
        for column in NAME_COLUMNS:
            wanted = getattr(fishery, column)
            if wanted is not None and not has_name(table.rows, column, wanted):
                table.problems.append(
                    f"stock.fisheries.{name}.{column}: {table.path} has no {column} '{wanted}'."
                    f" {suggest(wanted, names_in(table.rows, column))}"
                )


def _note_rows_in_no_fishery(table: InputTable, stock: SexRatioStock) -> None:
    if not stock.fisheries:  # then each fleet is a fishery
        return
    fisheries = _all_fisheries(stock)
    years_outside: dict[tuple[str, str], list[int]] = {}
    for row in table.rows:
        if not any(belongs_to(fishery, row) for fishery in fisheries):
            years_outside.setdefault((row["fleet"], row["stratum"]), []).append(row["year"])
    for (fleet, stratum), years in sorted(years_outside.items()):
        if len(years) == 1:
            rows = f"One row of {table.path.name} (fleet {fleet}, stratum {stratum}, {years[0]}) is"
        else:
            period = f"{years[0]} to {years[-1]}"
            rows = f"{len(years)} rows of {table.path.name} (fleet {fleet}, stratum {stratum}, {period}) are"
        table.notes.append(f"{rows} in no fishery: those whales are removed, but their sex ratio is not fitted.")


def read_tables(stock: SexRatioStock) -> dict[str, InputTable]:
    """The table "catches", with a row for each year, fleet and stratum. Raises InputError with all its problems."""
    table = read_table("catches", Path(stock.files.catches), _COLUMNS, stock.reading)
    settle_counts(table, stock.reading)
    _settle_names(table, stock)
    add_rows(table, stock.reading, "year", "fleet", "stratum")
    if table.rows:
        _check_years(table, stock)
    elif not table.problems:
        table.problems.append(f"{table.path}: the table has no rows.")
    if not table.problems:
        _check_fishery_names(table, stock)
        _note_rows_in_no_fishery(table, stock)
    if table.problems:
        raise InputError(*table.problems)
    return {"catches": table}

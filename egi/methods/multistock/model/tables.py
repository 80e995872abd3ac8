"""Reading and checking the tables of a multi-stock file."""

import math
from collections.abc import Sequence
from pathlib import Path

from egi.errors import InputError, suggest
from egi.methods.multistock.model.stock import MultistockStock
from egi.tables.reader import read_table
from egi.tables.table import YEAR, InputColumn, InputTable, Record, paste

AREA = InputColumn("area", "name", ("sub_area", "subarea"), meaning="sub-area")
RELEASE = InputColumn("release", "name", meaning="name of the release")


def _whales(name: str, meaning: str, default: float | None = None, aliases: tuple[str, ...] = ()) -> InputColumn:
    return InputColumn(name, "count", aliases, default, meaning=meaning, units="whales")


COLUMNS = {
    "catches": [
        YEAR,
        AREA,
        _whales("total", "whales killed, of both sexes"),
        _whales("known_males", "those of them known to be male", 0.0),
        _whales("known_females", "those of them known to be female", 0.0),
        _whales("total_high", "a higher series of whales killed", math.nan),
    ],
    "mixing": [
        InputColumn("hypothesis", "name", default="", meaning="hypothesis of stock structure"),
        InputColumn("stock", "name", meaning="breeding stock"),
        AREA,
        InputColumn("constant", "number", default=1.0, meaning="the share, before its factor", role="ratio"),
        InputColumn("factor", "name", default="", meaning="a parameter, or 1 minus one", is_extra=True),
    ],
    "surveys": [
        YEAR,
        AREA,
        InputColumn("estimate", "measure", meaning="whales aged 1+", units="whales", counts_one_plus=True),
        InputColumn("estimate_prorated", "measure", default=math.nan, meaning="another series", units="whales"),
        InputColumn("cv_fit", "share", ("cv",), largest=5, meaning="CV in the fit", role="cv"),
        InputColumn("cv_rule", "share", default=math.nan, largest=5, meaning="CV that a rule is told", role="cv"),
    ],
    "tag_releases": [
        RELEASE,
        YEAR,
        AREA,
        _whales("tagged", "whales tagged"),
        _whales("same_season", "tags recovered in the season of release", 0.0),
    ],
    "tag_recoveries": [RELEASE, YEAR, AREA, _whales("recovered", "tags recovered")],
    "catch_at_age": [
        YEAR,
        AREA,
        InputColumn("age", "number", meaning="age", units="year", role="ratio"),
        _whales("males", "males of that age"),
        _whales("females", "females of that age"),
    ],
}
_KEYS = {
    "catches": ("year", "area"),
    "mixing": ("hypothesis", "stock", "area"),
    "surveys": ("year", "area"),
    "tag_releases": ("release",),
    "tag_recoveries": ("release", "year", "area"),
    "catch_at_age": ("year", "area", "age"),
}


def split_factor(factor: str) -> tuple[str, bool]:
    """The parameter that a factor names, and whether the factor is 1 minus it.

    >>> split_factor("1 - g1"), split_factor("g2"), split_factor("")
    (('g1', True), ('g2', False), ('', False))
    """
    text = factor.replace(" ", "")
    return text.removeprefix("1-"), text.startswith("1-")


def chosen_hypothesis(stock: MultistockStock, mixing: InputTable) -> str:
    """The one that the stock file names, or the table's only one."""
    offered = list(dict.fromkeys(row["hypothesis"] for row in mixing.rows))
    if stock.hypothesis is None and len(offered) == 1:
        return offered[0]
    if stock.hypothesis in offered:
        return str(stock.hypothesis)
    if offered == [""]:
        raise InputError(f"stock.hypothesis={stock.hypothesis}: {mixing.path} has no column 'hypothesis'.")
    raise InputError(
        f"stock.hypothesis={stock.hypothesis}: choose one of those in {mixing.path}: {', '.join(offered)}."
    )


def _check_names(table: InputTable, column: str, known: Sequence[str]) -> None:
    table.unify_spelling(column, known)
    for row in table.rows:
        if row[column] not in known:
            advice = suggest(row[column], list(known))
            table.complain(row, column, f"'{row[column]}' is not one of stock.{column}s. {advice}")


def _check_whole(table: InputTable, *columns: str) -> None:
    for row in table.rows:
        for column in columns:
            if not float(row[column]).is_integer():
                table.complain(row, column, f"{row[column]:g} is not a whole number")


def _check_blanks(table: InputTable, stock: MultistockStock) -> None:
    """A blank is none only where the column is optional, or the stock file says so."""
    for column in COLUMNS[table.name]:
        is_unused = column.name == "total_high" and stock.true_catches != "total_high"
        if column.kind != "count" or column.name not in table.headings or is_unused:
            continue
        for row in table.rows:
            if math.isnan(row[column.name]):
                if column.default == 0 or stock.reading.missing_counts == "zero":
                    row[column.name] = 0.0
                else:
                    problem = "the count is missing. Write 0 or a dash for none, or read blanks as none"
                    table.complain(row, column.name, problem, paste(missing_counts="zero"))


def _check_catches(table: InputTable, stock: MultistockStock) -> None:
    if stock.true_catches not in table.headings:
        table.problems.append(f"stock.true_catches={stock.true_catches}: {table.path} has no such column.")
        return
    for row in table.rows:
        known = row["known_males"] + row["known_females"]
        for column in dict.fromkeys(["total", stock.true_catches]):
            if known > row[column] + 1e-9:
                table.complain(row, column, f"{row[column]:g} is fewer than the {known:g} whales of known sex")
    if "total_high" not in table.headings:
        table.drop("total_high")


def _check_mixing(table: InputTable, stock: MultistockStock) -> None:
    _check_names(table, "stock", stock.stocks)
    for row in table.rows:
        if row["constant"] < 0:
            table.complain(row, "constant", f"{row['constant']:g} is below zero")
        if row["factor"] and not split_factor(row["factor"])[0].isidentifier():
            table.complain(row, "factor", f"'{row['factor']}' is not a name such as g1, nor 1 minus one, such as 1-g1")
        if row["stock"] in stock.absent_stocks.get(row["hypothesis"], ()):
            table.complain(row, "stock", f"'{row['stock']}' is in stock.absent_stocks for this hypothesis")


def _check_surveys(table: InputTable, stock: MultistockStock) -> None:
    for row in table.rows:
        if math.isnan(row["cv_rule"]):
            row["cv_rule"] = row["cv_fit"]
        if math.isnan(row["estimate_prorated"]):
            row["estimate_prorated"] = row["estimate"]
    if stock.conditioning.estimates not in table.headings:
        table.problems.append(
            f"stock.conditioning.estimates={stock.conditioning.estimates}: {table.path} has no such column."
        )


def _check_releases(table: InputTable, stock: MultistockStock) -> None:
    _check_whole(table, "tagged", "same_season")
    for row in table.rows:
        if row["same_season"] > row["tagged"]:
            table.complain(row, "same_season", f"{row['same_season']:g} is more than the {row['tagged']:g} tagged")


def _check_ages(table: InputTable, stock: MultistockStock) -> None:
    _check_whole(table, "age")
    for row in table.rows:
        if row["age"] < 1:
            table.complain(row, "age", f"{row['age']:g} is below 1, and the model's catches hold no calves")


_OWN_CHECKS = {
    "catches": _check_catches,
    "mixing": _check_mixing,
    "surveys": _check_surveys,
    "tag_releases": _check_releases,
    "tag_recoveries": lambda table, stock: _check_whole(table, "recovered"),
    "catch_at_age": _check_ages,
}


def _read(name: str, path: str, stock: MultistockStock) -> InputTable:
    """One table, with the checks that need no other."""
    table = read_table(name, Path(path), COLUMNS[name], stock.reading)
    if table.problems:
        return table
    _check_blanks(table, stock)
    if table.problems:
        return table
    _check_names(table, "area", stock.areas)
    if name != "mixing":
        table.check_years(stock.first_year, stock.last_year)
    _OWN_CHECKS[name](table, stock)
    table.check_unique(*_KEYS[name])
    return table


def _check_who_feeds_where(tables: dict[str, InputTable], stock: MultistockStock) -> None:
    """Under the chosen hypothesis every stock feeds somewhere, and whales feed wherever the data have some."""
    mixing = tables["mixing"]
    hypothesis = chosen_hypothesis(stock, mixing)
    under = f" under hypothesis {hypothesis}" if hypothesis else ""
    entries = [row for row in mixing.rows if row["hypothesis"] == hypothesis and row["constant"] > 0]
    feeding = {row["stock"] for row in entries}
    for name in stock.stocks:
        if name not in feeding and name not in stock.absent_stocks.get(hypothesis, ()):
            mixing.problems.append(
                f"{mixing.path}: stock '{name}' feeds nowhere{under}. Give it a row with a constant above zero, or"
                " list it in stock.absent_stocks."
            )
    grounds = {row["area"] for row in entries}
    for name, table in tables.items():
        for row in table.rows:
            is_empty_catch = name == "catches" and not row[stock.true_catches]
            if name != "mixing" and row["area"] not in grounds and not is_empty_catch:
                table.complain(row, "area", f"no stock feeds in {row['area']}{under}, by {mixing.path.name}")


def _check_recoveries(tables: dict[str, InputTable], stock: MultistockStock) -> None:
    releases = tables["tag_releases"]
    recoveries = tables["tag_recoveries"]
    by_name: dict[str, Record] = {row["release"]: row for row in releases.rows}
    recoveries.unify_spelling("release", list(by_name))
    hunted = {(row["year"], row["area"]) for row in tables["catches"].rows if row[stock.true_catches] > 0}
    at_large = {name: row["tagged"] - row["same_season"] for name, row in by_name.items()}
    for row in recoveries.rows:
        release = by_name.get(row["release"])
        if release is None:
            recoveries.complain(row, "release", f"'{row['release']}' is not a release in {releases.path.name}")
            continue
        if row["year"] < release["year"]:
            recoveries.complain(row, "year", f"{row['year']} is before its release, in {release['year']}")
        elif row["year"] == release["year"]:
            advice = f"Count these tags under same_season in {releases.path.name}"
            recoveries.complain(row, "year", f"{row['year']} is the year of its release. {advice}")
        elif row["recovered"] and (row["year"], row["area"]) not in hunted:
            recoveries.notes.append(
                f"{recoveries.path.name}, row {row['row']}: a tag was recovered in {row['area']} in {row['year']},"
                " where there was no catch. The model cannot expect it, so it only adds a constant to the tags' term."
            )
        at_large[row["release"]] -= row["recovered"]
        if at_large[row["release"]] < 0:
            recoveries.complain(row, "recovered", f"more tags are recovered than the {release['tagged']:g} released")


def _raise_problems(tables: dict[str, InputTable]) -> None:
    problems = [problem for table in tables.values() for problem in table.problems]
    if problems:
        raise InputError(*problems)


def read_multistock_tables(stock: MultistockStock) -> dict[str, InputTable]:
    """By their keys under `stock.files`. Raises InputError with every problem found."""
    tables = {name: _read(name, path, stock) for name, path in stock.files.model_dump().items() if path}
    _raise_problems(tables)
    _check_who_feeds_where(tables, stock)
    if "tag_releases" in tables:
        _check_recoveries(tables, stock)
    _raise_problems(tables)
    return tables

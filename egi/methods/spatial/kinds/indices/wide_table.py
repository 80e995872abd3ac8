"""A CPUE table with a column for each series, read as one with a row for each point."""

import math
import re
from dataclasses import replace
from pathlib import Path

from egi.methods.spatial.model.stock import Series, SpatialStock, paths_in
from egi.tables.numbers import is_missing
from egi.tables.precision import precision_columns, settle_precision
from egi.tables.qualifiers import stem
from egi.tables.reader import read_table
from egi.tables.settings import ReadingOptions
from egi.tables.sums import as_numbers, one_or_list
from egi.tables.table import YEAR, InputColumn, InputTable, name_key, paste

_NOT_AN_INDEX = re.compile(
    r"(?<![a-z])(cv|se|sd|var|variance|sigma|error|stderr|lower|upper|lcl|ucl|lci|uci|lwr|upr|ci|effort|days|hours|boats"
    r"|vessels|catch|catches|males?|females?|unsexed|total|mean|average|n|month|day|year|id|notes?|refs?|source|weight)"
    r"(?![a-z])"
)
_AN_INDEX = re.compile(r"cpue|index|(?<![a-z])per(?![a-z])")


def _named_by_user(stock: SpatialStock) -> list[str]:
    for key, headings in stock.reading.columns.get("cpue", {}).items():
        if name_key(key) == "cpue" and headings:
            return [headings] if isinstance(headings, str) else headings
    return []


def _options(stock: SpatialStock, columns: dict[str, str]) -> ReadingOptions:
    """The stock's, with the headings of the series in place of the one of `cpue`."""
    given = stock.reading.columns.get("cpue", {})
    kept = {key: heading for key, heading in given.items() if name_key(key) in ("year", "area", "series")}
    return stock.reading.model_copy(update={"columns": {"cpue": kept | columns}})


def _is_precision(heading: str) -> bool:
    words = set(stem(heading, drop_level=True).split())
    return any(words & {column.name, *column.aliases} for column in precision_columns())


def _may_be_series(heading: str, declared: set[str]) -> bool:
    key = name_key(heading)
    if key in declared or _AN_INDEX.search(key):
        return True
    return not _NOT_AN_INDEX.search(key)


def _series_headings(probe: InputTable, stock: SpatialStock) -> tuple[list[str], bool]:
    """The headings that may be series, and whether that is beyond doubt."""
    declared = set(map(name_key, stock.cpue))
    numbers = [heading for heading in as_numbers(probe.unused) if not _is_precision(heading)]
    candidates = [heading for heading in numbers if _may_be_series(heading, declared)]
    if candidates and all(name_key(heading) in declared for heading in candidates):
        return candidates, True
    if len(candidates) < 2:
        return candidates, False
    if all(_AN_INDEX.search(name_key(heading)) for heading in candidates):
        return candidates, True
    # Columns that describe one series, such as its catch and its effort, have their gaps in the same years.
    gaps = {tuple(map(is_missing, probe.unused[heading])) for heading in candidates}
    holds_other_tables = sum(str(probe.path) in paths_in(given) for _, given in stock.files if given) > 1
    is_certain = len(gaps) > 1 and candidates == numbers and not holds_other_tables
    return candidates, is_certain


def _precision_of(series: str) -> dict[str, InputColumn]:
    """Such as `north_cv` or `cv_north`, by the name that each has in a table with a row for each point."""
    columns = {}
    for column in precision_columns(is_extra=True):
        words = (column.name, *column.aliases)
        aliases = [f"{series}_{word}" for word in words] + [f"{word}_{series}" for word in words]
        aliases += [f"{series} ({column.name})", f"{column.name} ({series})"]
        unless = tuple(f"{series}_{name}" for name in column.unless)
        columns[column.name] = replace(column, name=f"{series}_{column.name}", aliases=tuple(aliases), unless=unless)
    return columns


def _is_weighted(series: str, stock: SpatialStock) -> bool:
    settings = {name_key(name): one for name, one in stock.cpue.items()}
    return settings.get(name_key(series), Series()).sigma == "cv"


def _area_of(series: str, wide: InputTable, stock: SpatialStock) -> str:
    if len(stock.areas) == 1:
        return stock.areas[0]
    known = set(map(name_key, (*stock.areas, *stock.area_titles.values(), "all")))
    if not all(name_key(part) in known for part in series.split("+")):
        wide.problems.append(
            f"{wide.path}: the area of series '{series}' is not known. Head its column with its area, add a column"
            " 'area', or give a row to each point, with its 'series' and 'area'."
        )
        return stock.areas[0]
    return series


def _points_of(series: str, wide: InputTable, stock: SpatialStock) -> list[dict]:
    area = None if "area" in wide.headings else _area_of(series, wide, stock)
    names = {"cpue": series}
    if _is_weighted(series, stock):
        names |= {name: column.name for name, column in _precision_of(series).items()}
    points = []
    for row in wide.rows:
        if not math.isnan(row[series]):
            point = {"row": row["row"], "series": series, "area": area or row["area"], "year": row["year"]}
            points.append(point | {"cv": math.nan} | {name: row[own] for name, own in names.items()})
    if not _is_weighted(series, stock):
        return points
    alone = replace(  # it shares the notes and problems of `wide`
        wide,
        headings={name: wide.headings[own] for name, own in names.items() if own in wide.headings},
        qualifiers={name: wide.qualifiers[own] for name, own in names.items() if own in wide.qualifiers},
    )
    if len(alone.headings) == 1:
        wide.problems.append(f"{wide.path}: series '{series}' has sigma: cv, but there is no column '{series}_cv'.")
    else:
        settle_precision(alone, points, "cpue", stock.log_sd == "exact")
    return points


def _read_series(name: str, path: Path, stock: SpatialStock, area: InputColumn, headings: list[str]) -> InputTable:
    columns = [YEAR, area]
    for series in headings:
        columns.append(InputColumn(series, "measure", default=math.nan, role="index"))
        if _is_weighted(series, stock):
            columns += _precision_of(series).values()
    options = _options(stock, {series: series for series in headings})
    options.columns["cpue"].pop("series", None)
    table = read_table(name, path, columns, options)
    if table.problems:
        table.rows.clear()
        return table
    table.rows = [point for series in headings for point in _points_of(series, table, stock)]
    table.has_column_per_series = True
    table.remarks.append(f"Each of these columns was read as a series, with its own q: {', '.join(headings)}.")
    return table


def read_cpue(name: str, path: Path, stock: SpatialStock, columns: tuple[InputColumn, ...]) -> InputTable:
    """`columns` are those of a table with a row for each point, which is tried first."""
    by_name = {column.name: column for column in columns}
    area = replace(by_name["area"], default=by_name["area"].default or "")
    headings = _named_by_user(stock)
    if len(headings) < 2:
        table = read_table(name, path, columns, stock.reading)
        if table.headings or headings:
            return table
        probe = read_table(name, path, (by_name["series"], area, YEAR), _options(stock, {}))
        if not probe.headings or "series" in probe.headings:
            return table
        headings, is_certain = _series_headings(probe, stock)
        if len(headings) < 2 and not is_certain:
            return table
        if not is_certain:
            table.problems = [
                f"{path}: no column 'cpue'. Its columns of numbers are {', '.join(as_numbers(probe.unused))}. List"
                f" those that are series:{paste(columns={'cpue': {'cpue': one_or_list(headings)}})}"
            ]
            return table
    table = _read_series(name, path, stock, area, headings)
    table.meanings |= {column.name: (column.meaning or column.name, column.units) for column in columns}
    return table

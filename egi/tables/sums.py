"""Which columns of counts add up to the whole, with none lost and none counted twice."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from egi.tables.cells import Cell
from egi.tables.numbers import readings
from egi.tables.table import InputTable, name_key

Numbers = Mapping[str, np.ndarray]
_MOST_FOR_EVERY_SUBSET = 9
_MOST_COLUMNS = 60
_TOTAL = re.compile(r"(?<![a-z])((sub|grand)?totals?|tot|sum|all|both|combined|alls|samtals|i_?alt)(?![a-z])")
_SPECIES = re.compile(
    r"(?<![a-z])(blue|fin|sei|bryde|minke|humpback|hbk|sperm|spm|gr[ae]y|bowhead|right|pilot|beluga|narwhal)s?(?![a-z])"
)
_SEX = {
    "males": re.compile(r"(?<![a-z])(males?|m|bulls?)(?![a-z])"),
    "females": re.compile(r"(?<![a-z])(females?|f|fem|cows?)(?![a-z])"),
}
NOT_A_COUNT = re.compile(
    r"(?<![a-z])(length|len|weight|age|lat|latitude|lon|longitude|days?|month|year|id|serial|time|f[oe]+tus|effort"
    r"|hours|boats|vessels|cpue|index|estimate|abundance|cv|se|sd|lower|upper|ratio|notes?|refs?|source|tonnes|kg)"
    r"(?![a-z])|%"
)


class Subtotal(NamedTuple):
    heading: str
    parts: tuple[str, ...]
    is_certain: bool  # its heading says so, or it holds in too many different rows for chance


def as_numbers(columns: Mapping[str, Sequence[Cell]]) -> dict[str, np.ndarray]:
    """The columns that hold any number, with 0 for their other cells."""
    numbers = {}
    for heading, cells in columns.items():
        values = np.array([next(iter(readings(cell).values()), math.nan) for cell in cells])
        if np.isfinite(values).any():
            numbers[heading] = np.nan_to_num(values)
    return numbers


def _groups(headings: list[str]) -> Iterator[tuple[str, ...]]:
    """Every group of two or more columns; among many, only neighbours."""
    if len(headings) <= _MOST_FOR_EVERY_SUBSET:
        for size in range(2, len(headings) + 1):
            yield from itertools.combinations(headings, size)
        return
    for first, last in itertools.combinations(range(min(len(headings), _MOST_COLUMNS)), 2):
        yield tuple(headings[first : last + 1])


def find_subtotal(numbers: Numbers, share_of_rows: float) -> Subtotal | None:
    """A column that is the sum of others in that share of its rows with whales. A certain one comes first."""
    doubtful = None
    for heading, values in numbers.items():
        rows = np.flatnonzero(values)[:500]
        whole = values[rows]
        smaller = [
            other
            for other, part in numbers.items()
            if other != heading and part[rows].any() and np.mean(part[rows] <= whole) >= share_of_rows
        ]
        for parts in _groups(smaller):
            summed = sum(numbers[part] for part in parts)
            compared = (values != 0) | (summed != 0)
            agrees = compared & (np.abs(summed - values) <= 1e-9 * np.abs(values))
            if agrees.sum() < share_of_rows * compared.sum():
                continue
            if _TOTAL.search(name_key(heading)) or len(set(values[agrees])) >= 4:
                return Subtotal(heading, parts, is_certain=True)
            doubtful = doubtful or Subtotal(heading, parts, is_certain=False)
    return doubtful


def check_added_columns(table: InputTable, numbers: Numbers) -> None:
    """`numbers` are the columns that are added to give the catch."""
    found = find_subtotal(numbers, share_of_rows=0.9)
    if found:
        told = f"'{found.heading}' is the sum of {', '.join(found.parts)}"
        advice = f"Under stock.reading.columns.{table.kind}, name either it or its parts."
        if found.is_certain:
            table.problems.append(f"{table.path}: {told}, so these whales would be counted twice. {advice}")
        else:
            table.notes.append(f"{table.path.name}: {told}. If it is their subtotal, it is counted twice. {advice}")
        return
    totals = [heading for heading in numbers if _TOTAL.search(name_key(heading))]
    for heading in totals:
        same_sex = [other for other in numbers if other not in totals and _sex_of(other) == _sex_of(heading)]
        parts = [other for other in same_sex if numbers[other].any() and (numbers[other] <= numbers[heading]).all()]
        if parts:
            table.notes.append(
                f"{table.path.name}: '{heading}' was added to {', '.join(parts)}. If it includes them, they are"
                " counted twice."
            )


def species_of(heading: str) -> str | None:
    found = _SPECIES.search(name_key(heading))
    return found[1] if found else None


def _sex_of(heading: str) -> str:
    sexes = [sex for sex, pattern in _SEX.items() if pattern.search(name_key(heading))]
    return sexes[0] if len(sexes) == 1 else "unsexed"


def _without_subtotals(numbers: Numbers) -> dict[str, np.ndarray]:
    kept = dict(numbers)
    while True:
        found = find_subtotal(kept, share_of_rows=1.0)
        if not found or not found.is_certain:
            return kept
        del kept[found.heading]


def one_or_list(headings: list[str]) -> str | list[str]:
    return headings[0] if len(headings) == 1 else headings


def whole_catch(numbers: Numbers, has_sex_column: bool = False) -> dict[str, str | list[str]]:
    """The `reading.columns` that count every whale once. Of several species, they count the first."""
    species = [species_of(heading) for heading in numbers if species_of(heading)]
    if len(set(species)) > 1:
        numbers = {heading: values for heading, values in numbers.items() if species_of(heading) == species[0]}
    kept: dict[str, np.ndarray] = {}
    for sex in (*_SEX, "unsexed"):
        kept |= _without_subtotals({heading: numbers[heading] for heading in numbers if _sex_of(heading) == sex})
    headings = list(_without_subtotals(kept))
    if has_sex_column:
        return {"total": one_or_list(headings)}
    by_sex = {sex: [heading for heading in headings if _sex_of(heading) == sex] for sex in (*_SEX, "unsexed")}
    if not (by_sex["males"] and by_sex["females"]):
        return {"unsexed": one_or_list(headings)}
    return {sex: one_or_list(found) for sex, found in by_sex.items() if found}

"""The confidence level of a table's limits, where something other than their own headings gives it."""

import re
from collections.abc import Sequence

from egi.errors import InputError
from egi.tables.cells import Row
from egi.tables.headings import Heading
from egi.tables.numbers import is_missing
from egi.tables.qualifiers import plain, qualifiers
from egi.tables.table import InputColumn, InputTable
from egi.tables.units import cell_text

_USUAL_LEVEL = 95.0
_PERCENTAGE = r"(?<![\d.,])([5-9]\d(?:[.,]\d+)?)\s*(?:%|per ?cent)"
_INTERVAL = r"\b(?:c\.?[il]s?|cri|hpdi?|conf|confidence|credible|credibility|intervals?|limits|bounds)\b"
_LEVELS_IN_TEXT = (
    rf"{_PERCENTAGE}\s*(?:[a-z]+ ){{0,2}}{_INTERVAL}",
    rf"{_INTERVAL}(?: level| are| at| of|[ :=(])*{_PERCENTAGE}",
)
_LEVEL_HEADING = r"((ci|cl|conf\.?|confidence|interval) ?)?(level|confidence|conf|ci|interval)( ?\(?%\)?)?"
_LEVEL_CELL = r"([5-9]\d|0[.,][5-9])[\d.,]* ?%?( ?c[il])?"


def _levels_in(text: str) -> set[float]:
    """
    >>> _levels_in("Abundance with 80% confidence limits"), _levels_in("Surveys of 80% of the range")
    ({80.0}, set())
    """
    found = (digits for pattern in _LEVELS_IN_TEXT for digits in re.findall(pattern, plain(text)))
    return {float(digits.replace(",", ".")) for digits in found}


def _levels_in_rows(rows: Sequence[Row]) -> dict[float, str]:
    """Each level, with where it is said."""
    return {
        level: f"row {number}"
        for number, cells in rows
        for at in range(len(cells))
        for level in _levels_in(cell_text(cells, at))
    }


def _take_level_columns(heading: Heading, body: list[Row]) -> dict[float, str]:
    """Likewise, of columns that hold nothing but levels. They are entered in `heading.places`, as having been read."""
    levels: dict[float, str] = {}
    for at, title in enumerate(heading.cells):
        if not re.fullmatch(_LEVEL_HEADING, plain(str(title))):
            continue
        texts = [plain(cell_text(cells, at)) for _, cells in body if not is_missing(cells[at])]
        if texts and all(re.fullmatch(_LEVEL_CELL, text) for text in texts):
            heading.places.setdefault("confidence level", []).append(at)
            levels |= {qualifiers(text).level or _USUAL_LEVEL: f"column '{title}'" for text in texts}
    return levels


def settle_level(
    table: InputTable, heading: Heading, body: list[Row], footnotes: list[Row], columns: Sequence[InputColumn]
) -> None:
    """Limits with no level take that of a title, another heading or a column. A footnote may be about only one row."""
    limits = [column.name for column in columns if column.role == "limit"]
    if not limits:
        return
    own_levels = {table.qualifiers[name].level for name in limits}
    other_headings = {
        level: f"'{title}'"
        for at, title in enumerate(heading.cells)
        if not any(at in heading.places[name] for name in limits)
        for level in _levels_in(str(title))
    }
    stated = _levels_in_rows(heading.above) | other_headings | _take_level_columns(heading, body)
    if own_levels == {None} and len(stated) > 1:
        listed = " and ".join(f"{level:g}% ({where})" for level, where in stated.items())
        raise InputError(
            f"{table.path}: the confidence limits are said to be {listed}. Give each row a CV, or put one level in the"
            " headings of both limits."
        )
    if own_levels == {None} and stated:
        own_levels = set(stated)
        for name in limits:
            table.qualifiers[name] = table.qualifiers[name]._replace(level=next(iter(stated)))

    numbers = [level or _USUAL_LEVEL for level in own_levels]
    used = round(max(numbers) - min(numbers), 6) or numbers[0]  # two percentiles, or one level
    for level, where in (stated | _levels_in_rows(footnotes)).items():
        if level != used:
            table.notes.append(
                f"{table.path.name}: {where} speaks of {level:g}% limits, but they were read as {used:g}% ones. Put"
                " the right level in the headings of both limits."
            )

"""Apply what the headings say about a table's numbers, or refuse it. It is never dropped."""

import math
import re
from collections.abc import Sequence

from egi.errors import InputError
from egi.tables.cells import Cell, Percentage, Row
from egi.tables.headings import Heading
from egi.tables.numbers import is_missing, readings
from egi.tables.qualifiers import Qualifiers, plain, qualifiers
from egi.tables.table import TOTAL, InputColumn, InputTable, name_key

_TITLE_MULTIPLE = r"(\bin |[(\[]\s*)(tens|hundreds|thousands|millions|tonnes|tons|kg|'?000|1,?000|x ?10|10\^)"

_GROUPS = r"\b(pods|schools|herds)\b|[(\[](in |(no\.?|number) of )?(pod|school|groups?|clusters|sightings|pairs)[)\]]"
_PART_OF_A_STOCK = r"\b((im)?mature|adults?|breed(ing|ers)|juveniles?|recruit(s|ed)|(fe)?males?|cows|mothers|calves)\b"
_WHOLE_STOCK = r"\b(fe)?males? ?(and|&|\+) ?(fe)?males?\b|\b(excl\w*\.?|without|no|non|less) calves"
_OTHER_LIMITS = r"\b(\w*(quart|quint|dec|terc|quant|cent)iles?|iqr|q[13]|range|min(imum)?|max(imum)?)\b"


def cell_text(cells: list[Cell], at: int) -> str:
    cell = cells[at] if at < len(cells) else ""
    if isinstance(cell, Percentage):
        return f"{100 * cell:g}%"
    return cell if isinstance(cell, str) else f"{cell:g}"


def is_units_row(heading: Heading, cells: list[Cell]) -> bool:
    """Whether a row straight under the headings goes on with them, as `year,catch` may with `,thousands`."""
    filled = [cell_text(cells, at) for at, cell in enumerate(cells) if not is_missing(cell)]
    if not filled or cells == heading.cells or filled[0].startswith("#") or TOTAL.fullmatch(name_key(filled[0])):
        return False
    if "year" not in heading.places or re.search(r"\d", cell_text(cells, heading.places["year"][0])):
        return False
    first_column = next(at for at, cell in enumerate(heading.cells) if cell != "")
    if len(filled) == 1 and cell_text(cells, first_column):  # a line of text
        return False
    return not any(readings(text) and not re.fullmatch(r"'?000|.*%", text) for text in filled)


def _spanning(heading: Heading, at: int) -> str:
    """The heading above a column's own, which may stand over several columns."""
    if not heading.above:
        return ""
    number, cells = heading.above[-1]
    filled = [place for place, cell in enumerate(cells) if cell != ""]
    first_column = next(place for place, cell in enumerate(heading.cells) if cell != "")
    is_title = len(filled) == 1 and filled[0] <= first_column
    if is_title or number < heading.row - 1 or str(cells[0]).startswith("#"):
        return ""
    return next((cell_text(cells, place) for place in reversed(filled) if first_column < place <= at), "")


def _wording(heading: Heading, units_rows: list[Row], at: int) -> str:
    beneath = [cell_text(cells, at) for _, cells in units_rows]
    parts = [f"({text.strip('()[]')})" for text in beneath if not is_missing(text)]
    return " ".join([cell_text(heading.cells, at), *parts])


def _without_name(wording: str, column: InputColumn) -> str:
    """An area may be called `K` or `Hundred Islands`, and its name says nothing of the numbers."""
    text = plain(wording)
    if not column.is_named_by_user:
        return text
    for name in sorted((column.name, *column.aliases), key=len, reverse=True):
        pattern = rf"(?<!\w){re.escape(plain(name))}(?!\w)"
        if re.search(pattern, text):
            return re.sub(pattern, "name", text, count=1)
    return text


def _objection(column: InputColumn, said: Qualifiers, text: str, is_index: bool) -> str | None:
    """Why the numbers cannot be used as this column. An index may be in any unit, since its q absorbs the unit."""
    is_spread = column.role in ("cv", "se")
    has_multiple = said.multiple not in (None, 1.0)
    if said.is_logarithm and not is_spread:
        return "the numbers are logarithms. Give the numbers themselves"
    if said.is_logarithm and re.search(r"log ?(10|2)\b", text):
        return "the logarithms are not natural ones. Give a CV"
    if said.is_variance and (is_spread or re.search(r"(^|[(\[])var(iance)?([)\]]|$)", text)):
        return "the numbers are variances. Give their square roots, as a CV or a standard error"
    if is_spread and (re.search(r"\bc[il]\b|interval|\b(2|1\.96) ?x? ?s[ed]\b", text) and "from" not in text):
        return "the numbers are the width of an interval. Give a CV, a standard error, or both limits"
    if column.role == "limit" and re.search(r"\b(one|1)[- ](sided|tailed)|(?<![a-z])s[ed]\b", text):
        return "these are not two-sided confidence limits. Head each with its percentile, such as 5% and 95%"
    if column.role == "limit" and said.level is None and re.search(_OTHER_LIMITS, text):
        return "these are not 95% confidence limits. Head each with its percentile, such as 25% and 75%"
    if column.role in ("cv", "ratio"):
        if has_multiple or (said.is_percent and column.kind == "number"):
            return "this column cannot have a multiple. Give the numbers themselves"
        return None
    if said.multiple is not None and math.isnan(said.multiple) and not is_index:
        return "the multiple is not clear. Write 'thousands', or give the numbers themselves"
    if is_index:
        return None
    if column.name in ("estimate", "total") and re.search(r"[(\[]m[)\]]", text):
        return "'m' may mean millions. Write it out, or take it from the heading"
    if said.other_unit:
        return f"'{said.other_unit}' is not a number of whales. Give numbers of whales, under a heading without it"
    if said.is_percent and column.role != "se":
        return "the numbers are percentages or shares, not whales. Give numbers of whales"
    return None


def _with_spanning(
    said: Qualifiers, column: InputColumn, spanning: str, is_index: bool
) -> tuple[Qualifiers, str | None]:
    """A heading over several columns gives limits their level. How far any other meaning reaches is not known."""
    above = qualifiers(spanning)
    if column.role == "limit" and said.level is None:
        said = said._replace(level=above.level)
    if column.role == "cv":
        return said._replace(is_percent=said.is_percent or (above.is_percent and "cv" in plain(spanning))), None
    if said.multiple is not None or column.role == "ratio":
        return said, None
    if above.multiple not in (None, 1.0) and not is_index:
        return said, f"'{spanning}' stands above it. Put the unit in each column's own heading: (thousands) or (whales)"
    objection = _objection(column, above, plain(spanning), is_index)
    if objection:
        return said, f"'{spanning}' stands above it, so {objection}"
    return said, None


def _question_what_is_counted(
    table: InputTable, heading: Heading, column: InputColumn, wording: str, text: str
) -> None:
    """Groups are not whales, and a survey is of all aged 1+, unless a column `scale` is there to convert it."""
    if column.role != "whales" or "scale" in heading.places:
        return
    remedy = "Give numbers of whales"
    if column.counts_one_plus:
        remedy += " aged 1+, or a column 'scale' that multiplies the estimate up to them"
    if re.search(_GROUPS, text):
        raise InputError(f"{table.path}, row {heading.row}, column '{wording}': groups are not whales. {remedy}.")
    if column.counts_one_plus and re.search(_PART_OF_A_STOCK, re.sub(_WHOLE_STOCK, "", text)):
        table.notes.append(
            f"{table.path.name}: '{wording}' seems to count other whales than all those aged 1+, but was read as"
            f" that. {remedy}."
        )


def _mixed_multiples(counts: dict[str, Qualifiers]) -> str | None:
    """`males (thousands)` beside `females` leaves the females in doubt."""
    multiplied = [wording for wording, said in counts.items() if said.multiple not in (None, 1.0)]
    silent = [wording for wording, said in counts.items() if said.multiple is None]
    if not (multiplied and silent):
        return None
    return (
        f"'{multiplied[0]}' has a multiple and '{silent[0]}' has none. Give every count its unit, such as (thousands)"
        " or (whales)"
    )


def read_units(
    table: InputTable, heading: Heading, units_rows: list[Row], columns: Sequence[InputColumn]
) -> dict[int, Qualifiers]:
    """By position in the row, what the headings say of each column of numbers. Raises InputError to refuse."""
    is_index = any(column.role == "index" for column in columns)
    by_position = {}
    counts = {}
    problems = []
    multiplied = []
    for column in columns:
        if column.kind in ("name", "year"):
            continue
        for at in heading.places[column.name]:
            wording = _wording(heading, units_rows, at)
            text = _without_name(wording, column)
            _question_what_is_counted(table, heading, column, wording, text)
            said, objection_from_above = _with_spanning(qualifiers(text), column, _spanning(heading, at), is_index)
            objection = _objection(column, said, text, is_index) or objection_from_above
            if objection:
                problems.append(f"{table.path}, row {heading.row}, column '{wording}': {objection}.")
            elif said.multiple is not None and math.isnan(said.multiple):
                said = said._replace(multiple=None)  # of an index
            elif said.multiple not in (None, 1.0):
                multiplied.append(f"'{wording}' by {said.multiple:,.0f}")
            if column.kind == "count":
                counts[wording] = said
            by_position[at] = said
            table.qualifiers[column.name] = said
    mixed = _mixed_multiples(counts)
    if mixed and not problems:
        problems.append(f"{table.path}, row {heading.row}: {mixed}.")
    if problems:
        raise InputError(*problems)
    if multiplied:
        table.notes.append(
            f"{table.path.name}: numbers were multiplied as their headings say: {', '.join(multiplied)}."
        )
    return by_position


def question_text(table: InputTable, lines: list[Row]) -> None:
    """A title or a footnote may give a unit, but does not say to which columns it applies."""
    if any(said.multiple is not None or said.other_unit for said in table.qualifiers.values()):
        return
    for number, cells in lines:
        text = " ".join(str(cell) for cell in cells if cell != "")
        if re.search(_TITLE_MULTIPLE, plain(text)):
            table.notes.append(
                f"{table.path.name}, row {number} says '{text[:80]}', but the numbers were read as they stand. Put the"
                " unit in each column's heading, such as (thousands) or (whales)."
            )


def refuse_scaled_matrix(table: InputTable, heading: Heading, corner: int) -> None:
    """The corner of a square table is where its unit would be written."""
    wording = cell_text(heading.cells, corner)
    said = qualifiers(wording)
    if said.multiple not in (None, 1.0) or said.is_percent or "correlation" in plain(wording):
        raise InputError(f"{table.path}, row {heading.row}, column '{wording}': give the covariances themselves.")

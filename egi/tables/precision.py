"""The precision of an estimate, whether a table gives a CV, a standard error or confidence limits."""

import math
from statistics import NormalDist

from egi.tables.qualifiers import Qualifiers, qualifiers
from egi.tables.table import InputColumn, InputTable, Record, paste

LARGEST_CV = 3.0
_SMALLEST_LIKELY_CV = 0.002
_Z_95 = 1.959964


def _limit(name: str, *short: str) -> InputColumn:
    forms = ("{}_95", "95_{}", "{}_95_ci", "95_ci_{}", "ci_{}", "{}_ci", "{}_cl", "{}_limit", "{}95")
    return InputColumn(
        name,
        "number",
        (*short, *(form.format(name) for form in forms)),
        math.nan,
        unless=("cv", "se"),
        is_extra=True,
        role="limit",
    )


def precision_columns(is_extra: bool = False) -> tuple[InputColumn, ...]:
    """The columns `cv`, `se`, `lower` and `upper`, of which a table needs a CV, an error or both limits."""
    return (
        InputColumn(
            "cv", "share", default=math.nan, meaning="coefficient of variation", units="1", is_extra=is_extra, role="cv"
        ),
        InputColumn(
            "se",
            "measure",
            ("standard_error", "std_error", "stderr", "sd"),
            math.nan,
            unless=("cv",),
            is_extra=True,
            role="se",
        ),
        _limit("lower", "lcl", "lci", "lwr"),
        _limit("upper", "ucl", "uci", "upr"),
    )


def has_precision(table: InputTable) -> bool:
    return bool(table.headings.keys() & {"cv", "se"}) or table.headings.keys() >= {"lower", "upper"}


def _said(table: InputTable, column: str) -> Qualifiers:
    return table.qualifiers.get(column, Qualifiers())


def _cv_of(log_sd: float, exact_log_sd: bool) -> float:
    if exact_log_sd and log_sd < 20:  # beyond that it would overflow, and is refused anyway
        return math.sqrt(math.expm1(log_sd**2))
    return log_sd


def _width_of_limits(table: InputTable) -> float | None:
    """How many standard deviations lie between the limits, by their headings. None if those disagree."""
    lower = _said(table, "lower").level
    upper = _said(table, "upper").level
    if lower in (None, 95, 2.5) and upper in (None, 95, 97.5) and (lower, upper) not in ((2.5, 95), (95, 97.5)):
        return 2 * _Z_95
    both = f"'{table.headings['lower']}' and '{table.headings['upper']}'"
    quantile = NormalDist().inv_cdf
    if lower is not None and lower == upper and lower >= 50:
        table.notes.append(f"{table.path.name}: {both} were read as the limits of a {lower:g}% interval.")
        return 2 * quantile(0.5 + lower / 200)
    if lower is not None and upper is not None and 0 < lower < 50 < upper:
        table.notes.append(f"{table.path.name}: {both} were read as the {lower:g}% and {upper:g}% points.")
        return quantile(upper / 100) - quantile(lower / 100)
    table.problems.append(
        f"{table.path}: {both} do not give one confidence level. Give both the level, such as 90%, or each its"
        " percentile, such as 5% and 95%."
    )
    return None


def _from_limits(table: InputTable, row: Record, value: float, width: float, exact_log_sd: bool) -> float:
    """The CV whose log standard deviation is that of the limits."""
    lower = row["lower"]
    upper = row["upper"]
    if math.isnan(lower + upper):
        return math.nan
    if not 0 < lower < value < upper:
        table.complain(row, "lower", f"{lower:g} to {upper:g} are not positive limits about the estimate")
        return 1.0
    spread = math.log(upper / lower) / width
    if abs(math.log(lower * upper / value**2)) > 2 * spread:
        table.notes.append(
            f"{table.path.name}, row {row['row']}: the limits were read as lognormal, but are lopsided for that."
        )
    return _cv_of(spread, exact_log_sd)


def _is_possible(row: Record, value: str, columns: list[str], factor: float) -> bool:
    """Whether the row makes sense once `columns` are multiplied by `factor`."""
    scaled = row | {column: row[column] * factor for column in columns}
    if columns == ["se"]:
        return _SMALLEST_LIKELY_CV <= scaled["se"] / row[value] <= LARGEST_CV
    return scaled["lower"] < row[value] < scaled["upper"]


def _share_multiple(table: InputTable, rows: list[Record], value: str, columns: list[str]) -> bool:
    """Where only the estimate's heading has a multiple, the numbers must show whether `columns` have it too.

    Returns whether that is settled.
    """
    multiple = _said(table, value).multiple or 1.0
    silent = [column for column in columns if _said(table, column).multiple is None]
    given = [row for row in rows if not any(math.isnan(row[column]) for column in columns)]
    if multiple == 1 or not silent or not given:
        return True
    headings = " and ".join(f"'{table.headings[column]}'" for column in silent)
    possible = {factor: [_is_possible(row, value, silent, factor) for row in given] for factor in (1.0, multiple)}
    for factor, other in ((1.0, multiple), (multiple, 1.0)):
        if all(possible[factor]) and not any(possible[other]):
            for row in given:
                row.update({column: row[column] * factor for column in silent})
            unit = "without its multiple" if factor == 1 else "with its multiple"
            table.notes.append(
                f"{table.path.name}: {headings} can only belong to '{table.headings[value]}' {unit}, and that is how"
                " the numbers were read."
            )
            return True
    table.problems.append(
        f"{table.path}: '{table.headings[value]}' has a multiple, and it is not clear that it holds for {headings}."
        " Give each heading its unit, such as (thousands) or (whales)."
    )
    return False


def _ask_for_precision(table: InputTable) -> None:
    levels = {}
    for text in table.unused:
        level = qualifiers(text).level
        if level is not None:
            levels[text] = level
    if len(levels) == 2:
        offer = dict(zip(("lower", "upper"), sorted(levels, key=levels.__getitem__), strict=True))
    else:
        offer = {"cv": next(iter(table.unused), "YOUR HEADING")}
    table.problems.append(
        f"{table.path}: no column 'cv', 'se', or 'lower' and 'upper'. Say which is meant, for"
        f" instance:{paste(columns={table.kind: offer})}"
    )


def _find_cvs(table: InputTable, rows: list[Record], value: str, source: str, exact_log_sd: bool) -> bool:
    """Returns whether the headings allow it."""
    if _said(table, source).is_logarithm:
        table.notes.append(
            f"{table.path.name}: '{table.headings[source]}' was read as the standard deviation of ln {value}."
        )
        for row in rows:
            row["cv"] = _cv_of(row[source], exact_log_sd)
    elif source != "cv" and _said(table, source).is_percent and not _said(table, value).is_percent:
        table.problems.append(
            f"{table.path}, column '{table.headings[source]}': the numbers are percentages. Give them in the unit of"
            f" '{table.headings[value]}', or give a column 'cv (%)'."
        )
        return False
    elif source == "se":
        if not _share_multiple(table, rows, value, ["se"]):
            return False
        for row in rows:
            row["cv"] = row["se"] / row[value]
    elif source == "lower":
        width = _width_of_limits(table)
        if width is None or not _share_multiple(table, rows, value, ["lower", "upper"]):
            return False
        for row in rows:
            row["cv"] = _from_limits(table, row, row[value], width, exact_log_sd)
    return True


def settle_precision(table: InputTable, rows: list[Record], value: str, exact_log_sd: bool) -> None:
    """Leave each of `rows` with a `cv`."""
    if not rows:
        return
    if not has_precision(table):
        _ask_for_precision(table)
        return
    source = next(name for name in ("cv", "se", "lower") if name in table.headings)
    if not _find_cvs(table, rows, value, source, exact_log_sd):
        return
    for row in rows:
        if math.isnan(row["cv"]):
            table.complain(row, source, "the value is missing")
        elif row["cv"] > LARGEST_CV and source != "cv":
            table.complain(row, source, f"it gives a CV of {row['cv']:g}, above the limit of {LARGEST_CV:g}")
        elif row["cv"] > LARGEST_CV:
            problem = (
                f"{row['cv']:g} is above the limit of {LARGEST_CV:g} for a CV. For percentages, put % in the"
                " heading. For standard errors"
            )
            table.complain(row, "cv", problem, paste(columns={table.kind: {"se": table.headings["cv"]}}))
        elif source == "se" and row["cv"] < _SMALLEST_LIKELY_CV:
            table.notes.append(
                f"{table.path.name}, row {row['row']}: the standard error gives a CV of only {row['cv']:.1g}."
                " Is it a CV, or of the logarithm?"
            )

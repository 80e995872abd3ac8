"""The precision of an estimate, whether a table gives a CV, a standard error or 95% limits."""

import math

from egi.tables.table import Column, Record, Table, paste

LARGEST_CV = 3.0
_Z = 1.959964


def _limit(name: str, *short: str) -> Column:
    forms = ("{}_95", "95_{}", "{}_95_ci", "95_ci_{}", "ci_{}", "{}_ci", "{}_cl", "{}_limit", "{}95")
    return Column(
        name, "number", (*short, *(form.format(name) for form in forms)), math.nan, unless=("cv", "se"), is_extra=True
    )


def precision_columns(is_extra: bool = False) -> tuple[Column, ...]:
    return (
        Column("cv", "share", default=math.nan, meaning="coefficient of variation", units="1", is_extra=is_extra),
        Column(
            "se", "measure", ("standard_error", "std_error", "stderr", "sd"), math.nan, unless=("cv",), is_extra=True
        ),
        _limit("lower", "lcl", "lci", "lwr"),
        _limit("upper", "ucl", "uci", "upr"),
    )


def has_precision(table: Table) -> bool:
    return bool(table.headings.keys() & {"cv", "se"}) or table.headings.keys() >= {"lower", "upper"}


def _from_limits(table: Table, row: Record, value: float, exact_log_sd: bool) -> float:
    """The CV whose log standard deviation is that of the limits."""
    lower, upper = row["lower"], row["upper"]
    if math.isnan(lower + upper):
        return math.nan
    if not 0 < lower < value < upper:
        table.complain(row, "lower", f"{lower:g} to {upper:g} are not positive limits about the estimate")
        return 1.0
    spread = math.log(upper / lower) / (2 * _Z)
    if abs(math.log(lower * upper / value**2)) > 2 * spread:
        table.notes.append(
            f"{table.path.name}, row {row['row']}: the limits were read as lognormal, but are lopsided for that."
        )
    return math.sqrt(math.expm1(spread**2)) if exact_log_sd else spread


def settle_precision(table: Table, rows: list[Record], value: str, exact_log_sd: bool) -> None:
    """Leave each of `rows` with a `cv`."""
    if rows and not has_precision(table):
        fix = paste(columns={table.kind: {"cv": next(iter(table.unused), "YOUR HEADING")}})
        table.problems.append(
            f"{table.path}: no column 'cv', 'se', or 'lower' and 'upper'. Say which is meant, for instance:{fix}"
        )
        return
    source = next((name for name in ("cv", "se", "lower") if name in table.headings), "cv")
    for row in rows:
        if source != "cv":
            row["cv"] = row["se"] / row[value] if source == "se" else _from_limits(table, row, row[value], exact_log_sd)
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
        elif source == "se" and row["cv"] < 0.002:
            table.notes.append(
                f"{table.path.name}, row {row['row']}: the standard error gives a CV of only {row['cv']:.1g}."
                " Is it a CV, or of the logarithm?"
            )

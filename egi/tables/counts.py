"""Counts of whales by sex, as catch and recapture tables give them."""

import math

from egi.tables.reader import Column, Table
from egi.tables.settings import ReadingOptions

SEXES = ("males", "females", "unsexed")
BY_SEX = (
    Column("males", "count", ("male", "m"), default=0.0, largest=1e7, units="whales"),
    Column("females", "count", ("female", "f"), default=0.0, largest=1e7, units="whales"),
    Column("unsexed", "count", ("unknown", "unknown_sex", "sex_unknown"), default=0.0, largest=1e7, units="whales"),
    Column("total", "count", ("catch", "catches"), default=math.nan, largest=1e7, units="whales"),
)


def settle_counts(table: Table, options: ReadingOptions) -> None:
    """Leave every row with a number for each of SEXES. A lone `total` column is unsexed; beside others, a check."""
    given = set(table.headings)
    if not table.rows:
        return
    if len(given & {"males", "females"}) == 1 or not given & {*SEXES, "total"}:
        absent = " and ".join(f"'{name}'" for name in ("males", "females") if name not in given)
        table.problems.append(f"{table.path}: no column {absent}. Give both sexes, or only 'unsexed'.")
    for row in table.rows:
        total = row.pop("total")
        missing = [name for name in SEXES if math.isnan(row[name])]
        if not given & set(SEXES):
            missing, row["unsexed"] = ["total"] * math.isnan(total), total
        row.update({name: 0.0 for name in SEXES if math.isnan(row[name])})
        counted = sum(row[name] for name in SEXES)
        if not math.isnan(total):
            if abs(total - counted) > 0.51:
                table.complain(
                    row, "total", f"{total:g} is not the sum by sex, {counted:g}; list the rest as 'unsexed'"
                )
            continue
        # A row that gives only sexed, or only unsexed, whales is complete. Any other gap could be an unknown catch.
        only_sexed = missing == ["unsexed"] and "males" in given
        only_unsexed = missing == ["males", "females"] and row["unsexed"] > 0
        if missing and not (only_sexed or only_unsexed or options.missing_counts == "zero"):
            table.complain(
                row,
                missing[0],
                "the count is missing. Write 0 or a dash for none, or set stock.reading.missing_counts=zero",
            )
    table.headings.pop("total", None)

"""Counts of whales by sex, in the many shapes that catch and recapture tables give them."""

import itertools
import math
import re
from collections.abc import Mapping

import numpy as np

from egi.tables.settings import ReadingOptions
from egi.tables.sums import NOT_A_COUNT, as_numbers, one_or_list, species_of, whole_catch
from egi.tables.table import InputColumn, InputTable, Record, name_key, paste

SEXES = ("males", "females", "unsexed")
_HEADINGS = {"males": ("male", "m"), "females": ("female", "f"), "unsexed": ("unknown", "unknown_sex", "sex_unknown")}
_SEX_WORDS = {word: sex for sex, words in _HEADINGS.items() for word in (sex, *words)}
_SEX_WORDS |= dict.fromkeys(("", "u", "?", "unk"), "unsexed")
_ROUNDING = 0.51  # whales by which a total may differ from the sum of its parts
_OF_ONE_WHALE = re.compile(r".*(length|len|weight|age|lat|lon|day|month|id|serial|time|f[oe]+tus).*")


def _count(
    name: str, aliases: tuple[str, ...], default: float, unless: tuple[str, ...] = (), is_extra: bool = False
) -> InputColumn:
    return InputColumn(
        name,
        "count",
        aliases=aliases,
        default=default,
        largest=1e7,
        units="whales",
        unless=unless,
        is_extra=is_extra,
        is_named_by_user=is_extra,
    )


BY_SEX = (
    *(_count(sex, _HEADINGS[sex], 0.0) for sex in SEXES),
    _count("total", ("catch", "catches"), math.nan),
    InputColumn("sex", "name", default="", unless=SEXES, is_extra=True),
)


def by_area(titles: Mapping[str, str]) -> tuple[InputColumn, ...]:
    """For a table with a column for each area, or for each area and sex, in place of an `area` column."""
    unless: tuple[str, ...] = ("area", *SEXES)
    if len(titles) == 1:
        unless += ("total",)
    columns = []
    for area, title in titles.items():
        columns.append(_count(area, (title,), math.nan, unless, is_extra=True))
        for sex, words in _HEADINGS.items():
            aliases = []
            for name, word in itertools.product((area, title), (sex, *words)):
                aliases += [f"{name}_{word}", f"{word}_{name}"]
            columns.append(_count(f"{area}_{sex}", tuple(aliases), math.nan, unless, is_extra=True))
    return tuple(columns)


def _columns_of_area(area: str, found: list[str]) -> dict[str, str]:
    """By sex, the area's column among those `found`. One that names no sex is unsexed, unless others do name one."""
    by_sex = {sex: f"{area}_{sex}" for sex in SEXES if f"{area}_{sex}" in found}
    if not by_sex and area in found:
        return {"unsexed": area}
    return by_sex


def unpivot(table: InputTable, areas: list[str], columns: tuple[InputColumn, ...]) -> None:
    """Give each area that has columns of its own its own rows. `columns` are those that `by_area` made."""
    names = [column.name for column in columns]
    found = [name for name in names if name in table.headings]
    if not found:
        table.drop(*names)
        return
    wide = set(names)
    rows = []
    for area in areas:
        own = _columns_of_area(area, found)
        if not own:
            continue
        if ("males" in own) != ("females" in own):
            table.problems.append(f"{table.path}: {area} has a column for one sex only. Give both, or neither.")
        for row in table.rows:
            shared = {key: value for key, value in row.items() if key not in wide}
            counts = {sex: row[own[sex]] if sex in own else 0.0 for sex in SEXES}
            total = row[area] if len(own) > 1 else math.nan
            rows.append(shared | counts | {"area": area, "total": total})
    table.rows = rows
    table.headings |= {"unsexed": "(by area)"}
    if "total" in table.headings:
        unused = table.headings.pop("total")
        table.notes.append(f"{table.path.name}: each area has its own column, so '{unused}' was not used.")


def _question_total(table: InputTable) -> None:
    """A lone total that is the sum of other columns may well be the total of several species."""
    numbers = as_numbers(table.unused)
    total = np.nan_to_num(table.array("total"))
    if "total" in table.qualifiers:
        total /= table.qualifiers["total"].multiple or 1.0
    if any(len(values) != len(total) for values in numbers.values()):
        return
    names = list(numbers)[:60]
    for first, stop in itertools.combinations(range(len(names) + 1), 2):
        parts = {name: numbers[name] for name in names[first:stop] if numbers[name].any()}
        if len(parts) < 2 or np.isclose(sum(parts.values()), total).mean() < 0.9:
            continue
        told = f"'{table.headings['total']}' is the sum of {', '.join(parts)}"
        if len(set(map(species_of, parts))) > 1:
            of_species = {name: values for name, values in parts.items() if species_of(name)}
            fix = paste(columns={table.kind: whole_catch(of_species) | {"total": None}})
            table.problems.append(f"{table.path}: {told}. Say which columns are this stock's catch, for instance:{fix}")
        else:
            table.notes.append(f"{table.path.name}: {told}, and was read as the catch.")
        return


def _unused_counts(table: InputTable) -> dict[str, np.ndarray]:
    numbers = as_numbers(table.unused)
    return {text: values for text, values in numbers.items() if not NOT_A_COUNT.search(name_key(text))}


def _count_rows(table: InputTable, options: ReadingOptions) -> bool:
    """For a table with no count: whether each row is one whale. If that is in doubt, it asks."""
    numbers = as_numbers(table.unused)
    has_sex = "sex" in table.headings
    describe_one_whale = all(_OF_ONE_WHALE.fullmatch(name_key(text)) for text in numbers)
    if options.row_is_whale or (has_sex and describe_one_whale):
        table.headings["total"] = "(one whale a row)"
        table.has_row_per_whale = True
        for row in table.rows:
            row["total"] = 1.0
        return True
    counts = _unused_counts(table)
    if describe_one_whale and not counts:
        advice = f"If each row is one whale:{paste(row_is_whale=True)}"
    else:
        offer = whole_catch(counts, has_sex) if counts else {"total": "YOUR HEADING"}
        advice = (
            f"Its columns of numbers are {', '.join(list(numbers)[:30])}. Name all those that count this stock's"
            f" whales; a list is added up:{paste(columns={table.kind: offer})}"
        )
    table.problems.append(f"{table.path}: no column 'males' and 'females', 'unsexed' or 'catch'. {advice}")
    table.rows.clear()
    return False


def _advice_on_total(table: InputTable) -> tuple[str, str]:
    """What to do about a total that is not the sum by sex, and any lines to paste that lose no whale."""
    rest = np.nan_to_num(table.array("total")) - sum(np.nan_to_num(table.array(sex)) for sex in SEXES)
    if (rest <= _ROUNDING).all():
        return "If it counts something else", paste(columns={table.kind: {"total": None}})
    counts = {text: values for text, values in _unused_counts(table).items() if len(values) == len(rest)}
    if counts and "unsexed" not in table.headings and np.allclose(sum(counts.values()), rest, atol=_ROUNDING):
        return "Other columns hold the rest", paste(columns={table.kind: {"unsexed": one_or_list(list(counts))}})
    return (
        "List the rest as 'unsexed'; or, if it counts something else, set"
        f" stock.reading.columns.{table.kind}.total to null",
        "",
    )


def _settle_row(table: InputTable, row: Record, options: ReadingOptions, on_total: tuple[str, str]) -> None:
    """Give the row a number for each sex, in place of its `total` and `sex`. `on_total` is from `_advice_on_total`."""
    total = row.pop("total")
    sex = name_key(row.pop("sex"))
    missing = [name for name in SEXES if math.isnan(row[name])]
    if not table.headings.keys() & set(SEXES):
        if sex not in _SEX_WORDS:
            table.complain(row, "sex", f"'{sex}' is not M, F or U. Codes differ between tables, so write the letters")
        row[_SEX_WORDS.get(sex, "unsexed")] = total
        missing = ["total"] if math.isnan(total) else []
    row.update({name: 0.0 for name in SEXES if math.isnan(row[name])})
    if not math.isnan(total):
        counted = sum(row[name] for name in SEXES)
        if abs(total - counted) > _ROUNDING:
            advice, fix = on_total
            table.complain(row, "total", f"{total:g} is not the sum by sex, {counted:g}. {advice}", fix)
        return
    # A row that gives only sexed, or only unsexed, whales is complete. Any other gap could be an unknown catch.
    only_sexed = missing == ["unsexed"] and "males" in table.headings
    only_unsexed = missing == ["males", "females"] and row["unsexed"] > 0
    if missing and not (only_sexed or only_unsexed or options.missing_counts == "zero"):
        problem = "the count is missing. Write 0 or a dash for none, or read every blank as none"
        table.complain(row, missing[0], problem, paste(missing_counts="zero"))


def _question_zeros(table: InputTable, names: set[str]) -> None:
    """A column of nothing but zeros may be of formulas that were never calculated."""
    if len(table.rows) <= 2:
        return
    for name in sorted(names):
        if not table.array(name).any():
            table.notes.append(
                f"{table.path.name}: every count under '{table.headings[name]}' is 0. If they are formulas,"
                " recalculate the whole workbook and save it."
            )


def _ignore_total(table: InputTable) -> None:
    unused = table.headings.pop("total")
    table.notes.append(f"{table.path.name}: '{unused}' was not used.")
    for row in table.rows:
        row["total"] = math.nan


def settle_counts(table: InputTable, options: ReadingOptions) -> None:
    """Leave every row with a number for each of SEXES. A lone `total` column is unsexed; beside others, a check."""
    if not table.rows:
        return
    given = table.headings.keys() & {*SEXES, "total"}
    if not given and not _count_rows(table, options):
        return
    sexed = given & {"males", "females"}
    if len(sexed) == 1:
        (absent,) = {"males", "females"} - sexed
        table.problems.append(f"{table.path}: no column '{absent}'. Give both sexes, or only 'unsexed'.")
    _question_zeros(table, sexed or given)

    named_by_user = options.columns.get(table.kind, {})
    if "total" not in named_by_user:
        if given == {"total"}:
            _question_total(table)
        elif given == {"unsexed", "total"} and "unsexed" in named_by_user:  # the user chose one column among several
            _ignore_total(table)

    total_is_a_check = "total" in given and len(given) > 1
    on_total = _advice_on_total(table) if total_is_a_check else ("", "")
    for row in table.rows:
        _settle_row(table, row, options, on_total)


def _require_one_row_each(table: InputTable, *keys: str) -> None:
    table.check_unique(
        *keys, advice=". To add such rows together, put the lines below in the stock file", fix=paste(add_rows=True)
    )


def _summed(rows: list[Record], keys: tuple[str, ...]) -> list[Record]:
    """The first row with each value of `keys`, with the counts of the later ones added to it."""
    firsts: dict[tuple[str, ...], Record] = {}
    for row in rows:
        key = tuple(name_key(row[name]) for name in keys)
        if key not in firsts:
            firsts[key] = row
            continue
        for name in (*SEXES, "high"):
            if name in row:
                firsts[key][name] += row[name]
    return list(firsts.values())


def add_rows(table: InputTable, options: ReadingOptions, *keys: str) -> None:
    """Leave one row for each value of `keys`. Rows are added if the user says so, or if they are by sex or whale."""
    adds_any_rows = options.add_rows or table.has_row_per_whale
    has_row_per_sex = "sex" in table.headings
    if has_row_per_sex and not adds_any_rows:
        for row in table.rows:
            counted = [sex for sex in SEXES if row[sex]]
            row["sex"] = counted[0] if counted else str(row["row"])  # a row of no whales repeats no other
        _require_one_row_each(table, *keys, "sex")
        table.drop("sex")
    if adds_any_rows or has_row_per_sex:
        table.rows = _summed(table.rows, keys)
    _require_one_row_each(table, *keys)

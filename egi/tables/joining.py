"""Several files, each already read and checked alone, as one table."""

import hashlib
import math
from pathlib import Path

from egi.tables.counts import add_rows
from egi.tables.settings import ReadingOptions
from egi.tables.table import InputTable

_WHERE_ABSENT = {"series": "all"}  # of a column that only some files have; any other holds numbers, and is NaN


def _unique(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _gather_records(table: InputTable, parts: list[InputTable]) -> None:
    """How each file was read. A remark or a reason does not name its file, so that is added."""
    for part in parts:
        table.problems += part.problems
        table.notes += part.notes
        table.remarks += [f"{part.path.name}: {remark}" for remark in part.remarks]
        table.left_out |= {f"{reason} (in {part.path.name})": rows for reason, rows in part.left_out.items()}
        table.meanings |= part.meanings
        table.modelled_from = table.modelled_from or part.modelled_from
        table.has_row_per_whale |= part.has_row_per_whale
    table.problems = _unique(table.problems)
    for column in _unique([column for part in parts for column in part.headings if column != "sex"]):
        table.headings[column] = "; ".join(
            _unique([part.headings[column] for part in parts if column in part.headings])
        )


def joined(parts: list[InputTable], options: ReadingOptions) -> InputTable:
    """Each row has its file under "file". Names are unified and duplicates found across files, as they were in each."""
    if len(parts) == 1:
        return parts[0]
    names = Path(" + ".join(part.path.name for part in parts))
    checksum = hashlib.sha256(" ".join(part.checksum for part in parts).encode()).hexdigest()
    table = InputTable(parts[0].name, names, checksum, parts={str(part.path): part for part in parts})
    _gather_records(table, parts)
    table.meanings["file"] = "file that the row is from", None
    if table.problems:
        return table
    for value, problem in parts[0].unmatched.items():
        if all(value in part.unmatched for part in parts):
            table.problems.append(problem.replace(str(parts[0].path), " or ".join(table.parts)))

    columns = _unique([column for part in parts for row in part.rows[:1] for column in row])
    absent = {column: _WHERE_ABSENT.get(column, math.nan) for column in columns}
    table.rows = [absent | row | {"file": str(part.path)} for part in parts for row in part.rows]
    for column in parts[0].unified & set(columns):
        table.unify_spelling(column)
    keys = [column for column in max((part.unique_by for part in parts), key=len) if column in columns]
    if "males" in columns:
        add_rows(table, options, *keys)
    elif keys:
        table.check_unique(*keys)
    return table

"""Input tables in a store: writing them as they were understood, and reading them back."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import Dimensions
from egi.engine.store import Store
from egi.tables.table import InputTable, name_key

_SQUARE_TABLES = {"covariance": "series", "correlation": "year"}  # what each holds, and the column that names its rows


def _attrs(table: InputTable) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        "file": str(table.path),
        "sha256": table.checksum,
        "notes": table.notes,
        "sheet": table.sheet or "",
        "headings": json.dumps(table.headings),
        "left_out": json.dumps(table.left_out),
    }
    if table.parts:
        attrs["files"] = json.dumps({path: part.checksum for path, part in table.parts.items()})
    if table.remarks:
        attrs["remarks"] = table.remarks
    if table.modelled_from is not None:
        attrs["modelled_from"] = table.modelled_from
    return attrs


def as_group(table: InputTable) -> Group:
    """A variable for each column, by `row`. A square table is one matrix."""
    group = Dimensions({})(row=table.array("row", int))
    group.attrs = _attrs(table)
    for matrix, names in _SQUARE_TABLES.items():
        if matrix in table.meanings:
            group.add(names, "row", np.array([row[names] for row in table.rows]), *table.meanings[names])
            group.add("column", "column", group[names], *table.meanings[names])
            group.add(matrix, "row column", table.matrix(names), *table.meanings[matrix])
            return group
    if table.rows:
        for name in table.rows[0]:
            if name != "row":
                long_name, units = table.meanings.get(name, (name, None))
                group.add(name, "row", np.array([row[name] for row in table.rows]), long_name, units)
    return group


def _read_table(store: Store, name: str) -> InputTable:
    group = f"inputs/{name}"
    columns = {}
    meanings = {}
    for array in store.arrays_of(group):
        column = array.rpartition("/")[2]
        columns[column] = store.read(array).tolist()
        meanings[column] = (store.attrs(array)["long_name"], store.attrs(array).get("units"))
    for held in _SQUARE_TABLES.keys() & columns.keys():  # in the file, each series or year had a column
        matrix = columns.pop(held)
        for place, series in enumerate(columns.pop("column")):
            columns[name_key(series)] = [row[place] for row in matrix]
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]

    attrs = store.attrs(group)
    return InputTable(
        name,
        Path(attrs["file"]),
        attrs["sha256"],
        rows,
        notes=attrs["notes"],
        meanings=meanings,
        remarks=attrs.get("remarks", []),
        left_out=json.loads(attrs.get("left_out", "{}")),
        modelled_from=attrs.get("modelled_from"),
    )


def read_stored(store: Store) -> dict[str, InputTable]:
    groups = [group for group in store.groups("inputs/") if "sha256" in store.attrs(group)]
    names = [group.removeprefix("inputs/") for group in groups]
    return {name: _read_table(store, name) for name in names}

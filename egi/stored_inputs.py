"""Input tables in a store: writing them as they were understood, and reading them back."""

import json
from pathlib import Path

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import Dimensions
from egi.engine.store import Store
from egi.tables.table import InputTable, name_key


def as_group(table: InputTable) -> Group:
    group = Dimensions({})(row=table.array("row", int))
    group.attrs = {"file": str(table.path), "sha256": table.checksum, "notes": table.notes}
    group.attrs |= {
        "sheet": table.sheet or "",
        "headings": json.dumps(table.headings),
        "left_out": json.dumps(table.left_out),
    }
    if table.remarks:
        group.attrs["remarks"] = table.remarks
    if table.modelled_from is not None:
        group.attrs["modelled_from"] = table.modelled_from
    if "covariance" in table.meanings:
        group.add("series", "row", table.array("series", str), *table.meanings["series"])
        group.add("column", "column", group["series"], *table.meanings["series"])
        return group.add("covariance", "row column", table.matrix("series"), *table.meanings["covariance"])
    for name in [name for name in (table.rows[0] if table.rows else ()) if name != "row"]:
        group.add(name, "row", np.array([row[name] for row in table.rows]), *table.meanings.get(name, (name, None)))
    return group


def read_stored(store: Store) -> dict[str, InputTable]:
    tables = {}
    for group in store.nodes(".zgroup", "inputs/"):
        if "sha256" not in (attrs := store.attrs(group)):
            continue
        arrays = {array.rpartition("/")[2]: array for array in store.nodes(".zarray", f"{group}/")}
        columns = {name: store.read(array).tolist() for name, array in arrays.items()}
        if "covariance" in columns:
            names, matrix = map(name_key, columns.pop("column")), zip(*columns.pop("covariance"), strict=True)
            columns |= dict(zip(names, matrix, strict=True))
        rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        meanings = {
            name: (store.attrs(array)["long_name"], store.attrs(array).get("units")) for name, array in arrays.items()
        }
        name = group.removeprefix("inputs/")
        tables[name] = InputTable(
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
    return tables

"""Parameter sets that a user gives in place of refits: a table of them, or an earlier conditioning."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from egi.engine.folder import STORE, differences, open_store
from egi.errors import InputError
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.parameters import impossibility
from egi.tables.reader import read_table
from egi.tables.settings import ReadingOptions
from egi.tables.table import InputColumn, name_key

_KEY = "analysis.parameter_sets"


class GivenSets(NamedTuple):
    values: np.ndarray  # [replicate, parameter]
    converged: np.ndarray  # [replicate]
    failed: np.ndarray  # [replicate]
    searches: dict[str, np.ndarray] | None  # the ends of an earlier conditioning's searches for the best fit

    @property
    def checksum(self) -> str:
        arrays = [self.values, self.converged, self.failed, *(self.searches or {}).values()]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _from_table(path: Path, model: MultistockModel) -> GivenSets:
    """A column for each estimated parameter. One for a fixed parameter must agree with its value."""
    columns = [
        InputColumn(name_key(one.name), "number", default=one.value, role="ratio", is_named_by_user=True, is_extra=True)
        for one in model.parameters
    ]
    reading = model.stock.reading
    table = read_table("parameter_sets", path, columns, ReadingOptions(decimal=reading.decimal))
    for row in table.rows:
        for one, column in zip(model.parameters, columns, strict=True):
            value = row[column.name]
            if reason := impossibility(one.family, value):
                table.complain(row, column.name, f"{value:g} cannot be {one.name}: {reason}")
            elif one.value is not None and not np.isclose(value, one.value, rtol=1e-6, atol=0):
                table.complain(row, column.name, f"{value:g} differs from stock.parameters.{one.name}.value")
    if table.problems:
        raise InputError(*(f"{_KEY}: {problem}" for problem in table.problems))
    values = np.column_stack([table.array(column.name) for column in columns])
    return GivenSets(values, np.ones(len(values), bool), np.zeros(len(values), bool), None)


def _from_folder(path: Path, identity: dict[str, Any]) -> GivenSets:
    store = open_store(path / STORE if (path / STORE).is_dir() else path)
    if not store.attrs()["complete"] or "bootstrap/failed" not in store:
        raise InputError(f"{_KEY}: {path} holds no finished conditioning. Make one with analysis=condition.")
    changes = differences(json.loads(store.attrs("bootstrap")["identity"]), identity)
    if changes:
        raise InputError(f"{_KEY}: {path} was conditioned on another model or other data: {'; '.join(changes)}.")
    searches = None
    if "fit" in store.groups():
        arrays = [array for array in store.arrays_of("fit") if array.startswith("fit/end_")]
        searches = {array.removeprefix("fit/"): store.read(array) for array in sorted(arrays)}
    values, converged, failed = (store.read(f"bootstrap/{name}") for name in ("value", "converged", "failed"))
    return GivenSets(values, converged, failed, searches)


def read_given_sets(path: Path, model: MultistockModel, identity: dict[str, Any]) -> GivenSets:
    """An earlier conditioning must have the same `identity`."""
    if not path.exists():
        raise InputError(f"{_KEY}: {path} does not exist.")
    return _from_folder(path, identity) if path.is_dir() else _from_table(path, model)

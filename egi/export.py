"""A finished run as one netCDF-4 file, with the store's groups but without its working tables."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from egi.engine.folder import STORE, open_store
from egi.engine.store import Store
from egi.errors import EgiError, InputError

_NO_TIME = np.iinfo(np.int64).min
_TIME_UNITS: dict[str, np.timedelta64] = {
    "days": np.timedelta64(1, "D"),
    "seconds": np.timedelta64(1, "s"),
    "microseconds": np.timedelta64(1, "us"),
    "nanoseconds": np.timedelta64(1, "ns"),
}


def _attribute(value: Any) -> Any:
    """netCDF has numbers, text and lists of either. Anything else is written as JSON."""
    items = value if isinstance(value, list) else [value]
    if items and all(isinstance(item, str) for item in items):
        return value
    if all(isinstance(item, int | float) for item in items):
        return np.array([int(item) if isinstance(item, bool) else item for item in items])
    return json.dumps(value, ensure_ascii=False)


def _time_units(store: Store, array: str, dtype: np.dtype) -> tuple[np.timedelta64, dict[str, Any]]:
    """netCDF has no dates or durations. They are counts of the longest unit that fits, as CF has it."""
    values = store.read(array)
    offsets = values - np.datetime64("1970-01-01") if dtype.kind == "M" else values
    known = offsets[~np.isnat(offsets)]
    name, unit = next((name, unit) for name, unit in _TIME_UNITS.items() if not (known % unit).any())
    if dtype.kind == "m":
        return unit, {"units": name, "dtype": "timedelta64[ns]"}
    return unit, {"units": f"{name} since 1970-01-01", "calendar": "proleptic_gregorian"}


def _as_counts(values: np.ndarray, unit: np.timedelta64) -> np.ndarray:
    offsets = values - np.datetime64("1970-01-01") if values.dtype.kind == "M" else values
    is_missing = np.isnat(offsets)
    return np.where(is_missing, _NO_TIME, np.where(is_missing, unit, offsets) // unit)


def _copy_array(store: Store, array: str, group: Any) -> None:
    layout, attrs = store.metadata[f"{array}/.zarray"], dict(store.attrs(array))
    dims, dtype = attrs.pop("_ARRAY_DIMENSIONS"), np.dtype(layout["dtype"])
    for dim, size in zip(dims, layout["shape"], strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    kind: Any = {"U": str, "O": str, "b": "i1", "M": "i8", "m": "i8"}.get(dtype.kind, dtype)
    is_large = kind is not str and np.prod(layout["shape"]) > 1000
    packing: dict[str, Any] = {"zlib": True, "complevel": 1, "fletcher32": True} if is_large else {}
    if dtype.kind in "Mm":
        unit, time_attrs = _time_units(store, array, dtype)
        attrs |= time_attrs
        packing["fill_value"] = _NO_TIME
    variable = group.createVariable(array.rpartition("/")[2], kind, dims, **packing)
    # `dtype` is how xarray knows a mask.
    variable.setncatts(
        {key: _attribute(value) for key, value in attrs.items()} | ({"dtype": "bool"} if dtype.kind == "b" else {})
    )
    start = 0
    for chunk in store.chunks(array):
        values = _as_counts(chunk, unit) if dtype.kind in "Mm" else chunk.astype(object if kind is str else kind)
        if dims:
            values = values[: layout["shape"][0] - start]
            variable[start : start + len(values)] = values
            start += len(values)
        else:
            variable[0 if kind is str else ...] = values.item()


def _is_export(path: Path) -> bool:
    with suppress(OSError), netCDF4.Dataset(path) as file:
        return "egi_version" in file.ncattrs()
    return False


def export(folder: Path, target: Path) -> None:
    path = folder if folder.name == STORE else folder / STORE
    store = open_store(path)
    if not store.attrs()["complete"]:
        raise InputError(f"{folder} is not finished. Repeat the command that began it, and then export it.")
    if damaged := store.damaged():
        raise InputError(f"{path / damaged} has a missing or damaged chunk. Repeat the run's command to mend it.")
    if target.exists() and not _is_export(target):
        raise InputError(f"{target} is there already, and is not an earlier export. Choose another name.")
    partial = target.with_name(f".{target.name}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with netCDF4.Dataset(partial, "w", format="NETCDF4") as file:
            for name in ["", *store.nodes(".zgroup")]:
                if not re.search("(^|/)work(/|$)", name):
                    group = file.createGroup(name) if name else file
                    group.setncatts({key: _attribute(value) for key, value in store.attrs(name).items()})
                    for array in store.arrays_of(name):
                        _copy_array(store, array, group)
        os.replace(partial, target)
    except (OSError, RuntimeError) as error:  # the library raises the second for a full disk
        raise EgiError(f"Could not write {target}: {error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()

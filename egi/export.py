"""A finished run as one netCDF-4 file, with the store's groups but without its working tables."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from egi.engine.folder import STORE, open_store
from egi.engine.store import Store
from egi.errors import EgiError, InputError

_NO_TIME = np.iinfo(np.int64).min
_NETCDF_TYPES = {"U": str, "O": str, "b": "i1", "M": "i8", "m": "i8"}  # by NumPy's kind, where they differ
_MOST_UNCOMPRESSED = 1000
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


def _set_attributes(node: Any, attrs: dict[str, Any]) -> None:
    node.setncatts({key: _attribute(value) for key, value in attrs.items()})


def _as_durations(times: np.ndarray) -> np.ndarray:
    is_date = times.dtype.kind == "M"
    return times - np.datetime64("1970-01-01") if is_date else times


def _time_unit(times: np.ndarray) -> tuple[np.timedelta64, dict[str, str]]:
    """netCDF has no dates or durations. They are counts of the longest unit that fits, with CF's attributes."""
    durations = _as_durations(times)
    known = durations[~np.isnat(durations)]
    name = next(name for name, unit in _TIME_UNITS.items() if not (known % unit).any())
    if times.dtype.kind == "m":
        return _TIME_UNITS[name], {"units": name, "dtype": "timedelta64[ns]"}
    return _TIME_UNITS[name], {"units": f"{name} since 1970-01-01", "calendar": "proleptic_gregorian"}


def _as_counts(times: np.ndarray, unit: np.timedelta64) -> np.ndarray:
    durations = _as_durations(times)
    is_missing = np.isnat(durations)
    counts = np.where(is_missing, unit, durations) // unit
    return np.where(is_missing, _NO_TIME, counts)


def _fill(variable: Any, chunks: Iterator[np.ndarray]) -> None:
    """One chunk at a time, since an array may be larger than the memory."""
    if not variable.dimensions:
        place = 0 if variable.dtype is str else ...
        variable[place] = next(chunks).item()
        return
    start = 0
    for chunk in chunks:
        without_padding = chunk[: variable.shape[0] - start]
        variable[start : start + len(without_padding)] = without_padding
        start += len(without_padding)


def _copy_array(store: Store, array: str, group: Any) -> None:
    layout = store.layouts[array]
    attrs = dict(store.attrs(array))
    for dim, size in zip(layout.dims, layout.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)

    dtype = layout.dtype
    netcdf_type: Any = _NETCDF_TYPES.get(dtype.kind, dtype)
    is_text = netcdf_type is str
    options: dict[str, Any] = {}
    if not is_text and np.prod(layout.shape) > _MOST_UNCOMPRESSED:
        options = {"zlib": True, "complevel": 1, "fletcher32": True}
    if dtype.kind == "b":
        attrs["dtype"] = "bool"  # by which xarray knows a mask
    if dtype.kind in "Mm":
        unit, time_attrs = _time_unit(store.read(array))
        attrs |= time_attrs
        options["fill_value"] = _NO_TIME
        chunks = (_as_counts(chunk, unit) for chunk in store.chunks(array))
    else:
        chunks = (chunk.astype(object if is_text else netcdf_type) for chunk in store.chunks(array))

    variable = group.createVariable(array.rpartition("/")[2], netcdf_type, layout.dims, **options)
    _set_attributes(variable, attrs)
    _fill(variable, chunks)


def _copy_store(store: Store, file: netCDF4.Dataset) -> None:
    for name in ["", *store.groups()]:
        if "work" in name.split("/"):
            continue
        group = file.createGroup(name) if name else file
        _set_attributes(group, store.attrs(name))
        for array in store.arrays_of(name):
            _copy_array(store, array, group)


def _is_export(path: Path) -> bool:
    with suppress(OSError), netCDF4.Dataset(path) as file:
        return "egi_version" in file.ncattrs()
    return False


def export(folder: Path, target: Path) -> None:
    """Raises InputError if the run is unfinished or damaged, or if `target` is some other file."""
    path = folder if folder.name == STORE else folder / STORE
    if not path.exists():
        raise InputError(f"{folder} is not a result folder: it holds no {STORE}.")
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
            _copy_store(store, file)
        os.replace(partial, target)
    except (OSError, RuntimeError) as error:  # the library raises the second for a full disk
        raise EgiError(f"Could not write {target}: {error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()

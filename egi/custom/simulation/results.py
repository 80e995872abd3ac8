"""What a replicate returned, as arrays with their labels and units."""

import dataclasses
import datetime
import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from egi.engine.group import Group, Variable, describe

_NUMBERS = (float, int, bool, np.float64, np.int64, np.bool_)
_BAD_CHARACTERS = '/ \\ : * ? " < > |'
_BAD_NAME = re.compile(r'^\.|^$|[/\\:*?"<>|\x00-\x1f]|[. ]$')
_DATE_TYPES = {"M": "datetime64[ns]", "m": "timedelta64[ns]"}


class Unstorable(ValueError):
    """The message says what is wrong with the result."""


class Result(NamedTuple):
    variables: dict[str, Variable]
    labels: dict[str, Variable]  # of the dimensions that have any, and any other coordinates


def _is_from(library: str, value: Any, *classes: str) -> bool:
    """Without importing a library that the user has not."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def _by_name(returned: Any) -> Mapping[Any, Any]:
    if isinstance(returned, Mapping):
        return returned
    if _is_from("pandas", returned, "DataFrame", "Series"):  # its columns, or its entries
        return dict(returned.items())
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    if dataclasses.is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    raise Unstorable(f"it returned {type(returned).__name__}, not a dict of numbers or arrays, or an xarray.Dataset")


def _numbers(name: str, given: Any) -> np.ndarray:
    """As float64 or as dates, with NaN for whatever is masked."""
    if isinstance(given, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in given):
        return np.array([_numbers(name, item) for item in given])
    if given is None or given is getattr(sys.modules.get("pandas"), "NA", None):
        given = np.nan
    if isinstance(given, Mapping):
        raise Unstorable(f"'{name}' is a dict; give each of its entries a name of its own, or make it a pandas Series")
    if isinstance(given, datetime.date | datetime.timedelta):
        given = _date(given)
    try:
        array = np.asarray(given)
    except ValueError:
        raise Unstorable(f"'{name}' has rows of different lengths") from None
    if array.dtype.kind in "UST":
        raise Unstorable(f"'{name}' holds text, not real numbers or dates; give true or false for each case instead")
    if array.dtype.kind not in "biufMm":
        raise Unstorable(f"'{name}' holds {array.dtype.name}, not real numbers or dates")
    array = array.astype(_DATE_TYPES.get(array.dtype.kind, float))
    if isinstance(given, np.ma.MaskedArray):
        array[np.ma.getmaskarray(given)] = np.nan if array.dtype.kind == "f" else "NaT"
    return array


def _date(value: datetime.date | datetime.timedelta) -> np.datetime64 | np.timedelta64:
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if value != value:  # pandas' missing date
        return np.datetime64("NaT", "ns")
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)


def _storable_labels(values: Any) -> np.ndarray:
    """Numbers, dates or text. A period is known by its start, and a time with a zone is given in UTC."""
    values = np.asarray(values)
    if values.dtype.kind not in "OTS":
        return values
    items = [getattr(item, "start_time", item) for item in values.ravel().tolist()]
    if all(isinstance(item, datetime.date) for item in items):
        return np.array([_date(item) for item in items], _DATE_TYPES["M"]).reshape(values.shape)
    if all(isinstance(item, int | float) for item in items):
        return np.array(items).reshape(values.shape)
    return np.array([item.decode() if isinstance(item, bytes) else str(item) for item in items]).reshape(values.shape)


def _from_pandas(name: str, table: Any) -> Result:
    """An index with no name has the name that a bare array's dimension would."""
    if any(index.nlevels > 1 for index in table.axes):
        if table.ndim > 1 or None in table.index.names or not table.index.is_unique:
            raise Unstorable(f"'{name}' has several levels of labels; give it as a Series whose levels have names")
        return _from_xarray(name, table.to_xarray())
    dims = tuple(f"{name}_dim_{i}" if axis.name is None else str(axis.name) for i, axis in enumerate(table.axes))
    labels = {
        dim: Variable((dim,), _storable_labels(index.to_numpy()), describe(dim, None))
        for dim, index in zip(dims, table.axes, strict=True)
    }
    kinds = {dtype.kind for dtype in (table.dtypes if table.ndim > 1 else [table.dtype])}
    values = table.to_numpy(float, na_value=np.nan) if kinds <= set("biuf") else table.to_numpy()
    return Result({name: Variable(dims, _numbers(name, values), _meaning(name, table.attrs))}, labels)


def _meaning(name: str, attrs: Mapping[str, Any]) -> dict[str, str]:
    units = attrs.get("units")
    return describe(str(attrs.get("long_name", name)), None if units is None else str(units))


def _from_xarray(name: str, array: Any) -> Result:
    labels = {}
    for key, coordinate in array.coords.variables.items():
        dims = tuple(map(str, coordinate.dims))
        labels[str(key)] = Variable(dims, _storable_labels(coordinate.values), _meaning(str(key), coordinate.attrs))
    values, units = _without_units(array.data)
    attrs = _meaning(name, {"units": units} | array.attrs)
    return Result({name: Variable(tuple(map(str, array.dims)), _numbers(name, values), attrs)}, labels)


def _without_units(value: Any) -> tuple[Any, str | None]:
    """Of a quantity of pint's or astropy's."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return value.magnitude, str(value.units)
    if isinstance(value, np.ndarray) and hasattr(value, "unit") and hasattr(value, "value"):
        return value.value, str(value.unit)
    return value, None


def _one(name: str, value: Any) -> Result:
    if _is_from("xarray", value, "DataArray"):
        return _from_xarray(name, value)
    if _is_from("pandas", value, "Series", "DataFrame"):
        return _from_pandas(name, value)
    if isinstance(value, list | tuple) and any(hasattr(item, "coords") or hasattr(item, "axes") for item in value):
        raise Unstorable(f"'{name}' is a list of labelled arrays, whose labels would be lost; join them with concat")
    plain, units = _without_units(value)
    array = _numbers(name, plain)
    dims = tuple(map(str, getattr(value, "dims", [f"{name}_dim_{i}" for i in range(array.ndim)])))
    return Result({name: Variable(dims, array, _meaning(name, {"units": units} | getattr(value, "attrs", {})))}, {})


def are_same(first: np.ndarray, second: np.ndarray) -> bool:
    are_comparable = (first.dtype.kind in "US") == (second.dtype.kind in "US")
    return are_comparable and np.array_equal(first, second, equal_nan=first.dtype.kind in "fMm")


def as_dataset(result: Result) -> Any:
    import xarray as xr

    return xr.Dataset(result.variables, result.labels)


def from_dataset(dataset: Any) -> Result:
    result = Result({}, {})
    for name, array in dataset.items():
        part = _from_xarray(name, array)
        result.variables.update(part.variables)
        result.labels.update(part.labels)
    return result


def _aligned(parts: list[Result]) -> Result:
    """On all the labels that any of them has."""
    import xarray as xr

    try:
        return from_dataset(xr.merge(map(as_dataset, parts), join="outer", compat="no_conflicts"))
    except (ValueError, TypeError) as error:
        raise Unstorable(f"its arrays' labels cannot be aligned ({str(error).splitlines()[0]})") from None


def understand(returned: Any) -> Result:
    """Raises Unstorable unless it is numbers, dates or arrays of them, by name.

    >>> understand({"n": np.ma.masked_equal([4, -999], -999)}).variables["n"].values
    array([ 4., nan])
    """
    result = Result({}, {})
    parts = []
    agree = True
    for name, value in _by_name(returned).items():
        if type(value) in _NUMBERS:
            part = Result({name: Variable((), np.array(value, float), {"long_name": name})}, {})
        else:
            part = _one(name, value)
        parts.append(part)
        result.variables.update(part.variables)
        for key, label in part.labels.items():
            first = result.labels.setdefault(key, label)
            agree &= are_same(first.values, label.values)
    return result if agree else _aligned(parts)


def axes_of(result: Result) -> Group:
    """Its labels, with numbers for the dimensions that have none. Raises Unstorable if it could not be stored."""
    axes = Group(dict(result.labels))
    for name, variable in result.variables.items():
        for dim, length in zip(variable.dims, variable.values.shape, strict=True):
            if dim not in axes.variables:
                axes.add(dim, (dim,), np.arange(length), dim)
            if axes[dim].shape != (length,):
                raise Unstorable(f"'{name}' has {length} values along '{dim}', where another has {axes[dim].size}")
    if not result.variables or result.variables.keys() & axes.variables.keys():
        raise Unstorable("it returned no result, or one named as a dimension")
    return axes


def check_names(names: list[Any], taken: list[str]) -> None:
    """Each becomes a folder, and Windows and macOS take two that differ only by case for the same one."""
    seen = {name.casefold(): name for name in taken}
    for name in names:
        if not isinstance(name, str) or name in taken or _BAD_NAME.search(name):
            others = ", ".join(map(repr, taken))
            raise Unstorable(
                f"{name!r} cannot name a result or a dimension: use text without any of {_BAD_CHARACTERS} and with no"
                f" dot at either end, other than {others}"
            )
        if seen.setdefault(name.casefold(), name) != name:
            raise Unstorable(f"'{name}' and '{seen[name.casefold()]}' differ only by case; rename one")

"""The grid of a simulation study: each combination of its keywords' values is a cell."""

import datetime
import enum
import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from egi.engine.group import Group
from egi.errors import InputError

_PLAIN = (type(None), bool, int, float, str)
_LONGEST_LABEL = 60


class Cell(NamedTuple):
    plain: dict[str, Any]  # the values that are numbers or text
    objects: dict[str, Any]  # any others, which are captured with the function
    labels: dict[str, Any]

    def __str__(self) -> str:
        return ", ".join(f"{key}={label}" for key, label in self.labels.items())

    def key(self, digests: Mapping[str, str]) -> str:
        """What a result folder knows it by. `digests` are those of its package."""
        objects = {name: {"digest": digests[f"argument '{name}'"]} for name in self.objects}
        return json.dumps(self.plain | objects, sort_keys=True)

    @classmethod
    def from_key(cls, key: str) -> "Cell | None":
        """None if it had an object, of which a folder keeps only the digest."""
        values = json.loads(key)
        if any(isinstance(value, dict) for value in values.values()):
            return None
        return cls(values, {}, values)


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def _label_of(key: str, value: Any) -> Any:
    if type(value) in _PLAIN or isinstance(value, datetime.date | np.datetime64):
        return value
    if isinstance(value, enum.Enum):
        return value.name
    label = getattr(value, "__name__", None) or repr(value)
    if " at 0x" in label or label == "<lambda>" or len(label) > _LONGEST_LABEL:
        raise InputError(f"grid: the values of '{key}' have no short names. Give them as a dict, by label.")
    return label


def _as_coordinate(labels: list[Any]) -> np.ndarray:
    if all(isinstance(label, datetime.date | np.datetime64) for label in labels):
        return np.array(labels, "datetime64[us]")
    are_numbers = all(type(label) in (int, float) for label in labels)
    if are_numbers or all(type(label) is bool for label in labels):
        return np.array(labels)
    return np.array([str(label) for label in labels])


class Grid:
    """With no keys it has one cell.

    >>> grid = Grid({"size": range(4, 6), "centre": [np.mean, np.median]}, arguments={})
    >>> grid.shape, str(grid.cells[1])
    ((2, 2), 'size=4, centre=median')
    """

    def __init__(self, given: Mapping[str, Any] | None, arguments: Mapping[str, Any]) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError("grid: give a dict of lists, such as {'size': [10, 100]}.")
        self.axes = Group()
        choices = [self._choices(key, values, arguments) for key, values in (given or {}).items()]
        self.keys = list(self.axes.variables)
        self.shape = tuple(len(values) for values in choices)
        self.cells = [self._cell(chosen) for chosen in itertools.product(*choices)]

    def _choices(self, key: str, given: Any, arguments: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        """Each value of one key, after its label."""
        if not isinstance(key, str) or not key.isidentifier() or key in ("replicate", "done"):
            raise InputError(f"grid: {key!r} must be a keyword of the function, other than 'replicate' and 'done'.")
        if key in arguments:
            raise InputError(f"grid: '{key}' is in arguments too. Give it in one of them.")
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            raise InputError(f"grid: '{key}' needs a list of values, or a dict of them by label.")
        if isinstance(given, Mapping):
            choices = [(_as_python(label), _as_python(value)) for label, value in given.items()]
        else:
            if hasattr(given, "dims"):  # an array of xarray's
                given = np.asarray(given)
            values = [_as_python(value) for value in given]
            choices = [(_label_of(key, value), value) for value in values]
        labels = _as_coordinate([label for label, _ in choices])
        if not choices or len(np.unique(labels)) < len(labels):
            raise InputError(f"grid: '{key}' needs at least one value, and none twice.")
        self.axes.add(key, (key,), labels, key)
        return choices

    def _cell(self, chosen: tuple[tuple[Any, Any], ...]) -> Cell:
        cell = Cell({}, {}, {})
        for key, (label, value) in zip(self.keys, chosen, strict=True):
            cell.labels[key] = label
            if type(value) in _PLAIN:
                cell.plain[key] = value
            else:
                cell.objects[key] = value
        return cell

    def as_text(self) -> dict[str, list[str]]:
        return {key: self.axes[key].astype(str).tolist() for key in self.keys}

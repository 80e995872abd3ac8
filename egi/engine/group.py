"""Labelled arrays on their way to the store. Lighter than xarray, which workers then need not import."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, str]


Dims = str | tuple[str, ...]
"""Names of dimensions, as a tuple or with spaces between."""


def dim_names(dims: Dims) -> tuple[str, ...]:
    return tuple(dims.split()) if isinstance(dims, str) else dims


def describe(long_name: str, units: str | None) -> dict[str, str]:
    attrs = {"long_name": long_name}
    if units:
        attrs["units"] = units
    return attrs


@dataclass
class Group:
    """A variable named after its only dimension is that dimension's labels."""

    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, dims: Dims, values: Any, long_name: str, units: str | None = None) -> Self:
        variable = Variable(dim_names(dims), np.asarray(values), describe(long_name, units))
        if variable.values.ndim != len(variable.dims):
            raise ValueError(f"{name} has shape {variable.values.shape} but dimensions {variable.dims}")
        self.variables[name] = variable
        return self

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].values

    @property
    def axes(self) -> dict[str, Variable]:
        return {name: variable for name, variable in self.variables.items() if variable.dims == (name,)}


def _common_axis(groups: Sequence[Group], name: str) -> Variable:
    """An axis with every label that any group has on it. Numbers are sorted, and names stay in the order first met."""
    axis = groups[0].variables[name]
    if all(np.array_equal(group[name], axis.values) for group in groups):
        return axis
    labels = np.array(list(dict.fromkeys(label for group in groups for label in group[name])))
    if labels.dtype.kind in "if":
        labels = np.sort(labels)
    return axis._replace(values=labels)


def _places(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
    place_of = {label: place for place, label in enumerate(among)}
    return np.array([place_of[label] for label in labels], int)


def stack(groups: Sequence[Group], along: Group) -> Group:
    """Stack like groups along the one axis of `along`. Where their labels differ, gaps are NaN, false or zero."""
    (new_dim,) = along.axes
    first = groups[0]
    result = Group(dict(along.variables), dict(first.attrs))
    for name in first.axes:
        result.variables[name] = _common_axis(groups, name)
    for name, variable in first.variables.items():
        if name in result.variables:
            continue
        dtype = np.result_type(*(group[name] for group in groups))
        shape = [len(result[dim]) for dim in variable.dims]
        values = np.zeros((len(groups), *shape), dtype)
        if dtype.kind == "f":
            values[:] = np.nan
        for i, group in enumerate(groups):
            places = [_places(group[dim], among=result[dim]) for dim in variable.dims]
            values[i, ...][np.ix_(*places)] = group[name]
        result.variables[name] = Variable((new_dim, *variable.dims), values, variable.attrs)
    return result

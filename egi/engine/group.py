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
    return {"long_name": long_name} | ({"units": units} if units else {})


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


def stack(groups: Sequence[Group], along: Group) -> Group:
    """Stack like groups along the one axis of `along`. Where their labels differ, gaps are NaN, false or zero."""
    (dim,) = along.axes
    result = Group(dict(along.variables), dict(groups[0].attrs))
    for name, axis in groups[0].axes.items():
        labels = np.array(list(dict.fromkeys(label for group in groups for label in group[name])), None)
        differs = any(not np.array_equal(group[name], axis.values) for group in groups)
        labels = np.sort(labels) if labels.dtype.kind in "if" else labels
        result.variables[name] = axis._replace(values=labels) if differs else axis
    for name, variable in groups[0].variables.items():
        if name in result.variables:
            continue
        dtype = np.result_type(*(group[name] for group in groups))
        values = np.zeros((len(groups), *(len(result[d]) for d in variable.dims)), dtype)
        if dtype.kind == "f":
            values[:] = np.nan
        for i, group in enumerate(groups):
            index = [{label: at for at, label in enumerate(result[d])} for d in variable.dims]
            places = [
                np.array([at[label] for label in group[d]], int) for d, at in zip(variable.dims, index, strict=True)
            ]
            values[i, ...][np.ix_(*places)] = group[name]
        result.variables[name] = Variable((dim, *variable.dims), values, variable.attrs)
    return result

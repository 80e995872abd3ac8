"""The names, shapes and labels that every replicate's result is stored under."""

from typing import NamedTuple

import numpy as np

from egi.custom.simulation.results import Result, are_same, axes_of, check_names
from egi.engine.arrays import blank
from egi.engine.group import Group, Variable, dim_names
from egi.engine.jobs import Column
from egi.engine.store import Store

FAILURE_COLUMNS = {
    "failed": Column((), "whether the replicate failed, and so has no results", dtype="bool"),
    "message": Column((), "why the replicate failed", dtype="object"),
}
_SAME_SHAPES = (
    "Every replicate of every cell must return the same names and shapes, and no label that the first lacks. Pad an"
    " array with NaN, or reindex a table to all the labels that can occur"
)


class OtherShape(Exception):
    """A replicate's result does not fit the layout."""

    def __init__(self, what: str, found: object, expected: object) -> None:
        super().__init__(f"{what}, {found!s:.200} against {expected!s:.200}. {_SAME_SHAPES}")


class Layout(NamedTuple):
    columns: dict[str, Column]
    axes: Group

    @classmethod
    def of(cls, result: Result, taken: list[str]) -> "Layout":
        """`taken` are the names that the study has other uses for. Raises Unstorable."""
        axes = axes_of(result)
        check_names([*result.variables, *axes.variables], taken)
        columns = {
            name: Column(dims, attrs["long_name"], attrs.get("units"), values.dtype.name)
            for name, (dims, values, attrs) in result.variables.items()
        }
        others = [name for name in axes.variables if name not in axes.axes and " " not in name]
        if others:
            axes.attrs["coordinates"] = " ".join(others)  # so that xarray does not take them for results
        return cls(columns, axes)

    @classmethod
    def stored(cls, store: Store, group: str, row_dim: str) -> "Layout":
        layout = cls({}, Group(attrs=dict(store.attrs(group))))
        for array in store.arrays_of(group):
            name = array.rpartition("/")[2]
            attrs = dict(store.attrs(array))
            dims = store.layouts[array].dims
            if dims[:1] != (row_dim,):
                layout.axes.variables[name] = Variable(dims, store.read(array), attrs)
            elif name not in (row_dim, "done"):
                dtype = store.layouts[array].dtype.name
                if dtype not in ("bool", "object"):  # which only the record of failures is
                    layout.columns[name] = Column(dims[1:], attrs["long_name"], attrs.get("units"), dtype)
        return layout

    def shape_of(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.axes[dim]) for dim in dim_names(self.columns[name].dims))

    @property
    def row_bytes(self) -> int:
        return max(8 * sum(int(np.prod(self.shape_of(name))) for name in self.columns), 8)

    def blank_rows(self, count: int) -> dict[str, np.ndarray]:
        return {name: blank((count, *self.shape_of(name)), column.dtype) for name, column in self.columns.items()}

    def _places(self, result: Result) -> dict[str, np.ndarray]:
        """For each dimension whose labels are not in the layout's order, where each of them belongs."""
        places = {}
        for name, label in result.labels.items():
            known = self.axes.variables.get(name)
            if known and are_same(label.values, known.values):
                continue
            if known and label.dims == (name,):
                place_of = {one: at for at, one in enumerate(known.values.tolist())}
                labels = label.values.astype(known.values.dtype) if label.values.dtype.kind == "M" else label.values
                found = [place_of.get(one) for one in labels.tolist()]
                if None not in found and len(set(found)) == len(found) and len(place_of) == len(known.values):
                    places[name] = np.array(found, int)
        for name, label in result.labels.items():
            known = self.axes.variables.get(name)
            if known is None or label.dims != known.dims or label.values.ndim != known.values.ndim:
                raise OtherShape(f"the labels of '{name}'", label.values.tolist(), "none")
            if not are_same(label.values, known.values[self._index(known.dims, known.values.shape, places)]):
                raise OtherShape(f"the labels of '{name}'", label.values.tolist(), known.values.tolist())
        return places

    @staticmethod
    def _index(dims: tuple[str, ...], shape: tuple[int, ...], places: dict[str, np.ndarray]) -> tuple:
        if not places:
            return (...,)
        along_each = [places.get(dim, np.arange(size)) for dim, size in zip(dims, shape, strict=True)]
        return (*np.ix_(*along_each), ...)

    def put(self, result: Result, rows: dict[str, np.ndarray], row: int) -> None:
        """Write a result into that row, by its labels. Those that it lacks stay NaN. Raises OtherShape."""
        if result.variables.keys() != self.columns.keys():
            raise OtherShape("the names", sorted(map(str, result.variables)), sorted(self.columns))
        places = self._places(result) if result.labels else {}
        for name, (dims, values, attrs) in result.variables.items():
            column = self.columns[name]
            target = rows[name][row, ...]
            if attrs.get("units") != column.units:
                raise OtherShape(f"the units of '{name}'", attrs.get("units"), column.units)
            if values.dtype != target.dtype:
                if np.isnan(values).all():  # NaN in place of a date
                    continue
                raise OtherShape(f"the kind of '{name}'", values.dtype, target.dtype)
            if dims != column.dims:
                if values.shape == () and np.isnan(values):  # NaN in place of a whole array
                    continue
                if sorted(dims) != sorted(column.dims):
                    raise OtherShape(f"the dimensions of '{name}'", dims, column.dims)
                values = values.transpose([dims.index(dim) for dim in column.dims])
            index = self._index(dim_names(column.dims), target.shape, places)
            if values.shape != target[index].shape:
                raise OtherShape(f"the shape of '{name}'", values.shape, target.shape)
            target[index] = values

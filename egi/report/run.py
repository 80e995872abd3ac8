"""A finished store, as the report's sections read it."""

import itertools
import json
import math
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from egi.engine.store import Store

_MOST_LOADED = 500_000  # values of a variable; a larger one is read only where it is used


class _Unread(xr.backends.BackendArray):
    """An array of several chunks, as xarray's guide to backends has it."""

    def __init__(self, store: Store, array: str) -> None:
        layout = store.layouts[array]
        self.shape = layout.shape
        self.dtype = layout.dtype
        self._store = store
        self._array = array
        self._chunk_rows = layout.chunks[0]

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        rows, *within_a_row = key
        last_row = int(np.max(np.arange(self.shape[0])[rows], initial=0))
        chunks = itertools.islice(self._store.chunks(self._array), last_row // self._chunk_rows + 1)
        parts = [chunk[(slice(None), *within_a_row)].copy() for chunk in chunks]  # a copy lets the chunk be freed
        without_padding = np.concatenate(parts)[: self.shape[0]]
        return without_padding[rows]


class Run:
    """An open store, or the part of it under `prefix`. It is read directly, which is quicker than through zarr."""

    def __init__(self, store: Store, prefix: str = "") -> None:
        self.attrs = store.attrs()
        self._store = store
        self._prefix = prefix
        self._groups: dict[str, xr.Dataset] = {}

    def __contains__(self, group: str) -> bool:
        return self._prefix + group in self._store.groups(self._prefix)

    def children(self, group: str) -> list[str]:
        paths = (path.rpartition("/") for path in self._store.groups())
        return sorted(name for parent, _, name in paths if parent == self._prefix + group)

    def under(self, group: str) -> "Run":
        return Run(self._store, f"{self._prefix}{group}/")

    def __getitem__(self, group: str) -> xr.Dataset:
        """In memory, but for any huge variable, which is read only where it is used."""
        if group not in self._groups:
            if group not in self:
                raise KeyError(group)
            path = self._prefix + group
            variables = {array.rpartition("/")[2]: self._variable(array) for array in self._store.arrays_of(path)}
            self._groups[group] = xr.Dataset(variables, attrs=self._store.attrs(path))
        return self._groups[group]

    def _variable(self, array: str) -> xr.Variable:
        layout = self._store.layouts[array]
        is_huge = math.prod(layout.shape) > _MOST_LOADED and layout.chunk_count > 1
        values = indexing.LazilyIndexedArray(_Unread(self._store, array)) if is_huge else self._store.read(array)
        return xr.Variable(layout.dims, values, dict(self._store.attrs(array)))

    @cached_property
    def config(self) -> dict[str, Any]:
        return json.loads(self.attrs["config"])

    @property
    def versions(self) -> str:
        return f"egi {self.attrs['egi_version']}, {self.attrs['library_versions']}"

    @property
    def stock(self) -> dict[str, Any]:
        return self.config["stock"]

"""A simulation's table in the store: one row for each replicate of each cell."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from egi.custom.simulation.layout import FAILURE_COLUMNS, Layout
from egi.custom.simulation.rows import Rows
from egi.engine.arrays import ArrayLayout, blank
from egi.engine.group import describe
from egi.engine.store import Store

RESULTS = "simulation"
_ROWS = "rows_by_cell"
_CHUNK_BYTES = 4_000_000
_MOST_CHUNK_ROWS = 16_384


def fits_in_memory(size: float) -> bool:
    return size < psutil.virtual_memory().total / 8


def _room_for(shape: tuple[int, ...], dtype: Any, folder: Path) -> np.ndarray:
    if np.dtype(dtype) == object or fits_in_memory(np.prod(shape, dtype=float) * np.dtype(dtype).itemsize):
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def rows_per_chunk(layout: Layout) -> int:
    """It depends on neither the number of replicates nor their speed, so a run that grows keeps its files few."""
    return int(np.clip(_CHUNK_BYTES // layout.row_bytes, 1, _MOST_CHUNK_ROWS))


class ReplicateTable:
    """With no grid it is `/simulation` itself. With one, `/simulation` is arranged from it at the end."""

    def __init__(self, store: Store, has_grid: bool) -> None:
        self.store = store
        self.group = "work/replicates" if has_grid else RESULTS
        self.dim = "row" if has_grid else "replicate"

    @property
    def exists(self) -> bool:
        return f"{self.group}/done" in self.store

    @property
    def _done(self) -> ArrayLayout:
        """Of the column that marks the finished rows."""
        return self.store.layouts[f"{self.group}/done"]

    @property
    def layout(self) -> Layout:
        return Layout.stored(self.store, self.group, self.dim)

    @property
    def rows(self) -> Rows:
        if _ROWS in self.store.attrs():
            return Rows.from_text(self.store.attrs()[_ROWS])
        if self.exists:  # as egi 0.2.0 left it
            (replicates,) = self._done.shape
            return Rows().with_room_for([json.dumps({})], replicates)
        return Rows()

    def set_rows(self, rows: Rows) -> None:
        self.store.update_attrs(**{_ROWS: rows.as_text()})

    @property
    def has_failures(self) -> bool:
        """Whether it has columns for them."""
        layout = self.store.layouts.get(f"{self.group}/message")
        return layout is not None and layout.dtype == object

    def add_columns_for_failures(self) -> None:
        """To a table that was begun with errors="raise", whose rows have therefore not failed."""
        done = self._done
        for name, column in FAILURE_COLUMNS.items():
            array = f"{self.group}/{name}"
            attrs = describe(column.long_name, None)
            self.store.add_array(array, (self.dim,), done.shape, done.chunks, column.dtype, attrs)
            for chunk in range(self._done.chunk_count):
                self.store.write_chunk(array, chunk, blank(done.chunks, column.dtype))
        self.store.publish()

    def done_rows(self) -> np.ndarray:
        """Those whose every column is there to be read."""
        (size,) = self._done.chunks
        found = [np.empty(0, np.int64)]
        for chunk in range(self._done.chunk_count):
            is_done = self.store.read_chunk(f"{self.group}/done", chunk)
            if is_done is not None:
                found.append(chunk * size + np.flatnonzero(is_done))
        return np.concatenate(found)

    def read(self, name: str, rows: np.ndarray) -> np.ndarray:
        """One column's values in those rows, which may have any shape. Raises OSError if a chunk is damaged."""
        array = f"{self.group}/{name}"
        layout = self.store.layouts[array]
        size = layout.chunks[0]
        values = _room_for((rows.size, *layout.shape[1:]), layout.dtype, self.store.path.parent)
        if not values.size:
            return values.reshape(*rows.shape, *values.shape[1:])
        order = np.argsort(rows, axis=None, kind="stable")
        in_order = rows.ravel()[order]
        for number in np.unique(in_order // size):
            chunk = self.store.read_chunk(array, number)
            if chunk is None:
                raise OSError(f"{self.store.path / array} has a missing or damaged chunk")
            start, stop = np.searchsorted(in_order, [number * size, (number + 1) * size])
            values[order[start:stop]] = chunk[in_order[start:stop] - number * size]
        return values.reshape(*rows.shape, *values.shape[1:])

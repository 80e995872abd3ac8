"""A job's table in the store: which rows are missing, and writing them as they arrive."""

import heapq
import math
import threading
import time

import numpy as np

from egi.engine.arrays import blank
from egi.engine.group import Group, describe, dim_names
from egi.engine.jobs import Job, Unit, Values
from egi.engine.store import Store

_SECONDS_BETWEEN_WRITES = 1.0  # of a chunk that is not yet full
_CHUNK_BYTES = 4_000_000  # of all the columns together: large, so that files and writes are few
_ROOM_TO_GROW = 256  # rows that a chunk of a small job has room for


def _usual_chunk_rows(job: Job) -> int:
    row_bytes = 1
    for column in job.columns.values():
        values = math.prod(len(job.axes[dim]) for dim in dim_names(column.dims))
        row_bytes += values * np.dtype(column.dtype).itemsize
    return min(max(_CHUNK_BYTES // row_bytes, 1), max(job.rows, _ROOM_TO_GROW))


def _runs_of(is_set: np.ndarray, longest: int) -> list[tuple[int, int]]:
    """The start and the end of each run of true values, cut at every multiple of `longest`.

    >>> _runs_of(np.array([0, 1, 1, 1, 1, 0, 1], bool), 4)
    [(1, 4), (4, 5), (6, 7)]
    """
    rows = np.flatnonzero(is_set)
    if not len(rows):
        return []
    is_start = np.append(True, np.diff(rows) > 1) | (rows % longest == 0)
    is_end = np.append(is_start[1:], True)
    return list(zip(rows[is_start].tolist(), (rows[is_end] + 1).tolist(), strict=True))


class Ledger:
    """A unit is a run of rows for one worker. A chunk is a run of rows in one file, and its `done` is written last.

    Chunks depend on the job alone, so the store is the same however the units were cut. One thread may take units while
    another records them.
    """

    def __init__(self, store: Store, job: Job) -> None:
        self.store = store
        self.job = job
        self.size = 1 if job.lag else max(min(job.rows_per_unit, job.rows), 1)  # the most rows of a unit
        self._lay_out()
        self._is_done = np.zeros(job.rows, bool)
        for number in range(math.ceil(job.rows / self._chunk_rows)):
            self._verify(number)
        self._is_missing = ~self._is_done if job.wanted is None else job.wanted & ~self._is_done
        self.missing_rows = int(self._is_missing.sum())

        self._open_chunks: dict[int, dict[str, np.ndarray]] = {}  # those that have rows still to be written
        self._rewritten: set[int] = set()  # the chunks that were opened from the disk
        self._next_write = time.monotonic() + _SECONDS_BETWEEN_WRITES
        self._lock = threading.Lock()
        is_ready = self._is_missing.copy()
        if job.lag:
            is_ready[job.lag :] &= self._is_done[: -job.lag]
        self._ready = _runs_of(is_ready, self.size)  # a heap
        self.ready_rows = int(is_ready.sum())

    def _array(self, column: str) -> str:
        return f"{self.job.group}/{column}"

    def _lay_out(self) -> None:
        """Make or resize the job's arrays, keeping whatever rows still hold."""
        store = self.store
        job = self.job
        layout = store.layouts.get(self._array("done"))
        if not layout or store.attrs(job.group).get("depends_on", "") != job.depends_on:
            store.remove(job.group)
            layout = None
        # A run that has grown keeps the chunks it began with.
        self._chunk_rows = layout.chunks[0] if layout else job.rows_per_chunk or _usual_chunk_rows(job)

        arrays = [self._array(name) for name in [*job.columns, "done"]]
        store.remove(*(array for array in store.arrays_of(job.group) if array not in arrays))
        axes = Group(dict(job.axes.variables), dict(job.axes.attrs))
        if job.depends_on:
            axes.attrs["depends_on"] = job.depends_on
        if job.dim not in axes.variables:
            axes.add(job.dim, job.dim, np.arange(job.rows), f"index of the {job.dim.replace('_', ' ')}")
        store.add_whole(job.group, axes)
        for name, column in job.columns.items():
            dims = dim_names(column.dims)
            shape = tuple(len(axes[dim]) for dim in dims)
            attrs = describe(column.long_name, column.units)
            chunks = (self._chunk_rows, *shape)
            store.add_array(self._array(name), (job.dim, *dims), (job.rows, *shape), chunks, column.dtype, attrs)
        attrs = describe("whether the row is computed", None)
        store.add_array(self._array("done"), (job.dim,), (job.rows,), (self._chunk_rows,), bool, attrs)
        store.publish()

    def _rows_of(self, chunk: int) -> slice:
        return slice(chunk * self._chunk_rows, min((chunk + 1) * self._chunk_rows, self.job.rows))

    def _verify(self, chunk: int) -> None:
        """Note which of its rows are done. What cannot be trusted is deleted."""
        done = self.store.read_chunk(self._array("done"), chunk)
        arrays = [self._array(name) for name in self.job.columns]
        if done is None or any(self.store.read_chunk(array, chunk) is None for array in arrays):
            for array in (self._array("done"), *arrays):
                self.store.delete_chunk(array, chunk)
            return
        rows = self._rows_of(chunk)
        self._is_done[rows] = done[: rows.stop - rows.start]

    @property
    def ready_units(self) -> int:
        return len(self._ready)

    def is_missing(self, number: int) -> bool:
        return bool(self._is_missing[number * self.size : (number + 1) * self.size].any())

    def unit(self, number: int) -> Unit:
        """The first run of rows that the unit of that number lacks."""
        offset = number * self.size
        start, stop = _runs_of(self._is_missing[offset : offset + self.size], self.size)[0]
        return self._unit_of(range(offset + start, offset + stop))

    def _unit_of(self, rows: range) -> Unit:
        """In a chained job it carries the row that it continues from, which is empty at a chain's start."""
        number = rows.start // self.size
        if not self.job.lag:
            return Unit(number, rows)
        if number < self.job.lag:
            return Unit(number, rows, {})
        chunk, row = divmod(number - self.job.lag, self._chunk_rows)
        columns = self._open_chunks.get(chunk) or self._stored(chunk)
        return Unit(number, rows, {name: values[row] for name, values in columns.items()})

    def _stored(self, chunk: int) -> dict[str, np.ndarray]:
        columns = {}
        for name in self.job.columns:
            values = self.store.read_chunk(self._array(name), chunk)
            if values is None:
                raise OSError(f"chunk {chunk} of {self.store.path / self.job.group} was damaged during the run")
            columns[name] = values
        return columns

    def _offer(self, start: int, stop: int) -> None:
        with self._lock:
            heapq.heappush(self._ready, (start, stop))
            self.ready_rows += stop - start

    def take(self, most_rows: int | None = None) -> Unit:
        """The first rows that are ready. If they are more than `most_rows`, the first of several equal pieces."""
        with self._lock:
            start, stop = heapq.heappop(self._ready)
            self.ready_rows -= stop - start
        pieces = math.ceil((stop - start) / most_rows) if most_rows else 1
        end = start + (stop - start) // pieces
        if end < stop:
            self._offer(end, stop)
        return self._unit_of(range(start, end))

    def give_back(self, unit: Unit) -> None:
        self._offer(unit.rows.start, unit.rows.stop)

    def _opened(self, chunk: int) -> dict[str, np.ndarray]:
        if chunk not in self._open_chunks:
            if self._is_done[self._rows_of(chunk)].any():
                columns = {name: values.copy() for name, values in self._stored(chunk).items()}
                self._rewritten.add(chunk)
            else:
                layouts = {name: self.store.layouts[self._array(name)] for name in self.job.columns}
                columns = {name: blank(layout.chunks, layout.dtype) for name, layout in layouts.items()}
            self._open_chunks[chunk] = columns
        return self._open_chunks[chunk]

    def record(self, unit: Unit, values: Values) -> None:
        """Take in a unit's rows, write any chunk that they fill, and offer the row that continues from them."""
        rows = unit.rows
        if self.job.inspect:
            self.job.inspect(values)
        for chunk in range(rows.start // self._chunk_rows, (rows.stop - 1) // self._chunk_rows + 1):
            held = self._rows_of(chunk)
            start = max(rows.start, held.start)
            stop = min(rows.stop, held.stop)
            for name, column in self._opened(chunk).items():
                piece = values[name]
                if np.ndim(piece) >= column.ndim:  # otherwise the task gave one value for all its rows
                    piece = piece[start - rows.start : stop - rows.start]
                if np.size(piece):
                    column[start - held.start : stop - held.start] = piece
            self._is_done[start:stop] = True
            self._is_missing[start:stop] = False
            if not self._is_missing[held].any():
                self._write(chunk)
        self.missing_rows -= len(rows)
        if time.monotonic() >= self._next_write:
            self.flush()
        later = rows.start + self.job.lag
        if self.job.lag and later < self.job.rows and self._is_missing[later]:
            self._offer(later, later + 1)

    def _write(self, chunk: int) -> None:
        # After a power cut, an earlier version of a column must not be found beside the new `done`.
        durable = chunk in self._rewritten
        rows = self._rows_of(chunk)
        is_draft = bool(self._is_missing[rows].any())
        for name, values in self._open_chunks[chunk].items():
            self.store.write_chunk(self._array(name), chunk, values, durable, is_draft)
        done = np.zeros(self._chunk_rows, bool)
        done[: rows.stop - rows.start] = self._is_done[rows]
        self.store.write_chunk(self._array("done"), chunk, done)
        del self._open_chunks[chunk]

    def flush(self) -> None:
        """Write the rows that wait for their chunks to fill."""
        started = time.monotonic()
        for chunk in list(self._open_chunks):
            self._write(chunk)
        now = time.monotonic()
        # However slow the disk, these early writes take at most a twentieth of the time.
        self._next_write = now + max(_SECONDS_BETWEEN_WRITES, 20 * (now - started))

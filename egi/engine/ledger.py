"""A job's table in the store: which units are missing, and writing each as it arrives."""

import heapq
import threading

import numpy as np

from egi.engine.group import Group, describe, dim_names
from egi.engine.jobs import Job, Unit, Values
from egi.engine.store import Store


class Ledger:
    """A unit is the rows of one chunk, or some of them. A chunk is written once whole, and its part of `done` last.

    Chunks depend on the job alone, so the store is the same however the units were cut. One thread may take units while
    another records them.
    """

    def __init__(self, store: Store, job: Job) -> None:
        self.store, self.job = store, job
        self._done = f"{job.group}/done"
        layout = store.layout(self._done)
        if not layout or store.attrs(job.group).get("depends_on", "") != job.depends_on:
            store.remove(job.group)
            layout = None
        # A run that has grown keeps the chunks it began with.
        self.size = layout["chunks"][0] if layout else 1 if job.lag else max(min(job.rows_per_unit, job.rows), 1)
        self._lay_out()
        self._first_missing = {
            number: first for number in range(-(-job.rows // self.size)) if (first := self._verify(number)) is not None
        }
        self._ready: list[tuple[int, int]] = []  # a heap of the first row and the end of each run of rows
        self._pieces: dict[int, list[tuple[range, Values]]] = {}
        self._lock, self.ready_rows = threading.Lock(), 0
        for number in self._first_missing:
            if not job.lag or number - job.lag not in self._first_missing:
                self._offer(self._first_missing[number], self._stop(number))

    def _lay_out(self) -> None:
        store, job = self.store, self.job
        columns = [f"{job.group}/{name}" for name in [*job.columns, "done"]]
        store.remove(*(array for array in store.nodes(".zarray", f"{job.group}/") if array not in columns))
        axes = Group(
            dict(job.axes.variables), job.axes.attrs | ({"depends_on": job.depends_on} if job.depends_on else {})
        )
        if job.dim not in axes.variables:
            axes.add(job.dim, job.dim, np.arange(job.rows), f"index of the {job.dim.replace('_', ' ')}")
        store.add_whole(job.group, axes)
        for name, column in job.columns.items():
            dims = dim_names(column.dims)
            shape = tuple(len(axes[dim]) for dim in dims)
            attrs = describe(column.long_name, column.units)
            store.add_array(
                f"{job.group}/{name}", (job.dim, *dims), (job.rows, *shape), (self.size, *shape), float, attrs
            )
        store.add_array(
            self._done, (job.dim,), (job.rows,), (self.size,), bool, describe("whether the row is computed", None)
        )
        store.publish()

    def _verify(self, number: int) -> int | None:
        """The first row of a unit that is still to do, or None. What cannot be trusted is deleted."""
        done = self.store.read_chunk(self._done, number)
        arrays = [f"{self.job.group}/{name}" for name in self.job.columns]
        if done is None or any(self.store.read_chunk(array, number) is None for array in arrays):
            for array in (self._done, *arrays):
                self.store.delete_chunk(array, number)
            return number * self.size
        first = number * self.size + int(done.sum())
        return first if first < self._stop(number) else None

    def _stop(self, number: int) -> int:
        return min((number + 1) * self.size, self.job.rows)

    @property
    def missing_units(self) -> int:
        return len(self._first_missing)

    @property
    def missing_rows(self) -> int:
        return sum(self._stop(number) - first for number, first in self._first_missing.items())

    @property
    def ready_units(self) -> int:
        return len(self._ready)

    def is_missing(self, number: int) -> bool:
        return number in self._first_missing

    def unit(self, number: int) -> Unit:
        rows, earlier = range(self._first_missing[number], self._stop(number)), number - self.job.lag
        if not self.job.lag:
            return Unit(number, rows)
        if earlier < 0:
            return Unit(number, rows, {})
        return Unit(number, rows, {name: self._chunk(name, earlier)[0] for name in self.job.columns})

    def _chunk(self, name: str, number: int) -> np.ndarray:
        chunk = self.store.read_chunk(f"{self.job.group}/{name}", number)
        if chunk is None:
            raise OSError(f"unit {number} of {self.store.path / self.job.group} was damaged during the run")
        return chunk

    def _offer(self, start: int, stop: int) -> None:
        with self._lock:
            heapq.heappush(self._ready, (start, stop))
            self.ready_rows += stop - start

    def take(self, most_rows: int | None = None) -> Unit:
        with self._lock:
            start, stop = heapq.heappop(self._ready)
            self.ready_rows -= stop - start
        pieces = -(-(stop - start) // most_rows) if most_rows else 1
        if (end := start + (stop - start) // pieces) < stop:
            self._offer(end, stop)
        return self.unit(start // self.size)._replace(rows=range(start, end))

    def give_back(self, unit: Unit) -> None:
        self._offer(unit.rows.start, unit.rows.stop)

    def record(self, unit: Unit, values: Values) -> None:
        number, offset = unit.number, unit.number * self.size
        pieces, first, stop = self._pieces.setdefault(number, []), self._first_missing[number], self._stop(number)
        pieces.append((unit.rows, values))
        if sum(len(rows) for rows, _ in pieces) < stop - first:
            return
        for name in self.job.columns:
            array = f"{self.job.group}/{name}"
            shape = self.store.metadata[f"{array}/.zarray"]["chunks"]
            chunk = self._chunk(name, number).copy() if first > offset else np.full(shape, np.nan)
            for rows, piece in pieces:
                chunk[rows.start - offset : rows.stop - offset] = piece[name]
            self.store.write_chunk(array, number, chunk)
        self.store.write_chunk(self._done, number, np.arange(self.size) < stop - offset)
        del self._first_missing[number], self._pieces[number]
        if self.job.lag and (later := number + self.job.lag) in self._first_missing:
            self._offer(later, later + 1)

"""A job is a table whose rows are computed in units. Each row depends only on the job and the row's index."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from egi.engine.group import Dims, Group

Values = dict[str, Any]
Task = Callable[..., Values]
"""From a range of rows (and, in a chained job, the earlier row's values) to an array of rows for each column."""


def generator(seed: int, stream: str, *indices: int) -> np.random.Generator:
    """Random numbers that depend on these arguments alone, never on the worker or the order of work."""
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(stream.encode()), *indices))
    return np.random.Generator(np.random.SFC64(sequence))


class Column(NamedTuple):
    dims: Dims  # besides the job's own
    long_name: str
    units: str | None = None
    dtype: str = "float64"  # or "bool", a kind of date, or "object" for text


@dataclass(frozen=True)
class Job:
    group: str  # of the store, which will hold the table
    title: str  # for the line that shows progress
    dim: str  # the name of the rows' dimension
    rows: int
    task: Task
    columns: dict[str, Column]
    axes: Group = field(default_factory=Group)  # the labels of the columns' dimensions
    rows_per_unit: int = 1
    lag: int = 0  # if set, each row is a unit that continues from the row this many before it
    depends_on: str = ""  # rows stored under another value are out of date
    rows_per_chunk: int | None = None  # of the stored table; unset, as many as make a few megabytes
    wanted: np.ndarray | None = None  # by row; unset, all are
    inspect: Callable[[Values], None] | None = None  # the driver calls it with a unit's values before it stores them


class Unit(NamedTuple):
    """The rows that one worker computes in one call."""

    number: int
    rows: range
    previous: Values | None = None  # in a chained job, the row that this one continues from


class Explained(Exception):
    """Raised by a task with the whole message for the user, who then needs no word of units."""


class Failure(NamedTuple):
    reason: str
    is_explained: bool = False
    is_the_nodes: bool = False  # a fault of the machine, so that another may succeed

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, Explained):
            return cls(str(error), is_explained=True)
        is_the_nodes = isinstance(error, OSError | MemoryError | ImportError)
        return cls(f"{type(error).__name__}: {error}", is_the_nodes=is_the_nodes)


class UnitFailed(Exception):
    def __init__(self, unit: Unit, failure: Failure) -> None:
        self.unit = unit
        self.failure = failure


def _stack_rows(function: Callable[..., Values], rows: Sequence[int], *previous: Values | None) -> Values:
    results = [function(row, *previous) for row in rows]
    return {name: np.array([result[name] for result in results], float) for name in results[0]}


def row_by_row(function: Callable[..., Values], *fixed: Any) -> Task:
    """The task that calls `function(*fixed, row)` for each row."""
    return partial(_stack_rows, partial(function, *fixed))


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its own copy of BLAS must be loaded to be seen)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded() -> Any:
    """A context in which linear algebra rounds the same way however many cores the machine has."""
    return _thread_pools().limit(limits=1)


def execute(task: Task, unit: Unit) -> Values:
    with single_threaded():
        return task(unit.rows) if unit.previous is None else task(unit.rows, unit.previous)

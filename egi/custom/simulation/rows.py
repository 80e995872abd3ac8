"""Which row of a simulation's table holds which replicate of which cell."""

import json
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass
class Rows:
    """Rows are only ever added at the end, so a study can grow in replicates and in cells without moving any.

    >>> rows = Rows().with_room_for(["a"], 2).with_room_for(["b", "a"], 3)
    >>> rows.of("a", 3).tolist(), rows.of("b", 3).tolist()
    ([0, 1, 5], [2, 3, 4])
    """

    cells: list[str] = field(default_factory=list)  # their keys
    runs: list[tuple[int, int, int]] = field(default_factory=list)  # a cell's number, its first replicate, how many

    @classmethod
    def from_text(cls, text: str) -> "Rows":
        cells, runs = json.loads(text)
        return cls(cells, [tuple(run) for run in runs])

    def as_text(self) -> str:
        return json.dumps([self.cells, self.runs])

    def with_room_for(self, keys: list[str], replicates: int) -> "Rows":
        cells = list(dict.fromkeys([*self.cells, *keys]))
        number_of = {key: number for number, key in enumerate(cells)}
        held = {cell: first + count for cell, first, count in self.runs}
        runs = list(self.runs)
        for cell in dict.fromkeys(number_of[key] for key in keys):
            first = held.get(cell, 0)
            if first < replicates:
                runs.append((cell, first, replicates - first))
        return Rows(cells, runs)

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(self.runs, np.int64).reshape(-1, 3)

    @cached_property
    def _starts(self) -> np.ndarray:
        """The first row of each run, and then the number of rows."""
        _, _, counts = self._table.T
        return np.append(0, np.cumsum(counts))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def locate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each row's cell, and its replicate."""
        run = np.searchsorted(self._starts, rows, side="right") - 1
        cells, first_replicates, _ = self._table.T
        return cells[run], first_replicates[run] + rows - self._starts[run]

    def of(self, key: str, replicates: int) -> np.ndarray:
        """The rows of a cell's first replicates."""
        cells, _, _ = self._table.T
        runs = np.flatnonzero(cells == self.cells.index(key))
        return np.concatenate([np.arange(self._starts[run], self._starts[run + 1]) for run in runs])[:replicates]

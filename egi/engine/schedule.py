"""Which rows go to the next free worker. It knows nothing of Ray, so that it can be simulated at any size."""

import math
from collections import Counter
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from egi.engine.jobs import Unit
from egi.engine.ledger import Ledger

_USUAL_CHUNK_SECONDS = 0.5  # assumed until a job has been timed
_SHORTEST, _TURNS = 0.1, 1.5
_DRIVER_SECONDS = 0.003  # roughly what it costs to send a unit and store its rows


@dataclass(eq=False)
class Order:
    """A job in flight. Its results, or the exception that ends it, arrive in `inbox`."""

    ledger: Ledger
    rank: int = 0  # of its run in a sweep
    inbox: SimpleQueue[Any] = field(default_factory=SimpleQueue)
    losses: Counter[int] = field(default_factory=Counter)  # of workers, by the chunk that they were on
    seconds: float = 0.0
    timed_rows: int = 0

    @property
    def seconds_per_row(self) -> float:
        return max(self.seconds / self.timed_rows, 1e-7) if self.timed_rows else _USUAL_CHUNK_SECONDS / self.ledger.size

    def timed(self, unit: Unit, seconds: float) -> None:
        self.seconds, self.timed_rows = self.seconds + seconds, self.timed_rows + len(unit.rows)


def _seconds_left(orders: list[Order]) -> float:
    return sum(order.ledger.ready_rows * order.seconds_per_row for order in orders)


def next_unit(orders: list[Order], workers: int) -> tuple[Order, Unit] | None:
    """Units shrink with the work that is left for each worker, so that all finish together; but not so far that the
    driver could not keep up.

    Earlier runs go first, so that their reports are drawn while later ones compute. Within a run the small jobs and the
    chains go first, because other jobs wait for them.
    """
    ready = [order for order in orders if order.ledger.ready_rows]
    if not ready:
        return None
    order = min(ready, key=lambda one: (one.rank, not one.ledger.job.lag, one.ledger.job.rows))
    seconds = max(_seconds_left(ready) / (_TURNS * workers), _SHORTEST, _DRIVER_SECONDS * workers)
    return order, order.ledger.take(math.ceil(seconds / order.seconds_per_row))


def demand(orders: list[Order]) -> int:
    """How many more workers could be given something now."""
    left = _seconds_left(orders)
    # Each of n workers gets at least n * _DRIVER_SECONDS of work, hence the root.
    pieces = int(min(left / _SHORTEST, math.sqrt(left / _DRIVER_SECONDS)))
    return max(
        sum(order.ledger.ready_units for order in orders), min(sum(order.ledger.ready_rows for order in orders), pieces)
    )

"""Which rows go to the next free worker. It knows nothing of Ray, so that it can be simulated at any size."""

import math
from collections import Counter
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from egi.engine.jobs import Unit
from egi.engine.ledger import Ledger

_USUAL_UNIT_SECONDS = 0.5  # assumed until a job has been timed
_SHORTEST_UNIT_SECONDS = 0.1
_DRIVER_SECONDS = 0.003  # roughly what it costs to send a unit and store its rows
_UNITS_PER_WORKER = 1.5  # the work that is left is cut into this many units for each worker


@dataclass(eq=False)
class Order:
    """A job in flight. Its results, or the exception that ends it, arrive in `inbox`."""

    ledger: Ledger
    rank: int = 0  # of its run in a sweep
    inbox: SimpleQueue[Any] = field(default_factory=SimpleQueue)
    losses: Counter[int] = field(default_factory=Counter)  # of workers, by the unit that they were on
    seconds: float = 0.0
    timed_rows: int = 0

    @property
    def seconds_per_row(self) -> float:
        if not self.timed_rows:
            return _USUAL_UNIT_SECONDS / self.ledger.size
        return max(self.seconds / self.timed_rows, 1e-7)

    def timed(self, unit: Unit, seconds: float) -> None:
        self.seconds += seconds
        self.timed_rows += len(unit.rows)


def _seconds_left(orders: list[Order]) -> float:
    return sum(order.ledger.ready_rows * order.seconds_per_row for order in orders)


def _priority(order: Order) -> tuple[int, bool, int]:
    """The least goes first.

    Earlier runs lead, so that their reports are drawn while later ones compute. Within a run the chains lead, and then
    the small jobs, because other jobs wait for them.
    """
    job = order.ledger.job
    is_chain = job.lag > 0
    return order.rank, not is_chain, job.rows


def next_unit(orders: list[Order], workers: int) -> tuple[Order, Unit] | None:
    """The unit for a free worker, if any rows are ready.

    Units shrink with the work that is left for each worker, so that all finish together; but not so far that the driver
    could not keep up.
    """
    ready = [order for order in orders if order.ledger.ready_rows]
    if not ready:
        return None
    order = min(ready, key=_priority)
    fair_share = _seconds_left(ready) / (_UNITS_PER_WORKER * workers)
    seconds = max(fair_share, _SHORTEST_UNIT_SECONDS, _DRIVER_SECONDS * workers)
    return order, order.ledger.take(math.ceil(seconds / order.seconds_per_row))


def demand(orders: list[Order]) -> int:
    """How many more workers could be given something now."""
    units = sum(order.ledger.ready_units for order in orders)
    rows = sum(order.ledger.ready_rows for order in orders)
    seconds = _seconds_left(orders)
    # Each of n workers gets at least n * _DRIVER_SECONDS of work, hence the root.
    worthwhile_pieces = int(min(seconds / _SHORTEST_UNIT_SECONDS, math.sqrt(seconds / _DRIVER_SECONDS)))
    return max(units, min(rows, worthwhile_pieces))

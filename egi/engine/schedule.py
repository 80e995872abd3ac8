"""Which rows go to the next free worker. It knows nothing of Ray, so that it can be simulated at any size."""

import math
from collections import Counter
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from egi.engine.errand import Errand
from egi.engine.jobs import Unit
from egi.engine.ledger import Ledger

_USUAL_UNIT_SECONDS = 0.5  # assumed until a job has been timed
_SHORTEST_UNIT_SECONDS = 0.1
_DRIVER_SECONDS = 0.003  # that the driver is allowed for each call to a worker, and for storing what comes back
_MOST_UNITS_PER_CALL = 64
_UNITS_PER_WORKER = 1.5  # the work that is left is cut into this many units for each worker


@dataclass(eq=False)
class Order:
    """A job in flight. Its results, or the exception that ends it, arrive in `inbox`."""

    ledger: Ledger | Errand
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


def next_units(orders: list[Order], workers: int) -> tuple[Order, list[Unit]] | None:
    """The units for a free worker, if any rows are ready.

    Units shrink with the work that is left for each worker, so that all finish together. But a worker must stay busy
    until the driver has seen to all the others, so on a large cluster it is given several at once.
    """
    ready = [order for order in orders if order.ledger.ready_rows]
    if not ready:
        return None
    order = min(ready, key=_priority)
    fair_share = _seconds_left(ready) / (_UNITS_PER_WORKER * workers)
    least_seconds = _DRIVER_SECONDS * workers
    seconds = max(fair_share, _SHORTEST_UNIT_SECONDS, least_seconds)
    units = [order.ledger.take(math.ceil(seconds / order.seconds_per_row))]

    # Chains are few and each waits for its last segment, so they are spread out. So is a job of unknown cost, and
    # a unit that was lost runs alone, so that it can be named if it is what kills its workers.
    if order.timed_rows and not order.ledger.job.lag and order.losses[units[0].number] == 0:
        whole_units = int(least_seconds / (order.seconds_per_row * order.ledger.size))
        while len(units) < min(whole_units, _MOST_UNITS_PER_CALL) and order.ledger.ready_rows:
            units.append(order.ledger.take())
    return order, units


def demand(orders: list[Order]) -> int:
    """How many more workers could be given something now."""
    units = sum(order.ledger.ready_units for order in orders)
    rows = sum(order.ledger.ready_rows for order in orders)
    seconds = _seconds_left(orders)
    # Each of n workers gets at least n * _DRIVER_SECONDS of work, hence the root.
    worthwhile_pieces = int(min(seconds / _SHORTEST_UNIT_SECONDS, math.sqrt(seconds / _DRIVER_SECONDS)))
    return max(units, min(rows, worthwhile_pieces))

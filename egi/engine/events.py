"""What other threads tell the one thread that owns the workers. `Dispatcher.serve` acts on each in turn."""

from dataclasses import dataclass

from egi.engine.schedule import Order


class Event:
    pass


@dataclass
class JobAdded(Event):
    order: Order


@dataclass
class JobRemoved(Event):
    order: Order


class RowsReady(Event):
    """A chain's next segment can be handed out."""


class NoMoreJobs(Event):
    pass

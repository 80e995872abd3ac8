"""Keeping workers fed with units, and surviving the loss of any of them. Subclasses say what a worker is."""

import pickle
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import cloudpickle

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.events import Event, JobAdded, JobRemoved, NoMoreJobs
from egi.engine.jobs import Failure, Unit, UnitFailed
from egi.engine.progress import say
from egi.engine.requests import Answer, UnitRequest
from egi.engine.schedule import Order

MOST_LOSSES = 8  # of workers that were running one and the same unit
SECONDS_BETWEEN_RESIZES = 1.0
_TASKS_KEPT = 8  # by each worker


@dataclass(eq=False)
class WorkerState:
    """A worker, as the driver knows it."""

    handle: Any
    node: str = ""
    idle_since: float = 0.0
    tasks: deque[int] = field(default_factory=lambda: deque(maxlen=_TASKS_KEPT))  # the keys of those that it holds


class _SharedTask(NamedTuple):
    key: int
    content: Any  # the pickled task, or a reference to it


@dataclass
class _Answered(Event):
    """A call to a worker has ended, well or badly."""

    handle: Callable[[Future[Any]], None]
    answer: Future[Any]


class Dispatcher(ABC):
    """Each worker is starting, idle or busy. Only the thread that calls `serve` touches them."""

    loss: type[Exception]  # what a call to a worker that has died raises

    def __init__(self, settings: ClusterSettings, events: SimpleQueue[Event]) -> None:
        self._settings = settings
        self._events = events
        self._tasks: dict[Order, _SharedTask] = {}
        self._task_keys = count()
        self._starting: set[WorkerState] = set()
        self._idle: deque[WorkerState] = deque()
        self._busy: set[WorkerState] = set()
        self._next_resize = 0.0

    @property
    @abstractmethod
    def _expected_workers(self) -> int:
        """How many there will be once all have started."""

    @abstractmethod
    def _resize(self) -> None:
        """Start or end workers to suit the work that is ready."""

    @abstractmethod
    def _call(self, worker: WorkerState, request: bytes, new_task: Any) -> Future[bytes]:
        """Have the worker's `Answerer` called."""

    @abstractmethod
    def _discard(self, worker: WorkerState) -> None:
        """Clear up after one that has died."""

    @abstractmethod
    def _end_workers(self) -> None: ...

    def _share(self, task: bytes) -> Any:
        """What `_call` is given for it."""
        return task

    def _set_aside(self, worker: WorkerState, failure: Failure) -> bool:
        """If the fault is the worker's node's and another node can take the unit, stop using this one."""
        return False

    def serve(self) -> None:
        """Act on events, and keep the workers fed, until there are no more jobs."""
        try:
            while True:
                if time.monotonic() >= self._next_resize:
                    self._next_resize = time.monotonic() + SECONDS_BETWEEN_RESIZES
                    self._resize()
                event = self._next_event()
                if isinstance(event, NoMoreJobs):
                    return
                if isinstance(event, JobAdded):
                    self._add(event.order)
                elif isinstance(event, JobRemoved):
                    self._tasks.pop(event.order, None)
                elif isinstance(event, _Answered):
                    event.handle(event.answer)
                self._hand_out()
        finally:
            self._end_workers()

    def _next_event(self) -> Event | None:
        try:
            return self._events.get(timeout=min(max(self._next_resize - time.monotonic(), 0), 0.25))
        except Empty:
            return None

    def _when_answered(self, answer: Future[Any], handle: Callable[[Future[Any]], None]) -> None:
        """The answer comes on another thread, from which it is passed to this one."""
        answer.add_done_callback(lambda ended: self._events.put(_Answered(handle, ended)))

    def _add(self, order: Order) -> None:
        try:
            # cloudpickle sends a function of the user's script whole, since no worker could import it.
            content = self._share(cloudpickle.dumps(order.ledger.job.task))
            self._tasks[order] = _SharedTask(next(self._task_keys), content)
        except Exception as error:
            order.inbox.put(error)
        self._next_resize = min(self._next_resize, time.monotonic() + 0.02)

    def _rest(self, worker: WorkerState) -> None:
        worker.idle_since = time.monotonic()
        self._idle.append(worker)

    def _hand_out(self) -> None:
        """Each worker has one call in flight. The latest to rest goes first, so that spare ones stay idle."""
        workers = max(len(self._idle) + len(self._busy), self._expected_workers)
        while self._idle:
            found = schedule.next_units(list(self._tasks), workers)
            if found is None:
                return
            order, units = found
            self._send(self._idle.pop(), order, units)

    def _send(self, worker: WorkerState, order: Order, units: list[Unit]) -> None:
        task = self._tasks[order]
        new_task = None
        if task.key not in worker.tasks:
            worker.tasks.append(task.key)
            new_task = task.content
        self._busy.add(worker)
        request = pickle.dumps(UnitRequest(units, task.key, list(worker.tasks)), pickle.HIGHEST_PROTOCOL)
        self._when_answered(self._call(worker, request, new_task), partial(self._collect, worker, order, units))

    def _collect(self, worker: WorkerState, order: Order, units: list[Unit], call: Future[bytes]) -> None:
        self._busy.remove(worker)
        try:
            answers: list[Answer] = pickle.loads(call.result())
        except self.loss as error:
            self._recover_from_loss(worker, order, units, error)
            return
        for unit, (outcome, seconds) in zip(units, answers, strict=True):
            if not isinstance(outcome, Failure):
                if seconds is not None:
                    order.timed(unit, seconds)
                order.inbox.put((unit, outcome, worker.node))
            elif self._set_aside(worker, outcome):
                order.ledger.give_back(unit)
            else:
                worker.tasks.clear()
                order.inbox.put(UnitFailed(unit, outcome))
        self._rest(worker)

    def _recover_from_loss(self, worker: WorkerState, order: Order, units: list[Unit], error: Exception) -> None:
        self._discard(worker)
        self._next_resize = 0.0
        order.losses.update(unit.number for unit in units)
        suspect = max(units, key=lambda unit: order.losses[unit.number])
        if order.losses[suspect.number] >= MOST_LOSSES:
            reason = f"{MOST_LOSSES} workers were lost while running it; the last: {error}"
            order.inbox.put(UnitFailed(suspect, Failure(reason)))
            return
        say(f"Lost a worker on {worker.node}; its unit will run again.")
        for unit in units:
            order.ledger.give_back(unit)

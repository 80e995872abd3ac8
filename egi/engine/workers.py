"""The workers that a command's runs and jobs share: Ray's, started only when there is work, or this process."""

import atexit
import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from egi.engine.cluster import HOW_TO_RESUME, ClusterSettings, attached_ray, head_answers, local_ray, reason_for_serial
from egi.engine.events import Event, JobAdded, JobRemoved, NoMoreJobs, RowsReady
from egi.engine.jobs import Failure, Unit, UnitFailed, Values, execute, single_threaded
from egi.engine.ledger import Ledger
from egi.engine.progress import Progress, say
from egi.engine.schedule import Order
from egi.engine.threads import OneAtATime
from egi.errors import EgiError

T = TypeVar("T")
Receiver = Callable[[Unit, Values, str], None]
"""Records a unit's values, and is told which node made them."""

_MOST_BRANCHES_IN_FLIGHT = 64
_MISSES_OF_A_LOST_HEAD = 3
_SECONDS_BETWEEN_HEAD_CHECKS = 2.0


class _HeadLost(EgiError):
    pass


class Workers(ExitStack):
    def __init__(self, settings: ClusterSettings) -> None:
        super().__init__()
        self.settings = settings
        self.progress = Progress()
        self.threads = OneAtATime()
        self.shared: dict[str, Future[Any]] = {}  # what a sweep's runs compute only once; see Work.once
        self._why_serial = reason_for_serial(settings)
        self.is_serial = settings.mode == "serial" or bool(self._why_serial)
        self._events = SimpleQueue[Event]()
        self._orders: set[Order] = set()
        self._ray_thread: threading.Thread | None = None
        self._fault: BaseException | None = None  # the first that ended the thread that owns Ray

    def __enter__(self) -> Self:
        self.enter_context(single_threaded())
        self.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0005)  # or workers wait while this process draws a report
        # On leaving, these are called from the last to the first.
        self.callback(self._wait_for_ray_to_end)
        self.callback(self.progress.close)
        self.callback(self.threads.stop)
        self.callback(self.release)
        return self

    def start(self) -> None:
        """Returns at once, so that this process can work while Ray starts."""
        if self._why_serial:
            say(self._why_serial)
            self._why_serial = ""
        if self.is_serial or self._ray_thread:
            return
        say("Starting Ray ..." if self.settings.mode == "local" else "Joining the Ray cluster ...")
        # Ray would import it on the other thread, where its own filter of a warning can be lost to numba's.
        importlib.import_module("requests")
        self._ray_thread = threading.Thread(target=self._serve, daemon=True)
        self._ray_thread.start()

    def release(self) -> None:
        """There will be no more jobs."""
        self._events.put(NoMoreJobs())

    def _wait_for_ray_to_end(self) -> None:
        while self._ray_thread and self._ray_thread.is_alive() and not isinstance(self._fault, _HeadLost):
            self._ray_thread.join(timeout=0.2)

    def _serve(self) -> None:
        """Ray's processes end with the thread that started them, so one thread starts, feeds and ends them."""
        settings = self.settings
        connection = local_ray(settings.workers) if settings.mode == "local" else attached_ray(settings.address)
        try:
            with connection as head:
                from egi.engine.actors import ActorPool

                if head:
                    threading.Thread(target=self._watch, args=(head,), daemon=True).start()
                ActorPool(settings, self._events).serve()
        except BaseException as error:
            self._fail(error)

    def _watch(self, head: str) -> None:
        """Without its head Ray is silent for a minute, and then ends this process."""
        misses = 0
        while self._ray_thread and self._ray_thread.is_alive() and misses < _MISSES_OF_A_LOST_HEAD:
            misses = 0 if head_answers(head) else misses + 1
            time.sleep(_SECONDS_BETWEEN_HEAD_CHECKS)
        if misses == _MISSES_OF_A_LOST_HEAD:
            atexit.unregister(sys.modules["ray"].shutdown)  # it would wait for the head
            self._fail(_HeadLost(f"The head of the Ray cluster, at {head}, no longer answers. {HOW_TO_RESUME}"))

    def _fail(self, error: BaseException) -> None:
        self._fault = self._fault or error
        for order in list(self._orders):
            order.inbox.put(self._fault)

    def run(self, ledger: Ledger, rank: int, receive: Receiver) -> None:
        """Compute every missing row. `rank` is the place of the job's run in its sweep."""
        self.start()
        if self.is_serial:
            self._run_here(ledger, receive)
        else:
            self._run_on_ray(Order(ledger, rank), receive)

    @staticmethod
    def _run_here(ledger: Ledger, receive: Receiver) -> None:
        while ledger.missing_rows:
            unit = ledger.take()
            try:
                values = execute(ledger.job.task, unit)
            except Exception as error:
                raise UnitFailed(unit, Failure.of(error)) from error
            receive(unit, values, "driver")

    def _run_on_ray(self, order: Order, receive: Receiver) -> None:
        self._orders.add(order)
        self._events.put(JobAdded(order))
        try:
            with self.threads.waiting():
                while order.ledger.missing_rows:
                    arrival = self._fault or self.threads.receive(order.inbox)
                    if isinstance(arrival, BaseException):
                        raise arrival
                    unit, values, node = arrival
                    receive(unit, values, node)
                    if order.ledger.job.lag:
                        self._events.put(RowsReady())
        finally:
            self._orders.discard(order)
            self._events.put(JobRemoved(order))

    def in_order(self, branches: Sequence[Callable[[], T]]) -> Iterator[Future[T]]:
        """Run functions that may each wait for jobs, many at once, and yield each when it has ended."""
        if self.is_serial or len(branches) == 1:
            for branch in branches:
                ended = Future[T]()
                ended.set_result(branch())
                yield ended
            return
        started: list[Future[T]] = []
        for number in range(len(branches)):
            for branch in branches[len(started) : number + _MOST_BRANCHES_IN_FLIGHT]:
                started.append(self.threads.start(branch))
            self.threads.wait_for(started[number])
            yield started[number]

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
from egi.engine.jobs import Failure, Unit, UnitFailed, Values, execute, single_threaded
from egi.engine.ledger import Ledger
from egi.engine.progress import Progress, say
from egi.engine.schedule import Order
from egi.engine.turns import Turns
from egi.errors import EgiError

T = TypeVar("T")
_MOST_IN_FLIGHT = 64
_HEAD_CHECKS, _HEAD_INTERVAL = 3, 2.0


class Workers(ExitStack):
    def __init__(self, settings: ClusterSettings) -> None:
        super().__init__()
        self.settings, self.progress, self.turns = settings, Progress(), Turns()
        self.shared: dict[str, Future[Any]] = {}
        self._why_serial = reason_for_serial(settings)
        self.is_serial = settings.mode == "serial" or bool(self._why_serial)
        self._events = SimpleQueue[Any]()  # for the thread that owns Ray; see ActorPool.serve
        self._orders: set[Order] = set()
        self._thread: threading.Thread | None = None
        self._fault: BaseException | None = None

    def __enter__(self) -> Self:
        self.enter_context(single_threaded())
        self.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0005)  # or workers wait while this process draws a report
        self.callback(self._join)
        self.callback(self.progress.close)
        self.callback(self.turns.stop)
        self.callback(self.release)
        return self

    def start(self) -> None:
        """Returns at once, so that this process can work while Ray starts."""
        if self._why_serial:
            say(self._why_serial)
            self._why_serial = ""
        if not (self._thread or self.is_serial):
            say("Starting Ray ..." if self.settings.mode == "local" else "Joining the Ray cluster ...")
            # Ray would import it on the other thread, where its own filter of a warning can be lost to numba's.
            importlib.import_module("requests")
            self._thread = threading.Thread(target=self._serve, daemon=True)
            self._thread.start()

    def release(self) -> None:
        """There will be no more jobs."""
        self._events.put(None)

    def _join(self) -> None:
        while self._thread and self._thread.is_alive() and not isinstance(self._fault, _HeadLost):
            self._thread.join(timeout=0.2)

    def _serve(self) -> None:
        """Ray's processes end with the thread that started them, so one thread starts, feeds and ends them."""
        settings = self.settings
        try:
            with local_ray(settings.workers) if settings.mode == "local" else attached_ray(settings.address) as head:
                from egi.engine.actors import ActorPool

                if head:
                    threading.Thread(target=self._watch, args=(head,), daemon=True).start()
                ActorPool(settings, self._events).serve()
        except BaseException as error:
            self._fail(error)

    def _watch(self, head: str) -> None:
        """Without its head Ray is silent for a minute, and then ends this process."""
        misses = 0
        while self._thread and self._thread.is_alive() and misses < _HEAD_CHECKS:
            misses = 0 if head_answers(head) else misses + 1
            time.sleep(_HEAD_INTERVAL)
        if misses == _HEAD_CHECKS:
            atexit.unregister(sys.modules["ray"].shutdown)  # it would wait for the head
            self._fail(_HeadLost(f"The head of the Ray cluster, at {head}, no longer answers. {HOW_TO_RESUME}"))

    def _fail(self, error: BaseException) -> None:
        self._fault = self._fault or error
        for order in list(self._orders):
            order.inbox.put(self._fault)

    def run(self, ledger: Ledger, rank: int, receive: Callable[[Unit, Values, str], None]) -> None:
        """Compute every missing row. `receive` must record each unit's values, and is told which node made them."""
        self.start()
        while self.is_serial and ledger.missing_rows:
            unit = ledger.take()
            try:
                values = execute(ledger.job.task, unit)
            except Exception as error:
                raise UnitFailed(unit, Failure.of(error)) from error
            receive(unit, values, "driver")
        if self.is_serial:
            return
        self._orders.add(order := Order(ledger, rank))
        self._events.put(("add", order))
        try:
            with self.turns.waiting():
                while ledger.missing_rows:
                    if isinstance(found := self._fault or self.turns.receive(order.inbox), BaseException):
                        raise found
                    receive(*found)
                    if ledger.job.lag:
                        self._events.put(("wake",))
        finally:
            self._orders.discard(order)
            self._events.put(("remove", order))

    def in_order(self, branches: Sequence[Callable[[], T]]) -> Iterator[Future[T]]:
        """Run functions that may each wait for jobs, many at once, and yield each when it has ended."""
        started: list[Future[T]] = []
        for number, branch in enumerate(branches):
            if self.is_serial or len(branches) == 1:
                started.append(Future())
                started[number].set_result(branch())
            else:
                started += map(self.turns.start, branches[len(started) : number + _MOST_IN_FLIGHT])
                self.turns.wait_for(started[number])
            yield started[number]


class _HeadLost(EgiError):
    pass

"""The workers that a command's runs and jobs share: Ray's or a pool's, started only if needed, or this process."""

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

from egi.engine.cluster import HOW_TO_RESUME, ClusterSettings, attached_ray, head_answers, local_ray, reason_for_pool
from egi.engine.errand import Errand
from egi.engine.events import Event, JobAdded, JobRemoved, NoMoreJobs, RowsReady
from egi.engine.jobs import Failure, Unit, UnitFailed, Values, execute, single_threaded
from egi.engine.ledger import Ledger
from egi.engine.pool import ProcessPool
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
        self.meanwhile: list[Callable[[], object]] = []  # for this process to do once the workers are under way
        self._why_pool = reason_for_pool(settings)
        self._mode = "pool" if self._why_pool else settings.mode
        self.is_serial = self._mode == "serial"
        self._events = SimpleQueue[Event]()
        self._orders: set[Order] = set()
        self._serving: threading.Thread | None = None
        self._fault: BaseException | None = None  # the first that ended the thread that owns the workers

    def __enter__(self) -> Self:
        self.enter_context(single_threaded())
        self.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(0.0005)  # or workers wait while this process draws a report
        # On leaving, these are called from the last to the first.
        self.callback(self._wait_for_workers_to_end)
        self.callback(self.progress.close)
        self.callback(self.threads.stop)
        self.callback(self.release)
        return self

    def start(self) -> None:
        """Returns at once, so that this process can work while the workers start."""
        if self.is_serial or self._serving:
            return
        if self._why_pool:
            say(f"Using this machine's cores without Ray, since {self._why_pool}. The results are the same.")
        if self._mode != "pool":
            say("Starting Ray ..." if self._mode == "local" else "Joining the Ray cluster ...")
            # Ray would import it on the other thread, where its own filter of a warning can be lost to numba's.
            importlib.import_module("requests")
        self._serving = threading.Thread(target=self._serve, daemon=True)
        self._serving.start()

    def release(self) -> None:
        """There will be no more jobs."""
        self._events.put(NoMoreJobs())

    def _wait_for_workers_to_end(self) -> None:
        while self._serving and self._serving.is_alive() and not isinstance(self._fault, _HeadLost):
            self._serving.join(timeout=0.2)

    def _serve(self) -> None:
        try:
            if self._mode == "pool":
                ProcessPool(self.settings, self._events).serve()
            else:
                self._serve_ray()
        except BaseException as error:
            self._fail(error)

    def _serve_ray(self) -> None:
        """Start or join Ray, and feed its actors until there are no more jobs.

        Ray's processes end with the thread that started them, so all of this is on one thread.
        """
        settings = self.settings
        connection = local_ray(settings.workers) if self._mode == "local" else attached_ray(settings.address)
        with connection as heads_address:
            from egi.engine.actors import ActorPool  # it imports Ray, which must not happen before the connection

            if heads_address:  # only a cluster that egi has joined can lose its head
                threading.Thread(target=self._watch, args=(heads_address,), daemon=True).start()
            ActorPool(settings, self._events).serve()

    def _watch(self, head: str) -> None:
        """Without its head Ray is silent for a minute, and then ends this process."""
        misses = 0
        while self._serving and self._serving.is_alive() and misses < _MISSES_OF_A_LOST_HEAD:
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
            self._await(self._placed(Order(ledger, rank)), receive)

    @property
    def are_at_hand(self) -> bool:
        """Whether there are workers on this machine that have been started already, and so cost nothing to use."""
        return self._serving is not None and self._mode != "attach"

    def submit(self, function: Callable[[], T]) -> Callable[[], T]:
        """Have a worker call the function. What is returned waits for the result, or raises UnitFailed."""
        errand = Errand(function)
        order = self._placed(Order(errand))

        def result() -> T:
            self._await(order, errand.record)
            return errand.result

        return result

    @staticmethod
    def _run_here(ledger: Ledger, receive: Receiver) -> None:
        while ledger.missing_rows:
            unit = ledger.take()
            try:
                values = execute(ledger.job.task, unit)
            except Exception as error:
                raise UnitFailed(unit, Failure.of(error)) from error
            receive(unit, values, "driver")

    def _placed(self, order: Order) -> Order:
        self._orders.add(order)
        self._events.put(JobAdded(order))
        return order

    def _receive_one(self, order: Order, receive: Receiver) -> None:
        arrival = self._fault or self.threads.receive(order.inbox)
        if isinstance(arrival, BaseException):
            raise arrival
        unit, values, node = arrival
        receive(unit, values, node)
        if order.ledger.job.lag:
            self._events.put(RowsReady())

    def _await(self, order: Order, receive: Receiver) -> None:
        try:
            if self.meanwhile:
                with self.threads.waiting():
                    self._receive_one(order, receive)
                while self.meanwhile:
                    self.meanwhile.pop()()
            with self.threads.waiting():
                while order.ledger.missing_rows:
                    self._receive_one(order, receive)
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

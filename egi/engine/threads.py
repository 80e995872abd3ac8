"""Threads of which only one runs at a time. Each gives way only while it waits for workers.

So an analysis stays a plain function that needs no locks, and yet many have jobs in flight at once.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_POLL_SECONDS = 0.2  # a wait with no limit cannot be interrupted on Windows


class Cancelled(BaseException):
    """The command is ending, for a reason that another thread reports."""


class OneAtATime:
    """A thread runs only while it holds the lock. The thread that makes this object holds it first."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None
        self._is_stopped = False
        self._threads: list[threading.Thread] = []
        self._acquire()

    def raise_if_stopped(self) -> None:
        if self._is_stopped:
            raise Cancelled

    def _acquire(self) -> None:
        while not self._lock.acquire(timeout=_POLL_SECONDS):
            self.raise_if_stopped()
        self._holder = threading.get_ident()
        self.raise_if_stopped()

    def _release(self) -> None:
        if self._holder == threading.get_ident():
            self._holder = None
            self._lock.release()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let others run. An interrupt does not wait to get the lock back."""
        self._release()
        try:
            yield
        except Exception:
            self._acquire()
            raise
        self._acquire()

    def receive(self, inbox: SimpleQueue[Any]) -> Any:
        """The next item, whenever it comes. Raises Cancelled if the command ends first."""
        while True:
            self.raise_if_stopped()
            try:
                return inbox.get(timeout=_POLL_SECONDS)
            except Empty:
                continue

    def start(self, function: Callable[[], T]) -> Future[T]:
        """Run the function on a new thread, once the others give way."""
        future = Future[T]()
        is_queued = threading.Event()

        def run() -> None:
            try:
                is_queued.set()
                self._acquire()
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
            finally:
                self._release()

        thread = threading.Thread(target=run, daemon=True)
        self._threads = [other for other in self._threads if other.is_alive()]
        self._threads.append(thread)
        thread.start()
        is_queued.wait()  # so that they run in the order in which they were started
        return future

    def wait_for(self, future: Future[Any]) -> None:
        inbox = SimpleQueue[Any]()
        future.add_done_callback(inbox.put)
        with self.waiting():
            self.receive(inbox)

    def stop(self) -> None:
        """Each thread ends at its next wait or write. One in the middle of a long computation is left to find that."""
        self._is_stopped = True
        self._release()
        for thread in self._threads:
            thread.join(timeout=5 * _POLL_SECONDS)

"""Threads that take turns: one runs at a time, and gives way only while it waits for workers.

So an analysis stays a plain function that needs no locks, and yet many have jobs in flight at once.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_POLL = 0.2  # a wait with no limit cannot be interrupted on Windows


class Cancelled(BaseException):
    """The command is ending, for a reason that another thread reports."""


class Turns:
    """The thread that makes it has the first turn."""

    def __init__(self) -> None:
        self._turn, self._holder, self._stopped = threading.Lock(), 0, False
        self._threads: list[threading.Thread] = []
        self._take()

    def check(self) -> None:
        if self._stopped:
            raise Cancelled

    def _take(self) -> None:
        while not self._turn.acquire(timeout=_POLL):
            self.check()
        self._holder = threading.get_ident()
        self.check()

    def _give(self) -> None:
        if self._holder == threading.get_ident():
            self._holder = 0
            self._turn.release()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let others run. An interrupt does not wait to get the turn back."""
        self._give()
        try:
            yield
        except Exception:
            self._take()
            raise
        self._take()

    def receive(self, inbox: SimpleQueue[Any]) -> Any:
        while True:
            self.check()
            try:
                return inbox.get(timeout=_POLL)
            except Empty:
                continue

    def start(self, function: Callable[[], T]) -> Future[T]:
        future, queued = Future[T](), threading.Event()

        def branch() -> None:
            try:
                queued.set()
                self._take()
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
            finally:
                self._give()

        self._threads = [
            *filter(threading.Thread.is_alive, self._threads),
            threading.Thread(target=branch, daemon=True),
        ]
        self._threads[-1].start()
        queued.wait()  # so that they run in the order in which they were started
        return future

    def wait_for(self, future: Future[Any]) -> None:
        inbox = SimpleQueue[Any]()
        future.add_done_callback(inbox.put)
        with self.waiting():
            self.receive(inbox)

    def stop(self) -> None:
        """Each thread ends at its next wait or write. One in the middle of a long computation is left to find that."""
        self._stopped = True
        self._give()
        for thread in self._threads:
            thread.join(timeout=5 * _POLL)

"""`cluster=pool`: a process for each core of this machine, without Ray.

Each process is a new interpreter, fed through pipes by an executor's thread. The standard library's pool of processes
would not do: it runs a script again in each worker unless the script has a main guard, and it loses every worker when
one is killed.
"""

import os
import pickle
import socket
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from egi.engine import pool_worker, schedule
from egi.engine.cluster import APART, ClusterSettings
from egi.engine.cores import usable_cores
from egi.engine.dispatch import Dispatcher, WorkerState
from egi.engine.events import Event
from egi.errors import EgiError
from egi.version import mismatches

_MOST_FAILED_STARTS = 8  # in a row, beyond one for each core
_REMEDY = "cluster=serial runs without any."


class _ProcessLost(Exception):
    pass


class _Process:
    def __init__(self) -> None:
        command = [sys.executable, "-P", pool_worker.__file__]
        one_thread = {"OPENBLAS_NUM_THREADS": "1"}  # or NumPy starts a thread for every core in every worker
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | one_thread, **APART
        )
        self._thread = ThreadPoolExecutor(max_workers=1)

    def ask(self, *message: object) -> Future[Any]:
        return self._thread.submit(self._exchange, message)

    def _exchange(self, message: object) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)  # its pipes close a moment before its status is known
            self._process.kill()
            raise _ProcessLost(f"its process ended with status {self._process.wait()}") from None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._thread.submit(self._close_pipes)
        self._thread.shutdown(wait=False)

    def _close_pipes(self) -> None:
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


class ProcessPool(Dispatcher):
    loss = _ProcessLost

    def __init__(self, settings: ClusterSettings, events: SimpleQueue[Event]) -> None:
        super().__init__(settings, events)
        self._cores = settings.workers or usable_cores()
        self._failed_starts = 0

    @property
    def _expected_workers(self) -> int:
        return self._cores

    def _resize(self) -> None:
        """No more are started than the work could use, since each holds its own copy of the libraries."""
        wanted = min(self._cores, len(self._busy) + schedule.demand(list(self._tasks)))
        present = len(self._starting) + len(self._idle) + len(self._busy)
        for _ in range(wanted - present):
            self._start_worker()

    def _start_worker(self) -> None:
        try:
            worker = WorkerState(_Process(), node=socket.gethostname())
        except OSError as error:
            raise EgiError(f"A worker process could not start: {error}\n{_REMEDY}") from None
        self._starting.add(worker)
        egi_root = str(Path(__file__).parents[2])
        path = [str(folder) for folder in sys.path]
        self._when_answered(worker.handle.ask(egi_root, path), partial(self._admit, worker))

    def _admit(self, worker: WorkerState, answer: Future[dict[str, str]]) -> None:
        try:
            faults = mismatches(answer.result())
        except _ProcessLost as error:
            self._starting.remove(worker)
            self._discard(worker)
            self._next_resize = 0.0
            self._failed_starts += 1
            if self._failed_starts > _MOST_FAILED_STARTS + self._cores:
                raise EgiError(f"Workers keep dying as they start: {error}.\n{_REMEDY}") from None
            return
        if faults:
            raise EgiError(f"The installation has changed since Python started ({'; '.join(faults)}). Start it again.")
        self._failed_starts = 0
        self._starting.remove(worker)
        self._rest(worker)

    def _call(self, worker: WorkerState, request: bytes, new_task: bytes | None) -> Future[bytes]:
        return worker.handle.ask(request, new_task)

    def _discard(self, worker: WorkerState) -> None:
        worker.handle.end()

    def _end_workers(self) -> None:
        for worker in [*self._starting, *self._idle, *self._busy]:
            self._discard(worker)

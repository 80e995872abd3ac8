"""What an analysis works through: its jobs, and its store."""

import json
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from egi.engine.files import write_atomically
from egi.engine.group import Group
from egi.engine.jobs import Job, Unit, UnitFailed, Values, execute
from egi.engine.ledger import Ledger
from egi.engine.progress import say
from egi.engine.store import Store
from egi.engine.workers import Workers
from egi.errors import EgiError, command_line

T = TypeVar("T")


class Results:
    """A finished job's columns, read from the store only when asked for."""

    def __init__(self, store: Store, group: str) -> None:
        self._store = store
        self._group = group

    def __getitem__(self, column: str) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}")

    def first(self, column: str, rows: int) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}", rows)


def _failure_message(job: Job, failed: UnitFailed) -> str:
    name = f"{job.group}:{failed.unit.number}"
    rows = failed.unit.rows
    return (
        f"Unit {name} ({job.dim} {rows.start} to {rows.stop - 1}) failed: {failed.failure.reason}\n"
        f"To rerun it alone, with a traceback, repeat the command with cluster=serial cluster.unit={command_line(name)}"
    )


@dataclass(frozen=True)
class Work:
    """Group names are relative to `prefix`."""

    store: Store
    workers: Workers
    rank: int = 0  # of the run in its sweep
    prefix: str = ""
    log: list[dict[str, Any]] = field(default_factory=list)  # of the jobs, for execution.json
    written: list[tuple[str, Group]] | None = None  # kept only for `once`

    def under(self, group: str) -> "Work":
        return replace(self, prefix=f"{self.prefix}{group}/")

    def write(self, name: str, group: Group) -> None:
        self.workers.threads.raise_if_stopped()
        self.store.write(self.prefix + name, group)
        if self.written is not None:
            self.written.append((name, group))

    def remove(self, name: str) -> None:
        self.store.remove(self.prefix + name)

    def together(self, *branches: Callable[[], Any]) -> list[Any]:
        """The results of functions that need nothing of each other, and whose jobs share the workers at once."""
        return [future.result() for future in list(self.workers.in_order(branches))]

    def once(self, key: str, compute: Callable[["Work"], T]) -> T:
        """Of a sweep's runs that give the same key, the first computes; the others get its result and its groups."""
        shared = self.workers.shared
        if key not in shared:
            shared[key] = Future()
            written: list[tuple[str, Group]] = []
            try:
                result = compute(replace(self, written=written))
            except Exception as error:
                shared[key].set_exception(error)
                raise
            shared[key].set_result((result, written))
            return result
        self.workers.threads.wait_for(shared[key])
        result, written = shared[key].result()
        for name, group in written:
            self.write(name, group)
        return result

    def finish(self) -> None:
        """Mark the store complete."""
        self.workers.threads.raise_if_stopped()
        write_atomically(self.store.path.with_name("execution.json"), json.dumps(self.log, indent=1).encode())
        self.store.update_attrs(complete=1)

    def complete(self, job: Job) -> Results:
        """Compute whichever of the job's rows the store lacks."""
        self.workers.threads.raise_if_stopped()
        job = replace(job, group=self.prefix + job.group)
        ledger = Ledger(self.store, job)
        if self.workers.settings.unit:
            self._rerun(ledger, self.workers.settings.unit)
        if ledger.missing_rows:
            self._compute_and_log(ledger)
        return Results(self.store, job.group)

    def _compute_and_log(self, ledger: Ledger) -> None:
        entry: dict[str, Any] = {"job": ledger.job.group, "rows": ledger.missing_rows, "started": time.time()}
        started = time.monotonic()
        cpu_at_start = time.process_time()
        try:
            entry["units_by_node"] = dict(self._compute(ledger))
        except UnitFailed as failed:
            if failed.failure.is_explained:
                raise EgiError(failed.failure.reason) from failed.__cause__
            raise EgiError(_failure_message(ledger.job, failed)) from failed
        entry["seconds"] = time.monotonic() - started
        entry["driver_cpu_seconds"] = time.process_time() - cpu_at_start
        self.log.append(entry)

    def _compute(self, ledger: Ledger) -> Counter[str]:
        """Compute and store the missing rows, showing progress. Returns how many units each node ran."""
        job = ledger.job
        total = job.rows if job.wanted is None else int(job.wanted.sum())
        done = total - ledger.missing_rows
        if done:
            say(f"{job.title}: resuming with {done} of {total} already done")
        units_by_node = Counter[str]()
        with self.workers.progress.of(job.title, done, total) as advance:

            def receive(unit: Unit, values: Values, node: str) -> None:
                ledger.record(unit, values)
                units_by_node[node] += 1
                advance(len(unit.rows))

            try:
                self.workers.run(ledger, self.rank, receive)
            finally:
                ledger.flush()
        return units_by_node

    @staticmethod
    def _rerun(ledger: Ledger, name: str) -> None:
        """If the unit that `cluster.unit` names is of this job, run it here, where a fault shows its traceback."""
        group, _, number = name.rpartition(":")
        if group == ledger.job.group:
            if not ledger.is_missing(int(number)):
                raise EgiError(f"cluster.unit: {name} is not one of the units still to do.")
            unit = ledger.unit(int(number))
            ledger.record(unit, execute(ledger.job.task, unit))
            ledger.flush()
            raise EgiError(f"Unit {name} ran without error and is stored. Repeat the command without cluster.unit.")

"""What an analysis works through: its jobs, and its store."""

import json
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Job, Unit, UnitFailed, Values, execute
from egi.engine.ledger import Ledger
from egi.engine.progress import say
from egi.engine.store import Store, write_atomically
from egi.engine.workers import Workers
from egi.errors import EgiError, command_line

T = TypeVar("T")


class Results:
    """A finished job's columns, read from the store only when asked for."""

    def __init__(self, store: Store, group: str) -> None:
        self._store, self._group = store, group

    def __getitem__(self, column: str) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}")

    def first(self, column: str, rows: int) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}", rows)


@dataclass(frozen=True)
class Work:
    """Group names are relative to `prefix`."""

    store: Store
    workers: Workers
    rank: int = 0  # of the run in its sweep
    prefix: str = ""
    log: list[dict[str, Any]] = field(default_factory=list)
    written: list[tuple[str, Group]] | None = None  # kept only for `once`

    def under(self, group: str) -> "Work":
        return replace(self, prefix=f"{self.prefix}{group}/")

    def write(self, name: str, group: Group) -> None:
        self.workers.turns.check()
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
        if key not in self.workers.shared:
            future = self.workers.shared[key] = Future()
            written: list[tuple[str, Group]] = []
            try:
                future.set_result((compute(replace(self, written=written)), written))
            except Exception as error:
                future.set_exception(error)
            return future.result()[0]
        self.workers.turns.wait_for(self.workers.shared[key])
        result, written = self.workers.shared[key].result()
        for name, group in written:
            self.write(name, group)
        return result

    def finish(self) -> None:
        self.workers.turns.check()
        write_atomically(self.store.path.with_name("execution.json"), json.dumps(self.log, indent=1).encode())
        self.store.update_attrs(complete=1)

    def complete(self, job: Job) -> Results:
        """Compute whichever of the job's rows the store lacks."""
        self.workers.turns.check()
        job = replace(job, group=self.prefix + job.group)
        ledger = Ledger(self.store, job)
        if self.workers.settings.unit:
            self._rerun(ledger, self.workers.settings.unit)
        if missing := ledger.missing_rows:
            total = job.rows if job.wanted is None else int(job.wanted.sum())
            if missing < total:
                say(f"{job.title}: resuming with {total - missing} of {total} already done")
            nodes, started, cpu = Counter[str](), time.monotonic(), time.process_time()

            def receive(unit: Unit, values: Values, node: str) -> None:
                ledger.record(unit, values)
                nodes[node] += 1
                advance(len(unit.rows))

            try:
                with self.workers.progress.of(job.title, total - missing, total) as advance:
                    try:
                        self.workers.run(ledger, self.rank, receive)
                    finally:
                        ledger.flush()
            except UnitFailed as failure:
                if failure.failure.is_explained:
                    raise EgiError(failure.failure.reason) from failure.__cause__
                name, rows = f"{job.group}:{failure.unit.number}", failure.unit.rows
                raise EgiError(
                    f"Unit {name} ({job.dim} {rows.start} to {rows.stop - 1}) failed:"
                    f" {failure.failure.reason}\nTo rerun it "
                    f"alone, with a traceback, repeat the command with cluster=serial cluster.unit={command_line(name)}"
                ) from failure
            seconds = {"seconds": time.monotonic() - started, "driver_cpu_seconds": time.process_time() - cpu}
            self.log.append(
                {
                    "job": job.group,
                    "rows": missing,
                    "started": time.time() - seconds["seconds"],
                    "units_by_node": dict(nodes),
                    **seconds,
                }
            )
        return Results(self.store, job.group)

    @staticmethod
    def _rerun(ledger: Ledger, name: str) -> None:
        group, _, number = name.rpartition(":")
        if group == ledger.job.group:
            if not ledger.is_missing(int(number)):
                raise EgiError(f"cluster.unit: {name} is not one of the units still to do.")
            unit = ledger.unit(int(number))
            ledger.record(unit, execute(ledger.job.task, unit))
            ledger.flush()
            raise EgiError(f"Unit {name} ran without error and is stored. Repeat the command without cluster.unit.")

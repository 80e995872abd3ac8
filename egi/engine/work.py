"""Carry out jobs: on Ray, started only when there is something to compute, or in this process."""

import json
import shlex
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from egi.engine.cluster import ClusterSettings, attached_ray, local_ray
from egi.engine.group import Group
from egi.engine.jobs import Failure, Job, Unit, UnitFailed, Values, execute
from egi.engine.ledger import Ledger
from egi.engine.progress import progress, say
from egi.engine.store import Store, write_atomically
from egi.errors import EgiError


class Workers(ExitStack):
    """One set of workers, which the runs of a sweep share."""

    def __init__(self, settings: ClusterSettings) -> None:
        super().__init__()
        self.settings = settings
        self._pool: Any = None

    def start(self) -> None:
        settings = self.settings
        if self._pool or settings.mode == "serial":
            return
        say("Starting Ray ..." if settings.mode == "local" else "Joining the Ray cluster ...")
        self.enter_context(local_ray(settings.workers) if settings.mode == "local" else attached_ray(settings.address))
        from egi.engine.actors import ActorPool

        self._pool = ActorPool(settings.workers, settings.mode == "attach", settings.patience, settings.mix_processors)
        self.callback(self._pool.close)
        self._pool.wait_for_workers()

    def run(self, ledger: Ledger) -> Iterator[tuple[Unit, Values, str]]:
        if self._pool:
            yield from self._pool.run(ledger)
        while ledger.missing_units:
            unit = ledger.take()
            try:
                values = execute(ledger.job.task, unit)
            except Exception as error:
                raise UnitFailed(unit, Failure.of(error)) from error
            yield unit, values, "driver"


class Results:
    """A finished job's columns, read from the store only when asked for."""

    def __init__(self, store: Store, group: str) -> None:
        self._store, self._group = store, group

    def __getitem__(self, column: str) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}")

    def first(self, column: str, rows: int) -> np.ndarray:
        return self._store.read(f"{self._group}/{column}", rows)


class Work:
    """What an analysis works through. Group names are relative to `prefix`."""

    def __init__(self, store: Store, workers: Workers, prefix: str = "", log: list[dict] | None = None) -> None:
        self.store, self.workers, self.prefix = store, workers, prefix
        self.log = [] if log is None else log

    def under(self, group: str) -> "Work":
        return Work(self.store, self.workers, f"{self.prefix}{group}/", self.log)

    def write(self, name: str, group: Group) -> None:
        self.store.write(self.prefix + name, group)

    def remove(self, name: str) -> None:
        self.store.remove(self.prefix + name)

    def finish(self) -> None:
        write_atomically(self.store.path.with_name("execution.json"), json.dumps(self.log, indent=1).encode())
        self.store.update_attrs(complete=1)

    def complete(self, job: Job) -> Results:
        """Compute whichever of the job's rows the store lacks."""
        job = replace(job, group=self.prefix + job.group)
        ledger = Ledger(self.store, job)
        if self.workers.settings.unit:
            self._rerun(ledger, self.workers.settings.unit)
        if missing := ledger.missing_rows:
            if missing < job.rows:
                say(f"{job.title}: resuming with {job.rows - missing} of {job.rows} already done")
            self.workers.start()
            nodes, started, cpu = Counter[str](), time.monotonic(), time.process_time()
            try:
                with progress(job.title, job.rows - missing, job.rows) as advance:
                    for unit, values, node in self.workers.run(ledger):
                        ledger.record(unit, values)
                        nodes[node] += 1
                        advance(len(unit.rows))
            except UnitFailed as failure:
                if failure.failure.is_explained:
                    raise EgiError(failure.failure.reason) from failure.__cause__
                name, rows = f"{job.group}:{failure.unit.number}", failure.unit.rows
                raise EgiError(
                    f"Unit {name} ({job.dim} {rows.start} to {rows.stop - 1}) failed:"
                    f" {failure.failure.reason}\nTo rerun it "
                    f"alone, with a traceback, repeat the command with cluster=serial cluster.unit={shlex.quote(name)}"
                ) from failure
            seconds = {"seconds": time.monotonic() - started, "driver_cpu_seconds": time.process_time() - cpu}
            self.log.append({"job": job.group, "rows": missing, "units_by_node": dict(nodes), **seconds})
        return Results(self.store, job.group)

    @staticmethod
    def _rerun(ledger: Ledger, name: str) -> None:
        group, _, number = name.rpartition(":")
        if group == ledger.job.group:
            if not ledger.is_missing(int(number)):
                raise EgiError(f"cluster.unit: {name} is not one of the units still to do.")
            unit = ledger.unit(int(number))
            ledger.record(unit, execute(ledger.job.task, unit))
            raise EgiError(f"Unit {name} ran without error and is stored. Repeat the command without cluster.unit.")

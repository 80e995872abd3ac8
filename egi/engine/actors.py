"""A pool of Ray actors that grows with the cluster and survives the loss of any of them.

Import this only once Ray has been started through `egi.engine.cluster`.
"""

import pickle
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError

from egi.engine.jobs import Failure, Unit, UnitFailed, Values
from egi.engine.ledger import Ledger
from egi.engine.progress import say
from egi.errors import EgiError
from egi.version import mismatches

MOST_LOSSES = 8  # of workers that were running one and the same unit
_START_TOGETHER = 3.0
_SURVEY_EVERY = 1.0


def _worker_class() -> Any:
    # Defined in a function so that Ray sends it whole: it must run even where egi is missing or of another version.
    class Worker:
        def identify(self) -> tuple[str, dict[str, str] | str]:
            import socket

            node = f"{socket.gethostname()} (node {ray.get_runtime_context().get_node_id()[:8]})"
            self.key = 0
            try:
                import numba  # noqa: F401  (a node that cannot load it must not be admitted)

                import egi.version as version

                return node, getattr(version, "environment", lambda: {"egi_version": version.__version__})()
            except Exception as error:
                return node, f"no usable egi there: {error}"

        def run(self, key: int, task: list[Any], unit: Any) -> Any:
            from egi.engine.jobs import Failure, execute

            if key != self.key:
                self.key, self.task = key, pickle.loads(ray.get(task[0]))
            try:
                return execute(self.task, unit)
            except Exception as error:
                return Failure.of(error)

    return ray.remote(num_cpus=1)(Worker)


class _Actor(NamedTuple):
    handle: Any
    node: str


class ActorPool:
    def __init__(self, most: int | None, elastic: bool, patience: float, mix_processors: bool) -> None:
        self.most, self.elastic, self.patience = most, elastic, patience
        self._class = _worker_class()
        self._mix_processors = mix_processors
        self._starting: dict[Any, Any] = {}
        self._idle: deque[_Actor] = deque()
        self._busy: dict[Any, tuple[_Actor, Unit]] = {}
        self._refused: list[Any] = []  # kept alive, so that Ray does not offer their cores again
        self._refusals: dict[str, str] = {}
        self._failed_starts = self._jobs = self._cluster_cores = 0
        self._next_survey = 0.0

    @property
    def _cores(self) -> int:
        return self._cluster_cores - len(self._refused)

    def _recruit(self, units: int) -> None:
        """Ask for an actor for every core and, where nodes can join, for as many again: the autoscaler's demand."""
        if time.monotonic() >= self._next_survey:
            self._cluster_cores = int(ray.cluster_resources().get("CPU", 0))
            self._next_survey = time.monotonic() + _SURVEY_EVERY
        wanted = self.most or (max(2 * self._cores, 4) if self.elastic else self._cores)
        for _ in range(min(wanted, max(units, self._cores)) - len(self._starting) - len(self._idle) - len(self._busy)):
            handle = self._class.remote()
            self._starting[handle.identify.remote()] = handle

    def _admit(self, answer: Any) -> None:
        handle = self._starting.pop(answer)
        try:
            node, build = ray.get(answer)
        except RayError as error:
            self._failed_starts += 1
            if self._failed_starts > 20 + 4 * self._cores:
                raise EgiError(f"Ray workers keep dying as they start: {error}") from None
            return
        if not (faults := [build] if isinstance(build, str) else mismatches(build, self._mix_processors)):
            self._idle.append(_Actor(handle, node))
            self._failed_starts = 0
            return
        self._refused.append(handle)
        if node not in self._refusals:
            self._refusals[node] = f"Refused the worker on {node}: {'; '.join(faults)}." + (
                " To accept other last bits, set cluster.mix_processors=true." * faults[0].startswith("processor")
            )
            say(self._refusals[node])

    def wait_for_workers(self) -> None:
        """Let the cores already there start, so that short jobs are shared too."""
        self._recruit(1)
        deadline = time.monotonic() + 20 * _START_TOGETHER
        while self._starting and len(self._idle) < self._cores and time.monotonic() < deadline:
            for answer in ray.wait(list(self._starting), timeout=0.2)[0]:
                self._admit(answer)
                deadline = min(deadline, time.monotonic() + _START_TOGETHER)

    def _check_stall(self, since: float, warned: bool) -> bool:
        """With no worker at all: give up if none can be expected, else say once that the run is waiting."""
        waited = time.monotonic() - since
        if self._refusals and self._cores <= 0 and waited > 2 * _SURVEY_EVERY:
            raise EgiError(" ".join(self._refusals.values()) + " Install the same egi on every node.")
        if waited > self.patience:
            raise EgiError(f"No worker for {self.patience:g} s (cluster.patience). Has the cluster a free core?")
        if waited > 10 and not warned:
            say("Waiting for the cluster to provide a worker ...")
        return waited > 10

    def run(self, ledger: Ledger) -> Iterator[tuple[Unit, Values, str]]:
        """Yield every missing unit's values and the node that computed them. Each actor has one unit in flight."""
        self._jobs += 1
        task, losses = ray.put(pickle.dumps(ledger.job.task)), Counter[int]()
        last_busy, warned = time.monotonic(), False
        while ledger.missing_units:
            self._recruit(ledger.ready_units + len(self._busy))
            while self._idle and ledger.ready_units:
                actor, unit = self._idle.popleft(), ledger.take()
                self._busy[actor.handle.run.remote(self._jobs, [task], unit)] = actor, unit
            if self._busy:
                last_busy = time.monotonic()
            else:
                warned = self._check_stall(last_busy, warned)
            waiting = [*self._busy, *self._starting]
            if not ray.wait(waiting, timeout=0.25)[0]:
                continue
            for answer in ray.wait(waiting, num_returns=len(waiting), timeout=0)[0]:
                if answer in self._starting:
                    self._admit(answer)
                    continue
                actor, unit = self._busy.pop(answer)
                try:
                    values = ray.get(answer)
                except RayError as error:
                    losses[unit.number] += 1
                    if losses[unit.number] >= MOST_LOSSES:
                        raise UnitFailed(
                            unit, Failure(f"{MOST_LOSSES} workers were lost while running it; the last: {error}")
                        ) from None
                    say(f"Lost a worker on {actor.node}; its unit will run again.")
                    ray.kill(actor.handle)
                    self._drop_idle_on(actor.node)
                    ledger.give_back(unit)
                    continue
                self._idle.append(actor)
                if isinstance(values, Failure):
                    raise UnitFailed(unit, values)
                yield unit, values, actor.node

    def _drop_idle_on(self, node: str) -> None:
        """They may have died with it, and would each cost the unit another attempt."""
        for actor in [actor for actor in self._idle if actor.node == node]:
            self._idle.remove(actor)
            ray.kill(actor.handle)

    def close(self) -> None:
        working = [*self._idle, *(actor for actor, _ in self._busy.values())]
        for handle in [*self._starting.values(), *self._refused, *(actor.handle for actor in working)]:
            ray.kill(handle)

"""A pool of Ray actors that grows and shrinks with the work, and survives the loss of any of them.

Import this only once Ray has been started through `egi.engine.cluster`.
"""

import time
from collections import deque
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.dispatch import SECONDS_BETWEEN_RESIZES, Dispatcher, WorkerState
from egi.engine.events import Event
from egi.engine.jobs import Failure
from egi.engine.progress import say
from egi.errors import EgiError
from egi.version import mismatches, only_processors_differ

# Times, in seconds.
_WAIT_FOR_FIRST_ACTOR = 60.0
_WAIT_FOR_OTHER_ACTORS = 3.0
_LONGEST_IDLE = 10.0  # a few times what an actor costs to start again
_LONGEST_SILENT_WAIT = 10.0


def _worker_class() -> Any:
    # Defined in a function so that Ray sends it whole: it must run even where egi is missing or of another version.
    class Worker:
        def identify(self, root: str | None) -> tuple[str, dict[str, str] | str]:
            """The node's name, and either its environment or why egi cannot run there.

            Ray imports from the working folder first, so a local worker is given the `root` of the driver's egi.
            """
            import gc
            import socket
            import sys

            node = f"{socket.gethostname()} (node {ray.get_runtime_context().get_node_id()[:8]})"
            gc.set_threshold(200_000, 20, 20)  # the libraries load sooner
            self.answerer: Any = None
            usual_path = sys.path
            if root:
                sys.path = [root, *usual_path]
            try:
                import egi.version as version

                sys.path = usual_path
                import numba  # noqa: F401  (a node that cannot load it must not be admitted)

                if not hasattr(version, "environment"):  # an early release
                    return node, {"egi_version": version.__version__}
                return node, version.environment()
            except Exception as error:
                return node, f"no usable egi there: {error}"

        def run(self, request: bytes, new_task: bytes | None) -> bytes:
            from egi.engine.requests import Answerer

            self.answerer = self.answerer or Answerer()
            return self.answerer(request, new_task)

    options: dict[str, Any] = {"num_cpus": 1, "enable_task_events": False}  # the events only feed a dashboard
    return ray.remote(**options)(Worker)


def _future_of(call: Any) -> Future[Any]:
    future = call.future()
    future.add_done_callback(lambda _: call)  # Ray drops an answer once nothing refers to its call
    return future


class ActorPool(Dispatcher):
    """Besides starting, idle or busy, an actor may be refused."""

    loss = RayError

    def __init__(self, settings: ClusterSettings, events: SimpleQueue[Event]) -> None:
        super().__init__(settings, events)
        self._worker_class = _worker_class()
        self._is_elastic = settings.mode == "attach"  # nodes can join and leave
        self._refused: list[WorkerState] = []  # kept alive, so that Ray does not offer their cores again
        self._refusals: dict[str, str] = {}  # the message, by node
        self._failed_starts = 0  # in a row
        self._cluster_cores = 0

        now = time.monotonic()
        self._last_not_stalled = now
        self._last_short_of_workers = now
        # The cores already there get a moment to start, so that short jobs are shared too.
        self._hold_until = now + _WAIT_FOR_FIRST_ACTOR if self._is_elastic else now
        self._has_told_of_waiting = False

    @property
    def _cores(self) -> int:
        return self._cluster_cores - len(self._refused)

    @property
    def _expected_workers(self) -> int:
        return min(self._cores, self._settings.workers or self._cores)

    def _end_workers(self) -> None:
        if self._is_elastic:  # a private Ray ends with all its actors
            for actor in [*self._starting, *self._refused, *self._idle, *self._busy]:
                ray.kill(actor.handle)

    def _share(self, task: bytes) -> Any:
        return ray.put(task)

    def _start_actor(self) -> None:
        actor = WorkerState(self._worker_class.remote())
        self._starting.add(actor)
        root = None if self._is_elastic else str(Path(__file__).parents[2])
        self._when_answered(_future_of(actor.handle.identify.remote(root)), partial(self._admit, actor))

    def _admit(self, actor: WorkerState, answer: Future[Any]) -> None:
        """An actor has started. It gets work only if its node would give the same bits as this one."""
        if actor not in self._starting:
            return
        self._starting.remove(actor)
        try:
            actor.node, environment = answer.result()
        except RayError as error:
            self._failed_starts += 1
            if self._failed_starts > 20 + 4 * self._cores:
                raise EgiError(f"Ray workers keep dying as they start: {error}") from None
            return
        self._failed_starts = 0
        self._hold_until = min(self._hold_until, time.monotonic() + _WAIT_FOR_OTHER_ACTORS)
        if isinstance(environment, str):
            self._refuse(actor.node, f"{environment}.")
        elif faults := mismatches(environment, self._settings.mix_processors):
            reason = f"{'; '.join(faults)}."
            if only_processors_differ(environment):
                reason += " To accept other last bits, set cluster.mix_processors=true."
            self._refuse(actor.node, reason)
        self._rest(actor)

    def _refuse(self, node: str, reason: str) -> None:
        if node not in self._refusals:
            self._refusals[node] = f"Refused the worker on {node}: {reason}"
            say(self._refusals[node])
        self._refused += self._withdraw_idle(node)

    def _withdraw_idle(self, node: str) -> list[WorkerState]:
        found = [actor for actor in self._idle if actor.node == node]
        self._idle = deque(actor for actor in self._idle if actor.node != node)
        return found

    def _rest(self, worker: WorkerState) -> None:
        if worker.node in self._refusals:
            self._refused.append(worker)
        else:
            super()._rest(worker)

    def _hand_out(self) -> None:
        if self._starting and len(self._idle) < self._cores and time.monotonic() < self._hold_until:
            return
        if self._idle:
            self._hold_until = 0.0
        super()._hand_out()

    def _call(self, worker: WorkerState, request: bytes, new_task: Any) -> Future[bytes]:
        return _future_of(worker.handle.run.remote(request, new_task))

    def _set_aside(self, worker: WorkerState, failure: Failure) -> bool:
        if not failure.is_the_nodes:
            return False
        nodes = {actor.node for actor in [*self._idle, *self._busy]}
        has_other_node = bool(nodes - {worker.node, *self._refusals})
        if has_other_node:
            self._refuse(worker.node, f"{failure.reason}. Its unit will run elsewhere.")
        return has_other_node

    def _discard(self, worker: WorkerState) -> None:
        # Its idle neighbours may have died with it, and would each cost the unit another attempt.
        for lost in [worker, *self._withdraw_idle(worker.node)]:
            ray.kill(lost.handle)

    def _actors_wanted(self, demand: int) -> int:
        """One for every core and, where nodes can join, as many again: the autoscaler sees those that wait."""
        if not self._is_elastic:
            return self._settings.workers or self._cores
        most = self._settings.workers or max(2 * self._cores, 4)
        return min(most, len(self._busy) + demand)

    def _resize(self) -> None:
        now = time.monotonic()
        demand = schedule.demand(list(self._tasks))
        self._cluster_cores = int(ray.cluster_resources().get("CPU", 0))
        present = len(self._starting) + len(self._idle) + len(self._busy)
        for _ in range(self._actors_wanted(demand) - present):
            self._start_actor()
        if demand:
            self._last_short_of_workers = now
        if self._is_elastic:
            self._release_spare(now)
        if self._busy or not demand:
            self._last_not_stalled = now
        else:
            self._check_stall(now - self._last_not_stalled)

    def _release_spare(self, now: float) -> None:
        """So that the autoscaler can stop their nodes."""
        while self._idle and now - self._idle[0].idle_since > _LONGEST_IDLE:
            ray.kill(self._idle.popleft().handle)
        while self._starting and now - self._last_short_of_workers > _LONGEST_IDLE:
            ray.kill(self._starting.pop().handle)

    def _check_stall(self, waited: float) -> None:
        """With work and no worker: give up if none can be expected, else say once that the run is waiting."""
        if self._refusals and self._cores <= 0 and waited > 2 * SECONDS_BETWEEN_RESIZES:
            raise EgiError(" ".join(self._refusals.values()) + " Install the same egi on every node.")
        patience = self._settings.patience
        if waited > patience:
            raise EgiError(f"No worker for {patience:g} s (cluster.patience). Has the cluster a free core?")
        is_long = waited > _LONGEST_SILENT_WAIT
        if is_long and not self._has_told_of_waiting:
            say("Waiting for the cluster to provide a worker ...")
        self._has_told_of_waiting = is_long

"""A pool of Ray actors that grows and shrinks with the work, and survives the loss of any of them.

Import this only once Ray has been started through `egi.engine.cluster`.
"""

import pickle
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import ray
from ray.exceptions import RayError

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import Failure, Unit, UnitFailed
from egi.engine.progress import say
from egi.engine.schedule import Order
from egi.errors import EgiError
from egi.version import mismatches

MOST_LOSSES = 8  # of workers that were running one and the same unit
_START_TOGETHER = 3.0
_SURVEY_EVERY = 1.0
_LONGEST_IDLE = 10.0  # a few times what an actor costs to start again
_TASKS_KEPT = 8


def _worker_class() -> Any:
    # Defined in a function so that Ray sends it whole: it must run even where egi is missing or of another version.
    class Worker:
        def identify(self, root: str | None) -> tuple[str, dict[str, str] | str]:
            """Ray imports from the working folder first, so a local worker is told where the driver's egi is."""
            import gc
            import socket
            import sys

            node = f"{socket.gethostname()} (node {ray.get_runtime_context().get_node_id()[:8]})"
            gc.set_threshold(200_000, 20, 20)  # the libraries load sooner
            self.tasks: dict[int, Any] = {}
            usual, sys.path = sys.path, [root, *sys.path] if root else sys.path
            try:
                import egi.version as version

                sys.path = usual
                import numba  # noqa: F401  (a node that cannot load it must not be admitted)

                return node, getattr(version, "environment", lambda: {"egi_version": version.__version__})()
            except Exception as error:
                return node, f"no usable egi there: {error}"

        def run(self, key: int, task: bytes | None, kept: list[int], unit: Any) -> Any:
            """Returns the values and the seconds that they took; a task's first unit, which loads code, is untimed."""
            from egi.engine.jobs import Failure, execute

            try:
                if task:
                    self.tasks = {one: self.tasks[one] for one in kept if one in self.tasks} | {key: pickle.loads(task)}
                started = time.perf_counter()
                return execute(self.tasks[key], unit), None if task else time.perf_counter() - started
            except Exception as error:
                return Failure.of(error), None

    return ray.remote(num_cpus=1)(Worker)


@dataclass(eq=False)
class _Actor:
    handle: Any
    node: str = ""
    idle_since: float = 0.0
    tasks: deque[int] = field(default_factory=lambda: deque(maxlen=_TASKS_KEPT))  # those that it holds


class ActorPool:
    def __init__(self, settings: ClusterSettings, events: SimpleQueue[Any]) -> None:
        self._settings, self._events, self._class = settings, events, _worker_class()
        self._is_elastic = settings.mode == "attach"
        self._orders: dict[Order, tuple[int, Any]] = {}  # with a key, and the task in Ray's object store
        self._keys = count()
        self._starting: set[_Actor] = set()
        self._idle: deque[_Actor] = deque()
        self._busy: set[_Actor] = set()
        self._refused: list[_Actor] = []  # kept alive, so that Ray does not offer their cores again
        self._refusals: dict[str, str] = {}
        self._failed_starts = self._cluster_cores = 0
        self._next_survey, self._last_busy, self._last_short = 0.0, time.monotonic(), time.monotonic()
        # The cores already there get a moment to start, so that short jobs are shared too.
        self._hold_until = time.monotonic() + 20 * _START_TOGETHER * self._is_elastic
        self._has_warned = False

    @property
    def _cores(self) -> int:
        return self._cluster_cores - len(self._refused)

    def serve(self) -> None:
        """Act on events, each the name of a method and its arguments, until None comes."""
        try:
            while True:
                with suppress(Empty):
                    if (event := self._events.get(timeout=0.25)) is None:
                        return
                    getattr(self, f"_on_{event[0]}")(*event[1:])
                self._hand_out()
                if time.monotonic() >= self._next_survey:
                    self._survey()
        finally:
            for actor in [*self._starting, *self._refused, *self._idle, *self._busy] * self._is_elastic:
                ray.kill(actor.handle)

    def _when_done(self, answer: Any, *event: Any) -> None:
        answer.future().add_done_callback(partial(lambda _, future: self._events.put((*event, future)), answer))

    def _on_wake(self) -> None:
        """A chain's next segment is ready."""

    def _on_add(self, order: Order) -> None:
        try:
            self._orders[order] = next(self._keys), ray.put(pickle.dumps(order.ledger.job.task))
        except Exception as error:
            order.inbox.put(error)
        self._next_survey = min(self._next_survey, time.monotonic() + 0.1)

    def _on_remove(self, order: Order) -> None:
        self._orders.pop(order, None)

    def _on_identified(self, actor: _Actor, answer: Any) -> None:
        if actor not in self._starting:
            return
        self._starting.remove(actor)
        try:
            actor.node, build = answer.result()
        except RayError as error:
            self._failed_starts += 1
            if self._failed_starts > 20 + 4 * self._cores:
                raise EgiError(f"Ray workers keep dying as they start: {error}") from None
            return
        self._failed_starts, self._hold_until = 0, min(self._hold_until, time.monotonic() + _START_TOGETHER)
        if faults := [build] if isinstance(build, str) else mismatches(build, self._settings.mix_processors):
            allow = " To accept other last bits, set cluster.mix_processors=true." * faults[0].startswith("processor")
            self._refuse(actor.node, f"{'; '.join(faults)}.{allow}")
        self._rest(actor)

    def _refuse(self, node: str, reason: str) -> None:
        if node not in self._refusals:
            self._refusals[node] = f"Refused the worker on {node}: {reason}"
            say(self._refusals[node])
        self._refused += self._withdraw_idle(node)

    def _withdraw_idle(self, node: str) -> list[_Actor]:
        found = [actor for actor in self._idle if actor.node == node]
        self._idle = deque(actor for actor in self._idle if actor.node != node)
        return found

    def _rest(self, actor: _Actor) -> None:
        actor.idle_since = time.monotonic()
        (self._refused if actor.node in self._refusals else self._idle).append(actor)

    def _on_answered(self, actor: _Actor, order: Order, unit: Unit, answer: Any) -> None:
        self._busy.remove(actor)
        try:
            values, seconds = answer.result()
        except RayError as error:
            # Its idle neighbours may have died with it, and would each cost the unit another attempt.
            for one in [actor, *self._withdraw_idle(actor.node)]:
                ray.kill(one.handle)
            self._next_survey = 0.0
            order.losses[unit.number] += 1
            if order.losses[unit.number] >= MOST_LOSSES:
                reason = f"{MOST_LOSSES} workers were lost while running it; the last: {error}"
                order.inbox.put(UnitFailed(unit, Failure(reason)))
            else:
                say(f"Lost a worker on {actor.node}; its unit will run again.")
                order.ledger.give_back(unit)
            return
        if not isinstance(values, Failure):
            if seconds is not None:
                order.timed(unit, seconds)
            order.inbox.put((unit, values, actor.node))
        elif values.is_the_nodes and {one.node for one in [*self._idle, *self._busy]} - {actor.node, *self._refusals}:
            self._refuse(actor.node, f"{values.reason}. Its unit will run elsewhere.")
            order.ledger.give_back(unit)
        else:
            actor.tasks.clear()
            order.inbox.put(UnitFailed(unit, values))
        self._rest(actor)

    def _hand_out(self) -> None:
        """Each actor has one unit in flight. The latest to rest goes first, so that spare ones stay idle."""
        if self._starting and len(self._idle) < self._cores and time.monotonic() < self._hold_until:
            return
        self._hold_until *= not self._idle
        workers = max(len(self._idle) + len(self._busy), min(self._cores, self._settings.workers or self._cores))
        while self._idle and (found := schedule.next_unit(list(self._orders), workers)):
            actor, (order, unit) = self._idle.pop(), found
            key, task = self._orders[order]
            is_new = key not in actor.tasks
            actor.tasks.extend([key] * is_new)
            self._busy.add(actor)
            answer = actor.handle.run.remote(key, task if is_new else None, list(actor.tasks), unit)
            self._when_done(answer, "answered", actor, order, unit)

    def _survey(self) -> None:
        """Ask for an actor for every core and, where nodes can join, for as many again: the autoscaler's demand."""
        now, demand = time.monotonic(), schedule.demand(list(self._orders))
        self._cluster_cores, self._next_survey = int(ray.cluster_resources().get("CPU", 0)), now + _SURVEY_EVERY
        most = self._settings.workers or (max(2 * self._cores, 4) if self._is_elastic else self._cores)
        wanted = min(most, len(self._busy) + demand) if self._is_elastic else most
        for _ in range(wanted - len(self._starting) - len(self._idle) - len(self._busy)):
            self._starting.add(actor := _Actor(self._class.remote()))
            root = None if self._is_elastic else str(Path(__file__).parents[2])
            self._when_done(actor.handle.identify.remote(root), "identified", actor)
        self._last_short = now if demand else self._last_short
        if self._is_elastic:
            self._release_spare(now)
        if self._busy or not demand:
            self._last_busy = now
        else:
            self._check_stall(now - self._last_busy)

    def _release_spare(self, now: float) -> None:
        """So that the autoscaler can stop their nodes."""
        while self._idle and now - self._idle[0].idle_since > _LONGEST_IDLE:
            ray.kill(self._idle.popleft().handle)
        while self._starting and now - self._last_short > _LONGEST_IDLE:
            ray.kill(self._starting.pop().handle)

    def _check_stall(self, waited: float) -> None:
        """With work and no worker: give up if none can be expected, else say once that the run is waiting."""
        if self._refusals and self._cores <= 0 and waited > 2 * _SURVEY_EVERY:
            raise EgiError(" ".join(self._refusals.values()) + " Install the same egi on every node.")
        if waited > (patience := self._settings.patience):
            raise EgiError(f"No worker for {patience:g} s (cluster.patience). Has the cluster a free core?")
        if waited > 10 and not self._has_warned:
            say("Waiting for the cluster to provide a worker ...")
        self._has_warned = waited > 10

"""A pool of Ray actors that grows and shrinks with the work, and survives the loss of any of them.

Import this only once Ray has been started through `egi.engine.cluster`.
"""

import pickle
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError

from egi.engine import schedule
from egi.engine.cluster import ClusterSettings
from egi.engine.events import Event, JobAdded, JobRemoved, NoMoreJobs
from egi.engine.jobs import Failure, Unit, UnitFailed
from egi.engine.progress import say
from egi.engine.schedule import Order
from egi.errors import EgiError
from egi.version import mismatches, only_processors_differ

MOST_LOSSES = 8  # of workers that were running one and the same unit
_TASKS_KEPT = 8  # by each actor, so that a job's task is sent to it only once

# Times, in seconds.
_WAIT_FOR_FIRST_ACTOR = 60.0
_WAIT_FOR_OTHER_ACTORS = 3.0
_RESIZE_EVERY = 1.0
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
            self.tasks: dict[int, Any] = {}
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

        def run(self, key: int, new_task: bytes | None, kept: list[int], unit: Any) -> Any:
            """The unit's values or its Failure, and the seconds that it took.

            A task's first unit also loads code, so its time is None.
            """
            from egi.engine.jobs import Failure, execute

            try:
                if new_task:
                    task = pickle.loads(new_task)
                    self.tasks = {one: self.tasks[one] for one in kept if one in self.tasks}
                    self.tasks[key] = task
                started = time.perf_counter()
                values = execute(self.tasks[key], unit)
                return values, None if new_task else time.perf_counter() - started
            except Exception as error:
                return Failure.of(error), None

    return ray.remote(num_cpus=1)(Worker)


@dataclass(eq=False)
class _Actor:
    handle: Any
    node: str = ""
    idle_since: float = 0.0
    tasks: deque[int] = field(default_factory=lambda: deque(maxlen=_TASKS_KEPT))  # the keys of those that it holds


class _SharedTask(NamedTuple):
    key: int
    reference: Any  # to the pickled task, in Ray's object store


@dataclass
class _Answered(Event):
    """A call to an actor has ended, well or badly."""

    handle: Callable[[Future[Any]], None]
    answer: Future[Any]


class ActorPool:
    """Each actor is starting, idle, busy or refused. Only the thread that calls `serve` touches them."""

    def __init__(self, settings: ClusterSettings, events: SimpleQueue[Event]) -> None:
        self._settings = settings
        self._events = events
        self._worker_class = _worker_class()
        self._is_elastic = settings.mode == "attach"  # nodes can join and leave
        self._tasks: dict[Order, _SharedTask] = {}
        self._task_keys = count()

        self._starting: set[_Actor] = set()
        self._idle: deque[_Actor] = deque()
        self._busy: set[_Actor] = set()
        self._refused: list[_Actor] = []  # kept alive, so that Ray does not offer their cores again
        self._refusals: dict[str, str] = {}  # the message, by node
        self._failed_starts = 0  # in a row
        self._cluster_cores = 0

        now = time.monotonic()
        self._next_resize = 0.0
        self._last_not_stalled = now
        self._last_short_of_workers = now
        # The cores already there get a moment to start, so that short jobs are shared too.
        self._hold_until = now + _WAIT_FOR_FIRST_ACTOR if self._is_elastic else now
        self._has_told_of_waiting = False

    @property
    def _cores(self) -> int:
        return self._cluster_cores - len(self._refused)

    def serve(self) -> None:
        """Act on events, and keep the actors fed, until there are no more jobs."""
        try:
            while True:
                event = self._next_event()
                if isinstance(event, NoMoreJobs):
                    return
                if isinstance(event, JobAdded):
                    self._add(event.order)
                elif isinstance(event, JobRemoved):
                    self._tasks.pop(event.order, None)
                elif isinstance(event, _Answered):
                    event.handle(event.answer)
                self._hand_out()
                if time.monotonic() >= self._next_resize:
                    self._resize()
        finally:
            if self._is_elastic:  # a private Ray ends with all its actors
                for actor in [*self._starting, *self._refused, *self._idle, *self._busy]:
                    ray.kill(actor.handle)

    def _next_event(self) -> Event | None:
        try:
            return self._events.get(timeout=0.25)
        except Empty:
            return None

    def _when_answered(self, call: Any, handle: Callable[[Future[Any]], None]) -> None:
        """Ray tells of an answer on a thread of its own, from which it is passed to this one."""

        def pass_on(kept_alive: Any, answer: Future[Any]) -> None:
            self._events.put(_Answered(handle, answer))

        call.future().add_done_callback(partial(pass_on, call))

    def _add(self, order: Order) -> None:
        try:
            reference = ray.put(pickle.dumps(order.ledger.job.task))
            self._tasks[order] = _SharedTask(next(self._task_keys), reference)
        except Exception as error:
            order.inbox.put(error)
        self._next_resize = min(self._next_resize, time.monotonic() + 0.1)

    def _start_actor(self) -> None:
        actor = _Actor(self._worker_class.remote())
        self._starting.add(actor)
        root = None if self._is_elastic else str(Path(__file__).parents[2])
        self._when_answered(actor.handle.identify.remote(root), partial(self._admit, actor))

    def _admit(self, actor: _Actor, answer: Future[Any]) -> None:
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

    def _withdraw_idle(self, node: str) -> list[_Actor]:
        found = [actor for actor in self._idle if actor.node == node]
        self._idle = deque(actor for actor in self._idle if actor.node != node)
        return found

    def _rest(self, actor: _Actor) -> None:
        actor.idle_since = time.monotonic()
        if actor.node in self._refusals:
            self._refused.append(actor)
        else:
            self._idle.append(actor)

    def _hand_out(self) -> None:
        """Each actor has one unit in flight. The latest to rest goes first, so that spare ones stay idle."""
        if self._starting and len(self._idle) < self._cores and time.monotonic() < self._hold_until:
            return
        if self._idle:
            self._hold_until = 0.0
        expected = min(self._cores, self._settings.workers or self._cores)
        workers = max(len(self._idle) + len(self._busy), expected)
        while self._idle:
            found = schedule.next_unit(list(self._tasks), workers)
            if found is None:
                return
            order, unit = found
            self._send(self._idle.pop(), order, unit)

    def _send(self, actor: _Actor, order: Order, unit: Unit) -> None:
        task = self._tasks[order]
        new_task = None
        if task.key not in actor.tasks:
            actor.tasks.append(task.key)
            new_task = task.reference
        self._busy.add(actor)
        call = actor.handle.run.remote(task.key, new_task, list(actor.tasks), unit)
        self._when_answered(call, partial(self._collect, actor, order, unit))

    def _collect(self, actor: _Actor, order: Order, unit: Unit, answer: Future[Any]) -> None:
        self._busy.remove(actor)
        try:
            values, seconds = answer.result()
        except RayError as error:
            self._recover_from_loss(actor, order, unit, error)
            return
        if not isinstance(values, Failure):
            if seconds is not None:
                order.timed(unit, seconds)
            order.inbox.put((unit, values, actor.node))
        elif values.is_the_nodes and self._has_other_node(actor.node):
            self._refuse(actor.node, f"{values.reason}. Its unit will run elsewhere.")
            order.ledger.give_back(unit)
        else:
            actor.tasks.clear()
            order.inbox.put(UnitFailed(unit, values))
        self._rest(actor)

    def _has_other_node(self, node: str) -> bool:
        nodes = {actor.node for actor in [*self._idle, *self._busy]}
        return bool(nodes - {node, *self._refusals})

    def _recover_from_loss(self, actor: _Actor, order: Order, unit: Unit, error: RayError) -> None:
        # Its idle neighbours may have died with it, and would each cost the unit another attempt.
        for lost in [actor, *self._withdraw_idle(actor.node)]:
            ray.kill(lost.handle)
        self._next_resize = 0.0
        order.losses[unit.number] += 1
        if order.losses[unit.number] >= MOST_LOSSES:
            reason = f"{MOST_LOSSES} workers were lost while running it; the last: {error}"
            order.inbox.put(UnitFailed(unit, Failure(reason)))
        else:
            say(f"Lost a worker on {actor.node}; its unit will run again.")
            order.ledger.give_back(unit)

    def _actors_wanted(self, demand: int) -> int:
        """One for every core and, where nodes can join, as many again: the autoscaler sees those that wait."""
        if not self._is_elastic:
            return self._settings.workers or self._cores
        most = self._settings.workers or max(2 * self._cores, 4)
        return min(most, len(self._busy) + demand)

    def _resize(self) -> None:
        """Start or end actors to suit the work that is ready."""
        now = time.monotonic()
        demand = schedule.demand(list(self._tasks))
        self._cluster_cores = int(ray.cluster_resources().get("CPU", 0))
        self._next_resize = now + _RESIZE_EVERY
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
        if self._refusals and self._cores <= 0 and waited > 2 * _RESIZE_EVERY:
            raise EgiError(" ".join(self._refusals.values()) + " Install the same egi on every node.")
        patience = self._settings.patience
        if waited > patience:
            raise EgiError(f"No worker for {patience:g} s (cluster.patience). Has the cluster a free core?")
        is_long = waited > _LONGEST_SILENT_WAIT
        if is_long and not self._has_told_of_waiting:
            say("Waiting for the cluster to provide a worker ...")
        self._has_told_of_waiting = is_long

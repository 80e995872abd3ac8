"""What passes between the driver and a worker of either kind, and how the worker answers."""

import pickle
import time
from typing import NamedTuple

from egi.engine.jobs import Failure, Task, Unit, Values, execute


class UnitRequest(NamedTuple):
    units: list[Unit]
    task_key: int
    kept_keys: list[int]  # of the tasks that the worker is to go on holding


class Answer(NamedTuple):
    """For one unit."""

    outcome: Values | Failure
    seconds: float | None = None  # unknown for a task's first unit, which also loads code


class Answerer:
    """A worker's side. It holds the latest tasks, so that each is sent only once."""

    def __init__(self) -> None:
        self._tasks: dict[int, Task] = {}

    def _answer(self, request: UnitRequest, unit: Unit, new_task: bytes | None) -> Answer:
        try:
            is_first = request.task_key not in self._tasks
            if is_first:
                assert new_task
                self._tasks = {key: task for key, task in self._tasks.items() if key in request.kept_keys}
                self._tasks[request.task_key] = pickle.loads(new_task)
            started = time.perf_counter()
            values = execute(self._tasks[request.task_key], unit)
            return Answer(values, None if is_first else time.perf_counter() - started)
        except Exception as error:
            return Answer(Failure.of(error))

    def __call__(self, pickled_request: bytes, new_task: bytes | None) -> bytes:
        """The pickled answer for each unit. Ray passes plain bytes on at a fraction of the cost of objects."""
        request = pickle.loads(pickled_request)
        answers = [self._answer(request, unit, new_task) for unit in request.units]
        return pickle.dumps(answers, pickle.HIGHEST_PROTOCOL)

"""A call for a worker whose result is not stored, such as the drawing of a figure."""

from collections.abc import Callable
from functools import partial
from typing import Any

from egi.engine.jobs import Job, Unit, Values


def _call(function: Callable[[], Any], rows: range) -> Values:
    return {"result": function()}


class Errand:
    """Stands where a job's `Ledger` would, for a job of one row."""

    size = 1

    def __init__(self, function: Callable[[], Any]) -> None:
        self.job = Job("errand", "Errand", "row", 1, partial(_call, function), columns={})
        self.result: Any = None
        self.missing_rows = 1
        self.ready_rows = 1

    @property
    def ready_units(self) -> int:
        return self.ready_rows

    def take(self, most_rows: int | None = None) -> Unit:
        self.ready_rows = 0
        return Unit(0, range(1))

    def give_back(self, unit: Unit) -> None:
        self.ready_rows = 1

    def record(self, unit: Unit, values: Values, node: str) -> None:
        self.result = values["result"]
        self.missing_rows = 0

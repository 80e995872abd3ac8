"""Running a simulation's replicates, in the driver or on a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from egi.custom.luggage import Luggage
from egi.custom.package import Copy, Package
from egi.custom.session import TRACE, Session, Trace
from egi.custom.simulation.layout import Layout, OtherShape
from egi.custom.simulation.results import Result, Unstorable, understand
from egi.custom.simulation.rows import Rows
from egi.custom.streams import Streams
from egi.engine.arrays import blank
from egi.engine.jobs import Explained, Values, generator, single_threaded

_LONGEST_MESSAGE = 500


class Failed(NamedTuple):
    reason: str  # follows the name of the replicate
    message: str  # for the store
    cause: BaseException | None = None


class Call(NamedTuple):
    """The function with the arguments of one cell of the grid."""

    package: Package
    keywords: dict[str, Any]  # the cell's numbers and text
    cell: str
    seed: int

    def number(self, replicate: int) -> str:
        """With its cell, if there is a grid."""
        return f"{replicate} ({self.cell})" if self.cell else str(replicate)

    def name(self, replicate: int) -> str:
        return f"Replicate {self.number(replicate)}"

    def explain(self, replicate: int, reason: str) -> str:
        alone = f"To run it alone, with a traceback, repeat the call with only={replicate}."
        return f"{self.name(replicate)} {reason}\n{alone}"

    def of(self, copy: Copy, session: Session, replicate: int) -> Any:
        copy.arguments.update(self.keywords)
        return session.call(copy, generator(self.seed, "simulation", replicate), lambda: self.name(replicate))

    def attempt(
        self, session: Session, replicate: int, streams: Callable[..., Streams] = Streams, is_writable: bool = False
    ) -> Result | Failed:
        copy = self.package.copy(streams(self.seed, replicate), is_writable)
        try:
            returned = self.of(copy, session, replicate)
        except (Exception, SystemExit) as error:
            if copy.has_shared_arrays and self.package.is_fault_of_sharing(error):
                return self.attempt(session, replicate, streams)
            message = f"{type(error).__name__}: {error}"
            return Failed(f"raised {message}", message[:_LONGEST_MESSAGE], error)
        try:
            return understand(returned)
        except Unstorable as error:
            return Failed(f"cannot be stored: {error}.", str(error)[:_LONGEST_MESSAGE])
        finally:
            copy.discard()


class Rehearsal(NamedTuple):
    """A replicate that was run in the driver, and is not stored."""

    outcome: Result | Failed
    seconds: float
    files: dict[str, str]


def rehearse(call: Call, replicate: int, streams: Callable[..., Streams] = Streams, **options: bool) -> Rehearsal:
    with single_threaded(), Session(call.package, Luggage(), is_quiet=True) as session:
        session.note_named_files()
        started = time.perf_counter()
        outcome = call.attempt(session, replicate, streams, **options)
        seconds = time.perf_counter() - started
    return Rehearsal(outcome, seconds, session.trace.files)


@dataclass
class Replicates:
    """The task of the engine's job."""

    calls: dict[int, Call]  # by the cell's number in `rows`
    rows: Rows
    layout: Layout
    luggage: Luggage
    records_failures: bool

    def _run(self, call: Call, session: Session, replicate: int, values: Values, at: int) -> None:
        outcome = call.attempt(session, replicate)
        if isinstance(outcome, Failed):
            if not self.records_failures:
                raise Explained(call.explain(replicate, outcome.reason)) from outcome.cause
            values[".failed"][at] = True
            values[".message"][at] = outcome.message
            return
        try:
            self.layout.put(outcome, values, at)
        except OtherShape as error:
            reason = f"returned another shape of result than the first: {error}."
            raise Explained(call.explain(replicate, reason)) from None

    def __call__(self, rows: range) -> Values:
        values: Values = self.layout.blank_rows(len(rows))
        values |= {".failed": blank(len(rows), bool), ".message": blank(len(rows), object), TRACE: Trace()}
        cells, replicates = self.rows.locate(np.array(rows))
        for cell, places in groupby(range(len(rows)), key=cells.__getitem__):
            call = self.calls[cell]
            with Session(call.package, self.luggage, values[TRACE]) as session:
                for at in places:
                    self._run(call, session, int(replicates[at]), values, at)
        return {"failed": values.pop(".failed"), "message": values.pop(".message")} | values

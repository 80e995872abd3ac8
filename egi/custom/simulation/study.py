"""A simulation study, from its captured function to a finished store."""

import hashlib
import json
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from egi.custom.luggage import Luggage
from egi.custom.package import Package, capture
from egi.custom.record import Record, changed_files
from egi.custom.released import released_digest
from egi.custom.simulation import checks
from egi.custom.simulation.grid import Cell, Grid
from egi.custom.simulation.layout import FAILURE_COLUMNS, Layout
from egi.custom.simulation.replicates import Call, Failed, Rehearsal, Replicates, rehearse
from egi.custom.simulation.results import Result, Unstorable
from egi.custom.simulation.table import ReplicateTable, rows_per_chunk
from egi.custom.streams import ReleasedStreams
from egi.engine.folder import Claim, Size, require_room
from egi.engine.jobs import Job
from egi.engine.store import Store
from egi.engine.work import Work
from egi.errors import EgiError
from egi.notices import Notice, unusable
from egi.schema import Count, Schema

_UNREPEATABLE = "unrepeatable_results"
_MOST_TRIED_FOR_A_SHAPE = 2000
_QUICK_ENOUGH_TO_REPEAT = 2.0  # seconds
_UNIT_SECONDS = 0.5
_FEWEST_UNITS = 16
_MOST_UNITS = 2000


class SimulationSettings(Schema):
    replicates: Count
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    only: Annotated[int, Field(ge=0)] | None
    errors: Literal["raise", "record"]
    overwrite: bool


class FirstSuccess(NamedTuple):
    cell: int
    replicate: int
    rehearsal: Rehearsal


def _short(value: Any) -> str:
    text = repr(value[:200] if isinstance(value, list | tuple | str | bytes) else value)
    return re.sub(r" at 0x\w+", "", text)[:200]


def is_from_an_earlier_release(store: Store) -> bool:
    return store.attrs()["egi_version"].startswith("0.2.")


class Simulation:
    """A function with its arguments and grid: what a result folder knows it by, and how its replicates are computed."""

    def __init__(
        self, function: Callable[..., Any], arguments: dict[str, Any], grid: Grid, settings: SimulationSettings
    ) -> None:
        self.grid = grid
        self.settings = settings
        self.name = re.sub(r"\W", "", getattr(function, "__name__", "")) or "function"
        self.unrepeatable: set[str] = set()  # the results that differ between two runs of a replicate
        self.notices: list[Notice] = []
        self._function = function
        self._arguments = dict(sorted(arguments.items()))
        self._packages: dict[tuple[int, ...], Package] = {}
        self._changes: dict[Path, list[str]] = {}
        self.package = self._package_for(Cell({}, {}, {}))
        self.calls = [self._call(cell) for cell in grid.cells]
        self.keys = [cell.key(call.package.digests) for cell, call in zip(grid.cells, self.calls, strict=True)]

    def _package_for(self, cell: Cell) -> Package:
        """The cells that differ only in numbers and text share one."""
        objects = tuple(part for name, value in sorted(cell.objects.items()) for part in (hash(name), id(value)))
        if objects not in self._packages:
            self._packages[objects] = capture(self._function, self._arguments | dict(sorted(cell.objects.items())))
        return self._packages[objects]

    def _call(self, cell: Cell) -> Call:
        return Call(self._package_for(cell), cell.plain, str(cell), self.settings.seed)

    def table(self, store: Store) -> ReplicateTable:
        return ReplicateTable(store, has_grid=bool(self.grid.keys))

    @cached_property
    def identity(self) -> dict[str, Any]:
        identity = {"analysis.name": "simulate", "seed": self.settings.seed, "replicates": self.settings.replicates}
        identity["python"] = f"{sys.version_info.major}.{sys.version_info.minor}"
        if self.grid.keys:
            identity["grid"] = sorted(self.grid.keys)
        return identity | {f"code.{part}": digest for part, digest in self.package.digests.items()}

    @property
    def default_name(self) -> str:
        digest = hashlib.sha256(json.dumps([self.identity, self.keys], sort_keys=True).encode()).hexdigest()
        return f"simulate-{self.name}-{digest[:8]}"

    def _as_released(self) -> dict[str, str]:
        digests = {f"code.argument '{name}'": released_digest(value) for name, value in self._arguments.items()}
        return digests | {"code.function": released_digest(self._function)}

    def claim(self, stored: Store | None, mix_processors: bool) -> Claim:
        config: dict[str, Any] = {"function": self.name, "replicates": self.settings.replicates}
        config["arguments"] = {name: _short(value) for name, value in self._arguments.items()}
        config |= {"grid": self.grid.as_text(), "errors": self.settings.errors}
        asked = hashlib.sha256(json.dumps([config["grid"], self.keys, self.settings.errors]).encode()).hexdigest()
        remedy = "Choose another out=, or give overwrite=True to replace it."
        if stored and is_from_an_earlier_release(stored) and self.package.draws_elsewhere:
            remedy = f"egi 0.2.0 made it, and may have given its replicates repeated random numbers. {remedy}"
        return Claim(
            identity=self.identity,
            attrs={"analysis": "simulate", "seed": self.settings.seed, "config": json.dumps(config), "asked": asked},
            growable=("replicates",),
            mix_processors=mix_processors,
            as_released=self._as_released,
            changes_since=self._changes_or_failure,
            remedy=remedy,
            asks_for_more=bool(stored and stored.attrs().get("asked", asked) != asked),
        )

    @cached_property
    def first_success(self) -> FirstSuccess:
        """The first replicate that does not fail, which shows the shape of a result and the files read."""
        tries = 1
        if self.settings.errors == "record":
            tries = min(self.settings.replicates * len(self.calls), _MOST_TRIED_FOR_A_SHAPE)
        first_failure = None
        for attempt in range(tries):
            replicate, cell = divmod(attempt, len(self.calls))
            rehearsal = rehearse(self.calls[cell], replicate, is_writable=True)
            if not isinstance(rehearsal.outcome, Failed):
                return FirstSuccess(cell, replicate, rehearsal)
            first_failure = first_failure or rehearsal.outcome
        assert first_failure
        message = self.calls[0].explain(0, first_failure.reason)
        if self.settings.errors == "record":
            message = f"The first {tries:,} replicates all failed, so there is nothing to record. {message}"
        raise EgiError(message) from first_failure.cause

    @cached_property
    def new_layout(self) -> Layout:
        cell, replicate, rehearsal = self.first_success
        assert isinstance(rehearsal.outcome, Result)
        taken = ["done", "replicate", *self.grid.keys]
        if self.grid.keys:
            taken.append("row")
        if self.settings.errors == "record":
            taken += FAILURE_COLUMNS
        try:
            return Layout.of(rehearsal.outcome, taken)
        except Unstorable as error:
            raise EgiError(self.calls[cell].explain(replicate, f"cannot be stored: {error}.")) from None

    def require_room(self, folder: Path) -> None:
        size = self.new_layout.row_bytes * self.settings.replicates * len(self.calls)
        if self.grid.keys:  # the table is kept beside what is arranged from it
            size *= 2
        require_room(folder, Size(disk=size, memory=4 * self.new_layout.row_bytes))

    def _calls_by_cell(self, table: ReplicateTable) -> dict[int, Call]:
        """For the table's cells that this study has too; or, if there are none, for those that can be made again."""
        asked = dict(zip(self.keys, self.calls, strict=True))
        stored = list(enumerate(table.rows.cells))
        calls = {number: asked[key] for number, key in stored if key in asked}
        cells = {number: Cell.from_key(key) for number, key in stored}
        others = {number: self._call(cell) for number, cell in cells.items() if cell and number not in calls}
        return calls or others

    def _changes_since_release(self, table: ReplicateTable) -> list[str]:
        change = checks.Recheck(table).first_change(self._calls_by_cell(table), set(), ReleasedStreams)
        if change and self.package.draws_elsewhere:
            message = (
                "This folder was made by egi 0.2.0, which could give the same random numbers to many replicates when"
                f" the function drew from anything but rng, and {change}. Do not use it: give overwrite=True."
            )
            self.notices = [unusable("corrected", message, release="0.3.0")]
            return []
        return [change] if change else []

    def changes_since(self, store: Store) -> list[str]:
        """Why a store of the same code and arguments is out of date all the same, if it is."""
        if store.path not in self._changes:
            self._changes[store.path] = self._find_changes(store)
        return self._changes[store.path]

    def _changes_or_failure(self, store: Store) -> list[str]:
        """As `changes_since`. With errors="raise", a recorded failure stops the call before the folder is touched."""
        changes = self.changes_since(store)
        table = self.table(store)
        if not changes and self.settings.errors == "raise" and table.exists and table.has_failures:
            with suppress(OSError):  # a damaged chunk is computed again, which raises in its turn
                self._raise_recorded_failure(table)
        return changes

    def _raise_recorded_failure(self, table: ReplicateTable) -> None:
        rows = table.done_rows()
        failed = rows[table.read("failed", rows)]
        stored = table.rows
        calls = dict(zip(self.keys, self.calls, strict=True))
        for row, cell, replicate in zip(failed, *stored.locate(failed), strict=True):
            call = calls.get(stored.cells[cell])
            if call and replicate < self.settings.replicates:
                (message,) = table.read("message", np.array([row]))
                explanation = call.explain(replicate, f"failed: {message}")
                raise EgiError(f'{explanation} To have the results of the others, give errors="record".')

    def _find_changes(self, store: Store) -> list[str]:
        table = self.table(store)
        if not table.exists:
            return []
        if is_from_an_earlier_release(store):
            return self._changes_since_release(table)
        if changed_files(store, {}):
            # A file may only have moved, which takes a replicate to show.
            changed = changed_files(store, self.first_success.rehearsal.files)
            if changed:
                return changed
        self.unrepeatable = set(store.attrs().get(_UNREPEATABLE, []))
        change = checks.Recheck(table).first_change(self._calls_by_cell(table), self.unrepeatable)
        return [change] if change else []

    def _rows_per_unit(self, rows: int, layout: Layout) -> int:
        cell, replicate, rehearsal = self.first_success
        seconds = rehearsal.seconds
        if seconds < _QUICK_ENOUGH_TO_REPEAT or self.calls[cell].package.for_all:  # the first run loads and compiles
            seconds = rehearse(self.calls[cell], replicate).seconds
        wanted = max(_UNIT_SECONDS / seconds, rows / _MOST_UNITS)
        allowed = min(4 * rows_per_chunk(layout), rows / _FEWEST_UNITS)
        return max(int(min(wanted, allowed)), 1)

    def compute(self, work: Work) -> None:
        """Whichever replicates the store lacks."""
        table = self.table(work.store)
        layout = table.layout if table.exists else self.new_layout
        records_failures = self.settings.errors == "record"
        if records_failures and table.exists and not table.has_failures:
            if FAILURE_COLUMNS.keys() & layout.columns.keys():
                raise EgiError('errors="record" needs the names failed and message, and the function returns one.')
            table.add_columns_for_failures()
        rows = table.rows.with_room_for(self.keys, self.settings.replicates)
        table.set_rows(rows)
        wanted = np.zeros(len(rows), bool)
        for key in self.keys:
            wanted[rows.of(key, self.settings.replicates)] = True

        files = self.first_success.rehearsal.files
        record = Record(work.store)
        record.add_files(files)
        calls = {rows.cells.index(key): call for key, call in zip(self.keys, self.calls, strict=True)}
        columns = layout.columns
        if records_failures or table.has_failures:
            columns = columns | FAILURE_COLUMNS
        job = Job(
            group=table.group,
            title=self.name,
            dim=table.dim,
            rows=len(rows),
            task=Replicates(calls, rows, layout, Luggage(files), records_failures),
            columns=columns,
            axes=layout.axes,
            rows_per_unit=self._rows_per_unit(int(wanted.sum()), layout),
            rows_per_chunk=rows_per_chunk(layout),
            wanted=wanted,
            inspect=record.take,
        )
        work.complete(job)
        self._compare_with_rehearsals(table)

    def _compare_with_rehearsals(self, table: ReplicateTable) -> None:
        """The last replicate shows state that builds up in a worker, which the first cannot."""
        recheck = checks.Recheck(table)
        replicates = self.settings.replicates
        cell, replicate, rehearsal = self.first_success
        self.unrepeatable |= recheck.against_store(rehearsal, table.rows.of(self.keys[cell], replicates)[replicate])
        if rehearsal.seconds < _QUICK_ENOUGH_TO_REPEAT:
            last = rehearse(self.calls[-1], replicates - 1)
            self.unrepeatable |= recheck.against_store(last, table.rows.of(self.keys[-1], replicates)[-1])
        if self.unrepeatable:
            table.store.update_attrs(**{_UNREPEATABLE: sorted(self.unrepeatable)})

"""From a simulation's table to the groups that users read: `/simulation` over the grid, `/summary` and `/warnings`."""

import json
from collections.abc import Callable

import numpy as np

from egi.custom.simulation import checks
from egi.custom.simulation.layout import FAILURE_COLUMNS
from egi.custom.simulation.study import Simulation
from egi.custom.simulation.summary import SummaryGroup
from egi.custom.simulation.table import RESULTS
from egi.engine.group import Group, dim_names
from egi.engine.jobs import Column
from egi.engine.store import Store
from egi.notices import Notice, minor, ranked
from egi.stored_notices import WARNINGS, as_group

Write = Callable[[str, Group], None]


class _Arranger:
    def __init__(self, study: Simulation, store: Store, write: Write) -> None:
        self._study = study
        self._write = write
        self.table = study.table(store)
        rows = self.table.rows
        self._rows = np.array([rows.of(key, study.settings.replicates) for key in study.keys])  # [cell, replicate]

    def write_axes(self, axes: Group) -> None:
        if self._study.grid.keys:
            group = Group(self._study.grid.axes.variables | axes.variables, dict(axes.attrs))
            group.add("replicate", "replicate", np.arange(self._rows.shape[1]), "index of the replicate")
            self._write(RESULTS, group)

    def column(self, name: str, column: Column) -> np.ndarray:
        """By [cell, replicate, ...]. With a grid, this also writes it to `/simulation`."""
        values = self.table.read(name, self._rows)
        grid = self._study.grid
        if grid.keys:
            dims = (*grid.keys, "replicate", *dim_names(column.dims))
            on_grid = values.reshape(*grid.shape, *values.shape[1:])
            self._write(RESULTS, Group().add(name, dims, on_grid, column.long_name, column.units))
        return values


def _renaming_warnings(names: dict[str, str]) -> list[Notice]:
    notices = []
    for result, name in names.items():
        if name != result:
            message = f"In /summary, '{result}' is another figure, so that result's mean is '{name}'."
            notices.append(minor("summary_renamed", message, result=result, name=name))
    return notices


def arrange(study: Simulation, store: Store, write: Write) -> list[Notice]:
    """Pass each group to `write`, and return the warnings."""
    arranger = _Arranger(study, store, write)
    layout = arranger.table.layout
    arranger.write_axes(layout.axes)
    summary = SummaryGroup(study.grid.axes, layout.axes, layout.columns)
    notices = list(study.notices)
    failed = np.zeros((len(study.keys), study.settings.replicates), bool)
    if arranger.table.has_failures:
        failed = arranger.column("failed", FAILURE_COLUMNS["failed"])
        messages = arranger.column("message", FAILURE_COLUMNS["message"])
        notices += checks.failures_warning(messages, failed)

    repeats = checks.Repeats(len(study.keys), study.package.seeds_itself)
    succeeded = (~failed).sum(axis=1, keepdims=True)
    incomplete = []
    infinite = []
    for name in sorted(layout.columns):
        values = arranger.column(name, layout.columns[name])
        if values.dtype.kind != "f":  # dates have no summary
            continue
        summary.add(name, layout.columns[name], values)
        repeats.look_at(name, values)
        counts = summary.group[f"{summary.names[name]}_count"].reshape(len(failed), -1)  # [cell, element]
        means = summary.group[summary.names[name]].reshape(counts.shape)
        if ((counts > 0) & (counts < succeeded)).any():
            incomplete.append(name)
        if ((counts > 0) & ~np.isfinite(means)).any():
            infinite.append(name)
    if arranger.table.has_failures:
        summary.add_failures(failed)
    summary.group.attrs |= {"results": json.dumps(summary.names), "quantile_dimension": summary.quantile}
    write("summary", summary.group)

    if study.unrepeatable:
        notices.append(checks.unrepeatable_warning(study.unrepeatable))
    notices += repeats.warnings()
    notices += checks.missing_warning(incomplete)
    notices += checks.infinite_warning(infinite)
    notices += _renaming_warnings(summary.names)
    notices = ranked(notices)
    write(WARNINGS, as_group(notices))
    return notices

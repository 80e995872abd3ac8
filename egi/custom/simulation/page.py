"""The report of a simulation: its summary as a table, with the figures."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from egi.custom.simulation.figures import pictures
from egi.custom.simulation.stored_summary import StoredSummary, label_text
from egi.engine.store import Store
from egi.notices import Notice
from egi.report import render, style
from egi.report.numbers import Number, number
from egi.report.parts import Section, Table
from egi.report.run import Run

_MOST_ROWS = 400
_QUANTILES = {"5%": 0.05, "Median": 0.5, "95%": 0.95}


def _to_its_error(value: Any, error: Any) -> Number:
    """With two digits of the error, which is therefore never left out."""
    if math.isnan(value):
        return Number("-", value, error)
    if not 1e-9 < error < 1e12:  # which NaN is not
        return Number(f"{value:.6g}", value, error)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return Number(number(value, decimals, error).text, value, error)


def _rows(summary: StoredSummary, result: str) -> list[list[Any]]:
    """One for each cell of the grid and each element of the result."""
    mean = summary.of(result)
    count = summary.of(result, "_count").values
    estimates = [(mean.values, summary.of(result, "_error").values)]
    estimates += [summary.quantile(result, share) for share in _QUANTILES.values()]
    rows = []
    for at in np.ndindex(mean.shape):
        labels = {dim: label_text(mean[dim].values[i]) for dim, i in zip(mean.dims, at, strict=True)}
        title = summary.title(result, [labels[dim] for dim in summary.own_dims(result)])
        cell = [labels[key] for key in summary.grid_keys]
        numbers = [_to_its_error(values[at], errors[at]) for values, errors in estimates]
        rows.append([title, *cell, *numbers, number(count[at], 0)])
    return rows


def _is_always_or_never(summary: StoredSummary, result: str) -> bool:
    """Whether, in some cell, it looks like the share of an event that no replicate had, or that all had."""
    if summary.own_dims(result):
        return False
    is_constant = summary.of(result, "_error").values == 0
    return bool((is_constant & np.isin(summary.of(result).values, (0, 1))).any())


def _table(summary: StoredSummary) -> Table:
    rows: list[list[Any]] = []
    left_out = []
    for result in sorted(summary.results, key=lambda result: summary.of(result).size):
        if len(rows) + summary.of(result).size <= _MOST_ROWS:
            rows += _rows(summary, result)
        else:
            left_out.append(result)
    caption = "The mean and the quantiles of each result over the replicates, with their Monte Carlo errors."
    if any(_is_always_or_never(summary, result) for result in summary.results):
        caption += (
            " A share of exactly 0 or 1 shows no error, but with n replicates its 95% bound is about 3/n away from it."
        )
    if left_out:
        caption += f" For {', '.join(left_out)}, which would take too many rows, see /summary in the store."
    headings = ["Result", *summary.grid_keys, "Mean", *_QUANTILES, "Replicates"]
    return Table("summary", caption, headings, rows, in_terminal=True)


def _status(config: dict[str, Any]) -> str:
    replicates = config["replicates"]
    simulated = "1 replicate was simulated" if replicates == 1 else f"{replicates:,} replicates were simulated"
    cells = math.prod(len(labels) for labels in config.get("grid", {}).values())
    if cells == 1:
        return f"{simulated}."
    return f"{simulated} in each of {cells:,} cells, with the same random numbers in every cell."


def write_page(folder: Path, store: Store, notices: list[Notice]) -> None:
    run = Run(store)
    config = run.config
    summary = StoredSummary(run["summary"], list(config.get("grid", {})))
    footer = {"Settings": json.dumps(config, indent=1, ensure_ascii=False), "Versions": run.versions}
    labels = {"function": config["function"], "seed": str(run.attrs["seed"]), "data": "synthetic"}
    with style.styled():
        drawn = pictures(summary, run)
        section = Section("Summary", status=[_status(config)], warnings=list(notices))
        section.headline = [*drawn[:1]]
        section.parts = [_table(summary), *drawn[1:]]
        render.write(folder, f"Simulation: {config['function']}", labels, [section], footer)

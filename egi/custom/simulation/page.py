"""The report of a simulation: its summary, and a plot over the grid."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from egi.engine.store import Store
from egi.notices import Notice
from egi.report import render, style
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run

_MOST_ROWS = 400
_MOST_PANELS = 12
_MOST_LINES = 14


def _to_its_error(value: Any, error: Any) -> Number:
    """With two digits of the error."""
    if not math.isfinite(error) or error == 0 or not 1e-9 < error < 1e12:
        return Number("-" if math.isnan(value) else f"{value:.6g}", value, error)
    return number(value, max(1 - math.floor(math.log10(error)), 0), error)


def _label(value: Any) -> str:
    return str(value.astype("datetime64[s]")).removesuffix("T00:00:00") if value.dtype.kind == "M" else str(value)


def _title(summary: xr.Dataset, result: str, name: str) -> str:
    units = summary[name].attrs.get("units")
    return f"{result} ({units})" if units else result


class _Page:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._summary = run["summary"]
        self._keys = list(run.config.get("grid", {}))
        self._names: dict[str, str] = json.loads(self._summary.attrs["results"])
        self._quantile = self._summary.attrs["quantile_dimension"]

    def _own_dims(self, name: str) -> list[str]:
        return [str(dim) for dim in self._summary[name].dims if dim not in self._keys]

    def _rows(self, result: str, name: str) -> list[list[Any]]:
        summary = self._summary
        mean = summary[name]
        error = summary[f"{name}_error"].values
        count = summary[f"{name}_count"].values
        ends = [
            [summary[f"{name}_quantile{part}"].sel({self._quantile: share}).values for part in ("", "_error")]
            for share in (0.05, 0.5, 0.95)
        ]
        rows = []
        for at in np.ndindex(mean.shape):
            labels = [_label(summary[dim].values[i]) for dim, i in zip(mean.dims, at, strict=True)]
            own = ", ".join(labels[len(self._keys) :])
            quantiles = [_to_its_error(values[at], errors[at]) for values, errors in ends]
            title = _title(summary, f"{result}[{own}]" if own else result, name)
            average = _to_its_error(mean.values[at], error[at])
            rows.append([title, *labels[: len(self._keys)], average, *quantiles, number(count[at], 0)])
        return rows

    def table(self) -> Table:
        rows: list[list[Any]] = []
        left_out = []
        for result, name in sorted(self._names.items(), key=lambda item: self._summary[item[1]].size):
            if len(rows) + self._summary[name].size <= _MOST_ROWS:
                rows += self._rows(result, name)
            else:
                left_out.append(result)
        caption = "The mean and the quantiles of each result over the replicates, with their Monte Carlo errors."
        if left_out:
            caption += f" For {', '.join(left_out)}, which would take too many rows, see /summary in the store."
        return Table(
            "summary", caption, ["Result", *self._keys, "Mean", "5%", "Median", "95%", "Replicates"], rows, True
        )

    def _draw_means(self, panel: Axes, name: str, along: str) -> None:
        """One line for each combination of the other dimensions."""
        mean = self._summary[name].transpose(..., along)
        error = self._summary[f"{name}_error"].transpose(..., along)
        x = mean[along].values
        is_ordered = x.dtype.kind in "iufM"
        order = np.argsort(x) if is_ordered else np.arange(len(x))
        places = x[order] if is_ordered else order
        for line, at in enumerate(list(np.ndindex(mean.shape[:-1]))[:_MOST_LINES]):
            label = ", ".join(f"{dim} {_label(mean[dim].values[i])}" for dim, i in zip(mean.dims, at, strict=False))
            look: dict[str, Any] = style.line(line) | ({} if is_ordered else {"linestyle": "none"})
            shift = 0 if is_ordered else 0.04 * line
            means = np.where(np.isfinite(mean.values[at]), mean.values[at], np.nan)[order]
            bars = 2 * np.nan_to_num(error.values[at][order], posinf=0)
            panel.errorbar(places + shift if shift else places, means, bars, marker="o", ms=3, label=label, **look)
        if not is_ordered:
            panel.set_xticks(order, [_label(one)[:14] for one in x])
            panel.set_xlim(-0.5, len(x) - 0.5)
        elif x.dtype.kind == "M":
            panel.set_xticks(places[[0, -1]], [_label(one)[:10] for one in places[[0, -1]]])
        elif len(x) > 2 and places[0] > 0 and places[-1] >= 20 * places[0]:
            panel.set_xscale("log")
            panel.minorticks_off()
            shown = places[:: -(-len(x) // 6)]
            panel.set_xticks(shown, [f"{one:g}" for one in shown])
        panel.set_xlabel(along)

    def _panels(self, names: dict[str, str], y: str) -> tuple[Any, list[tuple[Axes, str, str]]]:
        shown = list(names.items())[:_MOST_PANELS]
        figure, panels = style.panels([_title(self._summary, *one) for one in shown], "", y, height=2.3)
        return figure, [(panel, *one) for panel, one in zip(panels, shown, strict=True)]

    def _means(self, title: str, names: dict[str, str], along: dict[str, str]) -> Picture:
        figure, panels = self._panels(names, "Mean")
        for panel, _, name in panels:
            self._draw_means(panel, name, along[name])
        style.legend(figure)
        caption = "Means over the replicates. A bar reaches two Monte Carlo errors each way."
        if any(self._summary[name].size > _MOST_LINES * self._summary.sizes[along[name]] for name in names.values()):
            caption += f" Only the first {_MOST_LINES} lines are drawn."
        return Picture(title, caption, figure)

    def pictures(self) -> list[Picture]:
        numbers = {result: name for result, name in self._names.items() if not self._own_dims(name)}
        series = {result: name for result, name in self._names.items() if len(self._own_dims(name)) == 1}
        series = {result: name for result, name in series.items() if 0 < self._summary[name].size <= 20_000}
        pictures = []
        if numbers and self._keys:
            along = max(self._keys, key=lambda key: (self._summary[key].dtype.kind in "iuf", self._summary.sizes[key]))
            pictures.append(self._means("grid", numbers, dict.fromkeys(numbers.values(), along)))
        elif numbers:
            figure, panels = self._panels(numbers, "Replicates")
            for panel, result, _ in panels:
                style.histogram(panel, self._run["simulation"][result][:100_000].values)
            pictures.append(Picture("distributions", "The results of the replicates.", figure))
        if series:
            pictures.append(self._means("series", series, {name: self._own_dims(name)[0] for name in series.values()}))
        return pictures


def write_page(folder: Path, store: Store, notices: list[Notice]) -> None:
    run = Run(store)
    config = run.config
    cells = math.prod(len(labels) for labels in config.get("grid", {}).values())
    status = f"{config['replicates']:,} replicates were simulated"
    status += f" in each of {cells:,} cells, with the same random numbers in every cell." if cells > 1 else "."
    page = _Page(run)
    with style.styled():
        pictures = page.pictures()
        section = Section("Summary", status=[status], warnings=list(notices), parts=[page.table(), *pictures[1:]])
        section.headline = list(pictures[:1])
        footer = {"Settings": json.dumps(config, indent=1, ensure_ascii=False), "Versions": run.versions}
        labels = {"function": config["function"], "seed": str(run.attrs["seed"]), "data": "synthetic"}
        render.write(folder, f"Simulation: {config['function']}", labels, [section], footer)

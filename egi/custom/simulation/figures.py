"""The figures of a simulation's report: means over the grid, means along a series, and histograms."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from egi.custom.simulation.stored_summary import StoredSummary, label_text
from egi.report import style
from egi.report.parts import Picture
from egi.report.run import Run

_MOST_PANELS = 12
_MOST_LINES = 14
_MOST_BARS = 12  # on one line; with more points it has a band
_MOST_POINTS = 20_000
_MOST_IN_A_HISTOGRAM = 100_000
_LEGEND_CHARACTERS = 125  # that fit across the page
_SWATCH_CHARACTERS = 8  # the room that an entry takes besides its text


def _is_ordered(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iufM"


def _mark_axis(panel: Axes, labels: np.ndarray) -> None:
    if not _is_ordered(labels):
        panel.set_xticks(range(len(labels)), [label_text(one)[:14] for one in labels])
        panel.set_xlim(-0.5, len(labels) - 0.5)
        return
    labels = np.sort(labels)
    if labels.dtype.kind == "M":
        ends = labels[[0, -1]]
        panel.set_xticks(ends, [label_text(one)[:10] for one in ends])
    elif len(labels) > 2 and labels[0] > 0 and labels[-1] >= 10 * labels[0] and _are_multiples(labels):
        panel.set_xscale("log")
        panel.minorticks_off()
        shown = labels[:: math.ceil(len(labels) / 6)]
        panel.set_xticks(shown, [f"{one:g}" for one in shown])
    elif labels.dtype.kind in "iu":
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def _are_multiples(labels: np.ndarray) -> bool:
    """Whether they are spaced more evenly on a logarithmic axis, as 5, 20, 80 are, and the years 1 to 50 are not."""
    widest_gap = np.diff(labels).max() / np.ptp(labels)
    widest_log_gap = np.diff(np.log(labels)).max() / np.ptp(np.log(labels))
    return bool(widest_log_gap < widest_gap)


def _draw_means(panel: Axes, summary: StoredSummary, result: str, along: str) -> None:
    """One line for each combination of the other dimensions."""
    mean = summary.of(result).transpose(..., along)
    error = summary.of(result, "_error").transpose(..., along)
    labels = summary.labels(along)
    order = np.argsort(labels) if _is_ordered(labels) else np.arange(len(labels))
    lines = list(np.ndindex(mean.shape[:-1]))[:_MOST_LINES]
    for line, at in enumerate(lines):
        name = ", ".join(f"{dim} {label_text(mean[dim].values[i])}" for dim, i in zip(mean.dims, at, strict=False))
        means = mean.values[at][order]
        means = np.where(np.isfinite(means), means, np.nan)
        reach = 2 * np.nan_to_num(error.values[at][order], posinf=0)
        look: dict[str, Any] = style.line(line)
        if not _is_ordered(labels):
            side_by_side = order + 0.05 * (line - (len(lines) - 1) / 2)
            panel.errorbar(side_by_side, means, reach, fmt="o", ms=3, label=name, color=look["color"])
        elif len(labels) <= _MOST_BARS:
            panel.errorbar(labels[order], means, reach, marker="o", ms=3, label=name, **look)
        else:
            panel.plot(labels[order], means, label=name, **look)
            panel.fill_between(labels[order], means - reach, means + reach, color=look["color"], alpha=0.2, lw=0)
    _mark_axis(panel, labels)
    panel.set_xlabel(along)


def _add_legend(figure: Figure) -> None:
    """In as many columns as fit. The figure grows by the rows that it has no room for."""
    entries: dict[str, Artist] = {}
    for panel in figure.axes:
        artists, names = panel.get_legend_handles_labels()
        entries.update(zip(names, artists, strict=True))
    if not entries:
        return
    widest = max(map(len, entries)) + _SWATCH_CHARACTERS
    columns = min(max(_LEGEND_CHARACTERS // widest, 1), len(entries))
    further_rows = math.ceil(len(entries) / columns) - 1
    height = figure.get_figheight()
    figure.set_figheight(height + 0.2 * further_rows)
    shrinking = height / figure.get_figheight()
    for panel in figure.axes:
        left, bottom, width, tall = panel.get_position().bounds
        panel.set_position((left, bottom * shrinking, width, tall * shrinking))
    figure.legend(list(entries.values()), list(entries), loc="upper center", ncols=columns, borderaxespad=0.2)


def _panels(summary: StoredSummary, results: list[str], y: str) -> tuple[Figure, dict[str, Axes]]:
    shown = results[:_MOST_PANELS]
    figure, panels = style.panels([summary.title(result) for result in shown], "", y, height=2.3)
    return figure, dict(zip(shown, panels, strict=True))


def _results_left_out(results: list[str]) -> str:
    if len(results) <= _MOST_PANELS:
        return ""
    return f" Only the first {_MOST_PANELS} of {len(results)} results are drawn."


def _means(name: str, summary: StoredSummary, along: dict[str, str]) -> Picture:
    """`along` gives each result the dimension for its x axis."""
    results = list(along)
    figure, panels = _panels(summary, results, "Mean")
    for result, panel in panels.items():
        _draw_means(panel, summary, result, along[result])
    _add_legend(figure)
    caption = "Means over the replicates. A bar or a band reaches two Monte Carlo errors each way."
    most_lines = max(summary.of(result).size // len(summary.labels(along[result])) for result in panels)
    if most_lines > _MOST_LINES:
        caption += f" Only the first {_MOST_LINES} lines are drawn."
    return Picture(name, caption + _results_left_out(results), figure)


def _histograms(summary: StoredSummary, results: list[str], run: Run) -> Picture:
    figure, panels = _panels(summary, results, "Replicates")
    for result, panel in panels.items():
        style.histogram(panel, run["simulation"][result][:_MOST_IN_A_HISTOGRAM].values)
    caption = "The results of the replicates."
    if run.config["replicates"] > _MOST_IN_A_HISTOGRAM:
        caption = f"The results of the first {_MOST_IN_A_HISTOGRAM:,} replicates."
    return Picture("distributions", caption + _results_left_out(results), figure)


def _key_for_the_x_axis(summary: StoredSummary) -> str:
    """Of the grid's keys that are numbers, if any is, the one with most values."""
    numeric = [key for key in summary.grid_keys if _is_ordered(summary.labels(key)) and len(summary.labels(key)) > 1]
    return max(numeric or summary.grid_keys, key=lambda key: len(summary.labels(key)))


def pictures(summary: StoredSummary, run: Run) -> list[Picture]:
    """Of the results that are single numbers, and of those with one dimension."""
    numbers = []
    series = {}
    for result in summary.results:
        dims = summary.own_dims(result)
        if not dims:
            numbers.append(result)
        elif len(dims) == 1 and 0 < summary.of(result).size <= _MOST_POINTS:
            series[result] = dims[0]
    drawn = []
    if numbers and summary.grid_keys:
        drawn.append(_means("grid", summary, dict.fromkeys(numbers, _key_for_the_x_axis(summary))))
    elif numbers:
        drawn.append(_histograms(summary, numbers, run))
    if series:
        drawn.append(_means("series", summary, series))
    return drawn

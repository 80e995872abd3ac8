"""The look of every figure."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
GREY = "#555555"
_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY)
_DASHES = ("-", "--", ":", "-.")
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "text.parse_math": False,  # names come from users, and a $ in one is only a $
    "text.usetex": False,
}
DOTS_PER_INCH = 110

# In inches: the margins around each panel, and the figure's width and its bands at the foot and the head.
_LEFT = 0.8
_RIGHT = 0.22
_BELOW = 0.5
_BELOW_SLANTED_LABELS = 0.9
_ABOVE = 0.3
_PAGE = 9.6
_FOOTER = 0.22
_LEGEND = 0.3


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]):
        yield


def line(index: int) -> dict[str, Any]:
    """A colour, and a dash pattern once the colours run out."""
    round_of_colours, colour = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[round_of_colours % len(_DASHES)]}


class _HorizontalTicks(Locator):
    """Round numbers. They are whole if the axis spans several, or lies among the calendar years."""

    def __init__(self, most_intervals: int) -> None:
        self._most_intervals = most_intervals

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        if min(vmin, vmax) >= 1000 and max(vmin, vmax) <= 3000:
            ticks = MaxNLocator(self._most_intervals + 1, integer=True, steps=[1, 2, 5, 10])
        else:
            ticks = MaxNLocator(self._most_intervals, integer=abs(vmax - vmin) >= 3, steps=[1, 2, 3, 5, 10])
        return ticks.tick_values(vmin, vmax)


def _shortened(title: str, most_letters: int) -> str:
    return title if len(title) <= most_letters else title[: most_letters - 1] + "…"


def panels(
    titles: Sequence[str], x: str, y: str, columns: int = 3, height: float = 2.0, slant: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, `height` inches high, whose axes are labelled `x` and `y`.

    `slant` leaves room for slanted labels. The margins are fixed, because automatic layout draws everything twice.
    """
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    below = _BELOW_SLANTED_LABELS if slant else _BELOW
    cell_width = _PAGE / columns
    cell_height = height + below + _ABOVE
    width = cell_width - _LEFT - _RIGHT
    figure_height = rows * cell_height + _FOOTER + _LEGEND

    figure = Figure(figsize=(_PAGE, figure_height))
    axes = []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        left = column * cell_width + _LEFT
        bottom = _FOOTER + (rows - 1 - row) * cell_height + below
        panel = figure.add_axes((left / _PAGE, bottom / figure_height, width / _PAGE, height / figure_height))
        panel.set(title=_shortened(title, int(cell_width * 13)), xlabel=x, ylabel=y if column == 0 else "")
        if columns > 4:
            panel.title.set_fontsize(7.5)
        panel.xaxis.set_label_coords(0.5, -(below - 0.22) / height)
        panel.yaxis.set_label_coords(-(_LEFT - 0.2) / width, 0.5)
        panel.xaxis.set_major_locator(_HorizontalTicks(max(int(cell_width * 1.25), 2)))
        panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.append(panel)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above the panels, of everything labelled in any of them."""
    entries = {}
    for panel in figure.axes:
        artists: list[Any] = [*panel.lines, *panel.collections, *panel.patches, *panel.containers]
        for artist in artists:
            label = artist.get_label()
            if label and not label.startswith("_"):  # matplotlib's mark of an artist with no label
                entries[label] = artist
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="upper center", ncols=min(len(entries), 7), borderaxespad=0.2
        )


def log_K(panel: Axes) -> None:
    """Make the horizontal axis logarithmic, with its numbers written in full."""
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    if high > 300 * low:
        panel.xaxis.set_major_locator(LogLocator(subs=(1,)))
    elif high > 4 * low:
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.xaxis.set_minor_locator(NullLocator())
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def histogram(panel: Axes, values: Any, bins: Any = 40, density: bool = False, **options: Any) -> None:
    values = np.ravel(values)
    values = values[np.isfinite(values)]
    if not len(values):
        return
    span = None
    if np.isscalar(bins) and np.ptp(values) < 1e-9:  # all alike, so there is no range to cut into bins
        span = (values[0] - 0.01, values[0] + 0.01)
    counts, edges = np.histogram(values, bins, span, density)
    panel.stairs(counts, edges, fill=True, color=SKY, **options)


def bars(panel: Axes, x: Any, heights: Any, **options: Any) -> None:
    """Touching bars of width 1, as a single shape."""
    centres = np.asarray(x)
    edges = np.append(centres, centres[-1] + 1) - 0.5
    panel.stairs(np.asarray(heights), edges, fill=True, **options)

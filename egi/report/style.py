"""The look of every figure."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#555555",
)
_SERIES = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY)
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
    "savefig.dpi": 110,
}
_LEFT, _RIGHT, _BELOW, _ABOVE, _FOOTER, _LEGEND = 0.8, 0.22, 0.5, 0.3, 0.22, 0.3
_PAGE = 9.6


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]):
        yield


def line(index: int) -> dict[str, Any]:
    """A colour, and a dash pattern once the colours run out."""
    return {"color": _SERIES[index % len(_SERIES)], "linestyle": ("-", "--", ":", "-.")[index // len(_SERIES) % 4]}


def panels(
    titles: Sequence[str], x: str, y: str, columns: int = 3, height: float = 2.0, slant: bool = False
) -> tuple[Figure, list[Axes]]:
    """A titled panel for each title. The margins are fixed, because automatic layout draws everything twice."""
    columns, below = min(columns, len(titles)), _BELOW + 0.4 * slant  # room for slanted labels
    rows, cell, tall = -(-len(titles) // columns), _PAGE / columns, height + below + _ABOVE
    total = rows * tall + _FOOTER + _LEGEND
    figure, axes = Figure(figsize=(_PAGE, total)), []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        bottom = _FOOTER + (rows - 1 - row) * tall + below
        panel = figure.add_axes(
            ((column * cell + _LEFT) / _PAGE, bottom / total, (cell - _LEFT - _RIGHT) / _PAGE, height / total)
        )
        room = int(cell * 13)
        panel.set(title=title if len(title) <= room else title[: room - 1] + "…", xlabel=x, ylabel="" if column else y)
        panel.xaxis.set_label_coords(0.5, -(below - 0.22) / height)
        panel.yaxis.set_label_coords(-(_LEFT - 0.2) / (cell - _LEFT - _RIGHT), 0.5)
        if columns > 4:
            panel.title.set_fontsize(7.5)
        is_years = x.startswith(("Year", "Last year"))
        steps = [1, 2, 5, 10] if is_years else [1, 2, 3, 5, 10]
        panel.xaxis.set_major_locator(MaxNLocator(max(int(cell * 1.25), 2) + is_years, integer=is_years, steps=steps))
        panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.append(panel)
    return figure, axes


def legend(figure: Figure) -> None:
    """One legend above the panels, of everything labelled in any of them."""
    artists: list[Any] = [
        artist
        for panel in figure.axes
        for artist in (*panel.lines, *panel.collections, *panel.patches, *panel.containers)
    ]
    entries = {label: artist for artist in artists if (label := artist.get_label()) and not label.startswith("_")}
    if entries:
        figure.legend(
            list(entries.values()), list(entries), loc="upper center", ncols=min(len(entries), 7), borderaxespad=0.2
        )


def log_K(panel: Axes) -> None:
    panel.set_xscale("log")
    low, high = panel.get_xlim()
    panel.xaxis.set_major_locator(
        LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)) if high > 4 * low else MaxNLocator(4)
    )
    panel.xaxis.set_minor_locator(NullLocator())
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def histogram(panel: Axes, values: Any, bins: Any = 40, density: bool = False, **options: Any) -> None:
    values = np.ravel(values)
    values = values[np.isfinite(values)]
    if len(values):
        flat = np.isscalar(bins) and np.ptp(values) < 1e-9
        counts, edges = np.histogram(values, bins, (values[0] - 0.01, values[0] + 0.01) if flat else None, density)
        panel.stairs(counts, edges, fill=True, color=SKY, **options)


def bars(panel: Axes, x: Any, heights: Any, **options: Any) -> None:
    """Touching bars of width 1, as a single shape."""
    panel.stairs(np.asarray(heights), np.append(x, np.asarray(x)[-1] + 1) - 0.5, fill=True, **options)

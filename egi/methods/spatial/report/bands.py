"""Abundance through the years, drawn as a median within an interval."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from egi.methods.spatial.report import names
from egi.report.run import Run
from egi.report.style import GREY, line

TEXTS_LEVEL = 95  # percent, of the intervals in sentences and tables
PAPERS_LEVEL = 90  # of the bands in the figures that follow the fin whale paper's
_QUANTILES = {TEXTS_LEVEL: [0.025, 0.5, 0.975], PAPERS_LEVEL: [0.05, 0.5, 0.95]}


def draw_band(panel: Axes, abundance: xr.DataArray, level: int, **style: Any) -> None:
    """`abundance` is by [quantile, year]. `style` is the median's, and must have a colour."""
    low, median, high = abundance.sel(quantile=_QUANTILES[level]).values
    panel.fill_between(abundance.year, low, high, color=style["color"], alpha=0.17, linewidth=0)
    panel.plot(abundance.year, median, **style)


def draw_projection(run: Run, panel: Axes, area: str, since: int | None, level: int) -> None:
    """The hunted whales of an area: their past from the year `since`, each scenario's future, and the threshold."""
    projection = run["projection"].sel(area=area, component=names.hunted(run))
    start = projection.attrs["first_year"]
    past = projection.abundance.isel(catch=0)  # every scenario has the same
    draw_band(panel, past.sel(year=slice(since, start)), level, color=GREY)
    for i, catch in enumerate(projection.catch.values):
        future = projection.abundance.sel(catch=catch, year=slice(start, None))
        draw_band(panel, future, level, label=names.scenario(run, catch), **line(i))

    # Stores of egi 0.1.0 have no `pristine`, but their stocks all start at it.
    pristine = float(projection.get("pristine", past.sel(quantile=0.5).isel(year=0)))
    threshold = projection.attrs["threshold"]
    panel.axhline(threshold * pristine, color=GREY, linestyle=":", label=f"{100 * threshold:g}% of K")


def meaning_of_bands(level: int) -> str:
    """For the caption of what `draw_band` draws."""
    sentence = f"Solid lines are posterior medians, and bands are {level}% intervals"
    if level != TEXTS_LEVEL:
        sentence += f", which are narrower than the {TEXTS_LEVEL}% intervals of the text and tables"
    return f"{sentence}."


def meaning_of_projection(run: Run, level: int) -> str:
    """For the caption of what `draw_projection` draws."""
    if run["projection"].attrs.get("parameters_fixed"):
        return "The parameters are fixed, so there are no intervals."
    return f"{meaning_of_bands(level)} The dotted line is the threshold, at the median of K."

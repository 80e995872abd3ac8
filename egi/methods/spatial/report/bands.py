"""Abundance through the years, drawn as a median within its 90% interval."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from egi.methods.spatial.report import names
from egi.report.run import Run
from egi.report.style import GREY, line


def draw_band(panel: Axes, abundance: xr.DataArray, **style: Any) -> None:
    """`abundance` is by [quantile, year]. `style` is the median's, and must have a colour."""
    low, median, high = abundance.sel(quantile=[0.05, 0.5, 0.95]).values
    panel.fill_between(abundance.year, low, high, color=style["color"], alpha=0.17, linewidth=0)
    panel.plot(abundance.year, median, **style)


def draw_projection(run: Run, panel: Axes, area: str, since: int | None) -> None:
    """The hunted whales of an area: their past from the year `since`, each scenario's future, and the threshold."""
    projection = run["projection"].sel(area=area, component=names.hunted(run))
    start = projection.attrs["first_year"]
    past = projection.abundance.isel(catch=0)  # every scenario has the same
    draw_band(panel, past.sel(year=slice(since, start)), color=GREY)
    for i, catch in enumerate(projection.catch.values):
        future = projection.abundance.sel(catch=catch, year=slice(start, None))
        draw_band(panel, future, label=names.scenario(run, catch), **line(i))

    # Stores of egi 0.1.0 have no `pristine`, but their stocks all start at it.
    pristine = float(projection.get("pristine", past.sel(quantile=0.5).isel(year=0)))
    threshold = projection.attrs["threshold"]
    panel.axhline(threshold * pristine, color=GREY, linestyle=":", label=f"{100 * threshold:g}% of K")


def meaning_of_projection(run: Run) -> str:
    """For the caption of what `draw_projection` draws."""
    if run["projection"].attrs.get("parameters_fixed"):
        return "The parameters are fixed, so there are no intervals."
    return "Lines are posterior medians, K included, and bands are 90% intervals."

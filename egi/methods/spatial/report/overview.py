"""The first screen: the stock's past and futures in one picture, and its status and risks in a small table."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from egi.methods.spatial.report import names
from egi.methods.spatial.report.projection import risk_summary, scenario_name
from egi.report.parts import Picture, Section
from egi.report.run import Run
from egi.report.style import GREY, legend, line, panels


def _band(panel: Axes, paths: xr.DataArray, **style: Any) -> None:
    low, median, high = paths.sel(quantile=[0.05, 0.5, 0.95]).values
    panel.fill_between(paths.year, low, high, color=style["color"], alpha=0.17, linewidth=0)
    panel.plot(paths.year, median, **style)


def _picture(run: Run) -> Picture:
    total = {"area": "total", "component": names.hunted(run)}
    titles = ["History and projection", "The projection, close up"] if "projection" in run else ["History"]
    figure, axes = panels(titles, "Year", names.whales(run).capitalize(), 2, 1.7)
    caption = "Posterior medians and 90% intervals."
    if "projection" in run:
        found, start = run["projection"].sel(total), run["projection"].attrs["first_year"]
        for panel, since in zip(axes, (None, start - 15), strict=True):
            _band(panel, found.abundance[0].sel(year=slice(since, start)), color=GREY)
            for i, catch in enumerate(found.catch.values):
                _band(
                    panel, found.abundance[i].sel(year=slice(start, None)), label=scenario_name(run, catch), **line(i)
                )
            pristine = float(found.get("pristine", found.abundance[0, 3, 0]))
            panel.axhline(found.attrs["threshold"] * pristine, color=GREY, linestyle=":", label="threshold × median K")
    elif "history" in run:
        _band(axes[0], run["history"].abundance.sel(total), **line(0))
    else:
        fit, caption = run["fit"].sel(total), "The maximum-likelihood fit. analysis=mcmc gives its intervals."
        axes[0].plot(fit.year, fit.abundance, **line(0))
    axes[0].set_ylim(0, 1.05 * np.nanmax(axes[0].get_ylim()))
    legend(figure)
    together = " All areas together." * (len(run.stock["areas"]) > 1)
    return Picture("overview", caption + together, figure)


def overview(run: Run) -> Section:
    section = Section("")
    if any(group in run for group in ("projection", "history", "fit")):
        section.headline = [_picture(run), *([risk_summary(run)] if "projection" in run else [])]
    return section

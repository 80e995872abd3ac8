"""Reading `/evaluation`, as every page about a closed loop does.

Throughout, `found` is that group, or a selection from it.
"""

from typing import NamedTuple

import xarray as xr
from matplotlib.axes import Axes

from egi.report.parts import Number, chance, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY

_SINGLE_REPLICATES = 3  # drawn beside the median


class ShownStatistic(NamedTuple):
    title: str  # with the IWC's name, where it has one
    decimals: int


STATISTICS = {
    "final_depletion": ShownStatistic("Final depletion (D1)", 3),
    "lowest_depletion": ShownStatistic("Lowest depletion (D2)", 3),
    "final_over_unfished": ShownStatistic("Final over unfished (D8)", 3),
    "lowest_over_unfished": ShownStatistic("Lowest over unfished", 3),
    "lowest_abundance": ShownStatistic("Lowest abundance (D9)", 0),
    "final_over_start": ShownStatistic("Final over start (D10)", 3),
    "total_catch": ShownStatistic("Total catch", 0),
    "total_catch_over_K": ShownStatistic("Total catch over K", 3),
    "need_satisfaction_20": ShownStatistic("Need met, 20 years (N9)", 3),
    "need_satisfaction": ShownStatistic("Need met (N9)", 3),
    "downstep": ShownStatistic("Downstep (N12)", 3),
}


def all_areas(run: Run) -> xr.Dataset:
    """The areas' total, which is stored after them. A generic stock has no areas."""
    return run["evaluation"].isel(area=-1, missing_dims="ignore")


def overall(run: Run) -> xr.Dataset:
    """All areas together, and the first component: mature whales in the IWC's trials, and ages 1+ of a stock."""
    return all_areas(run).isel(component=0)


def has_several_areas(found: xr.Dataset) -> bool:
    """A stock with one area stores two: that one, and the total."""
    return found.sizes.get("area", 0) > 2


def horizon(found: xr.Dataset) -> int:
    """The years of catches. Abundance is stored for one more."""
    return found.sizes["year"] - 1


def is_deterministic(found: xr.Dataset) -> bool:
    """Whether no random number entered, so that the results are exact."""
    return bool(found.attrs.get("deterministic"))


def with_error(found: xr.Dataset, name: str, decimals: int | None) -> Number:
    """A single value, with its Monte Carlo error unless it is exact."""
    if is_deterministic(found):
        return number(found[name], decimals)
    return number(found[name], decimals, found[f"{name}_error"])


def quantile(found: xr.Dataset, name: str, share: float) -> Number:
    """The value of a statistic that this share of the replicates fall below."""
    return with_error(found.sel(quantile=share), f"{name}_quantile", STATISTICS[name].decimals)


def risk(found: xr.Dataset, name: str) -> Number:
    """`p_below` or `p_ever_below`, in percent. With no randomness it is 0 or 100, and not a bound."""
    if is_deterministic(found):
        exact = 100 * float(found[name])
        return Number(f"{exact:.0f}%", exact)
    return chance(found[name], found[f"{name}_error"])


def draw_paths(panel: Axes, found: xr.Dataset, name: str) -> None:
    """The `depletion` or `catch` through the years: its median, its 90% interval and a few replicates."""
    low, median, high = found[f"{name}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
    if is_deterministic(found):
        panel.plot(found.year, median, color=BLUE)
    else:
        panel.fill_between(found.year, low, high, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
        for single in found[name][:_SINGLE_REPLICATES].values:
            panel.plot(found.year, single, color=GREY, linewidth=0.6, label="single futures")
        panel.plot(found.year, median, color=BLUE, label="median")
    if name == "depletion":
        panel.axhline(found.attrs["threshold"], color=GREY, linestyle=":", label="threshold")
    panel.set_ylim(0, None)

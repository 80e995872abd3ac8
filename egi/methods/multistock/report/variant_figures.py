"""The figures of an Implementation."""

import numpy as np
import xarray as xr

from egi.report.parts import Picture
from egi.report.style import BLUE, GREY, ORANGE, VERMILION, legend, line, panels

TITLES = {"final_depletion": "Final", "lowest_over_unfished": "Lowest"}
_COLOURS = {"acceptable": BLUE, "borderline": ORANGE, "unacceptable": VERMILION}


def five_percent_points(found: xr.Dataset) -> Picture:
    """A panel for each stock, with final depletion on its left and the lowest ratio on its right."""
    names = found.variant.values
    is_crowded = len(names) > 4 or max(map(len, names)) > 3
    figure, axes = panels(list(found.stock.values), "", "5% point", 3, 1.6, slant=max(map(len, names)) > 3)
    lowest = min(float(found.threshold.min()), float(found.five_percent_point.min()))
    for panel, stock in zip(axes, found.stock.values, strict=True):
        ticks: list[float] = []
        for side, (statistic, title) in enumerate(TITLES.items()):
            own = found.sel(stock=stock, statistic=statistic)
            x = side * (len(names) + 1) + np.arange(len(names))
            span = [x[0] - 0.5, x[-1] + 0.5]
            lower, upper = own.threshold.values
            panel.fill_between(span, lower, upper, color=ORANGE, alpha=0.2, linewidth=0, label="between the thresholds")
            panel.plot(span, [upper, upper], color=GREY, linewidth=0.8)
            errors = 2 * np.nan_to_num(own.five_percent_point_error.values)
            for label, colour in _COLOURS.items():
                has_it = own.statistic_verdict.values == label
                if has_it.any():
                    points = own.five_percent_point.values[has_it]
                    panel.errorbar(
                        x[has_it], points, errors[has_it], fmt="o", markersize=3.5, color=colour, label=label
                    )
            panel.text(x.mean(), 1.04, title, ha="center", fontsize=8, color=GREY)
            ticks += x.tolist()
        panel.set_xticks(ticks, [*names, *names], rotation=90 if is_crowded else 0, fontsize=7.5)
        panel.set_ylim(max(lowest - 0.08, 0), 1.12)
    legend(figure)
    caption = (
        "Each variant's 5% points against each stock's thresholds, with bars of two Monte Carlo errors. Final is the"
        " mature females at the end over K. Lowest is their least ratio to those with no limits. One of the two must be"
        " above its band."
    )
    return Picture("five_percent_points", caption, figure)


def trajectories(found: xr.Dataset) -> Picture:
    columns = [(share, stock) for share in (0.5, 0.05) for stock in found.stock.values]
    titles = [f"{stock}, {'median' if share == 0.5 else '5% point'}" for share, stock in columns]
    figure, axes = panels(titles, "Year", "Mature females / K", min(found.sizes["stock"], 3), 1.3)
    for panel, (share, stock) in zip(axes, columns, strict=True):
        for place, variant in enumerate(found.variant.values):
            path = found.depletion_quantile.sel(quantile=share, variant=variant, stock=stock)
            panel.plot(found.census_year, path, label=variant, linewidth=1.2, **line(place))
        panel.set_ylim(0, 1.05)
    legend(figure)
    caption = "Each stock under each variant. Where the variants do not touch a stock, their lines lie on one another."
    return Picture("variant_trajectories", caption, figure)


def catches(found: xr.Dataset) -> Picture:
    under_limits = (found.catch - found.fixed_catch).clip(min=0).sum("area")
    figure, axes = panels(list(found.variant.values), "Year", "Whales a year", 4, 1.3)
    bands = np.quantile(under_limits.transpose("replicate", "variant", "year").values, [0.05, 0.5, 0.95], axis=0)
    for panel, (low, median, high) in zip(axes, bands.swapaxes(0, 1), strict=True):
        panel.fill_between(
            found.year, low, high, color=BLUE, alpha=0.2, linewidth=0, step="post", label="90% of futures"
        )
        panel.step(found.year, median, color=BLUE, where="post", label="median")
        panel.set_ylim(0, 1.05 * max(bands.max(), 1))
    legend(figure)
    return Picture("variant_catches", "The catch in all sub-areas together, without any fixed catches.", figure)

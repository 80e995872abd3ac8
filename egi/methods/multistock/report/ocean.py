"""The ocean as the stock file describes it: who feeds where, and the catches."""

import numpy as np
import xarray as xr

from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, ORANGE, bars, legend, panels


def _share_text(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def who_feeds_where(run: Run) -> Picture:
    """With the fit's shares, if there is a fit."""
    feeds = run["data"].feeds
    stocks = feeds.stock.values.tolist()
    areas = feeds.area.values.tolist()
    shares = run["fit"].mixing.values if "fit" in run else np.where(feeds, 0.4, 0.0)
    figure, (panel,) = panels(["Who feeds where"], "Sub-area", "Breeding stock", height=0.6 + 0.36 * len(stocks))
    panel.imshow(np.where(feeds, shares, np.nan), cmap="Blues", vmin=-0.2, vmax=1.1, aspect="auto")
    for stock, area in zip(*np.nonzero(feeds.values), strict=True):
        text = _share_text(shares[stock, area]) if "fit" in run else "feeds"
        colour = "white" if shares[stock, area] > 0.55 else "black"
        panel.text(area, stock, text, ha="center", va="center", color=colour)
    panel.set_xticks(range(len(areas)), areas)
    panel.set_yticks(range(len(stocks)), stocks)
    panel.set_ylabel("")

    caption = "The sub-areas in which each breeding stock feeds."
    if "fit" in run:
        caption = "The share of each breeding stock that feeds in each sub-area, in the best fit."
    links = [" and ".join(pair) for pair in run.stock["dispersal"].values() if set(pair) <= set(stocks)]
    if links:
        caption += f" Whales also move for good between the stocks {', and between '.join(links)}."
    return Picture("who_feeds_where", caption, figure)


def _catches_picture(data: xr.Dataset) -> Picture:
    figure, axes = panels(data.area.values.tolist(), "Year", "Whales killed", columns=4, height=1.5)
    for panel, area in zip(axes, data.area.values, strict=True):
        catch = data.catch.sel(area=area)
        # The males are drawn over the total, which leaves the females showing above them.
        bars(panel, data.year, catch.sum("sex"), color=ORANGE, label="females")
        bars(panel, data.year, catch.sel(sex="male"), color=BLUE, label="males")
        panel.set_ylim(0, 1.05 * max(1.0, float(catch.sum("sex").max())))
    legend(figure)
    return Picture("catches", "The catches in each sub-area. Half of those of unknown sex count as female.", figure)


def _data_table(data: xr.Dataset, in_terminal: bool) -> Table:
    rows = []
    for area in data.area.values:
        rows.append(
            [
                str(area),
                ", ".join(data.stock.values[data.feeds.sel(area=area).values]) or "-",
                number(data.catch.sel(area=area).sum(), 0),
                int((data.survey_area.values == area).sum()),
                number(data.recovered.values[data.recovery_area.values == area].sum(), 0),
                number(data.aged.values[data.age_sample_area.values == area].sum(), 0),
            ]
        )
    headings = ["Sub-area", "Stocks", "Catch", "Surveys", "Tags recovered", "Whales aged"]
    caption = "The data of each sub-area. Tags that were recovered in the season of their release are not counted."
    return Table("sub_areas", caption, headings, rows, in_terminal)


def ocean(run: Run) -> Section:
    data = run["data"]
    is_check = run.attrs["analysis"] == "check"
    section = Section("Stocks, sub-areas and catches", is_detail=not is_check)
    section.status = [
        f"Breeding stocks: {data.sizes['stock']}. Sub-areas: {data.sizes['area']}. From {int(data.year[0])} to"
        f" {int(data.year[-1])}, {number(data.catch.sum(), 0)} whales were killed."
    ]
    section.parts = [who_feeds_where(run), _data_table(data, is_check), _catches_picture(data)]
    return section

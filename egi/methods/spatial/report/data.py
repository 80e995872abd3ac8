"""The model's layout and its data (Figures 1 to 3), and the plots of data that the fit draws its lines on."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from egi.methods.spatial.report import names
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, ORANGE, SKY, bars, legend, panels
from egi.tables.table import name_key


def _movement(run: Run) -> Picture:
    areas = run["data"].area.values
    figure, (panel,) = panels([""], "", "", 1, 0.75)
    panel.set_position((0.01, 0.15, 0.98, 0.8))
    panel.set(xlim=(-0.5, len(areas) - 0.5), ylim=(-1, 1))
    panel.set_axis_off()
    size = float(np.clip(45 / len(areas), 5, 10))
    for k, area in enumerate(areas):
        name = names.area(run, area).replace(" ", "\n")
        panel.text(
            k,
            0,
            name,
            ha="center",
            va="center",
            size=size,
            bbox={"boxstyle": "round,pad=0.7", "facecolor": "#DCEEF9", "edgecolor": BLUE},
        )
        for height, symbol, style in ((0.15, "λ", "->"), (-0.15, "μ", "<-")) if k else ():
            panel.annotate("", (k - 0.3, height), (k - 0.7, height), arrowprops={"arrowstyle": style, "color": GREY})
            panel.text(k - 0.5, 2.3 * height, f"{symbol}{k}", ha="center", va="center", size=size)
    return Picture(
        "figure_01_movement",
        "Figure 1. Each year fixed shares of the recruits move east (λ) and west (μ) to the next area.",
        figure,
    )


def _catches(run: Run, fished: xr.DataArray) -> Picture:
    figure, axes = panels([names.area(run, area) for area in fished.area.values], "Year", "Whales caught")
    for panel, area in zip(axes, fished.area.values, strict=True):
        bars(panel, fished.year, fished.sel(area=area).sum("sex"), color=ORANGE, label="females")
        bars(panel, fished.year, fished.sel(area=area, sex="male"), color=BLUE, label="males")
    legend(figure)
    return Picture("figure_02_catches", "Figure 2. Catches by area and sex.", figure)


def _revisions(run: Run) -> list[Picture]:
    tables = {name: run[f"inputs/{name}"] for name in run.children("inputs")}
    others = [name for name in tables if name.endswith(".catches") and name != "schedule.catches"]
    if not others or "catches" not in tables:
        return []
    years = run["data"].year.values

    def yearly(name: str) -> np.ndarray:
        table = tables[name]
        since_start = table["year"].values - years[0]
        whales = (table["males"] + table["females"] + table["unsexed"]).values
        modelled = since_start >= 0
        return np.bincount(since_start[modelled], whales[modelled], len(years))

    figure, axes = panels([f"Catches minus {name.removesuffix('.catches')}" for name in others], "Year", "Whales")
    for panel, name in zip(axes, others, strict=True):
        bars(panel, years, yearly("catches") - yearly(name), color=BLUE)
    return [
        Picture(
            "figure_03_catch_differences",
            "Figure 3. The stock's catch series minus the alternative, over all areas and both sexes.",
            figure,
        )
    ]


def cpue_panels(run: Run) -> tuple[Picture, list[Axes]]:
    data = run["data"]
    titles = [
        f"{name} ({names.area(run, area)})"
        for name, area in zip(data.series.values, data.series_area.values, strict=True)
    ]
    figure, axes = panels(titles, "Year", "CPUE (the series' own units)", height=1.7)
    for panel, name in zip(axes, data.series.values, strict=True):
        mine = data.cpue_series.values == name
        panel.plot(
            data.cpue_year.values[mine], data.cpue.values[mine], "o", color=GREY, markersize=3.5, label="observed"
        )
        panel.set_ylim(0, 1.15 * data.cpue.values[mine].max())
    return Picture("figure_04_cpue", "Figure 4. The CPUE series.", figure), axes


def survey_panels(run: Run, groups: list[str]) -> tuple[Picture, list[Axes]]:
    data = run["data"]
    everywhere = "+".join(data.area.values)
    titles = [names.area(run, "total" if group == everywhere and "+" in group else group) for group in groups]
    figure, axes = panels(titles, "Year", "Whales aged 1+", 2 if len(groups) in (2, 4) else 3)
    for panel, group in zip(axes, groups, strict=True):
        years, areas, estimate, cv = (data[f"survey_{name}"].values for name in ("year", "area", "estimate", "cv"))
        points = [(y, e, c) for y, a, e, c in zip(years, areas, estimate, cv, strict=True) if a == group]
        for year in np.unique(years) if group == everywhere and not points else ():
            # Surveys that tile the stock in one year add up to a total.
            same = years == year
            if sorted("+".join(areas[same]).split("+")) == sorted(data.area.values):
                points.append(
                    (year, estimate[same].sum(), np.hypot.reduce(estimate[same] * cv[same]) / estimate[same].sum())
                )
        if points:
            x, y, spread = np.array(points).T
            if run.stock.get("log_sd") == "exact":
                spread = np.sqrt(np.log1p(spread**2))
            whiskers = [y - y * np.exp(-1.96 * spread), y * np.exp(1.96 * spread) - y]
            panel.errorbar(
                x, y, whiskers, fmt="o", color=GREY, markersize=3.5, linewidth=1, label="survey, with 95% interval"
            )
    return Picture("figure_05_surveys", "Figure 5. Survey estimates of ages 1+.", figure), axes


def mark_panels(run: Run) -> tuple[Picture, list[Axes]]:
    data = run["data"]
    titles = [
        f"Marked in {names.area(run, area)}{kind}" for area in data.marked_in.values for kind in ("", ", cumulative")
    ]
    figure, axes = panels(titles, "Year", "Whales", 2, 1.5)
    for left, right, area in zip(axes[::2], axes[1::2], data.marked_in.values, strict=True):
        marked, found = (
            data.marked.sel(marked_in=area).values,
            data.recaptured.sel(marked_in=area).sum(["sex", "area"]).values,
        )
        bars(left, data.mark_year, marked, color=SKY, alpha=0.5, label="marked")
        left.plot(data.mark_year, found, "o", color=GREY, markersize=3.5, label="recaptured")
        right.plot(data.mark_year, found.cumsum(), "o", color=GREY, markersize=3.5)
    return Picture("figure_06_marks", "Figure 6. Marks, and recaptures after the season of marking.", figure), axes


def inputs(run: Run) -> Section:
    data, checking = run["data"], run.attrs["analysis"] == "check"
    totals = data.catch.sum("year")
    rows = [[names.area(run, area), *(number(n, 0) for n in totals.sel(area=area).values)] for area in data.area.values]
    section = Section("Model and data", parts=[_movement(run)] if data.sizes["area"] > 1 else [])
    caption = "Total catch, with unsexed whales split."
    if any(name_key(name).startswith("catch_") for name in run.stock["parameters"]):
        caption += " These are the table's catches, before any catch_position or catch_multiplier acts on them."
    section.parts.append(Table("catches", caption, ["Area", "Males", "Females"], rows, checking))
    if totals.any():
        section.parts += [_catches(run, data.catch.isel(area=totals.sum("sex").values > 0)), *_revisions(run)]
    if data.sizes["series"]:
        series: list[list[Any]] = [
            [name, int((data.cpue_series == name).sum()), number(data.series_sigma.sel(series=name), 3)]
            for name in data.series.values
        ]
        section.parts.append(Table("cpue_series", "The CPUE series.", ["Series", "Points", "σ"], series, checking))
    section.warnings += data.attrs.get("notes", [])
    if (
        not totals.any()
        and not {"initial_depletion", "catch_position"} & set(run.stock["parameters"])
        and not run.stock.get("mortality_events")
    ):
        section.warnings.append(
            "There are no catches, so the model holds the stock at K. Its depletion of 100% is assumed, not estimated."
        )
    if not data.sizes["survey"] and not data.sizes["marked_in"]:
        section.warnings.append("There are no surveys and no marks, so little or nothing sets the size of the stock.")
    if "residuals" not in run:
        groups = list(dict.fromkeys(data.survey_area.values))
        drawn = [cpue_panels(run)] if data.sizes["series"] else []
        drawn += ([survey_panels(run, groups)] if groups else []) + (
            [mark_panels(run)] if data.sizes["marked_in"] else []
        )
        for picture, _ in drawn:
            legend(picture.figure)
            section.parts.append(picture)
    return section

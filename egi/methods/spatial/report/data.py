"""The model's layout, its catches and its observations."""

import numpy as np
import xarray as xr

from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.kinds.surveys import Surveys
from egi.methods.spatial.report import names
from egi.notices import Notice, serious
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, ORANGE, bars, legend, panels
from egi.stored_notices import from_notes
from egi.tables.table import name_key


def _movement(run: Run) -> Picture:
    areas = run["data"].area.values
    figure, (panel,) = panels([""], "", "", columns=1, height=0.75)
    panel.set_position((0.01, 0.15, 0.98, 0.8))
    panel.set(xlim=(-0.5, len(areas) - 0.5), ylim=(-1, 1))
    panel.set_axis_off()
    size = float(np.clip(45 / len(areas), 5, 10))
    box = {"boxstyle": "round,pad=0.7", "facecolor": "#DCEEF9", "edgecolor": BLUE}
    for k, area in enumerate(areas):
        panel.text(k, 0, names.area(run, area).replace(" ", "\n"), ha="center", va="center", size=size, bbox=box)
    for k in range(1, len(areas)):
        for height, symbol, arrow in ((0.15, "λ", "->"), (-0.15, "μ", "<-")):
            panel.annotate("", (k - 0.3, height), (k - 0.7, height), arrowprops={"arrowstyle": arrow, "color": GREY})
            panel.text(k - 0.5, 2.3 * height, f"{symbol}{k}", ha="center", va="center", size=size)
    caption = (
        "Each year fixed shares of the whales old enough to be caught move east (λ) and west (μ) to the next area."
    )
    return Picture("figure_01_movement", names.caption(run, caption, "Figure 1"), figure)


def _catch_table(run: Run) -> Table:
    totals = run["data"].catch.sum("year")
    rows = []
    for area in totals.area.values:
        males, females = totals.sel(area=area).values
        rows.append([names.area(run, area), number(males, 0), number(females, 0)])
    caption = "The total catch. Whales of unknown sex are shared between the sexes."
    if any(name_key(name).startswith("catch_") for name in run.stock["parameters"]):
        caption += " These are the table's catches, before any catch_position or catch_multiplier acts on them."
    return Table("catches", caption, ["Area", "Males", "Females"], rows)


def _catch_picture(run: Run) -> Picture:
    catches = run["data"].catch
    catches = catches.isel(area=catches.sum(["year", "sex"]).values > 0)
    figure, axes = panels([names.area(run, area) for area in catches.area.values], "Year", "Whales caught")
    for panel, area in zip(axes, catches.area.values, strict=True):
        # The males are drawn over the total, which leaves the females showing above them.
        bars(panel, catches.year, catches.sel(area=area).sum("sex"), color=ORANGE, label="females")
        bars(panel, catches.year, catches.sel(area=area, sex="male"), color=BLUE, label="males")
    legend(figure)
    return Picture("figure_02_catches", names.caption(run, "Catches by area and sex.", "Figure 2"), figure)


def _yearly_catch(table: xr.Dataset, years: np.ndarray) -> np.ndarray:
    since_start = table["year"].values - years[0]
    whales = (table["males"] + table["females"] + table["unsexed"]).values
    is_modelled = since_start >= 0
    return np.bincount(since_start[is_modelled], whales[is_modelled], len(years))


def _alternative_catches(run: Run) -> list[Picture]:
    tables = run.children("inputs")
    others = [name for name in tables if name.endswith(".catches") and name != "schedule.catches"]
    if not others or "catches" not in tables:
        return []
    years = run["data"].year.values
    usual = _yearly_catch(run["inputs/catches"], years)
    figure, axes = panels([f"Catches minus {name.removesuffix('.catches')}" for name in others], "Year", "Whales")
    for panel, name in zip(axes, others, strict=True):
        bars(panel, years, usual - _yearly_catch(run[f"inputs/{name}"], years), color=BLUE)
    caption = "The stock's catch series minus the alternative, over all areas and both sexes."
    return [Picture("figure_03_catch_differences", names.caption(run, caption, "Figure 3"), figure)]


def _warnings(run: Run) -> list[Notice]:
    warnings = from_notes(run["data"].attrs)
    parameters = set(map(name_key, run.stock["parameters"]))
    can_leave_K = parameters & {"initial_depletion", "catch_position"} or run.stock.get("mortality_events")
    if not run["data"].catch.any() and not can_leave_K:
        message = (
            "There are no catches, so the model holds the stock at K. Its depletion of 100% is assumed, not estimated."
            " Give files.catches, or estimate parameters.initial_depletion."
        )
        warnings.append(serious("no_catches", message))
    if not any(kind.report().tells_size(run) for kind in KINDS):
        message = (
            "There are no surveys and no marks, so little or nothing sets the size of the stock. Its numbers of whales"
            " rest on the bounds and priors. Add an estimate of abundance before giving advice."
        )
        warnings.append(serious("size_unknown", message))
    if run.attrs["analysis"] in ("catch_limit", "evaluate", "tune") and run.stock["files"].get("survey_correlation"):
        key = "stock.files.survey_correlation"
        message = f"{key} has no effect on a rule for catch limits, which takes the surveys as independent."
        warnings.append(serious("setting_without_effect", message, key=key))
    return warnings


def inputs(run: Run) -> Section:
    has_model = run.attrs["analysis"] != "catch_limit"  # a rule sees only catches and surveys
    section = Section("Model and data" if has_model else "Catches and surveys", warnings=list(_warnings(run)))
    if has_model and names.has_areas(run):
        section.parts.append(_movement(run))
    section.parts.append(_catch_table(run))
    if run["data"].catch.any():
        section.parts.append(_catch_picture(run))
        if has_model:
            section.parts += _alternative_catches(run)

    for kind in KINDS if has_model else [Surveys]:
        report = kind.report()
        section.parts += report.data_tables(run)
        if report.has_data(run) and "residuals" not in run:  # with a fit, they are shown beside it instead
            picture = report.data_picture(run)
            legend(picture.figure)
            section.parts.append(picture)
    for part in section.parts:
        if isinstance(part, Table):
            part.in_terminal = run.attrs["analysis"] == "check"
    return section

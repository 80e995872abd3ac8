"""The areas of a stock in closed loop, for the last component: mature females, where the model has them."""

import numpy as np

from egi.methods.management.report import deaths, results, words
from egi.methods.management.report.stock import STOCK_PAGE
from egi.notices import Notice, serious
from egi.report.parts import Picture, Table
from egi.report.run import Run
from egi.report.style import legend, panels

_LEAST_LOCAL_RISK = 0.05


def by_area(run: Run) -> list[Table | Picture]:
    """Each area's depletion, if there are several."""
    found = run["evaluation"].isel(component=-1)
    if not results.has_several_areas(found):
        return []
    areas = found.area.values[:-1]  # without the total
    titles = [STOCK_PAGE.area_title(run, area) for area in areas]
    figure, axes = panels(titles, "Year", "Share of pristine", 4, 1.5)
    rows = []
    for panel, area, title in zip(axes, areas, titles, strict=True):
        own = found.sel(area=area)
        results.draw_paths(panel, own, "depletion")
        rows.append(
            [
                title,
                results.quantile(own, "final_depletion", 0.05),
                results.quantile(own, "final_depletion", 0.5),
                results.quantile(own, "lowest_depletion", 0.05),
                results.risk(own, "p_below"),
                results.risk(own, "p_ever_below"),
            ]
        )
    legend(figure)
    subject = f"Depletion of {words.whales(found.component.item())} in each area"
    caption = (
        f"{subject}, and the risks of being below {100 * found.attrs['threshold']:g}% of the pristine level."
        f" {deaths.meaning_of_catch(run)}"
    )
    headings = ["Area", "Final, 5%", "Final, median", "Lowest, 5%", "Ends below", "Ever below"]
    return [Picture("areas", f"{subject}.", figure), Table("areas", caption, headings, rows)]


def local_depletion(run: Run) -> list[Notice]:
    """A warning, if an area's risk of ending below the threshold is at least 5% and twice that of the total."""
    found = run["evaluation"].isel(component=-1)
    if not results.has_several_areas(found):
        return []
    *area_risks, total_risk = found.p_below.values
    worst = found.isel(area=int(np.argmax(area_risks)))
    if worst.p_below < max(_LEAST_LOCAL_RISK, 2 * total_risk):
        return []
    is_as_bad = np.array(area_risks) >= float(worst.p_below - 2 * worst.p_below_error)
    areas = found.area.values[:-1][is_as_bad]
    how_much = "is" if len(areas) == 1 else "is up to"
    message = (
        f"The total hides local depletion. In {words.areas(run, areas)}, the risk that"
        f" {words.whales(worst.component.item())} end below {100 * found.attrs['threshold']:g}% of their pristine level"
        f" {how_much} {results.risk(worst, 'p_below')}. Judge the rule by the report's table of areas too, or spread"
        " the catch with analysis.areas."
    )
    return [serious("local_depletion", message, areas=areas, risk=worst.p_below)]

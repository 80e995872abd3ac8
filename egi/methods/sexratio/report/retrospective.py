"""The lower limits as the latest years of data are dropped."""

import numpy as np
import xarray as xr

from egi.methods.sexratio.report.limit_warnings import failed_fits
from egi.methods.sexratio.report.limits import TITLES, doubts, is_reliable, limit_rows
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import Z_95, counted, level_name, page_table
from egi.notices import Notice, serious
from egi.report.parts import Picture, Section, Table
from egi.report.run import Run
from egi.report.style import GREY, legend, line, panels


def _status(peels: Stratum) -> str:
    """Of K, which unlike current abundance means the same in every peel."""
    level = float(peels.data.level.max())
    K = peels.data.lower_limit.sel(level=level, quantity="K").values  # [peel]
    changes = K[1:] / K[0] - 1
    largest = changes[np.argmax(np.abs(changes))]
    direction = "up" if largest > 0 else "down"
    return (
        f"Dropping up to {counted(len(changes), 'year')} of the latest data moves the {level_name(level)} limit for"
        f" K{peels.suffix} by at most {abs(largest):.1%} ({direction}), the error of the simulation included."
    )


def _doubtful_peels(peels: Stratum) -> list[Notice]:
    """The limits from all the data have warnings of their own."""
    shortened = peels.data.isel(peel=slice(1, None))
    doubtful = 0
    for peel, level in np.ndindex(shortened.sizes["peel"], shortened.sizes["level"]):
        if doubts(shortened.isel(peel=peel, level=level)):
            doubtful += 1
    if not doubtful:
        return []
    total = shortened.sizes["peel"] * shortened.sizes["level"]
    message = (
        f"With years dropped, no clear limit{peels.suffix} was found in {doubtful} of {counted(total, 'case')}. Do not"
        " read those as a trend in the stock. The notes in the retrospective's table say which they are, and why."
    )
    return [serious("doubtful_peels", message, stratum=peels.name, count=doubtful, total=total)]


def _no_peels() -> Notice:
    return serious(
        "no_retrospective",
        "No year can be dropped, because the fisheries would have too few years with whales of known sex. So it is not"
        " known how much the limits depend on the latest data. Treat them as provisional until there are more years.",
    )


def _picture(populations: list[Stratum]) -> Picture:
    series = {}
    for stratum in populations:
        for quantity, title in TITLES.items():
            series[title + stratum.suffix] = stratum.data.sel(quantity=quantity)
    figure, axes = panels(list(series), "Last year of data", "Lower limit")
    for panel, peels in zip(axes, series.values(), strict=True):
        for index, level in enumerate(peels.level.values, start=1):
            at = peels.sel(level=level)
            reach = Z_95 * at.lower_limit_error
            panel.errorbar(at.last_year, at.lower_limit, reach, marker=".", label=level_name(level), **line(index))
            if at.no_limit.any():
                panel.plot(at.last_year, at.lower_limit.where(at.no_limit), "x", color=GREY, label="no limit")
    legend(figure)
    caption = (
        "The lower limits that earlier years' data would have given. K and abundance are in whales, and the bars are"
        " 95% Monte Carlo intervals."
    )
    return Picture("retrospective", caption, figure)


def _table(peels: xr.Dataset, reliable: bool) -> Table:
    rows = []
    for index, last_year in enumerate(peels.last_year.values):
        for row in limit_rows(peels.isel(peel=index), reliable):
            rows.append({"Last year": int(last_year), **row})
    caption = (
        "The lower limits with the latest years dropped. Abundance and depletion are those of each row's last year."
    )
    return page_table("retrospective", caption, rows)


def retrospective(run: Run) -> Section:
    peels = run["retrospective"]
    populations = strata(peels)
    section = Section("Retrospective", parts=[_picture(populations), _table(peels, is_reliable(run))])
    if peels.sizes["peel"] == 1:
        section.warnings.append(_no_peels())
        return section
    for stratum in populations:
        section.status.append(_status(stratum))
        section.warnings += _doubtful_peels(stratum) + failed_fits(stratum, "retrospective")
    return section

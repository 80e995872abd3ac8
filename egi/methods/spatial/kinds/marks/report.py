"""Marks and recaptures in a report."""

import xarray as xr

from egi.methods.spatial.kinds.report import KindReport
from egi.methods.spatial.report import names
from egi.report.parts import Picture
from egi.report.run import Run
from egi.report.style import BLUE, GREY, SKY, bars, panels


class MarksReport(KindReport):
    def has_data(self, run: Run) -> bool:
        return run["data"].sizes["marked_in"] > 0

    def tells_size(self, run: Run) -> bool:
        return self.has_data(run)

    def data_picture(self, run: Run) -> Picture:
        return _picture(run, expected=None)

    def fit_picture(self, run: Run) -> Picture | None:
        if not self.has_data(run):
            return None
        return _picture(run, run["residuals"].expected_recaptures.sum(["sex", "area"]))

    def misfit_details(self, run: Run, residuals: xr.Dataset) -> dict[str, str]:
        return {"marks": "See whether the advice holds without them (case=no_marks)."}


def _picture(run: Run, expected: xr.DataArray | None) -> Picture:
    """For each area of marking, a panel by year and one of running totals. `expected` is by year and that area."""
    data = run["data"]
    years = data.mark_year.values
    titles = []
    for origin in data.marked_in.values:
        titles += [f"Marked in {names.area(run, origin)}", f"Marked in {names.area(run, origin)}, cumulative"]
    figure, axes = panels(titles, "Year", "Whales", columns=2, height=1.5)

    for yearly, cumulative, origin in zip(axes[::2], axes[1::2], data.marked_in.values, strict=True):
        found = data.recaptured.sel(marked_in=origin).sum(["sex", "area"]).values
        bars(yearly, years, data.marked.sel(marked_in=origin).values, color=SKY, alpha=0.5, label="marked")
        yearly.plot(years, found, "o", color=GREY, markersize=3.5, label="recaptured")
        cumulative.plot(years, found.cumsum(), "o", color=GREY, markersize=3.5)
        if expected is not None:
            fitted = expected.sel(marked_in=origin).values
            yearly.plot(years, fitted, color=BLUE, label="expected")
            cumulative.plot(years, fitted.cumsum(), color=BLUE)
    caption = names.caption(run, "Marks, and recaptures after the season of marking.", "Figure 6")
    return Picture("figure_06_marks", caption, figure)

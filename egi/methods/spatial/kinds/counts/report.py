"""Estimates of numbers of whales in a report."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from egi.methods.spatial.kinds.counts import Counts
from egi.methods.spatial.kinds.report import KindReport
from egi.methods.spatial.report import names
from egi.report.parts import Picture, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, panels
from egi.tables.table import name_key

Z95 = 1.96
_MOST_LISTED = 8
_YEARS_AROUND = 2


class StoredEstimate(NamedTuple):
    year: int
    area: str  # one area, or several joined by "+"
    estimate: float
    cv: float


class CountsReport(KindReport):
    remedy = "Check whether their CVs hold all of their noise."

    def __init__(self, kind: type[Counts]) -> None:
        self.kind = kind

    def estimates(self, run: Run) -> list[StoredEstimate]:
        if not self.has_data(run):
            return []
        columns = [run["data"][f"{self.kind.point_name}_{field}"].values.tolist() for field in StoredEstimate._fields]
        return [StoredEstimate(*row) for row in zip(*columns, strict=True)]

    def areas_covered(self, run: Run) -> list[str]:
        return list(dict.fromkeys(one.area for one in self.estimates(run)))

    def own_points(self, run: Run, residuals: xr.Dataset) -> xr.Dataset:
        """This kind's points of a group of residuals, in the order of `estimates`."""
        return residuals.isel(point=np.isin(residuals.point_index.values, list(self.series_titles(run))))

    def has_data(self, run: Run) -> bool:
        return run["data"].sizes.get(self.kind.point_name, 0) > 0

    def tells_size(self, run: Run) -> bool:
        """Not if a parameter of the kind's own, such as the share that is counted, is estimated too."""
        given = {name_key(name): settings for name, settings in run.stock["parameters"].items()}
        is_free = [given[name].get("value") is None for name in self.kind.parameters if name in given]
        return self.has_data(run) and not any(is_free)

    def series_titles(self, run: Run) -> dict[str, str]:
        noun = self.kind.noun.capitalize()
        return {
            self.kind.series_label(area): f"{noun}, {names.area_within(run, area)}" for area in self.areas_covered(run)
        }

    def shown_in(self, run: Run, areas: str) -> list[StoredEstimate]:
        """The estimates in the panel of these areas."""
        return [one for one in self.estimates(run) if one.area == areas]

    def draw_estimates(self, run: Run, groups: list[str]) -> tuple[Figure, list[Axes]]:
        """A panel for each group of areas, with each estimate's 95% interval."""
        titles = [names.area(run, areas) for areas in groups]
        columns = 2 if len(groups) in (2, 4) else 3
        figure, axes = panels(titles, "Year", self.kind.counted.capitalize(), columns)
        for panel, areas in zip(axes, groups, strict=True):
            shown = self.shown_in(run, areas)
            if not shown:
                continue
            estimate = np.array([one.estimate for one in shown])
            sd = np.array([one.cv for one in shown])
            if run.stock.get("log_sd") == "exact":
                sd = np.sqrt(np.log1p(sd**2))
            below = estimate - estimate * np.exp(-Z95 * sd)
            above = estimate * np.exp(Z95 * sd) - estimate
            panel.errorbar(
                [one.year for one in shown],
                estimate,
                [below, above],
                fmt="o",
                color=GREY,
                markersize=3.5,
                linewidth=1,
                label=f"{self.kind.noun}, with 95% interval",
            )
        return figure, axes

    def _share_years(self, run: Run, axes: list[Axes]) -> None:
        """Give every panel the years of all the estimates. Left alone, one with a single point spans two centuries."""
        years = [one.year for one in self.estimates(run)]
        for panel in axes:
            panel.set_xlim(min(years) - _YEARS_AROUND, max(years) + _YEARS_AROUND)

    def picture(self, run: Run, figure: Figure) -> Picture:
        return Picture(self.kind.name, f"Estimates of {self.kind.counted}.", figure)

    def data_picture(self, run: Run) -> Picture:
        figure, axes = self.draw_estimates(run, self.areas_covered(run))
        self._share_years(run, axes)
        return self.picture(run, figure)

    def fit_picture(self, run: Run) -> Picture | None:
        if not self.has_data(run):
            return None
        groups = self.areas_covered(run)
        figure, axes = self.draw_estimates(run, groups)
        residuals = run["residuals"]
        for panel, areas in zip(axes, groups, strict=True):
            series = residuals.isel(point=residuals.point_index.values == self.kind.series_label(areas))
            # The store has the fit only in the years of the counts, and a line between them would not be the model's.
            label = "fit, in the year of each count"
            panel.plot(
                series.point_year, series.expected, "_", color=BLUE, markersize=11, markeredgewidth=2, label=label
            )
            panel.set_ylim(0, None)
        self._share_years(run, axes)
        return self.picture(run, figure)

    def fit_tables(self, run: Run) -> list[Table]:
        if not self.has_data(run):
            return []
        points = self.own_points(run, run["residuals"])
        rows = []
        for one, fitted, residual in zip(
            self.estimates(run), points.expected.values, points.residual.values, strict=True
        ):
            label = f"{names.area(run, one.area)} {one.year}"
            verdict = "outside" if abs(residual) > Z95 else "inside"
            rows.append([label, number(one.estimate, 0), number(fitted, 0), number(residual, 2), verdict])
        headings = [self.kind.noun.capitalize(), "Estimate", "Fit", "Standardised residual", "95% interval"]
        caption = (
            f"Each {self.kind.noun} against the fit, and whether the fit lies inside or outside the estimate's 95%"
            " interval."
        )
        return [Table(self.kind.name, caption, headings, rows)]

    def misfit_details(self, run: Run, residuals: xr.Dataset) -> dict[str, str]:
        estimates = self.estimates(run)
        if not estimates:
            return {}
        missed = []
        for one, residual in zip(estimates, self.own_points(run, residuals).residual.values, strict=True):
            if abs(residual) > Z95:
                missed.append(f"{names.area(run, one.area)} {one.year} ({residual:+.1f})")
        if not missed:
            return {self.kind.name: self.remedy}
        listing = ", ".join(missed[:_MOST_LISTED])
        if len(missed) > _MOST_LISTED:
            listing += " and others"
        verb = "is" if len(missed) == 1 else "are"
        found = f"{len(missed)} of {len(estimates)} {verb} more than {Z95} standard deviations off: {listing}."
        return {self.kind.name: f"{found} {self.remedy}"}

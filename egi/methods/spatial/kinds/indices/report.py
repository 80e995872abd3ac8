"""Indices of abundance in a report."""

import numpy as np
import xarray as xr

from egi.methods.spatial.kinds.indices import series_label
from egi.methods.spatial.kinds.report import KindReport
from egi.methods.spatial.report import names
from egi.report.parts import Picture, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, panels
from egi.tables.table import name_key


class IndicesReport(KindReport):
    def has_data(self, run: Run) -> bool:
        return run["data"].sizes["series"] > 0

    def tells_size(self, run: Run) -> bool:
        """Only if some series' q is fixed."""
        entries = {name_key(name): entry for name, entry in run.stock["parameters"].items()}
        of_q = [entry for name, entry in entries.items() if name == "q" or name.startswith("q_")]
        return self.has_data(run) and any(entry.get("value") is not None for entry in of_q)

    def data_picture(self, run: Run) -> Picture:
        return _picture(run, residuals=None)

    def fit_picture(self, run: Run) -> Picture | None:
        return _picture(run, run["residuals"]) if self.has_data(run) else None

    def data_tables(self, run: Run) -> list[Table]:
        if not self.has_data(run):
            return []
        data = run["data"]
        rows = []
        for name, sigma in zip(data.series.values, data.series_sigma.values, strict=True):
            points = int((data.cpue_series.values == name).sum())
            rows.append([name, points, "estimated" if np.isnan(sigma) else number(sigma, 3)])
        caption = "The series of catch per unit effort (CPUE). σ is the standard deviation of a point's logarithm."
        return [Table("cpue_series", caption, ["Series", "Points", "σ"], rows)]

    def misfit_details(self, run: Run, residuals: xr.Dataset) -> dict[str, str]:
        sources = {"cpue", *(settings["source"] for settings in run.stock["cpue"].values())}
        advice = "Check each series' sigma, and whether its catchability can have stayed the same."
        return dict.fromkeys(sources, advice) if self.has_data(run) else {}


def _picture(run: Run, residuals: xr.Dataset | None) -> Picture:
    data = run["data"]
    series = data.series.values
    titles = [f"{name} ({names.area(run, area)})" for name, area in zip(series, data.series_area.values, strict=True)]
    figure, axes = panels(titles, "Year", "CPUE (the series' own units)", height=1.7)
    for panel, name in zip(axes, series, strict=True):
        is_of_series = data.cpue_series.values == name
        years = data.cpue_year.values[is_of_series]
        observed = data.cpue.values[is_of_series]
        panel.plot(years, observed, "o", color=GREY, markersize=3.5, label="observed")
        panel.set_ylim(0, 1.15 * observed.max())
        if residuals is not None:
            fitted = residuals.expected.values[residuals.point_index.values == series_label(name)]
            panel.plot(years, fitted, color=BLUE, label="fit")
    return Picture("figure_04_cpue", names.caption(run, "The series of catch per unit effort.", "Figure 4"), figure)

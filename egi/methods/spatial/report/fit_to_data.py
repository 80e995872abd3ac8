"""How well the fit matches each kind of data."""

import numpy as np
import xarray as xr

from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.kinds.marks import Marks
from egi.methods.spatial.report.cases import missed_sources
from egi.methods.spatial.report.process_error import has_process_error
from egi.notices import Notice, serious
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels

_Z95 = 1.96


def series_titles(run: Run, points: xr.Dataset) -> dict[str, str]:
    """For each series of a group of points, in order, how it reads on a page."""
    titles: dict[str, str] = {}
    for kind in KINDS:
        titles |= kind.report().series_titles(run)
    return {series: titles.get(series, series) for series in points["index"].values.tolist()}


def of_series(points: xr.Dataset, series: str) -> xr.Dataset:
    return points.isel(point=points.point_index.values == series).sel(index=series)


def _residual_picture(residuals: xr.Dataset, titles: dict[str, str]) -> Picture:
    figure, axes = panels(list(titles.values()), "Year", "Standardised residual", height=1.2)
    for panel, series in zip(axes, titles, strict=True):
        points = of_series(residuals, series)
        years = points.point_year.values
        residual = points.residual.values
        panel.axhspan(-_Z95, _Z95, color="#EEEEEE")
        panel.vlines(years, 0, residual, color=GREY, linewidth=0.8)
        panel.scatter(years, residual, 14, np.where(np.abs(residual) > _Z95, VERMILION, BLUE), zorder=3)
        panel.set_xlim(years.min() - 1, years.max() + 1)
    caption = "How far each observation lies from the fit, in standard deviations. The band should hold 95% of them."
    if residuals.attrs.get("one_step_ahead"):
        caption = (
            "How far each observation lies from its forecast, given the earlier ones, in standard deviations of noise"
            " and process error together. The band should hold 95% of them. An index's first point has no forecast."
        )
    return Picture("residuals", caption, figure)


def _runs_table(residuals: xr.Dataset, titles: dict[str, str]) -> Table:
    rows = []
    for series, title in titles.items():
        points = of_series(residuals, series)
        root_mean_square = np.sqrt((points.residual**2).mean())
        rows.append(
            [title, points.sizes["point"], number(root_mean_square, 2), int(points.runs), number(points.runs_p, 3)]
        )
    caption = (
        "Runs tests. A run is a stretch of residuals on one side of the fit. A small p means fewer runs than chance"
        " would give. A short series cannot fail."
    )
    return Table("runs_tests", caption, ["Series", "Points", "Root mean square", "Runs", "p"], rows)


def _pattern_warnings(residuals: xr.Dataset, titles: dict[str, str]) -> list[Notice]:
    chance = float(residuals.get("runs_p_of_all", 1))
    if not chance <= 0.05:
        return []
    series = residuals.runs_p.idxmin().item()
    message = (
        f"The residuals of {titles[series]} fail the runs test (p = {chance:.2g}, allowing for the number of series):"
        " they stay on one side of the fit for years on end. The model may be missing a trend, and its intervals may"
        " be too narrow. Look at the figure of residuals."
    )
    return [serious("residual_pattern", message, series=series, p=chance)]


def source_in_words(source: str) -> str:
    """Such as "surveys"; or for a source that the user named, such as "late", "late data"."""
    in_words = {kind.name: kind.in_words for kind in KINDS}
    return in_words.get(source, f"{source} data")


def misfit_warnings(run: Run, residuals: xr.Dataset, subject: str, sources: list[str]) -> list[Notice]:
    """For each of the `sources` that `subject`, such as "The model", fits badly."""
    if not sources:
        return []
    details: dict[str, str] = {}
    for kind in KINDS:
        details |= kind.report().misfit_details(run, residuals)
    warnings = []
    for source in sources:
        chance = float(residuals.misfit_p.sel(source=source))
        message = (
            f"{subject} fits the {source_in_words(source)} badly (p = {chance:.2g}), so its intervals and risks may"
            " mislead."
        )
        if source in details:
            message += f" {details[source]}"
        if source != Marks.name and not has_process_error(run):
            message += " If the stock has good and bad years, allow for process error with stock.parameters.process_sd."
        warnings.append(serious("misfit", message, source=source, p=chance))
    return warnings


def fit_to_data(run: Run) -> Section:
    residuals = run["residuals"]
    section = Section("Fit to the data")
    for kind in KINDS:
        report = kind.report()
        picture = report.fit_picture(run)
        if picture is not None:
            legend(picture.figure)
            section.parts.append(picture._replace(caption=f"{picture.caption} Lines are the maximum-likelihood fit."))
        section.parts += report.fit_tables(run)

    section.warnings += misfit_warnings(run, residuals, "The model", missed_sources(residuals))
    if residuals.sizes["point"]:
        titles = series_titles(run, residuals)
        section.parts += [_residual_picture(residuals, titles), _runs_table(residuals, titles)]
        section.warnings += _pattern_warnings(residuals, titles)
    return section


def _expected_picture(points: xr.Dataset, titles: dict[str, str]) -> Picture:
    figure, axes = panels(list(titles.values()), "Year", "Observed", height=1.3)
    for panel, series in zip(axes, titles, strict=True):
        one = of_series(points, series)
        years = one.point_year.values
        panel.plot(years, one.observed, "o", color=GREY, markersize=3.5, label="observed")
        panel.plot(years, one.expected, marker="_", color=BLUE, label="expected")
        panel.set(xlim=(years.min() - 1, years.max() + 1), ylim=(0, 1.1 * panel.dataLim.y1))
    legend(figure)
    caption = "Each series, beside what the posterior's best draw expects of it under its likeliest process errors."
    return Picture("expected", caption, figure)


def fit_of_best_draw(run: Run) -> Section:
    """For a posterior with process error that has no maximum-likelihood fit beside it."""
    points = run["posterior_checks"]
    if "residuals" in run or not points.sizes["point"]:
        return Section("")
    titles = series_titles(run, points)
    section = Section("Fit to the data", warnings=_pattern_warnings(points, titles))
    section.parts += [_expected_picture(points, titles), _residual_picture(points, titles), _runs_table(points, titles)]
    return section

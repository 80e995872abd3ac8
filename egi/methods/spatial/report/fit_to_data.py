"""How well the fit matches each kind of data."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.cases import missed_sources
from egi.methods.spatial.report.data import cpue_panels, mark_panels, survey_panels
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels


def _cpue(run: Run) -> Picture:
    (picture, axes), points = cpue_panels(run), run["residuals"]
    for panel, name in zip(axes, run["data"].series.values, strict=True):
        mine = points.point_index.values == f"CPUE {name}"
        panel.plot(points.point_year.values[mine], points.expected.values[mine], color=BLUE, label="fit")
    return picture


def _surveys(run: Run) -> Picture:
    areas, surveyed = run["data"].area.values.tolist(), run["data"].survey_area.values.tolist()
    unseen = [area for area in areas if area not in "+".join(surveyed).split("+")]
    groups = list(
        dict.fromkeys(
            [*sorted([*surveyed, *unseen], key=lambda group: areas.index(group.split("+")[0])), "+".join(areas)]
        )
    )
    picture, axes = survey_panels(run, groups)
    for panel, group in zip(axes, groups, strict=True):
        panel.plot(
            run["fit"].year,
            run["fit"].abundance.sel(area=group.split("+"), component="one_plus").sum("area"),
            color=BLUE,
            label="fit",
        )
        panel.set_ylim(0, None)
    return picture


def _marks(run: Run) -> Picture:
    (picture, axes), expected = mark_panels(run), run["residuals"].expected_recaptures.sum(["sex", "area"])
    for left, right, values in zip(axes[::2], axes[1::2], expected.values.T, strict=True):
        left.plot(expected.mark_year, values, color=BLUE, label="expected")
        right.plot(expected.mark_year, values.cumsum(), color=BLUE)
    return picture


def index_title(run: Run, index: str) -> str:
    kind, _, name = index.partition(" ")
    return f"Survey, {names.area(run, name)}" if kind == "survey" else index


def _residuals(run: Run, section: Section) -> None:
    points, rows = run["residuals"], []
    figure, axes = panels(
        [index_title(run, index) for index in points["index"].values], "Year", "Standardised residual", height=1.2
    )
    for panel, index, runs, chance in zip(
        axes, points["index"].values, points.runs.values, points.runs_p.values, strict=True
    ):
        mine = points.point_index.values == index
        years, residual = points.point_year.values[mine], points.residual.values[mine]
        panel.axhspan(-1.96, 1.96, color="#EEEEEE")
        panel.vlines(years, 0, residual, color=GREY, linewidth=0.8)
        panel.scatter(years, residual, 14, np.where(np.abs(residual) > 1.96, VERMILION, BLUE), zorder=3)
        panel.set_xlim(years.min() - 1, years.max() + 1)
        rows.append(
            [
                index_title(run, index),
                len(years),
                number(np.sqrt(np.mean(residual**2)), 2),
                int(runs),
                number(chance, 3),
            ]
        )
    section.parts.append(
        Picture("residuals", "Log residuals over their standard deviations. The band should hold 95% of them.", figure)
    )
    if points.get("runs_p_of_all", 1) <= 0.05:
        section.warnings.append(
            f"The residuals of {index_title(run, points.runs_p.idxmin().item())} fail the runs test"
            f" (p = {float(points.runs_p_of_all):.2g}, allowing for the number of series)."
        )
    caption = "Runs tests. A small p means fewer changes of sign than chance would give; a short series cannot fail."
    section.parts.append(Table("runs_tests", caption, ["Series", "Points", "Root mean square", "Runs", "p"], rows))


def _survey_table(run: Run, section: Section) -> None:
    data = run["data"]
    points = run["residuals"].isel(point=slice(data.sizes["survey"]))
    residual, labels = (
        points.residual.values,
        [f"{names.area(run, a)} {y}" for a, y in zip(data.survey_area.values, data.survey_year.values, strict=True)],
    )
    columns = zip(labels, points.observed.values, points.expected.values, residual, strict=True)
    rows = [
        [label, number(seen, 0), number(fitted, 0), number(z, 2), "outside" * bool(abs(z) > 1.96)]
        for label, seen, fitted, z in columns
    ]
    section.parts.append(
        Table(
            "surveys",
            "Each survey against the fit.",
            ["Survey", "Estimate", "Fit", "Standardised residual", "95% interval"],
            rows,
        )
    )


def misfit_warnings(run: Run, points: xr.Dataset, subject: str, sources: list[str]) -> list[str]:
    data, warnings = run["data"], []
    for source in sources:
        chance = f"p = {float(points.misfit_p.sel(source=source)):.2g}"
        if source != "surveys":
            warnings.append(f"{subject} fits the {source} data badly ({chance}).")
            continue
        surveys = zip(data.survey_area.values, data.survey_year.values, points.residual.values, strict=False)
        missed = [f"{names.area(run, area)} {year} ({z:+.1f})" for area, year, z in surveys if abs(z) > 1.96]
        listing = ": " + ", ".join(missed[:8] + ["..."] * (len(missed) > 8)) if missed else ""
        warnings.append(
            f"{subject} fits the surveys badly ({chance}). {len(missed)} of {data.sizes['survey']} are more than 1.96"
            f" standard deviations off{listing}. If their CVs omit some noise, estimate parameters.added_cv."
        )
    return warnings


def fit_to_data(run: Run) -> Section:
    data, section = run["data"], Section("Fit to the data")
    for picture in [
        draw(run)
        for draw, wanted in ((_cpue, data.sizes["series"]), (_surveys, True), (_marks, data.sizes["marked_in"]))
        if wanted
    ]:
        legend(picture.figure)
        section.parts.append(picture._replace(caption=picture.caption + " Lines are the maximum-likelihood fit."))
    section.warnings += misfit_warnings(run, run["residuals"], "The model", missed_sources(run["residuals"]))
    if data.sizes["survey"]:
        _survey_table(run, section)
    if run["residuals"].sizes["point"]:
        _residuals(run, section)
    return section

"""The maximum-likelihood fit, and how well it matches the data (Figures 4 to 6)."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.cases import fit_tables, fit_warnings, missed_sources
from egi.methods.spatial.report.data import cpue_panels, mark_panels, survey_panels
from egi.report.parts import Picture, Section, Table, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels


def status(run: Run) -> Section:
    fit = run["fit"]
    year = fit.attrs["current_year"]
    total = fit.sel(area="total", component=names.hunted(run), year=year)
    line = (
        f"In {year} the stock has {number(total.abundance, 0)} {names.whales(run)}, {percent(total.depletion)} of its"
        f" pristine {number(fit.total_K, 0)}"
    )
    if "profile" in run:
        limits = run["profile"].sel(parameter="depletion")
        interval = f"{percent(limits.lower)} to {percent(limits.upper)}"
        if limits.get("lower_failed", 0) or limits.get("upper_failed", 0):
            interval = "withheld, because a search for it failed"
        line += f" ({100 * limits.attrs['level']:g}% profile interval {interval})"
    line += "" if fit.converged else ", by a fit that DID NOT CONVERGE"
    line += "."
    if fit.sizes["area"] > 2:
        by_area = fit.depletion.sel(component=names.hunted(run)).drop_sel(area="total")
        if (worst := names.standing_out(-by_area.values, 0.0005)) is not None:
            line += (
                f" The most depleted area is {names.area(run, by_area.area.values[worst])}, at"
                f" {percent(by_area.min())}."
            )
    return Section("", status=[line], warnings=fit_warnings(run, fit, "The fit"))


def _details(run: Run, fit: xr.Dataset) -> list[str]:
    bound = names.listed(run, fit.parameter.values[fit.on_bound.values]) or "none"
    reached = int(fit.get("searches_reaching", (fit.end_nll < fit.nll.sum() + 1e-3).sum()))
    growth = (
        f"The greatest growth rate is {percent(fit.growth_rate)} a year, of at most"
        f" {percent(fit.growth_rate_bounds[1])} allowed. "
        if "growth_rate" in fit
        else ""
    )
    return [
        f"{growth}MSYR is {percent(fit.msyr)} of the {names.whales(run)}, and MSY {number(fit.msy, 0)} whales a year.",
        (
            f"The fit {'converged' if fit.converged else 'DID NOT CONVERGE'}; {reached} of"
            f" {int(fit.get('searches', fit.sizes['start']))} searches"
            f" reached it. On a bound: {bound}."
        ),
    ]


def estimates(run: Run) -> Section:
    fit = run["fit"]
    alone = "sensitivities" not in run
    rows = []
    for name in fit.parameter.values:
        one = fit.sel(parameter=name)
        note = (
            "fixed"
            if not one.estimated
            else "not identified"
            if one.unidentified
            else "on a bound"
            if one.on_bound
            else ""
        )
        rows.append(
            [
                names.parameter(run, name),
                number(one.estimate),
                number(one.standard_error, 0 if one.estimate >= 100 else 4),
                note,
            ]
        )
    section = Section("Estimates", status=_details(run, fit), is_detail="history" in run)
    section.parts.append(
        Table(
            "estimates",
            "Maximum-likelihood estimates, with standard errors from the Hessian.",
            ["Parameter", "Estimate", "Standard error", "Note"],
            rows,
        )
    )
    known = fit.parameter.values[np.isfinite(fit.standard_error.values)]
    if len(known) > 1:
        titles = [names.parameter(run, name) for name in known]
        matrix = fit.correlation.sel(parameter=known, other_parameter=known).values
        section.parts.append(
            Table(
                "correlations",
                "Correlations of the estimates.",
                ["Parameter", *titles],
                [[title, *(number(c, 2) for c in row)] for title, row in zip(titles, matrix, strict=True)],
            )
        )
    if alone:
        section.parts += fit_tables(run, {run.attrs["case"]: fit})
    return section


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

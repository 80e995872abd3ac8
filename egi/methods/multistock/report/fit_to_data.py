"""How well the best fit matches each kind of data."""

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from egi.methods.multistock.labels import SEXES
from egi.notices import Notice, minor, serious
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, legend, panels

_MISFIT = 0.01  # the p-value below which the surveys are said not to fit
_IMPOSSIBLE = 1e-9  # expected recoveries


def _surveys_picture(data: xr.Dataset, fit: xr.Dataset, g0: float) -> Picture:
    figure, axes = panels(data.area.values.tolist(), "Year", "Whales aged 1+", columns=4, height=1.6)
    for panel, area in zip(axes, data.area.values, strict=True):
        panel.plot(fit.year, g0 * fit.abundance.sel(area=area), color=BLUE, label="model")
        own = data.survey_area.values == area
        estimate = data.survey_estimate.values[own]
        reach = np.exp(1.96 * data.survey_cv.values[own])
        years = data.survey_year.values[own]
        panel.vlines(years, estimate / reach, estimate * reach, color=GREY, linewidth=0.8)
        panel.plot(years, estimate, "o", color=GREY, markersize=3.5, label="survey, with its 95% interval")
        panel.set_ylim(bottom=0)
    legend(figure)
    caption = "The whales in each sub-area, of whatever stock, and the surveys."
    if g0 != 1:
        caption += f" The model's are multiplied by g0, which is {g0:g}."
    return Picture("fit_to_surveys", caption, figure)


def _tags_picture(data: xr.Dataset, fit: xr.Dataset) -> Picture | None:
    observed = xr.zeros_like(fit.expected_recoveries)
    for year, area, count in zip(
        data.recovery_year.values, data.recovery_area.values, data.recovered.values, strict=True
    ):
        observed.loc[year, area] += count
    has_any = (observed + fit.expected_recoveries) > 1e-3
    if not has_any.any():
        return None
    areas = fit.area.values[has_any.any("year").values].tolist()
    years = fit.year.values[has_any.any("area").values]
    shown = slice(years[0] - 1, years[-1] + 1)
    figure, axes = panels(areas, "Year", "Tags recovered", columns=4, height=1.5)
    for panel, area in zip(axes, areas, strict=True):
        expected = fit.expected_recoveries.sel(area=area, year=shown)
        seen = observed.sel(area=area, year=shown).cumsum()
        panel.step(expected.year, seen, where="post", color=GREY, label="observed")
        panel.step(expected.year, expected.cumsum(), where="post", color=BLUE, label="model")
    legend(figure)
    caption = "The tags recovered in each sub-area so far, from all releases of earlier years."
    return Picture("fit_to_tags", caption, figure)


def _ages_picture(data: xr.Dataset, fit: xr.Dataset) -> Picture:
    samples = {}
    for area in data.area.values:
        for sex in SEXES:
            own = (data.age_sample_area.values == area) & (data.age_sample_sex.values == sex)
            if own.any():
                samples[f"{area}, {sex}s"] = own
    figure, axes = panels(list(samples), "Age", "Share of the catch", columns=2, height=1.7)
    ages = data.age.values[1:]
    for panel, own in zip(axes, samples.values(), strict=True):
        panel.plot(ages, data.age_share.values[own, 1:].mean(axis=0), "o", color=GREY, markersize=3.5, label="observed")
        panel.plot(ages, fit.expected_age_share.values[own, 1:].mean(axis=0), color=BLUE, label="model")
        panel.set_ylim(bottom=0)
    legend(figure)
    caption = "The ages of the catch, as a mean over the years with samples. The last age includes all older whales."
    return Picture("fit_to_ages", caption, figure)


def _terms_table(data: xr.Dataset, fit: xr.Dataset) -> Table:
    amounts = {
        "surveys": (data.sizes["survey"], "estimates"),
        "tags": (float(data.tagged), "whales tagged"),
        "ages": (float(data.aged.sum()), "whales aged"),
    }
    rows = []
    for source, (amount, noun) in amounts.items():
        one = fit.sel(source=source)
        if amount:
            weighted = number(one.term * one.weight, 3)
            rows.append([source, f"{amount:,.0f} {noun}", number(one.term, 3), f"{float(one.weight):g}", weighted])
    headings = ["Source", "Data", "Term", "Weight", "Weighted"]
    return Table("objective", "The terms of the objective. Lower is better.", headings, rows, in_terminal=True)


def _warnings(data: xr.Dataset, fit: xr.Dataset) -> list[Notice]:
    found = []
    if surveys := data.sizes["survey"]:
        # No degree of freedom is taken off for the estimates, which other data share. So this errs towards silence.
        p = float(chdtrc(surveys, float(fit.term.sel(source="surveys"))))
        if p < _MISFIT:
            message = f"The model does not fit the surveys: they scatter more than their CVs allow (p = {p:.1g})."
            found.append(serious("misfit", message, source="surveys", p=p))
    impossible = fit.expected_recovery.values < _IMPOSSIBLE
    if impossible.any():
        cells = zip(data.recovery_area.values[impossible], data.recovery_year.values[impossible], strict=True)
        places = [f"{area} in {year}" for area, year in cells]
        message = (
            f"The model cannot bring some tags to where they were recovered: {', '.join(places)}. Those only add a"
            " constant to the tags' term, but they speak against this hypothesis."
        )
        found.append(minor("impossible_recaptures", message, places=places))
    return found


def fit_to_data(run: Run) -> Section:
    data = run["data"]
    fit = run["fit"]
    section = Section("The fit to the data", warnings=_warnings(data, fit))
    terms = _terms_table(data, fit)
    if terms.rows:
        terms.in_terminal = run.attrs["analysis"] == "fit"
        section.parts.append(terms)
    section.parts.append(_surveys_picture(data, fit, run.stock["conditioning"]["g0"]))
    if tags := _tags_picture(data, fit):
        section.parts.append(tags)
    if data.sizes["age_sample"]:
        section.parts.append(_ages_picture(data, fit))
    return section

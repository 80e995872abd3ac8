"""Today's limit, each step to it, and what it rests on."""

import numpy as np

from egi.methods.management.model.evidence import Estimates
from egi.methods.management.model.formulas import pooled
from egi.methods.management.report import cautions
from egi.methods.spatial.report import names
from egi.methods.spatial.report.account import meaning_of_future_catches
from egi.report.parts import Number, Picture, Section, Table, aside, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, GREY, bars, legend, panels

NOT_ADVICE = "This is a calculation, not the IWC's advice. The rules follow the IWC's programs, not its official texts."
_RULES_OF_THE_LATEST_YEAR = ("pbr", "interim_sla")
_STEPS = {
    "nominal": "Nominal limit",
    "phase_out": "After phase-out for old surveys",
    "sex_ratio": "After the sex-ratio adjustment (unconfirmed)",
    "other_deaths": "After other human-caused deaths",
    "survey_age": "After the rule on old surveys",
    "need": "After the cap at the need",
}


def _picture(run: Run) -> Picture:
    found = run["catch_limit"]
    figure, (left, right) = panels(["Catches, and the limit", "Surveys"], "Year", "Whales", 2, 2.2)
    bars(left, found.catch_year, found.catch, color=GREY, label="catch")
    bars(left, found.year, found.limit_after[-1], color=BLUE, label="limit")
    spread = found.estimate.values * np.abs(np.exp(np.outer([-1.96, 1.96], found.cv)) - 1)
    right.errorbar(
        found.survey_year.values,
        found.estimate.values,
        spread.tolist(),
        fmt="o",
        color="black",
        markersize=4,
        label="estimate, with 95% interval",
    )
    right.set(ylim=(0, None), xlim=(min([*found.survey_year.values, found.attrs["year"]]) - 3, found.attrs["year"] + 1))
    legend(figure)
    return Picture(
        "catch_limit", "What the limit rests on: the catches and surveys of the managed areas together.", figure
    )


def _surveys_used(run: Run) -> list[str]:
    found = run["catch_limit"]
    years = found.survey_year.values
    latest = found.isel(survey=years == years[-1])
    values = " and ".join(str(number(estimate, 0)) for estimate in latest.estimate.values)
    sentences = [
        f"It rests on {number(found.catch.sum(), 0)} whales caught and {len(years)} estimate(s),"
        f" the latest {values} in {int(years[-1])}."
    ]
    if latest.sizes["survey"] > 1 and run.config["procedure"]["rule"] in _RULES_OF_THE_LATEST_YEAR:
        used = pooled(Estimates(years, found.estimate.values[None], found.cv.values[None]), discount=0.0)
        sentences.append(
            f"The rule pools that year's estimates, and uses {number(used.abundance[0], 0)} with a CV of"
            f" {number(used.cv[0], 3)}: their geometric mean, weighted by 1 / CV²."
        )
    return [*sentences, *cautions.dates_of_sums(found.attrs)]


def _status(run: Run) -> list[str]:
    found = run["catch_limit"]
    where = ", ".join(names.area(run, area) for area in found.area.values)
    status = [
        f"Under {run.attrs['procedure']} the limit for {where} in {found.attrs['year']} is {number(found.limit, 1)}"
        f" whales, from a nominal {number(found.nominal_limit, 1)}."
    ]
    if found.sizes["survey"]:
        status += _surveys_used(run)
    if "need" in found and found.limit > found.need * (1 + 1e-9):
        status.append(f"The limit exceeds the need of {number(found.need, 1)}; analysis.cap_at_need=true would cap it.")
    return [*status, NOT_ADVICE]


def _warnings(run: Run) -> list[str]:
    found = run["catch_limit"]
    latest_survey = int(found.survey_year[-1]) if found.sizes["survey"] else None
    warnings = cautions.about_the_evidence(run, found.attrs, found.attrs["year"], latest_survey, "area_limit" in found)
    if run.config["procedure"]["rule"] != "cla":
        return warnings
    if not found.catch.any():
        warnings.append("There are no past catches, so the algorithm assumed one whale last year.")
    if found.sizes["area"] > 1 and "area_limit" not in found:
        warnings.append(
            aside("The limit is not shared among the areas: cascading is off, or an area has no survey of its own.")
        )
    return warnings


def _steps(run: Run) -> Table:
    found = run["catch_limit"]
    rows = [
        [_STEPS[step], *(number(limit, 1) for limit in found.limit_after.sel(step=step).values)]
        for step in found.step.values
    ]
    caption = f"Whales a year after each rule in turn, if no new survey comes. {meaning_of_future_catches(run)}"
    return Table("catch_limit", caption, ["Step", *map(str, found.year.values)], rows)


def _by_area(run: Run) -> Table:
    found = run["catch_limit"]
    rows = []
    for area in found.area.values:
        own = found.sel(area=area)
        rows.append([names.area(run, area), number(own.area_share, 3), number(own.area_limit, 1)])
    headings = ["Area", "Share of the nominal limit", "Limit"]
    return Table("area_limits", f"The limit of {found.attrs['year']}, cascaded.", headings, rows)


def _estimates(run: Run) -> Table:
    found = run["catch_limit"]
    rows = [
        [Number(str(year), float(year)), number(estimate, 0), number(cv, 3)]
        for year, estimate, cv in zip(found.survey_year.values, found.estimate.values, found.cv.values, strict=True)
    ]
    return Table("estimates", "The estimates that the rule saw.", ["Year", "Whales aged 1+", "CV"], rows)


def catch_limit(run: Run) -> Section:
    found = run["catch_limit"]
    section = Section("Catch limit", NOT_ADVICE, status=_status(run), warnings=_warnings(run))
    if run.config["procedure"]["rule"] == "cla":
        section.text += f" Females were {percent(found.female_share)} of the last five years' catch."
    section.headline = [_picture(run), _steps(run)]
    if "area_limit" in found:
        section.headline.append(_by_area(run))
    section.parts = [_estimates(run)]
    return section

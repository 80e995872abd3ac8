"""Today's limit, each step to it, and what it rests on."""

import numpy as np

from egi.methods.spatial.report import names
from egi.report.parts import Picture, Section, Table, aside, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, GREY, bars, legend, panels

NOT_ADVICE = "This is a calculation, not the IWC's advice. The rules follow the IWC's programs, not its official texts."
_STEPS = {
    "nominal": "Nominal limit",
    "phase_out": "After phase-out for old surveys",
    "sex_ratio": "After the sex-ratio adjustment (unconfirmed)",
    "other_deaths": "After other human-caused deaths",
    "survey_age": "After the rule on old surveys",
}


def unused_surveys(years: list[int]) -> list[str]:
    listed = ", ".join(map(str, years))
    message = (
        f"The rule does not see surveys of {listed}: they come too late, or add up to no estimate of just the"
        " managed areas."
    )
    return [message] * bool(years)


def need_warning(run: Run) -> list[str]:
    lacks_need = "interim" in run.config["procedure"]["rule"] and run.config["analysis"]["need"] is None
    return ["No need was given (analysis.need), so nothing caps the strike limit."] * lacks_need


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


def catch_limit(run: Run) -> Section:
    found, year = run["catch_limit"], run["catch_limit"].attrs["year"]
    where = ", ".join(names.area(run, area) for area in found.area.values)
    section = Section(
        "Catch limit", NOT_ADVICE, warnings=[*need_warning(run), *unused_surveys(found.attrs["unused_survey_years"])]
    )
    section.status = [
        (
            f"Under {run.attrs['procedure']} the limit for {where} in {year} is {number(found.limit, 1)} whales,"
            f" from a nominal {number(found.nominal_limit, 1)}."
        ),
        NOT_ADVICE,
    ]
    if found.sizes["survey"]:
        section.status.insert(
            1,
            (
                f"It rests on {number(found.catch.sum(), 0)} whales caught and {found.sizes['survey']} estimate(s),"
                f" the latest {number(found.estimate[-1], 0)} in {int(found.survey_year[-1])}."
            ),
        )
    if run.config["procedure"]["rule"] == "cla":
        section.text += f" Females were {percent(found.female_share)} of the last five years' catch."
        section.warnings += ["There are no past catches, so the algorithm assumed one whale last year."] * (
            not found.catch.any()
        )
        if found.sizes["area"] > 1 and "area_limit" not in found:
            section.warnings.append(
                aside("The limit is not shared among the areas: cascading is off, or an area has no survey of its own.")
            )
    rows = [
        [_STEPS[step], *(number(limit, 1) for limit in found.limit_after.sel(step=step).values)]
        for step in found.step.values
    ]
    steps = Table(
        "catch_limit",
        "Whales a year after each rule in turn, if no new survey comes.",
        ["Step", *map(str, found.year.values)],
        rows,
    )
    section.headline = [_picture(run), steps]
    if "area_limit" in found:
        rows = [
            [names.area(run, area), number(share, 3), number(limit, 1)]
            for area, share, limit in zip(
                found.area.values, found.area_share.values, found.area_limit.values, strict=True
            )
        ]
        section.headline.append(
            Table(
                "area_limits", f"The limit of {year}, cascaded.", ["Area", "Share of the nominal limit", "Limit"], rows
            )
        )
    rows = [
        [number(when, 0)._replace(text=str(when)), number(estimate, 0), number(cv, 3)]
        for when, estimate, cv in zip(found.survey_year.values, found.estimate.values, found.cv.values, strict=True)
    ]
    section.parts = [Table("estimates", "The estimates that the rule saw.", ["Year", "Whales aged 1+", "CV"], rows)]
    return section

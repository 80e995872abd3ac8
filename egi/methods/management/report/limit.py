"""Today's limit, each step to it, and what it rests on."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from egi.methods.management.report import cautions, words
from egi.methods.management.report.stock import STOCK_PAGE
from egi.notices import Notice, minor, serious
from egi.report.parts import Number, Picture, Section, Table, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, GREY, bars, legend, panels

_ROUNDING = 1e-9  # as a share of a limit
_PAST_YEARS_SHOWN = 10  # beside a long history of catches, the limit would be a speck


class _Adjustment(NamedTuple):
    title: str  # of its row in the table
    cause: str = ""  # of a cut, as the subject of "lowers it"


_STEPS = {
    "nominal": _Adjustment("Nominal limit"),
    "phase_out": _Adjustment("After phase-out for old surveys", "the phase-out for want of a recent survey"),
    "sex_ratio": _Adjustment("After the sex-ratio adjustment (unconfirmed)", "the excess of females in recent catches"),
    "other_deaths": _Adjustment("After other human-caused deaths", "subtracting other human-caused deaths"),
    "survey_age": _Adjustment("After the rule on old surveys", "the age of the latest survey"),
    "need": _Adjustment("After the cap at the need", "the cap at the need"),
}
_UNCONFIRMED = "Unconfirmed means that no source was found to confirm egi's form of that adjustment."


def _picture(run: Run) -> Picture:
    found = run["catch_limit"]
    figure, (left, right) = panels(["Recent catches, and the limit", "Surveys"], "Year", "Whales", 2, 2.2)
    recent = found.isel(catch_year=slice(-_PAST_YEARS_SHOWN, None))
    bars(left, recent.catch_year, recent.catch, color=GREY, label="catch")
    bars(left, found.year, found.limit_after.isel(step=-1), color=BLUE, label="limit")
    first_limit = float(found.limit)
    corner = (found.attrs["year"] - 0.4, first_limit)
    left.annotate(str(number(first_limit, 1)), corner, (0, 3), textcoords="offset points", color=BLUE)

    survey_years = found.survey_year.values
    estimates = found.estimate.values
    below = estimates * (1 - np.exp(-1.96 * found.cv.values))
    above = estimates * (np.exp(1.96 * found.cv.values) - 1)
    label = "estimate, with 95% interval"
    right.errorbar(survey_years, estimates, [below, above], fmt="o", color="black", markersize=4, label=label)
    limit_year = found.attrs["year"]
    right.set(ylim=(0, None), xlim=(min([*survey_years, limit_year]) - 3, limit_year + 1))
    legend(figure)
    caption = "The limit, beside the latest catches and all the surveys of the managed areas together."
    return Picture("catch_limit", caption, figure)


def _cuts(run: Run) -> list[str]:
    """A sentence with the figures of the steps that lower the first year's limit, if any does."""
    first_year = run["catch_limit"].limit_after.isel(year=0)
    cuts: list[str] = []
    for before, after in pairwise(first_year):
        if after < before * (1 - _ROUNDING):
            cuts.append(f"{_STEPS[after.step.item()].cause} lowers that to {number(after, 1)}")
    if not cuts:
        return []
    return [f"The rule's formula gives {number(first_year[0], 1)}; {', and '.join(cuts)}."]


def _later_years(years: np.ndarray, limits: np.ndarray) -> list[str]:
    """A sentence on what becomes of the first year's limit, if there is anything to say."""
    if len(limits) > 1 and limits.min() == limits.max() > 0:
        return [f"The same limit holds each year until the end of {years[-1]}."]
    if not limits[-1] < limits[0]:
        return []
    if limits[-1] > 0:
        return [f"Without a new survey it falls to {number(limits[-1], 1)} by {years[-1]}."]
    first_of_zeros = years[np.flatnonzero(limits)[-1] + 1]
    return [f"Without a new survey it is zero from {first_of_zeros}."]


def _the_limit(run: Run) -> list[str]:
    found = run["catch_limit"]
    where = words.areas(run, found.area.values)
    sentences = [
        f"Under {words.rule(run)}, the limit for {where} in {found.attrs['year']} is {number(found.limit, 1)} whales.",
        *_cuts(run),
        *_later_years(found.year.values, found.limit_after.isel(step=-1).values),
    ]
    return [" ".join(sentences)]


def _carry_over(run: Run) -> list[str]:
    found = run["catch_limit"]
    if "carried" not in found:
        return []
    carried = number(found.carried, 1)
    most = f"{number(found.most_strikes, 1)} may be taken in {found.attrs['year']}"
    if found.most_strikes < found.limit + found.carried:
        return [f"Up to {carried} unused strikes could be carried over, but only as far as the need, so {most}."]
    return [f"With {carried} unused strikes carried over, {most}."]


def _past_catches(run: Run) -> str:
    """How many whales the rule knows to have been caught, with where and when."""
    found = run["catch_limit"]
    phrase = f"{words.counted(round(float(found.catch.sum())), 'whale')} caught"
    years = found.catch_year.values[found.catch.values > 0]
    if not len(years):
        return phrase
    when = f"in {years[0]}" if len(years) == 1 else f"from {years[0]} to {years[-1]}"
    where = words.areas(run, found.area.values)
    if found.sizes["area"] < len(run.stock["areas"]):
        where += " alone"
    return f"{phrase} in {where} {when},"


def _pooling(run: Run) -> list[str]:
    """A sentence, if the rule made one estimate out of several."""
    found = run["catch_limit"]
    if "pooled_estimate" not in found:
        return []
    years = found.survey_year.values
    if run.config["procedure"]["rule"] == "weighted_interim_sla":
        pooled_count = len(years)
        how = "all the estimates, giving more weight to the precise and the recent"
    else:
        pooled_count = int(np.count_nonzero(years == years[-1]))
        how = "that year's estimates, giving more weight to the precise"
    if pooled_count == 1:
        return []
    return [
        f"The rule pools {how}, and uses {number(found.pooled_estimate, 0)} with a CV of {number(found.pooled_cv, 3)}."
    ]


def _the_evidence(run: Run) -> list[str]:
    found = run["catch_limit"]
    rule = run.config["procedure"]["rule"]
    years = found.survey_year.values
    if not len(years) or rule in cautions.RULES_WITHOUT_SURVEYS:
        return []
    latest = found.isel(survey=years == years[-1])
    estimates = words.listed(
        f"{number(estimate, 0)} whales (CV {number(cv, 2)})"
        for estimate, cv in zip(latest.estimate.values, latest.cv.values, strict=True)
    )
    sentence = f"It rests on the estimate for {years[-1]}, which is {estimates}."
    if latest.sizes["survey"] > 1:
        sentence = f"It rests on the estimates for {years[-1]}, which are {estimates}."
    if rule not in ("pbr", "interim_sla"):  # those look at nothing but the latest year
        evidence = words.counted(len(years), "survey estimate")
        if rule != "weighted_interim_sla":
            evidence = f"{_past_catches(run)} and {evidence}"
        sentence = f"It rests on {evidence}. The latest year with one is {years[-1]}, with {estimates}."
    return [" ".join([sentence, *_pooling(run)]), *cautions.dates_of_sums(found.attrs)]


def _beyond_the_need(run: Run) -> list[str]:
    found = run["catch_limit"]
    if "need" not in found or found.limit <= found.need * (1 + _ROUNDING):
        return []
    return [f"The limit exceeds the need of {number(found.need, 1)} a year; analysis.cap_at_need=true would cap it."]


def _warnings(run: Run) -> list[Notice]:
    found = run["catch_limit"]
    is_cascaded = "area_limit" in found
    latest_survey = int(found.survey_year[-1]) if found.sizes["survey"] else None
    warnings = cautions.about_the_evidence(run, found.attrs, found.attrs["year"], latest_survey, is_cascaded)
    if run.config["procedure"]["rule"] != "cla":
        return warnings
    if not found.catch.any():
        message = (
            "There are no past catches, so the algorithm assumed one whale last year and takes the stock to be"
            " pristine. If it has been hunted, the limit may be far too high: add those catches."
        )
        warnings.append(serious("no_catches", message))
    if found.sizes["area"] > 1 and not is_cascaded:
        message = (
            "The limit is for the areas together, and does not say how much may be taken in each. To share it among"
            " them (cascading), each needs a survey of its own, and procedure.cascade must be true."
        )
        warnings.append(minor("not_cascaded", message))
    return warnings


def _steps(run: Run) -> Table:
    found = run["catch_limit"]
    steps = found.step.values.tolist()
    if not run.config["procedure"].get("other_deaths") and "other_deaths" in steps:
        steps.remove("other_deaths")
    rows = []
    for step in steps:
        limits = found.limit_after.sel(step=step).values
        rows.append([_STEPS[step].title, *(number(limit, 1) for limit in limits)])
    caption = (
        "The limit in whales a year, if no new survey comes. The rule's formula gives the nominal limit, and the last"
        f" row is what may be taken. {STOCK_PAGE.meaning_of_future_catches(run)}"
    )
    if "sex_ratio" in steps:
        caption += f" {_UNCONFIRMED}"
    return Table("catch_limit", caption, ["Step", *map(str, found.year.values)], rows)


def _by_area(run: Run) -> Table:
    found = run["catch_limit"]
    rows = []
    for area in found.area.values:
        own = found.sel(area=area)
        rows.append([STOCK_PAGE.area_title(run, area), number(own.area_share, 3), number(own.area_limit, 1)])
    caption = f"The limit of {found.attrs['year']}, shared among the areas by their own surveys (cascading)."
    return Table("area_limits", caption, ["Area", "Share of the nominal limit", "Limit"], rows)


def _estimates(run: Run) -> Table:
    found = run["catch_limit"]
    rows = [
        [Number(str(year), float(year)), number(estimate, 0), number(cv, 3)]
        for year, estimate, cv in zip(found.survey_year.values, found.estimate.values, found.cv.values, strict=True)
    ]
    return Table("estimates", "The survey estimates of the managed areas.", ["Year", "Whales aged 1+", "CV"], rows)


def catch_limit(run: Run) -> Section:
    """The section for `/catch_limit`."""
    found = run["catch_limit"]
    section = Section("Catch limit", warnings=_warnings(run), headline=[_picture(run)], parts=[_estimates(run)])
    section.status = [*_the_limit(run), *_carry_over(run), *_the_evidence(run), *_beyond_the_need(run)]
    if np.ptp(found.limit_after.values):
        section.headline.append(_steps(run))
    else:  # the table would only repeat the limit
        section.parts.insert(0, _steps(run))
        section.status.append(STOCK_PAGE.meaning_of_future_catches(run))
    section.status.append(words.NOT_ADVICE)
    if "area_limit" in found:
        section.headline.append(_by_area(run))
    if run.config["procedure"]["rule"] == "cla" and found.catch.values[-5:].any():
        section.text = f"Females were {percent(found.female_share)} of the last five years' catch."
    return section

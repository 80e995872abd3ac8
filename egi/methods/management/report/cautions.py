"""What to distrust in the evidence behind a catch limit, or behind the first limit of a trial.

Throughout, `facts` are the attributes of the group of results. Those of an earlier release lack some.
"""

from typing import Any

from egi.methods.management.report import words
from egi.methods.management.report.stock import STOCK_PAGE, is_generic
from egi.notices import Notice, serious
from egi.report.run import Run

_OLDEST_TRUSTED_SURVEY = 8  # years; the Catch Limit Algorithm begins its phase-out after as many
_RULES_WITH_NO_PHASE_OUT = ("pbr", "own")
_RULES_CAPPED_AT_THE_NEED = ("interim_sla", "weighted_interim_sla")
RULES_WITHOUT_SURVEYS = ("constant", "need")


def dates_of_sums(facts: dict[str, Any]) -> list[str]:
    """A sentence on any estimates that are sums of surveys from several years."""
    if not facts.get("survey_sums_dated"):
        return []
    sums = zip(facts["survey_sums_begun"], facts["survey_sums_completed"], facts["survey_sums_dated"], strict=True)
    dates = words.listed(f"those of {begun} to {completed} at {dated}" for begun, completed, dated in sums)
    return [
        "Surveys of separate areas are added up, and each sum is dated at the mean of its surveys' years, weighted by"
        f" their estimates: {dates}."
    ]


def _surveys_of(years: list[int]) -> str:
    noun = "survey" if len(years) == 1 else "surveys"
    return f"the {noun} of {words.listed(years)}"


def _unused_surveys(facts: dict[str, Any]) -> list[Notice]:
    years = facts["unused_survey_years"]
    if not years:
        return []
    message = (
        f"Some survey estimates of {words.listed(years)} are left out, because they do not add up to an estimate of"
        " just the managed areas. The limit therefore rests on less evidence than there is. To bring them in, choose"
        " areas that they cover with analysis.managed."
    )
    return [serious("unused_surveys", message, years=years)]


def _late_surveys(facts: dict[str, Any], limit_year: int | None) -> list[Notice]:
    years = facts.get("late_survey_years")
    if not years:
        return []
    message = (
        f"The limit for {limit_year} does not use {_surveys_of(years)}, whose results are taken to come too late for"
        " it. If they are known already, set analysis.survey_lag=0, or raise stock.last_year for a later year's limit."
    )
    return [serious("late_surveys", message, years=years, limit_year=limit_year)]


def _old_survey(run: Run, limit_year: int | None, survey_year: int | None) -> list[Notice]:
    if limit_year is None or survey_year is None or run.config["procedure"]["rule"] not in _RULES_WITH_NO_PHASE_OUT:
        return []
    age = limit_year - survey_year
    if age <= _OLDEST_TRUSTED_SURVEY:
        return []
    message = (
        f"The limit for {limit_year} rests on a survey that is {age} years old ({survey_year}), and egi does not lower"
        " this rule's limit for that. If the stock has fallen since, the limit is too high. Only a new survey can tell."
    )
    return [serious("old_survey", message, survey_year=survey_year, age=age)]


def _missing_need(run: Run) -> list[Notice]:
    settings = run.config["analysis"]
    if settings["need"] is not None:
        return []
    warnings = []
    if run.config["procedure"]["rule"] in _RULES_CAPPED_AT_THE_NEED:
        message = (
            "No need was given, so nothing caps the strike limit, and it may be more than the hunters ask for. Give"
            " analysis.need, in whales a year."
        )
        warnings.append(serious("no_need", message))
    usual_growth = 3 if "scenario" in run.config else 1  # the defaults of the loop and of today's limit
    if settings.get("need_growth", usual_growth) != usual_growth:
        message = "analysis.need_growth has no effect, because there is no need to grow. Give analysis.need too."
        warnings.append(serious("setting_without_effect", message, key="analysis.need_growth"))
    return warnings


def _unhunted_areas(run: Run, facts: dict[str, Any]) -> list[Notice]:
    areas = facts.get("unhunted_areas")
    if not areas:
        return []
    message = (
        f"The limit counts the whales of {words.areas(run, areas)}, where none of the recent catch was taken, because"
        " every area is managed by default. It may be too high for the areas that are hunted. Choose the areas with"
        " analysis.managed, or keep them all with analysis.managed=all."
    )
    return [serious("unhunted_areas", message, areas=areas)]


def about_the_evidence(
    run: Run, facts: dict[str, Any], limit_year: int | None, survey_year: int | None, is_cascaded: bool
) -> list[Notice]:
    """The years are those of the first limit and of its latest survey, or None where they are not stored."""
    warnings = _missing_need(run)
    if run.config["procedure"]["rule"] not in RULES_WITHOUT_SURVEYS:
        if not is_cascaded:  # a cascaded limit gives each area its own share, so the hunted ones do not bear it all
            warnings += _unhunted_areas(run, facts)
        warnings += _unused_surveys(facts)
        warnings += _late_surveys(facts, limit_year)
        warnings += _old_survey(run, limit_year, survey_year)
    if not is_generic(run):
        warnings += STOCK_PAGE.catch_warnings(run)
    return warnings

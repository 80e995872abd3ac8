"""What to distrust in a catch limit, or in the trial of a rule."""

from egi.methods.spatial.report import names
from egi.methods.spatial.report.account import catch_warnings
from egi.report.run import Run

_OLDEST_TRUSTED_SURVEY = 8  # years; the Catch Limit Algorithm begins its phase-out after as many
_RULES_WITH_NO_PHASE_OUT = ("pbr", "own")
_RULES_WITHOUT_SURVEYS = ("constant", "need")


def _listed(years: list[int]) -> str:
    return ", ".join(map(str, years))


def dates_of_sums(facts: dict) -> list[str]:
    """A sentence on any estimates that are sums of surveys from several years."""
    spans = zip(*(facts.get(f"survey_sums_{when}", []) for when in ("begun", "completed", "dated")), strict=True)
    dates = "; ".join(f"those of {begun} to {completed} at {dated}" for begun, completed, dated in spans)
    if not dates:
        return []
    return [
        f"Surveys of parts are added up, and dated at the mean of their years weighted by their estimates: {dates}."
    ]


def _unseen_surveys(facts: dict, limit_year: int | None) -> list[str]:
    warnings = []
    if facts["unused_survey_years"]:
        warnings.append(
            f"The rule does not see surveys of {_listed(facts['unused_survey_years'])}: they add up to no estimate of"
            " just the managed areas. analysis.managed chooses those areas."
        )
    if facts.get("late_survey_years"):
        warnings.append(
            f"The limit for {limit_year} does not use the survey of {_listed(facts['late_survey_years'])}, which is not"
            " known in time. To use it, set analysis.survey_lag=0, or raise stock.last_year for a later year's limit."
        )
    return warnings


def _old_survey(run: Run, limit_year: int | None, survey_year: int | None) -> list[str]:
    if limit_year is None or survey_year is None or run.config["procedure"]["rule"] not in _RULES_WITH_NO_PHASE_OUT:
        return []
    age = limit_year - survey_year
    if age <= _OLDEST_TRUSTED_SURVEY:
        return []
    return [
        f"The limit for {limit_year} rests on a survey that is {age} years old ({survey_year}), and egi does not lower"
        " this rule's limit for that. The stock may have changed since: a new survey is the remedy."
    ]


def _missing_need(run: Run) -> list[str]:
    settings = run.config["analysis"]
    if settings["need"] is not None:
        return []
    warnings = []
    if run.config["procedure"]["rule"] in ("interim_sla", "weighted_interim_sla"):
        warnings.append("No need was given (analysis.need), so nothing caps the strike limit.")
    usual_growth = 3 if "scenario" in run.config else 1  # the defaults of the loop and of today's limit
    if settings.get("need_growth", usual_growth) != usual_growth:
        warnings.append("analysis.need_growth has no effect, because no need was given (analysis.need).")
    return warnings


def _unhunted_areas(run: Run, facts: dict, is_cascaded: bool) -> list[str]:
    """A cascaded limit gives each area its own share, so it is not taken from the hunted ones alone."""
    if not facts.get("unhunted_areas") or is_cascaded or run.config["procedure"]["rule"] in _RULES_WITHOUT_SURVEYS:
        return []
    where = ", ".join(names.area(run, area) for area in facts["unhunted_areas"])
    return [
        f"The limit counts the whales of {where}, where none of the recent catch was taken, because every area is"
        " managed by default. It may be too high for the areas that are hunted. analysis.managed chooses the areas,"
        " and analysis.managed=all keeps them all."
    ]


def about_the_evidence(
    run: Run, facts: dict, limit_year: int | None, survey_year: int | None, is_cascaded: bool
) -> list[str]:
    """`facts` are the attributes of the group of results. The years are of the first limit and its latest survey."""
    warnings = [
        *_missing_need(run),
        *_unhunted_areas(run, facts, is_cascaded),
        *_unseen_surveys(facts, limit_year),
        *_old_survey(run, limit_year, survey_year),
    ]
    if "data" in run:
        warnings += catch_warnings(run)
    return warnings

"""What to distrust in a catch limit, or in the trial of a rule."""

from egi.methods.spatial.report.account import catch_warnings
from egi.report.run import Run

_OLDEST_TRUSTED_SURVEY = 8  # years; the Catch Limit Algorithm begins its phase-out after as many
_RULES_WITH_NO_PHASE_OUT = ("pbr", "own")


def _listed(years: list[int]) -> str:
    return ", ".join(map(str, years))


def _unseen_surveys(facts: dict) -> list[str]:
    warnings = []
    if facts["unused_survey_years"]:
        warnings.append(
            f"The rule does not see surveys of {_listed(facts['unused_survey_years'])}: they add up to no estimate of"
            " just the managed areas. analysis.managed chooses those areas."
        )
    if facts.get("late_survey_years"):
        warnings.append(
            f"The limit does not use the survey of {_listed(facts['late_survey_years'])}, which is not known in time."
            " To use it, set analysis.survey_lag=0, or raise stock.last_year for a later year's limit."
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
    is_strike_limit = run.config["procedure"]["rule"] in ("interim_sla", "weighted_interim_sla")
    if is_strike_limit and run.config["analysis"]["need"] is None:
        return ["No need was given (analysis.need), so nothing caps the strike limit."]
    return []


def about_the_evidence(run: Run, facts: dict, limit_year: int | None, survey_year: int | None) -> list[str]:
    """`facts` are the attributes of the group of results. The years are of the first limit and its latest survey."""
    warnings = [*_missing_need(run), *_unseen_surveys(facts), *_old_survey(run, limit_year, survey_year)]
    if "data" in run:
        warnings += catch_warnings(run)
    return warnings

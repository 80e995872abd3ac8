"""What setting a limit and testing a rule share: their settings, the managed areas, and the checks of both."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from egi.errors import InputError
from egi.methods.common.truth import Records, trend
from egi.methods.management.model.design import LONGEST_LAG
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.management.model.procedures import Need, Procedure
from egi.methods.management.model.uptake import CarryOver
from egi.methods.spatial.advice import AssessedStock
from egi.schema import Count, NotNegative, Option, Positive, Several


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


class LimitSettings(Option):
    """The keys of `conf/analysis/catch_limit.yaml`, which explains them."""

    paths = ("posterior", "replay")  # neither can change a number

    need: NotNegative | None
    need_growth: Positive = 1
    cap_at_need: bool = False
    block: Annotated[Count, Field(le=1000)]
    first_catches: Annotated[list[NotNegative], BeforeValidator(_as_list), Field(max_length=1000)] | None = None
    carry_over: CarryOver | None = None
    survey_lag: Annotated[int, Field(ge=0, le=LONGEST_LAG)] = 1
    managed: Several[str] | None
    replay: Annotated[str, Field(pattern=r"^\d+:-?\d+$")] | None

    @property
    def decided_catches(self) -> np.ndarray:
        return np.array(self.first_catches or [], float)

    def yearly_need(self, years: int) -> np.ndarray:
        """From the first year with no catch on record; infinite if no need was given."""
        first_need = np.inf if self.need is None else self.need
        return first_need * trend(self.need_growth, years)

    @property
    def call_to_replay(self) -> tuple[int, int] | None:
        """The replicate and the year."""
        if not self.replay:
            return None
        replicate, year = self.replay.split(":")
        return int(replicate), int(year)


def check_settings(procedure: Procedure, settings: LimitSettings) -> None:
    """Raises InputError for a setting that this rule cannot honour."""
    if settings.need is None and isinstance(procedure, Need):
        raise InputError("procedure=need takes the need as its limit. Give it as analysis.need, in whales a year.")
    if settings.need is None and settings.cap_at_need:
        raise InputError("analysis.cap_at_need=true has no need to cap at. Give analysis.need, in whales a year.")
    if settings.replay and not isinstance(procedure, OwnRule):
        raise InputError("analysis.replay is for a rule of your own.")


def managed_areas(stock: AssessedStock, settings: LimitSettings, hunted: dict[str, float] | None) -> np.ndarray:
    """By area, whether it is managed: those named; or else those where the catch is to be taken; or else all."""
    if settings.managed:
        return stock.areas_named(settings.managed, "analysis.managed")
    shares = hunted or stock.hunted_areas or {}
    labels = [label for label, share in shares.items() if share]
    if not labels:
        return np.ones(len(stock.areas), bool)
    return stock.areas_named(labels, "analysis.areas" if hunted else "stock.future_catch.areas")


def unhunted_areas(stock: AssessedStock, settings: LimitSettings, hunted: dict[str, float] | None) -> list[str]:
    """Those that are managed only because all are by default, and where none of the catch is taken."""
    if settings.managed or hunted or stock.hunted_areas:
        return []
    return np.array(stock.areas)[stock.areas_without_recent_catch()].tolist()


def survey_facts(records: Records, managed: np.ndarray, lag: int, first_limit_year: int) -> dict[str, list[int]]:
    """What became of the real surveys, for the report."""
    logbook = Logbook(records, managed, range(1), lag)
    return {
        "unused_survey_years": logbook.unused_survey_years,
        "late_survey_years": logbook.totals.years_unknown_in(first_limit_year),
        "survey_sums_begun": [total.begun for total in logbook.sums_over_years],
        "survey_sums_completed": [total.completed for total in logbook.sums_over_years],
        "survey_sums_dated": [total.year for total in logbook.sums_over_years],
    }


def require_a_survey(
    stock: AssessedStock, managed: np.ndarray, procedure: Procedure, logbook: Logbook, year: int
) -> None:
    """Raises InputError if the rule needs a survey, and none is known in time for the limit of that year."""
    if not procedure.needs_surveys or len(logbook.totals.known_in(year).years):
        return
    where = " and ".join(np.array(stock.areas)[managed])
    message = (
        f"procedure={procedure.name} needs a survey estimate of {where} from before {year}, and"
        f" stock '{stock.study.stock.name}' has none."
    )
    if len(logbook.totals.dates.years):
        message += " A later one is not yet known; analysis.survey_lag=0 lets a limit use a survey of its own year."
    if logbook.unused_survey_years:
        message += f" The surveys of {', '.join(map(str, logbook.unused_survey_years))} do not add up to one."
    if len(managed) > 1:
        message += " analysis.managed chooses other areas."
    raise InputError(message)

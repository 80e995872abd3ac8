"""From the settings of `analysis=evaluate` to the design of a closed-loop trial."""

from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.common.truth import Records, SurveyError, Trends, Truth
from egi.methods.management.analyses import common
from egi.methods.management.model.design import AreaGroup, Design, SurveyPlan
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.uptake import ShareTaken
from egi.methods.management.study import ManagementStudy
from egi.methods.management.truths.logistic_stock import LogisticStock
from egi.methods.management.truths.single_stock import SingleStock
from egi.methods.spatial.advice import AssessedStock, TruthSettings
from egi.schema import Count, NotNegative, Positive

_GENERIC_TRUTHS: dict[str, type[SingleStock | LogisticStock]] = {"rmp": SingleStock, "logistic": LogisticStock}


class EvaluationSettings(common.LimitSettings, TruthSettings):
    """The keys of `conf/analysis/evaluate.yaml`, which explains them."""

    replicates: Count
    survey_interval: Count
    survey_cv: Annotated[float, Field(gt=0, le=3)]
    survey_added_cv: NotNegative
    survey_bias: Positive
    survey_unbiased: Literal["median", "mean"] = "median"
    catch_cv: Annotated[float, Field(ge=0, le=3)] = 0
    share_taken: ShareTaken | None = None
    threshold: Annotated[float, Field(gt=0, le=2)]


class ClosedLoopTrial(NamedTuple):
    """A design, and what the report must know of how it was made."""

    design: Design
    has_fixed_truth: bool = True  # the same in every replicate, and not drawn from a posterior
    posterior_converged: bool = True
    unhunted_areas: tuple[str, ...] = ()  # managed by default, though none of the catch is taken there


def prepare(study: ManagementStudy, settings: EvaluationSettings) -> ManagementStudy:
    """Take in a stored posterior; or, for a generic stock, refuse the settings that it has no use for."""
    assert study.scenario
    if study.assessed and settings.posterior:
        assessed = study.assessed.with_posterior(settings.posterior)
        return replace(study, assessed=assessed, stock=assessed.study.stock)
    if not study.assessed:
        given = [key for key in ("posterior", "areas", "managed") if getattr(settings, key)]
        if settings.female_share not in (None, 0.5):
            given.append("female_share")
        if settings.survey_added_cv and study.scenario.truth == "rmp":
            given.append("survey_added_cv")
        if given:
            raise InputError(f"analysis.{given[0]} is for a stock's own posterior, not scenario={study.scenario.name}.")
    return study


def _group_of_stock(stock: AssessedStock, settings: EvaluationSettings) -> AreaGroup:
    """The managed areas, and how their catch is shared."""
    managed = common.managed_areas(stock, settings, settings.areas)
    shares = stock.area_shares(settings)
    are_shares_chosen = bool(settings.areas or stock.hunted_areas)
    if are_shares_chosen and shares[~managed].any():
        raise InputError("analysis.managed must hold every area where the catch is taken (analysis.areas).")
    if not are_shares_chosen:  # as in the recent catches of the managed areas, or evenly if they had none
        shares = np.where(managed, shares, 0.0) if shares[managed].any() else managed.astype(float)
        shares /= shares.sum()
    return AreaGroup(
        areas=managed,
        shares=shares,
        follows_cascade=not are_shares_chosen,
        need=settings.yearly_need(settings.horizon),
        first_catches=settings.decided_catches,
    )


def _is_first_survey_simulated(study: ManagementStudy, settings: EvaluationSettings, group: AreaGroup) -> bool:
    """It is for a stock that is wholly invented, and so has no real one. Any other must have one if the rule does."""
    stock = study.assessed
    assert stock
    records = stock.records()
    logbook = Logbook(records, group.areas, range(1), settings.survey_lag)
    year = records.next_year + len(group.first_catches)
    if stock.is_fixed and not len(logbook.totals.dates.years):
        return True
    common.require_a_survey(stock, group.areas, study.procedure, logbook, year)
    return False


def _generic_truth(study: ManagementStudy, settings: EvaluationSettings) -> SingleStock | LogisticStock:
    assert study.scenario
    return _GENERIC_TRUTHS[study.scenario.truth](study.scenario, settings.horizon)


def components_of(study: ManagementStudy) -> tuple[str, ...]:
    """The parts of the population that the truth counts."""
    assert study.scenario
    return study.assessed.components if study.assessed else _GENERIC_TRUTHS[study.scenario.truth].components


def check(study: ManagementStudy, settings: EvaluationSettings) -> Size:
    """Raises InputError for whatever would stop the trial; returns the room that its truth needs."""
    common.check_settings(study.procedure, settings)
    if len(settings.decided_catches) >= settings.horizon:
        raise InputError("analysis.first_catches fills the whole of analysis.horizon, so the rule would set no limit.")
    for key in ("share_taken", "carry_over"):
        if settings.catch_cv and getattr(settings, key):
            raise InputError(
                f"analysis.catch_cv lets a catch exceed its limit, so it cannot go with analysis.{key}. To vary the"
                " catch within its limit, give analysis.share_taken an sd."
            )
    if not study.assessed:
        _generic_truth(study, settings)
        return Size()
    _is_first_survey_simulated(study, settings, _group_of_stock(study.assessed, settings))
    return study.assessed.check_truth(settings)


def _design(
    study: ManagementStudy,
    settings: EvaluationSettings,
    truth: Truth,
    records: Records,
    group: AreaGroup,
    is_first_simulated: bool,
) -> Design:
    scenario = study.scenario
    assert scenario
    surveys = SurveyPlan(
        interval=scenario.survey_interval or settings.survey_interval,
        lag=settings.survey_lag,
        error=SurveyError(settings.survey_cv, settings.survey_added_cv, settings.survey_unbiased == "mean"),
        bias=settings.survey_bias * scenario.survey_bias,
        is_first_simulated=is_first_simulated,
    )
    return Design(
        truth=truth,
        records=records,
        groups=(group,),
        scenario=scenario,
        surveys=surveys,
        seed=study.seed,
        horizon=settings.horizon,
        block=settings.block,
        cap_at_need=settings.cap_at_need,
        catch_cv=settings.catch_cv,
        share_taken=settings.share_taken,
        carry_over=settings.carry_over,
    )


def _trial_of_generic_stock(study: ManagementStudy, settings: EvaluationSettings) -> ClosedLoopTrial:
    truth = _generic_truth(study, settings)
    group = AreaGroup(
        areas=np.ones(1, bool),
        shares=np.ones(1),
        follows_cascade=False,
        need=settings.yearly_need(settings.horizon),
        first_catches=settings.decided_catches,
    )
    return ClosedLoopTrial(_design(study, settings, truth, truth.records, group, is_first_simulated=True))


def set_up(study: ManagementStudy, settings: EvaluationSettings, work: Work) -> ClosedLoopTrial:
    """The trial that the settings describe. This samples the stock's posterior, if the truth needs one."""
    stock = study.assessed
    if not stock:
        return _trial_of_generic_stock(study, settings)
    assert study.scenario
    trends = Trends(study.scenario.final_K, study.scenario.final_productivity)
    sampled = stock.truth(settings, trends, settings.replicates, work)
    group = _group_of_stock(stock, settings)
    is_first_simulated = _is_first_survey_simulated(study, settings, group)
    return ClosedLoopTrial(
        design=_design(study, settings, sampled.truth, stock.records(), group, is_first_simulated),
        has_fixed_truth=stock.is_fixed,
        posterior_converged=sampled.converged,
        unhunted_areas=tuple(common.unhunted_areas(stock, settings, settings.areas)),
    )

"""All that a method with a truth of its own uses of the closed loop. It imports nothing else of this method."""

from typing import NamedTuple

import numpy as np

from egi.config.request import Request
from egi.errors import InputError
from egi.methods.common.truth import Records, SurveyError, Truth
from egi.methods.management.analyses.own_code import watched
from egi.methods.management.model.design import LONGEST_LAG, AreaGroup, Design, SmallArea, SurveyPlan
from egi.methods.management.model.loop import LoopOutcome, run_loop
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.management.model.procedures import CatchLimitAlgorithm, Need, Procedure
from egi.methods.management.model.real_surveys import areas_lacked, real_surveys
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.study import RuleStudy, chosen_procedure
from egi.methods.management.truths.equivalent_stock import EquivalentStock, LifeHistory

__all__ = [
    "LONGEST_LAG",
    "TUNINGS",
    "AreaGroup",
    "Conservation",
    "Design",
    "LifeHistory",
    "Procedure",
    "RuleStudy",
    "SmallArea",
    "SurveyPlan",
    "areas_lacked",
    "conservation_of",
    "equivalent_stock_trials",
    "plain_design",
    "procedure_for_variants",
    "real_surveys",
    "run_loop",
    "watched",
]

TUNINGS = {0.60: 0.5222, 0.72: 0.4020}  # the Catch Limit Algorithm's percentile, by its median final depletion
_NO_PHASE_OUT = 10_000  # years of grace


def procedure_for_variants(request: Request, with_adjustments: bool) -> Procedure:
    """The chosen rule, or else the Catch Limit Algorithm, for trials whose variants say where a limit is cascaded to.

    Without adjustments, that algorithm has no phase-out and takes no account of the sex ratio. Raises InputError.
    """
    procedure = chosen_procedure(request, default="cla")
    request.raise_problems()
    if isinstance(procedure, Need):
        raise InputError("procedure=need does not apply, since these trials have no need. Use procedure=constant.")
    if isinstance(procedure, OwnRule):
        return procedure
    if procedure.deaths_allowed_for:
        raise InputError("procedure.other_deaths does not apply here. Give them as stock.management.fixed_catches.")
    if not isinstance(procedure, CatchLimitAlgorithm):
        return procedure
    if request.was_typed("procedure.cascade"):
        raise InputError("procedure.cascade does not apply here: a variant's combination_areas say what is cascaded.")
    procedure = procedure.model_copy(update={"cascade": False})
    if with_adjustments:
        return procedure
    for key in ("procedure.grace", "procedure.sex_ratio_adjustment"):
        if request.was_typed(key):
            raise InputError(f"{key} has no effect unless stock.management.adjustments=true.")
    return procedure.model_copy(update={"grace": _NO_PHASE_OUT, "sex_ratio_adjustment": False})


def plain_design(
    truth: Truth, records: Records, surveys: SurveyPlan, seed: int, horizon: int, block: int, survey_noise: bool
) -> Design:
    """With no groups of areas yet. Every limit is taken in full, and nothing goes wrong."""
    return Design(
        truth=truth,
        records=records,
        groups=(),
        scenario=Scenario(name="plain", survey_noise=survey_noise, other_deaths=0),
        surveys=surveys,
        seed=seed,
        horizon=horizon,
        block=block,
        cap_at_need=False,
        catch_cv=0.0,
    )


class Conservation(NamedTuple):
    final: np.ndarray  # the whales at the end, over K
    lowest: np.ndarray  # their least ratio, in any year, to those of the same replicate with no limits


def conservation_of(hunted: np.ndarray, unhunted: np.ndarray, pristine: np.ndarray) -> Conservation:
    """From whales by [replicate, year, ...], and K by [replicate, ...]. A stock that dies out unhunted loses nothing.

    >>> conservation_of(np.array([[50.0, 45, 60]]), np.array([[50.0, 60, 70]]), np.array([100.0]))
    Conservation(final=array([0.6]), lowest=array([0.75]))
    """
    ratio = np.divide(hunted, unhunted, out=np.ones(hunted.shape), where=unhunted > 0)
    return Conservation(final=hunted[:, -1] / pristine, lowest=ratio.min(axis=1))


def _of_mature_whales(outcome: LoopOutcome) -> Conservation:
    mature = EquivalentStock.components.index("mature")
    paths = outcome.paths
    hunted = paths.abundance[:, :, 0, mature]
    return conservation_of(hunted, outcome.unhunted[:, :, 0, mature], paths.pristine[:, 0, mature])


def equivalent_stock_trials(
    life: LifeHistory, replicates: range, depletion: np.ndarray, seed: int, horizon: int, survey_noise: bool
) -> list[Conservation]:
    """The Catch Limit Algorithm at each of TUNINGS, on a single stock that starts at `depletion[replicate]`.

    As in the IWC's single-stock trials, surveys and limits come every five years, and the stated CV is 0.2.
    """
    truth = EquivalentStock(life, replicates, depletion, horizon)
    surveys = SurveyPlan(interval=5, lag=1, error=SurveyError(0.2, 0.0, False), bias=1.0, is_first_simulated=True)
    whole_stock = AreaGroup(
        areas=np.ones(1, bool),
        shares=np.ones(1),
        follows_cascade=False,
        need=np.full(horizon, np.inf),
        first_catches=np.empty(0),
    )
    design = plain_design(truth, truth.records, surveys, seed, horizon, 5, survey_noise)._replace(groups=(whole_stock,))
    results = []
    for percentile in TUNINGS.values():
        algorithm = CatchLimitAlgorithm(
            name="cla",
            rule="cla",
            percentile=percentile,
            slope=3,
            survey_correlation=0,
            cascade=False,
            grace=None,
            sex_ratio_adjustment=False,
            other_deaths=0,
        )
        results.append(_of_mature_whales(run_loop(design, algorithm, replicates)))
    return results

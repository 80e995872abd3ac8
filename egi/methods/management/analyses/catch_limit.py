"""`analysis=catch_limit`: today's limit from the stock's own tables, step by step."""

from typing import NamedTuple

import numpy as np

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Explained
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import EgiError
from egi.methods.management.analyses import common, own_code
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.labels import axes
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.formulas import cascade_shares
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.manager import Manager
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.management.model.procedures import Rule
from egi.methods.management.model.review import Block, Limits, blocks_of
from egi.methods.management.model.uptake import StrikeBank, held_to_need
from egi.methods.management.study import ManagementStudy

YEARLY_LIMIT = "whales/year"
_ONE_REPLICATE = range(1)


class _Today(NamedTuple):
    """What today's limit is set from, and for."""

    managed: np.ndarray  # [area]
    logbook: Logbook
    block: Block


def _today(study: ManagementStudy, settings: LimitSettings) -> _Today:
    stock = study.assessed
    assert stock
    managed = common.managed_areas(stock, settings, None)
    records = stock.records()
    decided = settings.decided_catches
    year = records.next_year + len(decided)
    need = settings.yearly_need(len(decided) + settings.block)[len(decided) :]
    (block,) = blocks_of(year, need, settings.block)

    logbook = Logbook(records, managed, _ONE_REPLICATE, settings.survey_lag, horizon=len(decided))
    logbook.enter_decided_catches(decided, stock.female_share())
    common.require_a_survey(stock, managed, study.procedure, logbook, year)
    logbook.forget_surveys_unknown_in(year)
    return _Today(managed, logbook, block)


def check(study: ManagementStudy, settings: LimitSettings) -> Size:
    """Raises InputError for whatever would stop the run, which needs no room to speak of."""
    common.check_settings(study.procedure, settings)
    _today(study, settings)
    return Size()


def _add_evidence(group: Group, evidence: Evidence) -> None:
    surveys = evidence.surveys
    group.variables |= axes(
        survey=len(surveys.years), catch_year=np.arange(evidence.first_year, evidence.year)
    ).variables
    group.add("female_share", "", evidence.female_share[0], "female share of the last five years' catch", FRACTION)
    group.add("catch", "catch_year", evidence.catches[0], "catch on record in the managed areas", WHALES)
    group.add("survey_year", "survey", surveys.years, "year of the estimate", "year")
    group.add("estimate", "survey", surveys.values[0], "estimate of ages 1+ in the managed areas", WHALES)
    group.add("cv", "survey", surveys.cvs[0], "coefficient of variation", FRACTION)


def _add_limits(group: Group, limits: Limits, today: _Today) -> None:
    by_step = np.concatenate(list(limits.steps.values()))  # [step, year], since there is one replicate
    nominal_limit = by_step[0, 0]
    first_limit = by_step[-1, 0]
    group.add("limit", "", first_limit, "limit in the first year", YEARLY_LIMIT)
    group.add("nominal_limit", "", nominal_limit, "limit before the rules around it", YEARLY_LIMIT)
    group.add("limit_after", "step year", by_step, "limit after each rule, if no new survey comes", YEARLY_LIMIT)
    if np.isfinite(today.block.need):
        group.add("need", "", today.block.need, "mean yearly need of the block", YEARLY_LIMIT)
    if limits.area_shares is not None:
        (shares,) = cascade_shares([log.known_in(today.block.years.start) for log in today.logbook.by_area])
        area_limits = first_limit * limits.area_shares[0, 0]
        group.add("area_share", "area", shares, "share of the nominal limit, by cascading", FRACTION)
        group.add("area_limit", "area", area_limits, "limit of the area in the first year", YEARLY_LIMIT)


def _add_carry_over(group: Group, bank: StrikeBank, limit: np.ndarray, cap: float) -> None:
    carried = bank.carried_into(limit)
    most_strikes = held_to_need(limit, limit + carried, cap)
    group.add("carried", "", carried[0], "unused strikes that may be added to the limit in the first year", WHALES)
    group.add("most_strikes", "", most_strikes[0], "limit with those strikes, within any cap at the need", WHALES)


def run(study: ManagementStudy, settings: LimitSettings, work: Work) -> Group:
    """Write `/catch_limit`, and return it. Raises EgiError if a user's own rule fails."""
    assert study.assessed
    procedure = study.procedure
    today = _today(study, settings)
    year = today.block.years.start

    def set_limits(rule: Rule) -> Limits:
        return Manager(procedure, rule, today.logbook, [today.block], settings.cap_at_need).set_limits(year)

    if settings.replay and isinstance(procedure, OwnRule):
        set_limits(procedure.start_replay(0, study.seed, year))
    own_code.rehearse([procedure], lambda: set_limits(procedure.start(_ONE_REPLICATE, study.seed)), work)
    try:
        limits = set_limits(procedure.start(_ONE_REPLICATE, study.seed))
    except Explained as error:
        raise EgiError(str(error)) from error.__cause__

    areas = np.array(study.assessed.areas)[today.managed].tolist()
    group = axes(step=list(limits.steps), year=np.array(today.block.years), area=areas)
    group.attrs = {
        "year": year,
        "unhunted_areas": common.unhunted_areas(study.assessed, settings, None),
        **common.survey_facts(study.assessed.records(), today.managed, settings.survey_lag, year),
    }
    _add_limits(group, limits, today)
    if settings.carry_over:
        cap = today.block.need if settings.cap_at_need else np.inf
        _add_carry_over(group, StrikeBank(settings.carry_over, replicates=1), limits.final[:, 0], cap)
    evidence = today.logbook.evidence(year, today.block.need)
    _add_evidence(group, evidence)
    pooled = procedure.pooled_estimate(evidence)
    if pooled is not None:
        group.add("pooled_estimate", "", pooled.abundance[0], "the one estimate that the rule made of these", WHALES)
        group.add("pooled_cv", "", pooled.cv[0], "coefficient of variation of the pooled estimate", FRACTION)
    work.write("catch_limit", group)
    return group

"""`analysis=catch_limit`: today's limit from the stock's own tables, step by step."""

import numpy as np

from egi.engine.folder import Size
from egi.engine.jobs import Explained
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import EgiError
from egi.methods.management.analyses import common
from egi.methods.management.analyses.common import Settings
from egi.methods.management.labels import axes
from egi.methods.management.model.evidence import Evidence, Records
from egi.methods.management.model.procedures import Block, CatchLimitAlgorithm, Steps, cascade_shares
from egi.methods.management.study import Study

YEARLY_LIMIT = "whales/year"


def _inputs(study: Study, settings: Settings) -> tuple[np.ndarray, Records]:
    assert study.spatial
    managed = common.managed_areas(study.spatial.model, settings, None)
    return managed, common.records_for(study.spatial.model, managed, study.procedure)


def check(study: Study, settings: Settings) -> Size:
    common.require_need(study.procedure, settings)
    common.replay_target(study.procedure, settings)
    _inputs(study, settings)
    return Size()


def _by_area(
    procedure: CatchLimitAlgorithm, steps: Steps, evidence: Evidence, records: Records, block: Block
) -> tuple[Steps, np.ndarray, np.ndarray]:
    """Each area's share is phased out by the age of its own last survey. Returns the steps, shares and limits."""
    years, areas, estimates, cvs = records.area_surveys.T
    (shares,) = cascade_shares(years, areas, estimates[None], cvs[None], len(set(areas)))
    ages = (
        evidence.year
        + np.arange(block.length)
        - np.array([years[areas == area].max() for area in range(len(shares))])[:, None]
    )
    left = shares[:, None] * procedure.phase_out(ages, block)
    later = procedure.around(
        steps["nominal"] * left.sum(axis=0), evidence, block._replace(survey_age=0 * block.survey_age)
    )
    return (
        {"nominal": steps["nominal"]} | later,
        shares,
        later["other_deaths"][0, 0] * left[:, 0] / max(left[:, 0].sum(), 1e-300),
    )


def run(study: Study, settings: Settings, work: Work) -> None:
    assert study.spatial
    procedure, (managed, records) = study.procedure, _inputs(study, settings)
    evidence = records.evidence(np.inf if settings.need is None else settings.need)
    if settings.replay:
        common.replay(procedure, evidence)
    years = evidence.year + np.arange(settings.block)
    block = Block(settings.block, years - records.survey_years.max(initial=-(10**6)))
    try:
        steps = procedure.steps(evidence, block)
    except Explained as error:
        raise EgiError(str(error)) from error.__cause__
    names = np.array(study.spatial.stock.areas)[managed].tolist()
    group = axes(
        step=list(steps),
        year=years,
        area=names,
        survey=len(records.estimates),
        catch_year=np.arange(evidence.first_year, evidence.year),
    )
    if isinstance(procedure, CatchLimitAlgorithm) and common.can_cascade(procedure, records, managed):
        steps, shares, by_area = _by_area(procedure, steps, evidence, records, block)
        group.add("area_share", "area", shares, "share of the nominal limit, by cascading", FRACTION)
        group.add("area_limit", "area", by_area, "limit of the area in the first year", YEARLY_LIMIT)
    limits = np.concatenate(list(steps.values()))
    group.attrs = {"year": evidence.year, "unused_survey_years": records.unused}
    group.add("limit", "", limits[-1, 0], "limit in the first year", YEARLY_LIMIT)
    group.add("nominal_limit", "", limits[0, 0], "limit before the rules around it", YEARLY_LIMIT)
    group.add("limit_after", "step year", limits, "limit after each rule, if no new survey comes", YEARLY_LIMIT)
    group.add("female_share", "", evidence.female_share[0], "female share of the last five years' catch", FRACTION)
    group.add("catch", "catch_year", records.catches, "catch in the managed areas", WHALES)
    group.add("survey_year", "survey", records.survey_years, "year of the estimate", "year")
    group.add("estimate", "survey", records.estimates, "estimate of ages 1+ in the managed areas", WHALES)
    work.write("catch_limit", group.add("cv", "survey", records.cvs, "coefficient of variation", FRACTION))

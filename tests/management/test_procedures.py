"""The formulas and the rules around a nominal limit, against values worked out by hand on synthetic records."""

from math import exp, log, sqrt

import numpy as np
import pytest

from egi.methods.management.model import formulas
from egi.methods.management.model.evidence import Estimates, Evidence
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.manager import Manager
from egi.methods.management.model.review import Block, blocks_of
from tests.small_trials import Scripted, close, procedure, records

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # it would reach the user's screen

SURVEYS = Estimates(np.array([1990, 1997, 1999]), np.array([[500.0, 8000, 2000]]), np.array([[0.1, 0.2, 0.4]]))
EVIDENCE = Evidence(2000, range(1), 70.0, np.ones((1, 20)), np.ones((1, 20)), SURVEYS)
WEIGHTS = np.array([0.9**9 / 0.01, 0.81 / 0.04, 1 / 0.16])
POOLED = exp(WEIGHTS @ np.log([500, 8000, 2000]) / WEIGHTS.sum())
POOLED_CV = sqrt(0.9**18 / 0.01 + 0.9**4 / 0.04 + 1 / 0.16) / WEIGHTS.sum()


@pytest.mark.parametrize(
    ("rule", "keys", "limit"),
    [
        ("interim_sla", {}, 40 * exp(-1.645 * 0.4)),
        ("weighted_interim_sla", {}, 0.02 * POOLED * exp(-1.645 * POOLED_CV)),
        ("pbr", {"percentile": 0.2}, 18 * exp(-0.842 * sqrt(log(1.16)))),
        ("pbr", {"percentile": 0.1}, 18 * exp(-1.2815515655 * sqrt(log(1.16)))),
        ("pbr", {"percentile": 0.5}, 18),
        ("constant", {"catch": 7}, 7),
        ("need", {}, 70),
    ],
)
def test_nominal_limits(rule, keys, limit):
    chosen = procedure(rule, **keys, **({"max_growth": 0.06, "recovery_factor": 0.3} if rule == "pbr" else {}))
    close(chosen.start(range(1), 1)(EVIDENCE), [limit])
    assert chosen.needs_surveys == (rule not in ("constant", "need"))
    assert chosen.wants_cascading is False and chosen.deaths_allowed_for == 0


def test_real_evidence_gives_every_replicate_the_same_limit():
    cla = procedure("cla", percentile=0.6)
    alone = cla.nominal(EVIDENCE._replace(is_real=True))
    close(cla.nominal(EVIDENCE._replace(is_real=True, replicates=range(3))), np.repeat(alone, 3))
    assert 0 < abs(cla.nominal(EVIDENCE) / alone - 1) < 0.005  # simulated data get a coarser grid
    two = Estimates(SURVEYS.years, SURVEYS.values * [[1], [2]], SURVEYS.cvs * [[1], [1]])
    first, second = cla.nominal(Evidence(2000, range(2), 70.0, np.ones((2, 20)), np.ones((2, 20)), two))
    assert second > 1.9 * first > 0


def test_cascading_follows_each_areas_pooled_estimate():
    same = Estimates(SURVEYS.years, SURVEYS.values * [[1], [1]], SURVEYS.cvs * [[1], [1]])
    other = Estimates(np.array([1995]), np.array([[700.0], [0]]), np.array([[0.3], [0.3]]))
    close(formulas.cascade_shares([same, other]), [np.array([POOLED, 700]) / (POOLED + 700), [1, 0]])


def test_a_blocks_need_is_the_mean_of_its_years():
    found = blocks_of(2030, np.array([10.0, 20, 60, 1, 2, 3, 7]), 3)
    assert found == [Block(range(2030, 2033), 3, 30), Block(range(2033, 2036), 3, 2), Block(range(2036, 2037), 3, 7)]


def manager(chosen, rule, surveys, block=5, years=None, need=np.inf, cap=False, catches=((0,),), female_share=0.5):
    past = records(surveys, catches, female_share)
    book = Logbook(past, np.ones(len(catches[0]), bool), range(1), 1, horizon=years or block)
    return Manager(chosen, rule, book, blocks_of(2000, np.full(years or block, need), block), cap)


@pytest.mark.parametrize(
    ("block", "grace", "limits"),
    [
        (5, None, [100, 100, 80, 60, 40]),
        (6, None, [100, 100, 100, 100, 80, 60]),
        (7, None, [100, 100, 80, 60, 40, 20, 0]),
        (6, 4, [40, 20, 0, 0, 0, 0]),
    ],
)
def test_phase_out(block, grace, limits):
    found = manager(procedure("cla", grace=grace), Scripted(100), [(1993, "a", 1, 0.1)], block).set_limits(2000)
    close(found.final, [limits])
    assert found.area_shares is None


@pytest.mark.parametrize(("female_share", "adjusts", "left"), [(0.8, True, 0.625), (0.8, False, 1), (0.3, True, 1)])
def test_the_sex_ratio_and_then_other_deaths(female_share, adjusts, left):
    cla = procedure("cla", sex_ratio_adjustment=adjusts, other_deaths=45)
    setter = manager(cla, Scripted(100), [(1993, "a", 1, 0.1)], catches=[[10]], female_share=female_share)
    steps = setter.set_limits(2000).steps
    close(steps["sex_ratio"], left * np.array([[100, 100, 80, 60, 40]]))
    close(steps["other_deaths"], [[17.5, 17.5, 5, 0, 0] if left < 1 else [55, 55, 35, 15, 0]])
    assert cla.deaths_allowed_for == 45


def test_each_areas_share_is_phased_out_by_its_own_survey():
    surveys = [(1990, "a", 3000, 0.1), (1992, "b", 1000, 0.1)]
    found = manager(procedure("cla"), Scripted(100), surveys, 7, catches=[[0, 0]]).set_limits(2000)
    by_area = [[45, 25], [30, 20], [15, 15], [0, 10], [0, 5], [0, 0], [0, 0]]
    close(found.final[..., None] * found.area_shares, [by_area])
    assert not manager(procedure("cla", cascade=False), None, surveys, catches=[[0, 0]]).cascades
    assert not manager(procedure("cla"), None, surveys[:1], catches=[[0, 0]]).cascades


@pytest.mark.parametrize(("age", "block", "years"), [(2, 5, 5), (10, 5, 5), (11, 6, 3), (20, 5, 2), (21, 6, 0)])
def test_a_strike_limit_lapses(age, block, years):
    setter = manager(
        procedure("interim_sla"), Scripted(10), [(year, "a", 1, 0.1) for year in (1950, 1960, 2000 - age)], block
    )
    close(setter.set_limits(2000).final, [[10] * years + [0] * (block - years)])
    assert setter.review_years == [2000]


@pytest.mark.parametrize(("age", "reviews"), [(9, [2000]), (10, [2000]), (11, [2000, 2001]), (15, [2000, 2001])])
def test_only_a_lapsing_block_is_reviewed_again(age, reviews):
    surveys = [(year, "a", 1, 0.1) for year in (2000 - age, 2000, 2003)]
    assert manager(procedure("interim_sla"), None, surveys, 6).review_years == reviews


@pytest.mark.parametrize(
    ("new_survey", "second", "cap", "limits"),
    [(2003, 12, False, [21, 21]), (2003, 12, True, [18, 18]), (2003, 4, False, [0, 0]), (2000, 12, False, [12.4] * 5)],
)
def test_a_new_survey_spreads_what_is_untaken_up_to_the_blocks_need(new_survey, second, cap, limits):
    surveys = [(1985, "a", 1, 0.1), (new_survey, "a", 1, 0.1)]
    setter = manager(procedure("interim_sla"), Scripted(10, second), surveys, 6, years=12, need=11.0, cap=cap)
    close(setter.set_limits(2000).final, [[10, 10, 10, 0, 0, 0]])
    close(setter.set_limits(new_survey + 1).final, [limits])
    assert setter.review_years == [2000, new_survey + 1, 2006]


def test_the_cap_at_the_need_starts_afresh_in_each_block():
    setter = manager(procedure("need"), Scripted(50, 5, 50), [], 2, years=5, need=7.5, cap=True)
    assert [setter.set_limits(year).final.tolist() for year in setter.review_years] == [[[7.5, 7.5]], [[5, 5]], [[7.5]]]

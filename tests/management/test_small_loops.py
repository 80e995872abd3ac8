"""The closed loop and its random numbers, on synthetic stocks that neither breed nor die."""

import numpy as np
import pytest

from egi.engine.jobs import generator
from egi.methods.management.analyses.common import LimitSettings
from egi.methods.management.model.design import RandomNumbers
from egi.methods.management.model.loop import other_deaths_of, run_loop
from egi.methods.management.model.statistics import measure
from egi.methods.management.model.uptake import CarryOver, ShareTaken
from tests.small_trials import Pond, Scripted, close, design, group, procedure, records


def loop(trial, *limits, rule="need"):
    scripted = Scripted(*limits)
    return run_loop(trial, procedure(rule), range(1), scripted), scripted.seen


def test_unreported_whales_die_but_the_rule_does_not_see_them():
    scenario = {"catch_reported": 0.8, "other_deaths": 3}
    trial = design(Pond(1000, multiplier=1.2), group(5), scenario=scenario, surveys={"bias": 2})
    outcome, seen = loop(trial, 40, 20, 8)
    close(outcome.limits, [[[40], [40], [20], [20], [8]]])
    close([whales[0, 0, 0] for whales in outcome.deaths], [40, 10, 10, 3])
    close(outcome.paths.abundance[0, :, 0, 1], [1000, 937, 874, 841, 808, 793])
    close(outcome.unhunted[0, :, 0, 1], [1000, 997, 994, 991, 988, 985])
    close(outcome.pristine[0, :, 0, 1], [1000])
    close(seen[-1].catches, [[0, 40, 40, 20, 20]])
    close(seen[-1].females, [[0, 30, 30, 15, 15]])
    close(seen[-1].surveys.values, [[2 * 1007, 2 * 937, 2 * 841]])
    assert [one.surveys.years.tolist() for one in seen] == [[1999], [1999, 2001], [1999, 2001, 2003]]


def test_the_rule_sees_only_the_catch_that_could_be_taken():
    outcome, seen = loop(design(Pond(100), group(3)), 40, 1)
    close(outcome.planned.landed[0, :, 0], [40, 40, 1])
    close(outcome.deaths.landed[0, :, 0], [40, 30, 1])
    close(seen[-1].catches, [[0, 40, 30]])


def test_decided_catches_come_first_and_each_block_has_its_need():
    hunt = group(6, (0.25, 0, 0.75), np.arange(6) * 10, first_catches=[8, 4])
    outcome, seen = loop(design(Pond(100, 500, 300), hunt, surveys={"lag": 2}, scenario={"other_deaths": 4}), 12, 16)
    close(outcome.limits[0, :, 0], [8, 4, 12, 12, 16, 16])
    close(outcome.deaths.landed[0], np.outer([8, 4, 12, 12, 16, 16], [0.25, 0, 0.75]))
    close(outcome.deaths.other[0, 0], [1, 0, 3])
    assert [(one.year, one.need) for one in seen] == [(2002, 25), (2004, 45)]
    close(seen[-1].catches, [[0, 8, 4, 12, 12]])
    close(seen[-1].surveys.values, [[400, 380]])


@pytest.mark.parametrize("first_year", [0, 1, 2000])
def test_surveys_before_the_first_year_and_between_reviews(first_year):
    past = records()._replace(first_year=first_year - 1)
    _, seen = loop(design(Pond(100), group(5), past=past, surveys={"lag": 3, "interval": 1}), 1, 1, 1)
    assert [len(one.surveys.years) for one in seen] == [1, 3, 5]
    close(seen[-1].surveys.values, [[121, 114, 107, 100, 99]])


def test_a_survey_that_is_not_yet_known_leaves_the_first_evidence_real():
    trial = design(Pond(100), group(7, first_catches=[1, 1, 1]), surveys={"lag": 3, "is_first_simulated": False})
    assert trial.survey_years(trial.groups[0])[0] == 2003
    assert [one.is_real for one in loop(trial, 1, 1)[1]] == [True, False]


@pytest.mark.parametrize(("follows", "shares"), [(True, [0.75, 0.25]), (False, [0.4, 0.6])])
def test_a_cascaded_limit_is_taken_where_it_was_cascaded_unless_the_areas_were_chosen(follows, shares):
    trial = design(Pond(2993, 993), group(2, (0.4, 0.6), follows_cascade=follows))
    close(loop(trial, 100, rule="cla")[0].deaths.landed[0], 100 * np.array([shares, shares]))
    close(loop(trial, 100)[0].deaths.landed[0], [[40, 60], [40, 60]])


@pytest.mark.parametrize("final_K", [0.5, 2])
def test_where_K_changes_the_pristine_level_is_that_of_a_stock_never_hunted(final_K):
    truth = Pond(1000)
    truth.never_hunted = lambda replicates, years: np.full((len(replicates), years + 1, 1, 2), 4000.0)
    outcome, _ = loop(design(truth, group(2), scenario={"final_K": final_K}), 10)
    close(outcome.pristine[0, :, 0, 1], [4000] * 3)


def test_each_of_several_groups_is_shown_only_its_own_catches_and_surveys():
    past = records([(1990, "a", 90, 0.1), (1991, "bc", 480, 0.1), (1992, "abc", 7777, 0.1)], catches=[[1, 2, 4]])
    trial = design(Pond(100, 200, 300), group(4, (1, 0, 0)), group(4, (0, 0.5, 0.5)), past=past)
    seen = []

    def a_tenth_of_the_estimate(evidence):
        seen.append(evidence)
        return evidence.surveys.values[:, -1] / 10

    outcome = run_loop(trial, procedure("need"), range(1), a_tenth_of_the_estimate)
    *_, of_a, of_b_and_c = seen
    close(of_a.catches, [[1, 10.7, 10.7]])
    close(of_a.surveys.values, [[90, 107, 100 - 10.7]])
    close(of_b_and_c.catches, [[6, 51.4, 51.4]])
    close(of_b_and_c.surveys.values, [[480, 514, 500 - 51.4]])
    close(outcome.limits[0, ::2], [[10.7, 51.4], [8.93, 44.86]])


def test_groups_are_reviewed_in_their_own_years():
    groups = group(4, (1, 0), need=10), group(4, (0, 1), need=3, first_catches=[5])
    outcome = run_loop(design(Pond(100, 200), *groups, past=records(catches=[[0, 0]])), procedure("need"), range(1))
    close(outcome.limits, [[[10, 5], [10, 3], [10, 3], [10, 3]]])
    close(outcome.paths.abundance[0, -1, :, 1], [60, 186])


@pytest.mark.parametrize(("given", "deaths"), [(None, 5), (0, 0), (2, 2)])
def test_other_deaths_are_the_scenarios_or_else_those_allowed_for(given, deaths):
    trial = design(Pond(100), group(2), scenario={"other_deaths": given})
    assert other_deaths_of(trial, procedure("cla", other_deaths=5)) == deaths


@pytest.mark.parametrize(
    ("interval", "lag", "is_first_simulated", "years"),
    [
        (4, 3, True, [1999, 2003, 2007, 2011]),
        (4, 1, False, [2005, 2009]),
        (7, 2, False, [2005]),
        (4, 6, False, [2002, 2006, 2010]),
    ],
)
def test_the_years_of_the_surveys(interval, lag, is_first_simulated, years):
    plan = {"interval": interval, "lag": lag, "is_first_simulated": is_first_simulated}
    trial = design(Pond(100), group(12, first_catches=[1, 1]), surveys=plan, block=5)
    assert list(trial.survey_years(trial.groups[0])) == years


@pytest.mark.parametrize("rule", ["weighted_interim_sla", "cla"])
def test_moving_the_calendar_changes_no_limit(rule):
    """The real surveys are old, so a strike limit lapses and is reviewed. The IWC's trials count years from 0."""
    surveys = [(1975, "a", 900, 0.3), (1983, "a", 3000, 0.2), (1986, "b", 1000, 0.3), (1987, "ab", 5000, 0.2)]
    past = records(surveys, [[20, 10]] * 30)
    plan = {"lag": 3, "interval": 5, "is_first_simulated": False}
    limits = []
    for shift in (0, 7, -1984, -2000, -2003, -2050):
        moved = past._replace(first_year=past.first_year + shift, survey_years=past.survey_years + shift)
        trial = design(Pond(3000, 1000), group(14, (0.5, 0.5), first_catches=[9]), past=moved, surveys=plan, block=7)
        chosen = procedure(rule, **({"percentile": 0.6} if rule == "cla" else {}))
        limits.append(run_loop(trial, chosen, range(1)).limits)
    close(limits, [limits[0]] * 6)
    assert len(np.unique(limits[0])) >= 4


def test_each_random_number_has_one_use():
    """A stored evaluation is carried on with more replicates, so their places must not move."""
    scenario = {"survey_noise": True, "catastrophe_chance": 0.4, "catastrophe_deaths": 0.3}
    random = RandomNumbers(design(Pond(1, 1, 1, 1), group(30, (1, 0, 1, 0)), scenario=scenario), range(4, 5))
    uniform = generator(1, "closed loop", 4).random((50, 8))
    by_area = generator(1, "area surveys", 4).random((50, 4, 3))
    close(random.spared(), [np.where(uniform[20:, 0] < 0.4, 0.7, 1)])
    for year in (1980, 2000, 2029):
        draws = random.for_survey(year, np.array([True, False, True, False]))
        close(draws.of_the_stock, [uniform[year - 1980, 1:4]])
        close(draws.by_area, [uniform[year - 1980, [4, 6]]])
        close(random.for_separate_surveys(year).of_separate_areas, [by_area[year - 1980]])
        close(random.for_separate_surveys(year).by_area, [uniform[year - 1980, 4:]])


def test_catches_stray_from_their_limits_with_a_mean_of_one():
    errors = RandomNumbers(design(Pond(1), group(20_000), catch_cv=0.6), range(2)).catch_errors(0)
    assert errors.mean() == pytest.approx(1, abs=0.01) and errors.std() == pytest.approx(0.6, abs=0.015)
    outcome, _ = loop(design(Pond(1000), group(4), catch_cv=0.6), 10, 20)
    close(outcome.deaths.landed[0, :, 0], errors[0, :4] * [10, 10, 20, 20])
    close(outcome.limits[0, :, 0], [10, 10, 20, 20])


HALF = {"share_taken": ShareTaken(mean=0.5)}
BANKED = {"carry_over": CarryOver(years=2, most=100)}


@pytest.mark.parametrize(
    ("keys", "strikes", "carried"),
    [
        (HALF, [20, 20, 10, 10], None),
        ({"carry_over": CarryOver(years=2, most=100, unused=[7])}, [47, 40, 20, 20], [7, 0, 0, 0]),
        (HALF | BANKED, [20, 30, 25, 15], [0, 20, 30, 10]),
        (HALF | BANKED | {"cap_at_need": True}, [20, 22, 22, 19], [0, 20, 38, 18]),
        (HALF | {"carry_over": CarryOver(years=2, most_share=0.25)}, [20, 25, 12.5, 12.5], [0, 10, 5, 5]),
    ],
)
@pytest.mark.parametrize("first_year", [1, 2000])
def test_a_share_is_taken_and_the_rest_is_carried_over(first_year, keys, strikes, carried):
    """The first year's catch was decided, and the limits are then 40, 40, 20 and 20."""
    past = records(catches=[(0, 0)])._replace(first_year=first_year - 1)
    trial = design(Pond(1000, 1000), group(5, (0.25, 0.75), need=44, first_catches=[6]), past=past, **keys)
    outcome, _ = loop(trial, 40, 20)
    close(outcome.strikes, [[6, *strikes]])
    close(outcome.deaths.landed[0], np.outer([6, *strikes], [0.25, 0.75]))
    if carried:
        close(measure(trial, outcome)["carried"], [[0, *carried, np.nan]])


def test_carried_strikes_follow_a_need_that_falls():
    hunt = group(5, need=[0, 44, 44, 10, 10], first_catches=[60])
    past = records()._replace(first_year=0)
    outcome, _ = loop(design(Pond(1000), hunt, past=past, **HALF, **BANKED, cap_at_need=True), 40, 20)
    close(outcome.strikes, [[60, 20, 22, 5, 5]])


@pytest.mark.parametrize("need", [100, 0.1])
def test_withheld_strikes_are_not_made_up_both_by_carry_over_and_by_the_limit(need):
    """The limit of 2001 is withheld for want of a survey, and a new survey lets 2002 make it up."""
    past = records([(1988, "a", 9000, 0.2)])._replace(first_year=1998)
    keys = {"carry_over": CarryOver(years=5, most=50, unused=[0.3 * need]), "cap_at_need": True, "block": 3}
    hunt = group(4, need=need, first_catches=[0])
    trial = design(Pond(9000), hunt, past=past, surveys={"first_year": 2001, "interval": 20}, **keys)
    outcome = run_loop(trial, procedure("interim_sla"), range(1), Scripted(need, need))
    close(outcome.limits[0, :, 0], need * np.array([0, 1, 0, 2]))
    close(outcome.strikes[0], need * np.array([0, 1, 0.3, 1.7]))


@pytest.mark.parametrize("year", [0, 1999])
def test_a_share_of_a_cascaded_limit_follows_each_years_phase_out(year):
    past = records([(year - 9, "a", 500, 0.2), (year, "b", 500, 0.2)], [(0, 0)])._replace(first_year=year)
    hunt = group(2, (0.5, 0.5), follows_cascade=True)
    whole = design(Pond(500, 500), hunt, past=past, surveys={"is_first_simulated": False})
    landed = loop(whole, 100, rule="cla")[0].deaths.landed
    assert landed[0, 1, 0] < landed[0, 0, 0]
    close(loop(whole._replace(**HALF), 100, rule="cla")[0].deaths.landed, landed / 2)


def test_strikes_carried_into_a_year_that_is_phased_out_are_taken_by_the_cascade():
    past = records([(1980, "a", 300, 0.2), (1980, "b", 100, 0.2)], [(0, 0)])
    keys = {"surveys": {"is_first_simulated": False}, "carry_over": CarryOver(years=1, most=8, unused=[8])}
    outcome, _ = loop(
        design(Pond(500, 500), group(1, (0.5, 0.5), follows_cascade=True), past=past, **keys), 100, rule="cla"
    )
    close(outcome.limits, [[[0]]])
    close(outcome.deaths.landed, [[[6, 2]]])


def test_one_survey_covers_a_group_unless_its_areas_are_separate():
    trial = design(Pond(100, 300, 900), group(1, (0.5, 0.5, 0)), scenario={"survey_noise": True})
    draws = RandomNumbers(trial, range(1)).for_survey(1999, trial.groups[0].areas)
    expected = trial.truth.survey(range(1), np.array([[107.0, 307]]), trial.surveys.error, draws)
    close(loop(trial, 0)[1][0].surveys.values, [expected.total])


def test_the_need_grows_in_a_straight_line_for_a_hundred_years():
    keys = {"name": "x", "block": 5, "managed": None, "replay": None, "need_growth": 3}
    close(LimitSettings(need=50, **keys).yearly_need(103)[[0, 1, 50, 100, 102]], [50, 51, 100, 150, 150])
    close(LimitSettings(need=None, **keys).yearly_need(2), [np.inf, np.inf])

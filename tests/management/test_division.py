"""Small Areas, cascading, capping and fixed catches, in synthetic trials that can be worked out by hand."""

import numpy as np
import pytest

from egi.methods.common.truth import Surveyed
from egi.methods.management import door
from egi.methods.management.model.design import RandomNumbers, SmallArea
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.loop import run_loop
from egi.methods.management.model.real_surveys import areas_lacked, real_surveys
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.truths import iwc_population
from egi.methods.management.truths.equivalent_stock import EquivalentStock, LifeHistory
from egi.methods.management.truths.single_stock import SingleStock
from tests.small_trials import Pond, Scripted, close, design, group, procedure, records
from tests.support import plan

PAST = [(1998, "a", 100, 0.2), (1998, "b", 300, 0.2), (1998, "c", 600, 0.2)]
ONE = range(1)


class SeparatePonds(Pond):
    def survey(self, replicates, whales, error, draws):
        return Surveyed.sum_of(whales, np.full(whales.shape, 0.2))


def mask(letters):
    return np.array([letter in letters for letter in "abc"])


def limited(areas, *small_areas):
    """Each Small Area is its letters and those of where it is fished. With none, the group is a Medium Area."""
    parts = tuple(SmallArea(mask(own), mask(fished)) for own, fished in small_areas)
    return group(4, (0, 0, 0))._replace(areas=mask(areas), small_areas=parts, is_cap=not parts)


def trial(*groups, **keys):
    surveys = {"first_year": 2000, "are_areas_separate": True}
    past = records(PAST, [np.zeros(3)])
    whole = design(SeparatePonds(1000, 1000, 2000), limited("abc"), past=past, surveys=surveys, **keys)
    return whole._replace(groups=groups)


def caught(chosen, *limits):
    return run_loop(chosen, procedure("constant", catch=0), ONE, Scripted(*limits)).deaths.landed[0]


def test_a_small_areas_limit_is_taken_where_it_says():
    close(caught(trial(limited("ab", ("ab", "b"))), 10, 20), [[0, 10, 0]] * 2 + [[0, 20, 0]] * 2)


def test_a_lone_small_area_takes_its_limit_even_before_its_first_survey():
    chosen = trial(limited("a", ("a", "a")))._replace(records=records([(1998, "b", 300, 0.2)], [np.zeros(3)]))
    close(caught(chosen, 10, 20)[0], [10, 0, 0])


def test_a_limit_is_cascaded_by_weighted_estimates_and_a_share_may_go_untaken():
    found = caught(trial(limited("abc", ("a", ""), ("b", "b"), ("c", "c"))), 10, 10)
    close(found[0], [0, 3, 6])
    sizes = (np.array([100, 300, 600]) ** 0.81 * [1000, 1000, 2000]) ** (1 / 1.81)  # 1998 weighs 0.9² beside 2000
    close(found[2], 10 * sizes / sizes.sum() * [0, 1, 1])


def test_a_small_area_fished_in_several_areas_is_split_likewise():
    close(caught(trial(limited("abc", ("a", "a"), ("bc", "bc"))), 20, 0)[0], [2, 6, 12])
    close(caught(trial(limited("abc", ("abc", "ab"))), 20, 0)[0], [5, 15, 0])


def test_a_medium_area_scales_down_only_the_limits_within_it_and_only_if_they_exceed_its_own():
    groups = limited("a", ("a", "a")), limited("b", ("b", "b")), limited("c", ("c", "c")), limited("ab")
    found = caught(trial(*groups, fixed_catches=np.array([1.0, 0, 0])), 10, 30, 50, 20, 10, 30, 50, 41)
    close(found, [[6, 15, 50]] * 2 + [[11, 30, 50]] * 2)


def test_fixed_catches_are_on_record_and_are_taken_with_no_limits_too():
    fixed = np.array([3.0, 0, 5])
    rule = Scripted(10, 10)
    outcome = run_loop(trial(limited("ab", ("ab", "b")), fixed_catches=fixed), procedure("need"), ONE, rule)
    close(rule.seen[1].catches[0], [0, 13, 13])
    close(rule.seen[1].surveys.values[0], [400, 2000])
    close(rule.seen[1].surveys.cvs[0, 1], 0.2 / np.sqrt(2))
    close(outcome.unhunted[0, -1, :, 1], [988, 1000, 1980])
    close(run_loop(trial(fixed_catches=fixed), procedure("need"), ONE).paths.abundance, outcome.unhunted)


def test_each_area_and_year_has_its_own_random_numbers_whatever_the_groups():
    def draws(chosen, replicates, year):
        return RandomNumbers(chosen, replicates).for_separate_surveys(year).of_separate_areas

    noisy = trial(scenario={"survey_noise": True})
    found = draws(noisy, range(3), 2002)
    assert len(np.unique([found, draws(noisy, range(3), 2001)])) == 2 * 3 * 3 * 3
    assert np.array_equal(found[2:], draws(noisy._replace(groups=(limited("a"),), horizon=9), range(2, 3), 2002))


def test_surveys_from_a_given_year_end_with_the_horizon():
    chosen = trial(limited("a"))._replace(horizon=21)
    assert list(chosen.survey_years(chosen.groups[0])) == list(range(2000, 2021, 2))


def test_areas_that_are_surveyed_separately_keep_their_estimates_in_any_group():
    class NoisyPonds(Pond):
        def survey(self, replicates, whales, error, draws):
            return Surveyed.sum_of(whales * draws.of_separate_areas[..., 0], np.full(whales.shape, 0.2))

    chosen = trial(limited("bc", ("bc", "b")), scenario={"survey_noise": True})._replace(truth=NoisyPonds(10, 20, 40))
    rule = Scripted(0, 0)
    run_loop(chosen, procedure("need"), ONE, rule)
    noise = RandomNumbers(chosen, ONE).for_separate_surveys(2000).of_separate_areas[0, :, 0]
    close(rule.seen[1].surveys.values[0, -1], noise @ [0, 20, 40])


def test_the_cv_of_a_total_of_nothing_is_that_of_its_least_sure_area():
    found = Surveyed.sum_of(np.array([[0.0, 0], [0.3, 0.2]]), np.array([[0.1, 0.2], [0.1, 0.2]]))
    close(found.total_cv, [0.2, 0.1])


def test_each_incomplete_total_has_the_surveys_of_its_own_year_and_no_area_twice():
    surveys = [(1970, "b", 5, 0.1), (1980, "a", 10, 0.1), (1980, "a", 30, 0.1), (1990, "b", 7, 0.1)]
    past = records(surveys, [np.zeros(3)])
    lacked = {year: list(areas) for year, areas in areas_lacked(past, mask("abc")).items()}
    assert lacked == {1970: list(mask("ac")), 1980: list(mask("bc")), 1990: list(mask("ac"))}
    totals = real_surveys(past._replace(parts_stand_for_totals=True), mask("abc")).totals
    assert [total.value for total in sorted(totals)] == [5, 10, 7]


def test_a_total_that_took_several_years_is_known_as_such():
    past = records([(1980, "a", 10, 0.1), (1981, "b", 20, 0.1), (1981, "c", 40, 0.1), *PAST], [np.zeros(3)])
    assert [total.value for total in Logbook(past, mask("abc"), ONE, 1).sums_over_years] == [70]


def test_a_part_stands_for_a_total_only_if_the_records_say_so():
    past = records([(1980, "a", 10, 0.1), (1980, "b", 10, 0.1), *PAST], [np.zeros(3)])
    assert {year: list(lacked) for year, lacked in areas_lacked(past, mask("abc")).items()} == {1980: list(mask("c"))}
    assert areas_lacked(past, mask("ab")) == {}
    assert [total.value for total in real_surveys(past, mask("abc")).totals] == [1000]
    totals = real_surveys(past._replace(parts_stand_for_totals=True), mask("abc")).totals
    assert [(total.year, total.value) for total in sorted(totals)] == [(1980, 20), (1998, 1000)]


def usual_life():
    curve = iwc_population.birth_curve(0.01, (iwc_population.AGES > 0).astype(float))
    return LifeHistory(iwc_population.SURVIVAL, iwc_population.MATURE, iwc_population.MATURE, *curve)


def test_with_the_usual_biology_the_equivalent_stock_is_the_iwcs_single_stock():
    truth = EquivalentStock(usual_life(), range(5, 8), np.array([0.001, 0.6, 1.2]), 10)
    killed, spared = np.full((3, 10, 1), 0.5), np.ones((3, 10))
    paths = truth.project(range(5, 8), killed, spared)
    for row, depletion in enumerate([0.01, 0.6, 0.99]):
        scenario = Scenario(name="x", truth="rmp", initial_depletion=depletion, msy_component="one_plus")
        single = SingleStock(scenario, 10)
        close(paths.abundance[row], single.project(ONE, killed[:1], spared[:1]).abundance[0], 1e-7)
        close(truth.whales_before(range(5, 8), 1)[row], single.whales_before(ONE, 1)[0], 1e-7)
        close(truth.whales_before(range(5, 8), 6)[row], single.whales_before(ONE, 6)[0], 1e-7)
        close(truth.never_hunted(range(5, 8), 9)[row], single.never_hunted(range(3), 9)[2], 1e-7)
    assert single.never_hunted(range(3), 9).shape == (3, 10, 1, 2)
    assert truth.female_share == single.female_share


@pytest.mark.parametrize(("age_count", "survival"), [(9, 0.9), (10, 0.45)])
def test_the_equivalent_stock_keeps_maturity_and_recruitment_apart(age_count, survival):
    ages = np.arange(age_count)
    life = LifeHistory(np.full(age_count, survival), 1.0 * (ages >= 5), 1.0 * (ages >= 2), 0.3, 2.0)
    paths = EquivalentStock(life, ONE, np.array([0.5]), 1).project(ONE, np.full((1, 1, 1), 1e9), np.ones((1, 1)))
    mature, one_plus = paths.abundance[0, 0, 0]
    close(paths.pristine[0, 0, 0] / paths.pristine[0, 0, 1], survival**4)
    close(mature, paths.pristine[0, 0, 0] / 2, 1e-7)
    assert mature < paths.killed[0, 0, 0] < one_plus

    spared = np.array([[1.0, 1], [0.5, 1]])
    both = EquivalentStock(life, range(2), np.full(2, 0.5), 2).project(range(2), np.zeros((2, 2, 1)), spared)
    close(both.abundance[1, 1:, 0, 0], both.abundance[0, 1:, 0, 0] / 2)


def test_the_tunings_are_those_of_the_shipped_procedures():
    for tuning, name in {0.60: "cla_060", 0.72: "cla"}.items():
        shipped = plan("scenario=rmp_t1_d1", f"procedure={name}").study.procedure
        assert door.TUNINGS[tuning] == pytest.approx(shipped.percentile)

"""What a rule is shown, and from when: real surveys, their sums, and simulated data. The records are synthetic."""

import numpy as np
import pytest

from egi.methods.common.truth import Records, Surveyed
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.logbook import Dates, Logbook
from egi.methods.management.model.real_surveys import real_surveys
from tests.small_trials import close, records

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # it would reach the user's screen

A_AND_B = np.array([True, True, False])
CATCHES = [[1, 2, 50], [10, 20, 50]]


def real(*surveys, areas=A_AND_B):
    return real_surveys(records(surveys, CATCHES), areas)


def logbook(*surveys, lag=1, **keys):
    return Logbook(records(surveys, CATCHES, female_share=0.2), A_AND_B, range(2), lag, **keys)


def test_parts_add_up_and_are_dated_by_their_weight():
    found = real((1990, "a", 3000, 0.1), (1994, "b", 1000, 0.4), (1996, "c", 77, 0.1), (1997, "ab", 5000, 0.3))
    close(found.totals, [[1991, 1994, 4000, 500 / 4000, 1990], [1997, 1997, 5000, 0.3, 1997]])
    close(found.by_area, [[[1990, 1990, 3000, 0.1, 1990]], [[1994, 1994, 1000, 0.4, 1994]]])
    assert found.visits == [[(1990, 1990), (1990, 1994), (1997, 1997)], [(1994, 1994), (1994, 1994), (1997, 1997)]]
    assert found.unused_years == []


@pytest.mark.parametrize(("gap", "unused"), [(0, []), (5, []), (6, [1990, 1996]), (9, [1990, 1999])])
def test_parts_add_up_only_within_six_years(gap, unused):
    assert len(real((1, "a", 100, 0.1), (1 + gap, "b", 100, 0.1)).totals) == (not unused)
    found = real((1990, "a", 100, 0.1), (1990 + gap, "b", 100, 0.1))
    assert found.unused_years == unused and len(found.totals) == (not unused)


def test_the_latest_part_is_preferred_and_none_counts_twice():
    found = real((1990, "a", 100, 0.1), (1991, "a", 200, 0.1), (1992, "b", 10, 0.1), (1993, "b", 20, 0.1))
    assert [total.value for total in found.totals] == [210, 120]


def test_a_survey_that_reaches_beyond_the_group_is_not_used():
    found = real((1990, "a", 100, 0.1), (1991, "bc", 200, 0.1), (1992, "abc", 300, 0.1))
    assert found.totals == [] and found.by_area[1] == [] and found.unused_years == [1990, 1991, 1992]


def test_a_part_that_leads_nowhere_is_passed_over():
    found = real((1990, "a", 1, 0.1), (1991, "ab", 20, 0.1), (1992, "bc", 300, 0.1), areas=np.ones(3, bool))
    assert [total.value for total in found.totals] == [301] and found.unused_years == [1991]


def test_the_age_of_the_latest_known_survey():
    ages = Dates([-3, -8, 2], [0, -1, 4]).ages_in(np.arange(-2, 6))
    assert ages[0] > 10_000 and ages[1:].tolist() == [7, 3, 4, 5, 6, 2, 3]
    assert Dates([], []).ages_in(np.array([0]))[0] > 10_000


def test_a_survey_is_known_after_its_lag_unless_its_years_catch_is_on_record():
    book = logbook(*((year, "ab", year, 0.1) for year in (1999, 2000, 2001)), lag=3, planned_surveys=[2005])
    assert book.totals.dates.known_from.tolist() == [2000, 2003, 2004, 2008]
    assert [len(book.totals.known_in(year).years) for year in range(2000, 2006)] == [1, 1, 1, 2, 3, 3]


def test_a_sum_is_known_only_when_its_last_part_is():
    book = logbook((1996, "a", 3000, 0.1), (2000, "b", 1000, 0.1), lag=2)
    assert book.totals.dates.years.tolist() == [1997] and book.totals.dates.known_from.tolist() == [2002]
    assert [book.has_surveys_of_each_area(year) for year in (2001, 2002, 2003)] == [False, True, True]


def test_one_area_has_nothing_to_cascade():
    assert not Logbook(records([(1990, "a", 1, 0.1)]), np.ones(1, bool), range(1), 1).has_surveys_of_each_area(2000)
    three = records([(1990, area, 1, 0.1) for area in "abc"], CATCHES)
    assert Logbook(three, np.ones(3, bool), range(1), 1).has_surveys_of_each_area(2000)


def test_simulated_surveys_are_biased_and_take_their_place_by_year():
    surveys = (1980, "ab", 700, 0.2), (1990, "ab", 900, 0.3), (2001, "ab", 800, 0.4)
    book = logbook(*surveys, planned_surveys=[2000, 2003, 2006], horizon=9)
    assert book.evidence(2000, 5).is_real
    for number, total in enumerate((np.array([100.0, 200]), np.array([300.0, 400]))):
        by_area = np.outer(total, [0.25, 0.75])
        book.enter_survey(number, Surveyed(total, total / 1000, by_area, by_area / 100), bias=1.5)
    seen = book.evidence(2004, 5)
    assert seen.surveys.years.tolist() == [1980, 1990, 2000, 2001, 2003] and not seen.is_real
    close(seen.surveys.values, [[700, 900, 150, 800, 450], [700, 900, 300, 800, 600]])
    close(seen.surveys.cvs, [[0.2, 0.3, 0.1, 0.4, 0.3], [0.2, 0.3, 0.2, 0.4, 0.4]])
    close(book.by_area[1].known_in(2004).values, [[112.5, 337.5], [225, 450]])
    close(book.by_area[0].known_in(2004).cvs, [[0.25, 0.75], [0.5, 1]])


def test_catches_are_entered_in_turn():
    book = logbook(horizon=4)
    book.enter_decided_catches(np.array([8.0]), 0.25)
    book.enter_simulated_catches(np.empty((2, 0)), 0.25)
    assert book.evidence(2001, 5).is_real
    book.enter_simulated_catches(np.array([[4.0, 12], [16, 20]]), 0.75)
    seen = book.evidence(2003, 5)
    assert (seen.year, seen.first_year, seen.need, seen.is_real) == (2003, 1998, 5, False)
    close(seen.catches, [[3, 30, 8, 4, 12], [3, 30, 8, 16, 20]])
    close(seen.females, [[0.6, 6, 2, 3, 9], [0.6, 6, 2, 12, 15]])


def test_surveys_that_come_too_late_are_forgotten():
    book = logbook(*((year, "ab", 100, 0.1) for year in (1995, 2000, 2001, 2002)))
    assert book.totals.years_unknown_in(2001) == [2001, 2002]
    book.forget_surveys_unknown_in(2001)
    for dates in (book.totals.dates, *book.area_visits):
        assert dates.ages_in(np.array([2000, 2001, 3000])).tolist() == [5, 1, 1000]


def test_the_female_share_is_of_the_last_five_years():
    catches = np.array([[90.0, 90, 10, 10, 10, 10, 10], [9, 9, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 0.5]])
    females = np.array([[7.0, 7, 10, 8, 6, 4, 2], [9, 9, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 0.1]])
    evidence = Evidence(2000, range(3), np.inf, catches, females, None)
    close(evidence.female_share, [0.6, 0.5, 0.2])
    assert not evidence.is_real


def test_the_records_of_a_generic_stock():
    found = Records.without_surveys(np.array([3.0, 5.0, 0.0]))
    assert (found.first_year, found.next_year, found.survey_areas.shape) == (-3, 0, (0, 1))
    assert len(found.survey_years) == len(found.estimates) == len(found.cvs) == 0
    close(found.females, [[1.5], [2.5], [0]])

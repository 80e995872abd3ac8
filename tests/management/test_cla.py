"""The Catch Limit Algorithm's integration, and that carrying its paths changes no limit."""

import numpy as np
import pytest

from egi.methods.management.model import cla
from egi.methods.management.model.cla import Reviews, Tuning, nominal_limits
from experiments import cla_accuracy
from experiments.cla_accuracy import brute_force, error_of, errors, loop_cases, stock_case, synthetic_case
from tests.twins import catch_limits as twin

TUNING = Tuning(0.402, 3.0, 0.0)


@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_both_ways_of_integrating_against_the_literal_twin(correlation):
    """The history is short, so that the twin can afford a grid fine enough to judge a thousandth."""
    catches = np.array([300.0, 250, 0, 120, 80, 60])
    surveys = np.array([1, 3, 5]), np.array([5200.0, 4100, 4700]), np.array([0.2, 0.3, 0.15])
    case = cla_accuracy.Case(catches, *surveys, Tuning(0.402, 3.0, correlation))
    expected = twin.cla(catches, *surveys, correlation=correlation, rates=200, sizes=4000)
    for finely in (False, True):
        assert cla_accuracy.limit_of(case, finely) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("horizon", "interval", "cv"), [(100, 5, 0.2), (300, 1, 0.05), (1000, 5, 0.2)])
def test_managed_stocks_are_within_a_thousandth_of_brute_force(horizon, interval, cv):
    assert errors(synthetic_case(horizon, interval, cv, noisy=True, seed=horizon)).max() < 1e-3


@pytest.mark.parametrize("kind", cla_accuracy.STOCK_KINDS)
def test_awkward_stocks_are_within_a_thousandth_of_brute_force(kind):
    assert errors(stock_case(kind, seed=5)).max() < 1e-3


def test_a_noise_free_recovery_keeps_its_accuracy_for_centuries():
    calls = list(loop_cases(("scenario=rmp_t1_r4", "scenario.survey_noise=false"), 305, range(1)))
    for year in (100, 300):
        case, limit = calls[year // 5]
        assert limit == pytest.approx(brute_force(case), rel=1e-3)


def test_a_peak_between_the_first_values_of_mu_is_found():
    """Surveys that claim great precision put the whole posterior on one of the first sixteen."""
    *_, (case, _) = loop_cases(("scenario=rmp_t1_s1", "analysis.survey_cv=0.02"), 205, range(1))
    assert errors(case).max() < 1e-3


def test_a_second_peak_of_stocks_that_barely_survive_is_found():
    assert errors(synthetic_case(1000, 1, 0.05, noisy=True, seed=1010)).max() < 1e-3


@pytest.mark.parametrize("scenario", ["rmp_t1_d1", "rmp_t1_r1"])
def test_every_limit_of_a_trial_is_within_a_thousandth_of_the_fine_one(scenario):
    for case, limit in loop_cases((f"scenario={scenario}",), 100, range(4)):
        assert error_of(limit, cla_accuracy.limit_of(case, finely=True), case) < 1e-3


@pytest.mark.parametrize("finely", [False, True])
def test_a_limit_depends_on_its_own_row_alone(finely):
    rng = np.random.default_rng(1)
    first_catch = np.array([0, 7, 31, 60, 59])
    catches = rng.uniform(10, 60, (5, 60)) * (np.arange(60) >= first_catch[:, None])
    survey_at = np.array([-3, 20, 20, 45, 60])
    estimates = np.asfortranarray(rng.uniform(4000, 6000, (5, 5)))
    cvs = np.broadcast_to(0.2, (5, 5))
    catches.flags.writeable = False
    together = nominal_limits(catches, survey_at, estimates, cvs, TUNING, finely)
    assert (together > 0).all()
    for row, first in enumerate(first_catch):
        alone = nominal_limits(catches[[row], first:], survey_at - first, estimates[[row]], cvs[[row]], TUNING, finely)
        assert alone[0] == together[row]


def history_in(year, lag=1):
    """Of three synthetic stocks that are surveyed every five years. The last has no catch before year 42."""
    rng = np.random.default_rng(2)
    catches = rng.uniform(10, 40, (3, 150))
    catches[2, :42] = 0
    survey_at = np.arange(25, 150, 5)
    estimates = rng.lognormal(np.log(5000), 0.2, (3, len(survey_at)))
    cvs = rng.uniform(0.15, 0.3, estimates.shape)
    known = survey_at + lag <= year
    return {
        "catches": catches[:, :year],
        "survey_at": survey_at[known],
        "estimates": estimates[:, known],
        "cvs": cvs[:, known],
    }


def afresh(history):
    return nominal_limits(**history, tuning=TUNING, finely=False)


@pytest.mark.parametrize(("block", "lag"), [(5, 1), (2, 0), (6, 9), (23, 1)])
def test_carried_paths_give_the_same_bits_as_new_ones(block, lag):
    reviews = Reviews(TUNING)
    for year in range(35, 150, block):
        history = history_in(year, lag)
        np.testing.assert_array_equal(reviews.limits(**history), afresh(history))


@pytest.mark.parametrize("changed", ["catches", "survey_at", "estimates", "cvs", "rows", "year"])
def test_a_history_that_is_no_extension_starts_afresh(changed):
    reviews = Reviews(TUNING)
    reviews.limits(**history_in(56))
    history = history_in(46 if changed == "year" else 61)
    if changed == "rows":
        history |= {name: history[name][1:] for name in ("catches", "estimates", "cvs")}
    elif changed == "survey_at":
        history["survey_at"][1] += 2
    elif changed != "year":
        history[changed][0, 1] *= 1.5
    np.testing.assert_array_equal(reviews.limits(**history), afresh(history))


def test_a_review_takes_up_the_paths_that_the_one_before_left():
    """Spoiled paths must show, or else nothing is being carried."""
    reviews = Reviews(TUNING)
    reviews.limits(**history_in(56))
    reviews._store.paths[:, 0] = reviews._store.paths[:, 1]
    assert reviews.limits(**history_in(61))[0] != afresh(history_in(61))[0]


def test_the_grids_serve_the_standard_trial(monkeypatch):
    monkeypatch.setattr(cla, "adaptive_limits", lambda *_: pytest.fail("a limit fell back on the slow integration"))
    assert len(list(loop_cases(("scenario=rmp_t1_d1",), 100, range(4)))) == 80

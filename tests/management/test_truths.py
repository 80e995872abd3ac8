"""The generic truths, their scenarios and their surveys, against hand calculations and their defining properties."""

from math import exp, log, sqrt

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import pdtr
from scipy.stats import chi2, norm, poisson

from egi.errors import InputError
from egi.methods.common.surveys import lognormal_survey, poisson_quantile
from egi.methods.common.truth import SurveyDraws, SurveyError, Trends, trend
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.truths import iwc_population as population
from egi.methods.management.truths.logistic_stock import LogisticStock
from egi.methods.management.truths.single_stock import SingleStock
from tests.small_trials import close
from tests.twins import catch_limits as twin

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # it would reach the user's screen


def scenario(truth, **keys):
    return Scenario(name="x", truth=truth, **keys)


def test_nothing_goes_wrong_in_a_scenario_unless_it_says_so():
    usual = {"survey_bias": 1, "survey_noise": True, "catch_reported": 1, "catastrophe_chance": 0}
    usual |= {"catastrophe_deaths": 0.5, "final_K": 1, "final_productivity": 1, "name": "x"}
    iwc = {"msyr": 0.01, "initial_depletion": 0.99, "msy_component": "mature", "protection_years": 0}
    iwc |= {"past_catch_reported": 1}
    for truth, own in {
        "posterior": {},
        "rmp": iwc,
        "logistic": {"growth_rate": 0.04, "initial_depletion": 0.3},
    }.items():
        assert scenario(truth).model_dump(exclude_none=True) == usual | own | {"truth": truth}
    assert Trends() == (1, 1)
    with pytest.raises(ValidationError, match="msyr is for the IWC's trials"):
        scenario("logistic", msyr=0.02)


def test_a_trend_is_level_after_its_last_year():
    close(trend(3, 4, last_year=2), [1, 2, 3, 3])
    close(trend(0.5, 102)[[0, 10, 100, 101]], [1, 0.95, 0.5, 0.5])


@pytest.mark.parametrize("is_mean_unbiased", [False, True])
def test_a_survey_of_two_areas(is_mean_unbiased):
    """With 300 and 400 whales, √(Σ N²) is 500, and the areas are 1.4 times less precise than their total."""
    whales, error = np.array([[300.0, 400]]), SurveyError(0.2, 0, is_mean_unbiased)
    found = lognormal_survey(whales, np.array([0.3]), error, SurveyDraws(None, norm.cdf([[1, -0.5]])))
    total = 700 * exp(0.3 * (0.6 - 0.4) - 0.045 * is_mean_unbiased)
    seen = np.array([[300 * exp(0.42), 400 * exp(-0.21)]])
    close(found.total, [total])
    close(found.by_area, total * seen / seen.sum())
    close(found.area_cvs, [[0.28, 0.28]])
    close(lognormal_survey(whales, np.array([0.3]), error, None)[:2], [[700], [0.2]])
    two = lognormal_survey(whales * [[1], [3]], np.full(2, 0.3), error, SurveyDraws(None, norm.cdf([[1, -0.5]] * 2)))
    close(two.by_area, found.by_area * [[1], [3]])


def test_the_logistic_stock_year_by_year():
    truth = LogisticStock(scenario("logistic", growth_rate=0.1, final_K=2, final_productivity=3), 3)
    assert truth.never_hunted(range(2), 3).shape == (2, 4, 1, 1)
    paths = truth.project(range(1), np.array([[[10.0], [50], [9000]]]), np.array([[1, 0.5, 1]]))
    second = (3200 + 0.102 * 3200 * (1 - 3200 / 10_100) - 50) / 2
    third = second + 0.104 * second * (1 - second / 10_200)
    close(paths.abundance, np.reshape([3000, 3200, second, 0.01 * third], (1, 4, 1, 1)))
    close(paths.killed, [[[10], [50], [0.99 * third]]])
    close(paths.pristine, [[[10_000]]])
    close(truth.whales_before(range(2), 5), [[3000], [3000]])
    close(truth.multipliers(range(2)), [1, 1])
    assert truth.female_share == 0.5 and truth.records.catches.size == 0


def test_a_logistic_stock_that_is_caught_out_stays_near_nothing():
    paths = LogisticStock(scenario("logistic"), 9).project(range(1), np.full((1, 9, 1), 1e5), np.ones((1, 9)))
    assert 0 < paths.abundance[0, -1, 0, 0] < 1e-9


def test_a_logistic_stock_far_above_its_K_does_not_go_below_nothing():
    truth = LogisticStock(scenario("logistic", growth_rate=1, final_K=0.001), 102)
    assert truth.project(range(1), np.zeros((1, 102, 1)), np.ones((1, 102))).abundance.min() == 1e-9


def test_a_logistic_stocks_survey_has_both_errors():
    draws = SurveyDraws(None, norm.cdf([[1.0]]))
    found = LogisticStock(scenario("logistic"), 1).survey(range(1), np.array([[500]]), SurveyError(0.3, 0.4, 0), draws)
    close(found[:2], [[500 * exp(sqrt(log(1.09 * 1.16)))], [0.3]])


def test_the_iwc_schedules_by_age():
    close(population.SURVIVAL, twin.S)
    close(population.MATURE, twin.G)
    close(population.whales_per_calf(), twin._per_calf(0 * twin.G))
    close(population.whales_per_calf(0.03 * twin.G), twin._per_calf(0.03 * twin.G))


@pytest.mark.parametrize("msyr", [0.01, 0.07])
def test_the_yield_peaks_at_the_msyr_and_six_tenths_of_K(msyr):
    A, z = population.birth_curve(msyr, twin.G)
    rates = msyr * np.array([0.999, 1, 1.001])
    rises = np.array([twin.G @ twin._per_calf(0 * twin.G) / (twin.G @ twin._per_calf(F * twin.G)) - 1 for F in rates])
    levels = (1 - rises / A) ** (1 / z)
    assert levels[1] == pytest.approx(0.6) and (rates * levels).argmax() == 1


def test_an_msyr_that_no_birth_curve_gives():
    assert population.birth_curve(0.12, (twin.AGE > 0) * 1.0)[1] > 0
    with pytest.raises(InputError, match=r"scenario\.msyr"):
        population.birth_curve(0.2, (twin.AGE > 0) * 1.0)


def test_the_projection_with_a_catastrophe_a_glut_and_a_catch_that_cannot_be_taken():
    ages = twin._per_calf(0 * twin.G)
    ages *= 100 / (twin.G @ ages)
    A, z, K_factor = np.array([0.3, 0.4, 0.5, 0.2, 0.3]), np.array([2, 2.2, 2.4, 2, 3]), np.array([1, 0.2, 1, 2, 1])
    rates = population.VitalRates(twin.S, ages[0] / 100, twin.G, A, z, 100 * K_factor.astype(float))
    catches = np.array([[3.0, 5, 7, 0, 1], [3, 5, 500, 0, 1]])
    spared = np.array([[0.6, 1, 1, 0.9, 1], [1, 1, 1, 1, 1]])
    abundance, taken, whales = population.project(rates, ages * np.array([twin.G, 1 - twin.G]), catches, spared)
    for row in range(2):
        close(abundance[row], twin.single_stock(100, catches[row], A, z, True, K_factor, spared[row]))
    close(twin.G @ whales.sum(axis=0), abundance[1, -1, 0])
    close(taken[0], catches[0])
    assert 80 < taken[1, 2] < 100


@pytest.mark.parametrize(("component", "reported"), [("mature", 1), ("one_plus", 0.4)])
def test_the_single_stocks_past_and_future(component, reported):
    keys = {"msyr": 0.02, "initial_depletion": 0.6, "msy_component": component, "protection_years": 2}
    trends = {"final_K": 1.99, "final_productivity": 2.98, "mortality_change": 0.01}
    truth = SingleStock(scenario("rmp", past_catch_reported=reported, **keys, **trends), 3)
    K = truth.pristine[0]
    weights = twin.G if component == "mature" else (twin.AGE > 0) * 1.0
    A, z = np.repeat([population.birth_curve(0.02 + 0.0004 * year, weights) for year in range(4)], [32, 1, 1, 1], 0).T
    catches = [1 / reported] * 30 + [0, 0, 2, 1, 3]
    changes = [1] * 32 + [1.01, 1.02, 1.03], 1.0, [0] * 32 + [0.01] * 3
    expected = twin.single_stock(K, catches, A, z, component == "mature", *changes)

    paths = truth.project(range(1), np.array([[[2.0], [1], [3]]]), np.ones((1, 3)))
    close(paths.abundance, expected[None, 32:, None])
    close(paths.killed, [[[2], [1], [3]]])
    close(paths.pristine, expected[None, :1])
    close(truth.whales_before(range(2), 3), [[expected[29, 1]]] * 2)
    close(truth.records.catches[:, 0], [1] * 30 + [0, 0])
    # Hidden catches leave as many whales as the reported ones would have, from a larger K.
    close(expected[32, 0], 0.6 * SingleStock(scenario("rmp", **keys), 1).pristine[0])
    assert truth.female_share == 0.5 and truth.multipliers(range(1)) == 1


@pytest.mark.parametrize("depletion", [0.01, 0.5, 0.999])
def test_the_past_catch_leaves_any_depletion_and_the_stock_then_recovers(depletion):
    truth = SingleStock(scenario("rmp", initial_depletion=depletion), 2)
    mature = truth.project(range(1), np.zeros((1, 2, 1)), np.ones((1, 2))).abundance[0, :, 0, 0] / truth.pristine[0]
    assert mature[0] == pytest.approx(depletion) and mature[0] < mature[1] < mature[2] < 1
    close(truth.records.catches, np.ones((30, 1)))


def test_the_projection_stays_within_its_arrays(monkeypatch):
    """Compiled code does not check its indices, so this runs as plain Python too."""
    truth = SingleStock(scenario("rmp"), 3)
    future = range(1), np.ones((1, 3, 1)), np.ones((1, 3))
    compiled = truth.project(*future).abundance
    monkeypatch.setattr(population, "project", getattr(population.project, "py_func", population.project))
    close(truth.project(*future).abundance, compiled)


def test_a_survey_that_sees_no_whale_has_a_wide_cv():
    draws = SurveyDraws(np.array([[1e-6, 0.5, 0.5]]), None)
    found = SingleStock(scenario("rmp"), 1).survey(range(1), np.array([[1.0]]), SurveyError(0.2, 0, False), draws)
    assert found.total == 0 and 4 < found.total_cv < 5


@pytest.mark.parametrize(
    ("cv", "freedom", "is_mean_unbiased"),
    [(0.1, 23, False), (0.2, 19, False), (0.25, 17, False), (0.3, 15, True), (0.4, 11, False), (1.0, 5, False)],
)
def test_the_single_stocks_survey(cv, freedom, is_mean_unbiased):
    truth = SingleStock(scenario("rmp"), 1)
    theta2 = (cv / 0.2) ** 2
    alpha2, beta2 = 0.02 * theta2 + 0.1, 0.012 * theta2 + 0.013
    means = np.array([0.8, 20.3, 69.5, 70.5])
    whales, error = means[:, None] * beta2 * truth.pristine[1], SurveyError(cv, 0, is_mean_unbiased)

    def variance(sightings):
        return np.log(1 + theta2 * (0.02 + 0.012 / (sightings * beta2)))

    found = truth.survey(range(4), whales, error, SurveyDraws(np.tile([0.7, norm.cdf(-0.6), 0.2], (4, 1)), None))
    sightings = np.append(poisson.ppf(0.7, means[:3]), 70.5)
    noise = exp(-0.6 * sqrt(log(1 + alpha2))) / sqrt(1 + alpha2 * is_mean_unbiased)
    close(found.total, whales[:, 0] * sightings / means * noise)
    close(found.total_cv, np.sqrt(variance(sightings) * chi2.isf(0.2, freedom) / freedom))
    close(truth.survey(range(4), whales, error, None)[:2], [whales[:, 0], np.sqrt(variance(means))])


def test_poisson_quantiles_from_tail_to_tail():
    shares, means = np.meshgrid([1e-12, 1e-4, 0.1, 0.37, 0.5, 0.9, 1 - 1e-9], [0.01, 0.3, 1, 2.5, 9, 70])
    close(poisson_quantile(shares, means), poisson.ppf(shares, means))
    counts = np.arange(12.0)
    close(poisson_quantile(pdtr(counts, 4.5), np.full(12, 4.5)), counts)

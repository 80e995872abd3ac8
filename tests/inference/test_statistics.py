"""Confidence limits, profile limits, priors and the checks of a fit, against answers that are known."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

from egi.inference.checks import correlated_share_error, mase, mohns_rho, rank_chance, runs_test, runs_test_of_all
from egi.inference.confidence import confidence, critical_values, lower_limit, percentile
from egi.inference.optimise import Minimum
from egi.inference.priors import Prior
from egi.inference.profile import rise_for, walk
from experiments import annex_b


def test_annex_b_limit_is_the_exact_one():
    for level, limit in zip(annex_b.LEVELS, annex_b.limits(200_000), strict=True):
        assert abs(limit.value - (2 - norm.ppf(level))) < 3 * limit.error < 0.02
        assert limit.error == pytest.approx(np.sqrt(level * (1 - level) / 200_000) / norm.pdf(norm.ppf(level)), rel=0.2)


def test_annex_b_two_sided_deviance_is_biased():
    """Its 90% limit is the right 95% limit."""
    limit = annex_b.limits(200_000, two_sided=True)[0]
    assert limit.value == pytest.approx(2 - norm.ppf(0.95), abs=0.015)


def test_annex_b_figures():
    assert [len(figure.axes[0].lines) > 1 for figure in annex_b.figures()] == [True] * 4


def test_ties_at_zero():
    simulated = np.array([0, 0, 0, 1, 2, 3, 4, 5, 6, 7, np.nan])
    assert percentile(0, simulated) == 0
    assert percentile(2, simulated) == 0.4
    assert confidence(np.array(0.0), simulated) == (0.3, 10)
    assert critical_values(simulated, np.array([0.3, 0.9])).tolist() == [1, 7]


@pytest.mark.parametrize(("count", "level"), [(19, 0.95), (20, 0.95), (20, 0.9), (49, 0.98), (1000, 0.95)])
def test_an_exact_test_never_rejects_more_than_its_level(count, level):
    """The observed deviance is equally likely to take each of the count + 1 ranks."""
    (critical,) = critical_values(np.arange(count) + 0.5, np.array([level]))
    rate = np.mean(np.arange(count + 1) > critical)
    assert 1 - level - 1 / (count + 1) < rate <= 1 - level + 1e-12


def test_too_few_simulations_reject_nothing():
    assert np.isnan(critical_values(np.arange(18.0), np.array([0.95]))).all()


def test_the_runs_test_of_six_series_is_false_about_one_time_in_twenty():
    rng = np.random.default_rng(1)
    chances = [runs_test_of_all([rng.normal(size=size) for size in (13, 13, 20, 24, 26, 3)]) for _ in range(4000)]
    assert 0.035 < np.mean(np.array(chances) <= 0.05) < 0.058


def test_rank_chance():
    assert [rank_chance(x, np.arange(39.0)) for x in (-1, 0.5, 19, 50)] == [0.05, 0.1, 1, 0.05]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ([1.0, 0.92, 0.88, 0.6], (2.5, 1, False, False)),
        ([1.0, 0.8, 0.99, 0.6], (1.5, 3, False, False)),
        ([0.7, 0.99, 0.7, 0.6], (1.0, 2, True, False)),
        ([1.0, 1.0, 1.0, 0.99], (4.0, 0, False, True)),
    ],
)
def test_the_cautious_limit_is_reported(curve, expected):
    limit = lower_limit(np.arange(1.0, 5), np.ones(4), np.array(curve), np.full(4, 10_000), 0.9)
    assert (round(limit.value, 9), limit.crossings, limit.is_floor, limit.is_ceiling) == expected


def test_mohns_rho():
    assert mohns_rho(np.array([90.0, 260, 300]), np.array([100.0, 200, 300])) == pytest.approx((-0.1 + 0.3 + 0) / 3)


def test_mase():
    observed = np.exp([1.0, 2.0])
    assert mase(observed, np.exp([1.5, 1.75]), np.exp([0.0, 1.0])) == pytest.approx(0.375)


def test_runs_test_matches_enumeration():
    signs = np.array([1, 1, 1, -1, -1, -1, -1, 1, 1, -1])
    orders = [np.isin(range(10), chosen) for chosen in itertools.combinations(range(10), 5)]
    runs = np.array([1 + np.count_nonzero(np.diff(order)) for order in orders])
    assert runs_test(signs) == (4, pytest.approx(np.mean(runs <= 4)))


def test_the_error_of_a_share_grows_with_autocorrelation():
    events = np.random.default_rng(1).random(1000) < 0.3
    assert correlated_share_error(np.repeat(events, 50)) == pytest.approx(np.sqrt(0.21 / 1000), rel=0.35)


@pytest.mark.parametrize(
    ("end", "feasible_to", "expected"), [(100, 100, (1.96, False)), (1, 100, (1, True)), (100, 1.2, (1.2, True))]
)
def test_profile_limit(end, feasible_to, expected):
    def conditional(at, near):
        value = at**2 / 2 if at <= feasible_to else np.inf
        return Minimum(near, value, converged=True, on_edge=False)

    limit, _ = walk(conditional, 0.0, conditional(0, np.zeros(1)), end, 0.0, rise_for(0.95))
    assert (round(limit.value, 2), limit.is_bound) == expected


def test_a_limit_at_a_failed_fit_is_marked_and_not_called_a_bound():
    def conditional(at, near):
        if at > 1:
            return Minimum(near, 50.0, converged=False, on_edge=False)
        return Minimum(near, at**2 / 2, converged=True, on_edge=False)

    limit, _ = walk(conditional, 0.0, conditional(0, np.zeros(1)), 100, 0.0, rise_for(0.95))
    assert (round(limit.value, 2), limit.is_bound, limit.failed) == (1, False, True)


@pytest.mark.parametrize(
    ("prior", "untruncated"),
    [
        (Prior(), stats.uniform(1, 4)),
        (Prior(distribution="normal", mean=2, sd=1.5), stats.norm(2, 1.5)),
        (Prior(distribution="lognormal", mean=1, sd=0.5), stats.lognorm(0.5, scale=np.e)),
        (Prior(distribution="beta", a=2, b=5), stats.beta(2, 5, loc=1, scale=4)),
    ],
)
def test_a_prior_between_bounds_of_1_and_5_matches_scipy(prior, untruncated):
    shares = np.array([0.025, 0.5, 0.975])
    quantiles = prior.quantile(shares, 1, 5)
    below_lower, below_upper = untruncated.cdf([1, 5])
    np.testing.assert_allclose((untruncated.cdf(quantiles) - below_lower) / (below_upper - below_lower), shares)
    constant = prior.log_density(quantiles, 1, 5) - untruncated.logpdf(quantiles)
    assert np.ptp(constant) < 1e-12

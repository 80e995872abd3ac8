"""Each prior against scipy's distribution."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from egi.inference.priors import Prior

PRIORS = [
    ({"distribution": "loguniform"}, stats.loguniform(1e-3, 10)),
    ({"distribution": "exponential", "mean": 0.4}, stats.expon(scale=0.4)),
    ({"distribution": "gamma", "shape": 3, "scale": 0.1}, stats.gamma(3, scale=0.1)),
    ({"distribution": "gamma", "shape": 0.01, "scale": 100}, stats.gamma(0.01, scale=100)),
    ({"distribution": "inverse_gamma", "shape": 4, "scale": 0.9}, stats.invgamma(4, scale=0.9)),
    ({"distribution": "inverse_gamma", "shape": 0.001, "scale": 0.001}, stats.invgamma(0.001, scale=0.001)),
    ({"distribution": "beta", "a": 2, "b": 5, "over": [0, 1]}, stats.beta(2, 5)),
    ({"distribution": "beta", "a": 0.5, "b": 2, "over": [-1, 3]}, stats.beta(0.5, 2, loc=-1, scale=4)),
]


@pytest.mark.parametrize(("settings", "twin"), PRIORS)
def test_density_and_quantiles(settings, twin):
    prior = Prior(**settings)
    lower = 0.05
    upper = 0.8
    x = np.linspace(lower, upper, 20)
    assert np.ptp(prior.log_density(x, lower, upper) - twin.logpdf(x)) < 1e-10
    shares = (twin.cdf(x) - twin.cdf(lower)) / (twin.cdf(upper) - twin.cdf(lower))
    np.testing.assert_allclose(prior.quantile(shares, lower, upper), x, rtol=1e-8)
    assert prior.distance_outside(lower, upper) < 1
    assert np.isfinite(prior.log_density(np.zeros(1), 0, upper))


def test_a_skewed_prior_outside_its_bounds():
    assert Prior(distribution="exponential", mean=0.1).distance_outside(1, 2) == pytest.approx(
        stats.norm.isf(np.e**-10)
    )
    below = stats.gamma(50, scale=1).cdf(30)
    assert Prior(distribution="gamma", shape=50, scale=1).distance_outside(0, 30) == pytest.approx(
        stats.norm.isf(below)
    )
    assert "must lie within" in Prior(distribution="beta", a=1, b=1, over=(0, 1)).fault_of_bounds(0.5, 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"distribution": "gamma", "shape": 1}, "a gamma prior takes shape and scale"),
        ({"distribution": "exponential", "scale": 1}, "an exponential prior takes mean"),
        ({"distribution": "exponential", "mean": 0}, "must be above 0"),
        ({"distribution": "uniform", "over": [0, 1]}, "only a beta prior takes over"),
        ({"distribution": "beta", "a": 1, "b": 1, "over": [1, 0]}, "must rise"),
    ],
)
def test_bad_numbers(settings, message):
    with pytest.raises(ValidationError, match=message):
        Prior(**settings)

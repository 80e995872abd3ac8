"""The sampler on targets whose distribution is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from egi.inference import sampler
from egi.inference.mixture import Mixture, from_factors
from egi.inference.warmup import Bounded, share_proposals, warm_up

GAUSSIAN = stats.multivariate_normal([1, -2], [[1, 1.8], [1.8, 4]])


def two_modes(x):
    return np.logaddexp(
        np.log(0.3) + stats.norm(-4, 0.3).logpdf(x[:, 0]), np.log(0.7) + stats.norm(3, 0.5).logpdf(x[:, 0])
    )


# The log density, its bounds, and each coordinate's distribution function.
TARGETS = {
    "correlated": (GAUSSIAN.logpdf, [-20, -30], [20, 30], [stats.norm(1, 1).cdf, stats.norm(-2, 2).cdf]),
    "piled at a bound": (
        lambda x: -30 * x[:, 0],
        [0, 2],
        [1, 5],
        [stats.truncexpon(30, scale=1 / 30).cdf, stats.uniform(2, 3).cdf],
    ),
    "skewed": (lambda x: stats.gamma(1.5).logpdf(x[:, 0]), [0], [200], [stats.gamma(1.5).cdf]),
    "constrained": (lambda x: np.where(x.sum(axis=1) < 1, 0.0, -np.inf), [0, 0], [1, 1], [stats.beta(1, 2).cdf] * 2),
    "two modes": (
        two_modes,
        [-10],
        [10],
        [lambda x: 0.3 * stats.norm(-4, 0.3).cdf(x) + 0.7 * stats.norm(3, 0.5).cdf(x)],
    ),
}


def smallest_p(name, spoil=lambda tuning: tuning, count=20_000, every=4):
    density, lower, upper, marginals = TARGETS[name]
    target = Bounded(lambda x: np.atleast_1d(density(x)), np.array(lower, float), np.array(upper, float))
    rng = np.random.default_rng(1)
    tunings = map(spoil, share_proposals([warm_up(target, rng) for _ in range(2)]))
    draws = target.natural(
        np.vstack([sampler.sample(target, one, one.start, count, rng).draws[::every] for one in tunings])
    )
    return min(stats.kstest(column, cdf).pvalue for column, cdf in zip(draws.T, marginals, strict=True))


@pytest.mark.parametrize("name", TARGETS)
def test_known_targets(name):
    assert smallest_p(name) > 0.003


def test_a_poor_proposal_is_made_good_by_the_walk(monkeypatch):
    monkeypatch.setattr(sampler, "_ALWAYS_WALK", 2.0)

    def narrow(tuning):
        return tuning._replace(
            proposal=from_factors(*tuning.proposal[:2], 0.4 * tuning.proposal.factors), walk_scale=4.0
        )

    assert smallest_p("correlated", narrow, 15_000, 15) > 0.003


def test_control_without_the_hastings_correction_fails(monkeypatch):
    monkeypatch.setattr(Mixture, "log_density", lambda self, points: np.zeros(len(points)))
    assert smallest_p("skewed") < 1e-6


def test_control_without_the_jacobian_fails(monkeypatch):
    monkeypatch.setattr(sampler, "log_jacobian", lambda points: np.zeros(len(points)))
    assert smallest_p("piled at a bound") < 1e-6


@given(st.integers(0, 2**32), st.integers(0, 5))
def test_independence_steps_match_their_twin(seed, first):
    rng = np.random.default_rng(seed)
    weights, uniform, walk_above = rng.normal(size=(6, 3)), rng.random((6, 3)), rng.normal(1.5, 1, 6)
    held, rate = np.full(6, -9), np.zeros(6)
    stop = sampler._independence_steps(0.2, first, weights, -np.log(uniform), walk_above, held, rate)
    current, weight, expected = -1, 0.2, 7
    for draw in range(first, 6):
        for step in range(3):
            if uniform[draw, step] < np.exp(weights[draw, step] - weight):
                current, weight = 3 * draw + step, weights[draw, step]
        assert held[draw] == current
        if weight > walk_above[draw]:
            expected = draw + 1
            break
    assert stop == expected

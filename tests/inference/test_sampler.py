"""The sampler on targets whose distribution is known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from egi.inference import sampler
from egi.inference.mixture import Mixture, from_factors
from egi.inference.target import Bounded
from egi.inference.warmup import share_proposals, warm_up


class Known(NamedTuple):
    log_density: Callable
    lower: list[float]
    upper: list[float]
    marginals: list[Callable]  # each coordinate's distribution function


def two_modes_log_density(x):
    left = np.log(0.3) + stats.norm(-4, 0.3).logpdf(x[:, 0])
    right = np.log(0.7) + stats.norm(3, 0.5).logpdf(x[:, 0])
    return np.logaddexp(left, right)


def two_modes_distribution(x):
    return 0.3 * stats.norm(-4, 0.3).cdf(x) + 0.7 * stats.norm(3, 0.5).cdf(x)


TARGETS = {
    "correlated": Known(
        stats.multivariate_normal([1, -2], [[1, 1.8], [1.8, 4]]).logpdf,
        lower=[-20, -30],
        upper=[20, 30],
        marginals=[stats.norm(1, 1).cdf, stats.norm(-2, 2).cdf],
    ),
    "piled at a bound": Known(
        lambda x: -30 * x[:, 0],
        lower=[0, 2],
        upper=[1, 5],
        marginals=[stats.truncexpon(30, scale=1 / 30).cdf, stats.uniform(2, 3).cdf],
    ),
    "skewed": Known(
        lambda x: stats.gamma(1.5).logpdf(x[:, 0]), lower=[0], upper=[200], marginals=[stats.gamma(1.5).cdf]
    ),
    "constrained": Known(
        lambda x: np.where(x.sum(axis=1) < 1, 0.0, -np.inf),
        lower=[0, 0],
        upper=[1, 1],
        marginals=[stats.beta(1, 2).cdf, stats.beta(1, 2).cdf],
    ),
    "two modes": Known(two_modes_log_density, lower=[-10], upper=[10], marginals=[two_modes_distribution]),
}


def smallest_p(name, spoil=None, count=20_000, every=4):
    """The smallest Kolmogorov-Smirnov p-value of any coordinate of two chains. `spoil` changes their tuning."""
    known = TARGETS[name]
    target = Bounded(
        lambda x: np.atleast_1d(known.log_density(x)), np.array(known.lower, float), np.array(known.upper, float)
    )
    rng = np.random.default_rng(1)
    tunings = share_proposals([warm_up(target, rng) for _ in range(2)])
    if spoil:
        tunings = [spoil(tuning) for tuning in tunings]
    chains = [sampler.sample(target, tuning, tuning.start, count, rng).draws[::every] for tuning in tunings]
    draws = target.natural(np.vstack(chains))
    return min(stats.kstest(column, cdf).pvalue for column, cdf in zip(draws.T, known.marginals, strict=True))


@pytest.mark.parametrize("name", TARGETS)
def test_known_targets(name):
    assert smallest_p(name) > 0.003


def test_a_poor_proposal_is_made_good_by_the_walk(monkeypatch):
    monkeypatch.setattr(sampler, "_ALWAYS_WALK", 2.0)

    def narrow(tuning):
        proposal = tuning.proposal
        narrowed = from_factors(proposal.weights, proposal.means, 0.4 * proposal.factors)
        return tuning._replace(proposal=narrowed, walk_scale=4.0)

    assert smallest_p("correlated", narrow, count=15_000, every=15) > 0.003


def test_control_without_the_hastings_correction_fails(monkeypatch):
    monkeypatch.setattr(Mixture, "log_density", lambda self, points: np.zeros(len(points)))
    assert smallest_p("skewed") < 1e-6


def test_control_without_the_jacobian_fails(monkeypatch):
    monkeypatch.setattr(sampler, "log_jacobian", lambda points: np.zeros(len(points)))
    assert smallest_p("piled at a bound") < 1e-6


@given(st.integers(0, 2**32), st.integers(0, 5))
def test_independence_steps_match_their_twin(seed, first):
    draws = 6
    steps = 3
    rng = np.random.default_rng(seed)
    proposed = rng.normal(size=(draws, steps))
    uniform = rng.random((draws, steps))
    walk_above = rng.normal(1.5, 1, draws)
    log_weight = 0.2
    current = np.full(draws, -9)
    acceptance = np.zeros(draws)

    walk_at = sampler._independence_steps(log_weight, first, proposed, np.log(uniform), walk_above, current, acceptance)

    latest = -1
    expected_walk_at = draws
    for draw in range(first, draws):
        accepted = 0
        for step in range(steps):
            if uniform[draw, step] < np.exp(proposed[draw, step] - log_weight):
                latest = steps * draw + step
                log_weight = proposed[draw, step]
                accepted += 1
        assert current[draw] == latest
        assert acceptance[draw] == pytest.approx(accepted / steps)
        if log_weight > walk_above[draw]:
            expected_walk_at = draw
            break
    assert walk_at == expected_walk_at

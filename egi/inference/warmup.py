"""Warm-up: find the posterior from the whole of the bounded region, and fit a proposal to it.

Sequential Monte Carlo (Del Moral, Doucet and Jasra 2006) carries a population of particles through the tempered
densities posterior^power, from power 0, which is uniform within the bounds, to power 1. A mixture of t distributions is
then fitted to the particles. All points here are in probits (see `target`).
"""

from typing import NamedTuple

import numpy as np

from egi.errors import EgiError
from egi.inference.mixture import Mixture, covariance_of, fit_mixture, from_factors, refit_mixture
from egi.inference.target import Target, log_jacobian

COMPONENTS = 8  # that are fitted; a proposal has one more
_PROPOSALS_A_CHAIN = 4
_FLATTER_POWER = 0.55
_MOST_STAGES = 300  # of tempering
_MOST_BATCHES = 200  # of uniform draws, in search of feasible particles
_WALK_ACCEPTANCE = 0.25  # the random walk's scale is tuned toward this
_SNAPSHOTS = (4, 6, 12)  # of the particles, pooled for each refit of the proposal
_LEAST_ACCEPTANCE = 1e-3


class ChainTuning(NamedTuple):
    """All that warm-up learns. Nothing here changes afterwards."""

    proposal: Mixture
    acceptance: float  # the share of its draws that were accepted at the end of warm-up
    walk_scale: float  # of a random-walk step, in standard deviations
    start: np.ndarray  # a draw from the target


def _feasible_draws(target: Target, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """`count` uniform draws from the feasible region, repeated if too few are found, and the target at them."""
    points = []
    densities = []
    for _ in range(_MOST_BATCHES):
        batch = rng.standard_normal((count, target.size))
        points.append(batch)
        densities.append(target.at(batch))
        if np.isfinite(densities).sum() >= count:
            break
    density = np.concatenate(densities)
    feasible = np.flatnonzero(np.isfinite(density))
    if len(feasible) <= 2 * target.size:
        raise EgiError("Almost no parameters within their bounds are feasible. Narrow the bounds in stock.parameters.")
    chosen = np.resize(feasible, count)
    return np.vstack(points)[chosen], density[chosen]


class _Particles:
    """`points[particle, dimension]`, with the target's log `density` at each. A power may be one for each particle."""

    def __init__(self, target: Target, count: int, rng: np.random.Generator) -> None:
        self.target = target
        self.rng = rng
        self.points, self.density = _feasible_draws(target, count, rng)
        self.walk_scale = 2.38 / np.sqrt(target.size)  # the best for a normal target (Roberts, Gelman and Gilks 1997)

    def _weights(self, increase: float) -> np.ndarray:
        """The importance weights for an increase in the power."""
        weights = np.exp(increase * (self.density - self.density.max()))
        return weights / weights.sum()

    def raise_power(self, power: float) -> float:
        """Raise the power as far as keeps the effective sample size at half, and resample. Returns the new power."""
        count = len(self.points)
        increase = 1 - power
        while 1 / (self._weights(increase) ** 2).sum() < 0.5 * count:
            increase *= 0.8
        # Systematic resampling: one random number places an even grid on the cumulative weights.
        grid = (self.rng.random() + np.arange(count)) / count
        chosen = np.searchsorted(np.cumsum(self._weights(increase))[:-1], grid)
        self.points = self.points[chosen]
        self.density = self.density[chosen]
        return 1.0 if increase == 1 - power else power + increase

    def _metropolis_hastings(
        self, proposed: np.ndarray, power: np.ndarray | float, hastings: np.ndarray | float
    ) -> np.ndarray:
        """Move each particle to its proposal or not, and say which moved. `hastings` is ln q(old) - ln q(new)."""
        density = self.target.at(proposed)
        log_ratio = power * (density - self.density) + log_jacobian(proposed) - log_jacobian(self.points) + hastings
        log_uniform = -self.rng.standard_exponential(len(log_ratio))
        accepted = log_ratio > log_uniform
        self.points = np.where(accepted[:, None], proposed, self.points)
        self.density = np.where(accepted, density, self.density)
        return accepted

    def walk(self, power: np.ndarray | float) -> None:
        """One random-walk step with the particles' own covariance. Its scale is tuned for the next."""
        factor = np.linalg.cholesky(covariance_of(self.points))
        steps = self.rng.standard_normal(self.points.shape) @ factor.T
        accepted = self._metropolis_hastings(self.points + self.walk_scale * steps, power, hastings=0.0)
        self.walk_scale *= np.exp(accepted.mean() - _WALK_ACCEPTANCE)

    def independence_step(self, proposal: Mixture, power: np.ndarray | float) -> np.ndarray:
        """One step to independent draws from `proposal`. Says which particles moved."""
        proposed = proposal.draw(len(self.points), self.rng)
        hastings = proposal.log_density(self.points) - proposal.log_density(proposed)
        return self._metropolis_hastings(proposed, power, hastings)


def _tempered_particles(target: Target, rng: np.random.Generator, effort: int) -> _Particles:
    """Sequential Monte Carlo, from uniform draws to the target."""
    size = target.size
    count = effort * 16 * max(48, 6 * size, size * size // 5)
    particles = _Particles(target, count, rng)
    power = 0.0
    for _ in range(_MOST_STAGES):
        power = particles.raise_power(power)
        # Resampling leaves copies, which these steps spread out again.
        rough = fit_mixture(particles.points, components=2, rounds=3, rng=rng)
        for _ in range(2 + size // 8):
            particles.independence_step(rough, power)
            particles.walk(power)
        if power == 1:
            break
    return particles


def tempered_sample(target: Target, rng: np.random.Generator) -> np.ndarray:
    """A rough sample of the target, by [draw, dimension]. Raises EgiError if almost nothing is feasible."""
    return _tempered_particles(target, rng, effort=1).points


def warm_up(target: Target, rng: np.random.Generator, effort: int = 1) -> ChainTuning:
    """Tune one chain: temper particles to the target, then by turns fit the proposal to them and move them with it.

    `effort` multiplies the number of particles. Raises EgiError if almost nothing within the bounds is feasible.
    """
    particles = _tempered_particles(target, rng, effort)
    # Every other particle now follows a flatter density, so that the proposal covers the posterior's thin arms.
    pairs = len(particles.points) // 2
    powers = np.tile([1.0, _FLATTER_POWER], pairs)
    on_target = slice(0, None, 2)

    proposal = fit_mixture(particles.points, COMPONENTS, rounds=3, rng=rng)
    acceptance = 0.3  # a first guess
    for snapshots in _SNAPSHOTS:
        steps_a_snapshot = int(np.clip(0.6 / acceptance, 1, 6))
        pooled = []
        acceptances = []
        for _ in range(snapshots):
            for _ in range(steps_a_snapshot):
                accepted = particles.independence_step(proposal, powers)
                acceptances.append(accepted[on_target].mean())
            particles.walk(powers)
            pooled.append(particles.points)
        acceptance = max(float(np.mean(acceptances)), _LEAST_ACCEPTANCE)
        proposal = refit_mixture(np.vstack(pooled), proposal, rounds=5)

    accepted = particles.independence_step(proposal, powers)
    acceptance = max(float(accepted[on_target].mean()), _LEAST_ACCEPTANCE)
    start = particles.points[on_target][rng.integers(pairs)]
    return ChainTuning(proposal, acceptance, particles.walk_scale, start)


def share_proposals(tunings: list[ChainTuning]) -> list[ChainTuning]:
    """Give each chain the proposals of the next few too. A region that one warm-up missed, another seldom did."""
    chains = len(tunings)
    shared = []
    for chain, tuning in enumerate(tunings):
        proposals = [tunings[(chain + ahead) % chains].proposal for ahead in range(min(_PROPOSALS_A_CHAIN, chains))]
        pooled = from_factors(
            np.concatenate([proposal.weights for proposal in proposals]),
            np.concatenate([proposal.means for proposal in proposals]),
            np.concatenate([proposal.factors for proposal in proposals]),
        )
        shared.append(tuning._replace(proposal=pooled))
    return shared

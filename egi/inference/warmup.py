"""Warm-up: find the posterior from the whole of the bounded region, and fit a proposal to it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from egi.errors import EgiError
from egi.inference.mixture import Mixture, covariance_of, fit_mixture, from_factors

COMPONENTS = 8
_SHARING = 4
_FLATTER = 0.55
_MOST_STAGES = 300


class Target(Protocol):
    """The sampler works in probits, in which a uniform density is standard normal."""

    @property
    def size(self) -> int: ...

    def natural(self, probits: np.ndarray) -> np.ndarray: ...

    def at(self, probits: np.ndarray) -> np.ndarray:
        """The log density, over that of the standard normal."""


class Bounded(NamedTuple):
    """A density within bounds."""

    log_density: Callable[[np.ndarray], np.ndarray]
    lower: np.ndarray
    upper: np.ndarray

    @property
    def size(self) -> int:
        return len(self.lower)

    def natural(self, probits: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * ndtr(probits)

    def at(self, probits: np.ndarray) -> np.ndarray:
        return self.log_density(self.natural(probits))


def log_jacobian(probits: np.ndarray) -> np.ndarray:
    return -0.5 * np.einsum("nd,nd->n", probits, probits)


class ChainTuning(NamedTuple):
    """All that warm-up learns. Nothing here changes afterwards."""

    proposal: Mixture
    acceptance: float
    walk_scale: float
    start: np.ndarray


class _Swarm:
    def __init__(self, target: Target, count: int, rng: np.random.Generator) -> None:
        self.target, self.rng, self.size = target, rng, target.size
        self.scale = 2.38 / np.sqrt(self.size)
        points, densities = [], []
        for _ in range(200):
            points.append(rng.standard_normal((count, self.size)))
            densities.append(target.at(points[-1]))
            if np.isfinite(densities).sum() >= count:
                break
        feasible = np.flatnonzero(np.isfinite(np.concatenate(densities)))
        if len(feasible) <= 2 * self.size:
            raise EgiError(
                "Almost no parameters within their bounds are feasible. Narrow the bounds in stock.parameters."
            )
        chosen = np.resize(feasible, count)
        self.points, self.density = np.vstack(points)[chosen], np.concatenate(densities)[chosen]

    def heat(self, power: float) -> float:
        """Raise the density's power as far as leaves half the swarm effective, and resample."""

        def weights(step: float) -> np.ndarray:
            raw = np.exp(step * (self.density - self.density.max()))
            return raw / raw.sum()

        step = 1 - power
        while 1 / (weights(step) ** 2).sum() < 0.5 * len(self.points):
            step *= 0.8
        spokes = (self.rng.random() + np.arange(len(self.points))) / len(self.points)
        chosen = np.searchsorted(np.cumsum(weights(step))[:-1], spokes)
        self.points, self.density = self.points[chosen], self.density[chosen]
        return 1.0 if step == 1 - power else power + step

    def _consider(self, proposed: np.ndarray, power: np.ndarray | float, correction: np.ndarray | float) -> np.ndarray:
        density = self.target.at(proposed)
        gain = power * (density - self.density) + log_jacobian(proposed) - log_jacobian(self.points) + correction
        accepted = gain > -self.rng.standard_exponential(len(gain))
        self.points, self.density = (
            np.where(accepted[:, None], proposed, self.points),
            np.where(accepted, density, self.density),
        )
        return accepted

    def walk(self, power: np.ndarray | float) -> None:
        steps = self.rng.standard_normal(self.points.shape) @ np.linalg.cholesky(covariance_of(self.points)).T
        self.scale *= np.exp(self._consider(self.points + self.scale * steps, power, 0.0).mean() - 0.25)

    def jump(self, proposal: Mixture, power: np.ndarray | float) -> np.ndarray:
        proposed = proposal.draw(len(self.points), self.rng)
        return self._consider(proposed, power, proposal.log_density(self.points) - proposal.log_density(proposed))


def _tempered_swarm(target: Target, rng: np.random.Generator, effort: int) -> _Swarm:
    """Sequential Monte Carlo, from uniform draws to the target."""
    size = target.size
    swarm, power = _Swarm(target, effort * 16 * max(48, 6 * size, size * size // 5), rng), 0.0
    for _ in range(_MOST_STAGES):
        power = swarm.heat(power)
        rough = fit_mixture(swarm.points, 2, 3, rng)
        for _ in range(2 + size // 8):
            swarm.jump(rough, power)
            swarm.walk(power)
        if power == 1:
            break
    return swarm


def tempered_sample(target: Target, rng: np.random.Generator) -> np.ndarray:
    """A rough sample of the target, in probits."""
    return _tempered_swarm(target, rng, 1).points


def warm_up(target: Target, rng: np.random.Generator, effort: int = 1) -> ChainTuning:
    """A tempered swarm, then rounds of fitting the proposal and moving with it."""
    swarm = _tempered_swarm(target, rng, effort)
    # Half the swarm now follows a flatter density. It fills the posterior's thin arms, so the proposal covers them.
    half = len(swarm.points) // 2
    powers = np.tile([1.0, _FLATTER], half)
    proposal = fit_mixture(swarm.points, COMPONENTS, 3, rng)
    acceptance = 0.3
    for snapshots in (4, 6, 12):
        pool, moves, accepted = [], int(np.clip(0.6 / acceptance, 1, 6)), []
        for _ in range(snapshots):
            accepted += [swarm.jump(proposal, powers)[::2].mean() for _ in range(moves)]
            swarm.walk(powers)
            pool.append(swarm.points)
        acceptance = max(float(np.mean(accepted)), 1e-3)
        proposal = fit_mixture(np.vstack(pool), proposal, 5, rng)
    acceptance = max(float(swarm.jump(proposal, powers)[::2].mean()), 1e-3)
    return ChainTuning(proposal, acceptance, swarm.scale, swarm.points[2 * rng.integers(half)])


def share_proposals(tunings: list[ChainTuning]) -> list[ChainTuning]:
    """Give each chain the proposals of the next few too. A region that one warm-up missed, another seldom did."""
    shared = []
    for chain, tuning in enumerate(tunings):
        proposals = [tunings[(chain + step) % len(tunings)].proposal[:3] for step in range(min(_SHARING, len(tunings)))]
        shared.append(tuning._replace(proposal=from_factors(*map(np.concatenate, zip(*proposals, strict=True)))))
    return shared

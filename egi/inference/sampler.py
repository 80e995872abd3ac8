"""A Markov chain that mixes independence proposals with a random walk.

Independence proposals do not depend on the chain's state, so thousands are evaluated in one batch. Where the proposal
is thin, the importance weight is high and they are all rejected. The chain then walks instead: the chance of a walk
rises with the weight, and the walk's target is multiplied by that same chance, which keeps detailed balance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from egi.compiled.cache import kernel
from egi.compiled.lanes import WIDTH
from egi.inference.warmup import ChainTuning, Target, log_jacobian

_BATCH, _PILOT = 4096, 1024
_ALWAYS_WALK = 30.0  # times the mean importance weight


class Segment(NamedTuple):
    draws: np.ndarray  # in probits; the last is the state that the next segment starts from
    log_density: np.ndarray
    acceptance: np.ndarray  # of the independence proposals behind each draw


@kernel
def _independence_steps(
    weight: float,
    first: int,
    proposed: np.ndarray,
    patience: np.ndarray,
    walk_above: np.ndarray,
    held: np.ndarray,
    rate: np.ndarray,
) -> int:
    """Metropolis-Hastings on log weights [draw, step], from draw `first` until one calls for a walk.

    Returns the draw after that. `held` gets the flat index of each draw's proposal, or -1 while the start is kept.
    """
    current, steps = -1, proposed.shape[1]
    for draw in range(first, len(proposed)):
        rate[draw] = 0.0
        for step in range(steps):
            if proposed[draw, step] - weight > -patience[draw, step]:
                current, weight = draw * steps + step, proposed[draw, step]
                rate[draw] += 1 / steps
        held[draw] = current
        if weight > walk_above[draw]:
            return draw + 1
    return len(proposed) + 1


class _Chain:
    def __init__(self, target: Target, tuning: ChainTuning, start: np.ndarray, rng: np.random.Generator) -> None:
        self.target, self.proposal, self.rng = target, tuning.proposal, rng
        self.factors = tuning.proposal.factors * (0.7 * tuning.walk_scale)
        self.least_chance = float(np.clip(0.01 / tuning.acceptance**2, 0.03, 1))
        pilot = self.evaluate(self.proposal.draw(_PILOT, rng))[1]
        self.high_weight = np.nan_to_num(logsumexp(pilot), neginf=-1e300) + np.log(_ALWAYS_WALK / _PILOT)
        self.point, (self.density,), (self.weight,) = start, *self.evaluate(start[None])

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The target's log density, and the log importance weight."""
        density = self.target.at(points)
        return density, density + log_jacobian(points) - self.proposal.log_density(points)

    def walk_thresholds(self, count: int) -> np.ndarray:
        """Weights above which to walk: the chance is (weight / high weight)², held between the least chance and 1."""
        luck = 1 - self.rng.random(count)
        return np.where(luck <= self.least_chance, -np.inf, self.high_weight + np.log(luck) / 2)

    def walk(self) -> None:
        """Multiple proposals (Tjelmeland's method): a centre near the point, rivals near that, and one chosen."""
        steps = (
            self.rng.standard_normal((WIDTH, len(self.point))) @ self.factors[self.rng.integers(len(self.factors))].T
        )
        rivals = self.point + (steps - steps[0])
        density, weight = self.evaluate(rivals)
        log_chance = np.clip(2 * (weight - self.high_weight), np.log(self.least_chance), 0)
        chosen = np.argmax(density + log_jacobian(rivals) + log_chance + self.rng.gumbel(size=WIDTH))
        self.point, self.density, self.weight = rivals[chosen], density[chosen], weight[chosen]

    def advance(self, count: int, thin: int) -> Segment:
        proposed = self.proposal.draw(count * thin, self.rng)
        density, weight = self.evaluate(proposed)
        randomness = (
            weight.reshape(count, thin),
            self.rng.standard_exponential((count, thin)),
            self.walk_thresholds(count),
        )
        held, rate = np.empty(count, np.int64), np.empty(count)
        draws, densities, first = np.empty((count, len(self.point))), np.empty(count), 0
        while first < count:
            stop = _independence_steps(self.weight, first, *randomness, held, rate)
            draws[first:stop], densities[first:stop] = self.point, self.density
            if (last := held[min(stop, count) - 1]) >= 0:
                self.point, self.density, self.weight = proposed[last], density[last], weight[last]
            if stop <= count:
                self.walk()
                draws[stop - 1], densities[stop - 1], held[stop - 1] = self.point, self.density, -1
            first = stop
        return Segment(
            np.where(held[:, None] < 0, draws, proposed[held]), np.where(held < 0, densities, density[held]), rate
        )


def steps_per_draw(acceptance: float) -> int:
    """Enough independence proposals for two or three to be accepted, which makes draws nearly independent."""
    return int(np.clip(np.ceil(2.5 / acceptance), 3, 150))


def sample(
    target: Target,
    tuning: ChainTuning,
    start: np.ndarray,
    count: int,
    rng: np.random.Generator,
    thin: int | None = None,
) -> Segment:
    chain, thin = _Chain(target, tuning, start, rng), thin or steps_per_draw(tuning.acceptance)
    per_batch = max(_BATCH // thin, 1)
    batches = [chain.advance(min(per_batch, count - first), thin) for first in range(0, count, per_batch)]
    return Segment(*map(np.concatenate, zip(*batches, strict=True)))

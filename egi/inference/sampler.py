"""A Markov chain that mixes independence proposals with a random walk. All points are in probits (see `target`).

With π the target and q the proposal, a point's importance weight is w = π / q. An independence step draws y from q, and
moves from x to y with chance min(1, w(y) / w(x)) (Tierney 1994). These proposals do not depend on the chain's state, so
thousands are evaluated in one batch.

Where the proposal is thin, w is high and they are all rejected. So each draw ends with a random-walk step, with chance

    c(x) = (w(x) / high weight)²,   held between a least chance and 1.

The walk's own target is π × c, which keeps detailed balance with π although the chance depends on the state.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from egi.compiled.cache import kernel
from egi.compiled.lanes import WIDTH
from egi.inference.target import Target, log_jacobian
from egi.inference.warmup import ChainTuning

_BATCH = 4096  # proposals that are evaluated at once
_PILOT = 1024  # proposals from which the mean importance weight is estimated
_ALWAYS_WALK = 30.0  # the high weight, as a multiple of that mean
_STAYED = -1  # in place of the index of a proposal


class Segment(NamedTuple):
    """Consecutive draws of one chain."""

    draws: np.ndarray  # [draw, dimension], in probits; the last is the state that the next segment starts from
    log_density: np.ndarray  # [draw]: `Target.at` the draw
    acceptance: np.ndarray  # [draw]: the share of the independence proposals behind it that were accepted


@kernel
def _independence_steps(
    log_weight: float,
    first: int,
    proposed: np.ndarray,
    log_uniform: np.ndarray,
    walk_above: np.ndarray,
    current: np.ndarray,
    acceptance: np.ndarray,
) -> int:
    """Make draws from number `first` on, starting at a point of this `log_weight`, until one calls for a walk.

    `proposed` holds the proposals' log weights and `log_uniform` their random numbers, by [draw, step]. A draw calls
    for a walk if its log weight exceeds `walk_above[draw]`. For each draw made, `current` gets the flat index of the
    latest proposal accepted, or _STAYED, and `acceptance` the share accepted.

    Returns the number of the draw that calls for a walk, or the count of draws if none does.
    """
    draws, steps = proposed.shape
    latest = _STAYED
    for draw in range(first, draws):
        acceptance[draw] = 0.0
        for step in range(steps):
            if proposed[draw, step] - log_weight > log_uniform[draw, step]:
                latest = draw * steps + step
                log_weight = proposed[draw, step]
                acceptance[draw] += 1 / steps
        current[draw] = latest
        if log_weight > walk_above[draw]:
            return draw
    return draws


class _WeightedPoints(NamedTuple):
    points: np.ndarray  # [point, dimension]
    log_density: np.ndarray
    log_weight: np.ndarray


class _Chain:
    """The state is `point`, with its `log_density` and `log_weight`."""

    def __init__(self, target: Target, tuning: ChainTuning, start: np.ndarray, rng: np.random.Generator) -> None:
        self.target = target
        self.proposal = tuning.proposal
        self.rng = rng
        # A walk takes two steps of about 1 / √2 each, shaped like one of the proposal's components.
        self.walk_factors = tuning.proposal.factors * (0.7 * tuning.walk_scale)
        self.least_chance = float(np.clip(0.01 / tuning.acceptance**2, 0.03, 1))
        pilot = self._weighted(self.proposal.draw(_PILOT, rng))
        log_total_weight = np.nan_to_num(logsumexp(pilot.log_weight), neginf=-1e300)
        self.log_high_weight = log_total_weight + np.log(_ALWAYS_WALK / _PILOT)
        self._move_to(self._weighted(start[None]), 0)

    def _weighted(self, points: np.ndarray) -> _WeightedPoints:
        log_density = self.target.at(points)
        log_weight = log_density + log_jacobian(points) - self.proposal.log_density(points)
        return _WeightedPoints(points, log_density, log_weight)

    def _move_to(self, candidates: _WeightedPoints, index: int) -> None:
        self.point = candidates.points[index]
        self.log_density = candidates.log_density[index]
        self.log_weight = candidates.log_weight[index]

    def _walk_thresholds(self, count: int) -> np.ndarray:
        """Random log weights, each of which a point x exceeds with chance c(x)."""
        uniform = 1 - self.rng.random(count)
        return np.where(uniform <= self.least_chance, -np.inf, self.log_high_weight + np.log(uniform) / 2)

    def _walk(self) -> None:
        """A random-walk step with many proposals (Tjelmeland 2004), which cost no more to evaluate than one.

        A centre is drawn near the point, and candidates near the centre. The point is itself the first candidate, and
        one is chosen with a chance in proportion to π × c.
        """
        normal = self.rng.standard_normal((WIDTH, len(self.point)))
        factor = self.walk_factors[self.rng.integers(len(self.walk_factors))]
        from_centre = normal @ factor.T
        candidates = self._weighted(self.point + (from_centre - from_centre[0]))
        log_chance = np.clip(2 * (candidates.log_weight - self.log_high_weight), np.log(self.least_chance), 0)
        log_odds = candidates.log_density + log_jacobian(candidates.points) + log_chance
        # The largest of log odds plus Gumbel noise is a draw in proportion to the odds.
        self._move_to(candidates, int(np.argmax(log_odds + self.rng.gumbel(size=WIDTH))))

    def advance(self, count: int, steps: int) -> Segment:
        """Make `count` draws, each of `steps` independence steps and perhaps a walk."""
        proposed = self._weighted(self.proposal.draw(count * steps, self.rng))
        log_weights = proposed.log_weight.reshape(count, steps)
        log_uniform = -self.rng.standard_exponential((count, steps))
        walk_above = self._walk_thresholds(count)

        # A draw is the proposal `current[draw]`. Where that is _STAYED, it is the state before, or a walk's end.
        current = np.empty(count, np.int64)
        points = np.empty((count, len(self.point)))
        log_density = np.empty(count)
        acceptance = np.empty(count)
        first = 0
        while first < count:
            walk_at = _independence_steps(
                self.log_weight, first, log_weights, log_uniform, walk_above, current, acceptance
            )
            last = min(walk_at, count - 1)
            points[first : last + 1] = self.point
            log_density[first : last + 1] = self.log_density
            if current[last] != _STAYED:
                self._move_to(proposed, current[last])
            if walk_at < count:
                self._walk()
                current[walk_at] = _STAYED
                points[walk_at] = self.point
                log_density[walk_at] = self.log_density
            first = last + 1

        stayed = current == _STAYED
        return Segment(
            draws=np.where(stayed[:, None], points, proposed.points[current]),
            log_density=np.where(stayed, log_density, proposed.log_density[current]),
            acceptance=acceptance,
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
    """Run one chain for `count` draws.

    Args:
        target: the density to sample.
        tuning: what warm-up learnt of it.
        start: where to begin, in probits: `tuning.start`, or the last draw of the segment before.
        count: how many draws to keep.
        rng: the source of all the segment's random numbers.
        thin: the independence steps for each draw that is kept; by default, `steps_per_draw`.
    """
    chain = _Chain(target, tuning, start, rng)
    steps = thin or steps_per_draw(tuning.acceptance)
    draws_a_batch = max(_BATCH // steps, 1)
    batches = [chain.advance(min(draws_a_batch, count - made), steps) for made in range(0, count, draws_a_batch)]
    return Segment(
        draws=np.concatenate([batch.draws for batch in batches]),
        log_density=np.concatenate([batch.log_density for batch in batches]),
        acceptance=np.concatenate([batch.acceptance for batch in batches]),
    )

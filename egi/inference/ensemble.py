"""Warm-up and sampling for a density of a few parameters and hundreds of random effects.

A point has *probits* for the parameters (see `target`), and *normals*, which the target turns into random effects. The
better that it does so, the nearer the normals are to being standard normal whatever the parameters. Walkers move in two
ways, each of which leaves the density as it is:

- A *leap* draws the probits from a fitted mixture and the normals afresh. If the target turns them well, many leaps are
  accepted, and each gives an independent draw.
- A *step* does one of three things: it moves the probits a little, or draws them from the mixture, or moves the normals
  a little by w' = √(1 - b²) w + b × noise (Cotter, Roberts, Stuart and White 2013). Steps work wherever leaps do not.

A chain is WALKERS independent points that move side by side, so that the model is run on many sets at once.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from egi.errors import EgiError
from egi.inference.mixture import Mixture, covariance_of, fit_mixture, refit_mixture
from egi.inference.target import log_jacobian

WALKERS = 50
COMPONENTS = 4  # that are fitted; a proposal has one more
_BATCH = 500  # leaps that are evaluated at once
_FLATTER_POWER = 0.6
_MOST_STAGES = 300  # of tempering
_MOST_BATCHES = 100  # of draws from the bounds, in search of feasible points
_STEP_ACCEPTANCE = 0.3  # the lengths of steps are tuned toward this
_SNAPSHOTS = (3, 4, 8)  # of the points, pooled for each refit of the proposal
_NEARBY, _FROM_MIXTURE, _IN_NORMALS = range(3)  # the kinds of step


class Evaluated(NamedTuple):
    density: np.ndarray  # [point]: its logarithm, over that of standard normal probits and normals
    outputs: np.ndarray  # [point, output]: whatever is to be kept of a draw


class EffectsTarget(Protocol):
    @property
    def size(self) -> int:
        """The number of probits."""

    @property
    def normals(self) -> int:
        """The number of normals."""

    def at(self, probits: np.ndarray, normals: np.ndarray) -> Evaluated:
        """Both are by [point, dimension]. A point's result must not depend on the others."""


class StepSizes(NamedTuple):
    factor: np.ndarray  # a step in the probits is this times standard normal noise
    share: float  # b, of a step in the normals


class EnsembleTuning(NamedTuple):
    """All that warm-up learns. Nothing here changes afterwards."""

    proposal: Mixture
    sizes: StepSizes
    acceptance: float  # of leaps, at the end of warm-up


class Walkers(NamedTuple):
    """Each is by point first."""

    probits: np.ndarray
    normals: np.ndarray
    density: np.ndarray
    outputs: np.ndarray

    @classmethod
    def at(cls, target: EffectsTarget, probits: np.ndarray, normals: np.ndarray) -> "Walkers":
        return cls(probits, normals, *target.at(probits, normals))

    def chosen(self, which: np.ndarray | slice) -> "Walkers":
        return Walkers(*(values[which] for values in self))


class _Ensemble:
    """Walkers that follow density^power, where the power may be one for each."""

    def __init__(self, target: EffectsTarget, points: Walkers, rng: np.random.Generator) -> None:
        self.target = target
        self.points = points
        self.rng = rng
        self.power: np.ndarray | float = 1.0

    def _accept_some(self, proposed: Walkers, hastings: np.ndarray) -> np.ndarray:
        """Metropolis and Hastings' rule. Says which points moved."""
        log_ratio = self.power * (proposed.density - self.points.density) + hastings
        moved = log_ratio > -self.rng.standard_exponential(len(log_ratio))
        for values, new_values in zip(self.points, proposed, strict=True):
            values[moved] = new_values[moved]
        return moved

    def leaps(self, proposal: Mixture, count: int) -> list[Walkers]:
        """Where every point might land, in each of `count` leaps."""
        size = len(self.points.density)
        normals = self.rng.standard_normal((count * size, self.target.normals))
        landings = Walkers.at(self.target, proposal.draw(count * size, self.rng), normals)
        return [landings.chosen(slice(first, first + size)) for first in range(0, count * size, size)]

    def leap(self, proposal: Mixture, landings: Walkers) -> np.ndarray:
        return self._accept_some(landings, _favour(proposal, self.points.probits) - _favour(proposal, landings.probits))

    def step(self, proposal: Mixture, sizes: StepSizes) -> tuple[np.ndarray, np.ndarray]:
        """Returns the kind of step that each point tried, and whether it moved."""
        old = self.points
        count = len(old.density)
        kinds = self.rng.integers(3, size=count)
        nearby = old.probits + self.rng.standard_normal(old.probits.shape) @ sizes.factor.T
        probits = np.choose(kinds[:, None], [nearby, proposal.draw(count, self.rng), old.probits])
        normals = old.normals.copy()
        in_normals = kinds == _IN_NORMALS
        noise = self.rng.standard_normal((in_normals.sum(), self.target.normals))
        normals[in_normals] = math.sqrt(1 - sizes.share**2) * normals[in_normals] + sizes.share * noise

        if_nearby = log_jacobian(probits) - log_jacobian(old.probits)
        if_from_mixture = _favour(proposal, old.probits) - _favour(proposal, probits)
        hastings = np.where(kinds == _FROM_MIXTURE, if_from_mixture, if_nearby)
        return kinds, self._accept_some(Walkers.at(self.target, probits, normals), hastings)


def _favour(proposal: Mixture, probits: np.ndarray) -> np.ndarray:
    """The logarithm of the proposal's density over the standard normal's."""
    return proposal.log_density(probits) - log_jacobian(probits)


def _feasible_points(target: EffectsTarget, count: int, rng: np.random.Generator) -> Walkers:
    """`count` standard normal points at which the density is not zero, repeated if too few are found."""
    found = []
    for _ in range(_MOST_BATCHES):
        batch = Walkers.at(
            target, rng.standard_normal((count, target.size)), rng.standard_normal((count, target.normals))
        )
        found.append(batch.chosen(np.isfinite(batch.density)))
        if sum(len(one.density) for one in found) >= count:
            break
    feasible = Walkers(*map(np.concatenate, zip(*found, strict=True)))
    if len(feasible.density) <= 2 * target.size:
        raise EgiError("Almost no parameters within their bounds are feasible. Narrow the bounds in stock.parameters.")
    return feasible.chosen(np.resize(np.arange(len(feasible.density)), count))


class _WarmingEnsemble(_Ensemble):
    """It tunes the lengths of its steps as it goes."""

    def __init__(self, target: EffectsTarget, count: int, rng: np.random.Generator) -> None:
        super().__init__(target, _feasible_points(target, count, rng), rng)
        self._scale = 2.38 / math.sqrt(target.size)
        self._share = 0.7
        self.acceptance = 0.3  # of the latest leap; at first, a guess

    @property
    def sizes(self) -> StepSizes:
        return StepSizes(self._scale * np.linalg.cholesky(covariance_of(self.points.probits)), self._share)

    def move(self, proposal: Mixture) -> np.ndarray:
        """A leap, and more steps the fewer leaps are accepted. Says which points leapt."""
        leapt = self.leap(proposal, *self.leaps(proposal, 1))
        self.acceptance = float(leapt.mean())
        for _ in range(min(_steps_a_draw(self.acceptance), 6)):
            kinds, moved = self.step(proposal, self.sizes)
            self._scale *= math.exp(moved[kinds == _NEARBY].mean() - _STEP_ACCEPTANCE)
            self._share = min(self._share * math.exp(moved[kinds == _IN_NORMALS].mean() - _STEP_ACCEPTANCE), 1.0)
        return leapt

    def temper(self) -> None:
        """Sequential Monte Carlo: raise the power from 0 to 1, each time as far as keeps half the effective points."""
        count = len(self.points.density)
        power = 0.0
        for _ in range(_MOST_STAGES):
            below_best = self.points.density - self.points.density.max()
            increase = 1 - power
            while (weights := np.exp(increase * below_best)).sum() ** 2 < 0.5 * count * (weights**2).sum():
                increase *= 0.8
            grid = (self.rng.random() + np.arange(count)) / count
            self.points = self.points.chosen(np.searchsorted(np.cumsum(weights / weights.sum())[:-1], grid))
            self.power = power = 1.0 if increase == 1 - power else power + increase
            for _ in range(2 + self.target.size // 8):
                self.move(fit_mixture(self.points.probits, components=2, rounds=3, rng=self.rng))
            if power == 1:
                return


def warm_up(target: EffectsTarget, rng: np.random.Generator, effort: int = 1) -> tuple[EnsembleTuning, Walkers]:
    """Tune one chain, and find WALKERS points for it to start from. `effort` multiplies the number of points used.

    Raises EgiError if almost nothing within the bounds is feasible.
    """
    count = effort * 32 * max(8, target.size)
    ensemble = _WarmingEnsemble(target, count, rng)
    ensemble.temper()
    # Every other point now follows a flatter density, so that the proposal covers the posterior's thin arms.
    ensemble.power = np.tile([1.0, _FLATTER_POWER], count // 2)
    proposal = fit_mixture(ensemble.points.probits, COMPONENTS, rounds=3, rng=rng)
    for snapshots in _SNAPSHOTS:
        pooled = []
        leapt = []
        for _ in range(snapshots):
            leapt.append(ensemble.move(proposal)[::2])
            pooled.append(ensemble.points.probits.copy())
        proposal = refit_mixture(np.vstack(pooled), proposal, rounds=5)
    starts = ensemble.points.chosen(2 * rng.permutation(count // 2)[:WALKERS])
    return EnsembleTuning(proposal, ensemble.sizes, float(np.mean(leapt))), starts


def _leaps_a_draw(acceptance: float) -> int:
    """Enough for one to be accepted, unless that is too many to be worth trying."""
    return 1 if acceptance < 0.02 else int(np.clip(math.ceil(1 / acceptance), 2, 8))


def _steps_a_draw(acceptance: float) -> int:
    return int(np.clip(math.ceil(0.3 / max(acceptance, 1e-3)), 1, 15))


class WalkerDraws(NamedTuple):
    outputs: np.ndarray  # [round, walker, output]
    acceptance: np.ndarray  # [round, walker]: the share of the leaps behind the draw that were accepted
    last: Walkers  # where the next rounds start


def sample(
    target: EffectsTarget,
    tuning: EnsembleTuning,
    start: Walkers,
    rounds: int,
    rng: np.random.Generator,
    thin: int | None = None,
) -> WalkerDraws:
    """Make `rounds` draws from each walker of `start`. `thin` is the leaps, and the steps, for each one kept."""
    ensemble = _Ensemble(target, Walkers(*(values.copy() for values in start)), rng)
    walkers = len(start.density)
    leaps = thin or _leaps_a_draw(tuning.acceptance)
    outputs = np.empty((rounds, *start.outputs.shape))
    acceptance = np.zeros((rounds, walkers))
    landings: list[Walkers] = []
    for number in range(rounds):
        for _ in range(leaps):
            landings = landings or ensemble.leaps(tuning.proposal, max(_BATCH // walkers, 1))
            acceptance[number] += ensemble.leap(tuning.proposal, landings.pop()) / leaps
        for _ in range(thin or _steps_a_draw(tuning.acceptance)):
            ensemble.step(tuning.proposal, tuning.sizes)
        outputs[number] = ensemble.points.outputs
    return WalkerDraws(outputs, acceptance, ensemble.points)

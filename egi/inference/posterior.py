"""A model's posterior as a target for the sampler: in its own parameters, or with anchors in place of its sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from egi.inference import size_solver
from egi.inference.model import Model, bounds_of, sampled, whole_sets
from egi.inference.transform import STIFF, anchor_years, sensitivities, size_limits
from egi.inference.warmup import Bounded, Target, tempered_sample


def log_posterior(model: Model, rows: np.ndarray) -> np.ndarray:
    """For rows of the sampled parameters, up to a constant; minus infinity where infeasible."""
    nll, margins, _ = model.evaluate(whole_sets(model, rows))
    density = -nll.sum(axis=1)
    for column, parameter in enumerate(model.parameters[i] for i in sampled(model)):
        if parameter.prior and parameter.prior.distribution != "uniform":
            density += parameter.prior.log_density(rows[:, column], parameter.lower, parameter.upper)
    return np.where((margins.min(axis=1, initial=1) >= 0) & np.isfinite(density), density, -np.inf)


def plain_target(model: Model) -> Bounded:
    return Bounded(partial(log_posterior, model), *bounds_of(model, sampled(model)))


def _features(probits: np.ndarray) -> np.ndarray:
    shares = ndtr(probits)
    return np.hstack([np.ones((len(shares), 1)), np.sqrt(shares), shares, shares**2, shares**3])


@dataclass
class AbundanceTarget:
    """Each sampled size's probit stands for an anchor: ln abundance = centre + spread × probit.

    The density is multiplied by |d sizes / d ln abundance|, so the prior stays the one stated for the sizes.
    """

    model: Model
    years: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    guess: np.ndarray  # ln size is about `_features` times this
    solves: int = 0
    failures: int = 0

    @property
    def size(self) -> int:
        return len(sampled(self.model))

    @property
    def parts(self) -> list[int]:
        """Which of the model's sizes are sampled."""
        return [part for part, i in enumerate(self.model.sizes) if i in sampled(self.model)]

    @property
    def columns(self) -> list[int]:
        return [sampled(self.model).index(self.model.sizes[part]) for part in self.parts]

    def _solve(self, probits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sampled parameters, and the logarithm of the Jacobian: minus infinity where no sizes are in bounds."""
        model, parts, columns = self.model, self.parts, self.columns
        (lower, upper), sizes = bounds_of(model, sampled(model)), np.array(model.sizes)[parts]
        rows, limits = lower + (upper - lower) * ndtr(probits), np.ascontiguousarray(size_limits(model)[:, parts])
        targets = np.exp(np.clip(self.centre + self.spread * probits[:, columns], -30, 30))
        # If several sizes give one abundance, the largest holds nearly all the prior. A solve from above finds it.
        rows[:, columns] = np.clip(
            np.maximum(np.exp(np.minimum(_features(probits) @ self.guess, 30)), targets), *limits
        )

        def abundance(sets: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(model.abundance_in(sets, self.years)[:, parts])

        found = size_solver.solve(abundance, whole_sets(model, rows), sizes, targets, limits, 1e-4)
        rows = found.sets[:, sampled(model)]
        usable = (found.status == size_solver.SOLVED) & ((lower <= rows) & (rows <= upper)).all(axis=1)
        self.solves, self.failures = (
            self.solves + len(rows),
            self.failures + int((found.status == size_solver.FAILED).sum()),
        )
        with np.errstate(all="ignore"):
            stretch = np.log(rows[:, columns] * targets).sum(axis=1) - np.linalg.slogdet(found.slopes)[1]
        return rows, np.where(
            usable & np.isfinite(stretch), stretch + 0.5 * (probits[:, columns] ** 2).sum(axis=1), -np.inf
        )

    def natural(self, probits: np.ndarray) -> np.ndarray:
        return self._solve(probits)[0]

    def at(self, probits: np.ndarray) -> np.ndarray:
        rows, density = self._solve(probits)
        usable = np.flatnonzero(np.isfinite(density))
        density[usable] += log_posterior(self.model, rows[usable])
        return density


def choose_target(model: Model, optima: np.ndarray, generator: Callable[[], np.random.Generator]) -> Target:
    """AbundanceTarget if the posterior has a narrow ridge. `optima` holds the best fit, then any that rival it."""
    if not set(model.sizes) & set(sampled(model)):
        return plain_target(model)
    paths, sensitivity = sensitivities(model, optima)
    stiffest = sensitivity.max(axis=(1, 2)).argmax()
    if sensitivity[stiffest].max() <= STIFF:
        return plain_target(model)
    # A pilot sample, anchored before any recovery, shows which later years are short of K all over the posterior.
    years = (sensitivity[stiffest] >= 0.5 * sensitivity[stiffest].max(axis=0)).argmax(axis=0)
    pilot = AbundanceTarget(model, years, np.empty(0), np.empty(0), np.empty(0))
    parts, columns = pilot.parts, pilot.columns
    guess = np.zeros((1 + 4 * pilot.size, len(parts)))
    guess[0] = np.log(optima[stiffest, model.sizes])[parts]
    centre = np.log(np.maximum(paths[stiffest, years[parts], parts], 1))
    pilot = replace(pilot, centre=centre, spread=np.full(len(parts), 2.0), guess=guess)
    rows = pilot.natural(tempered_sample(pilot, generator()))
    paths, sensitivity = sensitivities(model, whole_sets(model, rows))
    if np.quantile(sensitivity.max(axis=(1, 2)), 0.95) <= STIFF:
        return plain_target(model)
    reach = np.quantile(sensitivity / np.maximum(sensitivity.max(axis=1, keepdims=True), 1e-9), 0.01, axis=0)
    years = anchor_years(model, reach >= 0.6 * reach.max(axis=0))
    log_anchors = np.log(np.maximum(paths[:, years[parts], parts], 1e-9))
    centre, spread = log_anchors.mean(axis=0), np.maximum(2.5 * log_anchors.std(axis=0), 1.5)
    lower, upper = bounds_of(model, sampled(model))
    probits = ndtri(np.clip((rows - lower) / (upper - lower), 1e-15, 1 - 1e-15))
    probits[:, columns] = (log_anchors - centre) / spread
    features, log_sizes = _features(probits), np.log(rows[:, columns])
    guess = np.linalg.solve(
        features.T @ features + 1e-3 * np.eye(len(guess)), features.T @ (log_sizes - log_sizes.mean(axis=0))
    )
    guess[0] += log_sizes.mean(axis=0)
    return AbundanceTarget(model, years, centre, spread, guess)


def pressed_on_bounds(model: Model, rows: np.ndarray) -> np.ndarray:
    """By [lower or upper, parameter], the share of draws within a twentieth of the 95% interval's width of the bound.

    It is about 0.05 for a posterior that is flat up to the bound, and 0.01 for a normal one cut at two deviations.
    """
    (lower, upper), reach = (
        bounds_of(model, sampled(model)),
        0.05 * np.ptp(np.quantile(rows, [0.025, 0.975], axis=0), axis=0),
    )
    return np.array([(rows <= lower + reach).mean(axis=0), (rows >= upper - reach).mean(axis=0)])

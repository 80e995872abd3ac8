"""Minimising the objective from one starting point, and choosing the points to start from."""

from typing import NamedTuple

import numpy as np

from egi.inference.optimise import FEASIBLE, Goal, descend
from egi.methods.multistock.model.likelihood import score
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import OceanData

# The optimiser moves ln(parameter + offset). Without an offset, a rate that neared zero could never come back.
_LOG_OFFSETS = {"mixing": 1.0, "dispersal": 0.01}
_NEUTRAL = {"mixing": 0.5, "dispersal": 0.02, "reporting": 0.7}
_GOAL = Goal(tolerance=1e-7, iterations=150, noise=1e-12)
_MOST_DESCENTS = 3  # a descent that stalls begins again, from slightly larger stocks
# The best fit often only just allows some catch. With F held to 1 the objective would have a kink there, which spoils
# the optimiser's differences.
_MOST_HARVEST = 2.0
_WALL = -0.03  # from an allowed start, no lower margin is tried: a stock that dies out shows no way back
_START_FACTORS = 1.15 ** np.arange(64)  # by which the K of a start may be raised, so that the catches can be taken
_RESTART_FACTORS = 1.02 ** np.arange(1, 17)
ROUNDED = 1e-4  # by how much a fit on the edge may miss its margins, once it has been written with six digits


class OceanFit(NamedTuple):
    """The end of one search."""

    values: np.ndarray  # [parameter]
    objective: float
    feasible: bool  # every catch could be taken, and every stock ended above the least depletion
    converged: bool


def is_allowed(margins: np.ndarray, tolerance: float = FEASIBLE) -> np.ndarray:
    """By [set], from `margins[set, condition]`."""
    return np.maximum(-margins, 0).sum(axis=1) < tolerance


def _within_bounds(model: MultistockModel, sets: np.ndarray) -> np.ndarray:
    """With the fixed parameters at their values."""
    lower, upper = np.array([one.bounds if one.value is None else (one.value,) * 2 for one in model.parameters]).T
    return np.clip(sets, lower, upper)


def _plausible_K(model: MultistockModel, data: OceanData, values: np.ndarray) -> np.ndarray:
    """[stock]: its share of each sub-area's mean estimate and of half of its catches, as mature females."""
    whales = model.catches.sum(axis=(0, 1)) / 2  # [area]
    for area in np.unique(data.sampling.surveys[:, 1]):
        whales[area] += data.seen.estimate[data.sampling.surveys[:, 1] == area].mean() / model.stock.conditioning.g0
    mixing = model.mixing(values[None])[0]  # [stock, area]
    share_of_area = mixing / np.maximum(mixing.sum(axis=0), 1e-12)
    return share_of_area @ whales / (2 * model.constants.pristine_ages[1:].sum())


def _raised_until_allowed(
    model: MultistockModel, data: OceanData, values: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """With every free K times the first of the rising `factors` that makes the set allowed, or else the last."""
    candidates = np.tile(values, (len(factors), 1))
    candidates[:, : len(model.stocks)] *= factors[:, None]
    candidates = _within_bounds(model, candidates)
    allowed = is_allowed(score(model, data, candidates).margins)
    return candidates[allowed.argmax() if allowed.any() else -1]


def starting_point(model: MultistockModel, data: OceanData, rng: np.random.Generator | None) -> np.ndarray:
    """The neutral start, or with `rng` a scattered one. Its K are raised, if need be, until it is allowed."""
    biology = model.stock.biology
    neutral = _NEUTRAL | {"K": 1.0, "a50": float(biology.age_at_maturity), "width": biology.age_at_maturity / 4}
    values = _within_bounds(model, np.array([neutral[one.family] for one in model.parameters]))
    scatter = np.ones(len(values))
    if rng is not None:
        spread = {"K": 0.3, "mixing": 0.0, "dispersal": 1.5, "reporting": 0.3, "a50": 0.5, "width": 0.8}
        scatter = np.exp(rng.normal(0, [spread[one.family] for one in model.parameters]))
        for place, one in enumerate(model.parameters):
            if one.family == "mixing":
                values[place] = rng.uniform(*one.bounds)
    values = _within_bounds(model, values)
    stocks = len(model.stocks)
    values[:stocks] = _plausible_K(model, data, values)
    return _raised_until_allowed(model, data, values * scatter, _START_FACTORS)


def fit_from(model: MultistockModel, data: OceanData, start: np.ndarray) -> OceanFit:
    """The nearest optimum among the allowed sets. A failure raises nothing: the result's flags tell of it."""
    free = model.is_free
    estimated = [one for one in model.parameters if one.value is None]
    offsets = np.array([_LOG_OFFSETS.get(one.family, 0.0) for one in estimated])
    bounds = np.log(np.array([one.bounds for one in estimated]).reshape(-1, 2).T + offsets)
    starts_allowed = is_allowed(score(model, data, start[None]).margins)[0]

    def evaluate(points: np.ndarray, nearby: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sets = np.tile(start, (len(points), 1))
        sets[:, free] = np.exp(points) - offsets
        scores = score(model, data, sets, _MOST_HARVEST)
        is_beyond = starts_allowed & (scores.margins.min(axis=1) < _WALL)
        return np.column_stack([np.where(is_beyond, np.inf, scores.objective), scores.margins]), sets

    def ending(values: np.ndarray, converged: bool) -> OceanFit:
        scores = score(model, data, values[None])
        tolerance = FEASIBLE if free.any() else ROUNDED
        feasible = bool(is_allowed(scores.margins, tolerance)[0] and np.isfinite(scores.objective[0]))
        return OceanFit(values, float(scores.objective[0]), feasible, converged and feasible)

    if not free.any():
        return ending(start, converged=True)
    ends = []
    values = start
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DESCENTS):
            point = np.clip(np.log(values[free] + offsets), *bounds)
            descent = descend(evaluate, point, values, np.ascontiguousarray(bounds), _GOAL)
            ends.append(ending(_within_bounds(model, descent.parameters), descent.converged))
            if ends[-1].converged:
                return ends[-1]
            values = _raised_until_allowed(model, data, ends[-1].values, _RESTART_FACTORS)
        ends.append(ending(values, converged=False))
    return min(ends, key=lambda end: (not end.feasible, end.objective))

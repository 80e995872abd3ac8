"""First guesses at the size of each area, from its surveys and catches."""

from functools import partial

import numpy as np

from egi.inference import size_solver
from egi.inference.model import Model, bounds_of
from egi.inference.transform import size_limits
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.state import Structure

_SOLVED, _PLAIN = 3, 8


def ample_K(
    structure: Structure, abundance: np.ndarray, years: np.ndarray, initial_depletion: np.ndarray
) -> np.ndarray:
    """A K that leaves about `abundance[set, area]` in `years`. From above, a solve finds the largest K that does."""
    caught = np.cumsum(structure.catches.sum(axis=1), axis=0)[np.maximum(years - 1, 0), np.arange(len(years))]
    return (abundance + 0.5 * caught) / np.sqrt(initial_depletion)[:, None]


def _surveyed(data: Observations, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """For each area, the year and its part of the estimate of some survey; with no survey, a wide guess."""
    caught = data.catches.sum(axis=(0, 1))
    typical = max(caught.mean(), data.survey_estimate.max(initial=0) / len(caught), 100)
    years, whales = np.full(len(caught), len(data.catches) - 1), (caught + 0.1 * typical) * 10 ** rng.uniform(-2.5, 0.3)
    parts = rng.lognormal(0, 0.5, len(caught)) * (caught + 0.1 * typical)
    for k, covering in enumerate(data.survey_areas.T):
        if covering.any():
            weights = covering / data.survey_areas.sum(axis=1) ** 3
            i = rng.choice(len(weights), p=weights / weights.sum())
            years[k], whales[k] = (
                data.survey_year[i],
                data.survey_estimate[i] * parts[k] / (parts @ data.survey_areas[i]),
            )
    return years, whales


def _solved(model: Model, sets: np.ndarray, years: np.ndarray, caught: np.ndarray) -> np.ndarray:
    """From sets that hold the abundance wanted in `years` in place of K."""
    areas, limits = np.arange(len(years)), size_limits(model)
    targets = sets[:, areas]
    sets[:, areas] = np.clip(targets + 0.5 * caught, *limits)
    return size_solver.solve(partial(model.abundance_in, years=years), sets, areas, targets, limits, 0.01).sets


def guesses(model: Model, data: Observations, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sizes that pass near the surveys, sizes that hold the catches, the largest allowed, and those of `values`.

    One time in five they are instead sizes that leave only a remnant when the catches end. A stock that has since
    recovered can have an optimum there, which the others would not lead to.
    """
    areas = np.arange(data.catches.shape[2])  # each area's size is the parameter of the same number
    (years, whales), (lower, upper) = _surveyed(data, rng), bounds_of(model, areas)
    so_far, sets = np.cumsum(data.catches.sum(axis=1), axis=0), np.tile(values, (_SOLVED + _PLAIN + 2, 1))
    caught = so_far[-1] * bool(len(model.sizes))
    if caught.any() and rng.random() < 0.2:
        sets = sets[:_PLAIN]
        sets[:, areas] = (caught + whales) * 10 ** (rng.uniform(-3, -1, (_PLAIN, 1)) + rng.normal(0, 0.2, len(areas)))
        sets = _solved(model, sets, np.minimum((so_far < 0.98 * caught).sum(axis=0) + 1, len(so_far) - 1), caught)
    else:
        spread = 0.1 + 0.3 * np.arange(_SOLVED)[:, None]
        sets[:_SOLVED, areas] = whales * rng.lognormal(0, spread, (_SOLVED, len(areas)))
        sets[:_SOLVED] = _solved(model, sets[:_SOLVED], years, caught) if len(model.sizes) else sets[:_SOLVED]
        holding = whales + caught * rng.uniform(0, 1, (_PLAIN, 1))
        sets[_SOLVED:-2, areas], sets[-2, areas] = holding * rng.lognormal(0, 0.3, holding.shape), upper
    is_free = [model.parameters[k].value is None for k in range(len(areas))]
    sets[:, areas] = np.where(is_free, np.clip(sets[:, areas], lower, upper), values[areas])
    return sets

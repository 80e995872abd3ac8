"""First guesses at the size of each area, from its surveys and catches."""

from functools import partial
from typing import NamedTuple

import numpy as np

from egi.inference import size_solver
from egi.inference.model import Model, bounds_of
from egi.inference.transform import size_limits
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.state import Structure

_NEAR_SURVEYS = 3  # the number of guesses of each sort
_HOLDING_CATCHES = 8
_REMNANTS = 8
_CHANCE_OF_REMNANTS = 0.2


class _Surveyed(NamedTuple):
    """By area, a year and a plausible number of whales in it."""

    years: np.ndarray
    whales: np.ndarray


def ample_K(
    structure: Structure, abundance: np.ndarray, years: np.ndarray, initial_depletion: np.ndarray
) -> np.ndarray:
    """A K that leaves about `abundance[set, area]` in `years`. From above, a solve finds the largest K that does."""
    caught_so_far = np.cumsum(structure.catches.sum(axis=1), axis=0)  # [year, area]
    caught_before = caught_so_far[np.maximum(years - 1, 0), np.arange(len(years))]
    return (abundance + 0.5 * caught_before) / np.sqrt(initial_depletion)[:, None]


def _surveyed(data: Observations, rng: np.random.Generator) -> _Surveyed:
    """For each area, its part of the estimate of some survey; with no survey, a wide guess for the last year."""
    surveys = data.surveys
    caught = data.catches.sum(axis=(0, 1))  # [area]
    areas = len(caught)
    typical = max(caught.mean(), surveys.estimate.max(initial=0) / areas, 100)
    scale = caught + 0.1 * typical

    years = np.full(areas, len(data.catches) - 1)
    whales = scale * 10 ** rng.uniform(-2.5, 0.3)
    parts = rng.lognormal(0, 0.5, areas) * scale  # how a survey of several areas is shared between them
    for area, is_covering in enumerate(surveys.areas.T):
        if not is_covering.any():
            continue
        weights = is_covering / surveys.areas.sum(axis=1) ** 3  # a survey of few areas says more about each
        survey = rng.choice(len(weights), p=weights / weights.sum())
        years[area] = surveys.year[survey]
        whales[area] = surveys.estimate[survey] * parts[area] / (parts @ surveys.areas[survey])
    return _Surveyed(years, whales)


def _solved(model: Model, sets: np.ndarray, years: np.ndarray, caught: np.ndarray) -> np.ndarray:
    """From sets that hold the abundance wanted in `years` in place of K."""
    areas = np.arange(len(years))
    limits = size_limits(model)
    targets = sets[:, areas]
    sets[:, areas] = np.clip(targets + 0.5 * caught, *limits)
    return size_solver.solve(partial(model.abundance_in, years=years), sets, areas, targets, limits, 0.01).sets


def _remnants(
    model: Model, values: np.ndarray, surveyed: _Surveyed, caught_so_far: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Sizes that leave between 0.1% and 10% of the whales when the catches end."""
    caught = caught_so_far[-1]
    areas = np.arange(len(caught))
    log_share_left = rng.uniform(-3, -1, (_REMNANTS, 1)) + rng.normal(0, 0.2, len(areas))
    sets = np.tile(values, (_REMNANTS, 1))
    sets[:, areas] = (caught + surveyed.whales) * 10**log_share_left
    year_after_catches = (caught_so_far < 0.98 * caught).sum(axis=0) + 1
    return _solved(model, sets, np.minimum(year_after_catches, len(caught_so_far) - 1), caught)


def _ordinary(
    model: Model, values: np.ndarray, surveyed: _Surveyed, caught: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Sizes that pass near the surveys, sizes that hold the catches, the largest allowed, and those of `values`."""
    areas = np.arange(len(caught))
    near_surveys = np.tile(values, (_NEAR_SURVEYS, 1))
    spread = 0.1 + 0.3 * np.arange(_NEAR_SURVEYS)[:, None]
    near_surveys[:, areas] = surveyed.whales * rng.lognormal(0, spread, (_NEAR_SURVEYS, len(areas)))
    if len(model.sizes):
        near_surveys = _solved(model, near_surveys, surveyed.years, caught)

    holding_catches = np.tile(values, (_HOLDING_CATCHES, 1))
    sizes = surveyed.whales + caught * rng.uniform(0, 1, (_HOLDING_CATCHES, 1))
    holding_catches[:, areas] = sizes * rng.lognormal(0, 0.3, sizes.shape)

    largest = values.copy()
    _, largest[areas] = bounds_of(model, areas)
    return np.vstack([near_surveys, holding_catches, largest, values])


def guesses(model: Model, data: Observations, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sets like `values`, but for the size of each area, which is the parameter of the same number.

    One time in five they all leave only a remnant when the catches end. A stock that has since recovered can have an
    optimum there, which the ordinary guesses would not lead to.
    """
    surveyed = _surveyed(data, rng)
    caught_so_far = np.cumsum(data.catches.sum(axis=1), axis=0)  # [year, area]
    # Where a year's abundance is the parameter in place of K, it need not hold the catches.
    caught = caught_so_far[-1] if len(model.sizes) else np.zeros_like(caught_so_far[-1])
    if caught.any() and rng.random() < _CHANCE_OF_REMNANTS:
        sets = _remnants(model, values, surveyed, caught_so_far, rng)
    else:
        sets = _ordinary(model, values, surveyed, caught, rng)

    areas = np.arange(len(caught))
    is_free = [parameter.value is None for parameter in model.parameters[: len(areas)]]
    within_bounds = np.clip(sets[:, areas], *bounds_of(model, areas))
    sets[:, areas] = np.where(is_free, within_bounds, values[areas])
    return sets

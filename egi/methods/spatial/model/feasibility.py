"""Whether any parameters within their bounds let the catches be taken, and if none do, what stands in the way."""

import numpy as np

from egi.errors import InputError
from egi.inference.fitting import fit, most_promising, neutral_start
from egi.methods.spatial.model.conflicts import conflicts
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.state import CATCH_MARGIN, FLOOR_MARGIN, STAYING_MARGIN, WESTWARD_MARGIN

# The larger these are, the more catch a stock can bear. For every other parameter, smaller is better.
_FAVOURABLE_WHEN_LARGE = ("K", "abundance", "r", "growth_rate", "initial_depletion", "density_exponent", "msyl")
_SIZES_TRIED = 4000
_LARGEST_SIZE = 1e8


def is_feasible(model: SpatialModel, sets: np.ndarray) -> np.ndarray:
    """For each of `sets[set, parameter]`, whether no margin is negative or NaN."""
    return model.evaluate(sets).margins.min(axis=1, initial=1) >= 0


def _most_favourable(model: SpatialModel) -> np.ndarray:
    """The set with each estimated parameter at the bound where the stock can bear most."""
    values = []
    for parameter in model.parameters:
        if parameter.value is not None:
            values.append(parameter.value)
        elif parameter.family in _FAVOURABLE_WHEN_LARGE:
            values.append(parameter.upper)
        else:
            values.append(parameter.lower)
    return np.array(values)


def _unmet_conditions(model: SpatialModel, values: np.ndarray) -> list[str]:
    """What one infeasible set of parameters fails to do."""
    margins = model.evaluate(values[None]).margins[0]
    is_broken = ~(margins >= 0)  # NaN too
    kind_of_margin = model.watched[:, 0]
    broken = kind_of_margin[is_broken]

    conditions = []
    if (broken >= CATCH_MARGIN).any() or not len(broken):
        conditions.append("let the catches be taken")
    if FLOOR_MARGIN in broken:
        conditions.append("keep the stock above stock.smallest_abundance")
    if WESTWARD_MARGIN in broken or STAYING_MARGIN in broken:
        conditions.append("keep westward movement below stock.largest_westward")
    return conditions


def _smallest_feasible_size(model: SpatialModel, favourable: np.ndarray) -> float | None:
    """The least K (or abundance) that is feasible when every smaller area is raised to it, whatever the bounds."""
    sizes = slice(len(model.stock.areas))  # the first parameters are the areas' sizes
    floors = np.geomspace(favourable[sizes].min(), _LARGEST_SIZE, _SIZES_TRIED)
    sets = np.tile(favourable, (_SIZES_TRIED, 1))
    sets[:, sizes] = np.maximum(sets[:, sizes], floors[:, None])
    feasible = sets[is_feasible(model, sets)]
    if not len(feasible):
        return None
    return feasible[0, sizes].min()


def _what_to_change(model: SpatialModel, favourable: np.ndarray) -> str:
    family = model.parameters[0].family  # K, or the abundance that stands in for it
    size = _smallest_feasible_size(model, favourable)
    if size is None:
        return f"Change the bounds or value of stock.parameters.{family}."
    needed = f"{family} must reach about {np.ceil(size):,.0f}"
    if len(model.stock.areas) > 1:
        needed += " in every area"
    return f"Even at the fastest growth allowed, {needed}. Raise the bounds or value of stock.parameters.{family}."


def require_feasible(model: SpatialModel) -> None:
    """Raises InputError, saying what to change, if no feasible parameters are found within their bounds."""
    favourable = _most_favourable(model)
    if is_feasible(model, favourable[None]).all():
        return
    neutral = neutral_start(model)
    for start in (neutral, favourable):
        found = fit(model, start, enough=np.inf)  # it stops at the first feasible point
        if found.value < np.inf:
            return

    least_infeasible = most_promising(model, np.array([favourable, neutral]))
    conditions = " and ".join(_unmet_conditions(model, least_infeasible))
    advice = _what_to_change(model, favourable)
    raise InputError(f"Case '{model.case.name}': no parameters within their bounds {conditions}. {advice}")


def require_priors_within_bounds(model: SpatialModel) -> None:
    """Raises InputError if a prior is centred so far outside its bounds that they, and not it, would be sampled."""
    problems = [conflict.message for conflict in conflicts(model.stock, model.parameters) if conflict.prevents_sampling]
    if problems:
        raise InputError(*problems)

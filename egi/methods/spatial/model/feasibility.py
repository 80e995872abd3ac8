"""Whether any parameters within their bounds let the catches be taken, and if none do, what stands in the way."""

import numpy as np

from egi.errors import InputError
from egi.inference.fitting import fit, most_promising, neutral_start
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import conflicts
from egi.methods.spatial.model.state import CATCH_MARGIN, FLOOR_MARGIN

_KINDEST_AT_UPPER = ("K", "abundance", "r", "growth_rate", "initial_depletion", "density_exponent")


def _is_feasible(model: SpatialModel, sets: np.ndarray) -> np.ndarray:
    return model.evaluate(sets).margins.min(axis=1, initial=1) >= 0


def require_feasible(model: SpatialModel) -> None:
    kindest = np.array(
        [
            p.value if p.value is not None else p.upper if p.family in _KINDEST_AT_UPPER else p.lower
            for p in model.parameters
        ]
    )
    if _is_feasible(model, kindest[None])[0]:
        return
    neutral = neutral_start(model)
    if any(fit(model, start, enough=np.inf).value < np.inf for start in (neutral, kindest)):
        return
    margins = model.evaluate(most_promising(model, np.array([kindest, neutral]))[None]).margins[0]
    kinds, family = model.watched[~(margins >= 0), 0], model.parameters[0].family
    wanted = ["let the catches be taken"] * bool((kinds >= CATCH_MARGIN).any() or not len(kinds))
    wanted += ["keep the stock above stock.smallest_abundance"] * bool((kinds == FLOOR_MARGIN).any())
    wanted += ["keep westward movement below stock.largest_westward"] * bool((kinds < FLOOR_MARGIN).any())
    larger, areas = np.tile(kindest, (4000, 1)), len(model.stock.areas)
    larger[:, :areas] = np.maximum(larger[:, :areas], np.geomspace(larger[0, :areas].min(), 1e8, len(larger))[:, None])
    enough = larger[_is_feasible(model, larger), :areas]
    advice = f"Change the bounds or value of stock.parameters.{family}."
    if len(enough):
        advice = (
            f"Even at the fastest growth allowed, {family} must reach about {np.ceil(enough[0].min()):,.0f}"
            f"{' in every area' * (areas > 1)}. Raise the bounds or value of stock.parameters.{family}."
        )
    raise InputError(f"Case '{model.case.name}': no parameters within their bounds {' and '.join(wanted)}. {advice}")


def require_priors_within_bounds(model: SpatialModel) -> None:
    if problems := [one.message for one in conflicts(model.stock, model.parameters) if one.prevents_sampling]:
        raise InputError(*problems)

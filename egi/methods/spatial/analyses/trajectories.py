"""Posterior quantiles of abundance through the years."""

import numpy as np

from egi.engine.jobs import Column, Values
from egi.engine.labels import WHALES
from egi.inference.checks import batch_error, evenly_spaced
from egi.methods.spatial.model.model import SpatialModel, with_total

QUANTILES = np.array([0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975])
COLUMNS = {
    "abundance": Column(
        "quantile year area component", "posterior quantile of abundance at the start of the year", WHALES
    ),
    "abundance_error": Column("quantile year area component", "Monte Carlo standard error of the quantile", WHALES),
}
_MOST_DRAWS, _MOST_VALUES = 4000, 2e7


def thinned(model: SpatialModel, sets: np.ndarray, years: int) -> np.ndarray:
    """Quantiles need every trajectory in memory at once, so they use as many draws as fit in a fixed budget."""
    fitting = int(_MOST_VALUES / (years * (len(model.stock.areas) + 1) * 3))
    return sets[evenly_spaced(len(sets), min(_MOST_DRAWS, max(fitting, 200)))]


def paths(
    model: SpatialModel, sets: np.ndarray, future: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Abundance [set, year, area, component] and its pristine level, each with a total; and the catch taken."""
    runs = (model.run(piece, future) for piece in np.array_split(sets, -(-len(sets) // 128)))
    parts = [(with_total(run.abundance.astype(np.float32)), with_total(run.pristine), run.taken) for run in runs]
    abundance, pristine, taken = map(np.concatenate, zip(*parts, strict=True))
    return abundance, pristine, taken


def _quantiles(abundance: np.ndarray) -> np.ndarray:
    """np.quantile along the first axis; sorting along the last is several times as fast."""
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(abundance, 0, -1)))
    below, fraction = np.divmod(QUANTILES * (len(abundance) - 1), 1)
    low, high = (ordered[..., np.minimum(below.astype(int) + step, len(abundance) - 1)] for step in (0, 1))
    return np.moveaxis(low + (high - low) * fraction, -1, 0)


def summarise(abundance: np.ndarray) -> Values:
    return {"abundance": _quantiles(abundance), "abundance_error": batch_error(abundance, _quantiles)}

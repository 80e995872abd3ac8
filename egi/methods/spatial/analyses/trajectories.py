"""Posterior quantiles of abundance through the years."""

from math import ceil
from typing import NamedTuple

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
_FEWEST_DRAWS = 200
_MOST_DRAWS = 4000
_MOST_VALUES = 2e7  # of abundance, held in memory at once
_SETS_PER_RUN = 128


class WhalesByYear(NamedTuple):
    """The last area is the total of the others."""

    abundance: np.ndarray  # [set, year, area, component], in single precision
    pristine: np.ndarray  # [set, area, component]
    killed: np.ndarray  # [set, year]


def to_ten_digits(values: np.ndarray) -> np.ndarray:
    """Rounded to 33 binary digits. The rest are noise that cannot be compressed, and a third of the disk.

    >>> float(to_ten_digits(np.array(2 / 3)))
    0.6666666666278616
    """
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**33), exponent - 33)


def thinned(model: SpatialModel, sets: np.ndarray, years: int) -> np.ndarray:
    """Evenly spaced rows of `sets`: as many as fit in memory, since quantiles need every trajectory at once."""
    areas_with_total = len(model.stock.areas) + 1
    components = 3
    values_per_draw = years * areas_with_total * components
    room = max(int(_MOST_VALUES / values_per_draw), _FEWEST_DRAWS)
    return sets[evenly_spaced(len(sets), min(room, _MOST_DRAWS))]


def paths(model: SpatialModel, sets: np.ndarray, future: np.ndarray | None = None) -> WhalesByYear:
    """Run each of `sets[set, parameter]` through the past, and through any catches `future[year, sex, area]`."""
    abundance = []
    pristine = []
    killed = []
    # A few sets at a time, so that only those are ever held in double precision.
    for some_sets in np.array_split(sets, ceil(len(sets) / _SETS_PER_RUN)):
        outputs = model.run(some_sets, future)
        abundance.append(with_total(outputs.abundance.astype(np.float32)))
        pristine.append(with_total(outputs.pristine))
        killed.append(outputs.taken)
    return WhalesByYear(np.concatenate(abundance), np.concatenate(pristine), np.concatenate(killed))


def _quantiles(abundance: np.ndarray) -> np.ndarray:
    """np.quantile(abundance, QUANTILES, axis=0). Sorting along the last axis is several times as fast."""
    ordered = np.moveaxis(abundance, 0, -1).copy()
    ordered.sort()
    last_rank = len(abundance) - 1
    whole, fraction = np.divmod(QUANTILES * last_rank, 1)
    rank = whole.astype(int)
    below = ordered[..., rank]
    above = ordered[..., np.minimum(rank + 1, last_rank)]
    return np.moveaxis(below + (above - below) * fraction, -1, 0)


def summarise(abundance: np.ndarray) -> Values:
    """The COLUMNS, from `abundance[draw, year, area, component]` with the draws in chain order."""
    # With the draws next to each other in memory, neither the whole nor its batches need rearranging again.
    abundance = np.moveaxis(np.moveaxis(abundance, 0, -1).copy(), -1, 0)
    return {"abundance": _quantiles(abundance), "abundance_error": batch_error(abundance, _quantiles)}

"""The limit to any tolerance: panels in K are halved, and nodes in μ are doubled, until the error is small."""

import numpy as np

from egi.compiled.cache import helper, kernel
from egi.compiled.lanes import splat
from egi.methods.management.model.cla.panels import Panels, integrate, new_panels, total_weight, weight_below
from egi.methods.management.model.cla.posterior import NO_WEIGHT, Data, data_of
from egi.methods.management.model.cla.rates import (
    LEVELS,
    Rates,
    may_matter,
    new_rates,
    percentile_search,
    ripple,
    share_posterior,
)

# The share of the error that one panel in K may have.
_PANEL_SHARE = 0.1

_find_percentile = percentile_search(weight_below)


@helper
def _add_level(data: Data, level: int, tolerance: float, panels: Panels, rates: Rates) -> None:
    """Integrate over K at the values of μ that this level adds."""
    integrals = rates.by_block
    blocks = 2**level
    for block in range(blocks // 2, blocks):
        if level < 2 or may_matter(rates, level, block):
            integrate(data, integrals.mu[block], tolerance, panels, block)
        else:
            panels.in_use[block] = 0
            panels.log_scale[block] = splat(NO_WEIGHT)
        integrals.log_scale[block] = panels.log_scale[block]
        integrals.total[block] = total_weight(panels, block)
    share_posterior(rates, level)


@kernel
def adaptive_limits(
    catches: np.ndarray,
    survey_at: np.ndarray,
    estimates: np.ndarray,
    cvs: np.ndarray,
    correlation: float,
    percentile: float,
    tolerance: float,
    rows: np.ndarray,
) -> np.ndarray:
    """The limit for a slope of 1, in each of `rows`, which have some catch, and no estimate of zero."""
    panels = new_panels(2 ** (LEVELS - 1))
    rates = new_rates(LEVELS)
    panel_tolerance = _PANEL_SHARE * tolerance * min(percentile, 1 - percentile)
    limits = np.empty(len(rows))
    for number, row in enumerate(rows):
        data = data_of(catches[row], survey_at, estimates[row], cvs[row], correlation)
        for level in range(LEVELS):
            _add_level(data, level, panel_tolerance, panels, rates)
            found = _find_percentile(data, panels, rates, level, percentile, tolerance)
            limits[number] = found.limit
            if ripple(rates, level, percentile) <= found.leeway:
                break
    return limits

"""From a stock, a case and a variant to what the kernels are told of the population."""

import numpy as np

from egi.methods.spatial.model.layout import VectorLayout
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.state import (
    CATCH_MARGIN,
    CATCH_PHASES,
    FEMALE,
    FLOOR_MARGIN,
    MALE,
    MARGINS,
    STAYING_MARGIN,
    WESTWARD_MARGIN,
    Structure,
)
from egi.methods.spatial.model.stock import Case, SpatialStock, Variant

FUTURE_CAP = 0.99
"""The largest share of an area's recruits that a future catch may take."""


def _event_of_each_year(stock: SpatialStock) -> np.ndarray:
    """-1 in a year without one. A stock with no events gets an empty array, which spares the kernels the lookup."""
    if not stock.mortality_events:
        return np.full(0, -1)
    events = np.full(stock.year_count, -1)
    for i, event in enumerate(stock.mortality_events):
        events[np.array(event.years) - stock.first_year] = i
    return events


def structure_of(
    stock: SpatialStock, case: Case, variant: Variant, data: Observations, given_growth_rate: bool
) -> Structure:
    biology = stock.biology
    return Structure(
        catches=data.catch_ranges.sum(axis=(0, 1)) if data.catch_series else data.catches,
        catch_ranges=data.catch_ranges,
        first_future_year=stock.year_count,
        future_cap=FUTURE_CAP,
        events=_event_of_each_year(stock),
        first_error=VectorLayout.of(stock, len(data.catch_series)).events.stop,
        logistic=biology.is_logistic,
        given_growth_rate=given_growth_rate,
        recruitment=(biology.male_recruitment or 1, biology.female_recruitment or 1),
        maturity=biology.maturity or 1,
        largest_westward=float(stock.largest_westward),
        smallest_abundance=float(stock.smallest_abundance or 0),
        recruitment_delay=variant.recruitment_delay,
        total_density=case.density == "total",
    )


def _sexes_are_hunted_alike(structure: Structure) -> bool:
    """In every series, and at both ends of its range, since each can have a multiplier of its own."""
    return structure.recruitment[MALE] == structure.recruitment[FEMALE] and all(
        np.array_equal(catches[..., MALE, :], catches[..., FEMALE, :])
        for catches in (structure.catches, structure.catch_ranges)
    )


def margins_that_can_bind(structure: Structure, movement_by_sex: bool) -> np.ndarray:
    """Rows of (kind of margin, sex, area). A margin that only repeats another is left out."""
    areas = structure.catches.shape[2]
    can_bind = np.zeros((MARGINS, 2, areas), bool)
    for margin in (WESTWARD_MARGIN, STAYING_MARGIN):
        can_bind[margin, MALE, 1:] = True
        can_bind[margin, FEMALE, 1:] = movement_by_sex
    can_bind[FLOOR_MARGIN, :, 0] = structure.smallest_abundance > 0  # its second axis is for even and odd years

    of_catches = can_bind[CATCH_MARGIN:]  # a view, by [phase, sex, area]
    for phase in range(CATCH_PHASES):
        of_catches[phase] = structure.catches[phase::CATCH_PHASES].any(axis=0)
    if structure.logistic:  # both sexes are taken from one pool, whose margin is kept as the males'
        of_catches[:, MALE] |= of_catches[:, FEMALE]
        of_catches[:, FEMALE] = False
    elif _sexes_are_hunted_alike(structure) and not movement_by_sex:
        of_catches[:, FEMALE] = False
    return np.ascontiguousarray(np.argwhere(can_bind))

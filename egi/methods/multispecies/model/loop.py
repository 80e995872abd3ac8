"""A hunt in closed loop. Each species has the loop of a single stock, and they meet once a year to share the need."""

from typing import NamedTuple

import numpy as np

from egi.methods.management.model.design import Design
from egi.methods.management.model.loop import ClosedLoop, LoopOutcome
from egi.methods.management.model.procedures import Procedure
from egi.methods.multispecies.model.allocation import Demand, held_to_limits
from egi.methods.multispecies.model.own_allocation import OwnAllocation, allocator_for


class HuntDesign(NamedTuple):
    """All that is fixed about a trial of a hunt, but whether it has flexibility."""

    demand: Demand
    designs: tuple[Design, ...]  # by species, each with one group of areas
    procedures: tuple[Procedure, ...]
    own_allocation: OwnAllocation | None
    seed: int


class HuntOutcome(NamedTuple):
    species: list[LoopOutcome]
    asked: np.ndarray  # [replicate, year, species]: the strikes that the allocation gave
    allotted: np.ndarray  # the same, once held to the limits and the need


def run_hunt(hunt: HuntDesign, is_flexible: bool, replicates: range) -> HuntOutcome:
    """Each year: any limits that are due are set, the need is shared within them, and the strikes are made."""
    demand = hunt.demand
    loops = [ClosedLoop(design, rule, replicates) for design, rule in zip(hunt.designs, hunt.procedures, strict=True)]
    allocate = allocator_for(demand, is_flexible, hunt.own_allocation, replicates, hunt.seed)
    asked = np.empty((len(replicates), *demand.usual.shape))
    allotted = np.empty_like(asked)
    for at in range(len(demand.need)):
        year = demand.first_year + at
        for loop in loops:
            loop.review(year)
        open_strikes = np.column_stack([loop.hunts[0].open_strikes(year) for loop in loops])
        asked[:, at] = allocate(year, open_strikes)
        allotted[:, at] = held_to_limits(demand, year, open_strikes, asked[:, at])
        for species, loop in enumerate(loops):
            loop.hunts[0].take(year, allotted[:, at, species])
    return HuntOutcome([loop.outcome() for loop in loops], asked, allotted)

"""A user's own function, in place of egi's way to share the need among the species."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from egi.custom.rules import OwnCode, Owner, RuleFailed, Rules, RunningRule
from egi.methods.management.model.own_rule import OwnRule
from egi.methods.multispecies.model.allocation import Allocator, Demand, flexible_strikes, usual_strikes


class Offer(NamedTuple):
    """What the function is shown in one year of one replicate. Each mapping is by the name of the species."""

    year: int
    replicate: int
    need: float  # tonnes
    tonnes_per_strike: dict[str, float]
    usual: dict[str, float]  # strikes, at this year's need
    limits: dict[str, float]  # the most strikes that may be allotted: the safe limit, with any carry-over
    rng: np.random.Generator


class _RunningAllocation(RunningRule):
    """Its data are the year, the replicate, the need, the species' names, and an array for each mapping of an Offer."""

    def history(self, data: Sequence[Any]) -> Offer:
        year, replicate, need, names, *arrays = data
        tonnes_per_strike, usual, limits = (dict(zip(names, map(float, one), strict=True)) for one in arrays)
        return Offer(year, replicate, need, tonnes_per_strike, usual, limits, self._rng)

    def accepted(self, found: Any, data: Sequence[Any]) -> list[float]:
        """The strikes of each species, with none for one that was left out."""
        _, _, _, names, *_ = data
        if not isinstance(found, Mapping):
            raise RuleFailed(f"returned {found!r:.80}, not a dict of strikes by species")
        for name, strikes in found.items():
            if name not in names:
                raise RuleFailed(f"returned strikes of {name!r:.80}, which is not one of {', '.join(names)}")
            if not (isinstance(strikes, Real) and 0 <= float(strikes) < np.inf):
                raise RuleFailed(f"returned {strikes!r:.80} for {name}, not a number of strikes")
        return [float(found.get(name, 0)) for name in names]


class OwnAllocation(OwnRule):
    """It is named, copied for each replicate and known again just as a user's rule is."""

    @property
    def code(self) -> OwnCode:
        return super().code._replace(running=_RunningAllocation)

    def allocator(self, demand: Demand, replicates: range, seed: int) -> Allocator:
        # Group 1 keeps its random numbers apart from those of a lone species' rule, which has the same seed.
        copies = Rules(self.code, [Owner(seed, replicate, group=1) for replicate in replicates])

        def data_of(year: int, open_strikes: np.ndarray, row: int) -> tuple[Any, ...]:
            at = year - demand.first_year
            by_species = demand.tonnes_per_strike, demand.usual[at], open_strikes[row]
            return year, replicates[row], float(demand.need[at]), demand.species, *by_species

        return lambda year, open_strikes: copies.limits(partial(data_of, year, open_strikes))


def allocator_for(
    demand: Demand, is_flexible: bool, own: OwnAllocation | None, replicates: range, seed: int
) -> Allocator:
    """A user's function takes the place of egi's flexibility, and so has no part in a hunt without any."""
    if not is_flexible:
        return partial(usual_strikes, demand)
    return own.allocator(demand, replicates, seed) if own else partial(flexible_strikes, demand)

"""Sharing a need in tonnes among the species. This allocation is egi's own, and not one that the IWC has adopted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egi.methods.common.truth import trend
from egi.methods.management.model.review import blocks_of
from egi.methods.multispecies.model.stock import HuntStock

ROUNDING = 1e-12  # tonnes within this share of the need count as the need


class Demand(NamedTuple):
    """What the hunters ask for in each year, from the first under the rules."""

    first_year: int
    species: tuple[str, ...]
    need: np.ndarray  # [year], in tonnes
    usual: np.ndarray  # [year, species], in strikes, which together never make more than the need
    tonnes_per_strike: np.ndarray  # [species]
    order: tuple[int, ...]  # the species that make up a shortfall

    @classmethod
    def of(cls, hunt: HuntStock, first_year: int, years: int, block: int, need_growth: float) -> "Demand":
        """The need and the usual strikes follow the need envelope, and are spread evenly over each block."""

        def by_year(today: float) -> np.ndarray:
            blocks = blocks_of(first_year, today * trend(need_growth, years), block)
            return np.concatenate([np.full(len(one.years), one.need) for one in blocks])

        names = tuple(hunt.species)
        tonnes_per_strike = np.array([entry.tonnes_per_strike for entry in hunt.species.values()])
        usual_today = np.array([[entry.usual_strikes for entry in hunt.species.values()]])
        (usual_today,) = within_need(usual_today, tonnes_per_strike, hunt.need)
        usual = np.column_stack([by_year(strikes) for strikes in usual_today])
        order = tuple(names.index(name) for name in hunt.order or ())
        return cls(first_year, names, by_year(hunt.need), usual, tonnes_per_strike, order)

    def tonnes(self, strikes: np.ndarray) -> np.ndarray:
        """Of `strikes[..., species]`."""
        return (strikes * self.tonnes_per_strike).sum(axis=-1)


Allocator = Callable[[int, np.ndarray], np.ndarray]
"""From a year and the strikes that are open in it, to those that are allotted. Both are by [replicate, species]."""


def within_need(strikes: np.ndarray, tonnes_per_strike: np.ndarray, need: float) -> np.ndarray:
    """Where `strikes[replicate, species]` make more than the need, all are cut in the same proportion.

    >>> within_need(np.array([[100.0, 20.0], [10.0, 2.0]]), np.array([2.0, 10.0]), 200)
    array([[50., 10.],
           [10.,  2.]])
    """
    tonnes = (strikes * tonnes_per_strike).sum(axis=1, keepdims=True)
    return strikes * np.divide(need, tonnes, out=np.ones_like(tonnes), where=tonnes > need * (1 + ROUNDING))


def usual_strikes(demand: Demand, year: int, open_strikes: np.ndarray) -> np.ndarray:
    """With no flexibility: S = min(usual, open), by [replicate, species]."""
    return np.minimum(open_strikes, demand.usual[year - demand.first_year])


def flexible_strikes(demand: Demand, year: int, open_strikes: np.ndarray) -> np.ndarray:
    """From the usual strikes, each species i of the order in turn gets S_i = min(open_i, S_i + shortfall / t_i).

    The shortfall is need - Σ t S, where t is the tonnes per strike. Strikes are by [replicate, species].
    """
    need = demand.need[year - demand.first_year]
    strikes = usual_strikes(demand, year, open_strikes)
    for species in demand.order:
        shortfall = need - demand.tonnes(strikes)
        further = np.where(shortfall > ROUNDING * need, shortfall / demand.tonnes_per_strike[species], 0.0)
        strikes[:, species] = np.minimum(strikes[:, species] + further, open_strikes[:, species])
    return strikes


def held_to_limits(demand: Demand, year: int, open_strikes: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """The strikes that were asked for, cut to those that are open and then to the need."""
    need = demand.need[year - demand.first_year]
    return within_need(np.minimum(asked, open_strikes), demand.tonnes_per_strike, need)

"""One setting of limits: the block of years that it is for, what is known then, and its outcome."""

from typing import NamedTuple

import numpy as np

from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.logbook import Logbook


class Block(NamedTuple):
    """The years that one limit is set for."""

    years: range  # cut short, if the horizon ends within it
    length: int  # in full
    need: float  # whales a year: the sum of its years' needs, spread evenly


def blocks_of(first_year: int, need: np.ndarray, length: int) -> list[Block]:
    """One after another from `first_year`, for as many years as `need[year]` has.

    >>> blocks_of(2030, np.array([10.0, 20.0, 30.0]), 2)
    [Block(years=range(2030, 2032), length=2, need=15.0), Block(years=range(2032, 2033), length=2, need=30.0)]
    """
    blocks = []
    for start in range(0, len(need), length):
        own_need = need[start : start + length]
        years = range(first_year + start, first_year + start + len(own_need))
        blocks.append(Block(years, length, float(own_need.mean())))
    return blocks


class Review(NamedTuple):
    """A limit is set at the start of each block. A strike limit may be set again within one."""

    block: Block
    evidence: Evidence
    logbook: Logbook
    cascades: bool  # whether the limit is shared among the areas by their own surveys
    allowed_so_far: np.ndarray  # [replicate]: the sum of the limits of the block's earlier years

    @property
    def years(self) -> np.ndarray:
        """Those of the block that are left."""
        return np.arange(self.evidence.year, self.block.years.stop)


class Limits(NamedTuple):
    steps: dict[str, np.ndarray]  # by [replicate, year], after each named rule in turn
    area_shares: np.ndarray | None = None  # [replicate, year, area]: where the limit may be taken, if it is cascaded

    @property
    def final(self) -> np.ndarray:
        return list(self.steps.values())[-1]

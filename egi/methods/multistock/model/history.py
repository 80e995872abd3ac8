"""The stocks' past, under the catches on record."""

from typing import NamedTuple

import numpy as np

from egi.compiled.lanes import WIDTH, by_lane, flat_view, splat
from egi.compiled.short_loops import kernel
from egi.methods.multistock.model.dynamics import OceanConstants, new_ocean, set_up, step


class OceanHistory(NamedTuple):
    """Its years run from the first to the one after the last catches. Counts are of the start of a year."""

    mature_females: np.ndarray  # [set, year, stock]
    abundance: np.ndarray  # [set, year, area], P: whales aged 1+
    numbers: np.ndarray  # [set, stock, sex, age], in the year after the last catches


@kernel
def run_history(constants: OceanConstants, vectors: np.ndarray, catches: np.ndarray, out: OceanHistory) -> None:
    """Fill `out`. `catches` is by [year, sex, area]."""
    ocean = new_ocean(constants)
    mature_females = by_lane(ocean.mature_females)
    one_plus = by_lane(ocean.one_plus)
    numbers = flat_view(ocean.numbers)
    final_numbers = out.numbers.reshape(len(vectors), len(numbers))
    for first in range(0, len(vectors), WIDTH):
        lanes = min(WIDTH, len(vectors) - first)
        set_up(ocean, constants, vectors, first)
        for year in range(len(catches) + 1):
            for lane in range(lanes):
                for stock in range(constants.stocks):
                    out.mature_females[first + lane, year, stock] = mature_females[stock, lane]
                for area in range(constants.areas):
                    out.abundance[first + lane, year, area] = one_plus[area, lane]
            if year < len(catches):
                for sex in range(2):
                    for area in range(constants.areas):
                        ocean.catch[sex, area] = splat(catches[year, sex, area])
                step(ocean, constants)
        for lane in range(lanes):
            for cell in range(len(numbers)):
                final_numbers[first + lane, cell] = numbers[cell, lane]

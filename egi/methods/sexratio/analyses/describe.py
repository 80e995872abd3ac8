"""Label the catches of one population."""

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population


def by_fishery_and_year(population: Population, by_draw: np.ndarray) -> np.ndarray:
    hunt = population.model.hunt
    table, sexed = np.full(hunt.sexed.shape, np.nan), hunt.draws.is_sexed
    table[hunt.draws.fishery[sexed], hunt.draws.year[sexed]] = by_draw[sexed]
    return table


def describe_data(population: Population) -> Group:
    hunt, observed = population.model.hunt, population.observed
    group = axes(fishery=hunt.fisheries, year=hunt.years, sex=["male", "female"])
    group.add("sexed", "fishery year", hunt.sexed, "catch of known sex", WHALES)
    group.add("unsexed", "fishery year", hunt.unsexed, "catch of unknown sex", WHALES)
    shares = by_fishery_and_year(population, observed.females[0] / hunt.draws.whales)
    group.add("female_share", "fishery year", shares, "female share of the sexed catch", FRACTION)
    group.add("removals", "sex year", observed.removals[0], "all removals, with unsexed whales split", WHALES)
    return group.add("smallest_K", "", population.edge, "smallest K that sustains the catches", WHALES)

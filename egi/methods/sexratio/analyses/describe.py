"""Label the catches of one population."""

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population


def by_fishery_and_year(population: Population, by_draw: np.ndarray) -> np.ndarray:
    """The sexed draws' values by [fishery, year], with NaN where no whale was sexed."""
    hunt = population.model.hunt
    sexed = hunt.draws.is_sexed
    table = np.full(hunt.sexed.shape, np.nan)
    table[hunt.draws.fishery[sexed], hunt.draws.year[sexed]] = by_draw[sexed]
    return table


def observed_female_share(population: Population) -> np.ndarray:
    """Of the sexed catch, by [fishery, year]."""
    (females,) = population.observed.females
    return by_fishery_and_year(population, females / population.model.hunt.draws.whales)


def describe_data(population: Population) -> Group:
    """One population's part of the store's group `data`."""
    hunt = population.model.hunt
    (removals,) = population.observed.removals
    shares = observed_female_share(population)
    group = axes(fishery=hunt.fisheries, year=hunt.years, sex=["male", "female"])
    group.add("sexed", "fishery year", hunt.sexed, "catch of known sex", WHALES)
    group.add("unsexed", "fishery year", hunt.unsexed, "catch of unknown sex", WHALES)
    group.add("female_share", "fishery year", shares, "female share of the sexed catch", FRACTION)
    group.add("removals", "sex year", removals, "all removals, with unsexed whales split", WHALES)
    group.add("smallest_K", "", population.edge, "smallest K that sustains the catches", WHALES)
    return group

"""What the model expects of the surveys, tags and ages, for many parameter sets.

Following each release of tags through every later year would be most of the work. But a year and sub-area with no
recovery adds to the tags' term in proportion to its expected recoveries, so only their sum over the releases is needed.
All the tags are therefore followed as one, and a release on its own only until its last recovery.
"""

import math
from typing import NamedTuple

import numpy as np

from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, flat_view, gather, splat, zeros
from egi.compiled.short_loops import helper, inline, kernel
from egi.methods.multistock.model import dynamics
from egi.methods.multistock.model.dynamics import TINY, Ocean, OceanConstants
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import Sampling

_NO_CATCH = 1e30  # the cover of a sub-area and sex that is never hunted


class Predictions(NamedTuple):
    """Each has the set as its last axis. Recoveries are of all tags, reported or not."""

    abundance: np.ndarray  # [survey, set], P
    all_recoveries: np.ndarray  # [year, area, set], summed over the releases
    recoveries: np.ndarray  # [recovery, set], in the cells that had any
    age_shares: np.ndarray  # [age sample, age from 1, set]
    cover: np.ndarray  # [sex, area, set], the least ratio in any year of the available whales to the catch
    shortfall: np.ndarray  # [area, set], the whales of past catches that were not there to take
    final_females: np.ndarray  # [stock, set], mature females after the last catches


@inline
def _recovered(ocean: Ocean, constants: OceanConstants, tags: Lanes, area: int) -> Lanes:
    """Σ V[j,k] v[g,a] F[g,k] T[j,g,a], in sub-area k."""
    total = splat(0.0)
    for entry in range(len(constants.feeding)):
        if constants.feeding[entry, 1] == area:
            stock = constants.feeding[entry, 0]
            for sex in range(2):
                available = splat(0.0)
                for age in range(1, tags.shape[2]):
                    available += ocean.selectivity[sex, age] * tags[stock, sex, age]
                total += ocean.mixing[entry] * ocean.harvest[sex, area] * available
    return total


@inline
def _release(ocean: Ocean, constants: OceanConstants, tags: Lanes, area: int, sex: int, released: Lanes) -> None:
    """Add tags of one sex, over stocks and ages 1+ as V N, and a year older. They meet half a year's natural deaths."""
    last = tags.shape[2] - 1
    present = splat(0.0)
    for entry in range(len(constants.feeding)):
        if constants.feeding[entry, 1] == area:
            for age in range(1, last + 1):
                present += ocean.mixing[entry] * ocean.numbers[constants.feeding[entry, 0], sex, age]
    per_whale = released * math.sqrt(constants.survival) / at_least(present, TINY)
    for entry in range(len(constants.feeding)):
        if constants.feeding[entry, 1] == area:
            stock = constants.feeding[entry, 0]
            share = per_whale * ocean.mixing[entry]
            for age in range(1, last + 1):
                tags[stock, sex, min(age + 1, last)] += share * ocean.numbers[stock, sex, age]


@inline
def _age_shares(ocean: Ocean, constants: OceanConstants, area: int, sex: int, shares: Lanes) -> None:
    """The share of each age from 1 in a catch: Σ_j V[j,k] v[g,a] N[j,g,a], over its sum."""
    per_whale = 1.0 / at_least(ocean.available[sex, area], TINY)
    for entry in range(len(constants.feeding)):
        if constants.feeding[entry, 1] == area:
            stock = constants.feeding[entry, 0]
            weight = per_whale * ocean.mixing[entry]
            for age in range(1, len(shares) + 1):
                shares[age - 1] += weight * ocean.selectivity[sex, age] * ocean.numbers[stock, sex, age]


@helper
def _hand_over(found: np.ndarray, out: np.ndarray, first: int) -> None:
    """Move `found[cell, lane]` to the sets from `first` of `out[..., set]`, and leave zeros for the next sets."""
    sets = out.shape[-1]
    cells = out.reshape(len(found), sets)
    for cell in range(len(found)):
        for lane in range(min(WIDTH, sets - first)):
            cells[cell, first + lane] = found[cell, lane]
        for lane in range(WIDTH):
            found[cell, lane] = 0.0


@kernel
def _predict(
    constants: OceanConstants,
    vectors: np.ndarray,
    catches: np.ndarray,
    sampling: Sampling,
    at_large: np.ndarray,
    most_harvest: float,
    out: Predictions,
) -> None:
    ocean = dynamics.new_ocean(constants)
    ages = len(constants.pristine_ages)
    pooled = len(sampling.followed)  # the place of all the tags together, after the followed releases
    tags = zeros((pooled + 1, constants.stocks, 2, ages))
    abundance = zeros((len(sampling.surveys),))
    all_recoveries = zeros((len(catches), constants.areas))
    recoveries = zeros((len(sampling.recoveries),))
    age_shares = zeros((len(sampling.age_samples), ages - 1))
    cover = zeros((2, constants.areas))
    shortfall = zeros((constants.areas,))
    first_release = len(catches)
    for release in range(len(sampling.releases)):
        first_release = min(first_release, sampling.releases[release, 0])

    for first in range(0, len(vectors), WIDTH):
        dynamics.set_up(ocean, constants, vectors, first)
        dynamics.point_at_rows(ocean, at_large, first)
        flat_view(tags)[:] = 0.0
        flat_view(cover)[:] = _NO_CATCH
        for year in range(len(catches)):
            # The catch.
            for sex in range(2):
                for area in range(constants.areas):
                    catch = catches[year, sex, area]
                    ocean.catch[sex, area] = splat(catch)
                    if catch > 0:
                        cover[sex, area] = at_most(cover[sex, area], ocean.available[sex, area] * (1 / catch))
                        shortfall[area] += at_least(catch - ocean.available[sex, area], 0.0)
            dynamics.set_harvest(ocean, constants, most_harvest)

            # What is seen.
            for survey in range(len(sampling.surveys)):
                if sampling.surveys[survey, 0] == year:
                    abundance[survey] = ocean.one_plus[sampling.surveys[survey, 1]]
            for sample in range(len(sampling.age_samples)):
                if sampling.age_samples[sample, 0] == year:
                    area = sampling.age_samples[sample, 1]
                    _age_shares(ocean, constants, area, sampling.age_samples[sample, 2], age_shares[sample])
            for cell in range(len(sampling.recoveries)):
                if sampling.recoveries[cell, 0] == year:
                    own_tags = tags[sampling.recoveries[cell, 2]]
                    recoveries[cell] = _recovered(ocean, constants, own_tags, sampling.recoveries[cell, 1])
            for area in range(constants.areas):
                if year > first_release and catches[year, 0, area] + catches[year, 1, area] > 0:
                    all_recoveries[year, area] = _recovered(ocean, constants, tags[pooled], area)

            # The tags' year. New ones escape its catch.
            for group in range(pooled + 1):
                if group == pooled:
                    is_needed = year >= first_release
                else:
                    is_needed = sampling.followed[group, 0] <= year < sampling.followed[group, 1]
                if not is_needed:
                    continue
                dynamics.survive(ocean, constants, tags[group])
                for release in range(len(sampling.releases)):
                    belongs = group == pooled or sampling.releases[release, 2] == group
                    if belongs and sampling.releases[release, 0] == year:
                        for sex in range(2):
                            released = gather(at_large, ocean.offsets, release) * sampling.release_sexes[release, sex]
                            _release(ocean, constants, tags[group], sampling.releases[release, 1], sex, released)
                dynamics.disperse(ocean, constants, tags[group])

            dynamics.finish_year(ocean, constants)

        _hand_over(flat_view(abundance), out.abundance, first)
        _hand_over(flat_view(all_recoveries), out.all_recoveries, first)
        _hand_over(flat_view(recoveries), out.recoveries, first)
        _hand_over(flat_view(age_shares), out.age_shares, first)
        _hand_over(flat_view(cover), out.cover, first)
        _hand_over(flat_view(shortfall), out.shortfall, first)
        _hand_over(flat_view(ocean.mature_females), out.final_females, first)


def predict(
    model: MultistockModel, sampling: Sampling, sets: np.ndarray, at_large: np.ndarray, most_harvest: float
) -> Predictions:
    """`at_large[set, release]` are the tags that each release adds. `most_harvest` is the limit of F."""
    count = len(sets)
    areas = len(model.areas)
    out = Predictions(
        abundance=np.empty((len(sampling.surveys), count)),
        all_recoveries=np.empty((len(model.years), areas, count)),
        recoveries=np.empty((len(sampling.recoveries), count)),
        age_shares=np.empty((len(sampling.age_samples), model.stock.biology.last_age, count)),
        cover=np.empty((2, areas, count)),
        shortfall=np.empty((areas, count)),
        final_females=np.empty((len(model.stocks), count)),
    )
    _predict(
        model.constants, model.vectors(sets), model.catches, sampling, np.ascontiguousarray(at_large), most_harvest, out
    )
    return out

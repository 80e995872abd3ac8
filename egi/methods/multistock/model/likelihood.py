"""The objective of the conditioning, the conditions that a parameter set must meet, and pseudo-data."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from egi.methods.multistock.labels import SOURCES
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import OceanData, Sightings
from egi.methods.multistock.model.predictions import predict

FLOOR = 1e-10  # of whatever has its logarithm taken
_MOST_DRAWS = 1000  # of a pseudo-estimate that keeps falling below the least allowed


class Scores(NamedTuple):
    """What the data make of some parameter sets."""

    objective: np.ndarray  # [set], the weighted sum of the terms
    terms: np.ndarray  # [set, source], unweighted
    margins: np.ndarray  # [set, condition], negative where the set is not allowed
    shortfall: np.ndarray  # [set, area], the whales of past catches that were not there to take
    age_variance: np.ndarray  # [set], σ²
    surveyed: np.ndarray  # [survey, set], g₀ P
    all_recoveries: np.ndarray  # [year, area, set], expected and reported, of all releases
    recoveries: np.ndarray  # [recovery, set], likewise, in the cells that had any
    age_shares: np.ndarray  # [age sample, age from 1, set]


def survey_term(surveyed: np.ndarray, seen: Sightings) -> np.ndarray:
    """Σ (ln(g₀ P / estimate) / CV)², by [set]. `surveyed` is by [survey, set]."""
    residuals = np.log(np.maximum(surveyed, FLOOR) / seen.estimate[:, None]) / seen.cv[:, None]
    return (residuals**2).sum(axis=0)


def tag_term(total: np.ndarray, expected: np.ndarray, recovered: np.ndarray, tag_lambda: float) -> np.ndarray:
    """-2 Σ [ln Γ(R + α) - ln Γ(R + 1) - ln Γ(α) + α ln(λ / (1 + λ)) - R ln(1 + λ)], with α = λ U, by [set].

    The sum is over every release, later year and sub-area. Where R = 0 only the part in α is left, so that part is
    taken from the `total[set]` of U. `expected[recovery, set]` and `recovered[recovery]` are of the other cells.
    """
    alpha = np.maximum(tag_lambda * expected, FLOOR)
    R = recovered[:, None]
    with_recoveries = gammaln(R + alpha) - gammaln(R + 1) - gammaln(alpha) - R * np.log1p(tag_lambda)
    everywhere = tag_lambda * total * np.log(tag_lambda / (1 + tag_lambda))
    return -2 * (with_recoveries.sum(axis=0) + everywhere)


def age_term(expected: np.ndarray, observed: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Σ ½ ln(σ² / o) + Q / (2 σ²), and σ² = Q / n, by [set]. Q = Σ o ln²(o / e), and the sums are over o > 0.

    `expected` is by [age sample, age, set], `observed` by [age sample, age], and `cells` is n.
    """
    has_whales = observed > 0
    if not has_whales.any():
        return np.zeros(expected.shape[-1]), np.full(expected.shape[-1], np.nan)
    shares = observed[has_whales]
    residuals = np.log(np.maximum(expected[has_whales], FLOOR)) - np.log(shares)[:, None]
    Q = np.einsum("c,cs,cs->s", shares, residuals, residuals)
    variance = np.maximum(Q / cells, FLOOR)
    return 0.5 * (len(shares) * np.log(variance) - np.log(shares).sum()) + Q / (2 * variance), variance


def _staying(model: MultistockModel, sets: np.ndarray) -> np.ndarray:
    """[set, stock with several links], the share that does not disperse in a year. It must not be negative."""
    links = model.constants.links
    shares = model.dispersal(sets)
    staying = np.empty((len(sets), 0))
    for stock in np.flatnonzero(np.bincount(links.ravel()) > 1):
        staying = np.column_stack([staying, 1 - shares[:, links == stock].sum(axis=1)])
    return staying


def score(model: MultistockModel, data: OceanData, sets: np.ndarray, most_harvest: float = 1.0) -> Scores:
    """A set is allowed if every past catch was there to take, and every stock ends above the least depletion.

    `most_harvest` is the limit of F. It changes nothing for an allowed set.
    """
    rules = model.stock.conditioning
    sampling = data.sampling
    seen = data.seen
    reporting = model.reporting(sets)  # [set, area]
    at_large = np.maximum(0.0, seen.tagged - seen.same_season / reporting[:, sampling.releases[:, 1]])
    predicted = predict(model, sampling, sets, at_large, most_harvest)

    surveyed = rules.g0 * predicted.abundance
    all_recoveries = predicted.all_recoveries * reporting.T
    recoveries = predicted.recoveries * reporting.T[sampling.recoveries[:, 1]]
    ages, age_variance = age_term(predicted.age_shares, seen.age_shares, data.age_cells)
    tags = tag_term(all_recoveries.sum(axis=(0, 1)), recoveries, seen.recovered, rules.tag_lambda)
    terms = np.column_stack([survey_term(surveyed, seen), tags, ages])
    weights = np.array([getattr(rules.weights, source) for source in SOURCES])

    is_hunted = model.catches.any(axis=0)  # [sex, area]
    cover = predicted.cover[is_hunted].T
    depletion = predicted.final_females.T / model.K(sets)
    margins = np.column_stack([cover - 1, depletion - rules.least_final_depletion, _staying(model, sets)])
    return Scores(
        objective=(terms * weights).sum(axis=1),
        terms=terms,
        margins=margins,
        shortfall=predicted.shortfall.T,
        age_variance=age_variance,
        surveyed=surveyed,
        all_recoveries=all_recoveries,
        recoveries=recoveries,
        age_shares=predicted.age_shares,
    )


def _pseudo_estimates(seen: Sightings, least: float, rng: np.random.Generator) -> np.ndarray:
    """Estimate × exp(e - CV² / 2), with e ~ N(0, CV²), drawn again while it is below `least`."""
    estimate = np.full(len(seen.estimate), -np.inf)
    for _ in range(_MOST_DRAWS):
        drawn = seen.estimate * np.exp(seen.cv * rng.standard_normal(len(estimate)) - seen.cv**2 / 2)
        estimate = np.where(estimate < least, drawn, estimate)
        if (estimate >= least).all():
            break
    return np.maximum(estimate, least)


def _pseudo_tags(data: OceanData, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The same-season and later recoveries, if each release's tags are drawn with replacement from their own fates."""
    seen = data.seen
    same_season = np.zeros(len(seen.tagged))
    recovered = np.zeros(len(seen.recovered))
    for release in np.flatnonzero(seen.tagged):
        own = data.release_of_recovery == release
        recovered_ever = np.array([seen.same_season[release], *seen.recovered[own]])
        fates = np.append(recovered_ever, seen.tagged[release] - recovered_ever.sum())
        drawn = rng.multinomial(int(seen.tagged[release]), fates / seen.tagged[release])
        same_season[release] = drawn[0]
        recovered[own] = drawn[1:-1]
    return same_season, recovered


def _pseudo_ages(shares: np.ndarray, variance: float, rng: np.random.Generator) -> np.ndarray:
    """Each o > 0 times exp(e), with e ~ N(0, σ² / o), and then scaled so that each sample's sum to 1."""
    has_whales = shares > 0
    drawn = shares.copy()
    drawn[has_whales] *= np.exp(np.sqrt(variance / shares[has_whales]) * rng.standard_normal(has_whales.sum()))
    return drawn / drawn.sum(axis=1, keepdims=True)


def pseudo_data(model: MultistockModel, data: OceanData, age_variance: float, rng: np.random.Generator) -> OceanData:
    """Drawn about the observations, not the fitted values. `age_variance` is the best fit's σ²."""
    for_surveys, for_tags, for_ages = rng.spawn(3)
    same_season, recovered = _pseudo_tags(data, for_tags)
    seen = data.seen._replace(
        estimate=_pseudo_estimates(data.seen, model.stock.conditioning.least_pseudo_estimate, for_surveys),
        same_season=same_season,
        recovered=recovered,
        age_shares=_pseudo_ages(data.seen.age_shares, age_variance, for_ages),
    )
    return data._replace(seen=seen)

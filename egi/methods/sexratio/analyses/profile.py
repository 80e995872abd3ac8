"""`analysis=fit` and `analysis=profile` for a sex-ratio stock. Both are quick enough to need no Ray."""

import numpy as np
from scipy.special import chdtr

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.inference.checks import runs_test_of_all
from egi.methods.sexratio.analyses.describe import by_fishery_and_year, observed_female_share
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.fitting import Fits
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.model import SexRatioModel
from egi.methods.sexratio.model.profile import ProfileAlongK, fit_observed, profile
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Option, Positive, Several

_ABUNDANCE = "whales aged 1+ at the start of the last year"


class KProfileSettings(Option):
    K: Several[Positive] | None


def _chance_of_so_small_a_sigma(model: SexRatioModel, sigma: np.ndarray, years: np.ndarray) -> np.ndarray:
    """By [fishery]. Under binomial sampling T σ² is chi-squared, on its T sexed years less its fitted parameters."""
    parameters = np.full(len(years), 1 / len(years))  # K counts as one parameter among them all
    for block in model.blocks:
        parameters[block.fisheries] += len(block.form.parameters) / len(block.fisheries)
    degrees_of_freedom = years - parameters
    chance = chdtr(np.maximum(degrees_of_freedom, 0.5), years * sigma**2)
    return np.where(degrees_of_freedom > 0.5, chance, 0.0)


def _add_female_shares(group: Group, population: Population, best: Fits, ratio: np.ndarray) -> None:
    """The observed and expected shares, whether each σ is too small to believe, and whether the residuals drift."""
    model = population.model
    intercept, slope = model.odds(best.theta[0])
    observed = observed_female_share(population)
    expected = by_fishery_and_year(population, 1 / (1 + intercept + slope * ratio[model.hunt.draws.year]))
    group.add("observed_female_share", "fishery year", observed, "female share of the sexed catch", FRACTION)
    group.add("expected_female_share", "fishery year", expected, "the fit's female share", FRACTION)

    residuals = observed - expected
    sexed_years = np.isfinite(residuals).sum(axis=1)
    sigma_p = _chance_of_so_small_a_sigma(model, best.sigma[0], sexed_years)
    runs_p = runs_test_of_all([series[np.isfinite(series)] for series in residuals])
    group.add("sigma_p", "fishery", sigma_p, "chance of so small a σ from binomial sampling alone", FRACTION)
    group.add("runs_p", "", runs_p, "chance of so few runs of like sign in any fishery's residuals", FRACTION)


def _describe_fit(population: Population, found: ProfileAlongK) -> Group:
    model = population.model
    hunt = model.hunt
    K = found.best_K
    best = found.best
    (nll,) = best.nll
    (theta,) = best.theta
    trajectory = hunt.project(population.observed, np.array([K]))
    (abundance,) = trajectory.abundance
    parameters = 1 + model.size + len(hunt.fisheries)  # K, the selectivities and each σ

    group = axes(parameter=model.parameter_names, fishery=hunt.fisheries, year=hunt.years)
    group.add("K", "", K, "estimate of carrying capacity, ages 1+", WHALES)
    group.add("no_upper_limit", "", hunt.largest_K <= K, "whether the likelihood still rises at the largest K")
    group.add("on_edge", "", found.K[1] >= K, "whether the estimate is the smallest K that sustains the catches")
    group.add("nll", "", nll, "negative log-likelihood", FRACTION)
    group.add("aic", "", 2 * nll + 2 * parameters, "Akaike's information criterion", FRACTION)
    group.add("converged", "", best.converged[0], "whether the fit converged")
    group.add("selectivity", "parameter", model.natural(theta), "fitted selectivity or share", FRACTION)
    group.add("on_bound", "parameter", model.on_bound(theta), "whether the estimate is on a bound")
    group.add("sigma", "fishery", best.sigma[0], "overdispersion", FRACTION)
    group.add("abundance", "", abundance, _ABUNDANCE, WHALES)
    group.add("depletion", "", abundance / K, "current abundance over K", FRACTION)
    _add_female_shares(group, population, best, trajectory.ratio[0])
    group.add("b_K", "", hunt.biology.b_K, "birth rate at K", FRACTION)
    group.add("b_max", "", hunt.biology.b_max, "largest birth rate", FRACTION)
    group.add("z", "", hunt.biology.z, "degree of compensation", FRACTION)
    return group


def _describe_profile(population: Population, found: ProfileAlongK, chosen_K: list[float] | None) -> Group:
    model = population.model
    if chosen_K:
        K = population.feasible_among(chosen_K)
        fits = fit_observed(population, K)
    else:
        K = found.K
        fits = found.fits
    group = axes(K=K, parameter=model.parameter_names, fishery=model.hunt.fisheries)
    group.add("nll", "K", fits.nll, "negative log-likelihood", FRACTION)
    group.add("deviance", "K", found.deviance(K, fits.nll), "left deviance: zero above the estimate", FRACTION)
    group.add("selectivity", "K parameter", model.natural(fits.theta), "fitted selectivity or share", FRACTION)
    group.add("sigma", "K fishery", fits.sigma, "overdispersion", FRACTION)
    group.add("abundance", "K", model.hunt.project(population.observed, K).abundance, _ABUNDANCE, WHALES)
    group.add("converged", "K", fits.converged, "whether the fit converged")
    return group


def check_inputs(study: SexRatioStudy, settings: Option) -> Size:
    """Raise InputError unless the model suits the catches."""
    study.populations()
    return Size()


def check(study: SexRatioStudy, settings: KProfileSettings) -> Size:
    """One list of K serves every stratum, so each value need only suit the stratum that can be smallest."""
    smallest = min(study.populations(), key=lambda population: population.edge)
    for K in settings.K or ():
        smallest.require_feasible(K, "analysis.K")
    return Size()


def fit_and_profile(study: SexRatioStudy, work: Work, chosen_K: list[float] | None = None) -> None:
    """Write the groups `fit` and `profile`. The profile is at `chosen_K`, or else spans all feasible K."""
    populations = study.populations()
    fits = []
    profiles = []
    for population in populations:
        found = profile(population)
        fits.append(_describe_fit(population, found))
        profiles.append(_describe_profile(population, found, chosen_K))
    work.write("fit", by_stratum(populations, fits))
    work.write("profile", by_stratum(populations, profiles))


def run_fit(study: SexRatioStudy, settings: Option, work: Work) -> None:
    fit_and_profile(study, work)


def run(study: SexRatioStudy, settings: KProfileSettings, work: Work) -> None:
    fit_and_profile(study, work, settings.K)

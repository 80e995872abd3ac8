"""`analysis=fit` and `analysis=profile` for a sex-ratio stock. Both are quick enough to need no Ray."""

import numpy as np
from scipy.special import chdtr

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.inference.checks import runs_test_of_all
from egi.methods.sexratio.analyses.describe import by_fishery_and_year, describe_data
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.labels import axes
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.profile import ProfileAlongK, fit_observed, profile
from egi.methods.sexratio.study import SexRatioStudy
from egi.schema import Option, Positive, Several


class KProfileSettings(Option):
    K: Several[Positive] | None


def _add_checks(fit: Group, population: Population) -> None:
    """Whether each σ is too small to believe, and whether the residuals drift."""
    model, residuals = population.model, fit["observed_female_share"] - fit["expected_female_share"]
    years = np.isfinite(residuals).sum(axis=1)
    fitted = np.full(len(years), 1 / len(years))  # K counts as one parameter among them all
    for block in model.blocks:
        fitted[block.fisheries] += len(block.form.parameters) / len(block.fisheries)
    spare = years - fitted
    chance = np.where(spare > 0.5, chdtr(np.maximum(spare, 0.5), years * fit["sigma"] ** 2), 0.0)
    fit.add("sigma_p", "fishery", chance, "chance of so small a σ from binomial sampling alone", FRACTION)
    runs = runs_test_of_all([row[np.isfinite(row)] for row in residuals])
    fit.add("runs_p", "", runs, "chance of so few runs of like sign in any fishery's residuals", FRACTION)


def _describe_fit(population: Population, found: ProfileAlongK) -> Group:
    model, hunt, best = population.model, population.model.hunt, found.best
    ratio, _, abundance = hunt.project(population.observed, np.array([found.best_K]))
    intercept, slope = model.odds(best.theta[0])
    expected = by_fishery_and_year(population, 1 / (1 + intercept + slope * ratio[0, hunt.draws.year]))
    group = axes(parameter=model.parameter_names, fishery=hunt.fisheries, year=hunt.years)
    group.add("K", "", found.best_K, "estimate of carrying capacity, ages 1+", WHALES)
    group.add(
        "no_upper_limit", "", found.best_K >= hunt.largest_K, "whether the likelihood still rises at the largest K"
    )
    group.add(
        "on_edge", "", found.best_K <= found.K[1], "whether the estimate is the smallest K that sustains the catches"
    )
    group.add("nll", "", best.nll[0], "negative log-likelihood", FRACTION)
    group.add(
        "aic",
        "",
        2 * best.nll[0] + 2 * (1 + model.size + len(hunt.fisheries)),
        "Akaike's information criterion",
        FRACTION,
    )
    group.add("converged", "", best.converged[0], "whether the fit converged")
    group.add("selectivity", "parameter", model.natural(best.theta[0]), "fitted selectivity or share", FRACTION)
    group.add("on_bound", "parameter", model.on_bound(best.theta[0]), "whether the estimate is on a bound")
    group.add("sigma", "fishery", best.sigma[0], "overdispersion", FRACTION)
    group.add("abundance", "", abundance[0], "whales aged 1+ at the start of the last year", WHALES)
    group.add("depletion", "", abundance[0] / found.best_K, "current abundance over K", FRACTION)
    group.add(
        "observed_female_share",
        "fishery year",
        describe_data(population)["female_share"],
        "female share of the sexed catch",
        FRACTION,
    )
    group.add("expected_female_share", "fishery year", expected, "the fit's female share", FRACTION)
    _add_checks(group, population)
    for name, meaning in (("b_K", "birth rate at K"), ("b_max", "largest birth rate"), ("z", "degree of compensation")):
        group.add(name, "", getattr(hunt.biology, name), meaning, FRACTION)
    return group


def _describe_profile(population: Population, found: ProfileAlongK, chosen: list[float] | None) -> Group:
    model = population.model
    K = population.feasible_among(chosen) if chosen else found.K
    fits = fit_observed(population, K) if chosen else found.fits
    group = axes(K=K, parameter=model.parameter_names, fishery=model.hunt.fisheries)
    group.add("nll", "K", fits.nll, "negative log-likelihood", FRACTION)
    group.add("deviance", "K", found.deviance(K, fits.nll), "left deviance: zero above the estimate", FRACTION)
    group.add("selectivity", "K parameter", model.natural(fits.theta), "fitted selectivity or share", FRACTION)
    group.add("sigma", "K fishery", fits.sigma, "overdispersion", FRACTION)
    group.add(
        "abundance",
        "K",
        model.hunt.project(population.observed, K)[2],
        "whales aged 1+ at the start of the last year",
        WHALES,
    )
    return group.add("converged", "K", fits.converged, "whether the fit converged")


def check_inputs(study: SexRatioStudy, settings: Option) -> Size:
    study.populations()
    return Size()


def check(study: SexRatioStudy, settings: KProfileSettings) -> Size:
    """One list of K serves every stratum, so each value need only suit the stratum that can be smallest."""
    smallest = min(study.populations(), key=lambda population: population.edge)
    for K in settings.K or ():
        smallest.require_feasible(K, "analysis.K")
    return Size()


def fit_and_profile(study: SexRatioStudy, work: Work, chosen: list[float] | None = None) -> None:
    populations = study.populations()
    profiles = [(population, profile(population)) for population in populations]
    work.write("fit", by_stratum(populations, [_describe_fit(*one) for one in profiles]))
    work.write("profile", by_stratum(populations, [_describe_profile(*one, chosen) for one in profiles]))


def run_fit(study: SexRatioStudy, settings: Option, work: Work) -> None:
    fit_and_profile(study, work)


def run(study: SexRatioStudy, settings: KProfileSettings, work: Work) -> None:
    fit_and_profile(study, work, settings.K)

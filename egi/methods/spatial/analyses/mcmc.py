"""`analysis=mcmc`: the posterior in ArviZ's layout, its convergence, and the history it implies."""

import warnings
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import generator
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import InputError
from egi.inference.checks import evenly_spaced
from egi.inference.fitting import Search, most_promising
from egi.inference.model import whole_sets
from egi.inference.posterior import choose_target, pressed_on_bounds
from egi.methods.spatial.analyses import fit, trajectories
from egi.methods.spatial.analyses.chains import SEGMENT, run_chains
from egi.methods.spatial.analyses.describe import area_labels, natural_parameters
from egi.methods.spatial.analyses.residuals import describe_residuals
from egi.methods.spatial.analyses.surviving_prior import surviving_prior
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.feasibility import require_feasible, require_priors_within_bounds
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import FAMILIES
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Option

LARGEST_RHAT, SMALLEST_ESS, MOST_UNSOLVED = 1.01, 400, 0.2
_PRIOR_POINTS, _STARTS = 2000, 12


class McmcSettings(Option):
    chains: Annotated[int, Field(ge=2, le=10_000)]
    draws: Annotated[int, Field(ge=10)]
    thin: Annotated[int, Field(ge=1, le=10_000)] | None
    warmup: Annotated[int, Field(ge=1, le=100)]


class Posterior(NamedTuple):
    sets: np.ndarray  # whole parameter sets, chain after chain
    converged: bool


def _summary(model: SpatialModel, draws: np.ndarray, unsolved: float) -> Group:
    from arviz_stats.base import array_stats

    sampled, chains = [model.parameters[i] for i in model.sampled], {"chain_axis": 0, "draw_axis": 1}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a stuck chain has no variance
        rhat = array_stats.rhat(draws, method="rank", **chains)
        bulk, tail = (
            array_stats.ess(draws, method="bulk", **chains),
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **chains),
        )
        errors = [array_stats.mcse(draws, method="quantile", prob=q, **chains) for q in trajectories.QUANTILES]
    group = axes(parameter=[p.name for p in sampled], quantile=trajectories.QUANTILES, point=_PRIOR_POINTS)
    group.attrs = {"largest_rhat": LARGEST_RHAT, "smallest_ess": SMALLEST_ESS}
    group.add(
        "value", "quantile parameter", np.quantile(draws, trajectories.QUANTILES, axis=(0, 1)), "posterior quantile"
    )
    group.add("value_error", "quantile parameter", errors, "Monte Carlo standard error of the quantile")
    group.add("rhat", "parameter", rhat, "rank-normalised split R-hat", FRACTION)
    group.add("ess_bulk", "parameter", bulk, "bulk effective sample size", FRACTION)
    group.add("ess_tail", "parameter", tail, "tail effective sample size", FRACTION)
    converged = (
        (rhat < LARGEST_RHAT).all() and (np.minimum(bulk, tail) >= SMALLEST_ESS).all() and unsolved <= MOST_UNSOLVED
    )
    group.add("unsolved", "", unsolved, "share of the proposals for which no K was found", FRACTION)
    group.add("converged", "", converged, "whether every R-hat and effective sample size is acceptable")
    places = np.array(
        [p.lower + (p.upper - p.lower) * (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS for p in sampled]
    )
    log_density = np.array(
        [p.prior.log_density(x, p.lower, p.upper) for p, x in zip(sampled, places, strict=True) if p.prior]
    )
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    group.add("prior_at", "parameter point", places, "value of the parameter")
    return group.add(
        "prior",
        "parameter point",
        density / density.sum(axis=1, keepdims=True) / np.diff(places[:, :2]),
        "prior density",
    )


def check_posterior(model: SpatialModel, sets: np.ndarray) -> Group:
    """The residuals of the draw that fits best, and how hard the posterior presses on each bound."""
    group = describe_residuals(model, most_promising(model, sets[evenly_spaced(len(sets), 4000)]))
    sampled = [model.parameters[i] for i in model.sampled]
    group.variables |= axes(parameter=[p.name for p in sampled], end=["lower", "upper"]).variables
    ends = np.array([(p.lower, p.upper) for p in sampled], float).T
    possible = np.array([FAMILIES[p.family].possible for p in sampled]).T
    group.add("bound", "end parameter", ends, "bound of the prior")
    group.add("bound_is_natural", "end parameter", np.abs(ends - possible) <= 1e-4, "whether nothing lies beyond it")
    return group.add(
        "near_bound",
        "end parameter",
        pressed_on_bounds(model, sets[:, model.sampled]),
        "share of draws within a twentieth of the 95% interval of the bound",
        FRACTION,
    )


def _history(model: SpatialModel, sets: np.ndarray) -> Group:
    abundance, pristine, _ = trajectories.paths(model, trajectories.thinned(model, sets, len(model.years)))
    group = axes(
        quantile=trajectories.QUANTILES,
        year=model.years,
        area=area_labels(model),
        component=model.components,
        sample=len(abundance),
    )
    group.attrs = {"current_year": model.current_year}
    for name, values in trajectories.summarise(abundance).items():
        column = trajectories.COLUMNS[name]
        group.add(name, column.dims, values, column.long_name, column.units)
    depletion = (abundance[:, model.current_year - model.stock.first_year] / pristine).astype(float)
    lowest = abundance.min(axis=1).astype(float)
    group.add(
        "lowest_abundance", "sample area component", lowest, "least abundance of any year, in thinned draws", WHALES
    )
    return group.add(
        "depletion", "sample area component", depletion, "current abundance over pristine, in thinned draws", FRACTION
    )


def require_a_posterior(model: SpatialModel) -> None:
    if not model.sampled:
        raise InputError("stock.parameters: every parameter is fixed, so there is no posterior to sample.")


def check(study: SpatialStudy, settings: McmcSettings) -> Size:
    model = study.model
    require_a_posterior(model)
    require_priors_within_bounds(model)
    require_feasible(model)
    values = settings.chains * max(settings.draws, SEGMENT) * (len(model.parameters) + len(model.stock.areas) + 3)
    return Size(disk=16 * values, memory=64 * values)


def sample(study: SpatialStudy, settings: McmcSettings, work: Work, found: Search) -> Posterior:
    model = study.model
    names = [model.names[i] for i in model.sampled]
    optima = np.array([one.x for one in fit.contenders(found, 5)])
    chains = run_chains(
        work,
        choose_target(model, optima, partial(generator, study.seed, "pilot")),
        names,
        settings.chains,
        settings.draws,
        settings.thin,
        settings.warmup,
        study.seed,
    )
    sets = whole_sets(model, chains["draws"].reshape(-1, len(names)))
    posterior = natural_parameters(model, sets.reshape(settings.chains, settings.draws, -1), "chain draw")
    stats = axes(chain=settings.chains, draw=settings.draws)
    posterior.variables |= stats.variables
    posterior.attrs = {"variant": model.variant.name, "inference_library": "egi"}
    stats.add("lp", "chain draw", chains["lp"], "log posterior density, up to a constant", FRACTION)
    stats.add(
        "acceptance_rate", "chain draw", chains["acceptance_rate"], "share of independence proposals accepted", FRACTION
    )
    summary = _summary(model, chains["draws"], chains["unsolved"])
    for name, group in (
        ("posterior", posterior),
        ("sample_stats", stats),
        ("posterior_summary", summary),
        ("posterior_checks", check_posterior(model, sets)),
        ("surviving_prior", surviving_prior(model, work, study.seed)),
        ("history", _history(model, sets)),
    ):
        work.write(name, group)
    return Posterior(sets, bool(summary["converged"]))


def run(study: SpatialStudy, settings: McmcSettings, work: Work) -> Posterior:
    return sample(study, settings, work, fit.find_optima(study.model, study.seed, _STARTS))


def fixed_parameters(model: SpatialModel) -> Posterior:
    """The one set of a stock that leaves nothing to sample. Raises InputError if it is infeasible."""
    sets = whole_sets(model, np.empty((1, 0)))
    if not model.evaluate(sets).margins.min(initial=1) >= 0:
        raise InputError(
            "stock.parameters: every parameter is fixed, and those values do not let the past catches be taken, or"
            " break stock.smallest_abundance or stock.largest_westward."
        )
    return Posterior(sets, converged=True)


def check_stored_or_sampled(study: SpatialStudy, settings: McmcSettings) -> Size:
    if study.stored:
        return Size()
    if not study.model.sampled:
        fixed_parameters(study.model)
        return Size()
    return check(study, settings)


def stored_or_sampled(study: SpatialStudy, settings: McmcSettings, work: Work) -> Posterior:
    """Where every parameter is fixed, that one set stands for the posterior."""
    if not study.model.sampled:
        return fixed_parameters(study.model)
    if not study.stored:
        own = {name: getattr(settings, name) for name in McmcSettings.model_fields if name != "name"}
        key = repr([study.options(), study.checksums(), study.seed, own])
        return work.once(key, partial(run, study, settings))
    sets = study.stored.sets(study.model)
    work.write("posterior_checks", check_posterior(study.model, sets))
    return Posterior(sets, study.stored.converged)

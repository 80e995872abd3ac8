"""`analysis=mcmc`: the posterior in ArviZ's layout, its convergence, and the history it implies."""

import warnings
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Values, generator
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import InputError
from egi.inference.checks import evenly_spaced
from egi.inference.fitting import Search, most_promising
from egi.inference.model import bounds_of, whole_sets
from egi.inference.posterior import choose_target, pressed_on_bounds
from egi.methods.spatial.analyses import fit, trajectories
from egi.methods.spatial.analyses.chains import SEGMENT, run_chains
from egi.methods.spatial.analyses.describe import area_labels, natural_parameters
from egi.methods.spatial.analyses.ensembles import ROUNDS_BETWEEN_ERRORS, describe_process_draws, run_ensembles
from egi.methods.spatial.analyses.residuals import describe_residuals
from egi.methods.spatial.analyses.surviving_prior import surviving_prior
from egi.methods.spatial.analyses.trajectories import QUANTILES
from egi.methods.spatial.chain_storage import note_places, remove_second_copy
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.feasibility import is_feasible, require_feasible, require_priors_within_bounds
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import FAMILIES, SpatialParameter
from egi.methods.spatial.process.model import StochasticModel
from egi.methods.spatial.process.smoothing import process_sd
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Option

# A run has converged if it meets all three.
LARGEST_RHAT = 1.01
SMALLEST_ESS = 400
MOST_UNSOLVED = 0.2  # share of the proposals for which no K was found

_AXES = {"chain_axis": 0, "draw_axis": 1}
_PRIOR_POINTS = 2000
_STARTS = 12
_RIVAL_RISE = 5  # in -ln L: the sampler is told of every optimum this near the best
_DRAWS_SEARCHED_FOR_BEST = 4000


class McmcSettings(Option):
    chains: Annotated[int, Field(ge=2, le=10_000)]
    draws: Annotated[int, Field(ge=10)]
    thin: Annotated[int, Field(ge=1, le=10_000)] | None
    warmup: Annotated[int, Field(ge=1, le=100)]


class Posterior(NamedTuple):
    sets: np.ndarray  # [draw, parameter]: whole parameter sets, chain after chain, with any process errors
    converged: bool


def _sampled_parameters(model: SpatialModel) -> list[SpatialParameter]:
    return [model.parameters[i] for i in model.sampled]


def _convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, and the bulk and tail effective sizes, of each of `draws[chain, draw, quantity]`. They are ArviZ's."""
    from arviz_stats.base import array_stats

    if not draws.size:
        return np.empty(0), np.empty(0), np.empty(0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a stuck chain has no variance
        rhat = array_stats.rhat(draws, method="rank", **_AXES)
        ess_bulk = array_stats.ess(draws, method="bulk", **_AXES)
        ess_tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **_AXES)
    return rhat, ess_bulk, ess_tail


def _quantile_errors(draws: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats

    if not draws.size:
        return np.empty((len(QUANTILES), 0))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.array([array_stats.mcse(draws, method="quantile", prob=share, **_AXES) for share in QUANTILES])


def _add_quantiles_and_convergence(group: Group, chains: Values) -> None:
    """With process error, the depletion must have converged too, since the parameters do not fix it."""
    draws = chains["draws"]  # [chain, draw, parameter]
    rhat, ess_bulk, ess_tail = _convergence(draws)
    quantiles = np.quantile(draws, QUANTILES, axis=(0, 1)) if draws.size else _quantile_errors(draws)
    unsolved = chains.get("unsolved", 0.0)
    group.add("value", "quantile parameter", quantiles, "posterior quantile")
    group.add(
        "value_error", "quantile parameter", _quantile_errors(draws), "Monte Carlo standard error of the quantile"
    )
    group.add("rhat", "parameter", rhat, "rank-normalised split R-hat", FRACTION)
    group.add("ess_bulk", "parameter", ess_bulk, "bulk effective sample size", FRACTION)
    group.add("ess_tail", "parameter", ess_tail, "tail effective sample size", FRACTION)
    group.add("unsolved", "", unsolved, "share of the proposals for which no K was found", FRACTION)

    ess = np.minimum(ess_bulk, ess_tail)
    if "depletion" in chains:
        (its_rhat,), its_bulk, its_tail = _convergence(chains["depletion"][..., None])
        (its_ess,) = np.minimum(its_bulk, its_tail)
        group.add("depletion_rhat", "", its_rhat, "R-hat of the current depletion", FRACTION)
        group.add("depletion_ess", "", its_ess, "lesser effective sample size of the current depletion", FRACTION)
        rhat = np.append(rhat, its_rhat)
        ess = np.append(ess, its_ess)
    converged = (rhat < LARGEST_RHAT).all() and (ess >= SMALLEST_ESS).all() and unsolved <= MOST_UNSOLVED
    group.add("converged", "", converged, "whether every R-hat and effective sample size is acceptable")


def _prior_curve(parameter: SpatialParameter) -> tuple[np.ndarray, np.ndarray]:
    """The midpoints of equal steps between the parameter's bounds, and its prior density at each."""
    assert parameter.prior is not None
    width = parameter.upper - parameter.lower
    values = parameter.lower + width * (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS
    log_density = parameter.prior.log_density(values, parameter.lower, parameter.upper)
    density = np.exp(log_density - log_density.max())
    step = values[1] - values[0]
    return values, density / density.sum() / step


def _summary(model: SpatialModel, chains: Values) -> Group:
    """The group `posterior_summary`."""
    sampled = _sampled_parameters(model)
    group = axes(parameter=[parameter.name for parameter in sampled], quantile=QUANTILES, point=_PRIOR_POINTS)
    group.attrs = {"largest_rhat": LARGEST_RHAT, "smallest_ess": SMALLEST_ESS}
    _add_quantiles_and_convergence(group, chains)
    curves = np.reshape([_prior_curve(parameter) for parameter in sampled], (len(sampled), 2, _PRIOR_POINTS))
    values, densities = curves.swapaxes(0, 1)
    group.add("prior_at", "parameter point", values, "value of the parameter")
    group.add("prior", "parameter point", densities, "prior density")
    return group


def check_posterior(model: SpatialModel, sets: np.ndarray) -> Group:
    """The residuals of the draw in `sets` that fits best, and how hard the posterior presses on each bound."""
    searched = _DRAWS_SEARCHED_FOR_BEST // 10 if model.has_process_error else _DRAWS_SEARCHED_FOR_BEST
    best_draw = most_promising(model, sets[evenly_spaced(len(sets), searched), : len(model.parameters)])
    group = describe_residuals(model, best_draw)

    sampled = _sampled_parameters(model)
    group.variables |= axes(parameter=[parameter.name for parameter in sampled], end=["lower", "upper"]).variables
    bounds = bounds_of(model, model.sampled)  # [end, parameter]
    possible = np.array([FAMILIES[parameter.family].possible for parameter in sampled]).reshape(-1, 2).T
    is_natural = np.abs(bounds - possible) <= 1e-4
    near_bound = pressed_on_bounds(model, sets[:, model.sampled])
    group.add("bound", "end parameter", bounds, "bound of the prior")
    group.add("bound_is_natural", "end parameter", is_natural, "whether nothing lies beyond it")
    meaning = "share of draws within a twentieth of the 95% interval of the bound"
    group.add("near_bound", "end parameter", near_bound, meaning, FRACTION)
    if model.has_process_error:
        sd = process_sd(model, sets)
        with np.errstate(all="ignore"):  # a fixed σ has no correlations
            correlations = [np.corrcoef(sd, sets[:, i])[0, 1] for i in model.sampled]
        group.variables |= axes(quantile=QUANTILES).variables
        group.add("process_sd", "quantile", np.quantile(sd, QUANTILES), "posterior quantile of σ", FRACTION)
        group.add("correlation_with_process_sd", "parameter", correlations, "posterior correlation with σ", FRACTION)
    return group


def _history(model: SpatialModel, sets: np.ndarray) -> Group:
    """The group `history`: quantiles of abundance by year, and each thinned draw's lowest point and depletion."""
    paths = trajectories.paths(model, trajectories.thinned(model, sets, len(model.years)))
    abundance = paths.abundance  # [draw, year, area, component]
    group = axes(
        quantile=QUANTILES,
        year=model.years,
        area=area_labels(model),
        component=model.components,
        sample=len(abundance),
    )
    group.attrs = {"current_year": model.current_year}
    for name, values in trajectories.summarise(abundance).items():
        column = trajectories.COLUMNS[name]
        group.add(name, column.dims, values, column.long_name, column.units)

    current = abundance[:, model.current_year - model.stock.first_year]
    depletion = trajectories.to_ten_digits(current / paths.pristine)
    lowest = abundance.min(axis=1).astype(float)
    dims = "sample area component"
    group.add("lowest_abundance", dims, lowest, "least abundance of any year, in thinned draws", WHALES)
    group.add("depletion", dims, depletion, "current abundance over pristine, in thinned draws", FRACTION)
    if model.has_process_error:
        quantiles, errors = trajectories.summarise(sets[:, len(model.parameters) :]).values()
        meaning = "posterior quantile of the error ε, from that year to the next"
        group.add("process_error", "quantile year", quantiles, meaning, FRACTION)
        group.add(
            "process_error_error", "quantile year", errors, "Monte Carlo standard error of the quantile", FRACTION
        )
    return group


def _posterior_draws(model: SpatialModel, settings: McmcSettings, chains: Values) -> Group:
    """ArviZ's group `posterior`."""
    sets = whole_sets(model, chains["draws"].reshape(settings.chains * settings.draws, len(model.sampled)))
    group = natural_parameters(model, sets.reshape(settings.chains, settings.draws, -1), "chain draw", chains.get("K"))
    group.variables |= axes(chain=settings.chains, draw=settings.draws).variables
    group.attrs = {"variant": model.variant.name, "inference_library": "egi"}
    return group


def _sample_stats(settings: McmcSettings, chains: Values) -> Group:
    """ArviZ's group `sample_stats`."""
    group = axes(chain=settings.chains, draw=settings.draws)
    group.add("lp", "chain draw", chains["lp"], "log posterior density, up to a constant", FRACTION)
    meaning = "share of independence proposals accepted"
    group.add("acceptance_rate", "chain draw", chains["acceptance_rate"], meaning, FRACTION)
    return group


def require_a_posterior(model: SpatialModel) -> None:
    """Raises InputError if no parameter has a prior."""
    if model.is_certain:
        raise InputError("stock.parameters: every parameter is fixed, so there is no posterior to sample.")


def check(study: SpatialStudy, settings: McmcSettings) -> Size:
    """The room that the chains need. Raises InputError if the priors leave nothing feasible to sample."""
    model = study.model
    require_a_posterior(model)
    require_priors_within_bounds(model)
    require_feasible(model)
    draws = settings.chains * max(settings.draws, SEGMENT)
    values_per_draw = len(model.parameters) + len(model.stock.areas) + 3
    if model.has_process_error:
        values_per_draw += len(model.years) // ROUNDS_BETWEEN_ERRORS
    values = draws * values_per_draw
    return Size(disk=16 * values, memory=64 * values)


def _write_posterior(
    study: SpatialStudy, settings: McmcSettings, work: Work, chains: Values, sets: np.ndarray
) -> Posterior:
    model = study.model
    groups = {
        "posterior": _posterior_draws(model, settings, chains),
        "sample_stats": _sample_stats(settings, chains),
        "posterior_summary": _summary(model, chains),
        "posterior_checks": check_posterior(model, sets),
        "surviving_prior": surviving_prior(model, work, study.seed),
        "history": _history(model, sets),
    }
    note_places(groups["posterior"], [model.names[i] for i in model.sampled], chains["draws"])
    for name, group in groups.items():
        work.write(name, group)
    return Posterior(sets, converged=bool(groups["posterior_summary"]["converged"]))


def sample(study: SpatialStudy, settings: McmcSettings, work: Work, found: Search | None = None) -> Posterior:
    """Run the chains, and write the posterior with its summaries. `found` is any maximum-likelihood search made."""
    model = study.model
    sizes = settings.chains, settings.draws, settings.thin, settings.warmup
    if isinstance(model, StochasticModel):
        chains, sets = run_ensembles(work, model, *sizes, study.seed)
        work.write("process_draws", describe_process_draws(model, sets))
        return _write_posterior(study, settings, work, chains, sets)

    names = [model.names[i] for i in model.sampled]
    found = found or fit.find_optima(model, study.seed, _STARTS)
    optima = np.array([optimum.x for optimum in fit.contenders(found, _RIVAL_RISE)])
    target = choose_target(model, optima, partial(generator, study.seed, "pilot"))
    chains = run_chains(work, target, names, *sizes, study.seed)
    sets = whole_sets(model, chains["draws"].reshape(-1, len(names)))
    posterior = _write_posterior(study, settings, work, chains, sets)
    remove_second_copy(work.store, work.prefix)
    return posterior


def fixed_parameters(model: SpatialModel) -> Posterior:
    """The one set of a stock that leaves nothing to sample. Raises InputError if it is infeasible."""
    sets = whole_sets(model, np.empty((1, 0)))
    if not is_feasible(model, sets).all():
        raise InputError(
            "stock.parameters: every parameter is fixed, and those values do not let the past catches be taken, or"
            " break stock.smallest_abundance or stock.largest_westward."
        )
    return Posterior(sets, converged=True)


def check_stored_or_sampled(study: SpatialStudy, settings: McmcSettings) -> Size:
    """The room that `stored_or_sampled` needs. Raises InputError if it could give no posterior."""
    if study.stored:
        return Size()
    if study.model.is_certain:
        fixed_parameters(study.model)
        return Size()
    return check(study, settings)


def stored_or_sampled(study: SpatialStudy, settings: McmcSettings, work: Work) -> Posterior:
    """The study's stored posterior, or else a new one. Where every parameter is fixed, that one set stands for it."""
    model = study.model
    if model.is_certain:
        return fixed_parameters(model)
    if study.stored:
        sets = study.stored.sets(model)
        work.write("posterior_checks", check_posterior(model, sets))
        return Posterior(sets, study.stored.converged)

    # The runs of a sweep that agree on all of this share one posterior.
    chain_settings = {name: getattr(settings, name) for name in McmcSettings.model_fields if name != "name"}
    key = repr([study.options(), study.checksums(), study.seed, chain_settings])
    return work.once(key, partial(sample, study, settings))

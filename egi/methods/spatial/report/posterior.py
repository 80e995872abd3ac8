"""The posterior: whether its chains converged, what the data add to the priors, and what else shapes it."""

import itertools
from typing import NamedTuple

import numpy as np

from egi.methods.spatial.report import names, posterior_pictures, quantities
from egi.methods.spatial.report.cases import missed_sources
from egi.methods.spatial.report.fit_to_data import misfit_warnings
from egi.methods.spatial.report.priors import prior_warnings
from egi.notices import Notice, serious, unusable
from egi.report.parts import Number, Picture, Section, Table, number, percent
from egi.report.run import Run

_FEWEST_DRAWS = 40  # for a 95% interval


class _PriorAndPosterior(NamedTuple):
    """Draws of one quantity. The surviving prior has none of a derived one."""

    posterior: np.ndarray
    prior: np.ndarray = np.empty(0)
    stored: quantities.Interval | None = None  # the posterior's, if the sampler summed it up


def _interval_cells(draws: np.ndarray, decimals: int) -> list[Number]:
    if draws.size < _FEWEST_DRAWS:
        return quantities.blank_cells()
    return quantities.interval_of(draws).cells(decimals)


def _draws_by_title(run: Run) -> dict[str, _PriorAndPosterior]:
    prior = run["surviving_prior"]
    found = {}
    for name in prior.parameter.values:
        found[name] = _PriorAndPosterior(
            quantities.parameter_draws(run, name),
            prior.value.sel(parameter=name).values,
            quantities.sampled_parameter(run, name),
        )
    depletion = quantities.whole_stock(run, "history").depletion.values
    found["depletion"] = _PriorAndPosterior(depletion, prior.depletion.values)
    for name in [*(f"K_{area}" for area in run.stock["areas"]), "growth_rate"]:
        if name not in found:
            found[name] = _PriorAndPosterior(quantities.parameter_draws(run, name))
    by_title = {names.parameter(run, name): draws for name, draws in found.items()}
    lowest = run["history"].lowest_abundance.sel(area="total", component="one_plus").values
    by_title[quantities.lowest_title(run, "one_plus")] = _PriorAndPosterior(lowest)
    return by_title


def _what_the_data_add(run: Run) -> Table:
    rows = []
    for title, draws in _draws_by_title(run).items():
        decimals = 0 if draws.posterior.mean() > 50 else 4
        # The stored errors are those of the table of intervals, which must not be contradicted here.
        posterior_cells = draws.stored.cells(decimals) if draws.stored else _interval_cells(draws.posterior, decimals)
        rows.append([title, *_interval_cells(draws.prior, decimals), *posterior_cells])
    prior = run["surviving_prior"]
    caption = (
        f"What the data add. The stock survives its past catches under {percent(prior.share, prior.share_error)} of the"
        " prior. That surviving part is set beside the posterior: where the two are alike, the other data say little."
    )
    headings = ["Quantity", "Surviving prior, median", "Prior 2.5%", "Prior 97.5%"]
    headings += ["Posterior, median", "2.5%", "97.5%"]
    return Table("prior_and_posterior", caption, headings, rows)


def _densities(run: Run, parameters: list[str]) -> list[Picture]:
    sizes = [name for name in parameters if names.is_size(name)]
    others = [name for name in parameters if not names.is_size(name)]
    pictures = []
    if sizes:
        size = "K, the pristine number of " + names.whales(run)
        if names.are_abundances(sizes):
            size = "abundance in its stated year"
        caption = names.caption(run, f"Prior and posterior of {size}.", "Figure 7")
        pictures.append(posterior_pictures.densities(run, sizes, "figure_07_posterior_K", caption))
    if others:
        caption = names.caption(run, "Prior and posterior of the other parameters.", "Figure 8")
        pictures.append(posterior_pictures.densities(run, others, "figure_08_posterior_rates", caption))
    return pictures


def _convergence_table(run: Run) -> Table:
    summary = run["posterior_summary"]
    rows = []
    for name in summary.parameter.values:
        one = summary.sel(parameter=name)
        rows.append([names.parameter(run, name), number(one.rhat, 4), number(one.ess_bulk, 0), number(one.ess_tail, 0)])
    caption = (
        f"Convergence of the chains. R-hat is 1 when they agree, and must be below {summary.attrs['largest_rhat']}. An"
        " effective size is the number of independent draws that they are worth, for the middle of the posterior or for"
        f" its tails, and must be at least {summary.attrs['smallest_ess']}."
    )
    return Table("convergence", caption, ["Parameter", "R-hat", "Bulk effective size", "Tail effective size"], rows)


def convergence(run: Run) -> Section:
    """A line of detail if the chains converged, and a warning if they did not."""
    summary = run["posterior_summary"]
    sizes = run["posterior"].sizes
    rhat = np.append(summary.rhat.values, summary.get("depletion_rhat", 0)).max()
    ess = np.concatenate(
        [summary.ess_bulk.values, summary.ess_tail.values, [summary.get("depletion_ess", np.inf)]]
    ).min()
    chains = f"{sizes['chain']} chains of {sizes['draw']:,} draws"
    unsolved = ""
    if summary.get("unsolved", 0) > 0.001:
        unsolved = f" No K was found for {percent(summary.unsolved)} of the proposals."
    if summary.converged:
        status = (
            f"MCMC converged: its {chains} agree (R-hat is at most {rhat:.4f}), and are worth at least {ess:,.0f}"
            f" independent draws.{unsolved}"
        )
        return Section("Posterior", status=[status], is_detail=True)
    message = (
        f"MCMC HAS NOT CONVERGED, so do not use the posterior or anything drawn from it. Its {chains} have an R-hat of"
        f" up to {rhat:.4f} (it must be below {summary.attrs['largest_rhat']}), and are worth as few as {ess:,.0f}"
        f" independent draws (it needs {summary.attrs['smallest_ess']}).{unsolved} Raise analysis.draws or"
        " analysis.warmup."
    )
    return Section("Posterior", warnings=[unusable("not_converged", message, rhat=rhat, ess=ess)])


def posterior(run: Run) -> Section:
    section = convergence(run)
    parameters = run["posterior_summary"].parameter.values.tolist()
    if "surviving_prior" in run:  # not in stores of egi 0.1.0
        section.parts.append(_what_the_data_add(run))
    section.parts += [
        *_densities(run, parameters),
        posterior_pictures.depletions(run),
        posterior_pictures.trajectories(run),
    ]
    if parameters:  # a stock with process error has a posterior even if every parameter is fixed
        section.parts += [_convergence_table(run), posterior_pictures.traces(run, parameters)]
    return section


def _most_near_bound(name: str) -> float:
    """The share of draws that may lie near a bound without a warning.

    A bound on size or productivity sways the risks as soon as it cuts the posterior; any other, only if draws pile up.
    """
    if names.is_size(name):
        return 0.01
    if name in ("r", "growth_rate"):
        return 0.03
    return 0.075


def _bound_warnings(run: Run) -> list[Notice]:
    found = run["posterior_checks"]
    warnings = []
    for name, end in itertools.product(found.parameter.values, found.end.values):
        at = found.sel(parameter=name, end=end)
        if at.bound_is_natural or not at.near_bound > _most_near_bound(name):
            continue
        bound = float(at.bound)
        message = (
            f"The {end} bound of {names.parameter(run, name)}, {bound:,g}, shapes the posterior: the data allow values"
            " beyond it, so the intervals and risks depend on it. Widen the bounds in stock.parameters, unless you mean"
            " to rule those values out."
        )
        warnings.append(serious("at_bound", message, parameter=name, end=end, bound=bound))
    return warnings


def checks(run: Run) -> Section:
    """Warnings of priors and bounds that shape the posterior, and of data that even its best draw fits badly."""
    section = Section("", warnings=[*prior_warnings(run), *_bound_warnings(run)])
    already_told = missed_sources(run["residuals"]) if "residuals" in run else []
    missed = [source for source in missed_sources(run["posterior_checks"]) if source not in already_told]
    section.warnings += misfit_warnings(run, run["posterior_checks"], "Even the best posterior draw", missed)
    return section

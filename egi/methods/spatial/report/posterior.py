"""The posterior and its convergence (Figures 7 to 10)."""

import itertools

import numpy as np

from egi.inference.checks import batch_error
from egi.methods.spatial.report import names
from egi.methods.spatial.report.cases import missed_sources
from egi.methods.spatial.report.fit_to_data import misfit_warnings
from egi.report.parts import Number, Picture, Section, Table, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, GREEN, VERMILION, histogram, legend, line, panels


def _draws(run: Run, name: str) -> np.ndarray:
    posterior, (family, _, rest) = run["posterior"], name.partition("_")
    if names.is_size(name):
        return posterior[family].sel(area=rest).values
    if family == "eastward":
        boundary, _, sex = rest.partition("_")
        return posterior.eastward.isel(boundary=int(boundary) - 1).sel(sex=sex or "male").values
    return posterior[name].values


def _densities(run: Run, parameters: list[str], name: str, caption: str) -> list[Picture]:
    if not parameters:
        return []
    figure, axes = panels(
        [names.parameter(run, one) for one in parameters], "", "Density", 2 if len(parameters) == 4 else 3, 1.6
    )
    for panel, parameter in zip(axes, parameters, strict=True):
        draws, prior = _draws(run, parameter), run["posterior_summary"].sel(parameter=parameter)
        histogram(panel, draws, 60, density=True, label="posterior")
        panel.plot(prior.prior_at, prior.prior, color=VERMILION, label="prior")
        if (
            "surviving_prior" in run
            and len(values := run["surviving_prior"].value.sel(parameter=parameter).values) > 20
        ):
            panel.stairs(
                *np.histogram(values, min(30, len(values) // 20), density=True),
                color=GREEN,
                label="prior that survives the catches",
            )
        low, high = np.quantile(draws, [0.0002, 0.9998])
        panel.set(xlabel=names.unit(parameter), xlim=(low, high) if high > low else None, yticks=[])
    legend(figure)
    return [Picture(name, caption, figure)]


def _history(run: Run) -> list[Picture]:
    history = run["history"]
    cells = list(itertools.product(names.shown_areas(history), history.component.values))
    titles = [f"{names.area(run, area)}: {names.COMPONENTS[component].lower()}" for area, component in cells]
    depletions, depletion_axes = panels(titles, "Share of pristine", "Draws", height=1.1)
    paths, path_axes = panels(titles, "Year", "Whales", height=1.3)
    for depletion, path, (area, component) in zip(depletion_axes, path_axes, cells, strict=True):
        one = history.sel(area=area, component=component)
        histogram(depletion, one.depletion.values, np.linspace(0, max(1.1, float(one.depletion.max())), 67))
        path.fill_between(
            one.year,
            *one.abundance.sel(quantile=[0.05, 0.95]).values,
            color=BLUE,
            alpha=0.2,
            linewidth=0,
            label="90% interval",
        )
        path.plot(one.year, one.abundance.sel(quantile=0.5), color=BLUE, label="median")
        path.set_ylim(0, None)
    legend(paths)
    return [
        Picture(
            "figure_09_depletion",
            f"Figure 9. Posterior abundance in {history.attrs['current_year']} as a share of the pristine level.",
            depletions,
        ),
        Picture("figure_10_trajectories", "Figure 10. Posterior abundance through the years.", paths),
    ]


def _traces(run: Run, parameters: list[str]) -> Picture:
    figure, axes = panels([names.parameter(run, name) for name in parameters], "Draw", "Value", 4, 1.1)
    for panel, name in zip(axes, parameters, strict=True):
        for chain, draws in enumerate(_draws(run, name)[:7]):
            at = np.arange(0, len(draws), max(len(draws) // 250, 1))
            panel.plot(at, draws[at], linewidth=0.4, alpha=0.8, **line(chain))
    return Picture("traces", "The chains (up to seven), thinned. They should be hard to tell apart.", figure)


def _quantile_cells(draws: np.ndarray, decimals: int) -> list[Number]:
    quantiles = [0.5, 0.025, 0.975]
    if len(draws) < 40:
        return [number(np.nan)] * len(quantiles)
    errors = batch_error(draws, lambda batch: np.quantile(batch, quantiles))
    return [number(value, decimals, error) for value, error in zip(np.quantile(draws, quantiles), errors, strict=True)]


def _what_the_data_add(run: Run) -> list[Table]:
    if "surviving_prior" not in run:
        return []
    prior, history, none = run["surviving_prior"], run["history"].sel(area="total"), np.empty(0)
    pairs = {name: (prior.value.sel(parameter=name).values, _draws(run, name)) for name in prior.parameter.values}
    pairs["depletion"] = prior.depletion.values, history.depletion.sel(component=names.hunted(run)).values
    derived = [*(f"K_{area}" for area in run["posterior"].area.values), "growth_rate"]
    pairs |= {name: (none, _draws(run, name)) for name in derived if name not in pairs}
    pairs["lowest_abundance"] = none, history.lowest_abundance.sel(component="one_plus").values
    rows = [
        [
            names.parameter(run, name),
            *(cell for draws in pair for cell in _quantile_cells(draws.ravel(), 0 if pair[1].mean() > 50 else 4)),
        ]
        for name, pair in pairs.items()
    ]
    caption = (
        f"What the data add. The catches can be taken under {percent(prior.share, prior.share_error)} of the prior;"
        " that part of it stands beside the posterior."
    )
    headings = [
        "Quantity",
        "Surviving prior, median",
        "Prior 2.5%",
        "Prior 97.5%",
        "Posterior, median",
        "2.5%",
        "97.5%",
    ]
    return [Table("prior_and_posterior", caption, headings, rows)]


def convergence(run: Run) -> Section:
    summary, sizes = run["posterior_summary"], run["posterior"].sizes
    rhat, ess = summary.rhat.values.max(), np.minimum(summary.ess_bulk.values, summary.ess_tail.values).min()
    facts = (
        f"{sizes['chain']} chains of {sizes['draw']:,} draws, largest R-hat {rhat:.4f}, smallest effective sample"
        f" size {ess:,.0f}"
    )
    if summary.get("unsolved", 0) > 0.001:
        facts += f", and no K was found for {percent(summary.unsolved)} of the proposals"
    if summary.converged:
        return Section("Posterior", status=[f"MCMC converged: {facts}."], is_detail=True)
    warning = (
        f"MCMC HAS NOT CONVERGED: {facts}; it needs R-hat below {summary.attrs['largest_rhat']} and"
        f" {summary.attrs['smallest_ess']} effective draws. Do not use the posterior or its projections. Raise"
        " analysis.draws or analysis.warmup."
    )
    return Section("Posterior", warnings=[warning])


def status(run: Run) -> Section:
    depletion = run["history"].depletion.sel(area="total", component=names.hunted(run)).values
    quantiles = [0.5, 0.025, 0.975]
    median, low, high = map(
        percent, np.quantile(depletion, quantiles), batch_error(depletion, lambda batch: np.quantile(batch, quantiles))
    )
    doubt = "; MCMC converged" if run["posterior_summary"].converged else ", by chains that HAVE NOT CONVERGED"
    line = f"Posterior depletion of the {names.whales(run)}: median {median}, 95% interval {low} to {high}{doubt}."
    return Section("", status=[line])


def posterior(run: Run) -> Section:
    summary, section = run["posterior_summary"], convergence(run)
    parameters = summary.parameter.values.tolist()
    columns = zip(parameters, summary.rhat.values, summary.ess_bulk.values, summary.ess_tail.values, strict=True)
    rows = [
        [names.parameter(run, name), number(r, 4), number(bulk, 0), number(tail, 0)] for name, r, bulk, tail in columns
    ]
    sizes_of = [name for name in parameters if names.is_size(name)]
    size = "abundance in its stated year" if names.are_abundances(sizes_of) else "the pristine number of recruits"
    section.parts = [
        *_what_the_data_add(run),
        *_densities(run, sizes_of, "figure_07_posterior_K", f"Figure 7. Prior and posterior of {size}."),
        *_densities(
            run,
            [name for name in parameters if name not in sizes_of],
            "figure_08_posterior_rates",
            "Figure 8. Prior and posterior of the other parameters.",
        ),
        *_history(run),
        Table(
            "convergence",
            "Convergence of the chains.",
            ["Parameter", "R-hat", "Bulk effective size", "Tail effective size"],
            rows,
        ),
        _traces(run, parameters),
    ]
    return section


def _shapes(name: str, share: float) -> bool:
    """A bound on size or productivity sways the risks as soon as it cuts the posterior; any other, only by a pile."""
    return share > (0.01 if names.is_size(name) else 0.03 if name in ("r", "growth_rate") else 0.075)


def checks(run: Run) -> Section:
    found, section = run["posterior_checks"], Section("")
    for name, end in itertools.product(found.parameter.values, found.end.values):
        at = found.sel(parameter=name, end=end)
        if not at.bound_is_natural and _shapes(name, float(at.near_bound)):
            section.warnings.append(
                f"The {end} bound of {names.parameter(run, name)}, {float(at.bound):,g}, shapes the posterior: the data"
                " allow values beyond it. Widen its bounds in stock.parameters, unless you mean to rule them out."
            )
    told = missed_sources(run["residuals"]) if "residuals" in run else []
    missed = [source for source in missed_sources(found) if source not in told]
    section.warnings += misfit_warnings(run, found, "Even the best posterior draw", missed)
    return section

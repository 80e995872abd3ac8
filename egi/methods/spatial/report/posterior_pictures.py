"""Pictures of the posterior: beside the priors, through the years, and chain by chain."""

import itertools

import numpy as np

from egi.methods.spatial.report import names
from egi.methods.spatial.report.bands import PAPERS_LEVEL, draw_band, meaning_of_bands
from egi.methods.spatial.report.quantities import parameter_draws
from egi.report.parts import Picture
from egi.report.run import Run
from egi.report.style import BLUE, GREEN, VERMILION, histogram, legend, line, panels

_DRAWS_PER_BIN = 20
_MOST_CHAINS = 7  # as many as there are colours
_POINTS_PER_TRACE = 250
_FAINT_PRIOR = 0.15  # of the posterior's peak; a lower prior is magnified


def _surviving_prior(run: Run, parameter: str) -> tuple[np.ndarray, np.ndarray]:
    """Its density in each bin, and the bins' edges. There are no bins if too few draws survive."""
    draws = run["surviving_prior"].value.sel(parameter=parameter).values if "surviving_prior" in run else np.empty(0)
    if len(draws) <= _DRAWS_PER_BIN:
        return np.empty(0), np.zeros(1)
    return np.histogram(draws, min(30, len(draws) // _DRAWS_PER_BIN), density=True)


def _magnification(prior_peak: float, posterior_peak: float) -> float:
    """A round factor that lifts a faint prior to about a third of the posterior's height.

    >>> _magnification(0.01, 0.7), _magnification(0.5, 0.7)
    (20.0, 1.0)
    """
    if not 0 < prior_peak < _FAINT_PRIOR * posterior_peak:
        return 1.0
    return float(f"{posterior_peak / (3 * prior_peak):.1g}")


def densities(run: Run, parameters: list[str], name: str, caption: str) -> Picture:
    """A panel for each parameter, with its prior and its posterior."""
    columns = 2 if len(parameters) == 4 else 3
    figure, axes = panels([names.parameter(run, one) for one in parameters], "", "Density", columns, 1.6)
    for panel, parameter in zip(axes, parameters, strict=True):
        draws = parameter_draws(run, parameter)
        summary = run["posterior_summary"].sel(parameter=parameter)
        histogram(panel, draws, 60, density=True, label="posterior")
        low, high = np.quantile(draws, [0.0002, 0.9998])
        surviving, edges = _surviving_prior(run, parameter)
        magnification = 1.0
        if high > low:
            posterior_peak = np.histogram(draws, 60, density=True)[0].max()
            prior_in_view = np.interp(np.linspace(low, high, 60), summary.prior_at, summary.prior)
            surviving_in_view = surviving[(edges[1:] > low) & (edges[:-1] < high)]
            prior_peak = max(prior_in_view.max(), surviving_in_view.max(initial=0))
            magnification = _magnification(prior_peak, posterior_peak)
        panel.plot(summary.prior_at, magnification * summary.prior, color=VERMILION, label="prior")
        if len(surviving):
            label = "prior that survives the catches"
            panel.stairs(magnification * surviving, edges, color=GREEN, linestyle="--", lw=1.6, zorder=3, label=label)
        if magnification > 1:
            panel.text(1, 1, f"priors × {magnification:,.0f}", ha="right", va="top", transform=panel.transAxes)
            panel.set_ylim(0, 1.1 * posterior_peak)
        panel.set(xlabel=names.unit(parameter), yticks=[])
        if high > low:
            panel.set_xlim(low, high)
    legend(figure)
    return Picture(name, caption, figure)


def _parts_of_stock(run: Run) -> dict[tuple[str, str], str]:
    """The title of each area and component."""
    history = run["history"]
    titles = {}
    for area, component in itertools.product(names.shown_areas(history), history.component.values):
        title = names.COMPONENTS[component] if names.has_ages(run) else "Whales"
        if names.has_areas(run):
            title = f"{names.area(run, area)}: {title.lower()}"
        titles[area, component] = title
    return titles


def depletions(run: Run) -> Picture:
    history = run["history"]
    parts = _parts_of_stock(run)
    figure, axes = panels(list(parts.values()), "Share of the pristine number", "Draws", height=1.1)
    for panel, (area, component) in zip(axes, parts, strict=True):
        draws = history.depletion.sel(area=area, component=component).values
        histogram(panel, draws, np.linspace(0, max(1.1, draws.max()), 67))
    caption = f"The posterior of depletion: abundance in {history.attrs['current_year']} over the pristine number."
    return Picture("figure_09_depletion", names.caption(run, caption, "Figure 9"), figure)


def trajectories(run: Run) -> Picture:
    parts = _parts_of_stock(run)
    figure, axes = panels(list(parts.values()), "Year", "Whales", height=1.3)
    for panel, (area, component) in zip(axes, parts, strict=True):
        draw_band(panel, run["history"].abundance.sel(area=area, component=component), PAPERS_LEVEL, color=BLUE)
        panel.set_ylim(0, None)
    caption = f"Abundance through the years. {meaning_of_bands(PAPERS_LEVEL)}"
    return Picture("figure_10_trajectories", names.caption(run, caption, "Figure 10"), figure)


def traces(run: Run, parameters: list[str]) -> Picture:
    figure, axes = panels([names.parameter(run, name) for name in parameters], "Draw", "Value", 4, 1.1)
    for panel, name in zip(axes, parameters, strict=True):
        for chain, draws in enumerate(parameter_draws(run, name)[:_MOST_CHAINS]):
            shown = np.arange(0, len(draws), max(len(draws) // _POINTS_PER_TRACE, 1))
            panel.plot(shown, draws[shown], linewidth=0.4, alpha=0.8, **line(chain))
    return Picture("traces", "The chains (up to seven), thinned. They should be hard to tell apart.", figure)

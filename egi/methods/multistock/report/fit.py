"""The best fit: each stock's status, the estimates, and what is doubtful about them."""

import numpy as np
import xarray as xr

from egi.notices import Notice, minor, serious, unusable
from egi.report.parts import Picture, Section, Table, number, yes_no
from egi.report.run import Run
from egi.report.style import BLUE, legend, panels

SAME_OPTIMUM = 0.005  # objectives that differ by less are taken for one optimum
_RIVAL = 3.84  # in the objective, whose surveys and tags are -2 ln L: the 95% point of χ² with one degree of freedom
_ON_EDGE = 1e-4


def _depletion(fit: xr.Dataset) -> xr.DataArray:
    return fit.mature_females.isel(year=-1) / fit.mature_females.isel(year=0)


def _at_bound(fit: xr.Dataset) -> np.ndarray:
    """[parameter]"""
    is_low = np.isclose(fit.value, fit.lower, rtol=1e-4, atol=1e-7)
    is_high = np.isclose(fit.value, fit.upper, rtol=1e-4, atol=0)
    return fit.estimated.values & (is_low | is_high)


def _gaps(fit: xr.Dataset) -> np.ndarray:
    """[start], how much worse than the best each search ended; infinite if it found no allowed set."""
    return np.where(fit.end_feasible, fit.end_objective - fit.objective, np.inf)


def _status(fit: xr.Dataset) -> list[str]:
    depletion = _depletion(fit)
    year = int(fit.year[-1])
    lowest = depletion.isel(stock=int(np.argmin(depletion.values)))
    highest = depletion.isel(stock=int(np.argmax(depletion.values)))
    basis = "In the best fit" if fit.estimated.any() else "At the fixed parameters"
    if fit.sizes["stock"] == 1:
        lines = [f"{basis}, the mature females in {year} are {float(lowest):.0%} of their number before whaling."]
    else:
        lines = [
            f"{basis}, the most depleted stock in {year} is {lowest.stock.item()}, with {float(lowest):.0%} of the"
            f" mature females that it had before whaling. The least depleted is {highest.stock.item()}, with"
            f" {float(highest):.0%}."
        ]
    objective = f"The objective is {number(fit.objective, 4)}"
    if fit.estimated.any():
        objective += f", which {(_gaps(fit) < SAME_OPTIMUM).sum()} of {fit.sizes['start']} searches reached"
    return [*lines, f"{objective}."]


def _search_warnings(fit: xr.Dataset) -> list[Notice]:
    found = []
    gaps = _gaps(fit)
    starts = fit.sizes["start"]
    if not fit.converged:
        message = "The best search did not converge, so these may not be the best estimates. Raise analysis.starts."
        found.append(unusable("fit_not_converged", message))
    if doubtful := int((~fit.end_converged).sum()):
        failed = int((~fit.end_feasible).sum())
        message = f"{doubtful} of the {starts} searches did not converge, and {failed} of those found no allowed set."
        found.append(minor("failed_fits", message, doubtful=doubtful, failed=failed, searches=starts))
    if (gaps < SAME_OPTIMUM).sum() == 1:
        message = f"Only one search of {starts} reached the best fit, so a better may exist. Raise analysis.starts."
        found.append(serious("lone_optimum", message, searches=starts))
    rivals = gaps[fit.end_converged.values & (gaps >= SAME_OPTIMUM) & (gaps < _RIVAL)]
    if len(rivals):
        message = (
            f"Another optimum is only {rivals.min():.2f} worse in the objective, so the data hardly choose between the"
            " two. Only the best is used; the table of searches shows how they differ."
        )
        found.append(minor("second_optimum", message, gap=rivals.min()))
    return found


def _warnings(fit: xr.Dataset) -> list[Notice]:
    found = _search_warnings(fit) if fit.estimated.any() else []
    short = fit.area.values[fit.shortfall.values > 0.1].tolist()
    if short:
        message = (
            f"At these parameters {number(fit.shortfall.sum(), 0)} whales of the past catches in {', '.join(short)}"
            " were not there to take. Raise the K of the stocks that feed there."
        )
        found.append(unusable("catches_not_possible", message, areas=short, whales=fit.shortfall.sum()))
    elif not fit.feasible:
        message = (
            "A fit would not allow these parameters: a stock ends below stock.conditioning.least_final_depletion, or"
            " more than all of a stock disperses in a year."
        )
        found.append(serious("parameters_not_allowed", message))
    elif fit.estimated.any() and fit.least_margin < _ON_EDGE:
        message = (
            "The best fit is on the edge of what is allowed: a past catch takes every whale that it could, a stock ends"
            " at the least depletion, or all of one disperses. That limit, and not the data, sets some estimates."
        )
        found.append(serious("on_edge", message))
    if bounded := fit.parameter.values[_at_bound(fit)].tolist():
        message = f"These estimates are on a bound, which the data would have them cross: {', '.join(bounded)}."
        is_size = any(name.startswith("K_") for name in bounded)
        found.append((serious if is_size else minor)("at_bound", message, parameters=bounded))
    return found


def _stocks_table(fit: xr.Dataset) -> Table:
    year = int(fit.year[-1])
    rows = []
    for stock in fit.stock.values:
        females = fit.mature_females.sel(stock=stock).values
        shares = females / females[0]
        rows.append(
            [str(stock), number(females[0], 0), number(females[-1], 0), number(shares[-1], 3), number(shares.min(), 3)]
        )
    headings = ["Stock", "K", f"In {year}", "Share of K", "Lowest share"]
    return Table("stocks", "Each breeding stock's mature females. K is their number before whaling.", headings, rows)


def _parameters_table(fit: xr.Dataset) -> Table:
    rows = []
    for name, is_bounded in zip(fit.parameter.values, _at_bound(fit), strict=True):
        one = fit.sel(parameter=name)
        bounds = f"{float(one.lower):g} to {float(one.upper):g}" if one.estimated else "fixed"
        rows.append([str(name), number(one.value), bounds, yes_no(is_bounded)])
    caption = (
        f"The parameters. Density dependence has A = {float(fit.resilience):.4f} and z = {float(fit.compensation):.4f}."
    )
    return Table("parameters", caption, ["Parameter", "Value", "Bounds", "On a bound"], rows)


def _searches_table(fit: xr.Dataset) -> Table:
    names = fit.parameter.values[fit.estimated.values].tolist()
    rows = []
    for start in np.argsort(_gaps(fit), kind="stable"):
        end = fit.isel(start=start)
        outcome = "converged" if end.end_converged else "doubtful" if end.end_feasible else "failed"
        values = [number(value) for value in end.end_values.sel(parameter=names).values]
        rows.append([int(start), number(end.end_objective, 4), outcome, *values])
    caption = "Where each search ended, best first. Start 0 is the neutral one."
    return Table("searches", caption, ["Start", "Objective", "Outcome", *names], rows)


def trajectories(run: Run) -> Picture:
    """The best fit, the replicates, or both."""
    stocks = run["data"].stock.values.tolist()
    figure, axes = panels(stocks, "Year", "Mature females", height=1.7)
    has_band = "bootstrap" in run and run["bootstrap"].attrs["origin"] != "fixed"
    for panel, stock in zip(axes, stocks, strict=True):
        if has_band:
            low, median, high = run["bootstrap"].mature_females.sel(stock=stock).values
            years = run["bootstrap"].year
            panel.fill_between(years, low, high, color=BLUE, alpha=0.17, linewidth=0, label="90% of replicates")
            panel.plot(years, median, color=BLUE, linestyle=":", label="their median")
        if "fit" in run:
            label = "best fit" if run["fit"].estimated.any() else "fixed parameters"
            panel.plot(run["fit"].year, run["fit"].mature_females.sel(stock=stock), color=BLUE, label=label)
        panel.set_ylim(bottom=0)
    legend(figure)
    return Picture("stock_histories", "The mature females of each breeding stock, under the past catches.", figure)


def estimates(run: Run) -> Section:
    fit = run["fit"]
    leads = run.attrs["analysis"] in ("fit", "condition")
    section = Section("The fit", status=_status(fit), warnings=_warnings(fit), is_detail=not leads)
    (section.headline if leads else section.parts).extend([_stocks_table(fit), trajectories(run)])
    section.parts.append(_parameters_table(fit))
    if fit.estimated.any():
        section.parts.append(_searches_table(fit))
    return section

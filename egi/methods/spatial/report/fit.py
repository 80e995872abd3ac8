"""The maximum-likelihood fit, and how well it matches the data (Figures 4 to 6)."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.cases import fit_tables, fit_warnings
from egi.report.parts import Section, Table, number, percent
from egi.report.run import Run


def status(run: Run) -> Section:
    fit = run["fit"]
    year = fit.attrs["current_year"]
    total = fit.sel(area="total", component=names.hunted(run), year=year)
    line = (
        f"In {year} the stock has {number(total.abundance, 0)} {names.whales(run)}, {percent(total.depletion)} of its"
        f" pristine {number(fit.total_K, 0)}"
    )
    if "profile" in run:
        limits = run["profile"].sel(parameter="depletion")
        interval = f"{percent(limits.lower)} to {percent(limits.upper)}"
        if limits.get("lower_failed", 0) or limits.get("upper_failed", 0):
            interval = "withheld, because a search for it failed"
        line += f" ({100 * limits.attrs['level']:g}% profile interval {interval})"
    line += "" if fit.converged else ", by a fit that DID NOT CONVERGE"
    line += "."
    if fit.sizes["area"] > 2:
        by_area = fit.depletion.sel(component=names.hunted(run)).drop_sel(area="total")
        if (worst := names.standing_out(-by_area.values, 0.0005)) is not None:
            line += (
                f" The most depleted area is {names.area(run, by_area.area.values[worst])}, at"
                f" {percent(by_area.min())}."
            )
    return Section("", status=[line], warnings=fit_warnings(run, fit, "The fit"))


def _details(run: Run, fit: xr.Dataset) -> list[str]:
    bound = names.listed(run, fit.parameter.values[fit.on_bound.values]) or "none"
    reached = int(fit.get("searches_reaching", (fit.end_nll < fit.nll.sum() + 1e-3).sum()))
    growth = (
        f"The greatest growth rate is {percent(fit.growth_rate)} a year, of at most"
        f" {percent(fit.growth_rate_bounds[1])} allowed. "
        if "growth_rate" in fit
        else ""
    )
    return [
        f"{growth}MSYR is {percent(fit.msyr)} of the {names.whales(run)}, and MSY {number(fit.msy, 0)} whales a year.",
        (
            f"The fit {'converged' if fit.converged else 'DID NOT CONVERGE'}; {reached} of"
            f" {int(fit.get('searches', fit.sizes['start']))} searches"
            f" reached it. On a bound: {bound}."
        ),
    ]


def estimates(run: Run) -> Section:
    fit = run["fit"]
    alone = "sensitivities" not in run
    rows = []
    for name in fit.parameter.values:
        one = fit.sel(parameter=name)
        note = (
            "fixed"
            if not one.estimated
            else "not identified"
            if one.unidentified
            else "on a bound"
            if one.on_bound
            else ""
        )
        rows.append(
            [
                names.parameter(run, name),
                number(one.estimate),
                number(one.standard_error, 0 if one.estimate >= 100 else 4),
                note,
            ]
        )
    section = Section("Estimates", status=_details(run, fit), is_detail="history" in run)
    section.parts.append(
        Table(
            "estimates",
            "Maximum-likelihood estimates, with standard errors from the Hessian.",
            ["Parameter", "Estimate", "Standard error", "Note"],
            rows,
        )
    )
    known = fit.parameter.values[np.isfinite(fit.standard_error.values)]
    if len(known) > 1:
        titles = [names.parameter(run, name) for name in known]
        matrix = fit.correlation.sel(parameter=known, other_parameter=known).values
        section.parts.append(
            Table(
                "correlations",
                "Correlations of the estimates.",
                ["Parameter", *titles],
                [[title, *(number(c, 2) for c in row)] for title, row in zip(titles, matrix, strict=True)],
            )
        )
    if alone:
        section.parts += fit_tables(run, {run.attrs["case"]: fit})
    return section

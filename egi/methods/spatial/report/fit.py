"""The estimates of the maximum-likelihood fit, and how the search for them went."""

import numpy as np
import xarray as xr

from egi.methods.spatial.kinds import KINDS
from egi.methods.spatial.report import names
from egi.methods.spatial.report.fit_tables import fit_tables
from egi.report.parts import Section, Table, number, percent
from egi.report.run import Run


def _productivity(run: Run, fit: xr.Dataset) -> str:
    sentences = []
    if "growth_rate" in fit:  # not in stores of egi 0.1.0
        sentences.append(f"When it is small, the stock can grow by {percent(fit.growth_rate)} a year.")
    sentences.append(
        f"Its maximum sustainable yield is {number(fit.msy, 0)} whales a year, which is {percent(fit.msyr)} of the"
        f" {names.whales(run)} that it then has."
    )
    return " ".join(sentences)


def _searches(run: Run, fit: xr.Dataset) -> str:
    made = int(fit.get("searches", fit.sizes["start"]))
    reaching = int(fit.get("searches_reaching", (fit.end_nll < fit.nll.sum() + 1e-3).sum()))
    if made == 1:
        sentence = "Only one search was made for the best fit."
    elif reaching == made:
        sentence = f"All {made} searches, from different starts, found this fit."
    else:
        sentence = f"Of {made} searches from different starts, {reaching} found this fit."
    on_bound = fit.parameter.values[fit.on_bound.values]
    if len(on_bound):
        sentence += f" It has {names.listed(run, on_bound)} on a bound."
    return sentence


def _note(parameter: xr.Dataset) -> str:
    if not parameter.estimated:
        return "fixed"
    if parameter.unidentified:
        return "not identified"
    if parameter.on_bound:
        return "on a bound"
    return ""


def _estimates_table(run: Run, fit: xr.Dataset) -> Table:
    rows = []
    for name in fit.parameter.values:
        parameter = fit.sel(parameter=name)
        error = number(parameter.standard_error, 0 if parameter.estimate >= 100 else 4)
        rows.append([names.parameter(run, name), number(parameter.estimate), error, _note(parameter)])
    caption = "Maximum-likelihood estimates, with standard errors from the curvature of the likelihood (the Hessian)."
    if "growth_rate_bounds" in fit:
        caption += f" The bounds allow a growth rate of at most {percent(fit.growth_rate_bounds.sel(end='upper'))}."
    for kind in KINDS:
        for name, family in kind.parameters.items():
            if name in fit.parameter.values:
                caption += f" {names.parameter(run, name)} is the {family.meaning}."
    if not fit.estimated.all():
        caption += " A fixed value is assumed, not estimated."
    return Table("estimates", caption, ["Parameter", "Estimate", "Standard error", "Note"], rows)


def _correlations_table(run: Run, fit: xr.Dataset, parameters: np.ndarray) -> Table:
    titles = [names.parameter(run, name) for name in parameters]
    matrix = fit.correlation.sel(parameter=parameters, other_parameter=parameters).values
    rows = [[title, *(number(value, 2) for value in row)] for title, row in zip(titles, matrix, strict=True)]
    return Table("correlations", "Correlations of the estimates.", ["Parameter", *titles], rows)


def estimates(run: Run) -> Section:
    fit = run["fit"]
    section = Section("Estimates", status=[_productivity(run, fit)], is_detail="history" in run)
    if fit.estimated.any():
        section.status.append(_searches(run, fit))
    section.parts.append(_estimates_table(run, fit))
    with_errors = fit.parameter.values[np.isfinite(fit.standard_error.values)]
    if len(with_errors) > 1:
        section.parts.append(_correlations_table(run, fit, with_errors))
    if "sensitivities" not in run:  # which has these tables for every case
        section.parts += fit_tables(run, {names.labels(run).get("case", "Estimate"): fit})
    return section

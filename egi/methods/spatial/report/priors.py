"""What each prior says before any data are seen, so that one that says something unintended is noticed."""

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from egi.methods.spatial.report import names
from egi.methods.spatial.report.quantities import QUANTILES
from egi.notices import Notice, serious
from egi.report.parts import Number, Section, Table, number
from egi.report.run import Run


def _cells(prior: xr.Dataset) -> list[Number]:
    decimals = 0 if names.is_size(prior["parameter"].item()) else None
    return [number(value, decimals) for value in prior["value"].sel(quantile=QUANTILES).values]


def _is_stretched(prior: xr.Dataset) -> bool:
    return prior["distribution"].item() == "beta" and bool(np.isnan(prior.get("over_lower", np.nan)))


def _distribution(prior: xr.Dataset) -> str:
    distribution = prior["distribution"].item()
    bounds = f"{float(prior['lower']):,.10g} to {float(prior['upper']):,.10g}"
    if distribution in ("uniform", "loguniform"):
        return f"{distribution}, {bounds}"
    if distribution == "beta":
        beta = f"beta({float(prior['a']):g}, {float(prior['b']):g})"
        if _is_stretched(prior):
            return f"{beta}, stretched over {bounds}"
        return f"{beta} over {float(prior['over_lower']):,g} to {float(prior['over_upper']):,g}, cut to {bounds}"
    if distribution == "exponential":
        return f"exponential(mean {float(prior['mean']):,g}), cut to {bounds}"
    if distribution in ("gamma", "inverse_gamma"):
        numbers = f"shape {float(prior['shape']):g}, scale {float(prior['scale']):,g}"
        return f"{distribution.replace('_', ' ')}({numbers}), cut to {bounds}"
    return f"{distribution}({float(prior['mean']):,g}, {float(prior['sd']):,g}), cut to {bounds}"


def _stretched_beta(name: str, prior: xr.Dataset) -> Notice | None:
    """A beta seems meant for 0 to 1 if its median there is within the bounds, yet far from the stretched prior's."""
    if not _is_stretched(prior):
        return None
    median, low, high = prior["value"].sel(quantile=QUANTILES).values
    unstretched = float(betaincinv(float(prior["a"]), float(prior["b"]), 0.5))
    if low <= unstretched <= high or not prior["lower"] < unstretched < prior["upper"]:
        return None
    return serious(
        "stretched_prior",
        f"The beta prior of {name} is stretched over its bounds, which moves its median from {unstretched:.2g} to"
        f" {median:.2g}. The posterior and the risks follow it. If you meant it unstretched, give it over: [0, 1],"
        " and the bounds will only cut it off.",
        parameter=name,
        median=median,
        unstretched_median=unstretched,
    )


def prior_warnings(run: Run) -> list[Notice]:
    """For any page whose figures rest on the priors."""
    if "priors" not in run:  # nothing is sampled, or the store is of egi 0.2.0 or earlier
        return []
    priors = run["priors"]
    found = [_stretched_beta(name, priors.sel(parameter=name)) for name in priors.parameter.values]
    return [warning for warning in found if warning]


def are_beside_posterior(run: Run) -> bool:
    """Whether the table of intervals shows them, which it has room for only without profile limits."""
    return "priors" in run and "posterior_summary" in run and "profile" not in run


def in_brief(run: Run, name: str) -> str:
    """A prior's median and 95% range, for one cell; a dash for what has no prior."""
    if name not in run["priors"].parameter.values:
        return "-"
    median, low, high = _cells(run["priors"].sel(parameter=name))
    return f"{median} ({low} to {high})"


def priors(run: Run) -> Section:
    """Empty for an analysis by maximum likelihood alone, which uses no prior."""
    section = Section("Priors")
    if run.attrs["analysis"] != "check" and "posterior_checks" not in run:
        return section
    rows = []
    for name in run["priors"].parameter.values:
        prior = run["priors"].sel(parameter=name)
        rows.append([names.parameter(run, name), _distribution(prior), *_cells(prior)])
    caption = "The priors, each with its median and 95% range."
    headings = ["Parameter", "Distribution", "Prior median", "2.5%", "97.5%"]
    section.parts.append(Table("priors", caption, headings, rows, in_terminal=not are_beside_posterior(run)))
    section.warnings += prior_warnings(run)
    return section

"""What is doubtful about a maximum-likelihood fit, whether the run's own or a sensitivity case's."""

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.notices import Notice, serious, unusable
from egi.report.parts import percent
from egi.report.run import Run

_MANY_SEARCHES = 9  # for each start; so many are made only if the searches keep disagreeing
_AT_LIMIT = 1e-4  # a condition of feasibility with a smaller margin binds


def _not_converged(subject: str) -> Notice:
    return unusable(
        "fit_not_converged",
        f"{subject} DID NOT CONVERGE, or too few searches reached it to trust that it is the best. Do not use its"
        " estimates. Run again with more starts (analysis.starts).",
    )


def _is_movement_at_limit(run: Run, fit: xr.Dataset) -> bool:
    """Whether some μ = λ K_west / K_east is at its largest, or all of some area's whales leave it."""
    if not names.has_areas(run):
        return False
    K = fit.K.sel(area=run.stock["areas"]).values
    eastward = fit.eastward.transpose("boundary", "sex").values
    westward = eastward * (K[:-1] / K[1:])[:, None]  # [boundary, sex]
    leaving = np.zeros((len(K), eastward.shape[1]))  # [area, sex]
    leaving[:-1] += eastward
    leaving[1:] += westward
    return bool(westward.max() > run.stock["largest_westward"] - _AT_LIMIT or leaving.max() > 1 - _AT_LIMIT)


def _causes_of_edge(run: Run, fit: xr.Dataset) -> list[str]:
    """The store shows whether the floor or movement binds. If neither does, only a catch is left."""
    causes = []
    floor = run.stock.get("smallest_abundance")
    if floor and fit.abundance.sel(area="total", component="one_plus").min() < floor * (1 + _AT_LIMIT):
        causes.append("abundance falls to stock.smallest_abundance")
    if _is_movement_at_limit(run, fit):
        causes.append("movement is at its limit")
    return causes or ["a past catch can only just be taken"]


def _on_edge(run: Run, fit: xr.Dataset, subject: str) -> Notice:
    return serious(
        "on_edge",
        f"{subject} is on the edge of what is feasible: {names.joined(_causes_of_edge(run, fit))}. That edge sets the"
        " estimates as much as the data do, and they have no standard errors. Take intervals from analysis=profile or"
        " analysis=mcmc.",
    )


def _no_standard_errors(subject: str) -> Notice:
    return serious(
        "no_standard_errors",
        f"{subject} has no standard errors, because its Hessian is not positive definite: other values may fit about as"
        " well. Take intervals from analysis=profile or analysis=mcmc.",
    )


def _unidentified(run: Run, fit: xr.Dataset, subject: str) -> Notice:
    parameters = fit.parameter.values[fit.unidentified.values]
    return serious(
        "unidentified",
        f"{subject} leaves {names.listed(run, parameters)} not identified by the data. Very different values fit as"
        " well, so whatever depends on them is arbitrary. Fix them in stock.parameters, add data, or give them priors"
        " and run analysis=mcmc.",
        parameters=parameters,
    )


def _size_on_bound(run: Run, name: str, subject: str) -> Notice:
    return serious(
        "at_bound",
        f"{subject} has {names.parameter(run, name)} on a bound, so the bound and not the data sets that number of"
        " whales. Widen its bounds in stock.parameters, unless you mean to rule out what lies beyond.",
        parameter=name,
    )


def _growth_on_bound(fit: xr.Dataset, subject: str) -> Notice | None:
    if "upper_bound" not in fit:  # a store of egi 0.1.0
        return None
    name = "r" if "r" in fit.parameter else "growth_rate"
    rate = fit.sel(parameter=name)
    if not (rate.on_bound and rate.estimate >= 0.999 * rate.upper_bound):
        return None
    bound = float(rate.upper_bound)
    message = (
        f"{subject} has {name} on its upper bound, {bound:g}, which caps growth at {percent(fit.growth_rate)} a year;"
        " the data ask for more. So the bound sets the stock's recovery and its sustainable yield. Raise it if the"
        " species can grow faster, and otherwise look for a false trend in the data."
    )
    if name == "r":
        message += " r is a rise in calves per female, not a growth rate: for that, give parameters.growth_rate."
    return serious("at_bound", message, parameter=name, end="upper", bound=bound)


def _second_optimum(fit: xr.Dataset, subject: str) -> Notice:
    gap = float(fit.rival_gap)
    message = (
        f"{subject} has a second optimum, only {gap:.2f} worse in -ln L, so the data also support other estimates than"
        " these. Compare the two in the tables of analysis=sensitivities, or weigh them with analysis=mcmc."
    )
    if fit.searches >= _MANY_SEARCHES * fit.sizes["start"]:
        message += " Its optima are many or hard to find, so a better one may remain: raise analysis.starts."
    return serious("second_optimum", message, gap=gap)


def fit_warnings(run: Run, fit: xr.Dataset, subject: str = "The fit") -> list[Notice]:
    """`fit` is laid out as the group /fit is. `subject` opens each message."""
    warnings = []
    if not fit.converged:
        warnings.append(_not_converged(subject))
    if fit.on_edge:
        warnings.append(_on_edge(run, fit, subject))
    elif fit.converged and not fit.hessian_ok and not fit.unidentified.any():
        warnings.append(_no_standard_errors(subject))
    if fit.unidentified.any():
        warnings.append(_unidentified(run, fit, subject))
    for name in fit.parameter.values[fit.on_bound.values]:
        if names.is_size(name):
            warnings.append(_size_on_bound(run, name, subject))
    if growth_warning := _growth_on_bound(fit, subject):
        warnings.append(growth_warning)
    if fit.get("rival_gap", np.nan) > 0:
        warnings.append(_second_optimum(fit, subject))
    return warnings

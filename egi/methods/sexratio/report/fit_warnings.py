"""What is doubtful about the fit to the observed catches."""

import xarray as xr

from egi.methods.sexratio.report.strata import Stratum
from egi.methods.sexratio.report.words import counted
from egi.notices import Notice, serious, unusable

_RARE_SIGMA = 0.01  # the chance of so small a σ in any fishery
_RARE_RUNS = 0.05


def collapsed_fisheries(fit: xr.Dataset) -> list[str]:
    """The fisheries whose σ is smaller than binomial sampling would give, but for once in 100."""
    if "sigma_p" not in fit:  # a store of egi 0.1.0
        return []
    is_collapsed = fit.sigma_p.values < _RARE_SIGMA / fit.sizes["fishery"]
    return fit.fishery.values[is_collapsed].tolist()


def _sigma_collapsed(fit: Stratum, fishery: str) -> Notice:
    sigma = float(fit.data.sigma.sel(fishery=fishery))
    message = (
        f"The female share in fishery {fishery}{fit.suffix} varies less than chance alone would make it (σ is"
        f" {sigma:.2g}, where chance gives 1). The series is too short or too smooth, so the estimate and any limit"
        " claim a precision that the data do not have. Do not use them. Check that the sexes were observed, and not"
        " split by a rule."
    )
    return unusable("sigma_collapsed", message, stratum=fit.name, fishery=fishery, sigma=sigma)


def _misfit(fit: Stratum) -> Notice:
    p = float(fit.data.runs_p)
    message = (
        f"The model misses the data{fit.suffix}: the female share stays on one side of the fit for too many years in a"
        f" row (runs test, p = {p:.2g}). The hunt's preference for one sex may have changed in a way that the model"
        " lacks, which can make the stock look too large or too small. Compare the results of other choices of model=."
    )
    return serious("sex_ratio_misfit", message, stratum=fit.name, p=p)


def _on_edge(fit: Stratum) -> Notice:
    message = (
        f"The best estimate{fit.suffix} is the smallest stock from which the catches could have been taken, so the"
        " stock may be nearly exhausted. That edge sets the estimate as much as the sex ratio does. Check the catches"
        " and stock.biology, and base advice on the lower limits of analysis=limits."
    )
    return serious("on_edge", message, stratum=fit.name)


def _not_converged(fit: Stratum, failed: int) -> Notice:
    message = (
        f"{counted(failed, 'fit')} to the observed catches{fit.suffix} did not converge, so the estimate and any limit"
        " may be off. Look for jumps in the figure of the likelihood, and compare with a simpler model=."
    )
    return serious("failed_fits", message, of="profile", stratum=fit.name, failed=failed)


def fit_warnings(fit: Stratum, profile: Stratum) -> list[Notice]:
    """Of one population, from its part of the groups `fit` and `profile`."""
    warnings = [_sigma_collapsed(fit, fishery) for fishery in collapsed_fisheries(fit.data)]
    if fit.data.on_edge:
        warnings.append(_on_edge(fit))
    if fit.data.get("runs_p", 1) <= _RARE_RUNS:
        warnings.append(_misfit(fit))
    failed = int((~profile.data.converged).sum()) + int(~fit.data.converged)
    if failed:
        warnings.append(_not_converged(fit, failed))
    return warnings

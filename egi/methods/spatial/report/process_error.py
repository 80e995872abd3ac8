"""The yearly process errors, and how much the data say of them."""

import numpy as np

from egi.methods.spatial.report.bands import TEXTS_LEVEL, draw_band
from egi.methods.spatial.report.quantities import QUANTILES
from egi.notices import Notice, minor, serious
from egi.report.parts import Picture, Section
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels
from egi.stored_notices import from_notes
from egi.tables.table import name_key

_SPREADS = ("process_sd", "process_variance")
_NOISE_PARAMETERS = ("added_cv", "sigma_")  # how the names of those that measure the observations' noise begin
_LITTLE_NARROWED = 0.8  # the width of σ's posterior interval, over its prior's
_TRADING_OFF = -0.4  # a correlation between σ and such a parameter


def has_process_error(run: Run) -> bool:
    """Whether the stock file mentions it at all."""
    return any(name_key(name) in _SPREADS for name in run.stock["parameters"])


def _picture(run: Run) -> Picture:
    figure, (panel,) = panels([""], "Year", "Process error", columns=1, height=1.7)
    caption = "The error of each year: the logarithm of what the whales are multiplied by on the way to the next."
    if _is_in_posterior(run):
        draw_band(panel, run["history"].process_error, TEXTS_LEVEL, color=BLUE, label="posterior")
        caption += f" The posterior's line is its median, and the band is its {TEXTS_LEVEL}% interval."
    if _is_in_fit(run):
        fit = run["fit"]
        panel.plot(fit.year, fit.process_error, color=VERMILION, linewidth=1, label="likeliest, at the best fit")
    panel.axhline(0, color=GREY, linewidth=0.6)
    legend(figure)
    return Picture(
        "process_error", f"{caption} Far from any observation, an error is not known, and is near zero.", figure
    )


def _noise_parameters(parameters: np.ndarray) -> list[str]:
    return [name for name in parameters.tolist() if name.startswith(_NOISE_PARAMETERS)]


def _is_in_posterior(run: Run) -> bool:
    """Whether that was sampled in this run or an earlier one."""
    return "posterior_checks" in run and "process_sd" in run["posterior_checks"]


def _is_in_fit(run: Run) -> bool:
    return "fit" in run and "process_error" in run["fit"]


def _spread_among(parameters: np.ndarray) -> str | None:
    return next((name for name in _SPREADS if name in parameters.tolist()), None)


def _confounded(name: str, evidence: str, **figures: float) -> Notice:
    message = (
        f"The data cannot well tell process error from the noise of the observations: {evidence}. Only process error"
        " carries into the future, so the risks depend on the priors of both. Try others."
    )
    return serious("process_error_confounded", message, parameter=name, **figures)


def _against_noise(run: Run, correlations: dict[str, float], section: Section) -> None:
    """`correlations` are those of the size of the errors with each estimated noise of the observations."""
    if not correlations:
        section.status.append(
            "The observations' stated precision is taken as right, so any further noise in them is read as process"
            " error. To let the data decide between the two, estimate stock.parameters.added_cv as well."
        )
        return
    known = {name: value for name, value in correlations.items() if np.isfinite(value)}
    if not known:
        section.status.append("To see whether the data can tell process error from survey noise, run analysis=mcmc.")
        return
    name = min(known, key=known.__getitem__)
    correlation = f"its correlation with the parameter {name} is {known[name]:.2f}"
    if known[name] > _TRADING_OFF:
        section.status.append(f"Its size hardly trades off against the noise of the observations ({correlation}).")
    else:
        evidence = f"the more of one, the less of the other ({correlation})"
        section.warnings.append(_confounded(name, evidence, correlation=known[name]))


def _has_too_few_observations(run: Run) -> bool:
    return any(notice.kind == "process_error_unseen" for notice in from_notes(run["data"].attrs))


def _of_posterior(run: Run, section: Section) -> None:
    checks = run["posterior_checks"]
    median, low, high = checks.process_sd.sel(quantile=QUANTILES).values
    spread = _spread_among(checks.parameter.values)
    if not spread:
        section.status.append(f"Good and bad years are assumed to change the stock by about {median:.1%} a year.")
        return
    section.status.append(
        f"Good and bad years change the stock by about {median:.1%} a year (a standard deviation; 95% interval"
        f" {low:.1%} to {high:.1%}). The posterior's intervals and risks allow for that."
    )
    if _has_too_few_observations(run):  # which has a warning of its own
        return
    prior = run["priors"].value.sel(parameter=spread, quantile=[0.025, 0.975]).values
    share = (high - low) / np.ptp(np.sqrt(prior) if spread == "process_variance" else prior)
    if share <= _LITTLE_NARROWED:
        noises = _noise_parameters(checks.parameter.values)
        correlations = checks.correlation_with_process_sd.sel(parameter=noises).values
        _against_noise(run, dict(zip(noises, correlations, strict=True)), section)
        return
    message = (
        "The data say little about the size of the process error, and cannot tell it from survey noise: its interval"
        f" is {min(share, 1):.0%} as wide as its prior's. So the width of the intervals and risks rests on that prior."
        " Try another."
    )
    section.warnings.append(minor("process_error_from_prior", message, width_over_prior=share))


def _is_on_lower_bound(run: Run, name: str) -> bool:
    """Or as good as on it: near zero the likelihood is so flat in a standard deviation that a search stops short."""
    estimate = run["fit"].estimate.sel(parameter=name)
    bounds = run["priors"].sel(parameter=name)
    return bool(estimate - bounds.lower < 1e-3 * (bounds.upper - bounds.lower))


def _if_fit_finds_none(run: Run, spread: str | None) -> list[Notice]:
    if not spread or not _is_on_lower_bound(run, spread):
        return []
    remedy = "Use the posterior's." if _is_in_posterior(run) else "Take the intervals from analysis=mcmc."
    message = (
        "The maximum-likelihood fit puts the process error on its lower bound. It often does so when there is more, and"
        f" its standard errors, profile limits and self-test then make the estimates look too sure. {remedy}"
    )
    notice = minor if _is_in_posterior(run) else serious
    return [notice("process_error_not_found", message)]


def _of_fit(run: Run, section: Section) -> None:
    fit = run["fit"]
    sd = float(fit.process_sd)
    estimated = fit.parameter.values[fit.estimated.values]
    spread = _spread_among(estimated)
    section.warnings += _if_fit_finds_none(run, spread)
    if _is_in_posterior(run):
        return
    if not spread:
        section.status.append(f"Good and bad years are assumed to change the stock by about {sd:.1%} a year.")
        return
    section.status.append(f"The fit has good and bad years change the stock by {sd:.1%} a year (a standard deviation).")
    if _is_on_lower_bound(run, spread):
        return
    noises = _noise_parameters(estimated)
    vanished = [name for name in noises if name.startswith("sigma_") and _is_on_lower_bound(run, name)]
    if vanished:
        evidence = f"the fit puts {vanished[0]} on its lower bound, and takes all of that noise for process error"
        section.warnings.append(_confounded(vanished[0], evidence))
        return
    correlations = fit.correlation.sel(parameter=spread, other_parameter=noises).values
    _against_noise(run, dict(zip(noises, correlations, strict=True)), section)


def _left_out(run: Run) -> list[Notice]:
    if run.attrs["analysis"] != "assessment" or "fit" in run:
        return []
    message = (
        "This assessment rests on the posterior alone. It leaves out the maximum-likelihood fit, the sensitivity cases,"
        " profiles, jittered starts, retrospective, hindcasts and self-test, because egi can integrate process error"
        " out of the likelihood only for a logistic stock of one area without marks. To see those, run the stock"
        " without process error."
    )
    return [serious("analyses_left_out", message)]


def process_error(run: Run) -> Section:
    """Empty for a run without any."""
    section = Section("Process error")
    if _is_in_posterior(run):
        _of_posterior(run, section)
        section.warnings += _left_out(run)
        if "fit" in run and not _is_in_fit(run):
            section.status.append("The maximum-likelihood fit and its profiles hold the process error at 0.")
    if _is_in_fit(run):
        _of_fit(run, section)
    if _is_in_fit(run) or (_is_in_posterior(run) and "history" in run):
        section.parts.append(_picture(run))
    return section

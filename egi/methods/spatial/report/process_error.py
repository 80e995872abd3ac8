"""The yearly process errors, and how much the data say of them."""

import numpy as np

from egi.methods.spatial.report import names, quantities
from egi.methods.spatial.report.bands import TEXTS_LEVEL, draw_band
from egi.notices import Notice, minor, serious
from egi.report.parts import Picture, Section
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels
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
    if "process_draws" in run:
        draw_band(panel, run["history"].process_error, TEXTS_LEVEL, color=BLUE, label="posterior")
        caption += f" The posterior's line is its median, and the band is its {TEXTS_LEVEL}% interval."
    if "fit" in run and "process_error" in run["fit"]:
        fit = run["fit"]
        panel.plot(fit.year, fit.process_error, color=VERMILION, linewidth=1, label="likeliest, at the best fit")
    panel.axhline(0, color=GREY, linewidth=0.6)
    legend(figure)
    return Picture(
        "process_error", f"{caption} Far from any observation, an error is not known, and is near zero.", figure
    )


def _noise_parameters(parameters: np.ndarray) -> list[str]:
    return [name for name in parameters.tolist() if name.startswith(_NOISE_PARAMETERS)]


def _correlations_with_noise(run: Run, spread: str) -> dict[str, float]:
    """Of the size of the errors with each estimated noise of the observations."""
    if "process_draws" in run:
        sd = run["posterior"].process_sd.values.ravel()
        noises = _noise_parameters(run["posterior_summary"].parameter.values)
        return {name: np.corrcoef(sd, run["posterior"][name].values.ravel())[0, 1] for name in noises}
    fit = run["fit"]
    noises = _noise_parameters(fit.parameter.values[fit.estimated.values])
    return {name: float(fit.correlation.sel(parameter=spread, other_parameter=name)) for name in noises}


def _against_noise(run: Run, spread: str, section: Section) -> None:
    correlations = _correlations_with_noise(run, spread)
    if not correlations:
        section.status.append(
            "The observations' stated precision is taken as right, so any further noise in them is read as process"
            " error. To let the data decide between the two, estimate stock.parameters.added_cv as well."
        )
        return
    known = {name: value for name, value in correlations.items() if np.isfinite(value)}
    if not known:  # an estimate is on a bound
        section.status.append("To see whether the data can tell process error from survey noise, run analysis=mcmc.")
        return
    name = min(known, key=known.__getitem__)
    title = names.parameter(run, name)
    if known[name] > _TRADING_OFF:
        section.status.append(
            f"Its size hardly trades off against the noise of the observations (its correlation with {title} is"
            f" {known[name]:.2f}), so the one is not being taken for the other."
        )
        return
    message = (
        f"The data cannot well tell process error from the noise of the observations: the more of one, the less of the"
        f" other (its correlation with {title} is {known[name]:.2f}). Only process error carries into the future, so"
        " the risks depend on the priors of both. Try others."
    )
    section.warnings.append(serious("process_error_confounded", message, parameter=name, correlation=known[name]))


def _of_posterior(run: Run, spread: str, section: Section) -> None:
    sd = quantities.interval_of(run["posterior"].process_sd.values)
    section.status.append(
        f"Good and bad years change the stock by about {sd.median:.1%} a year (a standard deviation; 95% interval"
        f" {sd.low:.1%} to {sd.high:.1%}). The intervals and risks allow for that."
    )
    prior = run["priors"].value.sel(parameter=spread, quantile=[0.025, 0.975]).values
    low, high = np.sqrt(prior) if spread == "process_variance" else prior
    share = (sd.high - sd.low) / (high - low)
    if share <= _LITTLE_NARROWED:
        _against_noise(run, spread, section)
        return
    message = (
        f"The data say little about the size of the process error, and cannot tell it from survey noise: its interval"
        f" is {share:.0%} as wide as its prior's. So the width of the intervals and risks rests on that prior. Try"
        " another."
    )
    section.warnings.append(minor("process_error_from_prior", message, width_over_prior=share))


def _sampled_spread(run: Run) -> str | None:
    sampled = run["posterior_summary"].parameter.values.tolist() if "process_draws" in run else []
    return next((name for name in _SPREADS if name in sampled), None)


def _estimated_spread(run: Run) -> str | None:
    if "fit" not in run:
        return None
    estimated = run["fit"].parameter.values[run["fit"].estimated.values].tolist()
    return next((name for name in _SPREADS if name in estimated), None)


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
    is_in_fit = "fit" in run and "process_error" in run["fit"]
    if "process_draws" not in run and not is_in_fit:
        return Section("")
    section = Section("Process error", warnings=_left_out(run), parts=[_picture(run)])
    if spread := _sampled_spread(run):
        _of_posterior(run, spread, section)
    elif spread := _estimated_spread(run):
        sd = float(run["fit"].process_sd)
        section.status.append(f"Good and bad years change the stock by about {sd:.1%} a year (a standard deviation).")
        _against_noise(run, spread, section)
    else:
        sd = float(run["posterior" if "process_draws" in run else "fit"].process_sd.mean())
        section.status.append(f"Good and bad years are assumed to change the stock by about {sd:.1%} a year.")
    return section

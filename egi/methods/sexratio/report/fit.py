"""The fit of a sex-ratio stock, and its profile along K."""

import numpy as np
import xarray as xr

from egi.methods.sexratio.report.assumptions import assumptions, parameter_title
from egi.methods.sexratio.report.catches import share_picture
from egi.methods.sexratio.report.fit_warnings import collapsed_fisheries, fit_warnings
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import K_AXIS, page_table
from egi.report.parts import Number, Picture, Section, Table, number, percent
from egi.report.run import Run
from egi.report.style import BLUE, log_K, panels

_FEW_POINTS = 30  # of a profile: so few are marked in the figure, and listed in the terminal


def estimate_of_K(fit: xr.Dataset) -> Number | str:
    return "no upper limit" if fit.no_upper_limit else number(fit.K, 0)


def _status(fit: Stratum) -> str:
    best = fit.data
    if best.no_upper_limit:
        return (
            f"The data{fit.suffix} give no best estimate and no upper limit: the fit is still improving at"
            f" {number(best.K, 0)} whales before whaling, the most that was tried."
        )
    doubt = ", which is NOT RELIABLE," if collapsed_fisheries(best) else ""
    return (
        f"The best estimate{fit.suffix}{doubt} is {number(best.abundance, 0)} whales aged 1+ in {int(best.year[-1])}."
        f" That is {percent(best.depletion)} of the {number(best.K, 0)} that there were before whaling (K)."
    )


def _estimates_table(fits: list[Stratum], trend_years: list[int] | None) -> Table:
    rows = []
    for fit in fits:
        best = fit.data
        rows.append([f"K{fit.suffix}", estimate_of_K(best), ""])
        rows.append([f"-ln L{fit.suffix}", number(best.nll, 4), ""])
        for name in best.parameter.values:
            parameter = best.sel(parameter=name)
            note = "on a bound" if parameter.on_bound else ""
            rows.append([parameter_title(name, trend_years) + fit.suffix, number(parameter.selectivity), note])
        for name in best.fishery.values:
            rows.append([f"{name}: σ{fit.suffix}", number(best.sigma.sel(fishery=name), 3), ""])
    caption = (
        "The values that fit best. A lower -ln L is a better fit. A selectivity λ below 1 means that the hunt"
        " prefers females. σ is the scatter of the female share, and is 1 if chance alone causes it."
    )
    return Table("estimates", caption, ["Quantity", "Estimate", "Note"], rows)


def _profile_picture(fits: list[Stratum], profiles: list[Stratum]) -> Picture:
    titles = [f"Profile likelihood{profile.suffix}" for profile in profiles]
    figure, axes = panels(titles, K_AXIS, "-ln L above its minimum", columns=2, height=2.6)
    for panel, fit, profile in zip(axes, fits, profiles, strict=True):
        rise = profile.data.nll - float(fit.data.nll)
        panel.plot(profile.data.K, rise, color=BLUE, marker="o" if len(rise) <= _FEW_POINTS else "")
        panel.set_ylim(-0.05, float(np.clip(1.05 * rise.max(), 0.5, 6)))
        log_K(panel)
    caption = (
        "How well each K fits the catches, with everything else fitted again. Lower is better, and where the curve is"
        " flat the data cannot tell one K from another."
    )
    return Picture("profile", caption, figure)


def _profile_table(profiles: list[Stratum]) -> Table:
    rows = []
    for profile in profiles:
        curve = profile.data
        points = zip(curve.K.values, curve.nll.values, curve.deviance.values, curve.abundance.values, strict=True)
        for K, nll, deviance, abundance in points:
            rows.append(
                {
                    **profile.cell,
                    "K": number(K, 0),
                    "-ln L": number(nll, 4),
                    "Deviance": number(deviance, 4),
                    "Current abundance": number(abundance, 0),
                }
            )
    caption = "How well each K fits. A lower -ln L is better, and the deviance is the evidence that K is too small."
    return page_table("profile", caption, rows, in_terminal=len(rows) <= _FEW_POINTS)


def fit(run: Run) -> Section:
    fits = strata(run["fit"])
    profiles = strata(run["profile"])
    section = Section("Fit", status=[_status(one) for one in fits])
    if "limits" not in run:
        section.status.append(assumptions(run))
        section.status.append(
            "This run gives no confidence limits. For advice, take the lower limits from analysis=limits."
        )
    for one, profile in zip(fits, profiles, strict=True):
        section.warnings += fit_warnings(one, profile)
    section.parts = [
        _estimates_table(fits, run.stock.get("trend_years")),
        share_picture(run["fit"], "observed_female_share"),
        _profile_picture(fits, profiles),
    ]
    if run.attrs["analysis"] == "profile":
        section.parts.append(_profile_table(profiles))
    return section

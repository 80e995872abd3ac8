"""Lower confidence limits."""

import math
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from egi.inference.confidence import fewest_for
from egi.methods.sexratio.report.assumptions import assumptions
from egi.methods.sexratio.report.fit_warnings import collapsed_fisheries
from egi.methods.sexratio.report.limit_warnings import limit_warnings
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import K_AXIS, Z_95, level_name, page_table
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, legend, line, log_K, panels

CAPTION = (
    "Lower confidence limits. K is the number of whales aged 1+ before whaling, current abundance is their number in"
    " the last year, and depletion is the second over the first."
)
TITLES = {"K": "K", "abundance": "Current abundance", "depletion": "Depletion"}
_DECIMALS = {"K": 0, "abundance": 0, "depletion": 3}


def _limit(at: xr.Dataset, quantity: str) -> Number:
    """`at` is one population's limits at one level, here and below."""
    one = at.sel(quantity=quantity)
    return number(one.lower_limit, _DECIMALS[quantity], one.lower_limit_error)


def doubts(at: xr.Dataset) -> list[str]:
    """A few words on each reason not to take a limit at its face value."""
    found = []
    if at.status_count.sum("status").max() < fewest_for(float(at.level)):
        found.append("too few replicates")
    if at.no_limit:
        found.append("no limit")
    if at.above_range:
        found.append("every K tried is rejected")
    if at.crossings > 1:
        found.append("several crossings")
    return found


def is_reliable(run: Run) -> bool:
    """Whether the data can measure their own noise, on which every limit rests."""
    return not any(collapsed_fisheries(fit.data) for fit in strata(run["fit"]))


def limit_rows(dataset: xr.Dataset, reliable: bool = True) -> list[dict[str, Any]]:
    """A row for each population and level."""
    rows = []
    for stratum in strata(dataset):
        for level in stratum.data.level.values:
            at = stratum.data.sel(level=level)
            notes = doubts(at)
            if not reliable:
                notes.insert(0, "NOT RELIABLE: σ has collapsed")
            figures = {title: _limit(at, quantity) for quantity, title in TITLES.items()}
            rows.append({"Level": level_name(level) + stratum.suffix, **figures, "Note": ", ".join(notes)})
    return rows


def _limit_sentence(limits: Stratum, level: float, last_year: int, reliable: bool) -> str:
    at = limits.data.sel(level=level)
    opening = f"Lower limit at {level_name(level)} confidence{limits.suffix}"
    if not reliable:
        opening += ", NOT RELIABLE"
    K = _limit(at, "K")
    if at.no_limit:
        return f"{opening}: none was found. The catches alone need {number(K.value, 0)} whales before whaling (K)."
    if at.above_range:
        return f"{opening}: none was found up to {number(K.value, 0)} whales before whaling (K), the most tried."
    depletion = at.sel(quantity="depletion")
    percentage = number(100 * depletion.lower_limit, 1, 100 * depletion.lower_limit_error)
    return (
        f"{opening}: at least {_limit(at, 'abundance').brief} whales in {last_year}, at least {K.brief} before whaling"
        f" (K), and at least {percentage.brief}% of K left."
    )


def _status(run: Run, populations: list[Stratum]) -> list[str]:
    last_year = int(run["data"].year[-1])
    reliable = is_reliable(run)
    sentences = []
    for stratum in populations:
        for level in sorted(stratum.data.level.values, reverse=True):
            sentences.append(_limit_sentence(stratum, level, last_year, reliable))
    sentences.append(
        "All three figures are lower limits, not estimates. They count whales aged 1+, and any ± is the error of the"
        " simulation alone. They rest on the sex ratio of the catch, and hold only if the assumptions do."
    )
    sentences.append(assumptions(run))
    return sentences


def _draw_with_band(panel: Axes, K: xr.DataArray, values: xr.DataArray, errors: xr.DataArray, **style: Any) -> None:
    """A line within its 95% Monte Carlo interval. `style` is the line's, and must have a colour."""
    reach = Z_95 * errors.values
    panel.fill_between(K, values.values - reach, values.values + reach, color=style["color"], alpha=0.17, linewidth=0)
    panel.plot(K, values, **style)


def _draw_deviances(panel: Axes, curve: xr.Dataset) -> None:
    panel.plot(curve.K, curve.deviance, color="black", label="observed", zorder=3)
    for index, level in enumerate(curve.level.values, start=1):
        at = curve.sel(level=level)
        label = f"simulated {level_name(level)} point"
        _draw_with_band(panel, curve.K, at.critical_deviance, at.critical_deviance_error, label=label, **line(index))
    highest = float(curve.critical_deviance.fillna(0).max())
    panel.set_ylim(0, 1.6 * max(highest, 0.1))


def _close_in_on_limits(panel: Axes, curve: xr.Dataset) -> None:
    """Show the smallest K tried, the limits, and as far again beyond them."""
    smallest = float(curve.K.min())
    highest_limit = float(curve.lower_limit.sel(quantity="K").max())
    if highest_limit > 1.01 * smallest:
        panel.set_xlim(smallest, min(highest_limit**2 / smallest, float(curve.K.max())))


def _label_limits(panel: Axes, curve: xr.Dataset) -> None:
    for index, level in enumerate(curve.level.values, start=1):
        at = curve.sel(level=level)
        K = "none found" if at.no_limit or at.above_range else number(_limit(at, "K").value, 0)
        label = f"{level_name(level)} lower limit: {K}"
        panel.text(1, 1.02 - 0.08 * index, label, ha="right", color=line(index)["color"], transform=panel.transAxes)


def _draw_confidence(panel: Axes, curve: xr.Dataset) -> None:
    _draw_with_band(panel, curve.K, curve.confidence, curve.confidence_error, color=BLUE, marker=".")
    for index, level in enumerate(curve.level.values, start=1):
        panel.axhline(level, linewidth=0.8, **line(index))
    lowest = float(curve.confidence.fillna(1).min())
    panel.set(ylim=(min(0.45, lowest - 0.02), 1.01), ylabel="Confidence that K is larger")
    # Start at a round number, so that there is a tick below the limits.
    smallest = float(curve.K.min())
    decade = 10 ** math.floor(math.log10(smallest))
    panel.set_xlim(max(step * decade for step in (1, 2, 5) if step * decade <= smallest), 1.1 * float(curve.K.max()))


def _curve_picture(populations: list[Stratum]) -> Picture:
    titles = []
    for stratum in populations:
        titles += [f"Evidence against each K, near the limits{stratum.suffix}", f"Confidence curve{stratum.suffix}"]
    figure, axes = panels(titles, K_AXIS, "Deviance", columns=2, height=2.8)
    for left, right, stratum in zip(axes[::2], axes[1::2], populations, strict=True):
        _draw_deviances(left, stratum.data)
        _close_in_on_limits(left, stratum.data)
        _label_limits(left, stratum.data)
        _draw_confidence(right, stratum.data)
        for panel in (left, right):
            for index, K in enumerate(stratum.data.lower_limit.sel(quantity="K").values, start=1):
                panel.axvline(K, color=line(index)["color"], linestyle=":")
            log_K(panel)
    legend(figure)
    caption = (
        "A K is ruled out where the evidence against it (black) is stronger than a stock of that size would usually"
        " give (coloured). The dotted lines are the lower limits, and the bands are 95% Monte Carlo intervals."
    )
    return Picture("confidence_curve", caption, figure)


def _curve_table(populations: list[Stratum]) -> Table:
    rows = []
    for stratum in populations:
        for index, K in enumerate(stratum.data.K.values):
            at = stratum.data.isel(K=index)
            converged, failed, impossible = at.status_count.values
            rows.append(
                {
                    **stratum.cell,
                    "K": number(K, 0),
                    "Deviance": number(at.deviance, 3),
                    "Confidence": number(at.confidence, 4, at.confidence_error),
                    "Converged": int(converged),
                    "Not converged": int(failed),
                    "Catches not possible": int(impossible),
                }
            )
    caption = "The confidence that the stock was larger than each K, and how the fits to its simulated data sets ended."
    return page_table("confidence_curve", caption, rows)


def limits(run: Run) -> Section:
    populations = strata(run["limits"])
    rows = limit_rows(run["limits"], is_reliable(run))
    return Section(
        "Lower limits",
        status=_status(run, populations),
        warnings=[warning for stratum in populations for warning in limit_warnings(stratum)],
        headline=[_curve_picture(populations)],
        parts=[page_table("lower_limits", CAPTION, rows), _curve_table(populations)],
    )

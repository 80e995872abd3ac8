"""The comparison of a sweep's trials, limits and fits."""

from typing import Any

import xarray as xr

from egi.methods.sexratio.report import limits, rejection
from egi.methods.sexratio.report.fit import estimate_of_K
from egi.methods.sexratio.report.outcomes import doubtful_fits
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import Z_95, counted, level_name
from egi.report.parts import Picture, Section, number, table_of
from egi.report.run import Run
from egi.report.style import BLUE, GREY, panels

NamedRuns = list[tuple[str, Run]]
_NAMES_WIDTH = 0.27  # of the figure, left of its panels


def _trials_status(trials: list[xr.Dataset]) -> list[str]:
    verdicts = [rejection.off_nominal(trial) for trial in trials if rejection.has_verdict(trial)]
    too_often = sum(bool(off.too_often) for off in verdicts)
    too_seldom = sum(bool(off.too_seldom) and not off.too_often for off in verdicts)
    if not verdicts:
        return []
    tally = (
        "A trial counts how often the lower limits wrongly rule out the true size of a synthetic stock. In"
        f" {counted(len(verdicts), 'case')}, that happened too often (unsafe) in {too_often or 'none'}, and too seldom"
        f" (cautious) in {too_seldom or 'none'}."
    )
    return [tally]


def _trial_row(name: str, results: Stratum) -> dict[str, Any]:
    row: dict[str, Any] = {"Trial": name}
    for level in rejection.tabulated_levels(results.data):
        row[f"Nominal {level_name(1 - level)}"] = rejection.rate(results.data, level)
    row["Off nominal"] = rejection.verdict(results.data)
    row["Doubtful fits"] = doubtful_fits(results)
    return row


def _rates_picture(names: list[str], trials: list[xr.Dataset]) -> Picture:
    levels = sorted({float(level) for trial in trials for level in trial.level.values}, reverse=True)
    titles = [f"Nominal {level_name(1 - level)}" for level in levels]
    height = max(0.24 * len(trials), 1.2)
    figure, axes = panels(titles, "Rejected (%), with 95% Monte Carlo interval", "", columns=len(levels), height=height)
    width = (0.99 - _NAMES_WIDTH) / len(levels)
    places = range(len(trials))
    for column, (panel, level) in enumerate(zip(axes, levels, strict=True)):
        box = panel.get_position()
        panel.set_position((_NAMES_WIDTH + column * width, box.y0, width - 0.03, box.height))
        # A trial that lacks this level gets NaN, and so no point.
        rates = [100 * trial.rejection_rate.reindex(level=[level]).item() for trial in trials]
        reaches = [100 * Z_95 * trial.rejection_rate_error.reindex(level=[level]).item() for trial in trials]
        panel.errorbar(rates, places, xerr=reaches, fmt="o", color=BLUE, markersize=4)
        panel.axvline(100 * (1 - level), color=GREY, linestyle="--")
        panel.set_yticks(places, names if column == 0 else [""] * len(names))
        panel.set(ylim=(len(trials) - 0.5, -0.5), xlim=(0, None))
    caption = "How often the true K was ruled out in synthetic data sets. Right of the dashed line is the unsafe side."
    return Picture("rejection_rates", caption, figure)


def _trials(runs: NamedRuns) -> Section:
    names = []
    trials = []
    rows = []
    for name, run in runs:
        for results in strata(run["trial"]):
            names.append(name + results.suffix)
            trials.append(results.data)
            rows.append(_trial_row(name + results.suffix, results))
    caption = (
        "How often the true K was ruled out in synthetic data sets (%), under each rate that is claimed (nominal)."
    )
    section = Section("Robustness trials", rejection.VERDICT_RULE, _trials_status(trials))
    section.headline = [table_of("rejection_rates", caption, rows)]
    section.parts = [_rates_picture(names, trials)]
    return section


def _limits(runs: NamedRuns) -> Section:
    rows = []
    for name, run in runs:
        for row in limits.limit_rows(run["limits"], limits.is_reliable(run)):
            rows.append({"Run": name, **row})
    status = (
        "Each row gives the fewest whales that the sex ratio of the catch allows, under that run's assumptions. If the"
        " runs are equally plausible, the lowest limit is the cautious one to use."
    )
    return Section("Lower limits", status=[status], headline=[table_of("lower_limits", limits.CAPTION, rows)])


def _fits(runs: NamedRuns) -> Section:
    rows = []
    for name, run in runs:
        for fit in strata(run["fit"]):
            rows.append(
                {
                    "Run": name + fit.suffix,
                    "K": estimate_of_K(fit.data),
                    "Depletion": number(fit.data.depletion, 3),
                    "-ln L": number(fit.data.nll, 3),
                }
            )
    caption = (
        "The best estimates. K is the number of whales aged 1+ before whaling, and depletion is the share of it that is"
        " left. For the same data, a lower -ln L is a better fit."
    )
    return Section("Fits", parts=[table_of("fits", caption, rows)])


def compare(runs: NamedRuns) -> list[Section]:
    with_trials = [(name, run) for name, run in runs if "trial" in run]
    with_limits = [(name, run) for name, run in runs if "limits" in run]
    with_fit_alone = [(name, run) for name, run in runs if "fit" in run and "limits" not in run]
    sections = []
    if with_trials:
        sections.append(_trials(with_trials))
    if with_limits:
        sections.append(_limits(with_limits))
    if with_fit_alone:
        sections.append(_fits(with_fit_alone))
    return sections

"""The comparison of a sweep's trials, limits and fits."""

import numpy as np

from egi.methods.sexratio.report import limits, trials
from egi.methods.sexratio.report.strata import strata
from egi.report.parts import Picture, Section, Table, number, table_of
from egi.report.run import Run
from egi.report.style import BLUE, GREY, panels


def _trials(runs: list[tuple[str, Run]]) -> Section:
    entries = [(name + where, trial) for name, run in runs for where, trial in strata(run["trial"])]
    rows = []
    for name, trial in entries:
        rates = {
            f"Rejected at nominal {100 * (1 - level):g}%": trials.rate(trial, level)
            for level in trials.tabulated_levels(trial)
        }
        doubtful = trial.outer_status_total[1:].sum() + trial.inner_status_total[1:].sum()
        rows.append({"Trial": name, **rates, "Off nominal": trials.verdict(trial), "Doubtful fits": int(doubtful)})
    levels = sorted({float(level) for _, trial in entries for level in trial.level.values}, reverse=True)
    figure, axes = panels(
        [f"Nominal {100 * (1 - level):g}%" for level in levels],
        "Rejected (%), with 95% Monte Carlo interval",
        "",
        9,
        max(0.24 * len(entries), 1.2),
    )
    for i, (panel, level) in enumerate(zip(axes, levels, strict=True)):
        box = panel.get_position()
        panel.set_position((0.27 + 0.72 * i / len(levels), box.y0, 0.72 / len(levels) - 0.03, box.height))
        at = [
            trial[["rejection_rate", "rejection_rate_error"]].reindex(level=[level]).to_array().values.ravel()
            for _, trial in entries
        ]
        rate, error = 100 * np.array(at).T
        panel.errorbar(rate, range(len(entries)), xerr=1.96 * error, fmt="o", color=BLUE, markersize=4)
        panel.axvline(100 * (1 - level), color=GREY, linestyle="--")
        panel.set_yticks(range(len(entries)), [name * (i == 0) for name, _ in entries])
        panel.set(ylim=(len(entries) - 0.5, -0.5), xlim=(0, None))
    caption = "How often the true K was rejected (%), in synthetic data sets."
    parts: list[Table | Picture] = [
        table_of("rejection_rates", caption, rows),
        Picture("rejection_rates", caption, figure),
    ]
    return Section("Robustness trials", trials.VERDICT_RULE, parts=parts)


def _limits(runs: list[tuple[str, Run]]) -> Section:
    rows = [{"Run": name, **row} for name, run in runs for row in limits.limit_rows(run["limits"])]
    return Section("Lower limits", parts=[table_of("lower_limits", limits.CAPTION, rows)])


def _fits(runs: list[tuple[str, Run]]) -> Section:
    rows = [
        {
            "Run": name + where,
            "K": "no upper limit" if fit.no_upper_limit else number(fit.K, 0),
            "Depletion": number(fit.depletion, 3),
            "-ln L": number(fit.nll, 3),
        }
        for name, run in runs
        for where, fit in strata(run["fit"])
    ]
    return Section("Fits", parts=[table_of("fits", "Maximum-likelihood fits.", rows)])


def compare(runs: list[tuple[str, Run]]) -> list[Section]:
    sections = []
    for group, build in (("trial", _trials), ("limits", _limits), ("fit", _fits)):
        having = [(name, run) for name, run in runs if group in run and (group != "fit" or "limits" not in run)]
        sections += [build(having)] if having else []
    return sections

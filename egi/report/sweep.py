"""One table, and for trials one figure, that compare the runs of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np

from egi.engine.folder import flatten
from egi.report import render
from egi.report.build import caveats, open_run, styled
from egi.report.parts import Picture, Run, Section, Table, number
from egi.report.sexratio import limits, trials
from egi.report.sexratio.strata import strata
from egi.report.style import BLUE, GREY, panels

_GROUPS = ("trial", "stock", "case", "variant", "model", "analysis")


def _names(runs: list[Run]) -> list[str]:
    """Each run by the settings in which the runs differ. A group's name stands for all that it sets."""
    flats = [flatten(run.config) for run in runs]
    names = [""] * len(runs)
    candidates = [f"{group}.name" for group in _GROUPS] + [key for flat in flats for key in flat]
    for key in dict.fromkeys(candidates):
        values = [flat.get(key) for flat in flats]
        parts = ["" if v is None else str(v) if key.endswith(".name") else f"{key}={v}" for v in values]
        longer = [f"{name} {part}".strip() for name, part in zip(names, parts, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return [name or run.attrs.get("trial", run.attrs["stock"]) for name, run in zip(names, runs, strict=True)]


def _table(name: str, caption: str, rows: list[dict[str, Any]]) -> Table:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    return Table(name, caption, headings, [[row.get(heading, "-") for heading in headings] for row in rows], True)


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
        _table("rejection_rates", caption, rows),
        Picture("rejection_rates", caption, figure),
    ]
    return Section("Robustness trials", trials.VERDICT_RULE, parts=parts)


def _limits(runs: list[tuple[str, Run]]) -> Section:
    rows = [{"Run": name, **row} for name, run in runs for row in limits.limit_rows(run["limits"])]
    return Section("Lower limits", parts=[_table("lower_limits", limits.CAPTION, rows)])


def _fits(runs: list[tuple[str, Run]]) -> Section:
    rows = []
    for name, run in runs:
        for where, fit in strata(run["fit"]):
            spatial = "area" in fit.dims
            K, depletion = (
                (fit.total_K, fit.depletion.sel(area="total", component="recruited"))
                if spatial
                else (fit.K, fit.depletion)
            )
            K_shown = "no upper limit" if not spatial and fit.no_upper_limit else number(K, 0)
            rows.append(
                {
                    "Run": name + where,
                    "K": K_shown,
                    "Depletion": number(depletion, 3),
                    "-ln L": number(fit.nll.sum(), 3),
                }
            )
    return Section("Fits", parts=[_table("fits", "Maximum-likelihood fits.", rows)])


def write_comparison(folder: Path, folders: list[Path]) -> None:
    runs = [open_run(one) for one in folders]
    named = list(zip(_names(runs), runs, strict=True))
    warnings = [line for run in runs for line in caveats(run)]
    for (name, run), one in zip(named, folders, strict=True):
        count = (one / "summary.txt").read_text(encoding="utf-8").count("\nWARNING: ") - len(caveats(run))
        warnings += [f"{name} has {count} warning(s) of its own: see {one.name}."] * (count > 0)
    shared = {key: value for key, value in runs[0].labels.items() if all(run.labels.get(key) == value for run in runs)}
    if "data" not in shared and any("data" in run.labels for run in runs):
        shared["data"] = "partly synthetic"
    with styled():
        sections = [Section("", status=[f"All {len(runs)} runs are complete."], warnings=warnings)]
        for group, build in (("trial", _trials), ("limits", _limits), ("fit", _fits)):
            having = [(name, run) for name, run in named if group in run and (group != "fit" or "limits" not in run)]
            sections += [build(having)] if having else []
        rows = [[name, one.name] for (name, _), one in zip(named, folders, strict=True)]
        sections.append(Section("Runs", parts=[Table("runs", "Each run's own folder.", ["Run", "Folder"], rows)]))
        render.write(folder, "Comparison of runs", shared, sections, {})

"""Profile limits beside posterior intervals (Table 13), and the profiles' curves."""

from typing import Any

import numpy as np
import xarray as xr

from egi.methods.spatial.report import names
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import GREY, VERMILION, legend, line, panels


def profile_cells(run: Run, name: str) -> list[Number]:
    if "profile" not in run or name not in run["profile"].parameter.values:
        return [number(np.nan)] * 3
    one = run["profile"].sel(parameter=name)
    return [number(one.estimate), *(_limit(one, end) for end in ("lower", "upper"))]


def _limit(one: xr.Dataset, end: str) -> Number:
    if one.get(f"{end}_failed", 0):
        return number(one[end], mark="?", note="the search failed; the limit may lie further out")
    return number(one[end], mark="†" * bool(one[f"{end}_is_bound"]), note="only a bound")


def posterior_cells(run: Run, name: str) -> list[Number]:
    if "posterior_summary" not in run or name not in run["posterior_summary"].parameter.values:
        return [number(np.nan)] * 3
    one = run["posterior_summary"].sel(parameter=name, quantile=[0.5, 0.025, 0.975])
    return [number(value, None, error) for value, error in zip(one.value.values, one.value_error.values, strict=True)]


def _curves(run: Run, section: Section) -> None:
    profile = run["profile"]
    figure, axes = panels(
        [names.parameter(run, name) for name in profile.parameter.values], "", "Change in -ln L", 4, 1.6
    )
    rise, doubtful = profile.attrs["rise"], 0
    for panel, name in zip(axes, profile.parameter.values, strict=True):
        one = profile.sel(parameter=name).dropna("point", subset=["value"])
        change = one.nll.values - one.nll.values[np.abs(one.value.values - float(one.estimate)).argmin()]
        for i, source in enumerate(profile.source.values):
            if np.nan_to_num(one.nll.values[:, i]).any():
                panel.plot(one.value, change[:, i], linewidth=1, label=source, **line(i))
        panel.plot(one.value, change.sum(axis=1), color="black", label="total")
        failed = (one.converged.values == 0) & np.isfinite(change[:, 0])
        if failed.any():
            panel.plot(
                one.value.values[failed], change.sum(axis=1)[failed], "x", color=VERMILION, label="not converged"
            )
        panel.axhline(rise, color=GREY, linestyle="--", linewidth=0.8)
        panel.set(xlabel=names.unit(name), ylim=(-1.5 * rise, 2.5 * rise))
        doubtful += int(failed.sum())
        if np.nanmin(change.sum(axis=1)) < -0.01:
            section.warnings.append(
                f"The profile of {names.parameter(run, name)} found a better fit than the estimate. Raise"
                " analysis.starts."
            )
    legend(figure)
    section.parts.append(
        Picture(
            "profiles",
            "Profile likelihoods, by source of data. The limits are where the total meets the dashed line.",
            figure,
        )
    )
    if "lower_failed" not in profile:
        section.warnings += [f"{doubtful} points of the profiles did not converge."] * bool(doubtful)
    elif len(failed := profile.parameter.values[(profile.lower_failed + profile.upper_failed).values > 0]):
        section.warnings.append(
            f"The search for a profile limit failed for {names.listed(run, failed)}. Those limits are marked ?, and may"
            " lie further out."
        )


def intervals(run: Run) -> Section:
    section, headings = Section("Intervals"), ["Parameter"]
    groups = [group for group in ("profile", "posterior_summary") if group in run]
    if not groups:
        return section
    caption, builders = "Table 13.", list[Any]()
    if "profile" in run:
        headings += ["Estimate", "Profile lower", "Profile upper"]
        caption += (
            f" {100 * run['profile'].attrs['level']:g}% profile limits; † is only a bound, or the edge of what is"
            " feasible."
        )
        builders.append(profile_cells)
    if "posterior_summary" in run:
        headings += ["Posterior median", "2.5%", "97.5%"]
        caption += " Posterior median and 95% interval."
        builders.append(posterior_cells)
    parameters = dict.fromkeys(name for group in groups for name in run[group].parameter.values)
    rows = [
        [names.parameter(run, name), *(cell for build in builders for cell in build(run, name))] for name in parameters
    ]
    section.parts.append(Table("table_13_intervals", caption, headings, rows, True))
    if "profile" in run:
        _curves(run, section)
    return section

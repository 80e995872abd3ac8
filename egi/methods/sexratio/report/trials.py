"""Robustness trials and model-free tests."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from egi.inference.confidence import fewest_for, most_exceeding, share_error
from egi.methods.sexratio.report.strata import strata
from egi.report.parts import Number, Picture, Section, Table, chance, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, histogram, legend, panels

VERDICT_RULE = (
    "A rate is called off nominal when it is more than 2.58 standard errors from it, as chance alone makes it once in"
    " 100."
)
_ANNEX_LEVEL = 0.98
_BINS = np.linspace(0, 1, 21)
_SEARCH_TOLERANCE = 0.005


def _in_percent(share: Any, error: Any) -> Number:
    found = chance(share, error)
    return found._replace(text=found.text.removesuffix("%"))


def tabulated_levels(trial: xr.Dataset) -> list[float]:
    """The trial's own and Annex D's 98%, highest first."""
    return sorted({*trial.level.values.tolist(), _ANNEX_LEVEL}, reverse=True)


def rate(trial: xr.Dataset, level: float) -> Number:
    """In percent. At a level that the trial does not have, it follows from the percentiles."""
    if level in trial.level.values:
        at = trial.sel(level=level)
        return _in_percent(at.rejection_rate, at.rejection_rate_error)
    count = trial.inner_status_count.drop_sel(status="catches_not_possible").sum("status").values
    allowed, exceeding = most_exceeding(count, level), np.round(count * (1 - trial.percentile.values))
    tested = (allowed >= 0) & np.isfinite(exceeding)
    share = (exceeding <= allowed)[tested].mean() if tested.any() else np.nan
    return _in_percent(share, share_error(share, tested.sum()))


def verdict(trial: xr.Dataset) -> str:
    """Against the rate of an exact test, which is below nominal unless the inner data sets divide evenly."""
    nominal, tested, inner = 1 - trial.level.values, max(int(trial.percentile.count()), 1), trial.sizes["inner"]
    exact = np.maximum((most_exceeding(inner, trial.level.values) + 1) / (inner + 1), 1e-9)
    distance = (trial.rejection_rate.values - exact) / np.sqrt(exact * (1 - exact) / tested)
    found = [
        f"{'high' if z > 0 else 'low'} at {100 * level:g}%"
        for z, level in zip(distance, nominal, strict=True)
        if abs(z) > 2.58
    ]
    return ", ".join(reversed(found)) or "no"


def _outcomes(section: Section, parts: list[tuple[str, xr.Dataset]]) -> None:
    rows = []
    for (where, part), kind in itertools.product(parts, ("outer", "inner")):
        converged, failed, lost = map(int, part[f"{kind}_status_total"].values)
        rows.append([f"{kind.capitalize()}{where}", number(converged, 0), number(failed, 0), number(lost, 0)])
        if failed:
            section.warnings.append(
                f"The fits to {failed:,} {kind} data sets{where} did not converge. They are counted as they stand."
            )
        if lost:
            section.warnings.append(
                f"K could not sustain the catches of {lost:,} {kind} data sets{where}. Shares are among the rest."
            )
    section.parts.append(
        Table(
            "fit_status",
            "Outcome of the fits.",
            ["Data sets", "Converged", "Not converged", "Catches not possible"],
            rows,
            True,
        )
    )


def trial(run: Run) -> Section:
    settings, parts = run.config["trial"], strata(run["trial"])
    text = (
        f"{settings['outer']:,} synthetic data sets from the {settings['true_model']} model at K ="
        f" {settings['K']:,.0f}, each tested by the {run.attrs['model']} model against {settings['inner']:,} of its"
        " own. "
    )
    section, rows = Section("Robustness trial", text + VERDICT_RULE, [text]), []
    if settings["K"] >= run.stock["largest_K"]:
        section.warnings.append(
            "trial.K is stock.largest_K, where every deviance is zero, so this trial can reject nothing. Lower trial.K."
        )
    titles = [title + where for where, _ in parts for title in ("Percentiles", "Cumulative distribution")]
    figure, axes = panels(titles, "Percentile of the outer deviance", "Outer data sets", 2, 2.8)
    for left, right, (where, part) in zip(axes[::2], axes[1::2], parts, strict=True):
        rows += [[f"{100 * (1 - level):g}%{where}", rate(part, level)] for level in tabulated_levels(part)]
        for level in part.level.values[::-1]:
            if settings["inner"] < fewest_for(level):
                section.warnings.append(
                    f"trial.inner={settings['inner']} is too small to reject anything at a nominal"
                    f" {100 * (1 - level):g}%, which takes at least {fewest_for(level)}."
                )
                continue
            shown = chance(part.rejection_rate.sel(level=level), part.rejection_rate_error.sel(level=level))
            section.status.append(
                f"The true K was rejected in {shown} of them{where}, against a nominal {100 * (1 - level):g}%."
            )
        if verdict(part) != "no":
            section.warnings.append(f"The rejection rate{where} is off its nominal level: {verdict(part)}.")
        missed = int((abs(part.search_error) > _SEARCH_TOLERANCE).sum())
        section.text += (
            f" The fast search that inner data sets get was off by more than {_SEARCH_TOLERANCE} on {missed} of the"
            f" outer ones{where}."
        )
        if missed > 0.01 * part.sizes["outer"] + 1:
            section.warnings.append(
                f"The fast search missed the optimum of {missed} outer data sets{where}; inner deviances will be off as"
                " often."
            )
        percentiles = np.sort(part.percentile.dropna("outer").values)
        histogram(left, percentiles, _BINS)
        left.plot([0.5, 1], [len(percentiles) / 20] * 2, color=GREY, linestyle="--", label="an exact test")
        right.plot([0, 1], [0, 1], color=GREY, linestyle="--")
        right.step(
            percentiles,
            np.arange(1, len(percentiles) + 1) / max(len(percentiles), 1),
            where="post",
            color=BLUE,
            label="this trial",
        )
        right.set_ylabel("Share at or below")
    legend(figure)
    caption = (
        "Percentiles of the synthetic outer data sets. About half have a deviance, and so a percentile, of exactly 0;"
        " only the upper half matters to the limits."
    )
    table = Table(
        "rejection_rates",
        "How often the true K was rejected, in synthetic data sets.",
        ["Nominal", "Rejected (%)"],
        rows,
        True,
    )
    section.headline = [Picture("percentiles", caption, figure), table]
    _outcomes(section, parts)
    return section


def model_free(run: Run) -> Section:
    parts = strata(run["model_free"])
    section = Section(
        "Model-free tests",
        "A female share that falls is what a small stock would show, so a negative trend should lower the percentiles"
        " and a positive one raise them, unless the model can explain the trend by selectivity.",
    )
    rows, slopes = [], run["model_free"].slope.values
    for index, (where, part) in enumerate(parts):
        for k, K in enumerate(part.K.values):
            at = part.sel(K=K)
            section.status.append(
                f"At K = {K:,.0f}{where} the observed data have a percentile P* of"
                f" {number(at.p_star, 3, at.p_star_error)}."
            )
            cells = list(itertools.product(at.fishery.values, slopes))
            figure, axes = panels(
                [f"{name}, {slope:+g}" for name, slope in cells], "Percentile", "Data sets", min(len(slopes), 5), 1.2
            )
            for panel, (name, slope) in zip(axes, cells, strict=True):
                histogram(panel, at.percentile.sel(fishery=name, slope=slope).values, _BINS)
                panel.axvline(float(at.p_star), color=VERMILION, label="P*")
            legend(figure)
            caption = (
                f"K = {K:,.0f}{where}: percentiles of synthetic data sets, by the fishery given a trend and the trend"
                " in female share a year."
            )
            section.parts.append(Picture(f"model_free_{index + 1}_{k + 1}", caption, figure))
            for name in at.fishery.values:
                one = at.sel(fishery=name)
                rows.append(
                    [
                        name + where,
                        number(K, 0),
                        *(
                            number(m, 2, e)
                            for m, e in zip(one.mean_percentile.values, one.mean_percentile_error.values, strict=True)
                        ),
                    ]
                )
    headings = ["Trend in", "K", *(f"slope {slope:+g}" for slope in slopes)]
    section.parts.insert(0, Table("model_free", "Mean percentile of the synthetic data sets.", headings, rows, True))
    _outcomes(section, parts)
    return section

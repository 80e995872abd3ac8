"""Model-free tests: how the method responds to a trend that is added to the female share."""

import itertools

from egi.methods.sexratio.report.outcomes import outcome_table, outcome_warnings
from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.trials import PERCENTILE_BINS
from egi.methods.sexratio.report.words import page_table
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import VERMILION, histogram, legend, panels

_PURPOSE = (
    "These tests ask whether the method responds sensibly to a trend in the female share of the catch. A data set gets"
    " a percentile from 0 to 1, and the higher it is, the stronger the evidence that there were more than K whales"
    " before whaling."
)
_HOW_TO_READ = (
    "A falling share is what a small stock would show, so each row of the table should rise from left to right. Where a"
    " row does not, the model puts that fishery's trend down to a change in the hunt, or learns little from it."
)


def _observed(results: Stratum, K: float) -> str:
    at = results.data.sel(K=K)
    percentile = number(at.p_star, 3, at.p_star_error)
    return f"At K = {K:,.0f}{results.suffix}, the observed catches have a percentile (P*) of {percentile}."


def _picture(name: str, results: Stratum, K: float) -> Picture:
    at = results.data.sel(K=K)
    cells = list(itertools.product(at.fishery.values, at.slope.values))
    titles = [f"{fishery}, {slope:+g}" for fishery, slope in cells]
    figure, axes = panels(titles, "Percentile", "Data sets", columns=min(at.sizes["slope"], 5), height=1.2)
    for panel, (fishery, slope) in zip(axes, cells, strict=True):
        histogram(panel, at.percentile.sel(fishery=fishery, slope=slope).values, PERCENTILE_BINS)
        panel.axvline(float(at.p_star), color=VERMILION, label="the observed catches (P*)")
    legend(figure)
    caption = (
        f"The percentiles of synthetic data sets at K = {K:,.0f}{results.suffix}. Each title names the fishery that was"
        " given a trend, and the yearly change in its female share."
    )
    return Picture(name, caption, figure)


def _table(populations: list[Stratum]) -> Table:
    rows = []
    for results in populations:
        for K, fishery in itertools.product(results.data.K.values, results.data.fishery.values):
            row = {"Trend in": fishery + results.suffix, "K": number(K, 0)}
            for slope in results.data.slope.values:
                at = results.data.sel(K=K, fishery=fishery, slope=slope)
                row[f"slope {slope:+g}"] = number(at.mean_percentile, 2, at.mean_percentile_error)
            rows.append(row)
    caption = "The mean percentile of synthetic data sets, by the yearly change (slope) given to the female share."
    return page_table("model_free", caption, rows, in_terminal=True)


def model_free(run: Run) -> Section:
    populations = strata(run["model_free"])
    section = Section("Model-free tests", status=[_PURPOSE], headline=[_table(populations)])
    for place, results in enumerate(populations, start=1):
        section.warnings += outcome_warnings(results)
        for index, K in enumerate(results.data.K.values, start=1):
            section.status.append(_observed(results, K))
            section.parts.append(_picture(f"model_free_{place}_{index}", results, K))
    section.status.append(_HOW_TO_READ)
    section.parts.append(outcome_table(populations))
    return section

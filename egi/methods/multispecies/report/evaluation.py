"""A hunt in closed loop: the need that is met with flexibility and without, beside what that costs each stock.

Throughout, `found` is `/evaluation` or `/alternative`, or a selection from one.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.methods.management.labels import SHORT_TERM_YEARS
from egi.methods.management.report import results, words
from egi.methods.management.report.verdict import Verdict, conservation_test, doubts, too_few_futures
from egi.methods.multispecies.labels import ALTERNATIVE, AS_SET
from egi.methods.multispecies.report import species
from egi.notices import Notice, serious
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, ORANGE, legend, panels

_LARGEST_UNNOTICED_LACK = 0.01  # as a share of the whales that were to be killed
_LEAST_LOCAL_RISK = 0.05
_CLEAR_ERRORS = 2
_LEAST_FALL_SHOWN = 0.05  # points of the pristine level; less would be printed as 0.0


class Variants(NamedTuple):
    """The same futures, twice."""

    fixed: xr.Dataset
    flexible: xr.Dataset

    @classmethod
    def of(cls, run: Run) -> "Variants":
        return cls(*sorted((run[AS_SET], run[ALTERNATIVE]), key=lambda found: found.attrs["flexibility"]))

    def of_species(self, name: str) -> "Variants":
        return Variants(self.fixed.sel(species=name), self.flexible.sel(species=name))


def _label(found: xr.Dataset) -> str:
    return "with flexibility" if found.attrs["flexibility"] else "without flexibility"


def mean(by_replicate: xr.DataArray, decimals: int) -> Number:
    """With its Monte Carlo error, unless the replicates agree."""
    values = by_replicate.values
    is_certain = len(values) < 2 or np.ptp(values) <= 1e-9
    return number(values.mean(), decimals, None if is_certain else values.std(ddof=1) / np.sqrt(len(values)))


def _what_was_run(run: Run) -> str:
    found = run[AS_SET]
    need = found.need.values[:-1]
    needs = f"{number(need[0], 0)} tonnes a year"
    if not np.isclose(need[0], need[-1]):
        needs = f"{needs} in the first block of years and {number(need[-1], 0)} in the last"
    return (
        f"This run tests a hunt of {words.listed(species.names(run))} for"
        f" {words.counted(results.horizon(found), 'year')} from {found.year.values[0]}, in"
        f" {words.counted(found.sizes['replicate'], 'synthetic future')}. The need is {needs}."
    )


def _need_met(run: Run, variants: Variants) -> str:
    fixed, flexible = (100 * found.need_satisfaction for found in variants)
    sentence = (
        f"On average the hunt lands {mean(fixed, 1)}% of its need without flexibility, and {mean(flexible, 1)}% with"
        f" it: a difference of {mean(flexible - fixed, 1)} points."
    )
    if any(entry["share_taken"] for entry in run.stock["species"].values()):
        allotted = [mean(100 * found.need_allotted, 1) for found in variants]
        sentence += f" It leaves some strikes unused; those allotted would make {allotted[0]}% and {allotted[1]}%."
    return sentence


def _cost(run: Run, variants: Variants) -> str:
    """The futures are paired, so each difference has a smaller error than either of its terms."""
    falls = []
    for name in species.names(run):
        own = variants.of_species(name)
        fall = mean(100 * (own.fixed.final_depletion - own.flexible.final_depletion), 1)
        if fall.value > max(_CLEAR_ERRORS * (fall.error or 0), _LEAST_FALL_SHOWN):
            falls.append(f"{fall} for {name}")
    if not falls:
        return "Flexibility leaves no stock measurably lower at the end."
    return (
        f"Flexibility leaves fewer whales at the end. In points of the pristine level, it costs {words.listed(falls)}."
    )


def _verdicts(run: Run, found: xr.Dataset) -> dict[str, Verdict]:
    return {name: conservation_test(found.sel(species=name)) for name in species.names(run)}


def _conservation(run: Run, variants: Variants) -> str:
    outcomes = []
    for found in variants:
        failing = [name for name, verdict in _verdicts(run, found).items() if not verdict.passes]
        outcome = "every stock passes the conservation test"
        if failing:
            outcome = f"the conservation test fails for {words.listed(failing)}"
        outcomes.append(outcome)
    fixed, flexible = outcomes
    if fixed == flexible:
        return f"With flexibility or without, {fixed}."
    return f"Without flexibility, {fixed}; with it, {flexible}."


def _choice(run: Run, variants: Variants) -> Table:
    rows = []
    for name in species.names(run):
        for found in variants.of_species(name):
            flexibility = "with" if found.attrs["flexibility"] else "without"
            depletion = [results.quantile(found, "final_depletion", share) for share in (0.05, 0.5)]
            risk = results.risk(found, "p_below")
            rows.append([name, flexibility, mean(found.mean_strikes, 1), *depletion, risk])
    threshold = f"{100 * variants.fixed.attrs['threshold']:g}%"
    caption = (
        "What the hunt costs each stock. Final depletion is the number of whales aged 1+ at the end, as a share of the"
        f" pristine level, so higher is safer. The risk is that of ending below {threshold} of it."
    )
    headings = ["Species", "Flexibility", "Strikes a year", "Final depletion, 5%", "Median", "Risk"]
    return Table("choice", caption, headings, rows)


def _need_table(variants: Variants) -> Table:
    titles = {"need_satisfaction": "Landed, all years"}
    if results.horizon(variants.fixed) > SHORT_TERM_YEARS:
        titles["need_satisfaction_20"] = f"Landed, first {SHORT_TERM_YEARS} years"
    titles["need_allotted"] = "Allotted, all years"
    rows = []
    for name, title in titles.items():
        for found in variants:
            points = [
                results.with_error(found.sel(quantile=share), f"{name}_quantile", 3) for share in (0.05, 0.5, 0.95)
            ]
            rows.append([f"{title}, {_label(found)}", mean(found[name], 3), *points])
    caption = "Tonnes as a share of the need. Each future's figure is the mean of its years."
    return Table("need_met", caption, ["Tonnes", "Mean", "5%", "Median", "95%"], rows, in_terminal=True)


def _statistics(run: Run, variants: Variants) -> Table:
    rows = []
    for name in species.names(run):
        for statistic in ("final_depletion", "lowest_depletion", "final_over_unfished", "final_over_start"):
            row: list[str | Number] = [name, results.STATISTICS[statistic].title]
            for found in variants.of_species(name):
                row += [results.quantile(found, statistic, share) for share in (0.05, 0.5)]
            rows.append(row)
    headings = ["Species", "Statistic", "Without, 5%", "Without, median", "With, 5%", "With, median"]
    caption = "The whales aged 1+ of each stock, without flexibility and with it. The IWC's names are in brackets."
    return Table("statistics", caption, headings, rows)


def _paths(name: str, titles: list[str], units: str, selections: list[Variants], caption: str) -> Picture:
    """A panel for each selection, with the median and the 90% interval of each variant."""
    figure, axes = panels(titles, "Year", units, 2 if len(titles) == 4 else 3, 1.9)
    for panel, variants in zip(axes, selections, strict=True):
        for found, colour, dashes in zip(variants, (BLUE, ORANGE), ("-", "--"), strict=True):
            low, median, high = found[f"{name}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
            panel.fill_between(found.year, low, high, color=colour, alpha=0.2, linewidth=0)
            panel.plot(found.year, median, color=colour, linestyle=dashes, label=_label(found))
        if name == "tonnes":
            panel.plot(found.year, found.need, color=GREY, linestyle=":", label="need")
        if name == "depletion":
            panel.axhline(found.attrs["threshold"], color=GREY, linestyle=":", label="threshold")
            panel.set_ylim(top=max(panel.get_ylim()[1], 1.05))
        panel.set_ylim(0, None)
    legend(figure)
    return Picture(name, f"{caption} Lines are medians of the synthetic futures, and bands hold 90% of them.", figure)


def _warnings_of_species(own: Variants) -> list[Notice]:
    warnings = []
    for found in own:
        variant = _label(found).capitalize()
        for doubt in doubts(conservation_test(found)):
            warnings.append(serious(doubt.kind, f"{variant}, t{doubt.message[1:]}", **doubt.figures))

        killed = float(found.total_killed.mean())
        asked_for = killed + float(found.whales_lacking.mean())
        if asked_for - killed > _LARGEST_UNNOTICED_LACK * asked_for:
            message = (
                f"{variant}, the whales ran out: on average {mean(found.total_killed, 0)} were killed, of"
                f" {mean(found.total_killed + found.whales_lacking, 0)}. Try a rule that takes less."
            )
            warnings.append(serious("limit_not_taken", message, killed=killed, asked_for=asked_for))

        is_below = found.lowest_area_depletion < found.attrs["threshold"]
        is_total_below = found.all_areas_depletion < found.attrs["threshold"]
        if is_below.mean() >= max(_LEAST_LOCAL_RISK, 2 * float(is_total_below.mean())):
            message = (
                f"{variant}, some area ends below the threshold in {mean(100 * is_below, 1)}% of futures, which the"
                " figures for the whole stock hide. The stock's own evaluation shows each area."
            )
            warnings.append(serious("local_depletion", message, risk=is_below.mean()))
    return warnings


def _is_deterministic(run: Run) -> bool:
    if "procedure" in run.attrs:  # a user's allocation may draw random numbers
        return False
    return all(species.run_of(run, name)["trial"].attrs["deterministic"] for name in species.names(run))


def _warnings(run: Run, variants: Variants) -> list[Notice]:
    warnings = [] if _is_deterministic(run) else too_few_futures(variants.flexible)
    for name in species.names(run):
        warnings += [species.said_of(name, one) for one in _warnings_of_species(variants.of_species(name))]
    share_held = variants.flexible.years_held / results.horizon(variants.flexible)
    if share_held.any():
        message = (
            f"Your allocation asked for more than a limit or the need allows in {mean(100 * share_held, 1)}% of years."
            " Its strikes were cut, and the results are those of what was left."
        )
        warnings.append(serious("allocation_held", message, share=share_held.mean()))
    return warnings


def evaluation(run: Run) -> Section:
    """The section for `/evaluation` and `/alternative`."""
    variants = Variants.of(run)
    names = species.names(run)
    by_species = [variants.of_species(name) for name in names]
    test = conservation_test(by_species[0].fixed)
    description = (
        "Each species has its own rule, surveys and random numbers, and each future is run twice on the same ones."
        " Without flexibility, a species gives its usual strikes or its limit, whichever is less."
        f" {words.NOT_ADVICE} {species.OWN_ALLOCATION}"
    )
    return Section(
        "Closed loop",
        description,
        status=[
            f"{_what_was_run(run)} {species.flexibility_in_words(run)}",
            _need_met(run, variants),
            _cost(run, variants),
            f"{_conservation(run, variants)} {test.meaning}",
        ],
        warnings=_warnings(run, variants),
        headline=[
            _paths("tonnes", ["Tonnes landed"], "Tonnes a year", [variants], "The tonnes landed, beside the need."),
            _choice(run, variants),
        ],
        parts=[
            _need_table(variants),
            _paths("depletion", names, "Share of pristine", by_species, "The whales aged 1+ of each stock."),
            _paths("strikes", names, "Strikes a year", by_species, "The strikes of each species."),
            _statistics(run, variants),
        ],
    )

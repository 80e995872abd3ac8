"""The catches of a sex-ratio stock, and their share of females."""

import xarray as xr

from egi.methods.sexratio.report.strata import Stratum, strata
from egi.methods.sexratio.report.words import page_table
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, ORANGE, bars, legend, panels
from egi.stored_notices import from_notes


def share_picture(dataset: xr.Dataset, observed: str) -> Picture:
    """The variable `observed` of each fishery, with the fit's expectation if the dataset has one."""
    fisheries = {}
    for stratum in strata(dataset):
        for name in stratum.data.fishery.values:
            fisheries[f"{name}{stratum.suffix}"] = stratum.data.sel(fishery=name).dropna("year", subset=[observed])
    figure, axes = panels(list(fisheries), "Year", "Female share")
    for panel, fishery in zip(axes, fisheries.values(), strict=True):
        panel.plot(fishery.year, fishery[observed], "o", color=GREY, markersize=3.5, label="observed")
        if "expected_female_share" in fishery:
            panel.plot(fishery.year, fishery.expected_female_share, color=BLUE, label="expected")
        panel.set_ylim(0, 1.02)
    legend(figure)
    return Picture("female_share", "The share of females among each fishery's whales of known sex.", figure)


def _removals_picture(populations: list[Stratum]) -> Picture:
    figure, axes = panels([f"Removals{stratum.suffix}" for stratum in populations], "Year", "Whales", columns=2)
    for panel, stratum in zip(axes, populations, strict=True):
        removals = stratum.data.removals
        # The males are drawn over the total, which leaves the females showing above them.
        bars(panel, removals.year, removals.sum("sex"), color=ORANGE, label="females")
        bars(panel, removals.year, removals.sel(sex="male"), color=BLUE, label="males")
    legend(figure)
    return Picture("removals", "All whales taken. Those of unknown sex are shared between the sexes.", figure)


def _fisheries_table(populations: list[Stratum], in_terminal: bool) -> Table:
    rows = []
    for stratum in populations:
        for name in stratum.data.fishery.values:
            fishery = stratum.data.sel(fishery=name)
            females = (fishery.female_share * fishery.sexed).sum()
            years = fishery.year.values[(fishery.sexed + fishery.unsexed).values > 0]
            rows.append(
                {
                    "Fishery": name + stratum.suffix,
                    "Years": f"{years[0]}-{years[-1]}" if len(years) else "-",
                    "Years sexed": int((fishery.sexed > 0).sum()),
                    "Sexed": number(fishery.sexed.sum(), 0),
                    "Unsexed": number(fishery.unsexed.sum(), 0),
                    "Female share": number(females / fishery.sexed.sum(), 3),
                }
            )
    caption = "Each fishery's catch of whales whose sex was recorded (sexed), and of the rest."
    removed = sum(float(stratum.data.removals.sum()) for stratum in populations)
    in_fisheries = sum(float(stratum.data.sexed.sum() + stratum.data.unsexed.sum()) for stratum in populations)
    if round(removed - in_fisheries) > 0:
        caption += (
            f" Of the {number(removed, 0)} whales taken, {number(removed - in_fisheries, 0)} belong to no fishery. They"
            " count only as removals, and their sex ratio is not fitted."
        )
    return page_table("fisheries", caption, rows, in_terminal)


def catches(run: Run) -> Section:
    populations = strata(run["data"])
    is_check = run.attrs["analysis"] == "check"
    section = Section("Catches", warnings=from_notes(run["data"].attrs))
    section.parts = [_fisheries_table(populations, in_terminal=is_check), _removals_picture(populations)]
    if is_check:
        for stratum in populations:
            section.status.append(
                f"These catches{stratum.suffix} could have been taken only if there were at least"
                f" {number(stratum.data.smallest_K, 0)} whales aged 1+ before whaling (K)."
            )
        section.parts.append(share_picture(run["data"], "female_share"))
    return section

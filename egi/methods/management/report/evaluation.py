"""One rule in closed loop."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from egi.methods.management.model.statistics import SHORT_TERM_YEARS
from egi.methods.management.report import cautions, deaths
from egi.methods.management.report.limit import NOT_ADVICE
from egi.methods.spatial.report import names
from egi.report.parts import Number, Picture, Section, Table, chance, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, legend, panels

COMPONENTS = names.COMPONENTS | {"mature": "Mature"}
STATISTICS = {
    "final_depletion": ("Final depletion (D1)", 3),
    "lowest_depletion": ("Lowest depletion (D2)", 3),
    "final_over_unfished": ("Final over unfished (D8)", 3),
    "lowest_over_unfished": ("Lowest over unfished", 3),
    "lowest_abundance": ("Lowest abundance (D9)", 0),
    "final_over_start": ("Final over start (D10)", 3),
    "total_catch": ("Total catch", 0),
    "total_catch_over_K": ("Total catch over K", 3),
    "need_satisfaction_20": ("Need met, 20 years (N9)", 3),
    "need_satisfaction": ("Need met (N9)", 3),
    "downstep": ("Downstep (N12)", 3),
}
_SINGLE_REPLICATES = 3
_WADES_TESTS = {(0.3, 100), (0.5, 20)}  # the depletion at the start, and the years
_WADES_THRESHOLD = 0.5


def overall(run: Run) -> xr.Dataset:
    """All areas together, and the first component: mature whales in the IWC's trials, and ages 1+ of a stock."""
    return run["evaluation"].isel(component=0, area=-1, missing_dims="ignore")


def quantile(found: xr.Dataset, name: str, share: float) -> Number:
    at = found.sel(quantile=share)
    return number(at[f"{name}_quantile"], STATISTICS[name][1], at[f"{name}_quantile_error"])


def draw_paths(panel: Axes, found: xr.Dataset, name: str) -> None:
    low, median, high = found[f"{name}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
    panel.fill_between(found.year, low, high, color=BLUE, alpha=0.2, linewidth=0, label="90% interval")
    for single in found[name][:_SINGLE_REPLICATES].values:
        panel.plot(found.year, single, color=GREY, linewidth=0.6, label="single replicates")
    panel.plot(found.year, median, color=BLUE, label="median")
    if name == "depletion":
        panel.axhline(found.attrs["threshold"], color=GREY, linestyle=":", label="threshold")
    panel.set_ylim(0, None)


def _by_area(run: Run) -> list[Table | Picture]:
    found = run["evaluation"].isel(component=-1)
    if found.sizes.get("area", 0) <= 2:
        return []
    who, areas = COMPONENTS[found.component.item()], found.area.values[:-1]
    figure, axes = panels([names.area(run, area) for area in areas], "Year", "Share of pristine", 4, 1.5)
    rows = []
    for panel, area in zip(axes, areas, strict=True):
        draw_paths(panel, one := found.sel(area=area), "depletion")
        risks = (chance(one[name], one[f"{name}_error"]) for name in ("p_below", "p_ever_below"))
        rows.append(
            [
                names.area(run, area),
                *(quantile(one, "final_depletion", share) for share in (0.05, 0.5)),
                quantile(one, "lowest_depletion", 0.05),
                *risks,
            ]
        )
    legend(figure)
    headings = ["Area", "Final, 5%", "Final, median", "Lowest, 5%", "Ends below", "Ever below"]
    return [
        Picture("areas", f"{who} in each area.", figure),
        Table("areas", f"Depletion of {who.lower()} in each area. {deaths.meaning_of_catch(run)}", headings, rows),
    ]


def _statistics(run: Run) -> Table:
    found, rows = run["evaluation"].isel(area=-1, missing_dims="ignore"), []
    years_under_the_rule = found.year.values[-1] - found.attrs.get("first_limit_year", found.year.values[0])
    for name, (title, _) in STATISTICS.items():
        if name == "need_satisfaction_20" and years_under_the_rule < SHORT_TERM_YEARS:
            continue
        for component in (found.component.values if "component" in found[name].dims else [""]) if name in found else ():
            one = found.sel(component=component) if component else found
            rows.append(
                [
                    title,
                    COMPONENTS.get(component, ""),
                    *(quantile(one, name, share) for share in (0.05, 0.5, 0.95, 0.96)),
                ]
            )
    rows.append(["Average annual variation", "", "", number(found.aav, 3, found.aav_error), "", ""])
    return Table(
        "statistics",
        (
            "The statistics of both"
            f" traditions{', for all areas together' * (run['evaluation'].sizes.get('area', 0) > 2)}."
            f" {deaths.meaning_of_catch(run)}"
        ),
        ["Statistic", "Of", "5%", "Median", "95%", "96%"],
        rows,
        True,
    )


def _local_depletion(run: Run) -> list[str]:
    found = run["evaluation"].isel(component=-1)
    if found.sizes.get("area", 0) <= 2:
        return []
    worst = found.isel(area=int(found.p_below.values[:-1].argmax()))
    is_alone = names.standing_out(found.p_below.values[:-1], 2 * float(worst.p_below_error)) is not None
    if worst.p_below < max(0.05, 2 * float(found.p_below[-1])):
        return []
    where = names.area(run, worst.area.item()) if is_alone else "more than one area"
    return [
        f"The total hides local depletion: in {where},"
        f" {COMPONENTS[worst.component.item()].lower()} end below the threshold in"
        f" {chance(worst.p_below, worst.p_below_error)} of replicates."
    ]


def _description(run: Run) -> str:
    found = overall(run)
    facts = found.attrs
    years = found.year.values
    sentences = [
        f"{found.sizes['replicate']:,} synthetic replicates, with catches in years {years[0]} to {years[-2]}.",
        NOT_ADVICE,
    ]
    if facts["managed"]:
        seen = ", ".join(names.area(run, area) for area in facts["managed"])
        sentences.append(
            f"The rule sees {seen}, and its limit is cascaded." if facts["cascaded"] else f"The rule sees {seen}."
        )
    if "survey_interval" in facts:
        sentences.append(f"The years between surveys are {facts['survey_interval']}.")
    if facts["managed"] and facts.get("first_survey_simulated"):
        sentences.append("There is no real estimate of those areas, so the first survey is simulated too.")
    return " ".join(sentences)


def _meaning_of_depletion(run: Run) -> list[str]:
    if run.config["scenario"]["final_K"] == 1:
        return []
    if "lowest_over_unfished" not in run["evaluation"]:  # up to egi 0.2.0
        return ["K changes, and depletion here is against the same stock with no future catch, however depleted."]
    return ["K changes, so depletion is against a stock that was never hunted and follows that K."]


def _test_of_a_logistic_stock(run: Run) -> str:
    found = overall(run)
    threshold = found.attrs["threshold"]
    years = int(np.ptp(found.year.values))
    demand = f"that 95% of replicates end above {100 * threshold:g}% of K after {years} years"
    if threshold == _WADES_THRESHOLD and (run.config["scenario"]["initial_depletion"], years) in _WADES_TESTS:
        return f"Wade's test, {demand}"
    return f"the test {demand}. Wade's own tests have another start, threshold or horizon"


def _verdict(run: Run) -> str:
    found = overall(run)
    if run.config["scenario"]["truth"] == "logistic":
        margin = number(0.05 - found.p_below, error=found.p_below_error)
        test = _test_of_a_logistic_stock(run)
    else:
        final = quantile(found, "final_depletion", 0.05)
        growth = quantile(found, "final_over_start", 0.05)
        margins = [final._replace(value=final.value - 0.6), growth._replace(value=growth.value - 1)]
        margin = max(margins, key=lambda one: one.value / max(one.error or 0, 1e-12))
        test = (
            "the usual, unconfirmed test of conservation: that the 5% point of D1 is at least 0.6, or that of D10 at"
            " least 1"
        )
    verdict = f"The rule {'passes' if margin.value >= 0 else 'fails'} {test}."
    if abs(margin.value) < 2 * (margin.error or 0):
        verdict += " That is within Monte Carlo error of going the other way: raise analysis.replicates."
    return verdict


def _trajectories(run: Run, who: str) -> Picture:
    figure, (left, right) = panels([f"Depletion, {who}", "Catch"], "Year", "Share of pristine", 2, 2.2)
    draw_paths(left, overall(run), "depletion")
    draw_paths(right, overall(run), "catch")
    right.set_ylabel("Whales")
    legend(figure)
    return Picture("trajectories", "Synthetic futures under the rule.", figure)


def _outcome(run: Run, who: str) -> Table:
    found = overall(run)
    rows = [
        [STATISTICS[name][0], *(quantile(found, name, share) for share in (0.05, 0.5, 0.95))]
        for name in ("final_depletion", "lowest_depletion", "total_catch", "need_satisfaction")
        if name in found
    ]
    caption = f"Conservation ({who}) and use over {np.ptp(found.year.values)} years. {deaths.meaning_of_catch(run)}"
    return Table("outcome", caption, ["Statistic", "5%", "Median", "95%"], rows)


def evaluation(run: Run) -> Section:
    found = overall(run)
    facts = found.attrs
    who = COMPONENTS[found.component.item()].lower()
    section = Section("Closed loop", _description(run))
    limit_year = facts.get("first_limit_year")
    survey_year = facts.get("first_limit_survey_year")
    section.warnings = [
        *cautions.about_the_evidence(run, facts, limit_year, survey_year, bool(facts["cascaded"])),
        *deaths.warnings(run),
        *_local_depletion(run),
    ]
    if not facts.get("posterior_converged", 1):
        section.warnings.append("The truths come from a posterior that HAS NOT CONVERGED.")
    section.status = [
        f"In {found.sizes['replicate']:,} synthetic replicates, depletion ({who}) ends below"
        f" {100 * facts['threshold']:g}% in {chance(found.p_below, found.p_below_error)}, and is below it at some time"
        f" in {chance(found.p_ever_below, found.p_ever_below_error)}.",
        *_meaning_of_depletion(run),
        _verdict(run),
        *cautions.dates_of_sums(facts),
    ]
    section.headline = [_trajectories(run, who), _outcome(run, who)]
    section.parts = [_statistics(run), *deaths.by_cause(run), *_by_area(run)]
    return section

"""One rule in closed loop."""

from typing import Any

import numpy as np
import xarray as xr

from egi.inference.checks import quantile_error
from egi.methods.management.labels import SHORT_TERM_YEARS
from egi.methods.management.report import areas, cautions, deaths, results, words
from egi.methods.management.report.results import STATISTICS, overall, quantile
from egi.methods.management.report.stock import is_generic, truth_of
from egi.methods.management.report.verdict import doubts, too_few_futures, verdict_on
from egi.notices import Notice, unusable
from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import legend, panels

_MAIN_STATISTICS = ("final_depletion", "lowest_depletion", "total_catch", "need_satisfaction")
_MOST_REPLICATES_READ = 2000  # for the stock at the start, since all their trajectories might not fit in memory


def _what_was_run(run: Run) -> str:
    found = overall(run)
    span = words.counted(results.horizon(found), "year")
    if not is_generic(run):
        span += f" from {found.year.values[0]}"
    opening = f"This run tests {words.rule(run)} for {span}"
    if results.is_deterministic(found):
        return f"{opening}. Nothing in it is random, so there is only one synthetic future."
    return f"{opening}, in {words.counted(found.sizes['replicate'], 'synthetic future')}."


def _the_start(run: Run) -> str:
    """How many whales there are when management begins, and how depleted they are."""
    found = overall(run).isel(replicate=slice(_MOST_REPLICATES_READ))
    who = words.whales(found.component.item())
    depletion = found.depletion.isel(year=0).values
    level = f"{np.median(depletion):.0%} of the pristine level"
    # The pristine number follows from the lowest abundance and depletion, unless K changes or the stock dies out.
    is_pristine_known = run.config["scenario"]["final_K"] == 1 and found.lowest_depletion.values.all()
    if is_generic(run) or not is_pristine_known:  # a generic stock's size is arbitrary
        return f"At the start, {who} are at about {level}."
    pristine = found.lowest_abundance.values / found.lowest_depletion.values
    whales = depletion * pristine
    if np.ptp(whales) < 0.5:
        return f"At the start there are {number(whales[0], 0)} {who}, which is {level}."
    low, median, high = np.quantile(whales, [0.05, 0.5, 0.95])
    (error,) = quantile_error(whales, np.array([0.5]))
    return (
        f"At the start there are {number(median, 0, error)} {who} (90% interval about {_rounded(low)} to"
        f" {_rounded(high)}), which is about {level}."
    )


def _rounded(whales: float) -> str:
    """To three significant figures."""
    return f"{float(f'{whales:.3g}'):,.0f}"


def _the_risks(run: Run) -> str:
    found = overall(run)
    level = f"{100 * found.attrs['threshold']:g}% of the pristine level"
    if not results.is_deterministic(found):
        return (
            f"The risk that they end below {level} is {results.risk(found, 'p_below')}, and the risk that they are"
            f" below it in any year is {results.risk(found, 'p_ever_below')}."
        )
    if found.p_below:
        return f"They end below {level}."
    if found.p_ever_below:
        return f"They are below {level} for a time, but do not end below it."
    return f"They are never below {level}."


def _meaning_of_depletion(run: Run) -> list[str]:
    if run.config["scenario"]["final_K"] == 1:
        return []
    if "lowest_over_unfished" not in run["evaluation"]:  # up to egi 0.2.0
        return ["K changes, and depletion here is against the same stock with no future catch, however depleted."]
    return ["K changes in this scenario, so the pristine level is that of a stock that was never hunted."]


def _description(run: Run) -> str:
    """What the rule was shown."""
    facts = run["evaluation"].attrs
    sentences = ["Each replicate is one synthetic future, in which surveys, limits and catches follow each other."]
    if facts["managed"]:
        sentences.append(f"The rule sets one limit for {words.areas(run, facts['managed'])}.")
        if facts["cascaded"]:
            sentences.append("That is shared among them by their own surveys (cascading).")
        if facts.get("first_survey_simulated"):
            sentences.append("There is no real estimate of the managed areas, so the first survey is simulated too.")
    if "survey_interval" in facts:
        sentences.append(f"Surveys are {words.counted(facts['survey_interval'], 'year')} apart.")
    sentences += words.uptake(run.config["analysis"])
    return " ".join([*sentences, *cautions.dates_of_sums(facts), words.NOT_ADVICE])


def _unconverged_posterior(run: Run) -> list[Notice]:
    """One that was sampled in this run has a section of its own, which says so."""
    if run["evaluation"].attrs.get("posterior_converged", 1) or not run.config["analysis"]["posterior"]:
        return []
    message = (
        "The futures start from a stored posterior that HAS NOT CONVERGED, so do not use these risks or catches."
        " Sample it again with more analysis.draws, and give that folder as analysis.posterior."
    )
    return [unusable("not_converged", message)]


def _warnings(run: Run) -> list[Notice]:
    facts = run["evaluation"].attrs
    limit_year = facts.get("first_limit_year")
    survey_year = facts.get("first_limit_survey_year")
    return [
        *_unconverged_posterior(run),
        *cautions.about_the_evidence(run, facts, limit_year, survey_year, bool(facts["cascaded"])),
        *deaths.warnings(run),
        *areas.local_depletion(run),
    ]


def _trajectories(run: Run) -> Picture:
    found = overall(run)
    titles = [f"Depletion of {words.whales(found.component.item())}", "Catch"]
    figure, (left, right) = panels(titles, "Year", "Share of pristine", 2, 2.2)
    results.draw_paths(left, found, "depletion")
    results.draw_paths(right, found, "catch")
    right.set_ylabel("Whales")
    legend(figure)
    return Picture("trajectories", "Synthetic futures under the rule.", figure)


def _row(found: xr.Dataset, name: str, shares: tuple[float, ...], *labels: str) -> list[Any]:
    return [STATISTICS[name].title, *labels, *(quantile(found, name, share) for share in shares)]


def _outcome(run: Run) -> Table:
    found = overall(run)
    rows = [_row(found, name, (0.05, 0.5, 0.95)) for name in _MAIN_STATISTICS if name in found]
    sentences = [
        f"The outcome. Depletion is the number of {words.whales(found.component.item())} as a share of the pristine"
        " level, so higher is safer.",
        deaths.meaning_of_catch(run),
    ]
    if truth_of(run) == "rmp":
        sentences.append("Their unit is the yearly catch on record before management.")
    return Table("outcome", " ".join(sentences), ["Statistic", "5%", "Median", "95%"], rows)


def _names_of_statistics(found: xr.Dataset) -> list[str]:
    """Those that are stored, but not the one of 20 years unless the rule ran for as long."""
    names = [name for name in STATISTICS if name in found]
    years = found.year.values
    years_under_the_rule = years[-1] - found.attrs.get("first_limit_year", years[0])
    if "need_satisfaction_20" in names and years_under_the_rule < SHORT_TERM_YEARS:
        names.remove("need_satisfaction_20")
    return names


def _statistics(run: Run) -> Table:
    found = results.all_areas(run)
    shares = (0.05, 0.5, 0.95, 0.96)
    rows = []
    for name in _names_of_statistics(found):
        if "component" in found[name].dims:
            for component in found.component.values:
                rows.append(_row(found.sel(component=component), name, shares, words.COMPONENT_TITLES[component]))
        else:
            rows.append(_row(found, name, shares, ""))
    rows.append(["Average annual variation", "", "", results.with_error(found, "aav", 3), "", ""])

    where = " for all areas together" if results.has_several_areas(run["evaluation"]) else ""
    caption = (
        f"Every statistic{where}, with the IWC's name for it in brackets. Unfished means the same future with no"
        " hunt. The downstep measures falls in the catch from one block of years to the next, and the average annual"
        " variation its changes from year to year; low is good for both. The 96% point is there because the IWC's"
        f" single-stock trials report it. {deaths.meaning_of_catch(run)}"
    )
    return Table("statistics", caption, ["Statistic", "Of", "5%", "Median", "95%", "96%"], rows)


def evaluation(run: Run) -> Section:
    """The section for `/evaluation`."""
    verdict = verdict_on(run)
    return Section(
        "Closed loop",
        _description(run),
        status=[
            _what_was_run(run),
            f"{_the_start(run)} {_the_risks(run)}",
            *_meaning_of_depletion(run),
            f"The rule {verdict.word} {verdict.test}. {verdict.meaning}",
        ],
        warnings=[*_warnings(run), *doubts(verdict), *too_few_futures(overall(run))],
        headline=[_trajectories(run), _outcome(run)],
        parts=[_statistics(run), *deaths.by_cause(run), *areas.by_area(run)],
    )

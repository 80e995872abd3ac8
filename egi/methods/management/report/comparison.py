"""Rules side by side: their trade-offs, their spread by scenario, and whether they differ beyond Monte Carlo error."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from egi.methods.management.report import deaths
from egi.methods.management.report.evaluation import STATISTICS, draw_paths, overall, quantile
from egi.methods.management.report.limit import NOT_ADVICE
from egi.report.parts import Number, Picture, Section, Table, chance, number, table_of
from egi.report.run import Run
from egi.report.style import GREY, legend, line, panels
from egi.report.sweep import distinguish

_RESAMPLES, _CLEAR, _MOST_PANELS = 200, 2.58, 24
_MARKERS = "os^Dv<>P"


class _Entry(NamedTuple):
    rule: str
    scenario: str  # with whatever else differs, apart from the rule
    found: xr.Dataset


def _entries(runs: list[Run]) -> list[_Entry]:
    rules = distinguish(
        [{"procedure": run.config["procedure"]} for run in runs], [run.attrs["procedure"] for run in runs]
    )
    others = [{key: value for key, value in run.config.items() if key != "procedure"} for run in runs]
    return list(map(_Entry, rules, distinguish(others, [run.attrs["scenario"] for run in runs]), map(overall, runs)))


def _compared(entries: list[_Entry]) -> list[tuple[str, float]]:
    use = "need_satisfaction" if all("need_satisfaction" in entry.found for entry in entries) else None
    return [("final_depletion", 0.5), ("lowest_depletion", 0.05), ("total_catch", 0.5), *([(use, 0.5)] if use else [])]


def _title(name: str, share: float) -> str:
    return f"{STATISTICS[name][0]}, {'median' if share == 0.5 else '5%'}"


def _trade_offs(entries: list[_Entry]) -> Picture:
    rules, scenarios = (list(dict.fromkeys(column)) for column in list(zip(*entries, strict=True))[:2])
    uses = _compared(entries)[2:]
    figure, axes = panels([""] * len(uses), "", _title("final_depletion", 0.05), 2, 2.6)
    for panel, (use, share) in zip(axes, uses, strict=True):
        for entry in entries:
            x, y = quantile(entry.found, use, share), quantile(entry.found, "final_depletion", 0.05)
            colour, marker = (
                line(rules.index(entry.rule))["color"],
                _MARKERS[scenarios.index(entry.scenario) % len(_MARKERS)],
            )
            panel.errorbar(
                x.value, y.value, 1.96 * (y.error or 0), 1.96 * (x.error or 0), fmt=marker, color=colour, markersize=5
            )
        panel.axhline(0.6, color=GREY, linestyle=":")
        panel.set(xlabel=_title(use, share), xlim=(0, 1.08 * panel.get_xlim()[1]))
    for i, rule in enumerate(rules):
        axes[0].plot([], [], color=line(i)["color"], linewidth=5, label=rule)
    for i, scenario in enumerate(scenarios if len(scenarios) > 1 else ()):
        axes[0].plot([], [], _MARKERS[i % len(_MARKERS)], color=GREY, label=scenario)
    legend(figure)
    return Picture(
        "trade_offs",
        "Conservation against use; up and to the right is better. Bars are 95% Monte Carlo intervals.",
        figure,
    )


def _intervals(entries: list[_Entry]) -> Picture:
    rules, scenarios = (list(dict.fromkeys(column)) for column in list(zip(*entries, strict=True))[:2])
    names = [name for name, _ in _compared(entries)]
    figure, axes = panels([STATISTICS[name][0] for name in names], "", "", 2, 2.2, slant=len(scenarios) > 3)
    for panel, name in zip(axes, names, strict=True):
        for entry in entries:
            at = scenarios.index(entry.scenario) + 0.7 * ((rules.index(entry.rule) + 0.5) / len(rules) - 0.5)
            low, median, high = entry.found[f"{name}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
            style = {"color": line(rules.index(entry.rule))["color"], "label": entry.rule}
            panel.errorbar(at, median, [[median - low], [high - median]], fmt="o", markersize=4, **style)
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(scenarios) > 3 else {}
        panel.set_xticks(range(len(scenarios)), scenarios, **slant)
        panel.set(ylim=(0, 1.05 * panel.get_ylim()[1]), xlim=(-0.5, len(scenarios) - 0.5))
    legend(figure)
    return Picture("intervals", "Medians and 90% intervals over replicates, by scenario.", figure)


def _trajectories(entries: list[_Entry], name: str) -> Picture:
    shown, rules = entries[:_MOST_PANELS], len({entry.rule for entry in entries})
    shown.sort(key=lambda entry: [one.scenario for one in entries].index(entry.scenario))
    titles = [entry.rule if len(entries) == rules else f"{entry.rule}, {entry.scenario}" for entry in shown]
    figure, axes = panels(
        titles, "Year", "Whales" if name == "catch" else "Share of pristine", min(max(rules, 2), 4), 1.4
    )
    for panel, entry in zip(axes, shown, strict=True):
        draw_paths(panel, entry.found, name)
    for panel, entry in zip(axes, shown, strict=True):
        panel.set_ylim(
            0,
            max(other.get_ylim()[1] for other, one in zip(axes, shown, strict=True) if one.scenario == entry.scenario),
        )
    legend(figure)
    more = f" Only the first {_MOST_PANELS} runs are shown." * (len(entries) > _MOST_PANELS)
    return Picture(
        f"{name}_paths",
        f"{name.capitalize()} through the years. The single replicates have the same luck under every rule.{more}",
        figure,
    )


def _difference(first: np.ndarray, second: np.ndarray, name: str, share: float) -> Number:
    """The replicates are pairs, so they are resampled together, and the luck that they share cancels."""
    rng, pairs = np.random.default_rng(0), np.array([first, second])
    resampled = [
        np.diff(np.quantile(pairs[:, rng.integers(len(first), size=len(first))], share, axis=1))
        for _ in range(_RESAMPLES)
    ]
    gap, error = np.quantile(first, share) - np.quantile(second, share), float(np.std(resampled))
    is_clear = abs(gap) > _CLEAR * error + 1e-9 and len(first) >= 20
    return number(
        gap, STATISTICS[name][1], error, "" if is_clear else " (no clear difference)", "within Monte Carlo error"
    )


def _differences(entries: list[_Entry], section: Section) -> None:
    rows, compared = [], _compared(entries)
    for first, second in itertools.combinations(entries, 2):
        if first.scenario == second.scenario:
            cells = [
                _difference(first.found[name].values, second.found[name].values, name, share)
                for name, share in compared
            ]
            rows.append([f"{first.rule} - {second.rule}", first.scenario, *cells])
    if rows:
        unclear = sum(bool(row[2].note) for row in rows if isinstance(row[2], Number))
        advice = f" For the other {unclear}, raise analysis.replicates or take them as alike." * bool(unclear)
        section.status.append(
            f"{len(rows) - unclear} of {len(rows)} pairs of rules differ in median final depletion by more than"
            f" Monte Carlo error.{advice}"
        )
        caption = (
            f"Differences between rules. One is clear when it passes {_CLEAR} standard errors, as chance makes it"
            " once in 100."
        )
        section.parts.append(
            Table("differences", caption, ["Rules", "Scenario", *(_title(*one) for one in compared)], rows, True)
        )


def _unequal_deaths(entries: list[_Entry]) -> list[str]:
    for first, second in itertools.combinations(entries, 2):
        other_deaths = [entry.found.attrs.get("other_deaths", 0) for entry in (first, second)]
        if first.scenario == second.scenario and other_deaths[0] != other_deaths[1]:
            return [
                f"{first.rule} meets {other_deaths[0]:g} other deaths a year and {second.rule} {other_deaths[1]:g}, so"
                " they are not tested on the same truth. scenario.other_deaths gives every rule the same."
            ]
    return []


def _closed_loop(runs: list[Run]) -> Section:
    entries, section = _entries(runs), Section("Rules in closed loop", NOT_ADVICE)
    rows = [
        {"Rule": entry.rule, "Scenario": entry.scenario}
        | {_title(*one): quantile(entry.found, *one) for one in _compared(entries)}
        | {"Ends below threshold": chance(entry.found.p_below, entry.found.p_below_error)}
        for entry in entries
    ]
    meanings = dict.fromkeys(deaths.meaning_of_catch(run) for run in runs)
    caption = "The rules, on synthetic futures. "
    caption += next(iter(meanings)) if len(meanings) == 1 else "Each run's page says what its catches count."
    section.warnings += _unequal_deaths(entries)
    section.headline = [_trade_offs(entries), table_of("rules", caption, rows)]
    section.parts = [_intervals(entries), _trajectories(entries, "depletion"), _trajectories(entries, "catch")]
    _differences(entries, section)
    return section


def compare(runs: list[tuple[str, Run]]) -> list[Section]:
    limits = [
        {
            "Run": name,
            "Year": run["catch_limit"].attrs["year"],
            "Nominal limit": number(run["catch_limit"].nominal_limit, 1),
            "Limit": number(run["catch_limit"].limit, 1),
        }
        for name, run in runs
        if "catch_limit" in run
    ]
    tunings = [
        {
            "Run": name,
            "Target": run["tuning"].attrs["target"],
            "Value": number(run["tuning"].value, None, run["tuning"].value_error)
            if run["tuning"].reachable
            else "unreachable",
        }
        for name, run in runs
        if "tuning" in run
    ]
    sections = (
        [
            Section(
                "Catch limits",
                status=[NOT_ADVICE],
                headline=[table_of("limits", "Whales a year, counted as in the catch table.", limits)],
            )
        ]
        if limits
        else []
    )
    sections += [Section("Tunings", headline=[table_of("tunings", "The tuned values.", tunings)])] if tunings else []
    return sections + (
        [_closed_loop(evaluated)] if (evaluated := [run for _, run in runs if "evaluation" in run]) else []
    )

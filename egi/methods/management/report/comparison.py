"""The runs of a sweep side by side: limits, tunings, and rules in closed loop."""

from typing import Any

from egi.methods.management.report import deaths, differences, results, words
from egi.methods.management.report.differences import Criterion, RuleRun
from egi.methods.management.report.results import STATISTICS, quantile
from egi.methods.management.report.tuning import tuned_value
from egi.methods.management.report.verdict import LEAST_FINAL_DEPLETION, Verdict, verdict_on
from egi.report.parts import Picture, Section, Table, number, table_of
from egi.report.run import Run
from egi.report.style import GREY, legend, line, panels
from egi.report.sweep import distinguish

_MOST_PANELS = 24
_MARKERS = "os^Dv<>P"


def _named(runs: list[Run]) -> list[RuleRun]:
    """Each rule and each scenario is named by the settings that set it apart."""
    of_the_rule = [{"procedure": run.config["procedure"]} for run in runs]
    of_the_rest = [{key: value for key, value in run.config.items() if key != "procedure"} for run in runs]
    rules = distinguish(of_the_rule, [run.attrs["procedure"] for run in runs])
    scenarios = distinguish(of_the_rest, [run.attrs["scenario"] for run in runs])
    return [
        RuleRun(rule, scenario, results.overall(run))
        for rule, scenario, run in zip(rules, scenarios, runs, strict=True)
    ]


def _rules(runs: list[RuleRun]) -> list[str]:
    return list(dict.fromkeys(run.rule for run in runs))


def _scenarios(runs: list[RuleRun]) -> list[str]:
    return list(dict.fromkeys(run.scenario for run in runs))


def _colours(runs: list[RuleRun]) -> dict[str, str]:
    """By rule."""
    return {rule: line(place)["color"] for place, rule in enumerate(_rules(runs))}


def _trade_offs(runs: list[RuleRun]) -> Picture:
    colours = _colours(runs)
    markers = {scenario: _MARKERS[place % len(_MARKERS)] for place, scenario in enumerate(_scenarios(runs))}
    conservation = Criterion("final_depletion", 0.05)
    uses = differences.criteria_of_use(runs)
    figure, axes = panels([""] * len(uses), "", conservation.title, 2, 2.6)
    for panel, use in zip(axes, uses, strict=True):
        for run in runs:
            x = quantile(run.found, use.name, use.share)
            y = quantile(run.found, conservation.name, conservation.share)
            panel.errorbar(
                x.value,
                y.value,
                xerr=1.96 * (x.error or 0),
                yerr=1.96 * (y.error or 0),
                fmt=markers[run.scenario],
                color=colours[run.rule],
                markersize=5,
            )
        panel.axhline(LEAST_FINAL_DEPLETION, color=GREY, linestyle=":")
        _, right = panel.get_xlim()
        panel.set(xlabel=use.title, xlim=(0, 1.08 * right))

    # Empty lines, for the legend.
    for rule, colour in colours.items():
        axes[0].plot([], [], color=colour, linewidth=5, label=rule)
    if len(markers) > 1:
        for scenario, marker in markers.items():
            axes[0].plot([], [], marker, color=GREY, label=scenario)
    legend(figure)
    caption = (
        "Whales left against whales caught; up and to the right is better. Bars are 95% Monte Carlo intervals, and the"
        f" dotted line is at {LEAST_FINAL_DEPLETION:.0%} of the pristine level."
    )
    return Picture("trade_offs", caption, figure)


def _intervals(runs: list[RuleRun]) -> Picture:
    rules = _rules(runs)
    scenarios = _scenarios(runs)
    colours = _colours(runs)
    names = [criterion.name for criterion in differences.criteria_of(runs)]
    is_crowded = len(scenarios) > 3
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    figure, axes = panels([STATISTICS[name].title for name in names], "", "", 2, 2.2, slant=is_crowded)
    for panel, name in zip(axes, names, strict=True):
        for run in runs:
            offset = 0.7 * ((rules.index(run.rule) + 0.5) / len(rules) - 0.5)  # the rules stand side by side
            x = scenarios.index(run.scenario) + offset
            low, median, high = run.found[f"{name}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
            spread = [[median - low], [high - median]]
            panel.errorbar(x, median, spread, fmt="o", markersize=4, color=colours[run.rule], label=run.rule)
        panel.set_xticks(range(len(scenarios)), scenarios, **slant)
        _, top = panel.get_ylim()
        panel.set(ylim=(0, 1.05 * top), xlim=(-0.5, len(scenarios) - 0.5))
    legend(figure)
    return Picture("intervals", "The median and the 90% interval of the futures, by scenario.", figure)


def _trajectories(runs: list[RuleRun], name: str, unit: str) -> Picture:
    scenarios = _scenarios(runs)
    shown = sorted(runs[:_MOST_PANELS], key=lambda run: scenarios.index(run.scenario))
    titles = [run.rule if len(scenarios) == 1 else f"{run.rule}, {run.scenario}" for run in shown]
    columns = min(max(len(_rules(runs)), 2), 4)
    figure, axes = panels(titles, "Year", unit, columns, 1.4)

    tops = dict.fromkeys(scenarios, 0.0)  # the panels of a scenario share one scale
    for panel, run in zip(axes, shown, strict=True):
        results.draw_paths(panel, run.found, name)
        _, top = panel.get_ylim()
        tops[run.scenario] = max(tops[run.scenario], top)
    for panel, run in zip(axes, shown, strict=True):
        panel.set_ylim(0, tops[run.scenario])
    legend(figure)

    caption = (
        f"{name.capitalize()} through the years. The single futures have the same random numbers under every rule."
    )
    if len(runs) > _MOST_PANELS:
        caption += f" Only the first {_MOST_PANELS} runs are shown."
    return Picture(f"{name}_paths", caption, figure)


def _table_of_rules(runs: list[Run], named: list[RuleRun], verdicts: list[Verdict]) -> Table:
    rows = []
    for run, verdict in zip(named, verdicts, strict=True):
        row: dict[str, Any] = {"Rule": run.rule, "Scenario": run.scenario}
        for criterion in differences.criteria_of(named):
            row[criterion.title] = quantile(run.found, criterion.name, criterion.share)
        row["Ends below threshold"] = results.risk(run.found, "p_below")
        row["Test"] = verdict.word if verdict.is_clear else "unclear"
        rows.append(row)

    sentences = ["The rules in synthetic futures. Depletion is a share of the pristine level, so higher is safer."]
    thresholds = {run.found.attrs["threshold"] for run in named}
    if len(thresholds) == 1:
        sentences.append(f"The threshold is {100 * thresholds.pop():g}% of that level.")
    meanings = {deaths.meaning_of_catch(run) for run in runs}
    sentences.append(meanings.pop() if len(meanings) == 1 else "Each run's page says what its catches count.")
    return table_of("rules", " ".join(sentences), rows)


def _who_passes(named: list[RuleRun], verdicts: list[Verdict]) -> str:
    failing = _rules([run for run, verdict in zip(named, verdicts, strict=True) if not verdict.passes])
    if not failing:
        outcome = "The conservation test is passed in every run."
    else:
        verb = "fails" if len(failing) == 1 else "fail"
        where = " in at least one scenario" if len(_scenarios(named)) > 1 else ""
        outcome = f"{words.listed(failing)} {verb} the conservation test{where}."
    meanings = {verdict.meaning for verdict in verdicts}
    meaning = meanings.pop() if len(meanings) == 1 else "Each run's page says what its test asks."
    return f"{outcome} {meaning}"


def _closed_loop(runs: list[Run]) -> Section:
    named = _named(runs)
    verdicts = [verdict_on(run) for run in runs]
    section = Section(
        "Rules in closed loop",
        words.NOT_ADVICE,
        status=[_who_passes(named, verdicts)],
        warnings=[*differences.unequal_deaths(named)],
        headline=[_trade_offs(named), _table_of_rules(runs, named, verdicts)],
        parts=[
            _intervals(named),
            _trajectories(named, "depletion", "Share of pristine"),
            _trajectories(named, "catch", "Whales"),
        ],
    )
    pairs = differences.pairs_of(named)
    if pairs:
        section.status.append(differences.in_words(pairs))
        section.parts.append(differences.as_table(pairs))
    return section


def _limits(runs: list[tuple[str, Run]]) -> Section:
    rows = []
    for name, run in runs:
        found = run["catch_limit"]
        row = {"Run": name, "Year": found.attrs["year"]}
        rows.append(row | {"Nominal limit": number(found.nominal_limit, 1), "Limit": number(found.limit, 1)})
    caption = (
        "Limits in whales a year, counted as in the catch table. The nominal limit is what a rule's formula gives,"
        " before any cut for an old survey or the like."
    )
    return Section("Catch limits", status=[words.NOT_ADVICE], headline=[table_of("limits", caption, rows)])


def _tunings(runs: list[tuple[str, Run]]) -> Section:
    rows = []
    for name, run in runs:
        found = run["tuning"]
        value = tuned_value(found) if found.reachable else "unreachable"
        rows.append({"Run": name, "Target": found.attrs["target"], "Value": value})
    settings = dict.fromkeys(f"procedure.{run['tuning'].attrs['parameter']}" for _, run in runs)
    caption = f"The value of {' or '.join(settings)} that meets each run's target."
    return Section("Tunings", headline=[table_of("tunings", caption, rows)])


def compare(runs: list[tuple[str, Run]]) -> list[Section]:
    """A section for each kind of result that any of the named runs has."""
    limits = [(name, run) for name, run in runs if "catch_limit" in run]
    tunings = [(name, run) for name, run in runs if "tuning" in run]
    evaluations = [run for _, run in runs if "evaluation" in run]
    sections = []
    if limits:
        sections.append(_limits(limits))
    if tunings:
        sections.append(_tunings(tunings))
    if evaluations:
        sections.append(_closed_loop(evaluations))
    return sections

"""The risk of future catches (Table 14, Figure 11)."""

import itertools
from typing import Any

import xarray as xr

from egi.methods.spatial.report import names
from egi.methods.spatial.report.account import catch_warnings, meaning_of_future_catches
from egi.report.parts import Number, Picture, Section, Table, chance, number, probability, table_of
from egi.report.run import Run
from egi.report.style import GREY, legend, line, panels

_SCENARIOS = {
    "constant": "{:g} a year",
    "need_envelope": "need envelope from {:g}",
    "schedule": "the schedule (mean {:.0f} a year)",
}


def scenario_name(run: Run, catch: float) -> str:
    return _SCENARIOS[run["projection"].attrs["shape"]].format(catch)


def _highest_risk(run: Run, part: xr.Dataset, name: str) -> Number:
    """Of any one area, which is named only if it stands out from Monte Carlo error."""
    risks, errors = part[name].values, part[f"{name}_error"].values
    found, worst = chance(risks.max(), errors[risks.argmax()]), names.standing_out(risks, 2 * errors.max())
    is_named = worst is not None and len(risks) > 1 and risks.max() >= 0.0005
    where = names.area(run, part.area.values[risks.argmax()])
    return found._replace(text=f"{found} ({where})", note=where) if is_named else found


def risk_summary(run: Run) -> Table:
    found, facts, rows = run["projection"], run["projection"].attrs, []
    risks = {name: when for name, when in (("p_below", "Ends below"), ("p_ever_below", "Ever below")) if name in found}
    hunted, last, has_areas = names.hunted(run), found.component.values[-1], found.sizes["area"] > 2
    who = ", ".join([names.COMPONENTS[last].lower()] * (last != hunted) + ["worst area"] * has_areas)
    for catch in found.catch.values:
        one = found.sel(catch=catch)
        total, part = one.sel(area="total", component=hunted), one.isel(component=-1, area=slice(-1))
        row: dict[str, Any] = {"Catch": scenario_name(run, catch)}
        row |= {when: chance(total[name], total[f"{name}_error"]) for name, when in risks.items()}
        rows.append(row | {f"{when}: {who}": _highest_risk(run, part, name) for name, when in risks.items() if who})
    caption = (
        f"The chance that the {names.whales(run)} are below {100 * facts['threshold']:g}% of the pristine level: at the"
        f" start of {facts['final_year']}, or in any year from {facts['first_year']}. {meaning_of_future_catches(run)}"
    )
    return table_of("risks", caption, rows)


def _risk_table(run: Run, name: str, caption: str) -> Table:
    found, rows = run["projection"], []
    areas = names.shown_areas(found)
    for component, catch in itertools.product(found.component.values[::-1], found.catch.values):
        one = found.sel(component=component, catch=catch, area=areas)
        cells = [probability(p, error) for p, error in zip(one[name].values, one[f"{name}_error"].values, strict=True)]
        rows.append([names.COMPONENTS[component], number(catch, 0), *cells])
    file, title = ("table_14_risk", "Table 14. ") if name == "p_below" else ("risk_ever_below", "")
    caption += f" {meaning_of_future_catches(run)}"
    return Table(file, title + caption, ["Component", "Catch", *(names.area(run, area) for area in areas)], rows, True)


def projection(run: Run) -> Section:
    found = run["projection"]
    facts, section = found.attrs, Section("Projections", warnings=catch_warnings(run))
    scenario = _SCENARIOS[facts["shape"]].format
    below = f"below {100 * facts['threshold']:g}% of the pristine level"
    risks = {
        "p_below": f"at the start of {facts['final_year']}",
        "p_ever_below": f"in any year from {facts['first_year']} to {facts['final_year']}",
    }
    risks = {name: when for name, when in risks.items() if name in found}
    if not run["data"].catch.any() and not found.catch.values.any():
        section.warnings.append(
            "There are no past catches to carry forward. Give the future ones to try, as"
            " analysis.catches=[10,20] or stock.future_catch.levels."
        )
    basis = "the fixed parameters" if facts.get("parameters_fixed") else f"{facts['draws']:,} posterior draws"
    section.text = f"Catches are taken from {facts['first_year']} to {facts['final_year'] - 1}, under {basis}."
    if facts.get("parameters_fixed"):
        section.warnings.append("Every parameter is fixed, so there is one future, and each chance is 0 or 1.")
    if not facts["posterior_converged"]:
        section.warnings.append("The projections rest on a posterior that HAS NOT CONVERGED.")
    taken = []
    killed = "realised_killed" if "realised_killed" in found else "realised_catch"  # the same, up to egi 0.2.0
    for catch in found.catch.values:
        one = found.sel(catch=catch)
        taken.append(
            [
                scenario(catch),
                number(one.requested_catch, 1),
                number(one.realised_catch, 1, float(one.realised_catch_error) or None),
                number(one[killed], 1, float(one[f"{killed}_error"]) or None),
            ]
        )
        if one.realised_catch < 0.99 * one.requested_catch:
            section.warnings.append(
                f"Catch {scenario(catch)} could not always be taken: on average {taken[-1][2]} a year of"
                f" {taken[-1][1]}."
            )
    areas = names.shown_areas(found)
    figure, axes = panels([names.area(run, area) for area in areas], "Year", names.whales(run).capitalize())
    for panel, area in zip(axes, areas, strict=True):
        paths = found.abundance.sel(area=area, component=names.hunted(run))
        start = facts["first_year"]
        curves: list[tuple[Any, dict[str, Any]]] = [
            (paths.isel(catch=0).sel(year=slice(start - 25, start)), {"color": GREY})
        ]
        for i, catch in enumerate(found.catch.values):
            curves.append((paths.sel(catch=catch, year=slice(start, None)), {"label": scenario(catch), **line(i)}))
        for curve, style in curves:
            low, median, high = curve.sel(quantile=[0.05, 0.5, 0.95]).values
            panel.fill_between(curve.year, low, high, color=style["color"], alpha=0.15, linewidth=0)
            panel.plot(curve.year, median, **style)
        panel.axhline(
            facts["threshold"]
            * float(found.get("pristine", found.abundance[0, 3, 0]).sel(area=area, component=names.hunted(run))),
            color=GREY,
            linestyle=":",
            label="threshold × median K",
        )
        panel.set_ylim(0, None)
    legend(figure)
    section.parts = [
        *(_risk_table(run, name, f"Posterior probability of being {below} {when}.") for name, when in risks.items()),
        Picture(
            "figure_11_projections",
            "Figure 11. Recruited whales under each future catch: posterior medians and 90% intervals.",
            figure,
        ),
        Table(
            "realised_catch",
            "Whales a year, on average. No more than 99% of an area's recruits of one sex is ever killed.",
            ["Scenario", "Asked for", "Taken", "Killed"],
            taken,
        ),
    ]
    return section

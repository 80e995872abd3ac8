"""The projections in full: the risk to each part of the stock, its trajectories, and the catch that was taken."""

import itertools

import xarray as xr

from egi.methods.spatial.report import names, risks
from egi.methods.spatial.report.account import catch_warnings, meaning_of_future_catches
from egi.methods.spatial.report.bands import PAPERS_LEVEL, draw_projection, meaning_of_projection
from egi.notices import Notice, serious, unusable
from egi.report.parts import Number, Picture, Section, Table, chance, number, yes_no
from egi.report.run import Run
from egi.report.style import legend, panels

_PAST_YEARS_SHOWN = 25
_NEARLY_ALL = 0.99  # of the catch asked for; any less is warned of


def _risk_cell(run: Run, part: xr.Dataset, risk: str) -> Number:
    if risks.is_fixed(run):
        return Number(yes_no(part[risk]), float(part[risk]))
    share = float(part[risk])
    error = float(part[f"{risk}_error"])
    # The page shows percentages, as its first screen does. The CSV file keeps the shares that scripts read.
    return chance(share, error)._replace(value=share, error=error)


def _risk_table(run: Run, risk: str) -> Table:
    """`risk` is p_below or p_ever_below."""
    projection = run["projection"]
    areas = names.shown_areas(projection)
    rows = []
    for component, catch in itertools.product(projection.component.values[::-1], projection.catch.values):
        cells = [_risk_cell(run, projection.sel(component=component, catch=catch, area=area), risk) for area in areas]
        rows.append([names.COMPONENTS[component], number(catch, 0), *cells])
    headings = ["Component", "Catch", *(names.area(run, area) for area in areas)]

    opening = "Whether each part of the stock is" if risks.is_fixed(run) else "Posterior probability of being"
    below = f"{opening} below {risks.threshold(run)}"
    first_year = projection.attrs["first_year"]
    final_year = projection.attrs["final_year"]
    if risk == "p_below":
        name = "table_14_risk"
        caption = f"{below} at the start of {final_year}."
        caption = names.caption(run, caption, "Table 14")
    else:
        name = "risk_ever_below"
        caption = f"{below} in any year from {first_year} to {final_year}."
    # Of a stock that has no parts, the first screen's table has said it all.
    has_parts = names.has_areas(run) or names.has_ages(run)
    return Table(name, caption, headings, rows, in_terminal=has_parts)


def _picture(run: Run) -> Picture:
    areas = names.shown_areas(run["projection"])
    whales = names.whales(run).capitalize()
    figure, axes = panels([names.area(run, area) for area in areas], "Year", whales)
    for panel, area in zip(axes, areas, strict=True):
        draw_projection(
            run, panel, area, since=run["projection"].attrs["first_year"] - _PAST_YEARS_SHOWN, level=PAPERS_LEVEL
        )
        panel.set_ylim(0, None)
    legend(figure)
    caption = f"{whales} under each future catch. {meaning_of_projection(run, PAPERS_LEVEL)}"
    return Picture("figure_11_projections", names.caption(run, caption, "Figure 11"), figure)


def _mean_a_year(scenario: xr.Dataset, name: str) -> Number:
    return number(scenario[name], 1, float(scenario[f"{name}_error"]) or None)


def _taken_table(run: Run) -> Table:
    projection = run["projection"]
    killed = "realised_killed" if "realised_killed" in projection else "realised_catch"  # the same, up to egi 0.2.0
    rows = []
    for catch in projection.catch.values:
        scenario = projection.sel(catch=catch)
        rows.append(
            [
                names.scenario(run, catch),
                number(scenario.requested_catch, 1),
                _mean_a_year(scenario, "realised_catch"),
                _mean_a_year(scenario, killed),
            ]
        )
    caption = (
        "Whales a year, on average. Less is taken than was asked for when too few are left: a year's hunt never kills"
        f" more than 99% of an area's {names.whales(run)}"
    )
    caption += " of one sex." if names.has_ages(run) else "."
    return Table("realised_catch", caption, ["Scenario", "Asked for", "Taken", "Killed"], rows)


def _catch_not_taken(run: Run) -> Notice | None:
    projection = run["projection"]
    is_short = projection.realised_catch.values < _NEARLY_ALL * projection.requested_catch.values
    if not is_short.any():
        return None
    catches = projection.catch.values[is_short]
    shortfalls = []
    for catch in catches:
        taken = _mean_a_year(projection.sel(catch=catch), "realised_catch")
        shortfalls.append(f"{names.scenario(run, catch)} yields {taken}")
    message = (
        f"The catch could not always be taken, because the whales ran out where it is hunted: on average,"
        f" {names.joined(shortfalls)}. The risks are those of the smaller catch. Try lower ones in analysis.catches."
    )
    return serious("catch_not_taken", message, catches=catches, taken=projection.realised_catch.values[is_short])


def _warnings(run: Run) -> list[Notice]:
    projection = run["projection"]
    warnings = catch_warnings(run)
    if not run["data"].catch.any() and not projection.catch.values.any():
        message = (
            "There are no past catches to carry forward, so only a future with no catch was projected. Give the catches"
            " to try, as analysis.catches=[10,20] or stock.future_catch.levels."
        )
        warnings.append(serious("no_future_catch", message))
    if risks.is_fixed(run):
        message = (
            "Every parameter is fixed, so each catch has one future and nothing here shows how uncertain it is. To get"
            " risks, give the parameters bounds or priors in stock.parameters."
        )
        warnings.append(serious("parameters_fixed", message))
    # A posterior that was sampled in this run has a warning of its own.
    if not projection.attrs["posterior_converged"] and "posterior_summary" not in run:
        message = (
            "The projections rest on a stored posterior that HAS NOT CONVERGED, so do not use them. Sample it again"
            " with more analysis.draws."
        )
        warnings.append(unusable("not_converged", message))
    if shortfall := _catch_not_taken(run):
        warnings.append(shortfall)
    return warnings


def projection(run: Run) -> Section:
    facts = run["projection"].attrs
    basis = "the fixed parameters" if risks.is_fixed(run) else f"each of {facts['draws']:,} posterior draws"
    text = f"Catches are taken from {facts['first_year']} to {facts['final_year'] - 1}, under {basis}."
    text += f" {meaning_of_future_catches(run)}"
    section = Section("Projections", text, warnings=_warnings(run))
    section.parts += [_risk_table(run, risk) for risk in risks.stored_risks(run)]
    section.parts += [_picture(run), _taken_table(run)]
    return section

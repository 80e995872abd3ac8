"""The value that meets a target, or that none does."""

import xarray as xr

from egi.methods.management.report.results import STATISTICS
from egi.notices import Notice, serious
from egi.report.parts import Number, Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels

_SUMMARIES = {"median": "median", "lower": "5% point", "mean": "mean"}


def _setting(found: xr.Dataset) -> str:
    return f"procedure.{found.attrs['parameter']}"


def _statistic(found: xr.Dataset) -> str:
    """Within a sentence, from a value of `analysis.statistic` such as `lower_final_depletion`."""
    summary, _, name = found.attrs["statistic"].partition("_")
    title = STATISTICS[name].title
    return f"{_SUMMARIES[summary]} of {title[0].lower()}{title[1:]}"


def _heading(found: xr.Dataset) -> str:
    statistic = _statistic(found)
    return statistic[0].upper() + statistic[1:]


def tuned_value(found: xr.Dataset) -> Number:
    """Of `/tuning`, with its Monte Carlo error unless it has none."""
    return number(found.value, None, float(found.value_error) or None)


def _picture(found: xr.Dataset) -> Picture:
    figure, (panel,) = panels([_heading(found)], _setting(found), "", 1, 2.2)
    half_widths = 1.96 * found.statistic_error.fillna(0)
    panel.errorbar(found.tried, found.statistic, half_widths, marker="o", markersize=3, color=BLUE, label="tried")
    panel.axhline(found.attrs["target"], color=GREY, linestyle="--", label="target")
    if found.reachable:
        panel.axvline(float(found.value), color=VERMILION, label="solution")
    legend(figure)
    caption = "Every value tried meets the same random numbers. Bars are 95% Monte Carlo intervals."
    return Picture("tuning", caption, figure)


def _table(found: xr.Dataset) -> Table:
    attempts = zip(found.tried.values, found.statistic.values, found.statistic_error.values, strict=True)
    rows = [[number(value), number(result, None, error)] for value, result, error in attempts]
    return Table("tuning", "The values tried, on synthetic futures.", [_setting(found), _heading(found)], rows)


def _unreachable(found: xr.Dataset) -> Notice:
    tried = found.tried.values
    lowest = float(found.statistic.min())
    highest = float(found.statistic.max())
    message = f"The rule is not tuned. As {_setting(found)} goes from {tried[0]:g} to {tried[-1]:g}, the statistic"
    if lowest < found.attrs["target"] < highest:
        message += " jumps past the target, as it can with few replicates. Raise analysis.replicates."
    else:
        message += (
            f" stays between {number(lowest)} and {number(highest)}. Choose a target in that range, another"
            " analysis.parameter, or other analysis.bounds."
        )
    return serious("target_unreachable", message, target=found.attrs["target"], lowest=lowest, highest=highest)


def tuning(run: Run) -> Section:
    """The section for `/tuning`."""
    found = run["tuning"]
    section = Section("Tuning", headline=[_picture(found)], parts=[_table(found)])
    aim = f"brings the {_statistic(found)} to {found.attrs['target']:g}"
    if found.reachable:
        section.status = [f"{_setting(found)} = {tuned_value(found)} {aim}. The other results are for that value."]
    else:
        section.status = [f"The target CANNOT BE REACHED: no value of {_setting(found)} that was tried {aim}."]
        section.warnings = [_unreachable(found)]
    return section

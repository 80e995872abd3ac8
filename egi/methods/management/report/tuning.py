"""The value that meets a target, or that none does."""

from egi.report.parts import Picture, Section, Table, number
from egi.report.run import Run
from egi.report.style import BLUE, GREY, VERMILION, legend, panels


def tuning(run: Run) -> Section:
    found, facts = run["tuning"], run["tuning"].attrs
    key, statistic = (
        f"procedure.{facts['parameter']}",
        facts["statistic"].replace("_", " ").replace("lower ", "5% point of "),
    )
    figure, (panel,) = panels([""], key, statistic.capitalize(), 1, 2.2)
    panel.errorbar(
        found.tried,
        found.statistic,
        1.96 * found.statistic_error.fillna(0),
        marker="o",
        markersize=3,
        color=BLUE,
        label="tried",
    )
    panel.axhline(facts["target"], color=GREY, linestyle="--", label="target")
    section = Section("Tuning")
    if found.reachable:
        panel.axvline(float(found.value), color=VERMILION, label="solution")
        section.status = [
            f"{key} = {number(found.value, None, found.value_error)} brings the {statistic} to {facts['target']:g}."
        ]
    else:
        section.status = [f"The target of {facts['target']:g} for the {statistic} CANNOT BE REACHED by {key}."]
        section.warnings = [
            f"The target is unreachable: from {key} = {float(found.tried[0]):g} to {float(found.tried[-1]):g},"
            f" the {statistic}"
            f" stays between {number(found.statistic.min())} and {number(found.statistic.max())}, or jumps past"
            " it. analysis.bounds sets the range."
        ]
    legend(figure)
    columns = zip(found.tried.values, found.statistic.values, found.statistic_error.values, strict=True)
    rows = [[number(value), number(result, None, error)] for value, result, error in columns]
    section.headline = [
        Picture(
            "tuning", "Every value tried meets the same random numbers. Bars are 95% Monte Carlo intervals.", figure
        ),
    ]
    section.parts = [
        Table("tuning", "The values tried, on synthetic replicates.", [key, statistic.capitalize()], rows),
    ]
    return section

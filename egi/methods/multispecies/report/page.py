"""The sections of a hunt's page, in order, and the comparison of a sweep."""

from typing import Any

from egi.methods.management.report import results
from egi.methods.multispecies.labels import AS_SET
from egi.methods.multispecies.report import evaluation, limit, species
from egi.report.parts import Report, Section, number, table_of
from egi.report.run import Run


def _labels(run: Run) -> dict[str, str]:
    labels = {"stock": run.attrs["stock"]}
    if "procedure" in run.attrs:
        labels["procedure"] = run.attrs["procedure"]
    if "scenario" in run.attrs:
        if run.attrs["scenario"] != "posterior":
            labels["scenario"] = run.attrs["scenario"]
        labels["data"] = "synthetic futures"
    return labels


def _trial_row(name: str, run: Run) -> dict[str, Any]:
    found = run[AS_SET]
    row: dict[str, Any] = {"Run": name, "Need met": evaluation.mean(found.need_satisfaction, 3)}
    for one in species.names(run):
        row[one] = results.quantile(found.sel(species=one), "final_depletion", 0.05)
    return row


def _limit_row(name: str, run: Run) -> dict[str, Any]:
    found = run["catch_limit"]
    row: dict[str, Any] = {"Run": name, "Tonnes": number(found.tonnes, 1), "Shortfall": number(found.shortfall, 1)}
    return row | {one: number(found.strikes.sel(species=one), 1) for one in species.names(run)}


def _compare(runs: list[tuple[str, Run]]) -> list[Section]:
    """Each run with the flexibility that it was given."""
    tables = []
    if rows := [_trial_row(name, run) for name, run in runs if AS_SET in run]:
        caption = "The mean share of the need that is landed, and the 5% point of each stock's final depletion."
        tables.append(table_of("hunts", caption, rows))
    if rows := [_limit_row(name, run) for name, run in runs if "catch_limit" in run]:
        tables.append(table_of("hunt_limits", "Today's tonnes and shortfall, and the strikes of each species.", rows))
    return [Section("Hunts", headline=list(tables))] if tables else []


REPORT = Report(
    sections=[("catch_limit", limit.catch_limit), (AS_SET, evaluation.evaluation), ("species", species.each_species)],
    labels=_labels,
    compare=_compare,
)

"""The runs of a sweep side by side: their fits, their posteriors and their risks."""

from typing import Any

from egi.methods.spatial.report import names, quantities, risks
from egi.report.parts import Section, number, table_of
from egi.report.run import Run

Row = dict[str, Any]  # by heading


def _fit_row(name: str, run: Run) -> Row:
    fit = run["fit"]
    return {
        "Run": name,
        "K": number(fit.total_K, 0),
        "Depletion": number(quantities.whole_stock(run, "fit").depletion, 3),
        "-ln L": number(fit.nll.sum(), 3),
        "Note": "" if fit.converged else "DID NOT CONVERGE",
    }


def _posterior_row(name: str, run: Run) -> Row:
    abundance, *_ = quantities.current_abundance(run).cells(0)
    K, *_ = quantities.total_K(run).cells(0)
    median, low, high = quantities.current_depletion(run).cells(3)
    return {
        "Run": name,
        "Abundance": abundance,
        "K": K,
        "Depletion": median,
        "2.5%": low,
        "97.5%": high,
        "Note": "" if run["posterior_summary"].converged else "HAS NOT CONVERGED",
    }


def _risk_rows(name: str, run: Run) -> list[Row]:
    facts = run["projection"].attrs
    rows = []
    for catch in run["projection"].catch.values:
        row: Row = {"Run": name, "Catch": names.scenario(run, catch)}
        row["Threshold"] = f"{100 * facts['threshold']:g}% of K"
        row["Last year"] = facts["final_year"]
        row |= risks.cells_of_whole_stock(run, catch)
        row["Note"] = "" if facts["posterior_converged"] else "HAS NOT CONVERGED"
        rows.append(row)
    return rows


def _section(title: str, name: str, caption: str, rows: list[Row]) -> Section:
    return Section(title, parts=[table_of(name, caption, rows)])


def compare(runs: list[tuple[str, Run]]) -> list[Section]:
    """`runs` are named by the settings in which they differ."""
    sections = []
    if rows := [_fit_row(name, run) for name, run in runs if "fit" in run]:
        caption = (
            "Maximum-likelihood fits. K is the pristine number, and depletion is the current number over K. A lower"
            " -ln L is a better fit, but only among runs with the same data."
        )
        sections.append(_section("Fits", "fits", caption, rows))
    if rows := [_posterior_row(name, run) for name, run in runs if "history" in run]:
        caption = "Posterior medians of current abundance, the pristine number K, and depletion with its 95% interval."
        sections.append(_section("Posteriors", "posteriors", caption, rows))
    if rows := [row for name, run in runs if "projection" in run for row in _risk_rows(name, run)]:
        caption = (
            "The chance that the whole stock is below the threshold at the start of the last year (ends below), or in"
            " any year of the projection (ever below). Each run's own report has the risks to its parts."
        )
        sections.append(_section("Risks", "risks", caption, rows))
    return sections

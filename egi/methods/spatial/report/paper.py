"""Published results beside each variant's."""

import json
from typing import Any

from egi.methods.spatial.report import names
from egi.methods.spatial.report.cases import abundance_rows, estimate_rows
from egi.methods.spatial.report.intervals import posterior_cells, profile_cells
from egi.report.parts import Section, Table, aside, probability
from egi.report.run import Run


def _fits(run: Run, variants: dict[str, Run], paper: dict[str, Any]) -> list[Table]:
    if run.attrs["case"] not in paper["cases"]:
        return []
    at = paper["cases"].index(run.attrs["case"])
    columns = [estimate_rows(run, one["fit"]) | abundance_rows(run, one["fit"]) for one in variants.values()]
    rows = [
        [columns[0][key][0], printed.split()[at], *(column[key][1] for column in columns)]
        for key, printed in paper["fits"].items()
        if key in columns[0]
    ]
    return [
        Table(
            "comparison_fit",
            f"The maximum-likelihood fit of case {run.attrs['case']} (Tables 11 and 12).",
            ["Quantity", "Paper", *variants],
            rows,
        )
    ]


def _intervals(run: Run, variants: dict[str, Run], paper: dict[str, Any]) -> list[Table]:
    limits, quantiles = [], []
    for name, printed in paper["intervals"].items():
        title, values = names.parameter(run, name), printed.split()
        limits.append(
            [title, *values[:2], *(cell for one in variants.values() for cell in profile_cells(one, name)[1:])]
        )
        for i, label in enumerate(("median", "2.5%", "97.5%")):
            quantiles.append(
                [f"{title}, {label}", values[2 + i], *(posterior_cells(one, name)[i] for one in variants.values())]
            )
    ends = [f"{column} {end}" for column in ("Paper", *variants) for end in ("lower", "upper")]
    caption = (
        f"Profile limits (Table 13); this run's are at {100 * run['profile'].attrs['level']:g}%. † is only a bound."
    )
    return [
        Table("comparison_profile", caption, ["Parameter", *ends], limits),
        Table(
            "comparison_posterior",
            "The posterior (Table 13). A dash is a parameter that is not sampled.",
            ["Quantile", "Paper", *variants],
            quantiles,
        ),
    ]


def _risk(run: Run, variants: dict[str, Run], paper: dict[str, Any]) -> list[Table]:
    rows, ours = [], run["projection"]
    for component, by_catch in paper["risk"].items():
        for catch, printed in by_catch.items():
            for area, value in (
                zip(ours.area.values, printed.split(), strict=False) if float(catch) in ours.catch.values else ()
            ):
                cells = [
                    one["projection"].sel(catch=float(catch), area=area, component=component)
                    for one in variants.values()
                ]
                rows.append(
                    [
                        f"{names.COMPONENTS[component]}, {names.area(run, area)}",
                        catch,
                        value,
                        *(probability(c.p_below, c.p_below_error) for c in cells),
                    ]
                )
    return [
        Table(
            "comparison_risk",
            f"Risk (Table 14); this run's is of being below {100 * ours.attrs['threshold']:g}% of the pristine level at"
            f" the start of {ours.attrs['final_year']}. {paper['risk_note']}",
            ["Component and area", "Catch", "Paper", *variants],
            rows,
        )
    ] * bool(rows)


def comparison(run: Run) -> Section:
    paper = json.loads(run.attrs["published_results"])
    others = {name: run.under(f"variants/{name}") for name in run.children("variants")}
    variants = dict(sorted(({run.attrs["variant"]: run} | others).items(), key=lambda item: item[0] != "published"))
    section = Section(
        "Beside the paper",
        f"The results printed by {paper['source']}, and this run's under each variant. The appendix variant follows the"
        " printed equations. The published variant has no delay between birth and recruitment and counts surveys"
        " double; both are inferred from the paper's numbers, since the authors' program was not seen.",
    )
    section.parts += _fits(run, variants, paper)
    if run.attrs["case"] == paper["cases"][0]:
        section.parts += _intervals(run, variants, paper) + _risk(run, variants, paper)
        section.warnings.append(aside(paper["risk_note"]))
        section.text += " " + paper.get("posterior_note", "")
    for name, other in others.items():
        if not (other["fit"].converged and other["posterior_summary"].converged):
            section.warnings.append(f"The fit or the MCMC of variant {name} HAS NOT CONVERGED.")
    return section

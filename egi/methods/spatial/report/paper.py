"""The results that a paper printed for the stock, beside this run's under each variant."""

import json
from typing import Any

from egi.methods.spatial.report import names
from egi.methods.spatial.report.fit_tables import abundance_rows, estimate_rows
from egi.methods.spatial.report.intervals import posterior_cells, profile_cells
from egi.notices import Notice, minor, serious
from egi.report.parts import Section, Table, percent, probability
from egi.report.run import Run

Paper = dict[str, Any]  # the stock's file of published results, whose rows are texts with spaces between the figures
Variants = dict[str, Run]  # by name


def _paper(run: Run) -> Paper:
    return json.loads(run.attrs["published_results"])


def _is_projected_case(run: Run) -> bool:
    """Whether the run is of a paper's first case, which is the only one that it has intervals and risks for."""
    return "published_results" in run.attrs and run.attrs["case"] == _paper(run)["cases"][0]


def published_risks(run: Run) -> list[str]:
    """A sentence to stand beside the run's own risks to the whole stock; or none if the paper has none."""
    if not _is_projected_case(run) or not (by_catch := _paper(run).get("risk", {}).get(names.hunted(run))):
        return []
    totals = [float(printed.split()[-1]) for printed in by_catch.values()]  # each area's comes first
    return [
        f"The paper's chances of ending below, in its own projection, are {names.joined(map(percent, totals))} with"
        f" {names.joined(by_catch)} a year."
    ]


def risk_warnings(run: Run) -> list[Notice]:
    if not _is_projected_case(run) or not (note := _paper(run).get("risk_note")):
        return []
    return [serious("paper_not_reproduced", f"{note} Weigh the paper's risks as well as these before advising.")]


def _fit_table(run: Run, variants: Variants, paper: Paper) -> Table:
    case = run.attrs["case"]
    columns = [estimate_rows(run, one["fit"]) | abundance_rows(run, one["fit"]) for one in variants.values()]
    rows = []
    for key, by_case in paper["fits"].items():
        if key in columns[0]:
            printed = by_case.split()[paper["cases"].index(case)]
            rows.append([columns[0][key].title, printed, *(column[key].cell for column in columns)])
    caption = f"The maximum-likelihood fit of case {case} (Tables 11 and 12)."
    return Table("comparison_fit", caption, ["Quantity", "Paper", *variants], rows)


def _profile_table(run: Run, variants: Variants, paper: Paper) -> Table:
    rows = []
    for name, printed in paper["intervals"].items():
        lower, upper, *_ = printed.split()
        row: list[Any] = [names.parameter(run, name), lower, upper]
        for variant in variants.values():
            cells = profile_cells(variant, name)
            row += [cells.lower, cells.upper]
        rows.append(row)
    ends = [f"{column} {end}" for column in ("Paper", *variants) for end in ("lower", "upper")]
    level = 100 * run["profile"].attrs["level"]
    caption = f"Profile limits (Table 13); this run's are at {level:g}%. † is only a bound."
    return Table("comparison_profile", caption, ["Parameter", *ends], rows)


def _posterior_table(run: Run, variants: Variants, paper: Paper) -> Table:
    rows = []
    for name, printed in paper["intervals"].items():
        _, _, *printed_quantiles = printed.split()  # after the two profile limits
        ours = [posterior_cells(variant, name) for variant in variants.values()]
        for quantile, *cells in zip(("median", "2.5%", "97.5%"), printed_quantiles, *ours, strict=True):
            rows.append([f"{names.parameter(run, name)}, {quantile}", *cells])
    caption = "The posterior (Table 13). A dash is a parameter that is not sampled."
    return Table("comparison_posterior", caption, ["Quantile", "Paper", *variants], rows)


def _risk_table(run: Run, variants: Variants, paper: Paper) -> Table:
    """Of the catches that both the paper and this run projected."""
    projection = run["projection"]
    rows = []
    for component, by_catch in paper["risk"].items():
        for catch, by_area in by_catch.items():
            if float(catch) not in projection.catch.values:
                continue
            for area, printed in zip(projection.area.values, by_area.split(), strict=False):
                row = [f"{names.COMPONENTS[component]}, {names.area_within(run, area)}", catch, printed]
                for variant in variants.values():
                    ours = variant["projection"].sel(catch=float(catch), area=area, component=component)
                    row.append(probability(ours.p_below, ours.p_below_error))
                rows.append(row)
    caption = (
        f"Risk (Table 14); this run's is of being below {100 * projection.attrs['threshold']:g}% of the pristine level"
        f" at the start of {projection.attrs['final_year']}. {paper['risk_note']}"
    )
    return Table("comparison_risk", caption, ["Component and area", "Catch", "Paper", *variants], rows)


def _variant_warnings(others: Variants) -> list[Notice]:
    warnings = []
    for name, other in others.items():
        if not (other["fit"].converged and other["posterior_summary"].converged):
            message = (
                f"The fit or the MCMC of variant {name} HAS NOT CONVERGED, so ignore its columns beside the paper's, or"
                " raise analysis.starts and analysis.draws. Nothing else here rests on it."
            )
            warnings.append(minor("variant_not_converged", message, variant=name))
    return warnings


def comparison(run: Run) -> Section:
    paper = _paper(run)
    others = {name: run.under(f"variants/{name}") for name in run.children("variants")}
    variants = {run.attrs["variant"]: run} | others
    published_first = sorted(variants, key=lambda name: name != "published")
    variants = {name: variants[name] for name in published_first}

    text = (
        f"The results printed by {paper['source']}, and this run's under each variant. The appendix variant follows the"
        " printed equations. The published variant has no delay between birth and recruitment and counts surveys"
        " double; both are inferred from the paper's numbers, since the authors' program was not seen."
    )
    section = Section("Beside the paper", text, warnings=_variant_warnings(others))
    tables = []
    if run.attrs["case"] in paper["cases"]:
        tables.append(_fit_table(run, variants, paper))
    if _is_projected_case(run):
        tables.append(_profile_table(run, variants, paper))
        tables.append(_posterior_table(run, variants, paper))
        tables.append(_risk_table(run, variants, paper))
        section.text += " " + paper.get("posterior_note", "")
    section.parts += [table for table in tables if table.rows]
    return section

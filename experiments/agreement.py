"""Run the default assessment and rewrite docs/agreement.md from it.

python experiments/agreement.py
"""

import json

import egi
from egi.methods.spatial.report import paper
from egi.methods.spatial.report.fit_tables import abundance_rows, estimate_rows
from egi.report.build import open_run
from egi.report.parts import Table
from egi.report.run import Run
from tests.support import ROOT, fin_whales
from tests.twins import fin_whale

TEMPLATE = ROOT / "experiments" / "agreement_template.md"


def markdown(table: Table) -> str:
    rows = [table.headings, ["---"] * len(table.headings), *table.rows]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def with_heading(table: Table) -> str:
    heading, _, note = table.caption.partition(". ")
    return "\n\n".join(filter(None, [f"## {heading.rstrip('.')}", note, markdown(table)]))


def differences(run: Run) -> Table:
    printed, rows = json.loads(run.attrs["published_results"]), []
    for at, case in enumerate(printed["cases"]):
        fit = run["second_optima" if case == "all_movements" else "sensitivities"].sel(case=case)
        ours, off = estimate_rows(run, fit) | abundance_rows(run, fit), []
        texts = {key: row.split()[at] for key, row in printed["fits"].items() if "msyr" not in key}
        for key, text in texts.items():
            decimals = len(text.partition(".")[2])
            if abs(ours[key][1].value - float(text)) > 0.5 * 10.0**-decimals:
                off.append(f"{ours[key][0]}: {text} against {ours[key][1].value:.{decimals + 1}f}")
        rows.append([f"`{case}`", f"{len(texts) - len(off)} of {len(texts)}", "; ".join(off)])
    return Table("", "", ["Case", "Agree", "Paper against egi"], rows)


def main() -> None:
    egi.run(out=ROOT / "outputs/agreement")
    run = open_run(ROOT / "outputs/agreement")
    cases, model = run["sensitivities"], fin_whales("case=all_movements")
    totals = cases.nll.sum("source").to_series()
    page = TEMPLATE.read_text(encoding="utf-8").format(
        local=float(run["second_optima"].nll.sel(case="all_movements").sum()),
        best=totals["all_movements"],
        literal=fin_whale.run(model, cases.estimate.sel(case="all_movements", parameter=model.names).values).nll.sum(),
        low_m=totals["low_m"],
        high_m=totals["high_m"],
        K1=float(cases.K.sel(case="total_abundance")[0]),
        cases=markdown(differences(run)),
        tables="\n\n".join(map(with_heading, paper.comparison(run).parts)),
    )
    (ROOT / "docs" / "agreement.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()

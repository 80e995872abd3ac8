"""How each input table was read: its headings, the rows left out, and its totals."""

import json
from pathlib import Path

import xarray as xr

from egi.report.parts import Section, Table, number
from egi.report.run import Run
from egi.tables.counts import SEXES
from egi.tables.table import row_list

_MOST_NOTES = 10


def _totals(node: xr.Dataset) -> str:
    sums = {name: float(node[name].sum()) for name in (*SEXES, "high", "marked") if name in node}
    parts = [f"{name} {number(total, 0)}" for name, total in sums.items() if total]
    return ", ".join(
        [f"{number(sum(sums[sex] for sex in SEXES), 0)} whales"] * ("males" in sums) + parts
        if "males" in sums
        else parts
    )


def input_tables(run: Run) -> Section:
    section, checking = Section("Input tables"), run.attrs["analysis"] == "check"
    files, headings, left_out = [], [], []
    for name in run.children("inputs"):
        node = run[f"inputs/{name}"]
        facts, years = node.attrs, f"{int(node['year'].min())}-{int(node['year'].max())}" if "year" in node else "-"
        file = Path(facts["file"]).name + f" ({facts.get('sheet')})" * bool(facts.get("sheet"))
        files.append([name, file, node.sizes["row"], years, _totals(node), facts["sha256"][:12]])
        headings += [[name, heading, column] for column, heading in json.loads(facts.get("headings", "{}")).items()]
        left_out += [
            [name, row_list(rows), len(rows), f"it {why}"]
            for why, rows in json.loads(facts.get("left_out", "{}")).items()
        ]
        section.warnings += facts["notes"][:_MOST_NOTES]
        if len(facts["notes"]) > _MOST_NOTES:
            section.warnings.append(
                f"The {name} table has {len(facts['notes']) - _MOST_NOTES} more notes; see the store."
            )
    section.status = ["The inputs were read, and no error was found."] * checking
    tables = [
        Table(
            "inputs",
            "The tables that were read.",
            ["Table", "File", "Rows", "Years", "Totals", "SHA-256"],
            files,
            checking,
        ),
        Table("headings", "Which heading was read as what.", ["Table", "Heading", "Read as"], headings, checking),
        Table(
            "rows_left_out", "The rows that were left out.", ["Table", "Rows", "Count", "Because"], left_out, checking
        ),
    ]
    section.parts += [table for table in tables if table.rows]
    return section

"""How each input table was read: its headings, the rows left out, and its totals."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from egi.notices import Notice, serious
from egi.report.parts import Section, Table, number
from egi.report.run import Run
from egi.tables.counts import SEXES
from egi.tables.table import row_list

_MOST_NOTES = 10


def _totals(node: xr.Dataset) -> str:
    """Of the rows that the assessment model uses."""
    used = np.ones(node.sizes["row"], bool)
    if "modelled_from" in node.attrs:
        used = node["year"].values >= node.attrs["modelled_from"]
    sums = {
        name: float(node[name].values[used].sum())
        for name in (*SEXES, "high", "marked", "tagged", "recovered")
        if name in node
    }
    parts = [f"{name} {number(total, 0)}" for name, total in sums.items() if total]
    if "males" in sums:
        parts.insert(0, f"{number(sum(sums.get(sex, 0) for sex in SEXES), 0)} whales")
    if "modelled_from" in node.attrs:
        return f"from {node.attrs['modelled_from']}: {', '.join(parts)}"
    return ", ".join(parts)


def _summary(name: str, node: xr.Dataset) -> list:
    file = Path(node.attrs["file"]).name
    if node.attrs.get("sheet"):
        file += f" ({node.attrs['sheet']})"
    years = f"{int(node['year'].min())}-{int(node['year'].max())}" if "year" in node else "-"
    return [name, file, node.sizes["row"], years, _totals(node), node.attrs["sha256"][:12]]


def _warnings(name: str, notes: list[str]) -> list[Notice]:
    shown = list(notes[:_MOST_NOTES])
    if len(notes) > _MOST_NOTES:
        shown.append(f"The {name} table has {len(notes) - _MOST_NOTES} more notes, in the store's /inputs/{name}.")
    return [serious("input_note", note, table=name) for note in shown]


def input_tables(run: Run) -> Section:
    section = Section("Input tables")
    checking = run.attrs["analysis"] == "check"
    files = []
    headings = []
    left_out = []
    remarks = []
    for name in run.children("inputs"):
        node = run[f"inputs/{name}"]
        files.append(_summary(name, node))
        for column, heading in json.loads(node.attrs.get("headings", "{}")).items():
            headings.append([name, heading, column])
        for reason, rows in json.loads(node.attrs.get("left_out", "{}")).items():
            left_out.append([name, row_list(rows), len(rows), f"it {reason}"])
        for remark in node.attrs.get("remarks", []):
            remarks.append([name, remark])
        section.warnings += _warnings(name, node.attrs["notes"])
    if checking:
        section.status = ["The inputs were read, and no error was found."]
    tables = [
        Table("inputs", "The tables that were read.", ["Table", "File", "Rows", "Years", "Totals", "SHA-256"], files),
        Table("headings", "Which heading was read as what.", ["Table", "Heading", "Read as"], headings),
        Table("rows_left_out", "The rows that were left out.", ["Table", "Rows", "Count", "Because"], left_out),
        Table("input_remarks", "How the tables were understood.", ["Table", "Note"], remarks),
    ]
    section.parts += [replace(table, in_terminal=checking) for table in tables if table.rows]
    return section

"""Assemble the report of one result folder from its store."""

import json
from pathlib import Path
from typing import Any

from egi.engine.folder import STORE, open_store
from egi.errors import InputError
from egi.method import Method
from egi.methods import method_for
from egi.report import render
from egi.report.inputs import input_tables
from egi.report.parts import Section
from egi.report.run import Run
from egi.report.style import styled


def method_of(run: Run) -> Method[Any]:
    if not (method := method_for(run.stock["kind"], run.attrs["analysis"])):
        raise InputError(
            f"No method here has analysis={run.attrs['analysis']} for stocks of the {run.stock['kind']} kind."
        )
    return method


def labels(run: Run) -> dict[str, str]:
    return method_of(run).report().labels(run) | ({"data": "synthetic"} if run.attrs["synthetic_data"] else {})


def open_run(folder: Path) -> Run:
    return Run(open_store(folder / STORE))


def caveats(run: Run) -> list[str]:
    synthetic = ["The data are synthetic."] if run.attrs["synthetic_data"] else []
    note = [" ".join(filter(None, [*synthetic, run.stock["note"]]))] if synthetic or run.stock["note"] else []
    if rule := run.attrs.get("unrepeatable_rule"):
        note.append(
            f"The rule {rule} gave other limits when it was shown the same history again. It draws on something that"
            " egi cannot seed, or keeps state in a library, so these results cannot be repeated. Draw from history.rng."
        )
    return method_of(run).notices(run.attrs) + note


def write_report(folder: Path) -> None:
    run = open_run(folder)
    footer = {
        "Settings": json.dumps(run.config, indent=1, ensure_ascii=False),
        "Versions": run.versions,
    }
    with styled():
        sections = [build(run) for group, build in method_of(run).report().sections if group in run]
        sections = [Section("", warnings=caveats(run)), *sections, input_tables(run)]
        render.write(
            folder,
            f"{run.stock['title'] or run.stock['name']}: {run.attrs['analysis'].replace('_', '-')}",
            labels(run),
            sections,
            footer,
            run.attrs["analysis"] == "check",
        )

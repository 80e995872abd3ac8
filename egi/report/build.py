"""Assemble the report of one run from its store, with the sections that its method gives."""

import json
from pathlib import Path
from typing import Any

from egi.engine.folder import STORE, open_store
from egi.method import Method
from egi.notices import Notice, serious
from egi.report import render
from egi.report.drawing import Drawings
from egi.report.inputs import input_tables
from egi.report.parts import Section
from egi.report.run import Run
from egi.report.style import styled


def open_run(folder: Path) -> Run:
    return Run(open_store(folder / STORE))


def labels(run: Run, method: Method[Any]) -> dict[str, str]:
    """What every page, figure and screen of the run must name."""
    found = dict(method.report().labels(run))
    if run.attrs["synthetic_data"]:
        found["data"] = "synthetic"
    return found


def _caveats(run: Run) -> list[Notice]:
    """The warnings that a run of any method can have."""
    found = []
    if run.attrs["synthetic_data"]:
        found.append(serious("synthetic_data", "The data are synthetic. Base no advice for a real stock on them."))
    if run.stock["note"]:
        found.append(serious("stock_note", run.stock["note"]))
    if rule := run.attrs.get("unrepeatable_rule"):
        message = (
            f"The rule {rule} gave other limits when it was shown the same history again. It draws on something that"
            " egi cannot seed, or keeps state in a library, so these results cannot be repeated. Draw from history.rng."
        )
        found.append(serious("not_repeatable", message, rule=rule))
    return found


def build_sections(run: Run, method: Method[Any], drawings: Drawings) -> list[Section]:
    """All that the report says, warnings included. Each section's figures go to `drawings` as soon as it is built."""
    sections = [Section("", warnings=[*method.notices(run.attrs), *_caveats(run)])]
    with styled():
        for group, build in method.report().sections:
            if group in run:
                sections.append(build(run))
                drawings.add(sections[-1])
    return [*sections, input_tables(run)]


def write_report(folder: Path, run: Run, sections: list[Section], drawings: Drawings) -> None:
    analysis = run.attrs["analysis"]
    title = f"{run.stock['title'] or run.stock['name']}: {analysis.replace('_', '-')}"
    footer = {"Settings": json.dumps(run.config, indent=1, ensure_ascii=False), "Versions": run.versions}
    render.write(folder, title, drawings.labels, sections, footer, is_whole=analysis == "check", drawings=drawings)

"""Assemble the report of one result folder from its store."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import xarray as xr

from egi.corrections import notices
from egi.engine.folder import STORE
from egi.report import render
from egi.report.parts import Run, Section, Table
from egi.report.sexratio import fit as sex_ratio_fit
from egi.report.sexratio import limits, trials
from egi.report.spatial import cases, data, diagnostics, fit, intervals, paper, posterior, projection
from egi.report.style import STYLE

# Each section, with the group that it needs, in the order of the page.
_SECTIONS: dict[str, list[tuple[str, Callable[[Run], Section]]]] = {
    "spatial": [
        ("fit", fit.estimates),
        ("variants", paper.comparison),
        ("data", data.inputs),
        ("residuals", fit.fit_to_data),
        ("sensitivities", cases.side_by_side),
        ("data", intervals.intervals),
        ("posterior", posterior.posterior),
        ("posterior_checks", posterior.checks),
        ("projection", projection.projection),
        ("jitter", diagnostics.jitter),
        ("fit", diagnostics.retrospective),
        ("hindcast", diagnostics.hindcast),
        ("predictive", diagnostics.predictive),
        ("self_test", diagnostics.self_test),
    ],
    "sex_ratio": [
        ("trial", trials.trial),
        ("limits", limits.limits),
        ("retrospective", limits.retrospective),
        ("model_free", trials.model_free),
        ("fit", sex_ratio_fit.fit),
        ("data", sex_ratio_fit.catches),
    ],
}


def open_run(folder: Path) -> Run:
    return Run(xr.open_datatree(folder / STORE, engine="zarr"))


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", STYLE]):
        yield


def caveats(run: Run) -> list[str]:
    synthetic = ["The data are synthetic."] if run.attrs["synthetic_data"] else []
    note = [" ".join(filter(None, [*synthetic, run.stock["note"]]))] if synthetic or run.stock["note"] else []
    return notices(run.stock["kind"], run.attrs) + note


def _input_tables(run: Run) -> Section:
    section, rows = Section("Input tables"), []
    for name, node in run.tree["inputs"].children.items() if "inputs" in run else ():
        years = f"{int(node['year'].min())}-{int(node['year'].max())}" if "year" in node else "-"
        rows.append([name, Path(node.attrs["file"]).name, node.sizes["row"], years, node.attrs["sha256"][:12]])
        section.warnings += node.attrs["notes"][:10]
        if len(node.attrs["notes"]) > 10:
            section.warnings.append(f"The {name} table has {len(node.attrs['notes']) - 10} more notes; see the store.")
    checking = run.attrs["analysis"] == "check"
    section.status = ["The inputs were read, and no error was found."] * checking
    section.parts += [
        Table("inputs", "The tables that were read.", ["Table", "File", "Rows", "Years", "SHA-256"], rows, checking)
    ] * bool(rows)
    return section


def write_report(folder: Path) -> None:
    run = open_run(folder)
    footer = {
        "Settings": json.dumps(run.config, indent=1, ensure_ascii=False),
        "Versions": f"egi {run.attrs['egi_version']}, {run.attrs['library_versions']}",
    }
    with styled():
        sections = [build(run) for group, build in _SECTIONS[run.stock["kind"]] if group in run]
        sections = [Section("", warnings=caveats(run)), *sections, _input_tables(run)]
        render.write(
            folder,
            f"{run.stock['title'] or run.stock['name']}: {run.attrs['analysis'].replace('_', '-')}",
            run.labels,
            sections,
            footer,
        )

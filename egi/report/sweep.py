"""The page that compares the runs of a sweep."""

from pathlib import Path
from typing import Any

from egi.report import render
from egi.report.build import labels, method_of, open_run
from egi.report.parts import Section, Table, aside
from egi.report.style import styled
from egi.schema import flatten

_MOST_PROMINENT = 6


def distinguish(configs: list[dict[str, Any]], otherwise: list[str]) -> list[str]:
    """Name each by the settings in which they differ. A group's name stands for all that it sets."""
    flats = [flatten(config) for config in configs]
    names, keys = [""] * len(flats), [key for flat in flats for key in flat]
    chosen = [key for key in reversed(keys) if key.count(".") == 1 and key.endswith(".name")]
    for key in dict.fromkeys(sorted(chosen, key=lambda key: -len({flat.get(key) for flat in flats})) + keys):
        values = [flat.get(key) for flat in flats]
        parts = ["" if v is None else str(v) if key.endswith(".name") else f"{key}={v}" for v in values]
        longer = [f"{name} {part}".strip() for name, part in zip(names, parts, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return [name or usual for name, usual in zip(names, otherwise, strict=True)]


def _warnings(names: list[str], folders: list[Path]) -> list[str]:
    """Each once, with the runs that have it; the most widespread first."""
    runs_with: dict[str, list[str]] = {}
    for name, folder in zip(names, folders, strict=True):
        for text in (folder / "summary.txt").read_text(encoding="utf-8").split("\nWARNING: ")[1:]:
            runs_with.setdefault(" ".join(text.split()), []).append(name)
    ranked = sorted(runs_with.items(), key=lambda item: ("NOT CONVERGE" not in item[0], -len(item[1])))
    lines = [text if len(runs) == len(names) else f"{', '.join(runs)}: {text}" for text, runs in ranked]
    return [line if i < _MOST_PROMINENT else aside(line) for i, line in enumerate(lines)]


def write_comparison(folder: Path, folders: list[Path]) -> None:
    runs = [open_run(one) for one in folders]
    named = list(
        zip(
            distinguish([run.config for run in runs], [" ".join(list(labels(run).values())[:2]) for run in runs]),
            runs,
            strict=True,
        )
    )
    warnings = _warnings([name for name, _ in named], folders)
    shared = {
        key: value for key, value in labels(runs[0]).items() if all(labels(run).get(key) == value for run in runs)
    }
    if "data" not in shared and any("data" in labels(run) for run in runs):
        shared["data"] = "partly synthetic"
    with styled():
        sections = [Section("", status=[f"All {len(runs)} runs are complete."], warnings=warnings)]
        for method in {id(method): method for method in map(method_of, runs)}.values():
            sections += method.report().compare([(name, run) for name, run in named if method_of(run) is method])
        rows = [[name, one.name] for (name, _), one in zip(named, folders, strict=True)]
        sections.append(Section("Runs", parts=[Table("runs", "Each run's own folder.", ["Run", "Folder"], rows)]))
        render.write(folder, "Comparison of runs", shared, sections, {})

"""The page that compares the runs of a sweep."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from egi.method import Method
from egi.notices import Notice, Severity
from egi.report import render
from egi.report.build import labels, open_run
from egi.report.parts import Section, Table
from egi.report.style import styled
from egi.schema import flatten

_MOST_OF_A_KIND = 3  # of the warnings that only some runs have; the rest are in a table


class SweptRun(NamedTuple):
    folder: Path
    method: Method[Any]
    warnings: list[Notice]


def _telling_keys(settings: list[dict[str, Any]]) -> list[str]:
    """Every key, after those that name a group's option. Of these, the one with most values comes first."""
    keys = [key for flat in settings for key in flat]
    option_keys = [key for key in reversed(keys) if key.count(".") == 1 and key.endswith(".name")]
    option_keys.sort(key=lambda key: -len({flat.get(key) for flat in settings}))
    return list(dict.fromkeys(option_keys + keys))


def _setting_text(key: str, value: Any) -> str:
    if value is None:
        return ""
    return str(value) if key.endswith(".name") else f"{key}={value}"


def distinguish(configs: list[dict[str, Any]], otherwise: list[str]) -> list[str]:
    """Name each by the settings in which they differ. A group's name stands for all that it sets."""
    settings = [flatten(config) for config in configs]
    names = [""] * len(settings)
    for key in _telling_keys(settings):
        texts = [_setting_text(key, flat.get(key)) for flat in settings]
        longer = [f"{name} {text}".strip() for name, text in zip(names, texts, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return [name or usual for name, usual in zip(names, otherwise, strict=True)]


def merged_warnings(names: list[str], warnings: list[list[Notice]]) -> list[Notice]:
    """Each once, after the names of the runs that have it; the most widespread first. Many of a kind are counted."""
    runs_with: dict[Notice, list[str]] = {}
    for name, notices in zip(names, warnings, strict=True):
        for notice in notices:
            runs_with.setdefault(notice, []).append(name)

    merged = []
    by_kind: dict[tuple[str, Severity], list[Notice]] = {}
    for notice in sorted(runs_with, key=lambda notice: -len(runs_with[notice])):
        if len(runs_with[notice]) == len(names):
            merged.append(notice)
        else:
            by_kind.setdefault((notice.kind, notice.severity), []).append(notice)

    for (kind, severity), alike in by_kind.items():
        shown = len(alike) if len(alike) <= _MOST_OF_A_KIND else _MOST_OF_A_KIND - 1
        for notice in alike[:shown]:
            merged.append(replace(notice, message=f"{', '.join(runs_with[notice])}: {notice.message}"))
        if rest := alike[shown:]:
            runs = dict.fromkeys(name for notice in rest for name in runs_with[notice])
            message = (
                f"{', '.join(runs)}: {len(rest)} more warnings of that kind are in the report's table of warnings."
            )
            merged.append(Notice(kind, severity, message))
    return merged


def _shared_labels(each: list[dict[str, str]]) -> dict[str, str]:
    shared = {key: value for key, value in each[0].items() if all(one.get(key) == value for one in each)}
    if "data" not in shared and any("data" in one for one in each):
        shared["data"] = "partly synthetic"
    return shared


def _list_of_runs(names: list[str], swept: list[SweptRun]) -> Section:
    folders = []
    warnings = []
    for name, one in zip(names, swept, strict=True):
        folders.append([name, one.folder.name])
        warnings += [[name, notice.severity, notice.kind, notice.message] for notice in one.warnings]
    section = Section("Runs", parts=[Table("runs", "Each run's own folder.", ["Run", "Folder"], folders)])
    if warnings:
        headings = ["Run", "Severity", "Kind", "Warning"]
        section.parts.append(Table("warnings", "Every warning of every run.", headings, warnings))
    return section


def write_comparison(folder: Path, swept: list[SweptRun]) -> None:
    runs = [open_run(one.folder) for one in swept]
    run_labels = [labels(run, one.method) for run, one in zip(runs, swept, strict=True)]
    usual_names = [" ".join(list(one.values())[:2]) for one in run_labels]
    names = distinguish([run.config for run in runs], usual_names)

    status = f"All {len(runs)} runs are complete." if len(runs) > 1 else "The one run is complete."
    sections = [Section("", status=[status], warnings=merged_warnings(names, [one.warnings for one in swept]))]
    methods = {id(one.method): one.method for one in swept}
    with styled():
        for method in methods.values():
            its_runs = [(names[i], runs[i]) for i, one in enumerate(swept) if one.method is method]
            sections += method.report().compare(its_runs)
        sections.append(_list_of_runs(names, swept))
        render.write(folder, "Comparison of runs", _shared_labels(run_labels), sections, footer={})

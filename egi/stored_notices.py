"""A run's warnings in its store, as the group `/warnings`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from egi.engine.group import Group
from egi.engine.store import Store
from egi.notices import Notice, Severity

WARNINGS = "warnings"


def _as_json(figures: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity, and R's readers refuse them, so they are null."""
    finite = json.loads(json.dumps(dict(figures), default=str), parse_constant=lambda name: None)
    return json.dumps(finite)


def as_group(notices: Sequence[Notice]) -> Group:
    group = Group().add("warning", "warning", np.arange(len(notices)), "rank of the warning, from the gravest")

    def add(name: str, texts: list[str], long_name: str) -> None:
        group.add(name, "warning", np.array(texts, str), long_name)

    add("kind", [one.kind for one in notices], "what the warning is about")
    add("severity", [one.severity for one in notices], "unusable, serious or minor")
    add("message", [one.message for one in notices], "the warning in words")
    add("figures", [_as_json(one.figures) for one in notices], "its figures, as JSON")
    return group


def has_notices(store: Store) -> bool:
    """Whether the store holds its list of warnings, which may be empty. Releases before 0.3.0 stored none."""
    return f"{WARNINGS}/kind" in store


def read_notices(store: Store) -> list[Notice]:
    if not has_notices(store):
        return []
    columns = [store.read(f"{WARNINGS}/{name}").tolist() for name in ("kind", "severity", "message", "figures")]
    return [
        Notice(kind, Severity(severity), message, json.loads(figures))
        for kind, severity, message, figures in zip(*columns, strict=True)
    ]


def write_notices(store: Store, notices: list[Notice]) -> None:
    """A store that holds the same ones already is not touched."""
    if not has_notices(store) or read_notices(store) != notices:
        store.write(WARNINGS, as_group(notices))


def as_notes(notices: Sequence[Notice]) -> dict[str, list[str]]:
    """Warnings that an analysis finds as it runs, as attributes of its group, for the report to take up."""
    attrs = {"notes": [one.message for one in notices]}
    if notices:
        attrs["note_facts"] = [_as_json({"kind": one.kind, "severity": one.severity, **one.figures}) for one in notices]
    return attrs


def from_notes(attrs: Mapping[str, Any]) -> list[Notice]:
    """The inverse of `as_notes`. Releases before 0.3.0 stored the words alone."""
    messages = attrs.get("notes", [])
    if "note_facts" not in attrs:
        return [Notice("data_note", Severity.SERIOUS, message) for message in messages]
    notices = []
    for message, facts in zip(messages, map(json.loads, attrs["note_facts"]), strict=True):
        notices.append(Notice(facts.pop("kind"), Severity(facts.pop("severity")), message, facts))
    return notices

"""A run's warnings in its store, as the group `/warnings`."""

import json
from collections.abc import Sequence

import numpy as np

from egi.engine.group import Group
from egi.engine.store import Store
from egi.notices import Notice, Severity

WARNINGS = "warnings"


def as_group(notices: Sequence[Notice]) -> Group:
    def texts(values: list[str]) -> np.ndarray:
        return np.array(values, str)

    group = Group().add("warning", "warning", np.arange(len(notices)), "rank of the warning, from the gravest")
    group.add("kind", "warning", texts([one.kind for one in notices]), "what the warning is about")
    group.add("severity", "warning", texts([one.severity for one in notices]), "unusable, serious or minor")
    group.add("message", "warning", texts([one.message for one in notices]), "the warning in words")
    return group.add("figures", "warning", texts([json.dumps(one.figures) for one in notices]), "its figures, as JSON")


def read_notices(store: Store) -> list[Notice]:
    if not store.layout(f"{WARNINGS}/kind"):
        return []
    columns = [store.read(f"{WARNINGS}/{name}").tolist() for name in ("kind", "severity", "message", "figures")]
    return [
        Notice(kind, Severity(severity), message, json.loads(figures))
        for kind, severity, message, figures in zip(*columns, strict=True)
    ]

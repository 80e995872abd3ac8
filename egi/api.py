"""The same runs as the command line, from Python."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from egi.engine.folder import STORE
from egi.plan import load_plans
from egi.runner import run_all

Folders = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def _as_text(value: Any) -> str:
    """A Python value in Hydra's grammar."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_as_text(str(key))}:{_as_text(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(map(_as_text, value)) + "]"
    if isinstance(value, str | os.PathLike):
        return "'" + re.sub(r"(\\*)('|$)", lambda found: 2 * found[1] + "\\'" * bool(found[2]), str(value)) + "'"
    return json.dumps(value)


def _run(
    overrides: Sequence[str | Mapping[str, Any]], config_dir: Folders, keys: dict[str, Any], multirun: bool
) -> list[xr.DataTree]:
    texts: list[str] = []
    for override in (*overrides, keys):
        texts += (
            [override] if isinstance(override, str) else [f"{key}={_as_text(value)}" for key, value in override.items()]
        )
    folders = [config_dir] if isinstance(config_dir, str | os.PathLike) else config_dir or []
    runs = load_plans(texts, [Path(folder) for folder in folders], multirun)
    outcomes = list(run_all(runs, multirun))[: len(runs)]
    return [xr.open_datatree(outcome.folder.absolute() / STORE, engine="zarr") for outcome in outcomes]


def run(*overrides: str | Mapping[str, Any], config_dir: Folders = None, **keys: Any) -> xr.DataTree:
    """Run, resume or reopen one analysis, and return its results.

    Settings are given as on the command line, as mappings, or as keywords:

    >>> tree = run("analysis=fit", {"analysis.starts": 3}, cluster="serial", out="outputs/quick")
    >>> round(float(tree["fit/nll"].sum()), 2)
    118.93

    Raises InputError for a mistake in the settings or tables, and EgiError if the run cannot finish.
    """
    return _run(overrides, config_dir, keys, multirun=False)[0]


def sweep(*overrides: str | Mapping[str, Any], config_dir: Folders = None, **keys: Any) -> list[xr.DataTree]:
    """As `run`, for overrides that give several values, with one result for each. All runs share one start of Ray.

    >>> [tree.attrs["seed"] for tree in sweep("analysis=check", "seed=1,2")]
    [1, 2]
    """
    return _run(overrides, config_dir, keys, multirun=True)

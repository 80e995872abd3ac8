"""The same runs as the command line, from Python."""

import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from egi.config.composer import Functions
from egi.config.locations import groups, options
from egi.engine.folder import STORE
from egi.errors import InputError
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
    try:
        return json.dumps(value)
    except TypeError:
        raise InputError(f"A setting takes numbers, text, lists and dicts, and not a {type(value).__name__}.") from None


def _as_option(group: str, value: Any, functions: Functions) -> str:
    """The name of an option. A function becomes one, under its own name."""
    if not callable(value):
        return _as_text(value)
    if group != "procedure":
        raise InputError(f"{group}: only a procedure can be given as a function.")
    stem = re.sub(r"\W", "", getattr(value, "__name__", type(value).__name__), flags=re.ASCII) or "rule"
    names = (stem if number == 1 else f"{stem}_{number}" for number in itertools.count(1))
    name = next(name for name in names if (group, name) not in functions and name not in options(group))
    functions[group, name] = value
    return _as_text(name)


def _as_override(key: str, value: Any, functions: Functions) -> str:
    if isinstance(value, list | tuple) and key in groups():  # several, for a sweep
        return f"{key}={','.join(_as_option(key, one, functions) for one in value)}"
    return f"{key}={_as_option(key, value, functions)}"


def _run(
    overrides: Sequence[str | Mapping[str, Any]], config_dir: Folders, keys: dict[str, Any], multirun: bool
) -> list[xr.DataTree]:
    texts: list[str] = []
    functions: Functions = {}
    for override in (*overrides, keys):
        if isinstance(override, str):
            texts.append(override)
        elif isinstance(override, Mapping):
            texts += [_as_override(key, value, functions) for key, value in override.items()]
        else:
            raise InputError(f"{override!r:.80} is not a setting. Give 'key=value', a dict, or a keyword.")
    folders = [config_dir] if isinstance(config_dir, str | os.PathLike) else config_dir or []
    runs = load_plans(texts, [Path(folder) for folder in folders], multirun, functions)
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

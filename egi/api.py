"""The same runs as the command line, from Python."""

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
from egi.runner import Outcome, run_all
from egi.stored_notices import WARNINGS, as_group
from egi.stored_tree import open_tree
from egi.version import __version__

Folders = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None


def _quoted(text: str) -> str:
    """In Hydra's grammar, a backslash is an escape only before a quotation mark, which may be the closing one."""

    def escape(found: re.Match[str]) -> str:
        backslashes, mark = found.groups()
        return backslashes + backslashes + ("\\'" if mark else "")

    return "'" + re.sub(r"(\\*)('|$)", escape, text) + "'"


def _as_text(value: Any) -> str:
    """A Python value in Hydra's grammar."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_quoted(str(key))}:{_as_text(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(map(_as_text, value)) + "]"
    if isinstance(value, str | os.PathLike):
        return _quoted(str(value))
    try:
        return json.dumps(value)
    except TypeError:
        raise InputError(f"A setting takes numbers, text, lists and dicts, and not a {type(value).__name__}.") from None


def _as_option(group: str, value: Any, functions: Functions) -> str:
    """The name of an option. A function becomes one, under its own name, and is added to `functions`."""
    if not callable(value):
        return _as_text(value)
    if group != "procedure":
        raise InputError(f"{group}: only a procedure can be given as a function.")
    own_name = getattr(value, "__name__", type(value).__name__)
    stem = re.sub(r"\W", "", own_name, flags=re.ASCII) or "rule"
    name = stem
    number = 1
    while (group, name) in functions or name in options(group):
        number += 1
        name = f"{stem}_{number}"
    functions[group, name] = value
    return _quoted(name)


def _as_override(key: str, value: Any, functions: Functions) -> str:
    if isinstance(value, list | tuple) and key in groups():  # several, for a sweep
        return f"{key}={','.join(_as_option(key, one, functions) for one in value)}"
    return f"{key}={_as_option(key, value, functions)}"


def _open(outcome: Outcome) -> xr.DataTree:
    """A store of another release is never written to, so its warnings are added in memory."""
    tree = open_tree(outcome.folder / STORE)
    if tree.attrs["egi_version"] != __version__:
        variables = as_group(outcome.warnings).variables
        tree[WARNINGS] = xr.DataTree(xr.Dataset({name: tuple(one) for name, one in variables.items()}))
    return tree


def _run(overrides: Sequence[str | Mapping[str, Any]], config_dir: Folders, multirun: bool) -> list[xr.DataTree]:
    texts: list[str] = []
    functions: Functions = {}
    for override in overrides:
        if isinstance(override, str):
            texts.append(override)
        elif isinstance(override, Mapping):
            texts += [_as_override(key, value, functions) for key, value in override.items()]
        else:
            raise InputError(f"{override!r:.80} is not a setting. Give 'key=value', a dict, or a keyword.")
    if isinstance(config_dir, str | os.PathLike):
        config_dir = [config_dir]
    plans = load_plans(texts, [Path(folder) for folder in config_dir or []], multirun, functions)
    outcomes = list(run_all(plans, multirun))
    return [_open(outcome) for outcome in outcomes[: len(plans)]]  # without a sweep's comparison


def run(*overrides: str | Mapping[str, Any], config_dir: Folders = None, **keys: Any) -> xr.DataTree:
    """Run, resume or reopen one analysis, and return its results.

    Args:
        overrides: Settings, each as text such as "analysis=fit", or as a mapping such as {"analysis.starts": 3}.
            The keys are those of the command line.
        config_dir: A folder, or several, with your own `stock/` or other groups of settings.
        keys: Further settings, as keywords. `out` names the result folder, and `procedure` may be your own function.

    Returns:
        The run's store, with a node for each group of results. Its `warnings` node gives the `kind`, `severity`,
        `message` and `figures` of every warning. Look there before using a result: a fit that did not converge is
        returned, and not raised. The report is written in the result folder.

    Raises:
        InputError: A setting or a table has a mistake in it, or the folder holds another run.
        EgiError: The run could not finish. What was computed is saved, and the same call resumes it.

    >>> tree = run("analysis=fit", {"analysis.starts": 3}, cluster="serial", out="outputs/quick")
    >>> round(float(tree["fit/nll"].sum()), 2)
    118.93
    >>> "unusable" in tree["warnings/severity"].values.tolist()
    False
    """
    (tree,) = _run([*overrides, keys], config_dir, multirun=False)
    return tree


def sweep(*overrides: str | Mapping[str, Any], config_dir: Folders = None, **keys: Any) -> list[xr.DataTree]:
    """Run every combination of the values listed, and write a page that compares them. All share one start of Ray.

    Args:
        overrides: As for `run`, but text may list several values, as in "seed=1,2" or "case=glob(*)".
        config_dir: As for `run`.
        keys: As for `run`. A list for a group, as in `procedure=["cla", my_rule]`, is swept. `out` names the folder
            that holds the runs' own folders.

    Returns:
        What `run` returns, for each combination. The last key's values change fastest.

    Raises:
        InputError: A setting or a table has a mistake in it. Every run's are checked before any run starts.
        EgiError: A run could not finish. What was computed is saved, and the same call resumes it.

    >>> [tree.attrs["seed"] for tree in sweep("analysis=check", "seed=1,2")]
    [1, 2]
    """
    return _run([*overrides, keys], config_dir, multirun=True)

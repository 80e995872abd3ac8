"""`egi.simulate`: a user's own function as a job of the engine."""

import json
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from egi.custom.code import digest, own_global_generators, packed, seed_global_generators
from egi.engine.cluster import ClusterSettings
from egi.engine.folder import (
    STORE,
    Claim,
    Size,
    base_folder,
    claim,
    default_folder,
    explaining_disk_errors,
    locked,
    require_room,
)
from egi.engine.group import Group
from egi.engine.jobs import Column, Explained, Job, Values, generator, single_threaded
from egi.engine.progress import say
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.errors import EgiError, InputError
from egi.schema import Count, Schema, checked

if TYPE_CHECKING:
    import xarray as xr

_MOST_UNIT_BYTES = 16_000_000


class _Settings(Schema):
    replicates: Count
    seed: Annotated[int, Field(ge=0, lt=2**63)]
    only: Annotated[int, Field(ge=0)] | None


class _Result(NamedTuple):
    values: dict[str, np.ndarray]
    columns: dict[str, Column]
    labels: Group

    def outline(self) -> dict[str, Any]:
        """What every replicate must share."""
        shapes: dict[str, Any] = {f"the shape of '{name}'": one.shape for name, one in self.values.items()}
        dims = {f"the dimensions of '{name}'": one.dims for name, one in self.columns.items()}
        labels = {f"the labels of '{name}'": one.values.tolist() for name, one in self.labels.variables.items()}
        return {"the names": sorted(self.values)} | shapes | dims | labels


def _understand(returned: Any) -> _Result:
    """Raises ValueError, with what is wrong, unless it is numbers or arrays by name."""
    labels, values, columns = Group(), {}, {}
    if not isinstance(returned, Mapping):
        raise ValueError(
            f"it returned {type(returned).__name__}, not a dict of numbers or arrays, or an xarray.Dataset"
        )
    for name, one in returned.items():
        array, attrs = np.asarray(one), getattr(one, "attrs", {})
        if array.dtype.kind not in "biuf":
            raise ValueError(f"'{name}' holds {array.dtype.name}, not real numbers")
        dims = [str(dim) for dim in getattr(one, "dims", [f"{name}_dim_{i}" for i in range(array.ndim)])]
        for key, coordinate in getattr(one, "coords", {}).items():
            found = coordinate.values.astype(str) if coordinate.dtype.kind in "OT" else coordinate.values
            labels.add(
                str(key),
                tuple(map(str, coordinate.dims)),
                found,
                str(coordinate.attrs.get("long_name", key)),
                coordinate.attrs.get("units"),
            )
        for dim, length in zip(dims, array.shape, strict=True):
            if dim not in labels.variables:
                labels.add(dim, (dim,), np.arange(length), dim)
        values[name], columns[name] = (
            array.astype(float),
            Column(tuple(dims), str(attrs.get("long_name", name)), attrs.get("units")),
        )
    for name in [*values, *labels.variables]:
        if not isinstance(name, str) or name in ("done", "replicate") or re.search(r'^\.|^$|[/\\:*?"<>|]', name):
            raise ValueError(f"{name!r} cannot name a result: use plain text, other than 'done' and 'replicate'")
    if not values or values.keys() & labels.variables.keys():
        raise ValueError("it returned no result, or one named as a dimension")
    return _Result(values, columns, labels)


def _call(function: Callable[..., Any], arguments: dict[str, Any], seed: int, replicate: int) -> Any:
    """The global generators are seeded too, for code that draws from them without being asked."""
    seed_global_generators(seed, replicate)
    return function(generator(seed, "simulation", replicate), **arguments)


def _replicate(function: Callable[..., Any], arguments: bytes, seed: int, replicate: int) -> _Result:
    """Each gets its own copy of the arguments, so that one that changes them cannot affect the next."""
    alone = f"To run it alone, with a traceback, repeat the call with only={replicate}."
    try:
        returned = _call(function, pickle.loads(arguments), seed, replicate)
    except (Exception, SystemExit) as error:
        raise Explained(f"Replicate {replicate} raised {type(error).__name__}: {error}\n{alone}") from error
    try:
        return _understand(returned)
    except ValueError as error:
        raise Explained(f"Replicate {replicate} cannot be stored: {error}.\n{alone}") from None


def _replicates(function: bytes, arguments: bytes, outline: dict[str, Any], seed: int, rows: range) -> Values:
    results, unpacked = [], pickle.loads(function)
    with own_global_generators():
        for row in rows:
            results.append(_replicate(unpacked, arguments, seed, row))
            found = results[-1].outline()
            for key in [key for key in outline if str(found.get(key)) != str(outline[key])][:1]:
                raise Explained(
                    f"Replicate {row} returned another shape of result than replicate 0: {key},"
                    f" {found.get(key)} against"
                    f" {outline[key]}. Every replicate must return the same names, shapes and labels; pad with NaN."
                    f"\nTo run it alone, repeat the call with only={row}."
                )
    return {name: np.array([result.values[name] for result in results]) for name in results[0].values}


def _job(name: str, function: bytes, arguments: bytes, settings: _Settings, folder: Path) -> Job:
    """Replicate 0 is run here first, to learn the shape of a result and how long one takes."""
    unpacked, started = pickle.loads(function), time.perf_counter()
    try:
        with own_global_generators(), single_threaded():
            first = _replicate(unpacked, arguments, settings.seed, 0)
    except Explained as error:
        raise EgiError(str(error)) from error.__cause__
    seconds, size = time.perf_counter() - started, max(sum(one.nbytes for one in first.values.values()), 1)
    require_room(folder, Size(disk=size * settings.replicates, memory=4 * size))
    per_unit = max(
        int(min(max(0.5 / seconds, settings.replicates / 2000), _MOST_UNIT_BYTES / size, settings.replicates / 16)), 1
    )
    task = partial(_replicates, function, arguments, first.outline(), settings.seed)
    return Job("simulation", name, "replicate", settings.replicates, task, first.columns, first.labels, per_unit)


def simulate(
    function: Callable[..., Any],
    replicates: int = 1000,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    cluster: str | Mapping[str, Any] = "local",
    arguments: Mapping[str, Any] | None = None,
    only: int | None = None,
) -> "xr.DataTree":
    """Call `function(rng, **arguments)` once for each replicate, and store what it returns under `simulation`.

    >>> def draw(rng, size):
    ...     return {"mean": rng.normal(size=size).mean()}
    >>> simulate(draw, replicates=100, cluster="serial", arguments={"size": 30})["simulation/mean"].sizes["replicate"]
    100

    `cluster` is "local", "serial", "attach", or a mapping such as {"mode": "attach", "address": "head:6379"}.
    Repeating a call resumes it, and with `out` a larger `replicates` grows it. With `only`, that one replicate runs in
    this process, nothing is stored, and the function's own result is returned.
    """
    problems, arguments = ["function: must be callable."] * (not callable(function)), dict(arguments or {})
    numbers = {"replicates": replicates, "seed": seed, "only": only}
    settings = checked(
        _Settings,
        {key: one.item() if isinstance(one, np.generic) else one for key, one in numbers.items()},
        "",
        problems,
    )
    given = (
        {"mode": cluster}
        if isinstance(cluster, str)
        else {"mode": "attach" if "address" in cluster else "local", **cluster}
    )
    where = checked(ClusterSettings, {"name": given["mode"], **given}, "cluster", problems)
    if problems:
        raise InputError(*problems)
    if settings.only is not None:
        with own_global_generators(), single_threaded():
            return _call(function, arguments, settings.seed, settings.only)
    sent = packed(function, "The function"), packed(arguments, "The arguments")
    name = re.sub(r"\W", "", getattr(function, "__name__", "")) or "function"
    identity = {"analysis.name": "simulate", "seed": settings.seed, "replicates": settings.replicates}
    identity |= {"code.function": digest(function), "python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    identity |= {f"code.argument '{key}'": digest(value) for key, value in sorted(arguments.items())}
    config = {
        "function": name,
        "replicates": settings.replicates,
        "arguments": {key: repr(one)[:200] for key, one in arguments.items()},
    }
    attrs = {"analysis": "simulate", "seed": settings.seed, "config": json.dumps(config)}
    usual = base_folder() / "outputs" / f"simulate-{name}-{digest(identity)[:8]}"
    folder = default_folder(usual, where.mix_processors) if out is None else base_folder() / Path(out).expanduser()
    # A function that fails at once leaves no folder behind to stand in the way of the mended one.
    job = None if (folder / STORE).exists() else _job(name, *sent, settings, folder)
    with explaining_disk_errors(folder), locked(folder), Workers(where) as workers:
        store, finished = claim(folder, Claim(identity, attrs, ("replicates",), (), where.mix_processors))
        if finished:
            say(f"Already complete in {folder}: nothing to compute.")
        else:
            work = Work(store, workers)
            work.complete(job or _job(name, *sent, settings, folder))
            work.finish()
    import xarray as xr

    return xr.open_datatree(folder.absolute() / STORE, engine="zarr")

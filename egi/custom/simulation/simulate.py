"""`egi.simulate`: its arguments, its result folder, and what it returns."""

import inspect
import os
import shutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from egi.custom.luggage import Luggage
from egi.custom.package import Copy, capture
from egi.custom.record import PRINTED
from egi.custom.session import Session
from egi.custom.simulation import checks
from egi.custom.simulation.arrange import arrange
from egi.custom.simulation.grid import Cell, Grid
from egi.custom.simulation.replicates import Call
from egi.custom.simulation.study import Simulation, SimulationSettings, is_from_an_earlier_release
from egi.custom.simulation.table import fits_in_memory
from egi.custom.streams import Streams
from egi.engine.cluster import ClusterSettings
from egi.engine.folder import (
    FIGURES,
    PAGE,
    SCREEN,
    STORE,
    SUMMARY,
    TABLES,
    AnotherRun,
    base_folder,
    claim,
    default_folder,
    explaining_disk_errors,
    locked,
    open_store,
)
from egi.engine.group import Group
from egi.engine.jobs import single_threaded
from egi.engine.progress import say
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.errors import InputError
from egi.notices import Notice, Severity, as_line
from egi.schema import checked
from egi.stored_notices import read_notices

if TYPE_CHECKING:
    import xarray as xr

_REPORT_FILES = (SUMMARY, SCREEN, PAGE, FIGURES, TABLES)


def _cluster(given: Any, problems: list[str]) -> ClusterSettings:
    if isinstance(given, str):
        given = {"mode": given}
    elif isinstance(given, Mapping):
        given = {"mode": "attach" if "address" in given else "local", **given}
    elif given is None:
        given = {"mode": "local"}
    elif isinstance(given, int | np.integer) and not isinstance(given, bool):
        given = {"mode": "local", "workers": int(given)}
    else:
        raise InputError(f'cluster={given!r}: give a name such as "pool" or "serial", a number of workers, or a dict.')
    return checked(ClusterSettings, {"name": given["mode"], **given}, "cluster", problems)


def _check_call(function: Callable[..., Any], keywords: list[str]) -> None:
    """Raises InputError if the function cannot take a generator and those keywords."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # some compiled functions have none
        return
    try:
        signature.bind(None, **dict.fromkeys(keywords))
    except TypeError as error:
        call = ", ".join(["rng", *(f"{keyword}=..." for keyword in keywords)])
        raise InputError(
            f"function: it takes ({', '.join(signature.parameters)}), but is called with ({call}): {error}. Its first"
            " parameter is for the generator, and the others come from arguments and grid."
        ) from None


def _alone(function: Callable[..., Any], arguments: dict[str, Any], cell: Cell, seed: int, replicate: int) -> Any:
    """One replicate with nothing caught, for a traceback or a debugger."""
    arguments = dict(sorted(arguments.items())) | dict(sorted(cell.objects.items()))
    streams = Streams(seed, replicate)
    try:
        package = capture(function, arguments)
        copy = package.copy(streams, is_writable=True)
    except InputError:  # it cannot be copied, but it can be debugged as it is
        package = capture(print, {})
        copy = Copy(function, arguments, {}, streams)
    with single_threaded(), Session(package, Luggage()) as session:
        return Call(package, cell.plain, str(cell), seed).of(copy, session, replicate)


def _remove(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.is_dir():
            # Out of the way first, so that an interruption leaves no half of a store.
            discarded = path.with_name(f".{path.name}.partial")
            shutil.rmtree(discarded, ignore_errors=True)
            shutil.rmtree(path.rename(discarded))
        else:
            path.unlink(missing_ok=True)


def _claim(study: Simulation, folder: Path, cluster: ClusterSettings) -> tuple[Store, bool]:
    stored = open_store(folder / STORE) if (folder / STORE).exists() else None
    may_replace = study.settings.overwrite and stored is not None and stored.attrs().get("analysis") == "simulate"
    wanted = study.claim(stored, cluster.mix_processors)
    if stored and stored.attrs().get("analysis") != "simulate":
        wanted = wanted._replace(remedy="Choose another out=; overwrite replaces only a simulation.")
    try:
        store, is_finished = claim(folder, wanted)
        if not (may_replace and study.notices):
            return store, is_finished
    except AnotherRun:
        if not may_replace:
            raise
    study.require_room(folder)  # which also shows that the new function runs, before anything is lost
    study.notices = []
    study.unrepeatable = set()
    _remove(folder, *_REPORT_FILES, PRINTED, "execution.json", STORE)
    return claim(folder, study.claim(None, cluster.mix_processors))


def _complete(study: Simulation, folder: Path, cluster: ClusterSettings) -> tuple[Store, list[Notice]]:
    store, is_finished = _claim(study, folder, cluster)
    if is_finished:
        say(f"Already complete in {folder}: nothing to compute.")
        notices = read_notices(store)
        if study.unrepeatable and all(notice.kind != "not_repeatable" for notice in notices):
            notices.append(checks.unrepeatable_warning(study.unrepeatable))
    else:
        _remove(folder, *_REPORT_FILES)
        with Workers(cluster) as workers:
            work = Work(store, workers)
            study.compute(work)
            workers.release()
            notices = arrange(study, store, work.write)
            work.finish()
    if not is_from_an_earlier_release(store) and not all((folder / name).exists() for name in _REPORT_FILES):
        from egi.custom.simulation.page import write_page

        write_page(folder, store, notices)
    return store, notices


def _opened(store: Store, further_groups: dict[str, Group]) -> "xr.DataTree":
    """In memory, so that nothing done to the folder later can change it. A result in days stays a number."""
    import xarray as xr
    import zarr

    from egi.stored_tree import open_tree

    tree = open_tree(store.path, decode_times=False, decode_timedelta=False)
    tree = tree.drop_nodes("work", errors="ignore")
    for name, group in further_groups.items():
        tree[name] = xr.Dataset(group.variables, attrs=group.attrs)
    if fits_in_memory(tree.nbytes / 4):
        with zarr.config.set({"async.concurrency": 1}):  # chunks that are decoded together cost memory and save no time
            return tree.load()
    say("The results are too large for memory, so they are read from their folder as they are used. Leave it in place.")
    return tree


def simulate(
    function: Callable[..., Any],
    replicates: int = 1000,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    cluster: str | int | Mapping[str, Any] | None = "local",
    arguments: Mapping[str, Any] | None = None,
    only: int | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    errors: str = "raise",
    overwrite: bool = False,
) -> "xr.DataTree":
    """Call `function(rng, **arguments)` once for each replicate, and store and summarise what it returns.

    Repeating a call resumes it. With `out`, more replicates or more values in the grid compute only what is new.

    Args:
        function: Takes a NumPy generator and keywords. Returns numbers, dates or arrays by name: as a dict, a named
            tuple, a dataclass, a pandas Series or DataFrame, or an `xarray.Dataset`. None is stored as NaN.
        replicates: How many to run, in each cell of the grid.
        seed: With the index of a replicate, it decides all of that replicate's random numbers.
        out: The result folder. Unset, it is one under `outputs/` that the same call leads to again.
        cluster: "local", "pool", "serial" or "attach"; a number of local workers; or a mapping of the `cluster` keys.
        arguments: Keywords for the function, the same in every cell.
        only: Run just that replicate, in this process, and store nothing.
        grid: Further keywords, each with a list of values or a dict of them by label. Each is a dimension.
        errors: "raise" stops at a replicate that fails. "record" stores it as NaN, with `failed` and `message`.
        overwrite: Whether to replace a simulation in `out` that is of other code, data or arguments.

    Returns:
        A tree with the groups `simulation`, `summary` and `warnings`. With `only`, what the function returned; for a
        grid of several cells, a dict of that by the cells' labels.

    Raises:
        InputError: An argument is wrong, the function cannot be copied, or `out` holds another run.
        EgiError: A replicate failed, or the run could not finish.

    Warns:
        UserWarning: Replicates failed, repeat each other, or differ when run twice. `warnings` has each by its kind.

    >>> def draw(rng, size):
    ...     return {"mean": rng.normal(size=size).mean()}
    >>> tree = simulate(draw, replicates=100, cluster="serial", grid={"size": [4, 25]})
    >>> tree["simulation/mean"].dims, tree["summary/mean_error"].dims
    (('size', 'replicate'), ('size',))
    """
    problems = []
    if not callable(function):
        problems.append("function: must be callable.")
    if not isinstance(arguments, Mapping | None) or not all(isinstance(key, str) for key in arguments or {}):
        problems.append("arguments: give a dict of the function's keywords.")
    if not isinstance(out, str | os.PathLike | None):
        problems.append("out: give the path of a folder.")
    given = {"replicates": replicates, "seed": seed, "only": only, "errors": errors, "overwrite": overwrite}
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}
    settings = checked(SimulationSettings, given, "", problems)
    where = _cluster(cluster, problems)
    if problems:
        raise InputError(*problems)
    keywords = dict(arguments or {})
    cells = Grid(grid, keywords)
    _check_call(function, [*keywords, *cells.keys])
    if settings.only is not None:
        returned = [_alone(function, keywords, cell, settings.seed, settings.only) for cell in cells.cells]
        labels = [tuple(cell.labels.values()) for cell in cells.cells]
        return returned[0] if len(returned) == 1 else dict(zip(labels, returned, strict=True))  # type: ignore[return-value]

    study = Simulation(function, keywords, cells, settings)
    if out is None:
        usual = base_folder() / "outputs" / study.default_name
        folder = default_folder(usual, where.mix_processors, study.changes_since)
    else:
        folder = base_folder() / Path(out).expanduser()
    if not (folder / STORE).exists():
        study.require_room(folder)  # a function that fails at once leaves no folder in the way of the mended one
    further_groups: dict[str, Group] = {}
    with explaining_disk_errors(folder), locked(folder):
        store, notices = _complete(study, folder, where)
        if is_from_an_earlier_release(store):  # it has no summary, and is left as it is
            notices = arrange(study, store, further_groups.__setitem__)
        tree = _opened(store, further_groups)
    for notice in notices:
        if notice.severity == Severity.MINOR:
            say(as_line(notice))
        else:
            warnings.warn(notice.message, stacklevel=2)
    return tree

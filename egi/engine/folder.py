"""A result folder: one run at a time, and only ever the same settings and data."""

import errno
import hashlib
import json
import os
import shutil
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import psutil

from egi.engine.earlier_store import EARLIER_METADATA, EarlierStore
from egi.engine.progress import say
from egi.engine.store import METADATA, Store
from egi.errors import EgiError, InputError
from egi.locks import file_lock
from egi.version import environment, library_versions, mismatches, only_processors_differ

FORMAT_VERSION = 3

# What a result folder holds.
STORE = "results.zarr"
PAGE = "report.html"
SUMMARY = "summary.txt"
SCREEN = "screen.txt"
FIGURES = "figures"
TABLES = "tables"


class Size(NamedTuple):
    """Bytes that a run needs."""

    disk: float = 0.0
    memory: float = 0.0

    def plus(self, other: "Size") -> "Size":
        return Size(self.disk + other.disk, max(self.memory, other.memory))


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:,.1f} MB"


def _memory_limit() -> float:
    """The machine's memory, or its container's share if that is less."""
    total = psutil.virtual_memory().total
    container_limit = Path("/sys/fs/cgroup/memory.max")
    text = container_limit.read_text().strip() if container_limit.is_file() else ""
    return min(total, int(text)) if text.isdigit() else total


def _bytes_stored(folder: Path) -> int:
    return sum(file.stat().st_size for file in (folder / STORE).rglob("*"))


def require_room(folder: Path, size: Size) -> None:
    """Raise InputError if the disk or the memory is too small. What the folder holds already counts as room."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if size.disk > free and size.disk > free + _bytes_stored(folder):
        raise InputError(f"This run needs about {_amount(size.disk)} of disk, and {existing} has {_amount(free)} free.")
    memory = _memory_limit()
    if size.memory > memory:
        raise InputError(
            f"This run needs about {_amount(size.memory)} of memory, and the machine has {_amount(memory)}."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other runs out of it."""
    holder = folder / "running.txt"
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(file_lock(folder / "egi.lock", wait=False))
        except BlockingIOError:
            who = ""
            with suppress(OSError):
                who = f" ({holder.read_text(errors='replace')[:200]})"
            raise EgiError(f"{folder} is in use by another run{who}. Wait for it, or choose another out=.") from None
        except OSError as error:
            raise InputError(f"out: cannot write to {folder} ({error.strerror}).") from None
        holder.write_text(f"process {os.getpid()} on {socket.gethostname()}")
        held.callback(holder.unlink, missing_ok=True)
        yield


def open_store(path: Path) -> Store:
    is_earlier = (path / EARLIER_METADATA).exists()
    try:
        store = EarlierStore.open(path) if is_earlier else Store.open(path)
        version = store.attrs()["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        metadata = EARLIER_METADATA if is_earlier else METADATA
        raise InputError(f"{path} is not a result store of egi, or its {metadata} is damaged.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has store format {version}, from a later egi. This one reads up to {FORMAT_VERSION}.")
    return store


def _difference(key: str, there: Any, here: Any) -> str:
    kind, _, name = key.partition(".")
    if kind == "inputs":
        return f"the contents of the {name} {'file' if name == 'rule' else 'table'} differ"
    if kind == "code":
        return f"the {name} has changed"
    return f"{key.removesuffix('.name')} is {json.dumps(there)} there and {json.dumps(here)} here"


def differences(there: dict[str, Any], here: dict[str, Any]) -> list[str]:
    """Between two flat identities. If the stock or the analysis differs, the keys under it are not worth listing."""
    keys = [key for key in there | here if there.get(key) != here.get(key)]
    main_keys = [key for key in keys if key in ("stock.name", "analysis.name")]
    return [_difference(key, there.get(key), here.get(key)) for key in main_keys or keys]


def base_folder() -> Path:
    """A Ray job's working folder is a copy that Ray deletes, so results must not go there."""
    return Path.home() if "working_dir_files" in Path.cwd().parts else Path()


def default_folder(usual: Path, mix_processors: bool, changes_since: Callable[[Store], list[str]]) -> Path:
    """The usual folder, unless it holds results that are out of date, or work that another installation must finish."""
    folder = usual
    number = 1
    while (folder / STORE).exists() and changes_since(open_store(folder / STORE)):
        number += 1
        folder = usual.with_name(f"{usual.name}-{number}")
    if not (folder / STORE).exists():
        return folder
    attrs = open_store(folder / STORE).attrs()
    if attrs["complete"] or not mismatches(attrs, mix_processors):
        return folder
    other = folder.with_name(f"{folder.name}-{hashlib.sha256(str(environment()).encode()).hexdigest()[:4]}")
    say(f"{folder} was begun by another installation of egi, so this run goes in {other}.")
    return other


@contextmanager
def explaining_disk_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            advice = "If another program has that file open, close it,"
        elif error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "Free some space"
        else:
            advice = "Mend that"
        raise EgiError(
            f"Could not write the results in {folder}: {error}. {advice} and repeat the command to resume."
        ) from error


class Claim(NamedTuple):
    """What a run asks of a folder."""

    identity: dict[str, Any]  # by dotted key, all that can change a number
    attrs: dict[str, Any]  # for the root of the store
    growable: tuple[str, ...] = ()  # keys that may be raised on a finished run
    defaulted: tuple[str, ...] = ()  # keys left at a default that an earlier release had otherwise
    mix_processors: bool = False
    added_defaults: Mapping[str, Any] = MappingProxyType({})  # the values of keys that an earlier release lacked
    # For a store of an earlier release: the entries of the identity that it worked out in another way.
    as_released: Callable[[], Mapping[str, Any]] = dict
    # Given a store of the same identity: a phrase for each other sign that its results are not this run's.
    changes_since: Callable[[Store], list[str]] = lambda store: []
    # Given a store that is to be resumed or grown, before all that is derived from its jobs' tables is removed.
    reopen: Callable[[Store], None] = lambda store: None
    remedy: str = "Choose another out=."
    asks_for_more: bool = False  # than a finished store of the same identity holds


class AnotherRun(InputError):
    """The folder holds the results of other settings, data or code."""


def _in_todays_terms(stored: dict[str, Any], wanted: Claim) -> dict[str, Any]:
    """The identity of an earlier release's store, without the differences that are only between the releases."""
    identity = wanted.identity
    added = {key: value for key, value in wanted.added_defaults.items() if key in identity}
    stored = added | stored
    for key in wanted.defaulted:
        stored[key] = identity.get(key)
    if any(stored.get(key) != value for key, value in identity.items()):
        for key, as_released in wanted.as_released().items():
            if stored.get(key) == as_released:
                stored[key] = identity[key]
    return stored


def _differences_from(store: Store, wanted: Claim) -> tuple[list[str], bool]:
    """What sets the stored run apart from the wanted one; and whether that one is only larger."""
    identity = wanted.identity
    stored = json.loads(store.attrs()["identity"])
    grown = {key: identity[key] for key in wanted.growable if key in stored and identity.get(key, 0) > stored[key]}
    if store.attrs()["egi_version"] != environment()["egi_version"]:
        stored = _in_todays_terms(stored, wanted)
    found = differences(stored | grown, identity) or wanted.changes_since(store)
    return found, bool(grown) or wanted.asks_for_more


def _root_attrs(wanted: Claim) -> dict[str, Any]:
    attrs = wanted.attrs | environment()
    attrs["library_versions"] = json.dumps(library_versions())
    if wanted.mix_processors:
        attrs["processor"] = "mixed"
    return attrs | {"format_version": FORMAT_VERSION, "identity": json.dumps(wanted.identity), "complete": 0}


def _require_same_installation(folder: Path, store: Store, mix_processors: bool) -> None:
    found = mismatches(store.attrs(), mix_processors)
    if not found:
        return
    remedy = "Finish it with that one, or choose another out="
    if only_processors_differ(store.attrs()):
        remedy += "; or, to accept other last bits, set cluster.mix_processors=true"
    raise AnotherRun(
        f"{folder} was begun by another installation ({'; '.join(found)}), and rows from the two would differ. It "
        f"was left as it is. {remedy}."
    )


def _remove_derived_groups(store: Store) -> None:
    """Only the jobs' tables carry over, with the groups above them. All else is derived from them again."""
    tables = [array.removesuffix("done") for array in store.layouts if array.endswith("/done")]
    derived = [group for group in store.groups() if not any(one.startswith(f"{group}/") for one in tables)]
    store.remove(*derived)


def claim(folder: Path, wanted: Claim) -> tuple[Store, bool]:
    """The folder's store, new or of the same identity but for growth; and whether its result is complete as asked."""
    if not (folder / STORE).exists():
        clashes = [name for name in (PAGE, SUMMARY, FIGURES, TABLES) if (folder / name).exists()]
        if clashes:
            raise InputError(f"{folder} holds {', '.join(clashes)} but no {STORE}. Choose another out=.")
        return Store.create(folder / STORE, _root_attrs(wanted)), False

    store = open_store(folder / STORE)
    found, is_larger = _differences_from(store, wanted)
    if found:
        raise AnotherRun(f"{folder} holds another run, which was left as it is: {'; '.join(found)}. {wanted.remedy}")
    if store.attrs()["complete"] and not is_larger and not store.damaged():
        return store, True
    _require_same_installation(folder, store, wanted.mix_processors)
    store.update_attrs(**_root_attrs(wanted))
    wanted.reopen(store)
    _remove_derived_groups(store)
    return store, False

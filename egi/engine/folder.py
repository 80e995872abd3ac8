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

from egi.engine.progress import say
from egi.engine.store import Store
from egi.errors import EgiError, InputError
from egi.locks import file_lock
from egi.version import environment, library_versions, mismatches

FORMAT_VERSION = 2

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
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else "max"
    return min(psutil.virtual_memory().total, int(text) if text.isdigit() else float("inf"))


def require_room(folder: Path, size: Size) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if size.disk > free and size.disk > free + sum(file.stat().st_size for file in (folder / STORE).rglob("*")):
        raise InputError(f"This run needs about {_amount(size.disk)} of disk, and {existing} has {_amount(free)} free.")
    if size.memory > (limit := _memory_limit()):
        raise InputError(
            f"This run needs about {_amount(size.memory)} of memory, and the machine has {_amount(limit)}."
        )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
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
    try:
        store = Store(path)
        version = store.attrs()["format_version"]
    except (OSError, ValueError, KeyError):
        raise InputError(f"{path} is not a result store of egi, or its .zmetadata is damaged.") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has store format {version}, from a later egi. This one reads up to {FORMAT_VERSION}.")
    return store


def differences(there: dict[str, Any], here: dict[str, Any]) -> list[str]:
    """Between two flat identities. If the stock or the analysis differs, the keys under it are not worth listing."""
    keys = [key for key in there | here if there.get(key) != here.get(key)]
    keys = [key for key in keys if key in ("stock.name", "analysis.name")] or keys
    return [
        f"the contents of the {key.removeprefix('inputs.')} {'file' if key == 'inputs.rule' else 'table'} differ"
        if key.startswith("inputs.")
        else f"the {key.removeprefix('code.')} has changed"
        if key.startswith("code.")
        else f"{key.removesuffix('.name')} is {json.dumps(there.get(key))} there and {json.dumps(here.get(key))} here"
        for key in keys
    ]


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
    attrs: dict[str, Any] = open_store(folder / STORE).attrs() if (folder / STORE).exists() else {"complete": 1}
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
        advice = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "Mend that"
        advice = "If another program has that file open, close it," if isinstance(error, PermissionError) else advice
        raise EgiError(
            f"Could not write the results in {folder}: {error}. {advice} and repeat the command to resume."
        ) from error


class Claim(NamedTuple):
    identity: dict[str, Any]
    attrs: dict[str, Any]
    growable: tuple[str, ...] = ()  # keys that may be raised on a finished run
    defaulted: tuple[str, ...] = ()  # keys left at a default that an earlier release had otherwise
    mix_processors: bool = False
    added_defaults: Mapping[str, Any] = MappingProxyType({})  # the values of keys that an earlier release lacked
    # For a store of an earlier release: the entries of the identity that it worked out in another way.
    as_released: Callable[[], Mapping[str, Any]] = dict
    # Given a store of the same identity: a phrase for each other sign that its results are not this run's.
    changes_since: Callable[[Store], list[str]] = lambda store: []
    remedy: str = "Choose another out=."
    asks_for_more: bool = False  # than a finished store of the same identity holds


class AnotherRun(InputError):
    """The folder holds the results of other settings, data or code."""


def _differences_from(store: Store, wanted: Claim) -> tuple[list[str], bool]:
    """What sets the stored run apart from the wanted one; and whether that one is only larger."""
    identity = wanted.identity
    stored = json.loads(store.attrs()["identity"])
    grown = {key: identity[key] for key in wanted.growable if key in stored and identity.get(key, 0) > stored[key]}
    if store.attrs()["egi_version"] != environment()["egi_version"]:
        stored = {key: value for key, value in wanted.added_defaults.items() if key in identity} | stored
        stored |= {key: identity.get(key) for key in wanted.defaulted}
        if any(stored.get(key) != value for key, value in identity.items()):
            stored |= {key: identity[key] for key, value in wanted.as_released().items() if stored.get(key) == value}
    return differences(stored | grown, identity) or wanted.changes_since(store), bool(grown) or wanted.asks_for_more


def claim(folder: Path, wanted: Claim) -> tuple[Store, bool]:
    """The folder's store, new or of the same identity but for growth; and whether its result is complete as asked."""
    identity = wanted.identity
    attrs = wanted.attrs | environment()
    attrs["library_versions"] = json.dumps(library_versions())
    attrs |= {"processor": "mixed"} if wanted.mix_processors else {}
    attrs |= {"format_version": FORMAT_VERSION, "identity": json.dumps(identity), "complete": 0}
    if not (folder / STORE).exists():
        if clashes := [
            name for name in ("report.html", "summary.txt", "figures", "tables") if (folder / name).exists()
        ]:
            raise InputError(f"{folder} holds {', '.join(clashes)} but no {STORE}. Choose another out=.")
        return Store.create(folder / STORE, attrs), False
    store = open_store(folder / STORE)
    found, grown = _differences_from(store, wanted)
    if found:
        raise AnotherRun(f"{folder} holds another run, which was left as it is: {'; '.join(found)}. {wanted.remedy}")
    if store.attrs()["complete"] and not grown and not store.damaged():
        return store, True
    if found := mismatches(store.attrs(), wanted.mix_processors):
        allow = "; or, to accept other last bits, set cluster.mix_processors=true" * found[0].startswith("processor")
        raise AnotherRun(
            f"{folder} was begun by another installation ({'; '.join(found)}), and rows from the two would differ. It "
            f"was left as it is. Finish it with that one, or choose another out={allow}."
        )
    store.update_attrs(**attrs)
    # Only the jobs' tables carry over; all that was derived from them is derived again.
    tables = [array.removesuffix("/done") for array in store.nodes(".zarray") if array.endswith("/done")]
    store.remove(
        *(group for group in store.nodes(".zgroup") if not any(f"{table}/".startswith(f"{group}/") for table in tables))
    )
    return store, False

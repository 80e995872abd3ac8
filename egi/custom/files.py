"""The files that a user's code reads: seeing them opened, and knowing their contents again."""

import hashlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

import platformdirs

from egi.custom.origins import is_installed

ABSENT = "absent"
_ALWAYS_READ_AGAIN = 1_000_000  # bytes; a larger file is hashed once for each size and time of change
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/", "/var/cache/")
_READING_SOURCE = ("importlib", "_frozen_importlib", "zipimport", "linecache", "tokenize", "numba", "threadpoolctl")
_EVENTS = {"open", "os.listdir", "os.scandir", "sqlite3.connect", "ctypes.dlopen"}
_watchers: list["FileWatch"] = []


def _sha256(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=256)
def _sha256_of_large(path: str, size: int, changed: int) -> str:
    return _sha256(path)


def checksum(path: str) -> str:
    """Of a file's contents; or, for a path such as `data/*.csv`, of the names that match it."""
    folder, name = os.path.split(path)
    try:
        if name.startswith("*"):
            names = sorted(one for one in os.listdir(folder or ".") if one.endswith(name[1:]))
            return hashlib.sha256(repr(names).encode()).hexdigest()
        if not os.path.isfile(path):
            return ABSENT
        status = os.stat(path)
        if status.st_size <= _ALWAYS_READ_AGAIN:
            return _sha256(path)
        return _sha256_of_large(os.path.abspath(path), status.st_size, status.st_mtime_ns)
    except (OSError, ValueError):
        return ABSENT


def _like(path: str) -> str:
    """The pattern of the files of its kind in its folder, such as `data/*.csv`."""
    return os.path.join(os.path.dirname(path), f"*{os.path.splitext(path)[1]}")


@cache
def _is_users(absolute: str) -> bool:
    of_libraries = tuple(os.path.join(platformdirs.user_cache_dir(name), "") for name in ("egi", "matplotlib"))
    return not (absolute.startswith(_SYSTEM_FOLDERS + of_libraries) or is_installed(absolute))


def _on_event(event: str, details: tuple[Any, ...]) -> None:
    if _watchers and event in _EVENTS:
        with suppress(Exception):  # or the user's own call would fail
            _watchers[-1].see(event, details, sys._getframe(1).f_globals.get("__name__", ""))


@cache
def _listen() -> None:
    """Python has no way to remove such a hook, so there is one for the life of the process."""
    sys.addaudithook(_on_event)


class FileWatch:
    """A path is kept as the code gave it, so that a relative one still holds when the project is moved."""

    def __init__(self) -> None:
        self._read: dict[str, str] = {}
        self._written: set[str] = set()
        self._listed: set[str] = set()
        self._since = time.time()
        self._busy = threading.Lock()

    @contextmanager
    def watching(self) -> Iterator[None]:
        _listen()
        _watchers.append(self)
        try:
            yield
        finally:
            _watchers.remove(self)

    def see(self, event: str, details: tuple[Any, ...], caller: str) -> None:
        """One of Python's audit events. Its details begin with the path, and those of "open" end with the flags."""
        target = details[0]
        if isinstance(target, int) or caller.startswith(_READING_SOURCE):
            return
        path = os.fsdecode(target or ".")
        if event == "open" and details[-1] & (os.O_WRONLY | os.O_RDWR):
            self._written.add(os.path.abspath(path))
        elif event in ("os.listdir", "os.scandir"):
            self._listed.add(os.path.abspath(path))
        elif not os.path.isdir(path):
            self.note(path)

    def note(self, path: str) -> None:
        if path in self._read or not _is_users(os.path.abspath(path)) or not self._busy.acquire(blocking=False):
            return
        try:  # taking the checksum opens the file too
            is_made_by_the_run = os.path.exists(path) and self._since <= os.path.getmtime(path) <= time.time() + 1
            if is_made_by_the_run:
                self._written.add(os.path.abspath(path))
            else:
                self._read[path] = checksum(path)
        finally:
            self._busy.release()

    def is_output(self, path: str) -> bool:
        return os.path.abspath(path) in self._written

    def inputs(self) -> dict[str, str]:
        """The checksum of each file that was read and not written."""
        found = {path: one for path, one in self._read.items() if not self.is_output(path)}
        # A folder that was listed counts only for the kinds of file that were read from it, and not written to it.
        outputs = set(map(_like, self._written))
        for path in list(found):
            is_listed = os.path.dirname(os.path.abspath(path)) in self._listed
            if is_listed and not path.endswith(".py") and _like(os.path.abspath(path)) not in outputs:
                found[_like(path)] = checksum(_like(path))
        # One that has appeared since was made by a program that the code ran.
        return {path: one for path, one in found.items() if one != ABSENT or not os.path.exists(path)}

"""Locks between processes, on any system."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from filelock import BaseFileLock


def _acquired(path: Path, timeout: float) -> "BaseFileLock":
    import filelock

    lock: BaseFileLock
    try:
        lock = filelock.FileLock(path, timeout, thread_local=False)
        lock.acquire()
        return lock
    except filelock.Timeout:
        raise BlockingIOError(path) from None
    except (OSError, NotImplementedError):
        pass  # this file system has no locks
    try:
        lock = filelock.SoftFileLock(f"{path}.soft", timeout, thread_local=False)
        lock.acquire()
        return lock
    except filelock.Timeout:
        raise BlockingIOError(path) from None


@contextmanager
def file_lock(path: Path, wait: bool) -> Iterator[None]:
    """Raises BlockingIOError if another process holds it and `wait` is false.

    The system frees it when its holder dies. Where the file system has no locks, the file's being there is the lock.
    """
    with warnings.catch_warnings(action="ignore"):
        lock = _acquired(path, timeout=-1 if wait else 0)
    try:
        yield
    finally:
        lock.release()

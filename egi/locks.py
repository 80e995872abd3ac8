"""Locks between processes, on any system."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def file_lock(path: Path, wait: bool) -> Iterator[None]:
    """Raises BlockingIOError if another process holds it and `wait` is false.

    The system frees it when its holder dies. Where the file system has no locks, the file's being there is the lock.
    """
    with warnings.catch_warnings(action="ignore"):
        import filelock

        timeout = -1 if wait else 0
        try:
            try:
                (lock := filelock.FileLock(path, timeout, thread_local=False)).acquire()
            except (OSError, NotImplementedError) as error:
                if isinstance(error, filelock.Timeout):
                    raise
                (lock := filelock.SoftFileLock(f"{path}.soft", timeout, thread_local=False)).acquire()
        except filelock.Timeout:
            raise BlockingIOError(path) from None
    try:
        yield
    finally:
        lock.release()

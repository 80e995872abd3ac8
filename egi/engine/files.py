"""Writing a file so that it appears whole or not at all."""

import os
import time
from contextlib import suppress
from pathlib import Path


def _replace(source: str, target: Path | str) -> None:
    """Windows refuses while a reader has the target open, which a scanner or sync client does only briefly."""
    for pause in (0.02, 0.1, 0.4, 1.5):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def write_atomically(path: Path | str, content: bytes, durable: bool = False) -> None:
    """If `durable`, the file is on the disk before it appears."""
    folder, name = os.path.split(path)
    partial = os.path.join(folder, f".{name}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _replace(partial, path)
    except BaseException:
        Path(partial).unlink(missing_ok=True)
        raise

"""The user's files, for a node that lacks them."""

import atexit
import builtins
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from egi.custom.files import ABSENT, checksum
from egi.custom.origins import is_installed

_MOST_BYTES = 100_000_000  # larger data must be on every node, or be passed as an argument


class Luggage:
    """In the driver it does nothing. Pickling it packs the files, and a worker unpacks them only if it must."""

    def __init__(self, files: Mapping[str, str] | None = None, import_from: tuple[str, ...] = ()) -> None:
        self.is_on_a_worker = False
        self._folder = os.getcwd()
        searched = map(os.path.abspath, [*import_from, *sys.path])
        self._import_from = [folder for folder in searched if not is_installed(folder)]
        self._checksums = {os.path.abspath(path): one for path, one in (files or {}).items() if one != ABSENT}
        self._contents: dict[str, bytes] = {}

    def __getstate__(self) -> dict[str, Any]:
        contents = {}
        room = _MOST_BYTES
        for path in sorted(filter(os.path.isfile, self._checksums), key=os.path.getsize):
            room -= os.path.getsize(path)
            if room >= 0:
                contents[path] = Path(path).read_bytes()
        return vars(self) | {"_contents": contents, "is_on_a_worker": True}

    @cached_property
    def _mirror(self) -> str:
        """A folder that stands for the root of the driver's file system; empty if this node has the same files."""
        if all(checksum(path) == self._checksums[path] for path in self._contents):
            return ""
        root = tempfile.mkdtemp(prefix="egi-files-")
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        os.makedirs(_under(root, self._folder))
        for path, content in self._contents.items():
            copy = Path(_under(root, path))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            os.utime(copy, (0, 0))  # so that it is not taken for the run's own output
        return root

    def as_in_the_driver(self, path: str) -> str:
        return path.removeprefix(self._mirror) if self.is_on_a_worker else path

    @contextmanager
    def _opening_copies(self) -> Iterator[None]:
        """For code that gives a file's whole path."""
        usual_open = builtins.open

        def open_here(file: Any, *arguments: Any, **options: Any) -> Any:
            if isinstance(file, str | os.PathLike) and os.path.normpath(file) in self._contents:
                file = _under(self._mirror, os.path.normpath(file))
            return usual_open(file, *arguments, **options)

        builtins.open = io.open = open_here
        try:
            yield
        finally:
            builtins.open = io.open = usual_open

    @contextmanager
    def unpacked(self) -> Iterator[None]:
        """Within this, relative paths and imports find what they would in the driver."""
        with ExitStack() as stack:
            if self.is_on_a_worker:
                stack.callback(setattr, sys, "path", sys.path)
                sys.path = [*sys.path, *self._import_from]
                if self._mirror:
                    sys.path = [*(_under(self._mirror, folder) for folder in self._import_from), *sys.path]
                    stack.enter_context(chdir(_under(self._mirror, self._folder)))
                    stack.enter_context(self._opening_copies())
                elif os.path.isdir(self._folder):
                    stack.enter_context(chdir(self._folder))
            yield


def _under(root: str, path: str) -> str:
    return root + os.path.splitdrive(path)[1]

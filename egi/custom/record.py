"""What a result folder remembers of a user's code besides its digest: the files that it read, and what it printed."""

import json
from collections.abc import Mapping

from egi.custom.files import ABSENT, checksum
from egi.custom.session import TRACE, Trace
from egi.engine.jobs import Values
from egi.engine.progress import say
from egi.engine.store import Store
from egi.errors import EgiError

FILES_READ = "files_read"
PRINTED = "printed.txt"


def _files_in(store: Store) -> dict[str, str]:
    return json.loads(store.attrs().get(FILES_READ, "{}"))


def changed_files(store: Store, read_now: Mapping[str, str]) -> list[str]:
    """A phrase for each file that is not what the stored results rest on. `read_now` is from a replicate just run."""
    recorded = _files_in(store)
    changed = []
    for path, then in recorded.items():
        now = checksum(path)
        has_moved = now == ABSENT and then in read_now.values()
        if now == then or has_moved:
            continue
        fault = "is missing" if now == ABSENT else "has changed"
        changed.append(f"the file {path} {fault}")
    return changed


class Record:
    """Takes in each unit's trace before the unit is stored."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._files = _files_in(store)
        self._has_printed = False

    def add_files(self, files: Mapping[str, str]) -> None:
        """Raises EgiError if a worker read other contents than the driver has, or than earlier replicates read."""
        new = {path: one for path, one in files.items() if self._files.get(path) != one}
        for path, one in new.items():
            if path in self._files or checksum(path) != one:
                reason = "is missing on a worker" if one == ABSENT else "changed during the run, or differs on a worker"
                raise EgiError(
                    f"The file {path} {reason}. Read it before the run, and pass its contents as an argument or keep"
                    " them in a global variable."
                )
        if new:
            self._files |= new
            self._store.update_attrs(**{FILES_READ: json.dumps(self._files, sort_keys=True)})

    def _add_printed(self, trace: Trace) -> None:
        path = self._store.path.with_name(PRINTED)
        with open(path, "a", encoding="utf-8", errors="replace") as file:
            for who, text in trace.printed:
                file.writelines(f"{who}: {line}\n" for line in text.splitlines())
        if not self._has_printed:
            say(f"What your code prints on the workers is kept in {path}.")
        self._has_printed = True

    def take(self, values: Values) -> None:
        trace = values.pop(TRACE)
        self.add_files(trace.files)
        if trace.printed:
            self._add_printed(trace)

"""Running copies of a user's code, so that none touches another or the caller, and tracing what they use."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from egi.custom.files import FileWatch
from egi.custom.luggage import Luggage
from egi.custom.origins import location_of, own_modules
from egi.custom.package import Copy, Package
from egi.custom.streams import GlobalGenerators

TRACE = ".trace"  # its key among a unit's values; no result can have that name
_MOST_PRINTED = 100_000  # characters, of one call


@dataclass
class Trace:
    """What some calls did besides returning their results."""

    files: dict[str, str] = field(default_factory=dict)  # the checksum of each that was read
    printed: list[tuple[str, str]] = field(default_factory=list)  # who printed, and what


class Session(ExitStack):
    """A context in which copies are made and called. Afterwards the process is as it was, and `trace` is complete.

    Printing is kept in the trace on a worker, or if the session `is_quiet`. Otherwise it shows as usual.
    """

    def __init__(self, package: Package, luggage: Luggage, trace: Trace | None = None, is_quiet: bool = False) -> None:
        super().__init__()
        self.trace = trace or Trace()
        self._package = package
        self._luggage = luggage
        self._generators = GlobalGenerators()
        self._files = FileWatch()
        self._printed = io.StringIO() if is_quiet or luggage.is_on_a_worker else None

    def __enter__(self) -> Self:
        self.enter_context(self._luggage.unpacked())
        self.enter_context(self._generators.borrowed())
        self.enter_context(np.errstate())
        self.enter_context(warnings.catch_warnings())
        self.enter_context(self._without_the_callers_modules())
        if self._printed is not None:
            self.enter_context(redirect_stdout(self._printed))
            self.enter_context(redirect_stderr(self._printed))
        self.callback(self._complete_trace)
        return self

    @contextmanager
    def _without_the_callers_modules(self) -> Iterator[None]:
        """An import that was not foreseen then runs the module's file afresh, and is seen."""
        hidden = {name: sys.modules.pop(name) for name in own_modules(self._package.libraries)}
        self._known_modules = set(sys.modules)
        try:
            yield
        finally:
            sys.modules.update(hidden)

    def _complete_trace(self) -> None:
        for path, checksum in self._files.inputs().items():
            self.trace.files.setdefault(self._luggage.as_in_the_driver(path), checksum)

    def note_named_files(self) -> None:
        """Those that the code names but that Python cannot see being opened, as when a C library reads them."""
        named = [text for text in self._package.texts if not text.endswith(".py") and os.path.isfile(text)]
        for path in [*named, *self._package.library_files]:
            self._files.note(path)

    def _keep_new_modules(self, copy: Copy) -> None:
        """Those of the user's that the call imported belong to its replicate."""
        new = set(own_modules(self._package.libraries)) - self._known_modules
        for name in new:
            copy.modules[name] = sys.modules.pop(name)
            location = location_of(copy.modules[name])
            if location and os.path.isfile(location):
                self._files.note(os.path.abspath(location))
        self._known_modules = set(sys.modules)

    def call(self, copy: Copy, first_argument: Any, who: Callable[[], str], number: int = 0) -> Any:
        """`copy.function(first_argument, **copy.arguments)`. Each `number` has other global random numbers."""
        self._generators.lend_to(copy.streams, number)
        np.seterr(**self._package.numpy_errors)
        displaced = {name: sys.modules.get(name) for name in copy.modules}
        sys.modules.update(copy.modules)
        try:
            with self._files.watching():
                return copy.function(first_argument, **copy.arguments)
        finally:
            for name, module in displaced.items():
                if module is None:
                    sys.modules.pop(name, None)
                else:
                    sys.modules[name] = module
            if len(sys.modules) != len(self._known_modules):
                self._keep_new_modules(copy)
            if self._printed is not None and self._printed.tell():
                self.trace.printed.append((who(), self._printed.getvalue()[:_MOST_PRINTED]))
                self._printed.seek(0)
                self._printed.truncate()

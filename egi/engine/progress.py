"""Progress with the time remaining: a bar on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 5.0


def say(message: str) -> None:
    print(f"{message}\n", end="", file=sys.stderr, flush=True)  # in one piece, as threads share the stream


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    """Of all the jobs in flight. A bar goes when its job ends, and lines are few, to leave the screen to the result."""

    def __init__(self) -> None:
        self._bars: Any = None
        self._jobs, self._next_line = 0, 0.0

    @contextmanager
    def of(self, title: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Yields the function to call with each count of newly finished rows."""
        is_first, self._jobs = not self._next_line, self._jobs + 1
        self._next_line = self._next_line or time.monotonic() + 1.0
        try:
            if sys.stderr.isatty():
                with self._bar(title, done, total) as advance:
                    yield advance
            else:
                yield self._lines(title, done, total, is_first)
        finally:
            self._jobs -= 1
            if not self._jobs:
                self.close()

    def close(self) -> None:
        if self._bars:
            self._bars.stop()
        self._bars = None

    @contextmanager
    def _bar(self, title: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        from rich import console, progress

        if not self._bars:
            name = progress.TextColumn("{task.description}", markup=False)
            columns = name, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
            self._bars = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
            )
            self._bars.start()
        bars, task = self._bars, self._bars.add_task(title, total=total, completed=done)
        try:
            yield lambda rows: bars.advance(task, rows)
        finally:
            bars.remove_task(task)

    def _lines(self, title: str, done: int, total: int, is_shown: bool) -> Callable[[int], None]:
        """The pace is taken from the first result on, as the wait for workers says nothing of it."""
        started, first = time.monotonic(), None

        def advance(rows: int) -> None:
            nonlocal done, first, is_shown
            done, now = done + rows, time.monotonic()
            first = first or (now, done)
            if done == total and is_shown and self._jobs == 1:
                say(f"{title}: {done}/{total} done in {duration(now - started)}")
            elif first[1] < done < total and now >= max(self._next_line, first[0] + 0.3):
                left = (now - first[0]) / (done - first[1]) * (total - done)
                others = f"; {self._jobs - 1} more jobs under way" * (self._jobs > 1)
                say(f"{title}: {done}/{total}, about {duration(left)} remaining{others}")
                self._next_line, is_shown = now + max(_SECONDS_BETWEEN_LINES, (now - started) / 20), True

        return advance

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
    """
    >>> [duration(seconds) for seconds in (3.21, 45, 600, 9000)]
    ['3.2 s', '45 s', '10 min', '2.5 h']
    """
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class Progress:
    """Of all the jobs in flight. A bar goes when its job ends, and lines are few, to leave the screen to the result."""

    def __init__(self) -> None:
        self._bars: Any = None
        self._jobs = 0
        self._next_line = 0.0  # the earliest time for another line; 0 until the first job starts

    @contextmanager
    def of(self, title: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Yields the function to call with each count of newly finished rows."""
        self._jobs += 1
        is_first = not self._next_line
        if is_first:
            self._next_line = time.monotonic() + 1.0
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
        bars = self._bars
        task = bars.add_task(title, total=total, completed=done)
        try:
            yield lambda rows: bars.advance(task, rows)
        finally:
            bars.remove_task(task)

    def _lines(self, title: str, done: int, total: int, is_shown: bool) -> Callable[[int], None]:
        """The pace is taken from the first result on, as the wait for workers says nothing of it."""
        started = time.monotonic()
        first_result_at: float | None = None
        done_at_first_result = 0

        def advance(rows: int) -> None:
            nonlocal done, first_result_at, done_at_first_result, is_shown
            done += rows
            now = time.monotonic()
            if first_result_at is None:
                first_result_at = now
                done_at_first_result = done
            timed_rows = done - done_at_first_result
            is_line_due = now >= max(self._next_line, first_result_at + 0.3)
            if done == total and is_shown and self._jobs == 1:
                say(f"{title}: {done}/{total} done in {duration(now - started)}")
            elif done < total and timed_rows and is_line_due:
                remaining = (now - first_result_at) / timed_rows * (total - done)
                say(f"{title}: {done}/{total}, about {duration(remaining)} remaining{self._other_jobs()}")
                self._next_line = now + max(_SECONDS_BETWEEN_LINES, (now - started) / 20)
                is_shown = True

        return advance

    def _other_jobs(self) -> str:
        others = self._jobs - 1
        if not others:
            return ""
        return f"; {others} more {'job' if others == 1 else 'jobs'} under way"

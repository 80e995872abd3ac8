"""Errors that the command line shows as a short message, without a traceback."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterable

MOST_PROBLEMS_SHOWN = 40


class EgiError(Exception):
    """A run could not start or could not finish. The message says why and what to do."""


class InputError(EgiError):
    """One or more mistakes in the settings or the tables, all reported at once."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"  - {problem}" for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > MOST_PROBLEMS_SHOWN:
            lines.append(f"  ... and {len(self.problems) - MOST_PROBLEMS_SHOWN} more")
        return "\n".join([f"{len(self.problems)} problems:", *lines])


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = list(known)
    close = difflib.get_close_matches(name, names, n=1, cutoff=0.7)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names) or '(none)'}."


def command_line(*words: str) -> str:
    """Quoted for this system's shell. Windows' two shells agree only on double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w=.:/\\+-]+", word) else '"' + word.replace('"', '\\"') + '"' for word in words
    )

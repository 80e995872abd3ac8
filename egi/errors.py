"""Errors that the command line shows as a short message, without a traceback."""

import difflib
import re
import shlex
import sys
from collections.abc import Iterable
from typing import Self

MOST_PROBLEMS_SHOWN = 40


class EgiError(Exception):
    """A run could not start or could not finish. The message says why and what to do.

    Whatever was computed is saved, so that repeating the call resumes the run.
    """


class InputError(EgiError):
    """One or more mistakes in the settings or the tables, all reported at once. It is a kind of EgiError.

    Attributes:
        problems: A sentence for each mistake, which names its key, or its file and row.
    """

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


class UnknownKey(str):
    """The problem of a setting that does not exist. A sweep looks for these, since a key may suit its other runs."""

    key: str

    def __new__(cls, key: str, message: str) -> Self:
        problem = super().__new__(cls, message)
        problem.key = key
        return problem

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.key, str(self))


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = list(known)
    close = difflib.get_close_matches(name, names, n=1, cutoff=0.7)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(names) or '(none)'}."


def _quoted_for_windows(word: str) -> str:
    """Windows' two shells agree only on double quotes."""
    if re.fullmatch(r"[\w=.:/\\+-]+", word):
        return word
    return '"' + word.replace('"', '\\"') + '"'


def command_line(*words: str) -> str:
    """Quoted for this system's shell."""
    if sys.platform == "win32":
        return " ".join(map(_quoted_for_windows, words))
    return shlex.join(words)

"""Warnings as data: a kind that a script can test for, a severity, the figures, and a sentence for people."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Severity(StrEnum):
    """From the gravest to the least."""

    UNUSABLE = "unusable"  # the result must not be used
    SERIOUS = "serious"  # it may change the advice
    MINOR = "minor"  # worth knowing, but not likely to change the advice


@dataclass(frozen=True)
class Notice:
    kind: str
    severity: Severity
    message: str
    figures: Mapping[str, Any] = field(default_factory=dict, compare=False)  # plain numbers, names and lists of them

    def __str__(self) -> str:
        return self.message


def as_line(notice: Notice) -> str:
    """For the terminal."""
    label = "Lesser warning" if notice.severity == Severity.MINOR else "WARNING"
    return f"{label}: {notice.message}"


def _plain(value: Any) -> Any:
    """From NumPy's and xarray's values to Python's own."""
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "dims"):
        value = value.values
    return value.tolist() if hasattr(value, "tolist") else value


def unusable(kind: str, message: str, /, **figures: Any) -> Notice:
    return Notice(kind, Severity.UNUSABLE, message, _plain(figures))


def serious(kind: str, message: str, /, **figures: Any) -> Notice:
    return Notice(kind, Severity.SERIOUS, message, _plain(figures))


def minor(kind: str, message: str, /, **figures: Any) -> Notice:
    return Notice(kind, Severity.MINOR, message, _plain(figures))


def ranked(notices: Iterable[Notice]) -> list[Notice]:
    """Each once, with the gravest first.

    >>> [one.kind for one in ranked([minor("a", ""), unusable("b", ""), minor("a", "")])]
    ['b', 'a']
    """
    return sorted(dict.fromkeys(notices), key=lambda notice: list(Severity).index(notice.severity))

"""What a report is made of, apart from how it is written out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from egi.notices import Notice, Severity
from egi.report.run import Run


class Number(NamedTuple):
    """Shown as `text`; exported at full precision, with its Monte Carlo error if it has one."""

    text: str
    value: float
    error: float | None = None
    note: str = ""  # what a mark in the text means, for an export that has no marks

    def __str__(self) -> str:
        return self.text


def number(value: Any, decimals: int | None = None, error: Any = None, mark: str = "", note: str = "") -> Number:
    """Without `decimals`: whole numbers from 100 up, else four places."""
    value = float(value)
    if decimals is None:
        decimals = 0 if abs(value) >= 100 else 4
    text = "-" if math.isnan(value) else f"{value:,.{decimals}f}"
    if error is not None and math.isfinite(value) and math.isfinite(error):
        # An error that would round to nothing is shown as the smallest step, unless it really is nothing.
        text += f" ± {max(float(error), 10.0**-decimals if error > 0 else 0):,.{decimals}f}"
    return Number(text + mark, value, None if error is None else float(error), note if mark else "")


def percent(share: Any, error: Any = None) -> str:
    return f"{number(100 * share, 1, None if error is None else 100 * error)}%"


def chance(share: Any, error: Any) -> Number:
    """In percent. One that rounds to none or all is shown as a bound, which its error would only blur.

    >>> [str(chance(share, 0.0002)) for share in (0, 0.0712, 1)]
    ['<0.1%', '7.1 ± 0.1%', '>99.9%']
    """
    share, error = 100 * float(share), 100 * float(error)
    if min(share, 100 - share) >= 0.05 or math.isnan(share + error):
        return Number(f"{number(share, 1, error)}%", share, error)
    reach = min(max(math.ceil(43 * error) / 10, 0.1), 100)  # with none in n, 4.3 errors are the usual bound of 3 / n
    return Number(f"<{reach:.1f}%" if share < 50 else f">{100 - reach:.1f}%", share, error)


def probability(share: Any, error: Any) -> Number:
    """As `chance`, from 0 to 1."""
    if (text := chance(share, error).text)[0] not in "<>":
        return number(share, 3, error)
    return Number(f"{text[0]}{float(text[1:-1]) / 100:.3f}", float(share), float(error))


class aside(str):
    """A warning that is worth knowing, but is not likely to change the advice."""


def yes_no(fact: Any) -> str:
    return "yes" if fact else "no"


@dataclass
class Table:
    name: str
    caption: str
    headings: list[str]
    rows: list[list[Any]]
    in_terminal: bool = False


def table_of(name: str, caption: str, rows: list[dict[str, Any]]) -> Table:
    """From rows by heading, for the terminal too."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    return Table(name, caption, headings, [[row.get(heading, "-") for heading in headings] for row in rows], True)


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


@dataclass
class Section:
    title: str
    text: str = ""
    status: list[str] = field(default_factory=list)  # these two are shown at the top of the report
    warnings: list[Any] = field(default_factory=list)
    parts: list[Table | Picture] = field(default_factory=list)
    headline: list[Table | Picture] = field(default_factory=list)  # for the first screen
    is_detail: bool = False  # its status belongs with its parts, and not on the first screen


def _as_text(warning: str | Notice) -> str:
    if isinstance(warning, str):
        return warning
    return aside(warning.message) if warning.severity == Severity.MINOR else warning.message


def ranked_warnings(sections: list[Section]) -> list[str]:
    """Results that must not be used come first, then whatever else may change the advice, and last the asides."""
    found = dict.fromkeys(_as_text(line) for section in sections for line in section.warnings)
    return sorted(found, key=lambda line: (isinstance(line, aside), "NOT CONVERGE" not in line))


class Report(NamedTuple):
    """A method's page."""

    sections: Sequence[tuple[str, Callable[[Run], Section]]]  # in order, each with the group that it needs
    labels: Callable[[Run], dict[str, str]] = lambda run: {"stock": run.attrs["stock"]}  # what every output must name
    compare: Callable[[list[tuple[str, Run]]], list[Section]] = lambda runs: []  # the named runs of a sweep

"""What a report is made of, apart from how it is written out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from egi.notices import Notice, ranked, serious
from egi.report.numbers import Number, chance, number, percent, probability
from egi.report.run import Run

__all__ = [
    "Number",
    "Picture",
    "Report",
    "Section",
    "Table",
    "chance",
    "number",
    "percent",
    "probability",
    "table_of",
    "yes_no",
]


def yes_no(fact: Any) -> str:
    return "yes" if fact else "no"


@dataclass
class Table:
    name: str  # of its CSV file
    caption: str
    headings: list[str]
    rows: list[list[Any]]
    in_terminal: bool = False

    @property
    def hides_errors(self) -> bool:
        """Whether any cell leaves out a negligible Monte Carlo error."""
        return any(isinstance(cell, Number) and cell.brief != cell.text for row in self.rows for cell in row)


def table_of(name: str, caption: str, rows: list[dict[str, Any]]) -> Table:
    """From rows by heading, for the terminal too."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [[row.get(heading, "-") for heading in headings] for row in rows]
    return Table(name, caption, headings, cells, in_terminal=True)


class Picture(NamedTuple):
    name: str  # of its PNG file
    caption: str
    figure: Figure


@dataclass
class Section:
    title: str
    text: str = ""
    status: list[str] = field(default_factory=list)  # plain sentences, with which the report opens
    warnings: list[Notice] = field(default_factory=list)
    parts: list[Table | Picture] = field(default_factory=list)
    headline: list[Table | Picture] = field(default_factory=list)  # for the first screen
    is_detail: bool = False  # its status belongs with its parts, and not on the first screen


def _as_notice(warning: Notice | str) -> Notice:
    """A method that was written for egi 0.2.0 gives its warnings as plain text."""
    return serious("other", warning) if isinstance(warning, str) else warning


def ranked_warnings(sections: Sequence[Section]) -> list[Notice]:
    """Those of all the sections, each once, with the gravest first."""
    return ranked(_as_notice(warning) for section in sections for warning in section.warnings)


def main_status(sections: Sequence[Section]) -> list[str]:
    """The sentences of the first screen."""
    return [line for section in sections if not section.is_detail for line in section.status]


class Report(NamedTuple):
    """A method's page."""

    sections: Sequence[tuple[str, Callable[[Run], Section]]]  # in order, each with the group that it needs
    labels: Callable[[Run], dict[str, str]] = lambda run: {"stock": run.attrs["stock"]}  # what every output must name
    compare: Callable[[list[tuple[str, Run]]], list[Section]] = lambda runs: []  # the named runs of a sweep

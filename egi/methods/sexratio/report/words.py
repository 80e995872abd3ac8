"""Phrases and layouts that several sections share."""

from dataclasses import replace
from typing import Any

from egi.report.parts import Table, table_of

K_AXIS = "K (whales aged 1+ before whaling)"
Z_95 = 1.96  # standard errors each side, in a 95% interval


def level_name(level: float) -> str:
    """
    >>> level_name(0.95), level_name(1 - 0.95)
    ('95%', '5%')
    """
    return f"{100 * level:g}%"


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "year"), counted(1200, "data set")
    ('1 year', '1,200 data sets')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def page_table(name: str, caption: str, rows: list[dict[str, Any]], in_terminal: bool = False) -> Table:
    """From rows by heading. It stays off the terminal unless asked, since the sentences there give its main figures."""
    return replace(table_of(name, caption, rows), in_terminal=in_terminal)

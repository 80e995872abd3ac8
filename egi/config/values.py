"""The value of one setting, from its text on the command line.

It is read here and not by Hydra, whose grammar has no place for letters such as Í, takes a backslash for an escape, and
turns the name 1.10 into 1.1.
"""

import re
from contextlib import suppress
from typing import Any

from egi.config.documents import MOST_DEPTH, as_typed

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# Bare text runs to the next bracket or comma, unless that is escaped or in a ${reference}. A colon ends a key too.
_REFERENCE_OR_ESCAPE = r"\$\{[^}]*\}|\\[\[\]{},:]"
_BARE_ITEM = "(?:" + _REFERENCE_OR_ESCAPE + r"|[^\[\]{},])*"
_BARE_KEY = "(?:" + _REFERENCE_OR_ESCAPE + r"|[^\[\]{},:])*"
_KEY = re.compile(rf"\s*({QUOTED}|{_BARE_KEY})\s*:")
_ITEM_OR_OPENING = re.compile(rf"\s*({QUOTED}|[\[{{]|{_BARE_ITEM})\s*")
_NUMBER = re.compile(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"null": None, "true": True, "false": False}


def _unquoted(text: str) -> str:
    """Backslashes are escapes only before a quotation mark, which may be the closing one."""

    def unescape(found: re.Match[str]) -> str:
        backslashes, mark = found.groups()
        return backslashes[: len(backslashes) // 2] + mark

    return re.sub(rf"(\\+)({text[0]}|$)", unescape, text[1:-1])


def _bare_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    has_stray_underscore = re.search(r"_(?!\d)", text)
    if not _NUMBER.fullmatch(text) or has_stray_underscore:
        return re.sub(r"\\([,:= \[\]{}()])", r"\1", text)
    if re.fullmatch(r"[-+]?0[\d_]+", text):  # a code, such as 007
        return text
    return float(text) if re.search("[.eE]", text) else int(text)


def _scalar(text: str, keep_text: bool) -> Any:
    if re.fullmatch(QUOTED, text):
        return _unquoted(text)
    value = _bare_value(text)
    if keep_text and not isinstance(value, str):
        return as_typed(text, value)
    return value


class _NestedValueReader:
    """Reads lists and mappings from left to right. Raises ValueError or IndexError where the text is neither."""

    def __init__(self, text: str, keep_text: bool) -> None:
        self._text = text
        self._keep_text = keep_text
        self._at = 0

    def whole(self) -> Any:
        value = self._value(depth=0)
        if self._at < len(self._text):
            raise ValueError(self._text)
        return value

    def _take(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self._text, self._at)
        if not found:
            raise ValueError(self._text)
        self._at = found.end()
        return found[1].strip()

    def _value(self, depth: int) -> Any:
        if depth > MOST_DEPTH:
            raise ValueError(self._text)
        first = self._take(_ITEM_OR_OPENING)
        if first == "[":
            items = []
            while not self._take_closing():
                items.append(self._item(depth))
            return items
        if first == "{":
            mapping = {}
            while not self._take_closing():
                key = str(_scalar(self._take(_KEY), keep_text=True))
                mapping[key] = self._item(depth)
            return mapping
        return _scalar(first, self._keep_text)

    def _item(self, depth: int) -> Any:
        """A value inside brackets, and any comma after it."""
        value = self._value(depth + 1)
        following = self._text[self._at]
        if following not in ",]}":
            raise ValueError(self._text)
        if following == ",":
            self._at += 1
        return value

    def _take_closing(self) -> bool:
        """Pass a closing bracket and the spaces after it, if one is next."""
        if self._text[self._at] not in "]}":
            return False
        rest = self._text[self._at + 1 :].lstrip()
        self._at = len(self._text) - len(rest)
        return True


def parse_value(text: str, keep_text: bool = False) -> Any:
    """What is not a list or a mapping is one value, however odd its characters.

    With `keep_text`, a word stays text if reading it as a number, or as true or false, would change how it is written.

    >>> parse_value("{Ísland:1, 'a,b':[0.50,null]}")
    {'Ísland': 1, 'a,b': [0.5, None]}
    >>> parse_value("2024.10", keep_text=True)
    '2024.10'
    """
    if text.lstrip().startswith(("[", "{")):
        with suppress(IndexError, ValueError):
            return _NestedValueReader(text, keep_text).whole()
    return _scalar(text.strip(), keep_text)

"""Settings as typed, in Hydra's override grammar, and the runs that a sweep of them stands for.

Hydra expands sweeps and functions. Plain values are read here, because its grammar has no place for letters such as Í,
takes a backslash for an escape, and turns the name 1.10 into 1.1.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from egi.config.documents import MOST_DEPTH, as_typed
from egi.errors import InputError

_MOST_RUNS = 10_000
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_BARE = r"(?:\$\{[^}]*\}|\\[\[\]{},:]|[^\[\]{},%s])*"
_KEY, _ITEM = re.compile(rf"\s*({_QUOTED}|{_BARE % ':'})\s*:"), re.compile(rf"\s*({_QUOTED}|[\[{{]|{_BARE % ''})\s*")
_WORDS = {"null": None, "true": True, "false": False}


def _scalar(text: str, keep_text: bool) -> Any:
    if re.fullmatch(_QUOTED, text):
        # Backslashes are escapes only before a quotation mark.
        return re.sub(rf"(\\+)({text[0]}|$)", lambda found: found[1][: len(found[1]) // 2] + found[2], text[1:-1])
    value: Any = _WORDS.get(text.lower(), re.sub(r"\\([,:= \[\]{}()])", r"\1", text))
    if re.fullmatch(r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) and not re.search(r"_(?!\d)", text):
        value = text if re.fullmatch(r"[-+]?0[\d_]+", text) else float(text) if re.search("[.eE]", text) else int(text)
    return as_typed(text, value) if keep_text and not isinstance(value, str) else value


def _take(text: str, at: int, keep_text: bool, depth: int = 0) -> tuple[Any, int]:
    """The value that starts at `at`, and where it ends. Raises ValueError or IndexError if there is none."""
    if not (first := _ITEM.match(text, at)) or depth > MOST_DEPTH:
        raise ValueError(text)
    if first[1] not in ("[", "{"):
        return _scalar(first[1].strip(), keep_text), first.end()
    at, keys, items = first.end(), list[str](), []
    while text[at] not in "]}":
        if first[1] == "{":
            if not (key := _KEY.match(text, at)):
                raise ValueError(text)
            at, keys = key.end(), [*keys, str(_scalar(key[1].strip(), True))]
        item, end = _take(text, at, keep_text, depth + 1)
        if text[end] not in ",]}":
            raise ValueError(text)
        items.append(item)
        at = end + (text[end] == ",")
    return items if first[1] == "[" else dict(zip(keys, items, strict=True)), len(text) - len(text[at + 1 :].lstrip())


def parse_value(text: str, keep_text: bool = False) -> Any:
    """What is not a list or a mapping is one value, however odd its characters.

    >>> parse_value("{Ísland:1, 'a,b':[0.50,null]}")
    {'Ísland': 1, 'a,b': [0.5, None]}
    >>> parse_value("2024.10", keep_text=True)
    '2024.10'
    """
    if text.lstrip().startswith(("[", "{")):
        with suppress(IndexError, ValueError):
            value, end = _take(text, 0, keep_text)
            if end == len(text):
                return value
    return _scalar(text.strip(), keep_text)


def _values(text: str, key: str, value: str, multirun: bool, options: Callable[[str], list[str]]) -> list[str]:
    if not re.search(r"[,(]", re.sub(rf"{_QUOTED}|\\.", "", value)):
        return [value]
    try:
        (override,) = OverridesParser.create().parse_overrides([f"key={value}"])
    except (HydraException, RecursionError):
        listed = parse_value(f"[{value}]")
        is_sweep = multirun and isinstance(listed, list) and not re.search(r"[\[{'\"]", value)
        return value.split(",") if is_sweep else [value]
    if not override.is_sweep_override():
        return [
            value
            if value.lstrip().startswith(("[", "{", "$")) and "(" not in value
            else override.get_value_element_as_str()
        ]
    if not multirun:
        raise InputError(f"'{text}' gives several values. Add -m to run each, or write a list as [a,b].")
    if isinstance(pattern := override.value(), Glob):
        if not (names := pattern.filter(options(key))):
            raise InputError(f"'{text}' matches nothing.")
        return names
    if override.is_interval_sweep():
        raise InputError(f"'{text}': give a list of values or a range, not an interval.")
    if not re.search(r"[\[{('\"\\]", value):
        return [one.strip() for one in value.split(",")]
    return list(itertools.islice(override.sweep_string_iterator(), _MOST_RUNS + 1))


def expand(overrides: Sequence[str], multirun: bool, options: Callable[[str], list[str]]) -> list[dict[str, str]]:
    """The overrides of each run, as key to text. `options` lists a configuration group's."""
    axes = []
    for text in overrides:
        key, equals, value = text.partition("=")
        if not equals and not text.startswith("~"):
            raise InputError(f"'{text}' is not of the form key=value. See --help.")
        key = key.strip().lstrip("+~")
        if not re.fullmatch(r"[^.@/\[\]]+(\.[^.\[\]]+)*", key):
            raise InputError(
                f"'{key}' is not a key that can be set on the command line; set it in a configuration file."
            )
        axes.append(
            [(key, one) for one in (["null"] if text.startswith("~") else _values(text, key, value, multirun, options))]
        )
    runs = [dict(run) for run in itertools.islice(itertools.product(*axes), _MOST_RUNS + 1)]
    if not 0 < len(runs) <= _MOST_RUNS:
        raise InputError(f"A sweep must have between 1 and {_MOST_RUNS:,} runs.")
    return runs

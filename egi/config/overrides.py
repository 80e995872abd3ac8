"""Settings as typed, in Hydra's override grammar, and the runs that a sweep of them stands for."""

import itertools
import re
from collections.abc import Callable, Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override
from hydra.errors import HydraException

from egi.config.values import QUOTED, parse_value
from egi.errors import InputError

_MOST_RUNS = 10_000
_DOTTED_KEY = r"[^.@/\[\]]+(\.[^.\[\]]+)*"

Options = Callable[[str], list[str]]
"""Lists the options of a configuration group."""


def _has_any(characters: str, text: str) -> bool:
    return any(character in text for character in characters)


def _may_be_a_sweep_or_call(value: str) -> bool:
    """Whether it has a comma or a bracket that is neither quoted nor escaped."""
    return _has_any(",(", re.sub(rf"{QUOTED}|\\.", "", value))


def _beyond_hydras_grammar(value: str, multirun: bool) -> list[str]:
    """Such as names with accents. Only a plain list of them can be a sweep."""
    is_plain_list = isinstance(parse_value(f"[{value}]"), list) and not _has_any("[{'\"", value)
    return value.split(",") if multirun and is_plain_list else [value]


def _one_value(override: Override, value: str) -> str:
    """As it was typed, unless Hydra has a function to work out in it."""
    if value.lstrip().startswith(("[", "{", "$")) and "(" not in value:
        return value
    return override.get_value_element_as_str()


def _swept_values(override: Override, key: str, value: str, options: Options) -> list[str]:
    pattern = override.value()
    if isinstance(pattern, Glob):
        names = pattern.filter(options(key))
        if not names:
            raise InputError(f"'{key}={value}' matches nothing.")
        return names
    if override.is_interval_sweep():
        raise InputError(f"'{key}={value}': give a list of values or a range, not an interval.")
    if not _has_any("[{('\"\\", value):
        return [one.strip() for one in value.split(",")]  # as typed: Hydra would turn the name 1.10 into 1.1
    return list(itertools.islice(override.sweep_string_iterator(), _MOST_RUNS + 1))


def _values(key: str, value: str, multirun: bool, options: Options) -> list[str]:
    """The text of each value that the key takes in turn."""
    if not _may_be_a_sweep_or_call(value):
        return [value]
    try:
        (override,) = OverridesParser.create().parse_overrides([f"key={value}"])
    except (HydraException, RecursionError):
        return _beyond_hydras_grammar(value, multirun)
    if not override.is_sweep_override():
        return [_one_value(override, value)]
    if not multirun:
        raise InputError(
            f"'{key}={value}' gives several values. Add -m (in Python, use egi.sweep) to run each, or write a list as"
            " [a,b]."
        )
    return _swept_values(override, key, value, options)


def _alternatives(text: str, multirun: bool, options: Options) -> list[tuple[str, str]]:
    """The override's key with each of its values. `~key` stands for `key=null`, and `+key` for `key`."""
    key, equals, value = text.partition("=")
    is_removal = text.startswith("~")
    if not equals and not is_removal:
        advice = f"Did you mean 'analysis={text}'?" if text in options("analysis") else "See --help."
        raise InputError(f"'{text}' is not of the form key=value. {advice}")
    key = key.strip().lstrip("+~")
    if not re.fullmatch(_DOTTED_KEY, key):
        raise InputError(f"'{key}' is not a key that can be set on the command line; set it in a configuration file.")
    if is_removal:
        return [(key, "null")]
    return [(key, one) for one in _values(key, value, multirun, options)]


def expand(overrides: Sequence[str], multirun: bool, options: Options) -> list[dict[str, str]]:
    """The overrides of each run, as key to text."""
    combinations = itertools.product(*(_alternatives(text, multirun, options) for text in overrides))
    runs = [dict(run) for run in itertools.islice(combinations, _MOST_RUNS + 1)]
    if not 0 < len(runs) <= _MOST_RUNS:
        raise InputError(f"A sweep must have between 1 and {_MOST_RUNS:,} runs.")
    return runs

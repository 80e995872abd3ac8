"""Read a configuration file as data: of limited size and depth, and with names kept as they were typed."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from egi.errors import InputError

MOST_BYTES = 200_000
MOST_DEPTH = 20
MOST_VALUES = 10_000
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WITH_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")  # such as 1e5, which YAML takes for text
# A shipped file, another key, or an escaped ${.
_HARMLESS_REFERENCE = re.compile(r"\$\{(shipped:[^${}]*|[\w.\[\]]+)\}|\\\$\{")
# Hydra's "# @package ..." line, after nothing but comments and blank lines.
_PACKAGE_LINE = re.compile(r"(?:[ \t]*(?:#.*|---)?\n)*?[ \t]*#[ \t]*(@package[ \t]+\S+)")


class ConfigDocument(NamedTuple):
    values: dict[str, Any]
    package_line: str = ""  # which tells Hydra where the values go


def as_typed(text: str, value: Any) -> Any:
    """The value that a bare word stands for, unless that would change how it is written.

    The check of the settings still reads such text as a number, or as true or false, wherever one is wanted.

    >>> [as_typed(*pair) for pair in (("10", 10), ("010", 8), ("1.10", 1.1), ("NO", False), ("null", None))]
    [10, '010', '1.10', 'NO', None]
    """
    if value is None:
        return None
    if isinstance(value, bool) or str(value) != text:
        return text
    return value


def _check_shape(path: Path, text: str) -> None:
    """From the parser's events, before anything is built: an alias counts as all that it stands for."""
    count = 0
    unclosed: list[tuple[str | None, int]] = []  # of each list or mapping, its YAML anchor and the count at its start
    sizes: dict[str | None, int] = {}  # by anchor
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
            sizes[event.anchor] = MOST_VALUES  # until it closes, since what holds itself has no end
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_at_start = unclosed.pop()
            sizes[anchor] = count - count_at_start
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(unclosed) > MOST_DEPTH or count > MOST_VALUES:
            raise InputError(f"{path}: beyond the limit of {MOST_VALUES:,} values, nested {MOST_DEPTH} deep.")


def _check_keys(node: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in node.value:
        if not isinstance(key.value, str) or key.value in seen:
            problem = f"the key {key.value} is repeated, or is no name"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        if key.value != "<<":  # YAML's way to merge in another mapping
            seen.add(key.value)


def _plain_scalar(loader: yaml.SafeLoader, node: yaml.ScalarNode, keep_text: bool) -> Any:
    is_quoted = bool(node.style)
    if is_quoted:
        return node.value
    if node.tag.endswith((":int", ":float", ":bool", ":null")):
        value = loader.construct_object(node)
        return as_typed(node.value, value) if keep_text else value
    if not keep_text and _WITH_EXPONENT.fullmatch(node.value):
        return float(node.value)
    return node.value


def _plain(loader: yaml.SafeLoader, node: yaml.Node, keep_text: bool, depth: int = 0) -> Any:
    if depth > MOST_DEPTH:
        raise yaml.MarkedYAMLError(problem=f"nested beyond the limit of {MOST_DEPTH}", problem_mark=node.start_mark)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(loader, item, keep_text, depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        _check_keys(node)
        merged = yaml.MappingNode(node.tag, list(node.value))
        loader.flatten_mapping(merged)
        return {key.value: _plain(loader, value, keep_text, depth + 1) for key, value in merged.value}
    assert isinstance(node, yaml.ScalarNode)
    return _plain_scalar(loader, node, keep_text)


def read_document(path: Path, keep_text: bool = False) -> ConfigDocument:
    """With `keep_text`, bare words are read as `as_typed` has it. Raises InputError if the file cannot be used."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path}: larger than the limit of {MOST_BYTES // 1000} kB. Put data in tables.")
        text = path.read_text(encoding="utf-8-sig")
        _check_shape(path, text)
        node = yaml.compose(text, _LOADER)
        values = {} if node is None else _plain(yaml.SafeLoader(""), node, keep_text)
    except UnicodeError:
        raise InputError(f"{path}: save this file as UTF-8.") from None
    except (yaml.YAMLError, OSError, ValueError) as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: must hold lines of the form 'key: value'.")
    package = _PACKAGE_LINE.match(text)
    return ConfigDocument(values, f"# {package[1]}\n" if package else "")


def _reaches_outside(text: str) -> bool:
    # An escaped backslash before ${ would pass for an escaped ${, and is not one.
    return "${" in _HARMLESS_REFERENCE.sub("", text) or "\\\\${" in text


def refuse_outside_values(path: Path, values: Any, key: str) -> None:
    """A stock file is passed around, so it may refer to its own keys and to shipped data, and to nothing else."""
    if isinstance(values, list):
        values = dict(enumerate(values))
    if isinstance(values, dict):
        for name, value in values.items():
            refuse_outside_values(path, value, f"{key}.{name}")
    elif isinstance(values, str) and _reaches_outside(values):
        raise InputError(
            f"{path}: {key} holds ${{...}}, but a stock file cannot read the environment or call anything. Write the "
            "value itself, give it on the command line, or write \\${ for the plain characters."
        )

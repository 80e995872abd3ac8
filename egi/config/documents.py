"""Read a configuration file as data: of limited size and depth, and with names kept as they were typed."""

import re
from pathlib import Path
from typing import Any

import yaml

from egi.errors import InputError

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 200_000, 20, 10_000
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")
_HARMLESS = re.compile(r"\$\{(shipped:[^${}]*|[\w.\[\]]+)\}|\\\$\{")


def as_typed(text: str, value: Any) -> Any:
    """The value that a bare word stands for, unless that would change how it is written.

    The check of the settings still reads such text as a number, or as true or false, wherever one is wanted.

    >>> [as_typed(*pair) for pair in (("10", 10), ("010", 8), ("1.10", 1.1), ("NO", False), ("null", None))]
    [10, '010', '1.10', 'NO', None]
    """
    return value if value is None or (str(value) == text and not isinstance(value, bool)) else text


def _check_shape(path: Path, text: str) -> None:
    """From the parser's events, before anything is built: an alias counts as all that it stands for."""
    count, open_at, sizes = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            open_at.append((event.anchor, count))
            sizes[event.anchor] = MOST_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_at.pop()
            sizes[anchor] = count - before
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(open_at) > MOST_DEPTH or count > MOST_VALUES:
            raise InputError(f"{path}: beyond the limit of {MOST_VALUES:,} values, nested {MOST_DEPTH} deep.")


def _plain(loader: yaml.SafeLoader, node: yaml.Node, keep_text: bool, depth: int = 0) -> Any:
    if depth > MOST_DEPTH:
        raise yaml.MarkedYAMLError(problem=f"nested beyond the limit of {MOST_DEPTH}", problem_mark=node.start_mark)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(loader, item, keep_text, depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        keys = [key.value for key, _ in node.value if key.value != "<<"]
        if twice := [key for i, key in enumerate(keys) if not isinstance(key, str) or key in keys[:i]]:
            raise yaml.MarkedYAMLError(
                problem=f"the key {twice[0]} is repeated, or is no name", problem_mark=node.start_mark
            )
        merged = yaml.MappingNode(node.tag, list(node.value))
        loader.flatten_mapping(merged)
        return {key.value: _plain(loader, value, keep_text, depth + 1) for key, value in merged.value}
    assert isinstance(node, yaml.ScalarNode)
    if node.style or not node.tag.endswith((":int", ":float", ":bool", ":null")):
        return float(node.value) if not (keep_text or node.style) and _FLOAT.fullmatch(node.value) else node.value
    value = loader.construct_object(node)
    return as_typed(node.value, value) if keep_text else value


def read_document(path: Path, keep_text: bool) -> tuple[str, dict[str, Any]]:
    """Hydra's package line, if the file's opening comments hold one; and its values."""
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
    package = re.match(r"(?:[ \t]*(?:#.*|---)?\n)*?[ \t]*#[ \t]*(@package[ \t]+\S+)", text)
    return f"# {package[1]}\n" if package else "", values


def refuse_outside_values(path: Path, values: Any, key: str) -> None:
    """A stock file is passed around, so it may refer to its own keys and to shipped data, and to nothing else."""
    if isinstance(values, dict | list):
        for name, value in values.items() if isinstance(values, dict) else enumerate(values):
            refuse_outside_values(path, value, f"{key}.{name}")
    elif isinstance(values, str) and ("${" in _HARMLESS.sub("", values) or "\\\\${" in values):
        raise InputError(
            f"{path}: {key} holds ${{...}}, but a stock file cannot read the environment or call anything. Write the "
            "value itself, give it on the command line, or write \\${ for the plain characters."
        )

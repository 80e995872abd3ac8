"""The digest by which egi 0.2.0 knew a user's code. It must stay as it is, so that those folders are recognised."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_NOT_BEHAVIOUR = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def _is_own(name: str | None) -> bool:
    """Whether a module is the user's own code, which workers will not have, and not an installed library."""
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[str(name)], "__file__", None)
    return bool(file) and str(file).endswith(".py") and not os.path.realpath(str(file)).startswith(_installed_folders())


def _names_in(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names_in(inner)),
    ]


class _Walk:
    """Everything that a value reaches, as bytes that are the same in every process. Line numbers do not count."""

    def __init__(self) -> None:
        self._open: list[int] = []

    def digest(self, value: Any, names: tuple[str, ...] = ()) -> bytes:
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic):
            return repr(value).encode()
        if id(value) in self._open:
            return b"again"
        self._open.append(id(value))
        total = hashlib.sha256(type(value).__name__.encode())
        for part in self._parts(value, names):
            total.update(part if isinstance(part, memoryview) else self.digest(part, names) + b",")
        self._open.pop()
        return total.digest()

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[Any]:
        if type(value) is np.ndarray:
            yield from (
                value.dtype.str,
                value.shape,
                value.tolist() if value.dtype.hasobject else memoryview(value.tobytes()),
            )
        elif type(value) in (list, tuple):
            yield from value
        elif type(value) in (set, frozenset):
            yield from sorted(map(self.digest, value))
        elif type(value) is dict or type(value).__name__ == "mappingproxy":
            yield from value.items()
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if _is_own(value.__name__):
                yield {name: vars(value)[name] for name in names if name in vars(value)}
        elif isinstance(value, FunctionType | type) and _is_own(value.__module__):
            yield from self._function(value) if isinstance(value, FunctionType) else self._class(value)
        elif isinstance(value, FunctionType) and "<" in value.__qualname__:  # made in a library, and has no name
            yield from self._function(value)
        elif isinstance(value, FunctionType | BuiltinFunctionType | type | np.ufunc):
            yield from (getattr(value, "__module__", None), getattr(value, "__qualname__", value.__name__))
            yield getattr(value, "__wrapped__", None)
        else:
            yield from self._object(value)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        names = tuple(dict.fromkeys(_names_in(function.__code__)))
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                cells.append(cell.cell_contents)
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        yield self.digest([function.__code__, function.__defaults__, function.__kwdefaults__, cells, used], names)

    @staticmethod
    def _class(kind: type) -> Iterator[Any]:
        yield from (kind.__name__, kind.__bases__)
        yield {
            name: one
            for name, one in vars(kind).items()
            if name not in _NOT_BEHAVIOUR and not name.startswith("__dataclass_")
        }

    @staticmethod
    def _object(value: Any) -> Iterator[Any]:
        inside = [getattr(value, name, None) for name in ("py_func", "__wrapped__", "fget")]
        wrapped = [one for one in inside if isinstance(one, FunctionType)]
        if wrapped or isinstance(value, cached_property):  # compiled, cached or otherwise wrapped
            yield from wrapped or [value.func]
            return
        try:
            recipe = value.__reduce_ex__(4)
        except TypeError:
            return
        for part in [recipe] if isinstance(recipe, str) else recipe:
            if isinstance(part, Iterator):
                yield list(part)
            elif isinstance(part, Mapping):
                yield dict(part)
            else:
                yield part


def released_digest(value: Any) -> str:
    """Of a value, or of a function with all of the user's own code and data that it refers to.

    >>> released_digest([1]) == released_digest([1]) != released_digest([2])
    True
    """
    return hashlib.sha256(_Walk().digest(value)).hexdigest()

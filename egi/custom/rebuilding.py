"""The functions that a pickled package calls as it is loaded. `recipes.py` says when each is used."""

import builtins
import functools
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba

# Python notes in each module which warnings it has shown. Copies share that, or every replicate would show them.
_warnings_shown: dict[str, dict[Any, Any]] = {}


def same(value: Any) -> Any:
    return value


def new_module(attributes: dict[str, Any]) -> ModuleType:
    module = ModuleType(str(attributes.get("__name__")))
    shown = _warnings_shown.setdefault(module.__name__, {})
    vars(module).update(attributes, __builtins__=vars(builtins), __warningregistry__=shown)
    return module


def new_cell() -> CellType:
    return CellType()


def fill_cell(cell: CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def new_function(code: CodeType, module: ModuleType, closure: tuple[CellType, ...] | None) -> FunctionType:
    """Its globals are the module's own, so that setting one through either is seen through both."""
    return FunctionType(code, vars(module), None, None, closure)


def set_attributes(target: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def with_empty_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def compiled_anew(function: FunctionType, options: dict[str, Any]) -> Any:
    """numba freezes the globals that it finds when it compiles, so the caller's compiled code may be out of date."""
    return numba.jit(**options)(function)


def with_signatures(dispatcher: Any, signatures: list[Any]) -> None:
    for signature in signatures:
        dispatcher.compile(signature)
    dispatcher.disable_compile()


def distribution_like(shared: Any, random_state: Any) -> Any:
    """A shallow copy of one of scipy's distributions, which takes a hundredth of the time of unpickling it."""
    distribution = object.__new__(type(shared))
    vars(distribution).update(vars(shared), _random_state=random_state)
    return distribution

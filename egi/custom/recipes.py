"""How each kind of value in a user's code is rebuilt for a replicate, where plain pickling would not do.

A recipe is what `__reduce__` returns. The digest and the pickle follow the same recipes, so what is identified is
exactly what is run.
"""

import functools
import importlib
import operator
import random
import sys
import typing
import weakref
from dataclasses import dataclass, field
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from cloudpickle.cloudpickle import _dynamic_class_reduce
from numba.core.registry import CPUDispatcher

from egi.custom import rebuilding
from egi.custom.origins import is_own
from egi.custom.streams import Streams

Recipe = tuple[Any, ...]
THE_STREAMS = Streams("stands for those of the replicate that is being loaded")
_GENERATORS = (np.random.BitGenerator, np.random.RandomState, np.random.SeedSequence, random.Random)
_OTHER_GENERATORS = {"QMCEngine", "SystemRandom", "Generator"}  # by the name of a base class
_LRU_CACHE = type(functools.lru_cache(len))
_IS_HEAP_TYPE = 1 << 9


class Unsendable(Exception):
    """A value cannot be copied for a replicate. The message says why."""


class SharedStream(Unsendable):
    """A source of random numbers that cannot be given a stream for each replicate."""


@dataclass(eq=False)
class Namespace:
    """The globals of one of the user's modules, scripts or notebooks."""

    live: dict[str, Any]
    carried: set[str] = field(default_factory=set)  # the names that a replicate's copy gets
    is_imported: bool = False  # the code has the module itself, and not only things from it

    @property
    def name(self) -> str:
        return str(self.live.get("__name__"))

    @property
    def is_a_module(self) -> bool:
        return getattr(sys.modules.get(self.name), "__dict__", None) is self.live

    def __reduce__(self) -> Recipe:
        attributes: dict[str, Any] = {
            key: self.live[key] for key in ("__name__", "__file__", "__package__") if key in self.live
        }
        if "__path__" in self.live:
            attributes["__path__"] = list(self.live["__path__"])
        return rebuilding.new_module, (attributes,)


@dataclass(eq=False)
class Once:
    """A value that keeps no state and is slow to make, so that the replicates of one process share it."""

    value: Any


def _imported(module: str, name: str) -> Recipe:
    return operator.attrgetter(name), (sys.modules[module],)


def _is_found_by_name(value: Any, module: str | None, name: str) -> bool:
    try:
        return operator.attrgetter(name)(sys.modules[str(module)]) is value
    except (AttributeError, KeyError):
        return False


def is_from_numba(value: Any) -> bool:
    return type(value).__module__.startswith("numba.")


class Recipes:
    """`libraries` are packages to be imported, and not copied, although they are not installed."""

    def __init__(self, libraries: frozenset[str]) -> None:
        self.libraries = libraries
        self.namespaces: dict[int, Namespace] = {}
        self.generators: dict[int, tuple[int, Any]] = {}  # by id: its number, and itself so that the id stays its own
        self._names_in: dict[str, dict[int, str]] = {}

    def is_own(self, module: str | None) -> bool:
        return is_own(module, self.libraries)

    def namespace(self, live: dict[str, Any]) -> Namespace:
        if id(live) not in self.namespaces:
            self.namespaces[id(live)] = Namespace(live)
        return self.namespaces[id(live)]

    def home_of(self, function: FunctionType) -> Namespace | ModuleType:
        """A copy of the function has a copy of its globals, unless those are a library's."""
        name = function.__globals__.get("__name__")
        if not self.is_own(name) and vars(sys.modules[str(name)]) is function.__globals__:
            return sys.modules[str(name)]
        return self.namespace(function.__globals__)

    def is_copied(self, value: FunctionType | type) -> bool:
        """Otherwise it is a library's, and is imported by its name."""
        if isinstance(value, type) and not value.__flags__ & _IS_HEAP_TYPE:
            return False
        return self.is_own(value.__module__) or not _is_found_by_name(value, value.__module__, value.__qualname__)

    def _library_singleton(self, value: Any) -> Recipe | None:
        """Such as `scipy.stats.norm`, or the generator behind `numpy.random`: a copy would freeze its state."""
        module = type(value).__module__
        if self.is_own(module) or module == "builtins":
            return None
        if module not in self._names_in:
            contents = vars(sys.modules[module])
            self._names_in[module] = {id(contents[name]): name for name in sorted(contents)}
        name = self._names_in[module].get(id(value))
        return _imported(module, name) if name else None

    def _function(self, function: FunctionType) -> Recipe:
        attributes = {"__name__": function.__name__, "__module__": function.__module__}
        for name in ("__qualname__", "__doc__", "__defaults__", "__kwdefaults__", "__annotations__", "__dict__"):
            value = getattr(function, name)
            if value:
                attributes[name] = value
        arguments = function.__code__, self.home_of(function), function.__closure__
        return rebuilding.new_function, arguments, attributes, None, None, rebuilding.set_attributes

    @staticmethod
    def _class(kind: type) -> Recipe:
        """cloudpickle's recipe, less the id by which it would find the caller's live class and rewrite that."""
        make, (*arguments, _, extra), *rest = _dynamic_class_reduce(kind)
        return make, (*arguments, None, extra), *rest

    @staticmethod
    def _cell(cell: CellType) -> Recipe:
        """Two closures that share a variable must go on sharing it."""
        try:
            return rebuilding.new_cell, (), (cell.cell_contents,), None, None, rebuilding.fill_cell
        except ValueError:  # it is empty
            return rebuilding.new_cell, ()

    def _generator(self, generator: Any) -> Recipe:
        number, _ = self.generators.setdefault(id(generator), (len(self.generators), generator))
        attributes = dict(vars(generator)) if isinstance(generator, random.Random) else {}
        attributes.pop("gauss_next", None)
        return Streams.held, (THE_STREAMS, type(generator), number), attributes, None, None, rebuilding.set_attributes

    def _source_of_random_numbers(self, value: Any) -> Recipe | None:
        if isinstance(value, np.random.Generator):
            return type(value), (value.bit_generator,)
        for base in type(value).__mro__:
            if base.__name__ in _OTHER_GENERATORS and base.__module__.startswith(("scipy", "random", "torch")):
                raise SharedStream(f"a {type(value).__name__} cannot be given a stream for each replicate")
        return self._generator(value) if isinstance(value, _GENERATORS) else None

    def _compiled(self, dispatcher: Any) -> Recipe:
        function = dispatcher.py_func
        is_importable = _is_found_by_name(dispatcher, function.__module__, function.__name__)
        if is_importable and not self.is_own(function.__module__):
            return _imported(function.__module__, function.__name__)
        return rebuilding.compiled_anew, (function, dispatcher.targetoptions | {"locals": dispatcher.locals})

    def of(self, value: Any) -> Recipe | None:
        """None where cloudpickle's own way will do."""
        kind = type(value)
        if kind is FunctionType or isinstance(value, type):
            if not self.is_copied(value):
                return None
            return self._function(value) if kind is FunctionType else self._class(value)
        if isinstance(value, ModuleType):
            if self.is_own(value.__name__):
                return rebuilding.same, (self.namespace(vars(value)),)
            return importlib.import_module, (value.__name__,)
        if kind is CellType:
            return self._cell(value)
        if kind is MethodType and not self.is_own(type(value.__self__).__module__):
            if getattr(value.__self__, value.__name__, None) == value:
                return getattr, (value.__self__, value.__name__)
            return None
        if kind is _LRU_CACHE and self.is_own(value.__module__):
            return rebuilding.with_empty_cache, (value.__wrapped__, value.cache_parameters())
        if kind is functools.cached_property:
            return kind, (value.func,), {"attrname": value.attrname}
        if kind is typing.TypeVar and self.is_own(value.__module__):
            return kind, (value.__name__,)
        if kind is weakref.WeakKeyDictionary:
            return kind, (dict(value),)
        if kind is np.memmap or (kind is np.ndarray and not value.flags.forc):
            return rebuilding.same, (np.ascontiguousarray(value).view(np.ndarray),)  # so that its memory can be shared
        if kind is CPUDispatcher:
            return self._compiled(value)
        return self._library_singleton(value) or self._source_of_random_numbers(value)

    def for_each_replicate(self, value: Any) -> Recipe | None:
        """As `of`, but what is slow to make is left to be made once."""
        if is_from_numba(value):
            return rebuilding.same, (Once(value),)
        recipe = self.of(value)
        kind = type(value)
        is_distribution = kind.__module__.startswith("scipy.stats.") and hasattr(kind, "_attach_argparser_methods")
        if recipe is None and is_distribution:
            return rebuilding.distribution_like, (Once(value), value.random_state)
        return recipe

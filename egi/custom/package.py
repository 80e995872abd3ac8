"""A user's function with its arguments, captured so that each replicate, on any node, can have a copy of its own."""

import io
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from egi.custom import rebuilding
from egi.custom.origins import forgetting_own_imports, library_files, top_level
from egi.custom.reach import ATOMS, MANY, Reach, is_many_atoms
from egi.custom.recipes import THE_STREAMS, Namespace, Once, Recipe, Recipes, SharedStream, Unsendable, is_from_numba
from egi.custom.snapshot import Snapshot
from egi.custom.streams import Streams
from egi.errors import InputError

_LEAST_SHARED = 65_536  # bytes, from which an array is shared read-only and not copied
_LEAST_MAPPED = 1_000_000  # bytes of arrays in all, from which a snapshot is quicker than copying them
_SEEDING_WORDS = {"seed", "default_rng", "RandomState", "Random", "Generator", "SeedSequence", "random_state"}
_MOST_KEPT_COMPILED = 8
_made_once: dict[str, list[Any]] = {}  # by digest, so that repeating a call does not compile again


class Copy(NamedTuple):
    """One replicate's own."""

    function: Callable[..., Any]
    arguments: dict[str, Any]
    modules: dict[str, ModuleType]  # by name, for the imports that the function makes
    streams: Streams
    has_shared_arrays: bool = False

    def discard(self) -> None:
        """A module and its functions hold each other, which would keep their data in memory for long."""
        for module in self.modules.values():
            vars(module).clear()


@dataclass
class Pickled:
    """A pickle, and the things in it that are kept apart because every copy can share them."""

    stream: bytes = b""
    buffers: list[Any] = field(default_factory=list)  # the memory of large arrays
    constants: list[Any] = field(default_factory=list)  # code, and large collections of numbers and text

    def __getstate__(self) -> tuple[bytes, list[bytes], bytes]:
        return self.stream, [bytes(buffer) for buffer in self.buffers], cloudpickle.dumps(self.constants)

    def __setstate__(self, state: tuple[bytes, list[bytes], bytes]) -> None:
        self.stream, self.buffers, constants = state
        self.constants = pickle.loads(constants)

    @cached_property
    def _snapshot(self) -> Snapshot:
        return Snapshot(self.buffers)

    def copied_buffers(self) -> list[Any]:
        return [bytearray(buffer) for buffer in self.buffers]

    def buffers_copied_on_write(self) -> list[Any]:
        """As `copied_buffers`, but slower the first time and quicker after that."""
        if sum(map(len, self.buffers)) < _LEAST_MAPPED:
            return self.copied_buffers()
        return self._snapshot.copies()

    def load(self, streams: Streams, made_once: list[Any], buffers: list[Any]) -> Any:
        """`buffers` are its own, or copies of them."""
        collections: dict[int, Any] = {}

        def find(reference: tuple[str, int]) -> Any:
            kind, number = reference
            if kind == "constant":
                return self.constants[number]
            if kind == "collection":
                if number not in collections:
                    collections[number] = self.constants[number].copy()
                return collections[number]
            return made_once[number] if kind == "once" else streams

        unpickler = _Unpickler(io.BytesIO(self.stream), buffers=buffers)
        unpickler.find = find
        return unpickler.load()


class _Unpickler(pickle.Unpickler):
    find: Callable[[Any], Any]

    def persistent_load(self, reference: Any) -> Any:
        return self.find(reference)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, recipe_of: Callable[[Any], Recipe | None]) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=5, buffer_callback=self._is_copied)
        self._recipe_of = recipe_of
        self._pickled = Pickled()
        self._numbers: dict[int, int] = {}
        self.once: list[Any] = []

    def _is_copied(self, buffer: pickle.PickleBuffer) -> bool:
        memory = buffer.raw()
        if memory.nbytes >= _LEAST_SHARED:
            self._pickled.buffers.append(memory.toreadonly())
        return memory.nbytes < _LEAST_SHARED

    def _number_in(self, table: list[Any], value: Any) -> int:
        if id(value) not in self._numbers:
            self._numbers[id(value)] = len(table)
            table.append(value)
        return self._numbers[id(value)]

    def persistent_id(self, value: Any) -> tuple[str, int] | None:
        kind = type(value)
        if value is THE_STREAMS:
            return "streams", 0
        if kind is Once:
            return "once", self._number_in(self.once, value.value)
        if kind is CodeType or (kind in (str, bytes) and len(value) >= MANY):
            return "constant", self._number_in(self._pickled.constants, value)
        if is_many_atoms(value):
            return "constant" if kind is tuple else "collection", self._number_in(self._pickled.constants, value)
        return None

    def reducer_override(self, value: Any) -> Any:
        return self._recipe_of(value) or super().reducer_override(value)

    def pickled(self, value: Any) -> Pickled:
        self.dump(value)
        self._pickled.stream = self._file.getvalue()
        return self._pickled


class _Step(NamedTuple):
    """A call that is made as the pickle is loaded."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> Recipe:
        return self.function, self.arguments


def _filling(namespaces: list[Namespace]) -> list[_Step]:
    """Code and constants come first, since rebuilding an object can call its class's methods."""
    code_and_constants = []
    objects = []
    compiled = []
    for namespace in namespaces:
        for name in sorted(namespace.carried):
            value = namespace.live[name]
            step = _Step(setattr, (namespace, name, value))
            if is_from_numba(value):
                compiled.append(step)
            elif type(value) in ATOMS or isinstance(value, ModuleType | FunctionType | type):
                code_and_constants.append(step)
            else:
                objects.append(step)
    return code_and_constants + objects + compiled


@dataclass
class Package:
    """What `capture` makes: all that is needed to know the code again, and to copy it on any node."""

    digests: dict[str, str]  # of the function and of each argument
    for_each: Pickled
    for_all: Pickled | None  # what is made once in a process
    digest_for_all: str
    imports: list[str]  # of libraries' submodules, which importing the library alone might not bring
    libraries: frozenset[str]
    library_files: list[str]
    texts: list[str]  # its strings, of which some may name files
    numpy_errors: dict[str, Any]  # the caller's `numpy.seterr`
    draws_elsewhere: bool  # it holds generators or compiled code, or scipy's distributions
    seeds_itself: bool
    # It was seen to; or it catches errors, and so could hide the one that a read-only array gives.
    may_write_to_arrays: bool

    def _made_once(self) -> list[Any]:
        if self.for_all is None:
            return []
        if self.digest_for_all not in _made_once:
            if len(_made_once) >= _MOST_KEPT_COMPILED:
                del _made_once[next(iter(_made_once))]
            _, values, _ = self.for_all.load(Streams(), [], self.for_all.copied_buffers())
            _made_once[self.digest_for_all] = values
        return _made_once[self.digest_for_all]

    def copy(self, streams: Streams, is_writable: bool = False) -> Copy:
        """Large arrays are shared read-only, unless the code may write to them or `is_writable` is set."""
        for name in self.imports:
            if name not in sys.modules:
                with suppress(ImportError):
                    __import__(name)
        has_shared_arrays = False
        if self.may_write_to_arrays:
            buffers = self.for_each.buffers_copied_on_write()
        elif is_writable:
            buffers = self.for_each.copied_buffers()
        else:
            buffers = self.for_each.buffers
            has_shared_arrays = bool(buffers)
        _, modules, function, arguments = self.for_each.load(streams, self._made_once(), buffers)
        return Copy(function, arguments, modules, streams, has_shared_arrays)

    def is_fault_of_sharing(self, error: BaseException | None) -> bool:
        """Whether the error came of sharing an array. If so, later copies have arrays of their own."""
        while error:
            message = str(error).lower()
            if any(word in message for word in ("read-only", "readonly", "writeable", "writable")):
                self.may_write_to_arrays = True
                return True
            error = error.__cause__ or error.__context__
        return False


def _submodules_used(reach: Reach) -> list[str]:
    packages = {top_level(name) for name in reach.libraries if name}
    dotted = (name.split(".") for name in list(sys.modules) if "." in name)
    return sorted(".".join(parts) for parts in dotted if parts[0] in packages and reach.words.issuperset(parts[1:]))


def _pack(function: Any, arguments: dict[str, Any], reach: Reach, digests: dict[str, str]) -> Package:
    recipes = reach.recipes
    namespaces = list(recipes.namespaces.values())
    modules = {namespace.name: namespace for namespace in namespaces if namespace.is_a_module}
    pickler = _Pickler(recipes.for_each_replicate)
    for_each = pickler.pickled((_filling(namespaces), modules, function, arguments))
    for_all = None
    digest_for_all = ""
    if pickler.once:
        reach_of_once = Reach(Recipes(recipes.libraries))
        digest_for_all = reach_of_once.digest(pickler.once)
        fixed_types = [one for one in pickler.once if not getattr(one, "_can_compile", True)]
        compiling = [_Step(rebuilding.with_signatures, (one, one.nopython_signatures)) for one in fixed_types]
        filling = _filling(list(reach_of_once.recipes.namespaces.values()))
        for_all = _Pickler(reach_of_once.recipes.of).pickled((filling, pickler.once, compiling))
    uninstalled = sorted({top_level(name) for name in reach.libraries if name})
    random_libraries = ("scipy.stats", "numpy.random.mtrand", "random")
    uses_random_library = any(str(name).startswith(random_libraries) for name in reach.libraries)
    return Package(
        digests=digests,
        for_each=for_each,
        for_all=for_all,
        digest_for_all=digest_for_all,
        imports=_submodules_used(reach),
        libraries=recipes.libraries,
        library_files=[file for name in uninstalled for file in library_files(name)],
        texts=sorted(reach.texts),
        numpy_errors=dict(np.geterr()),
        draws_elsewhere=bool(recipes.generators) or reach.has_compiled_code or uses_random_library,
        seeds_itself=bool(_SEEDING_WORDS & (reach.words | reach.texts)),
        may_write_to_arrays=reach.catches_errors,
    )


def _refusal(what: str, reach: Reach, error: Exception) -> InputError:
    if reach.trail:
        _, variable = reach.trail[-1]
        what += f" uses '{variable}', which"
    if isinstance(error, SharedStream):
        return InputError(f"{what} would repeat its numbers: {error}. Make it inside the function, seeded from rng.")
    return InputError(f"{what} cannot be sent to the workers: {error}. Make it inside the function.")


def _package_at_fault(reach: Reach) -> str | None:
    """The importable package that holds what could not be copied, if there is one."""
    for namespace, _ in reversed(reach.trail):
        if namespace:
            is_importable = namespace.is_a_module and namespace.name != "__main__" and namespace.live.get("__spec__")
            return top_level(namespace.name) if is_importable else None
    return None


def capture(function: Callable[..., Any], arguments: Mapping[str, Any], what: str = "The function") -> Package:
    """Nothing of the caller's is changed. Raises InputError, which names the variable, for what cannot be copied.

    >>> def digest(function):
    ...     return capture(function, {}).digests["function"]
    >>> digest(lambda x: x + 1) == digest(lambda x: x + 1) != digest(lambda x: x + 2)
    True
    """
    libraries = frozenset[str]()
    with forgetting_own_imports():
        while True:
            reach = Reach(Recipes(libraries))
            subject = what
            try:
                digests = {"function": reach.digest(function)}
                for name, value in arguments.items():
                    subject = f"The argument '{name}'"
                    digests[f"argument '{name}'"] = reach.digest(value)
                subject = what
                return _pack(function, dict(arguments), reach, digests)
            except (Unsendable, pickle.PicklingError, TypeError, RecursionError) as error:
                # A module that holds a lock or a connection is imported, as a library is.
                package = _package_at_fault(reach)
                if package is None or package in libraries or isinstance(error, SharedStream):
                    raise _refusal(subject, reach, error) from None
                libraries |= {package}

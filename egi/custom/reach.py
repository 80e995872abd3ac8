"""Everything that a user's function can reach, and a digest that changes whenever any of it does."""

import hashlib
import importlib
import marshal
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from egi.custom.origins import is_uninstalled, top_level
from egi.custom.reading import ImportStatement, instructions_of, references_of
from egi.custom.recipes import THE_STREAMS, Namespace, Recipe, Recipes, Unsendable, is_from_numba

ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
MANY = 1000  # items, from which a list or dict of atoms is handled in one piece
_LONGEST_NAME = 1000  # of a file or a module
_NOT_BEHAVIOUR = {"__name__", "__qualname__", "__module__", "__doc__", "__firstlineno__", "__slotnames__"}
# Words by which code can reach a name that it does not spell out.
_READS_ANY_ATTRIBUTE = {"getattr", "hasattr", "vars", "dir", "__dict__", "getmembers", "attrgetter", "methodcaller"}
_READS_ANY_GLOBAL = {"globals", "eval", "exec", "modules"}
_IMPORTS_ANY_MODULE = {"import_module", "__import__", "modules"}


def is_many_atoms(value: Any) -> bool:
    if type(value) not in (list, tuple, dict) or len(value) < MANY:
        return False
    if type(value) is dict and not set(map(type, value.values())) <= ATOMS:
        return False
    return set(map(type, value)) <= ATOMS


def _without_labels(state: Any) -> Any:
    """Of a function or a class: renaming it, or moving it to another file, changes no result."""
    attributes = state[0] if isinstance(state, tuple) else state
    return {name: attributes[name] for name in sorted(attributes) if name not in _NOT_BEHAVIOUR}


class Reach:
    """Call `digest` for the function, and then for each argument. That also decides what each namespace carries."""

    def __init__(self, recipes: Recipes) -> None:
        self.recipes = recipes
        self.words: set[str] = set()  # all the names in the user's code
        self.texts: set[str] = set()  # all its short strings and paths
        self.libraries: set[str] = set()  # the modules that it takes things from, other than its own
        self.has_compiled_code = False
        self.catches_errors = False
        self.trail: list[tuple[Namespace | None, str]] = []  # the variables through which the present value was reached
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._named: set[tuple[Namespace, str]] = set()

    def digest(self, value: Any) -> str:
        """The same in every process. Comments, line numbers and the states of generators do not count."""
        self._hash = hashlib.sha256()
        self._seen = {}
        self._add(value)
        while self._add_names_reached_indirectly():
            pass
        return self._hash.hexdigest()

    def _write(self, text: str) -> None:
        self._hash.update(f"{len(text)}:{text}".encode(errors="surrogatepass"))

    def _add(self, value: Any) -> None:
        kind = type(value)
        if kind is str and len(value) < _LONGEST_NAME:
            self.texts.add(value)
        if kind in ATOMS or is_many_atoms(value):
            self._hash.update(marshal.dumps(value, 2))  # that version marks neither shared nor interned strings
        elif kind is tuple:
            self._write(f"tuple {len(value)}")
            for item in value:
                self._add(item)
        elif isinstance(value, np.dtype):
            self._write(repr(value))
        elif kind is CodeType:
            self._add_code(value)
        elif isinstance(value, FunctionType | type) and not is_from_numba(value) and not self.recipes.is_copied(value):
            self.libraries.add(value.__module__)
            self._write(f"{value.__module__}.{value.__qualname__}")
        elif id(value) in self._seen:
            self._write(f"as {self._seen[id(value)][0]}")
        elif value is not THE_STREAMS:
            self._seen[id(value)] = len(self._seen), value
            self._write(kind.__name__)
            self._add_contents(value)

    def _add_code(self, code: CodeType) -> None:
        self._hash.update(marshal.dumps(instructions_of(code), 2))
        self._add(code.co_consts)

    def _add_contents(self, value: Any) -> None:
        kind = type(value)
        if kind is list:
            self._add(tuple(value))
        elif kind is dict:
            self._add(tuple(value.items()))
        elif kind in (set, frozenset):
            self._add(tuple(sorted(value, key=self._place_in_set)))
        elif kind is bytearray:
            self._add(bytes(value))
        elif kind in (np.ndarray, np.memmap):
            self._add_array(value)
        elif kind is FunctionType:
            self._add_function(value)
        elif is_from_numba(value):
            self._add_compiled(value)
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif isinstance(value, type):
            self._add_class(value)
        else:
            self._add_object(value)

    def _add_class(self, kind: type) -> None:
        _, arguments, state, *_ = self.recipes.of(kind) or ()
        _, name, bases, *_ = arguments
        self._add((type(kind), name, bases, _without_labels(state)))
        self._keep_at_home(kind)

    def _keep_at_home(self, value: FunctionType | type) -> None:
        """So that code which pickles it finds it under its name."""
        contents = getattr(sys.modules.get(value.__module__), "__dict__", {})
        if self.recipes.is_own(value.__module__) and contents.get(value.__qualname__) is value:
            self.recipes.namespace(contents).carried.add(value.__qualname__)

    def _place_in_set(self, item: Any) -> str:
        """The order of a set differs between processes."""
        return Reach(Recipes(self.recipes.libraries)).digest(item)

    def _add_array(self, array: np.ndarray) -> None:
        self._add((array.dtype, array.shape))
        if array.dtype.hasobject or array.dtype.kind == "T":
            self._add(array.ravel().tolist())
        else:
            self._hash.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _add_function(self, function: FunctionType) -> None:
        _, (code, home, closure), attributes, *_ = self.recipes.of(function) or ()
        self._add((code, _without_labels(attributes)))
        for name, cell in zip(code.co_freevars, closure or (), strict=True):
            self._add_variable(None, name, cell)
        if not isinstance(home, Namespace):
            self._add(home)
            return
        self._keep_at_home(function)
        references = references_of(code)
        self.words |= references.words
        self.catches_errors |= references.catches_errors or "suppress" in references.words
        for name in references.globals:
            self._add_global(home, name)
        for statement in references.imports:
            self._add_import(statement, home)

    def _add_variable(self, namespace: Namespace | None, name: str, value: Any) -> None:
        self.trail.append((namespace, name))
        self._add(value)
        self.trail.pop()  # an exception leaves the trail, for its message

    def _add_global(self, namespace: Namespace, name: str) -> None:
        if name in namespace.live and (namespace, name) not in self._named:
            self._named.add((namespace, name))
            namespace.carried.add(name)
            self._write(name)
            self._add_variable(namespace, name, namespace.live[name])

    def _add_module(self, module: ModuleType) -> None:
        self._write(module.__name__)
        if self.recipes.is_own(module.__name__):
            self.recipes.namespace(vars(module)).is_imported = True
        else:
            self.libraries.add(module.__name__)

    def _add_import(self, statement: ImportStatement, home: Namespace | None) -> None:
        """An import inside a function is made now, if the module is the user's, so that the module travels too."""
        package = home.live.get("__package__") if home else None
        try:
            name = resolve_name("." * statement.level + statement.module, package)
            if not is_uninstalled(top_level(name)):
                return
            importlib.__import__(name, fromlist=statement.members)
        except Exception:  # the function may never get there; if it does, it meets the same exception
            return
        parts = name.split(".")
        for length in range(1, len(parts) + 1):
            self._add(sys.modules[".".join(parts[:length])])

    def _add_compiled(self, value: Any) -> None:
        """By the Python code that it is compiled from."""
        self.has_compiled_code = True
        recipe = self.recipes.of(value) if hasattr(value, "py_func") else None
        if recipe:
            _, (function, *options) = recipe
            self._add(function)
            self._write(repr(tuple(options)))
            if not value._can_compile:
                self._write(repr(value.signatures))
        elif hasattr(value, "class_type"):  # a jitclass
            self._add(dict(value.class_type.methods))
        elif hasattr(getattr(value, "_dispatcher", None), "py_func"):  # from `vectorize`
            self._add(value._dispatcher.py_func)
        elif hasattr(value, "py_func"):
            self._add(value.py_func)
        else:
            self._write(str(value))

    def _add_object(self, value: Any) -> None:
        if isinstance(value, os.PathLike):
            self.texts.add(os.fsdecode(value))
        recipe = self.recipes.of(value) or _usual_recipe(value)
        if isinstance(recipe, str):  # it is found by that name
            module = getattr(value, "__module__", None)
            if module and self.recipes.is_own(module):
                raise Unsendable(f"a {type(value).__name__} cannot be copied")
            self.libraries.add(module or "builtins")
            self._write(f"{module}.{recipe}")
            return
        make, arguments, *rest = recipe
        contents = [list(part) if isinstance(part, Iterator) else part for part in rest]
        self._add((make, arguments, *contents))

    def _names_reached_indirectly(self, namespace: Namespace) -> set[str]:
        public = {name for name in namespace.live if isinstance(name, str) and not name.startswith("__")}
        is_script = namespace.name == "__main__" or not namespace.is_a_module
        names = public & self.words if namespace.is_imported else set()
        reads_any = bool(self.words & _READS_ANY_GLOBAL)
        if namespace.is_imported and self.words & _READS_ANY_ATTRIBUTE:
            reads_any = True
        if reads_any and not is_script:
            return public
        if reads_any:  # a script or a notebook also holds much that has nothing to do with the function
            names |= public & {word for text in self.texts for word in re.findall(r"\w+", text)}
            for name in public:
                value = namespace.live[name]
                if isinstance(value, FunctionType | type) and value.__module__ == namespace.name:
                    names.add(name)
        return names

    def _add_names_reached_indirectly(self) -> bool:
        """As attributes of a module, or through a string. Returns whether there were any new ones."""
        before = len(self._named), len(self._seen)
        if self.words & _IMPORTS_ANY_MODULE:
            for text in sorted(self.texts):
                if re.fullmatch(r"[^\W\d][\w.]*", text) and text != "__main__" and not _is_the_script(text):
                    self._add_import(ImportStatement(text, (), 0), None)
        for namespace in list(self.recipes.namespaces.values()):
            for name in sorted(self._names_reached_indirectly(namespace)):
                self._add_global(namespace, name)
        return before != (len(self._named), len(self._seen))


def _is_the_script(module: str) -> bool:
    """Importing it would run it again."""
    script = getattr(sys.modules.get("__main__"), "__file__", None) or ""
    return os.path.basename(script) == f"{module}.py"


def _usual_recipe(value: Any) -> Recipe | str:
    reducer = cloudpickle.Pickler.dispatch_table.get(type(value))
    with suppress(Exception):  # pickling fails with many kinds of exception
        return reducer(value) if reducer else value.__reduce_ex__(4)
    raise Unsendable(f"a {type(value).__name__} cannot be copied")

"""Where a module comes from: the user's own code, a library that is installed, or a library that lies elsewhere."""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_MOST_OWN_SOURCE = 1_000_000  # bytes; a larger package is too slow to copy for each replicate
_COMPILED = tuple(EXTENSION_SUFFIXES)
_library_modules: dict[str, ModuleType] = {}  # there are thousands, and each unit of work would look at them all again


@cache
def installed_folders() -> tuple[str, ...]:
    """Those of Python, of its installed libraries and of egi, each ending in a separator."""
    folders = [
        sysconfig.get_path("stdlib"),
        sysconfig.get_path("platstdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]
    if sys.platform == "win32":  # there the list of site packages has the whole prefix
        folders.append(os.path.join(sys.base_prefix, "DLLs"))
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


@cache
def is_installed(path: str) -> bool:
    return os.path.join(os.path.realpath(path), "").startswith(installed_folders())


def top_level(name: str) -> str:
    return name.partition(".")[0]


def location_of(module: Any) -> str | None:
    """Its file, or the folder of a package that has no `__init__.py`."""
    if not isinstance(module, ModuleType):
        return None
    contents = object.__getattribute__(module, "__dict__")  # a lazy module would load itself for `vars`
    file = contents.get("__file__")
    if isinstance(file, str):
        return file
    with suppress(Exception):
        return next(iter(contents["__path__"]))
    return None


def _root_of(name: str, location: str) -> Path:
    """The file or folder of the top-level package that holds a module."""
    path = Path(location)
    if path.name.startswith("__init__."):
        path = path.parent
    for _ in range(name.count(".")):
        path = path.parent
    return path


def _code_files(root: Path) -> list[Path]:
    if not root.is_dir():
        return [root]
    return sorted(file for file in root.rglob("*") if file.name.endswith((".py", *_COMPILED)))


def _has_install_record(root: Path) -> bool:
    """As `pip install --target` leaves."""
    for record in root.parent.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        if any(line.startswith((f"{root.name}/", f"{root.name},")) for line in lines):
            return True
    return False


@cache
def _is_library(root: Path) -> bool:
    if _has_install_record(root):
        return True
    if not (root / "__init__.py").is_file():  # a single file, or just a folder
        return False
    files = _code_files(root)
    if any(file.name.endswith(_COMPILED) for file in files):
        return True
    return sum(file.stat().st_size for file in files) > _MOST_OWN_SOURCE


@cache
def _is_own(name: str, location: str) -> bool:
    is_a_path = os.path.isabs(location) or os.path.exists(location)
    if not is_a_path or is_installed(location) or location.endswith(_COMPILED):
        return False
    return not _is_library(_root_of(name, location))


def is_own(name: str | None, libraries: frozenset[str] = frozenset()) -> bool:
    """Whether the module of that name is copied for each replicate. `libraries` are packages that must not be."""
    if name is None or name == "__main__" or name not in sys.modules:
        return True
    location = location_of(sys.modules[name])
    return location is not None and top_level(name) not in libraries and _is_own(name, location)


def own_modules(libraries: frozenset[str]) -> list[str]:
    """The names of those that are imported now, but for the script itself."""
    names = []
    for name, module in list(sys.modules.items()):
        if _library_modules.get(name) is module or name == "__main__":
            continue
        if not is_own(name):
            _library_modules[name] = module
        elif is_own(name, libraries):
            names.append(name)
    return names


def is_uninstalled(name: str) -> bool:
    """Whether a top-level module can be imported, and is not an installed one. This does not import it."""
    if name in sys.modules:
        location = location_of(sys.modules[name])
    else:
        try:
            spec = find_spec(name)
        except (ImportError, ValueError):
            return False
        if spec is None:
            return False
        location = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    return location is not None and not is_installed(location)


def library_files(name: str) -> list[str]:
    """The code of a library that is not installed, which a node may lack and the user may edit."""
    location = location_of(sys.modules.get(name))
    if location is None or is_installed(location) or not os.path.exists(location):
        return []
    root = _root_of(name, location)
    files = _code_files(root)
    if _has_install_record(root) and any(file.name.endswith(_COMPILED) for file in files):
        return []  # as good as installed
    return [os.path.abspath(file) for file in files]


@contextmanager
def forgetting_own_imports() -> Iterator[None]:
    """Own modules that are first imported here are forgotten afterwards, so that a later run sees any edit."""
    before = set(sys.modules)
    was_skipping_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # or an edit within the same second could be missed
    try:
        yield
    finally:
        sys.dont_write_bytecode = was_skipping_bytecode
        for name in [name for name in sys.modules.keys() - before if is_own(name)]:
            module = sys.modules.pop(name)
            parent, _, child = name.rpartition(".")
            if parent in before and getattr(sys.modules[parent], child, None) is module:
                delattr(sys.modules[parent], child)

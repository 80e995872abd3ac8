"""Compile each kernel once on a machine.

numba's own cache misses edits to a callee in another file, fails at import when the package folder is read-only, and
lets every worker of a node compile the same kernel at once. This one is keyed by the callees' source too, lives in the
user's cache folder, and makes the other workers wait for the first.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching

from egi.locks import file_lock

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_FROM_IMPORT = re.compile(r"^from (\S+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def cache_root() -> Path:
    """The first usable folder of `EGI_CACHE_DIR`, the user's cache folder and a private temporary one."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows the temporary folder is the user's own
    fallback = Path(tempfile.gettempdir(), f"egi-cache-{user}")
    for candidate in (os.environ.get("EGI_CACHE_DIR"), platformdirs.user_cache_dir("egi", appauthor=False), fallback):
        if not candidate:
            continue
        try:
            Path(candidate).mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=candidate).close()
        except OSError:
            continue
        # The cache holds machine code, so a folder that someone else put in /tmp is not trusted.
        if candidate != fallback or fallback.stat().st_uid == user or not hasattr(os, "getuid"):
            return Path(candidate).resolve()
    return Path(tempfile.mkdtemp(prefix="egi-cache-"))


@cache
def _source(module: str) -> str:
    """Empty for a name that is not an imported module with a Python file."""
    path = getattr(sys.modules.get(module), "__file__", None)
    if not path or not path.endswith(".py"):
        return ""
    return Path(path).read_text(encoding="utf-8")


def _imported_by(module: str) -> list[str]:
    """For each `from a import b` of the module: a, and a.b, since b may be a module too."""
    names = []
    for package, members in _FROM_IMPORT.findall(_source(module)):
        names.append(package)
        names += [f"{package}.{member}" for member in re.findall(r"\w+", members)]
    return names


def _has_compiled_code(module: str) -> bool:
    return "egi.compiled" in module or "egi.compiled" in _source(module)


@cache
def _folder(module: str) -> Path:
    """Named by the source of the module, and of every module of compiled code that it reaches by imports."""
    reached: set[str] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in reached and _has_compiled_code(name):
            reached.add(name)
            waiting += _imported_by(name)
    sources = "".join(_source(name) for name in sorted(reached))
    digest = hashlib.sha256(sources.encode()).hexdigest()[:12]
    return cache_root() / f"{module}-{digest}-numba{numba.__version__}"


class _Locator(caching.InTreeCacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder = _folder(function.__module__)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> Any:
        return self._folder.name


class _CacheImpl(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImpl

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """A damaged entry is compiled again."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            print(f"Compiled code could not be cached in {cache_root()}: {error.strerror}", file=sys.stderr)


def _is_cached(dispatcher: Any, signature: Any) -> bool:
    entries = dispatcher._cache
    try:
        return entries._index_key(signature, dispatcher.targetctx.codegen()) in entries._cache_file._load_index()
    except Exception:  # a damaged index
        return False


def _lock_file(function: Callable[..., Any]) -> Path:
    name = re.sub(r"[<>]", "", function.__qualname__)  # "<locals>" cannot be in a file's name on Windows
    return _folder(function.__module__) / f"{name}.lock"


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    compile_now = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with ExitStack() as held:
            if not _is_cached(dispatcher, signature):
                with suppress(OSError):  # without a lock, workers only repeat each other's work
                    held.enter_context(file_lock(_lock_file(function), wait=True))
                if not _is_cached(dispatcher, signature):  # another worker may have compiled it meanwhile
                    _announce()
            return compile_now(signature)

    dispatcher.compile = compile_once
    return dispatcher


@cache
def _announce() -> None:
    print("Compiling the model for this machine. This takes under a minute and happens once.", file=sys.stderr)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It cannot allocate, so it needs no reference counts."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)  # type: ignore[call-overload]


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function of plain numbers and arrays that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]


def gives_arrays(function: Callable[..., Any]) -> Any:
    """As `inline`, for a function that returns arrays, new or views, whose references must be counted."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]

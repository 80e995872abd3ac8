"""Taking a function from a user's Python file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from egi.custom.origins import forgetting_own_imports
from egi.custom.streams import GlobalGenerators, Streams
from egi.errors import InputError, suggest


@contextmanager
def function_in(path: Path, name: str) -> Iterator[Callable[..., Any]]:
    """Runs the file. Within this context the modules beside it can be imported; afterwards they are forgotten."""
    module = ModuleType("egi_users_file")
    module.__file__ = str(path)
    generators = GlobalGenerators()
    sys.path.insert(0, str(path.parent))
    try:
        with forgetting_own_imports():
            sys.modules[module.__name__] = module
            try:
                with generators.borrowed():
                    # Whatever it draws as it loads is then the same each time.
                    generators.lend_to(Streams("loading"))
                    exec(compile(path.read_bytes(), path, "exec"), vars(module))
            except (Exception, SystemExit) as error:
                raise InputError(f"{path} could not be loaded: {type(error).__name__}: {error}") from error
            function = getattr(module, name, None)
            if not callable(function):
                functions = [key for key, one in vars(module).items() if isinstance(one, FunctionType)]
                raise InputError(f"{path} has no function '{name}'. {suggest(name, functions)}")
            yield function
    finally:
        sys.modules.pop(module.__name__, None)
        sys.path.remove(str(path.parent))

"""What a function's compiled code refers to."""

import dis
from functools import lru_cache
from types import CodeType
from typing import NamedTuple

_USES_A_GLOBAL = {"LOAD_GLOBAL", "LOAD_NAME", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_FROM_DICT_OR_GLOBALS"}


class ImportStatement(NamedTuple):
    module: str
    members: tuple[str, ...]  # after `from module import`
    level: int  # the dots of a relative import


class References(NamedTuple):
    globals: list[str]  # in the order of their first use
    words: set[str]  # every global, attribute and imported name
    imports: list[ImportStatement]
    catches_errors: bool  # it has an `except` or a `finally`


@lru_cache(maxsize=4096)
def references_of(code: CodeType) -> References:
    """With those of the functions and classes inside it.

    >>> found = references_of(compile("import a.b; rate * x.size", "", "exec"))
    >>> found.globals, sorted(found.words), found.imports[0].module
    (['rate', 'x'], ['a', 'b', 'rate', 'size', 'x'], 'a.b')
    """
    global_names = []
    words = {word for name in code.co_names for word in name.split(".")}
    imports = []
    catches_errors = False
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for number, step in enumerate(steps):
        if step.opname in _USES_A_GLOBAL:
            global_names.append(step.argval)
        elif step.opname == "IMPORT_NAME":  # the two steps before it load the level and the members
            members = steps[number - 1].argval or ()
            level = steps[number - 2].argval
            imports.append(ImportStatement(step.argval, members, level))
        elif step.opname == "PUSH_EXC_INFO" and steps[number + 1].opname != "WITH_EXCEPT_START":
            catches_errors = True
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = references_of(constant)
            global_names += inner.globals
            words |= inner.words
            imports += inner.imports
            catches_errors |= inner.catches_errors
    return References(list(dict.fromkeys(global_names)), words, imports, catches_errors)


def instructions_of(code: CodeType) -> tuple:
    """All but its constants that decides what the code does, and nothing of where its lines are."""
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return code.co_code, code.co_exceptiontable, arguments, names

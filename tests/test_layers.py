import ast
import doctest
import importlib
import re

import pytest

from egi.methods import BUILT_IN, methods
from tests.support import ROOT

LAYERS = [
    {"__main__", "__init__"},
    {"cli", "api"},
    {"runner"},
    {"plan"},
    {"methods"},
    {"custom"},
    {"report", "export"},
    {"method"},
    {"config", "stored_inputs", "stored_notices", "stored_tree"},
    {"engine"},
    {"inference"},
    {"tables"},
    {"compiled"},
    {"schema"},
    {"errors", "version", "locks", "notices"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SOURCES = {path.relative_to(ROOT).with_suffix("").parts: path.read_text() for path in (ROOT / "egi").rglob("*.py")}
FRAMEWORK = {parts: text for parts, text in SOURCES.items() if parts[1] != "methods"}


def imports(text):
    """Of egi's modules, as their dotted parts; not those made only for the type checker."""
    for node in ast.walk(ast.parse(re.sub(r"if TYPE_CHECKING:\n(    .*\n)+", "", text))):
        names = (
            [node.module]
            if isinstance(node, ast.ImportFrom)
            else [one.name for one in node.names]
            if isinstance(node, ast.Import)
            else []
        )
        yield from (tuple(name.split(".")) for name in names if name.split(".")[0] == "egi")


def test_imports_point_down():
    upward = []
    for parts, text in SOURCES.items():
        for target in imports(text):
            if len(target) == 1 or (parts[1] != target[1] and DEPTH[parts[1]] >= DEPTH[target[1]]):
                upward.append((parts, target))
    assert upward == []


def test_no_two_classes_share_a_name():
    homes = {}
    for parts, text in SOURCES.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ClassDef):
                homes.setdefault(node.name, []).append("/".join(parts))
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_the_framework_names_no_method():
    names = re.compile("|".join({*BUILT_IN, *(method.kind for method in methods()), "sex-ratio", "multi-area"}), re.I)
    assert [parts for parts, text in FRAMEWORK.items() if names.search(text)] == []


def test_the_engine_knows_no_table():
    reached = {target[1] for parts, text in SOURCES.items() if parts[1] == "engine" for target in imports(text)}
    assert reached <= {"engine", "compiled", "schema", "errors", "version", "locks"}


def test_a_page_is_drawn_from_the_store_alone():
    pages = [text for parts, text in SOURCES.items() if "report" in parts]
    assert [target for text in pages for target in imports(text) if {"model", "analyses"} & set(target)] == []


def test_no_setting_is_hidden_from_the_type_checker():
    assert [
        parts for parts, text in SOURCES.items() if re.search(r"(settings|study|stock|trial): Any|cast\(Any", text)
    ] == []


def test_no_stock_is_built_in():
    assert [parts for parts, text in SOURCES.items() if re.search("iceland|greenland", text, re.I)] == []


@pytest.mark.parametrize("module", sorted(".".join(parts) for parts, text in SOURCES.items() if ">>> " in text))
def test_examples_in_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(module))
    assert tried and not failed

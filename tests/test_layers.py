import ast
import doctest

from egi.inference import checks
from tests.support import ROOT

LAYERS = [
    {"__main__", "__init__"},
    {"cli", "api"},
    {"runner"},
    {"report"},
    {"analyses"},
    {"config"},
    {"engine"},
    {"spatial", "sexratio"},
    {"inference"},
    {"tables"},
    {"compiled"},
    {"corrections"},
    {"errors", "version"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imports():
    for path in (ROOT / "egi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("egi."):
                yield path.relative_to(ROOT / "egi").parts[0].removesuffix(".py"), node.module.split(".")[1]


def test_imports_point_down():
    assert [(a, b) for a, b in imports() if a != b and DEPTH[a] >= DEPTH[b]] == []


def test_the_engine_and_the_report_know_no_model():
    assert [(a, b) for a, b in imports() if a in ("engine", "report") and b in ("spatial", "sexratio")] == []


def test_no_stock_is_built_in():
    sources = [path.read_text().lower() for path in (ROOT / "egi").rglob("*.py")]
    assert not [source for source in sources if "iceland" in source or "greenland" in source]


def test_doctests():
    assert doctest.testmod(checks) == (0, 1)

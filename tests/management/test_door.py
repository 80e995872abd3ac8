"""The method of catch limits meets each other method at one module, and nowhere else."""

import ast

from egi.methods.spatial.report.page import REPORT
from tests.support import ROOT

DOOR = "egi.methods.spatial.advice"


def nodes_of(package):
    paths = list((ROOT / "egi/methods" / package).rglob("*.py"))
    assert paths
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def methods_imported_by(package):
    """The modules of other methods, even if they are imported late or only for the type checker."""
    modules = set()
    for node in nodes_of(package):
        if isinstance(node, ast.Import):
            modules |= {one.name for one in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            modules.add(node.module)
    own = f"egi.methods.{package}", "egi.methods.common"
    return {name for name in modules if name.startswith("egi.methods") and not name.startswith(own)}


def test_management_imports_only_the_door():
    assert methods_imported_by("management") == {DOOR}
    assert methods_imported_by("common") == set()
    assert methods_imported_by("spatial") == set()


def test_management_names_no_group_of_the_stocks_own():
    """A group is named as `run["name"]`, as `"name" in run`, or with its section as `("name", module.function)`."""
    named = set()
    for node in nodes_of("management"):
        match node:
            case (
                ast.Subscript(value=ast.Name(id="run"), slice=ast.Constant(value=group))
                | ast.Compare(left=ast.Constant(value=group), comparators=[ast.Name(id="run")])
                | ast.Tuple(elts=[ast.Constant(value=str(group)), ast.Attribute()])
            ):
                named.add(group)
    assert {"catch_limit", "evaluation", "tuning"} <= named
    assert named.isdisjoint(group for group, _ in REPORT.sections)


def test_the_closed_loop_knows_nothing_of_the_door():
    """It has only the `Truth` of egi.methods.common."""
    for package in ("management/model", "management/truths"):
        assert [name for name in methods_imported_by(package) if not name.startswith("egi.methods.management")] == []


def test_several_stocks_reach_the_closed_loop_only_through_its_door():
    imported = methods_imported_by("multistock")
    assert imported == {"egi.methods.management", "egi.methods.management.door"}
    names = {
        one.name
        for node in nodes_of("multistock")
        if isinstance(node, ast.ImportFrom) and node.module == "egi.methods.management"
        for one in node.names
    }
    assert names == {"door"}

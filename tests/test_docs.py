"""The docs' examples run, and their links lead somewhere."""

import ast
import inspect
import re
import shlex
from pathlib import Path

import pytest

import egi
from egi.cli import main
from egi.plan import load_plans
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block's language and text, and the file that the line before it names."""
    text = page.read_text(encoding="utf-8")
    return [
        (language, code, name)
        for name, language, code in re.findall(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", text, re.S)
    ]


@pytest.mark.parametrize(("page", "procedure"), [("catch-limits.md", "mine"), ("need.md", "evenly")])
def test_a_rule_of_ones_own(tmp_path, monkeypatch, page, procedure):
    monkeypatch.chdir(tmp_path)
    Path("my_conf/procedure").mkdir(parents=True)
    for _, code, name in blocks(ROOT / "docs" / page):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif code.startswith("egi "):
            assert main([*shlex.split(code)[1:], "cluster=serial"]) == 0
    assert len(list(tmp_path.glob(f"outputs/*{procedure}*/report.html"))) == 1


@pytest.mark.parametrize("name", ["python.md", "results.md", "simulate.md"])
def test_python_examples(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code, _ in blocks(ROOT / "docs" / name):
        if language == "python":
            exec(code, namespace)
            assert capsys.readouterr().out


def test_every_command_has_valid_settings():
    commands = [
        line for page in PAGES for line in re.findall(r"^python run\.py(.*)", page.read_text(encoding="utf-8"), re.M)
    ]
    assert len(commands) > 10
    for line in commands:
        words = shlex.split(line, comments=True)
        assert load_plans([word for word in words if not word.startswith("-")], [], multirun="-m" in words)


def headings(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    return re.findall(r"^#+ (.+)", prose, re.M)


def anchors(page):
    """What a link may name after its `#`: each heading in lower case, with hyphens for spaces and no punctuation."""
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            assert anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_public_name_has_a_section():
    page = ROOT / "docs/python.md"
    described = [heading.strip("`") for heading in headings(page)[1:]]
    assert sorted(described) == sorted(f"egi.{name}" for name in egi.__all__)


@pytest.mark.parametrize("name", ["run", "sweep", "simulate"])
def test_a_public_function_is_shown_with_its_arguments(name):
    signature = inspect.signature(getattr(egi, name))
    parameters = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    call = f"`egi.{name}{inspect.Signature(parameters)}`".replace("'", '"')
    assert call in " ".join((ROOT / "docs/python.md").read_text(encoding="utf-8").split())


def test_every_attribute_of_a_history_is_described():
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    history = egi.History(*range(len(egi.History._fields)))
    assert [name for name in [*history._fields, *vars(history)] if f"| `{name}` |" not in text] == []


def test_every_kind_of_warning_is_listed():
    kinds = set()
    for path in (ROOT / "egi").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_notice = isinstance(node, ast.Call) and ast.unparse(node.func) in ("unusable", "serious", "minor")
            if is_notice and isinstance(node.args[0], ast.Constant):
                kinds.add(node.args[0].value)
    text = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    assert len(kinds) > 50
    assert sorted(kind for kind in kinds if f"`{kind}`" not in text) == []


def test_the_files_that_one_command_goes_through_exist():
    names = re.findall(r"`([\w/]+(?:\.py|\.yaml|/))`", (ROOT / "docs/one-command.md").read_text(encoding="utf-8"))
    assert len(names) > 15
    assert [name for name in names if not (ROOT / name).exists() and not (ROOT / "egi" / name).exists()] == []

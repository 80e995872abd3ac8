"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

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


def test_a_rule_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_conf/procedure").mkdir(parents=True)
    for _, code, name in blocks(ROOT / "docs/catch-limits.md"):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif code.startswith("egi "):
            assert main([*shlex.split(code)[1:], "cluster=serial"]) == 0
    assert len(list(tmp_path.glob("outputs/*mine*/report.html"))) == 1


@pytest.mark.parametrize("name", ["usage.md", "results.md", "simulate.md"])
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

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


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for language, code, name in blocks(ROOT / "docs/tutorial.md"):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        for line in code.splitlines() if language == "sh" else ():
            assert main(shlex.split(line)[1:]) == 0, line
    shown = capsys.readouterr().out
    assert "MCMC converged" in shown and "Lower limit at 95%" in shown and "Catch 150 a year" in shown


@pytest.mark.parametrize("name", ["usage.md", "results.md"])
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

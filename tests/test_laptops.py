"""As near to Windows and macOS as Linux can get: their modules missing, their paths, and their habits."""

import errno
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import pytest

import egi
from egi.compiled.cache import cache_root
from egi.engine.cluster import ClusterSettings, reason_for_pool
from egi.errors import command_line
from tests.support import ROOT, command, plan
from tests.test_docs import blocks

MASKED = """
import os, sys
import psutil  # first, as its Linux half needs modules that its Windows half does not
for name in ("ray", "fcntl", "pwd", "grp", "resource", "termios"):
    sys.modules[name] = None
del os.getuid, os.fork, os.setsid, os.killpg
from egi.cli import main
sys.exit(main())
"""


def test_the_tutorial_without_ray_or_posix(tmp_path):
    """With Ray, the same commands are the tests of every analysis."""
    shown, env = "", os.environ | {"PYTHONPATH": str(ROOT), "EGI_CACHE_DIR": str(cache_root())}
    for language, code, name in blocks(ROOT / "docs/tutorial.md"):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(code, encoding="utf-8")
        for line in code.splitlines() if language == "sh" else ():
            arguments = [sys.executable, "-c", MASKED, *shlex.split(line, comments=True)[1:]]
            ran = subprocess.run(arguments, cwd=tmp_path, env=env, capture_output=True, text=True)
            assert ran.returncode == 0 and "Traceback" not in ran.stderr, line + ran.stderr
            shown += ran.stdout + ran.stderr
    assert all(text in shown for text in ("cores without Ray", "posterior medians", "Lower limit at 95%", "150 a year"))
    assert "NOT CONVERGE" not in shown and len(list(tmp_path.glob("outputs/*/report.html"))) > 3


@pytest.mark.parametrize("system", ["win32", "darwin"])
def test_ray_is_not_started_where_loopback_is_unproven(monkeypatch, system):
    monkeypatch.setattr(sys, "platform", system)
    assert "only on Linux" in reason_for_pool(ClusterSettings(name="local", mode="local"))
    assert not reason_for_pool(ClusterSettings(name="local", mode="local", untraced_system=True))


@pytest.mark.parametrize("path", [r"C:\Users\Jón Þór\new (2)\out", r"\\server\share\out", "D:\\out\\"])
def test_windows_paths_are_kept(path):
    assert plan("analysis=fit", f"out={path}").root.out == path


def test_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(r"out=C:\a", "trial=glob(*)", "x=a b") == r'out=C:\a "trial=glob(*)" "x=a b"'


def test_a_file_held_open_by_a_spreadsheet(run, tmp_path, monkeypatch):
    replace = os.replace

    def held(source, target):
        if Path(target).name == "estimates.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(target))
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(egi.EgiError, match=r"estimates\.csv.*close it"):
        patch.setattr(os, "replace", held)
        run("analysis=fit")
    assert run("analysis=fit").attrs["complete"] and (tmp_path / "out/report.html").exists()
    assert not (tmp_path / "out/.lock").exists()  # a name that OneDrive refuses


def test_a_file_system_without_locks(run, tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "FileLock", refuse)
    assert run("analysis=check").attrs["complete"] and not list(tmp_path.glob("out/*.soft"))


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again(tmp_path, kind):
    code = "from egi.compiled.normal import *; print(standard_normal(np.random.default_rng(1), 1, 1))"
    options = {"env": os.environ | {"EGI_CACHE_DIR": str(tmp_path)}, "cwd": ROOT, "capture_output": True, "check": True}
    first = subprocess.run([sys.executable, "-c", code], **options)
    (file,) = tmp_path.rglob(f"*.{kind}")
    file.write_bytes(file.read_bytes()[:40])
    assert subprocess.run([sys.executable, "-c", code], **options).stdout == first.stdout
    with filelock.FileLock(next(tmp_path.rglob("*.lock"))):  # a hit waits for no lock
        assert b"Compiling" not in subprocess.run([sys.executable, "-c", code], timeout=60, **options).stderr


@pytest.mark.parametrize("cluster", ["local", "pool"])
def test_local_workers_ignore_another_egi_in_the_working_folder(tmp_path, cluster):
    shutil.copytree(ROOT / "egi", tmp_path / "egi")
    (tmp_path / "egi/version.py").write_text("__version__ = '0.0.1'")
    small = "trial=influx_K20000", "trial.outer=4", "trial.inner=20"
    ran = command(*small, f"cluster={cluster}", "cluster.workers=1", cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr

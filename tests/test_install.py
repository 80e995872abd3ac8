"""Installed from a wheel or a git URL, the command runs both main jobs from any folder."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, long, results


@pytest.mark.parametrize("route", ["wheel", *long("git")])
def test_installed_command(tmp_path, route):
    source, site, elsewhere = tmp_path / "source", tmp_path / "site", tmp_path / "elsewhere"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "outputs", "dist", "__pycache__"))
    if route == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True)
        (target,) = source.glob("dist/*.whl")
    else:
        for arguments in (
            ["init", "-q"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-qm", "all"],
        ):
            subprocess.run(["git", *arguments], cwd=source, check=True)
        target = f"git+{source.as_uri()}"
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", site, target], check=True, capture_output=True
    )
    shutil.rmtree(source)
    elsewhere.mkdir()
    for arguments in (["analysis=fit"], ["trial=influx_K75000", "trial.outer=10"], ["--new-stock", "mine"]):
        subprocess.run(
            [site / "bin/egi", *arguments], cwd=elsewhere, env=os.environ | {"PYTHONPATH": str(site)}, check=True
        )
    fit, trial = map(results, sorted(elsewhere.glob("outputs/*")))
    assert round(float(fit["fit/nll"].sum()), 3) == 118.929 and trial["trial/done"].all()
    assert str(site) in fit["inputs/catches"].attrs["file"]

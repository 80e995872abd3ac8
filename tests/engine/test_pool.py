"""`cluster=pool`, and the count of cores. Its faults are tested beside those of a local Ray."""

import os
import subprocess
import sys

import psutil
import pytest

import egi
from egi.engine import cores
from egi.engine.workers import Workers
from tests.support import ROOT, assert_same, results

UNGUARDED = """
import multiprocessing, sys
import egi

multiprocessing.set_start_method("spawn")
print("the script runs")

def draw(rng):
    print("noise", file=sys.__stdout__, flush=True)
    return {"x": rng.normal()}

for cluster in ("pool", "serial"):
    egi.simulate(draw, 50, out=cluster, cluster=cluster)
"""


def test_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(UNGUARDED)
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    ran = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.count("the script runs") == 1
    assert_same(results(tmp_path / "pool"), results(tmp_path / "serial"))


def test_a_projection_and_its_figures_equal_serial_ones(run, tmp_path, monkeypatch):
    submitted = []
    submit = Workers.submit
    monkeypatch.setattr(Workers, "submit", lambda *arguments: submitted.append(1) or submit(*arguments))
    keys = "stock=x", "analysis=project", "analysis.chains=2", "analysis.draws=500"
    folder = ROOT / "tests/cases/two-surveys-one-year"
    before = set(psutil.Process().children())
    pooled = egi.run(*keys, config_dir=folder, cluster="pool", out=tmp_path / "pool")
    assert set(psutil.Process().children()) <= before and submitted
    assert_same(pooled, run(*keys, config_dir=folder))
    for figure in (tmp_path / "out/figures").iterdir():
        assert figure.read_bytes() == (tmp_path / "pool/figures" / figure.name).read_bytes(), figure.name


def test_workers_that_cannot_start(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("raise SystemExit(3)")
    monkeypatch.setattr("egi.engine.pool_worker.__file__", str(tmp_path / "broken.py"))
    with pytest.raises(egi.EgiError, match=r"keep dying as they start.*status 3"):
        egi.run("trial=influx_K20000", "trial.outer=400", cluster="pool", out=tmp_path / "out")


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/batch/job", {"batch/cpu.max": "400000 100000", "batch/job/cpu.max": "max 100000"}, 4),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("3:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        (None, {}, 16),
    ],
)
def test_the_cores_that_may_be_used(tmp_path, monkeypatch, own, files, expected):
    for name, text in (files | ({"own": own} if own else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(16)), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    assert cores.usable_cores() == expected

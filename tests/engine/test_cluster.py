"""`cluster=attach` on a head and worker nodes that are separate Ray processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
from importlib.metadata import distribution

import jsonschema
import pytest
import yaml

import egi
from tests.cluster import Cluster, family, kill, wait_until
from tests.support import ROOT, assert_same, command, long, results, rows_done, start

LAUNCH = ROOT / "experiments/cluster"


@pytest.fixture(scope="module")
def cluster():
    with Cluster(dashboard=True) as cluster:
        cluster.workers = [cluster.add_worker(), cluster.add_worker()]
        yield cluster


def attached(cluster, *arguments, launch=command, env=None):
    return launch(*arguments, *cluster.settings, prefix=cluster.prefix, env=cluster.env | (env or {}))


def nodes(folder):
    return {entry["job"]: len(entry["units_by_node"]) for entry in json.loads((folder / "execution.json").read_text())}


@pytest.mark.parametrize(
    ("arguments", "jobs"),
    [
        (["trial=closed_K150000", "trial.outer=40", "trial.inner=100"], ["trial"]),
        (["analysis=project", "analysis.draws=2500", "analysis.chains=2"], ["work/chains", "projection_draws"]),
    ],
)
def test_work_runs_on_both_nodes(cluster, run, tmp_path, arguments, jobs):
    finished = attached(cluster, *arguments, f"out={tmp_path}/cluster")
    assert finished.returncode == 0, finished.stderr
    assert [nodes(tmp_path / "cluster")[job] for job in jobs] == [2] * len(jobs)
    assert_same(results(tmp_path / "cluster"), run(*arguments))


def test_the_token_is_required(cluster, tmp_path):
    refused = attached(cluster, "trial=influx_K75000", f"out={tmp_path}", env={"RAY_AUTH_TOKEN": "wrong"})
    assert refused.returncode == 1 and "token" in refused.stderr and "Traceback" not in refused.stderr


@pytest.mark.parametrize("upload", [True, *long(False)])
def test_a_submitted_job_leaves_its_results_in_the_heads_home(cluster, tmp_path, upload):
    (tmp_path / "trial").mkdir()
    shutil.copy(ROOT / "conf/trial/influx_K20000.yaml", tmp_path / "trial/mine.yaml")
    name = "mine" if upload else "influx_K20000"
    env = (
        os.environ
        | cluster.env
        | {"RAY_API_SERVER_ADDRESS": f"http://127.0.0.1:{cluster.dashboard_port}", "EGI_UPLOAD": str(tmp_path) * upload}
    )
    arguments = [
        *cluster.prefix,
        LAUNCH / "submit_job.sh",
        f"trial={name}",
        "trial.outer=20",
        "analysis.levels=[0.9,0.99]",
    ]
    submitted = subprocess.run(arguments, env=env, capture_output=True, text=True, timeout=300)
    assert submitted.returncode == 0, submitted.stdout + submitted.stderr
    (folder,) = cluster.home.glob(f"outputs/{name}-*")
    assert results(folder).attrs["complete"] and (folder / "report.html").exists()


OWN_STUDY = """
import os, shutil, sys
from pathlib import Path
import numpy as np
import egi.custom.simulation.study, library
from egi.engine.ledger import Ledger

HERE = Path(__file__).parent

def draw(rng):
    from model import growth
    print("hello")
    return {"x": [growth.rate(), library.rate(), np.loadtxt("data/a.txt"), float((HERE / "data/b.txt").read_text())]}

def without_the_files(ledger, *arguments, take=Ledger.take):
    # The nodes share this disk, so the files go once they have been packed.
    for name in ("model", "data", "elsewhere"):
        shutil.rmtree(HERE / name, ignore_errors=True)
    return take(ledger, *arguments)

Ledger.take = without_the_files
egi.custom.simulation.study.Simulation._compare_with_rehearsals = lambda *arguments: None
egi.simulate(draw, 40, out="out", cluster={"address": sys.argv[1]})
"""


def test_a_simulation_on_nodes_that_lack_the_users_files(cluster, tmp_path):
    files = {
        "study.py": OWN_STUDY,
        "model/__init__.py": "",
        "model/growth.py": "from . import base\ndef rate(): return base.RATE",
        "model/base.py": "RATE = 1",
        "elsewhere/library.py": "import threading\nLOCK = threading.Lock()\ndef rate():\n    with LOCK: return 2",
        "data/a.txt": "3",
        "data/b.txt": "4",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    env = os.environ | cluster.env | {"PYTHONPATH": str(tmp_path / "elsewhere")}
    line = [*cluster.prefix, sys.executable, "-B", "study.py", cluster.address]
    finished = subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=300)
    assert finished.returncode == 0, finished.stderr
    assert (results(tmp_path / "out")["simulation/x"] == [1, 2, 3, 4]).all()
    assert "Replicate 39: hello\n" in (tmp_path / "out/printed.txt").read_text()


def test_nodes_are_lost_and_added_and_a_wrong_version_is_refused(cluster, tmp_path):
    arguments = "trial=influx_K75000", "trial.outer=600"
    driver = attached(cluster, *arguments, f"out={tmp_path}/cluster", launch=start)
    try:
        wait_until(lambda: rows_done(tmp_path / "cluster") >= 2)
        # Both go, so that the run cannot finish before the new node has joined.
        for worker in cluster.workers:
            kill(worker)
        status = [*cluster.prefix, "ray", "status", f"--address={cluster.address}"]
        wait_until(
            lambda: (
                "pending tasks/actors"
                in subprocess.run(status, env=os.environ | cluster.env, capture_output=True, text=True).stdout
            )
        )
        replacement = cluster.add_worker()
        output = driver.communicate(timeout=300)[0]
    finally:
        kill(driver)
    assert driver.returncode == 0 and "Lost a worker" in output, output
    assert nodes(tmp_path / "cluster")["trial"] >= 2
    assert_same(results(tmp_path / "cluster"), egi.run(*arguments, cluster="serial", out=tmp_path / "serial"))

    kill(replacement)
    shutil.copytree(ROOT / "egi", tmp_path / "old/egi")
    version = tmp_path / "old/egi/version.py"
    version.write_text(version.read_text().replace(egi.__version__, "0.0.1"))
    cluster.add_worker(env={"PYTHONPATH": str(tmp_path / "old")})
    # As the installed command, since Ray would add the folder of run.py to every worker's path.
    installed = [*cluster.prefix, "egi", *arguments, *cluster.settings, "out=refused"]
    refused = subprocess.run(
        installed, env=os.environ | cluster.env, cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (
        refused.returncode == 1 and "Refused the worker on" in refused.stderr and "egi 0.0.1 there" in refused.stderr
    ), refused.stderr
    assert rows_done(tmp_path / "refused") == 0


SCRIPT = """
import os, sys, time
import ray
from egi.engine import actors
from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import Column, Job
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from pathlib import Path

class Task:
    def __reduce__(self):
        return eval, ("lambda rows: {'x': len(open(__import__('os').environ['NEEDED']).name) * 0 + rows.start}",)

def job(name):
    return Job(name, name, "row", 20, Task(), {"x": Column("", "x")})

actors._LONGEST_IDLE = 1
with Workers(ClusterSettings(name="attach", mode="attach", address=sys.argv[1])) as workers:
    work = Work(Store.create(Path(sys.argv[2]), {}), workers)
    assert work.complete(job("first"))["x"].tolist() == list(range(20))
    while not ray.available_resources().get("CPU"):
        time.sleep(0.2)
    print("released", work.complete(job("second"))["x"].sum(), flush=True)
    sys.stdin.readline()
    work.complete(job("third"))
"""


@pytest.mark.parametrize("lost", ["raylet", *long("gcs_server")])
def test_a_faulty_node_idle_workers_and_a_lost_head(tmp_path, lost):
    with Cluster() as cluster:
        for needed in (__file__, tmp_path / "missing"):
            cluster.add_worker(env={"NEEDED": str(needed)})
        arguments = [*cluster.prefix, sys.executable, "-c", SCRIPT, cluster.address, tmp_path / "store"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        driver = subprocess.Popen(arguments, env=os.environ | cluster.env, cwd=ROOT, text=True, **pipes)
        try:
            assert driver.stdout.readline() == "released 190.0\n", driver.stderr.read()
            cluster.head.send_signal(signal.SIGSTOP)  # or it would end the node's other processes too
            next(one for one in family(cluster.head) if one.name() == lost).kill()
            print(file=driver.stdin, flush=True)
            said = ""
            while "to resume" not in said and (line := driver.stderr.readline()):
                said += line
        finally:
            kill(driver)
    assert "FileNotFoundError" in said and "will run elsewhere" in said and "repeat the command to resume" in said, said


@pytest.mark.parametrize("name", ["on_premises.yaml", "aws_spot.yaml"])
def test_launch_files_fit_rays_schema_and_are_pinned_and_closed(name):
    text = (LAUNCH / name).read_text()
    schema = distribution("ray").locate_file("ray/autoscaler/ray-schema.json").read_text()
    jsonschema.validate(yaml.safe_load(text), json.loads(schema))
    assert f"ray=={distribution('ray').version}" in text and f"egi-{egi.__version__}-" in text
    assert "--dashboard-host=127.0.0.1" in text and "0.0.0.0" not in text


@pytest.mark.parametrize("name", ["slurm.sbatch", "submit_job.sh"])
def test_scripts_are_valid_bash(name):
    assert subprocess.run(["bash", "-n", LAUNCH / name]).returncode == 0

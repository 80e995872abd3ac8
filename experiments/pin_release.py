"""Record a release for the tests in tests/release: its settings, a user's program, and small stores that it made.

    python experiments/pin_release.py COMMIT VERSION

The release is checked out in a temporary folder and run there, so the archive holds nothing of this checkout. It is
for releases from 0.2.0 on; the archive of 0.1.0 has only the runs that it had.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import yaml

ROOT = Path(__file__).parent.parent
_POSTERIOR = "analysis.chains=2 analysis.draws=400"
_PROJECTION = "analysis.projection_draws=100 analysis.horizon=5"
_CHECKS = "analysis.jitters=4 analysis.simulations=4 analysis.hindcasts=1 analysis.predictive_draws=20"
_LOOP = "analysis.replicates=20 analysis.horizon=20"
RUNS = {
    "fin_fit": "analysis=fit",
    "assessment": f"stock=mine {_POSTERIOR} {_PROJECTION} {_CHECKS} analysis.starts=2 analysis.cases=[base,low_m]",
    "trial": "trial=influx_K75000 trial.outer=6 trial.inner=20",
    "limits": "stock=wg_minke analysis=limits analysis.replicates=40",
    "peels": "stock=wg_minke analysis=retrospective analysis.replicates=20 analysis.peels=1",
    "model_free": "stock=wg_minke analysis=model_free analysis.K=20000 analysis.outer=2 analysis.inner=10",
    "minke_fit": "stock=wg_minke analysis=fit",
    "catch_limit": "stock=egi_fin_2024 analysis=catch_limit procedure=cla",
    "evaluation": f"stock=simple analysis=evaluate procedure=pbr analysis.need=50 {_POSTERIOR} {_LOOP}",
    "iwc_trial": f"scenario=rmp_t1_d1 procedure=cla {_LOOP}",
    "own_rule": f"scenario=rmp_t1_s1 procedure=mine {_LOOP}",
    "tuning": f"scenario=rmp_t1_d1 procedure=constant analysis=tune analysis.parameter=catch {_LOOP}",
}
USERS_FILES = {
    "procedure/mine.yaml": "function: rules.py:my_rule\nshare: 0.004\n",
    "procedure/rules.py": """
def my_rule(history, share):
    year, replicate, need, catch_years, catches, survey_years, estimates, cvs = history
    return min(share * history.estimates[-1], need)
""",
    "program.py": """
import sys

import egi
import xarray as xr


def draw(rng, size):
    sample = rng.normal(size=size)
    ends = xr.DataArray([sample.min(), sample.max()], coords={"end": ["low", "high"]}, attrs={"units": "m"})
    return {"mean": sample.mean(), "ends": ends, "first": sample[:3]}


tree = egi.simulate(draw, 40, 3, sys.argv[1], "serial", {"size": 30})
assert egi.simulate(draw, seed=3, arguments={"size": 30}, only=7)["mean"] == tree["simulation/mean"][7]
history = egi.History(2030, 0, 150.0, [2029], [80.0], [2027], [9000.0], [0.2])
assert len(history) == 8 and history[0] == history.year and history._replace(need=1.0).need == 1.0
""",
}


def main(commit: str, version: str) -> None:
    folder = Path(tempfile.gettempdir(), f"egi-{version}")
    source = folder / "source"
    made = folder / "made"
    subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=source, check=True)
    (made / "procedure").mkdir(parents=True)
    for name, text in USERS_FILES.items():
        (made / name).write_text(text)

    def python(*arguments: str | Path) -> str:
        environment = os.environ | {"PYTHONPATH": str(source)}
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=made, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout

    def egi(*arguments: str) -> str:
        return python(source / "run.py", "--config-dir", ".", *arguments)

    egi("--new-stock", "mine")
    egi("--new-stock", "simple", "--kind", "logistic")
    for name, settings in RUNS.items():
        egi(*settings.split(), "cluster=serial", f"out={name}")
        for part in ("figures", "tables"):
            shutil.rmtree(made / name / part)
        (made / name / "report.html").unlink()
    python("program.py", "simulation")
    groups = [path for path in sorted((source / "conf").iterdir()) if path.is_dir()]
    surface = {
        "runs": RUNS,
        "options": {group.name: sorted(path.stem for path in group.glob("*.yaml")) for group in groups},
        "settings": {name: yaml.safe_load(egi(*settings.split(), "--cfg", "job")) for name, settings in RUNS.items()},
    }
    (made / "surface.json").write_text(json.dumps(surface))
    with tarfile.open(ROOT / "tests" / "release" / f"{version}.tar.xz", "w:xz") as archive:
        archive.add(made, ".")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Record a release for the tests in tests/release: its settings, and small stores that it made.

    python experiments/pin_release.py COMMIT VERSION

The release is checked out in a temporary folder and run there, so the archive holds nothing of this checkout.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import yaml

ROOT = Path(__file__).parent.parent
_SMALL = "analysis.chains=2 analysis.draws=400 analysis.projection_draws=100 analysis.horizon=5"
_CHECKS = "analysis.jitters=4 analysis.simulations=4 analysis.hindcasts=1 analysis.predictive_draws=20"
RUNS = {
    "fin_fit": "analysis=fit",
    "assessment": f"stock=mine {_SMALL} {_CHECKS} analysis.starts=2 analysis.cases=[base,low_m]",
    "trial": "trial=influx_K75000 trial.outer=6 trial.inner=20",
    "limits": "stock=wg_minke analysis=limits analysis.replicates=40",
    "peels": "stock=wg_minke analysis=retrospective analysis.replicates=20 analysis.peels=1",
    "model_free": "stock=wg_minke analysis=model_free analysis.K=20000 analysis.outer=2 analysis.inner=10",
    "minke_fit": "stock=wg_minke analysis=fit",
}


def main(commit: str, version: str) -> None:
    folder = Path(tempfile.gettempdir(), f"egi-{version}")
    source, made = folder / "source", folder / "made"
    subprocess.run(["git", "clone", "-q", ROOT, source], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=source, check=True)
    made.mkdir()

    def egi(*arguments: str) -> str:
        command = [sys.executable, source / "run.py", "--config-dir", ".", *arguments]
        return subprocess.run(command, cwd=made, check=True, capture_output=True, text=True).stdout

    egi("--new-stock", "mine")
    for name, settings in RUNS.items():
        egi(*settings.split(), "cluster=serial", f"out={name}")
        for part in ("figures", "tables"):
            shutil.rmtree(made / name / part)
        (made / name / "report.html").unlink()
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

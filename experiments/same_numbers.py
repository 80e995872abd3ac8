"""Small runs of every analysis on every shipped stock, to show that a change of the code changed no number.

    python -m experiments.same_numbers store FOLDER [PATTERN ...]      # before the change
    python -m experiments.same_numbers compare FOLDER [PATTERN ...]    # after it; exits with 1 if a number moved

A pattern, such as "wg_minke-*", picks runs by name. A comparison leaves its own runs in FOLDER/../FOLDER-PID.
"""

import os
import sys
from fnmatch import fnmatch
from pathlib import Path
from unittest.mock import patch

import numpy as np

import egi
from egi.config.new_stock import write_new_stock
from tests.support import results

TOLERANCE = 1e-9
_CHAINS = "analysis.chains=2 analysis.draws=300"
_FUTURE = "analysis.projection_draws=100 analysis.horizon=5"
_CHECKS = "analysis.jitters=3 analysis.simulations=4 analysis.hindcasts=1 analysis.predictive_draws=20 analysis.peels=2"
_LOOP = "analysis.replicates=16 analysis.horizon=20 analysis.need=50"
_SPATIAL = {
    "check": "",
    "fit": "analysis.starts=3",
    "profile": "analysis.starts=2",
    "sensitivities": "analysis.starts=2 analysis.cases=[base,high_m]",
    "project": f"{_CHAINS} {_FUTURE}",
    "diagnostics": f"{_CHAINS} {_CHECKS} analysis.starts=2",
    "catch_limit": "procedure=cla",
    "evaluate": f"procedure=cla {_CHAINS} {_LOOP}",
}
_SEX_RATIO = {
    "check": "",
    "fit": "",
    "profile": "",
    "limits": "analysis.replicates=40",
    "retrospective": "analysis.replicates=20 analysis.peels=1",
    "model_free": "analysis.K=20000 analysis.outer=2 analysis.inner=10",
}
_STOCKS = dict.fromkeys(["egi_fin", "egi_fin_2024", "spatial", "logistic"], _SPATIAL)
_STOCKS |= dict.fromkeys(["wg_minke", "sex_ratio"], _SEX_RATIO)
RUNS = {
    f"{stock}-{analysis}": f"stock={stock} analysis={analysis} {keys}"
    for stock, analyses in _STOCKS.items()
    for analysis, keys in analyses.items()
}
RUNS |= {
    "egi_fin-assessment": f"{_CHAINS} {_FUTURE} {_CHECKS} analysis.starts=2 analysis.cases=[base,low_m]",
    "spatial-mcmc": f"stock=spatial analysis=mcmc {_CHAINS}",
    "spatial-retrospective": "stock=spatial analysis=retrospective analysis.peels=1 analysis.starts=2",
    "rmp-evaluate": f"scenario=rmp_t1_d1 procedure=cla {_LOOP}",
    "rmp-tune": f"scenario=rmp_t1_d1 procedure=constant analysis=tune analysis.parameter=catch {_LOOP}",
    "wade-evaluate": f"scenario=wade_recovery procedure=pbr {_LOOP}",
    "wg_minke-site_fidelity": "stock=wg_minke analysis=limits analysis.replicates=20 model=site_fidelity",
    "wg_minke-influx": "trial=influx_K75000 trial.outer=6 trial.inner=20",
    "wg_minke-closed": "trial=closed_K150000 trial.outer=6 trial.inner=20",
}


def differences(old, new):
    """Of the variables that the old store has."""
    for group in [group for group in old.groups if group != "/warnings"]:
        for name, variable in old[group].dataset.variables.items():
            if group not in new.groups or name not in new[group].dataset.variables:
                yield f"{group}/{name} is gone"
                continue
            before, after = variable.values, new[group][name].values
            if before.shape != after.shape:
                yield f"{group}/{name} has another shape"
            elif before.dtype.kind != "f":
                if not np.array_equal(before, after):
                    yield f"{group}/{name} differs"
            elif not np.allclose(after, before, rtol=TOLERANCE, atol=1e-12, equal_nan=True):
                yield f"{group}/{name} differs by up to {np.nanmax(np.abs(after - before)):.2g}"


def main(action, folder, *patterns):
    stored = Path(folder)
    out = stored if action == "store" else stored.with_name(f"{stored.name}-{os.getpid()}")
    if not (stored / "conf").exists():
        for kind in ("spatial", "logistic", "sex_ratio"):
            write_new_stock(kind, kind, stored / "conf")
    moved = 0
    for name, overrides in RUNS.items():
        if patterns and not any(fnmatch(name, pattern) for pattern in patterns):
            continue
        with patch("egi.report.drawing.as_png", return_value=b""):
            new = egi.run(*overrides.split(), config_dir=stored / "conf", cluster="serial", out=out / name)
        found = list(differences(results(stored / name), new)) if action == "compare" else []
        print(name, "; ".join(found[:8]) or "ok", flush=True)
        moved += bool(found)
    return int(moved > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))

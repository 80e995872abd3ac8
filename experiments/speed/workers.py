"""Workers, the driver and the store."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from egi.engine.cluster import ClusterSettings
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.methods.sexratio.analyses.trial import trial_job
from experiments.speed.results import Result, ratio
from experiments.workloads import without_row_labels
from tests.support import plan


def two_workers() -> Iterator[Result]:
    """The second of two jobs, by which time Ray has started and the workers have loaded the kernels."""
    times: dict[str, list[float]] = {"serial": [], "local": []}
    chosen, tables = plan("trial=influx_K75000", "trial.outer=2000"), set()
    job = trial_job(chosen.study, chosen.settings)
    for mode in [*times] * 2:
        with tempfile.TemporaryDirectory() as out, Workers(ClusterSettings(name=mode, mode=mode, workers=2)) as workers:
            work = Work(Store.create(Path(out, "store"), {}), workers)
            work.complete(replace(job, group="first", rows=200, axes=without_row_labels(job)))
            tables.add(work.complete(job)["percentile"].tobytes())
            times[mode].append(work.log[1]["seconds"])
    serial, ray = map(np.median, times.values())
    yield ratio(
        "Two Ray workers, 2,000 x 1,000",
        f"{ray:.1f} s",
        f"serial {serial:.1f} s",
        serial / ray,
        1.85,
        "same bits" if len(tables) == 1 else "RESULTS DIFFER",
    )

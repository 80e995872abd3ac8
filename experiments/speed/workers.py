"""Two workers beside one process, on a long trial."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from experiments.speed.releases import NOW, python
from experiments.speed.results import Result, ratio, seconds
from tests.support import results

_LONG_TRIAL = "trial=influx_K75000", "trial.outer=6000"


def two_workers() -> Iterator[Result]:
    """Whole commands, so that starting the workers and drawing the report count."""
    times = {}
    percentiles = {}
    with tempfile.TemporaryDirectory() as folder:
        python(NOW, "run.py", *_LONG_TRIAL, "trial.outer=2", "cluster=serial", f"out={folder}/warming")
        for cluster in ("pool", "serial", "local"):
            workers = [] if cluster == "serial" else ["cluster.workers=2"]
            line = "run.py", *_LONG_TRIAL, f"cluster={cluster}", *workers, f"out={folder}/{cluster}"
            times[cluster] = seconds(partial(python, NOW, *line))
            percentiles[cluster] = results(Path(folder, cluster))["trial/percentile"].values.tobytes()
    bits = "same bits" if len(set(percentiles.values())) == 1 else "RESULTS DIFFER"
    yield ratio(
        "A trial of 6,000 × 1,000 with `cluster=pool`, on two cores",
        f"{times['pool']:.1f} s",
        f"serial {times['serial']:.1f} s",
        times["serial"] / times["pool"],
        1.8,
        f"{bits}; on Ray, {times['serial'] / times['local']:.2f}×",
    )

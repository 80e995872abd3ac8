"""Two workers beside one process, on a long trial."""

import itertools
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from experiments.speed.releases import NOW, python
from experiments.speed.results import Result, ratio, seconds
from tests.support import results

_LONG_TRIAL = "trial=influx_K75000", "trial.outer=6000"
_TURNS = 3


def two_workers() -> Iterator[Result]:
    """Whole commands, so that starting the workers and drawing the report count."""
    turns: dict[str, list[float]] = {"pool": [], "serial": [], "local": []}
    percentiles = set()
    with tempfile.TemporaryDirectory() as folder:
        python(NOW, "run.py", *_LONG_TRIAL, "trial.outer=2", "cluster=serial", f"out={folder}/warming")
        for turn, cluster in itertools.product(range(_TURNS), turns):
            out = Path(folder, f"{cluster}-{turn}")
            workers = [] if cluster == "serial" else ["cluster.workers=2"]
            line = "run.py", *_LONG_TRIAL, f"cluster={cluster}", *workers, f"out={out}"
            turns[cluster].append(seconds(partial(python, NOW, *line)))
            percentiles.add(results(out)["trial/percentile"].values.tobytes())
    times = {cluster: median(taken) for cluster, taken in turns.items()}
    bits = "same bits" if len(percentiles) == 1 else "RESULTS DIFFER"
    yield ratio(
        "A trial of 6,000 × 1,000 with `cluster=pool`, on two cores",
        f"{times['pool']:.1f} s",
        f"serial {times['serial']:.1f} s",
        times["serial"] / times["pool"],
        1.8,
        f"{bits}; on Ray, {times['serial'] / times['local']:.2f}×",
    )

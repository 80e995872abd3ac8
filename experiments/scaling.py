"""How time and memory grow: with a trial's size, and with a synthetic stock's areas and years.

python experiments/scaling.py [trial] [driver] [model]
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from egi.engine.cluster import ClusterSettings
from egi.engine.jobs import single_threaded
from egi.engine.store import Store
from egi.engine.work import Work
from egi.engine.workers import Workers
from egi.inference.fitting import fit, neutral_start
from egi.methods.sexratio.analyses.trial import trial_job
from experiments.benchmark import measured, seconds
from tests.support import plan, study
from tests.synthetic import write_stock


def trial() -> None:
    print("| Trial | Wall time | Driver's peak memory |\n|---|---|---|")
    for outer in (1000, 10_000):
        with tempfile.TemporaryDirectory() as out:
            wall, memory, _ = measured("trial=influx_K75000", f"trial.outer={outer}", f"out={out}")
        print(f"| {outer:,} x 1,000 | {wall:.0f} s | {memory / 1e6:.0f} MB |")


def driver() -> None:
    """Real units for the workers' time; then units of the same size with no work in them, for the driver's."""
    print(
        "| Trial | A worker's time for a unit | The driver's | Cores it could keep busy (estimate) |\n|---|---|---|---|"
    )
    with Workers(ClusterSettings(name="local", mode="local")) as workers, tempfile.TemporaryDirectory() as folder:
        for name in ("influx_K75000", "closed_K150000"):
            store = Store.create(Path(folder, name), {})
            huge = plan(f"trial={name}", "trial.outer=1000000")
            job = trial_job(huge.study, huge.settings)
            rows, units = range(job.rows_per_unit), 500
            values, worker = job.task(rows), seconds(partial(job.task, rows), 3)
            del job.axes.variables["outer"]
            work = Work(store, workers)
            # A task that any worker can unpickle, and that returns `values` whatever rows it is then given.
            work.complete(replace(job, rows=units * len(rows), task=partial({rows: values}.get, rows)))
            cost = work.log[0]["driver_cpu_seconds"] / units
            print(f"| `{name}` | {worker:.2f} s | {1e3 * cost:.1f} ms | {worker / cost:,.0f} |")


def model() -> None:
    print(
        "| Areas | Years | A likelihood | For each area and year | A fit | Largest error of K or r"
        " |\n|---|---|---|---|---|---|"
    )
    for areas, years in ((1, 80), (2, 80), (7, 80), (12, 80), (2, 160), (2, 320), (7, 320)):
        with tempfile.TemporaryDirectory() as folder, single_threaded():
            truth = write_stock(Path(folder), areas, years)
            stock = study("stock=synthetic", "analysis=fit", config_dir=Path(folder)).model
            first = neutral_start(stock)
            best, sets = fit(stock, first), np.tile(first, (1024, 1))
            one = seconds(lambda: stock.evaluate(sets), 9) / len(sets)  # noqa: B023
            whole = seconds(lambda: fit(stock, first), 3)  # noqa: B023
        error = np.abs(best.x[: areas + 1] / list(truth.values())[: areas + 1] - 1).max()
        print(
            f"| {areas} | {years} | {1e6 * one:.1f} µs | {1e9 * one / areas / years:.1f} ns | {1e3 * whole:.0f} ms |"
            f" {error:.0%} |"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("trial", "driver", "model"):
        {"trial": trial, "driver": driver, "model": model}[name]()
        print()

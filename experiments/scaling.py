"""How time and memory grow: with a run's size, and with a synthetic stock's areas and years.

python experiments/scaling.py [size] [model]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from egi.engine.jobs import single_threaded
from egi.inference.fitting import fit, neutral_start
from experiments.speed.assessment import AREAS_AND_YEARS
from experiments.speed.commands import measured
from experiments.speed.results import seconds
from tests.support import COMMAND, study
from tests.synthetic import write_stock

SIMULATE = """
import egi, sys
def draw(rng):
    return {"path": rng.normal(size=100).cumsum()}
egi.simulate(draw, int(sys.argv[1]), out=sys.argv[2])
"""


def size() -> None:
    print("| Work | Size | Wall time | Driver's peak memory |\n|---|---|---|---|")
    for name, usual, line in (
        ("Influx trial", 1000, [*COMMAND, "trial=influx_K75000", "trial.outer={n}", "out={out}"]),
        (
            "CLA evaluation",
            1000,
            [*COMMAND, "scenario=rmp_t1_d1", "procedure=cla", "analysis.replicates={n}", "out={out}"],
        ),
        ("`egi.simulate`, a walk of 100 steps", 10_000, [sys.executable, "-c", SIMULATE, "{n}", "{out}"]),
    ):
        for count in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as out:
                wall, memory = measured([word.replace("{n}", str(count)).replace("{out}", out) for word in line])
            print(f"| {name} | {count:,} | {wall:.0f} s | {memory / 1e6:.0f} MB |", flush=True)


def model() -> None:
    print(
        "| Areas | Years | A likelihood | For each area and year | A fit | Largest error of K or r"
        " |\n|---|---|---|---|---|---|"
    )
    for areas, years in AREAS_AND_YEARS:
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
    for name in sys.argv[1:] or ("size", "model"):
        {"size": size, "model": model}[name]()
        print()

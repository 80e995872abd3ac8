"""The posterior of 20 synthetic random walks beside the exact one, and the false alarms of their residual tests.

python -m experiments.process_error.exact
"""

import tempfile
from pathlib import Path

import numpy as np

import egi
from egi.inference.self_test import refit
from egi.methods.spatial.analyses.residuals import describe_residuals
from egi.methods.spatial.model.simulation import draw, expectations
from tests.random_walks import GROWTH_BOUNDS, misses, write_random_walk
from tests.spatial.test_process_error import model_in, values_of, write_hunted_stock
from tests.twins import process_error as twin

SD_BOUNDS = (0, 0.6)
DATA_SETS = 500


def posteriors(folder: Path) -> None:
    print("| σ | CV | Surveys | Converged | Largest miss, in Monte Carlo standard errors |\n|---|---|---|---|---|")
    every_miss = []
    for number, sd in enumerate(np.geomspace(0.001, 0.35, 20)):
        rng = np.random.default_rng(number)
        cv = rng.choice([0.02, 0.06, 0.2])
        data = write_random_walk(folder / str(number), rng, sd, cv, every=rng.choice([1, 1, 4]), sd_bounds=SD_BOUNDS)
        keys = {"config_dir": folder / str(number), "cluster": "serial", "out": folder / f"out{number}"}
        tree = egi.run("stock=x", "analysis=mcmc", "analysis.draws=2500", **keys)
        exact = twin.random_walk_posterior(*data, GROWTH_BOUNDS, SD_BOUNDS)
        every_miss.append(np.ravel(list(misses(tree, exact).values())))
        converged = bool(tree["posterior_summary/converged"])
        print(f"| {sd:.3f} | {cv} | {len(data[1])} | {converged} | {np.abs(every_miss[-1]).max():.1f} |", flush=True)
    print(f"Root mean square of all {np.size(every_miss)} misses: {np.sqrt(np.mean(np.square(every_miss))):.2f}")


def false_alarms(name: str, folder: Path, **truth: float) -> None:
    model = model_in(folder)
    (values,) = values_of(model, **truth)
    alarms = []
    for number in range(DATA_SETS):
        rng = np.random.default_rng(number)
        (expected,) = expectations(model, model.with_new_errors(values, rng)[None])
        synthetic = model.with_data(draw(model.data, expected, rng))
        residuals = describe_residuals(synthetic, refit(synthetic, values, 0, rng).x)
        alarms.append([np.nanmin(residuals["misfit_p"]) <= 0.05, residuals["runs_p_of_all"] <= 0.05])
    rates = np.mean(alarms, axis=0)
    cells = [f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / DATA_SETS):.1f}%" for rate in rates]
    print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        posteriors(Path(name))
        print("\n| Synthetic data from | Misfit | Runs test |\n|---|---|---|")
        write_random_walk(Path(name, "walk"), np.random.default_rng(1), 0.07)
        false_alarms("A random walk with 45 surveys", Path(name, "walk"), growth_rate=0.02, process_sd=0.07)
        write_hunted_stock(Path(name), 0.06)
        false_alarms(
            "A hunted stock with surveys and an index", Path(name), K_a=8000, growth_rate=0.08, process_sd=0.06
        )

"""The fast deviance against a brute-force search, on synthetic data sets from every model.

    python experiments/deviance_accuracy.py [--sets N]

The brute force shares the kernel's local minimiser, so a sample of its fits is also redone by scipy on the literal
equations. Exits with 1 if a model misses its required rate.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from egi.engine.jobs import generator
from egi.methods.sexratio.model.deviance import CAREFUL, left_deviance
from egi.methods.sexratio.model.fitting import fit_at
from egi.methods.sexratio.model.profile import fit_observed
from tests.support import minke, study
from tests.twins import brute_force
from tests.twins import sex_ratio as twin

# Tolerance, the share that must be within it, and data sets at each K.
REQUIRED = {
    "influx": (0.001, 0.998, 2000),
    "site_fidelity": (0.001, 0.998, 1000),
    "closed": (0.005, 0.99, 500),
    "closed_a": (0.005, 0.99, 500),
    "closed_b": (0.005, 0.99, 500),
}
TESTED = (13_000, 15_000, 20_000, 75_000, 150_000)
LITERAL_FITS = 3


def compare(name: str, K: float, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The fast and the careful search's errors, and the most that scipy beat a fixed-K fit by."""
    fast, careful, beaten = [], [], 0.0
    settings, populations = study("stock=wg_minke").stock.biology, minke(name)
    for population in populations:
        model, rng = population.model, generator(1, f"accuracy {name} {population.stratum}", int(K))
        truth = fit_observed(population, np.array([K]))
        data = model.simulate(K, truth.theta[0], truth.sigma[0], count // len(populations), rng)
        exact = np.array([brute_force.deviance(model, data, i, K, rng) for i in range(len(data.females))])
        for errors, found in (
            (fast, left_deviance(model, data, K, population.edge, truth.theta[0]).deviance),
            (careful, left_deviance(model, data, K, population.edge, effort=CAREFUL).deviance),
        ):
            # Both searches give NaN for a data set whose catches K cannot sustain.
            errors.append(np.where(np.isnan(found) & np.isnan(exact), 0.0, found - exact))
        ours = fit_at(model, data, np.arange(LITERAL_FITS), np.full(LITERAL_FITS, float(K)), careful=True)
        for i in np.flatnonzero(np.isfinite(ours.nll)):
            recruits = twin.project(settings, model.hunt.biology, data.removals[i], K)[0]
            starts = [ours.theta[i], *rng.uniform(-4, 1, (8 if model.has_several_modes else 1, model.size))]
            beaten = max(beaten, ours.nll[i] - twin.best_nll(model, recruits, data.females[i], starts))
    return np.abs(np.concatenate(fast)), np.abs(np.concatenate(careful)), beaten


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, help="data sets at each K, in place of the usual numbers")
    sets, passed = parser.parse_args().sets, True
    print(
        "| Model | Data sets | Tolerance | Fast search within it | At the worst K | Careful search | Most that scipy"
        " gained |"
    )
    print("|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [pool.submit(compare, name, K, sets or count) for K in TESTED]
            for name, (*_, count) in REQUIRED.items()
        }
        for name, (tolerance, needed, _) in REQUIRED.items():
            fast, careful, beaten = zip(*(job.result() for job in jobs[name]), strict=True)
            share, worst = np.mean(np.array(fast) <= tolerance), (np.array(fast) <= tolerance).mean(axis=1).min()
            error = np.sqrt(share * (1 - share) / np.size(fast))
            print(
                f"| {name} | {np.size(fast):,} | {tolerance} | {100 * share:.2f} ± {100 * error:.2f}% | {worst:.2%} "
                f"| {np.mean(np.array(careful) <= tolerance):.2%} | {max(beaten):.0e} |",
                flush=True,
            )
            passed &= bool(worst >= needed)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

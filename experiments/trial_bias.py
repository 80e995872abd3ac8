"""Why the trials reject too seldom: the same synthetic test with the inner data sets drawn at the true σ.

python experiments/trial_bias.py [trial ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from egi.engine.jobs import generator
from egi.inference.confidence import critical_values, share_error
from egi.methods.sexratio.analyses.nested import noise_for
from egi.methods.sexratio.analyses.trial import designs
from egi.methods.sexratio.model.deviance import left_deviance
from tests.support import plan

OUTER = {
    "influx_K150000": 20_000,
    "closed_K150000": 6000,
    "site_fidelity_K150000": 10_000,  # its northern stratum
    "influx_as_closed": 4000,
    "closed_as_influx": 10_000,
}
INNER = 99  # makes the 5% and 10% points exact order statistics
LEVELS = np.array([0.95, 0.90])


def rejections(name: str, rows: range) -> np.ndarray:
    """By [outer data set, estimated or true σ, level]."""
    trial = plan(f"trial={name}")
    _, _, odds, true_sigma, (model, K, edge, *_) = designs(trial.study, trial.settings)[0]
    generators = [generator(1, f"bias {name}", row) for row in rows]
    outer = left_deviance(model, model.hunt.generate(K, odds, true_sigma, noise_for(model, generators)), K, edge)
    rejected = np.empty((len(rows), 2, len(LEVELS)), bool)
    for i, rng in enumerate(generators):
        for j, sigma in enumerate((outer.sigma[i], true_sigma)):
            inner = left_deviance(model, model.simulate(K, outer.theta[i], sigma, INNER, rng), K, edge, outer.theta[i])
            rejected[i, j] = outer.deviance[i] > critical_values(inner.deviance, LEVELS)
    return rejected


def main() -> None:
    print("| Trial | Outer data sets | Estimated σ: 5% | 10% | True σ: 5% | 10% |\n|---|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in sys.argv[1:] or OUTER:
            count = OUTER[name]
            parts = [range(first, first + 1000) for first in range(0, count, 1000)]
            rates = np.concatenate(list(pool.map(rejections, [name] * len(parts), parts))).mean(axis=0).ravel()
            cells = [f"{100 * rate:.1f} ± {100 * share_error(rate, count):.1f}" for rate in rates]
            print(f"| `{name}` | {count:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""How often each warning is raised when the model is right: on data simulated from a fit, and fitted again.

python experiments/false_alarms.py [data sets]
"""

import sys
from functools import partial

import numpy as np

from egi.engine.jobs import generator, single_threaded
from egi.inference.checks import rank_chance
from egi.inference.fitting import search
from egi.inference.self_test import refit
from egi.methods.spatial.analyses.residuals import describe_residuals
from egi.methods.spatial.analyses.retrospective import peeled_years, simulated_rho
from egi.methods.spatial.model.simulation import draw, expectations
from tests.support import ROOT, study

STOCKS = {
    "`egi_fin`, `variant=appendix`": lambda: study("analysis=fit", "variant=appendix"),
    "One area, a remnant, four surveys": lambda: study(
        "analysis=fit", "stock=x", config_dir=ROOT / "tests/cases/bottleneck-mcmc"
    ),
}


def alarms(model, truth, row):
    """Rho is judged against 39 data sets, the fewest that give an exact two-sided test at 5%."""
    rng = generator(1, "false alarms", row)
    simulated = model.with_data(draw(model.data, expectations(model, truth[None])[0], rng))
    best, years = refit(simulated, truth, 0, rng), peeled_years(model.data, None)
    residuals = describe_residuals(simulated, best.x)
    observed = simulated_rho(model, truth, years, generator(1, "false alarms", row))["rho"]
    null = np.array([simulated_rho(simulated, best.x, years, rng)["rho"] for _ in range(39)])
    return np.array([np.nanmin(residuals["misfit_p"]), residuals["runs_p_of_all"], rank_chance(observed, null)]) <= 0.05


def main(count=300):
    print("| Synthetic data from | Misfit | Runs test | Mohn's rho |\n|---|---|---|---|")
    for title, load in STOCKS.items():
        model = load().model
        truth = search(model, 12, partial(generator, 1, "start")).best.x
        rates = np.mean([alarms(model, truth, row) for row in range(count)], axis=0)
        print(
            "|",
            title,
            "|",
            " | ".join(f"{100 * p:.1f} ± {100 * np.sqrt(p * (1 - p) / count):.1f}%" for p in rates),
            "|",
        )


if __name__ == "__main__":
    with single_threaded():
        main(*map(int, sys.argv[1:]))

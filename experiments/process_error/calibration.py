"""Simulation-based calibration (Talts and others 2018) of the sampler for process error.

    python -m experiments.process_error.calibration [stocks]

Each synthetic stock's parameters and errors are drawn from its prior, and its data from the literal twin. If the
sampler is right, the rank of the truth among the posterior's draws is uniform. It writes outputs/calibration.png.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chisquare

from egi.engine.jobs import single_threaded
from egi.inference import ensemble
from egi.methods.spatial.process.posterior import ProcessTarget
from egi.report.style import histogram, panels, styled
from tests.support import ROOT, study, write_tables
from tests.twins import fin_whale

YEARS = 30
QUANTITIES = ["First area's size", "Productivity", "Process error, sd", "Added CV", "Depletion", "Error of year 20"]
_AGES = {"male_recruitment": 3, "female_recruitment": 3, "maturity": 6, "plus_group": 8}


def stock_of_shape(number: int) -> dict:
    """The shapes go round: with and without ages, one and two areas, and K or a year's abundance as the parameter."""
    has_ages, has_two_areas, is_pinned = (bool(number & bit) for bit in (1, 2, 4))
    parameters = {"process_sd": {"bounds": [0, 0.15]}, "added_cv": {"bounds": [0, 0.2]}}
    if is_pinned and not has_two_areas:
        parameters["abundance"] = {"year": 2015, "bounds": [1500, 4000]}
    else:
        parameters["K"] = {"bounds": [3000, 8000]}
    if has_ages:
        parameters |= {"natural_mortality": {"value": 0.06}, "r": {"bounds": [0.02, 0.3]}}
    else:
        parameters["growth_rate"] = {"bounds": [0.01, 0.1]}
    return {
        "areas": ["a", "b"] if has_two_areas else ["a"],
        "first_year": 1990,
        "last_year": 1989 + YEARS,
        "biology": _AGES if has_ages else {"dynamics": "logistic"},
        "parameters": parameters,
        "cpue": {"cpue": {"sigma": 0.12}},
    }


def model_with(folder: Path, stock: dict, surveyed: np.ndarray, indexed: np.ndarray, cv: float):
    """`surveyed[year, area]` and `indexed[year]` give the observations."""
    areas = stock["areas"]
    write_tables(
        folder,
        stock,
        catches=[{"year": 1990 + t, "area": area, "catch": 180 if t < 14 else 30} for t in range(29) for area in areas],
        surveys=[
            {"year": 1990 + t, "area": area, "estimate": surveyed[t, k], "cv": cv}
            for t in range(11, YEARS, 3)
            for k, area in enumerate(areas)
        ],
        cpue=[{"year": 1990 + t, "area": "a", "cpue": indexed[t]} for t in range(2, 16, 2)],
    )
    return study("stock=x", "analysis=mcmc", config_dir=folder).model


def truth_from_prior(model, rng: np.random.Generator):
    """Parameters, errors and the twin's run, drawn again until the catches can be taken."""
    while True:
        values = np.array([rng.uniform(one.lower, one.upper) if one.prior else one.value for one in model.parameters])
        errors = rng.normal(0, values[model.names.index("process_sd")], YEARS)
        K = None
        if not model.sizes:

            def gap(K, values=values, errors=errors):
                run = fin_whale.run(model, values, K=np.array([K]), errors=errors)
                return run.abundance[25, 0, 0] - values[0] if run.room > 0 else -values[0]

            K = np.array([brentq(gap, 100, 1e6)])
        run = fin_whale.run(model, values, K=K, errors=errors)
        if run.room > 0:
            return values, errors, run


def ranks(number: int, folder: Path) -> np.ndarray:
    """Of each of QUANTITIES, among 99 draws."""
    rng = np.random.default_rng([1, number])
    stock = stock_of_shape(number)
    cv = rng.choice([0.05, 0.2])
    model = model_with(folder, stock, np.ones((YEARS, 2)), np.ones(YEARS), cv)
    with np.errstate(all="ignore"):
        values, errors, run = truth_from_prior(model, rng)
    named = dict(zip(model.names, values, strict=True))
    one_plus = run.abundance[..., 0]
    hunted = run.abundance[..., model.hunted]
    surveyed = one_plus * rng.lognormal(0, np.hypot(cv, named["added_cv"]), one_plus.shape)
    model = model_with(folder, stock, surveyed, hunted[:, 0] * rng.lognormal(-6, 0.12, YEARS), cv)

    target = ProcessTarget(model)
    tuning, start = ensemble.warm_up(target, rng)
    outputs = ensemble.sample(target, tuning, start, 10, rng).outputs[[4, 9]]
    found = target.named(outputs.reshape(-1, outputs.shape[-1])[:99])
    names = [model.names[0], model.names[len(stock["areas"])], "process_sd", "added_cv"]
    columns = [model.sampled.index(model.names.index(name)) for name in names]
    draws = np.column_stack([found["draws"][:, columns], found["depletion"], found["errors"][:, 20]])
    truth = [*(named[name] for name in names), hunted[-1].sum() / hunted[0].sum(), errors[20]]
    return (draws < truth).sum(axis=0)


def main(stocks: int = 200) -> None:
    with tempfile.TemporaryDirectory() as folder, single_threaded():
        found = np.array([ranks(number, Path(folder)) for number in range(stocks)])
    with styled():
        figure, axes = panels(QUANTITIES, "Rank of the truth", "Synthetic stocks", height=1.3)
        for name, panel, of_quantity in zip(QUANTITIES, axes, found.T, strict=True):
            histogram(panel, of_quantity, np.arange(0, 101, 10) - 0.5)
            print(f"{name}: p = {chisquare(np.bincount(of_quantity // 10, minlength=10)).pvalue:.2f}")
        figure.savefig(ROOT / "outputs/calibration.png")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

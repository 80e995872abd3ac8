"""Synthetic stocks far below K and without catches, whose ln N is a random walk, so that their posterior is known."""

import numpy as np

from tests.support import write_tables
from tests.twins import process_error as twin

START = 2000
GROWTH_BOUNDS = (0, 0.06)


def write_random_walk(folder, rng, sd, cv=0.06, years=45, every=1, sd_bounds=(0.001, 0.3)):
    """Writes the stock `x`. Returns the first five arguments of the twin's `random_walk`."""
    path = np.log(START) + np.cumsum(np.log(1.02) + sd * rng.standard_normal(years))
    surveyed = np.arange(1, years + 1)[::-every][::-1]
    estimates = np.exp(path[surveyed - 1] + cv * rng.standard_normal(len(surveyed)))
    parameters = {
        "K": {"value": 2e7, "bounds": [1, 1e8]},
        "initial_depletion": {"value": START / 2e7, "bounds": [1e-4, 1]},
        "growth_rate": {"bounds": GROWTH_BOUNDS},
        "process_sd": {"bounds": sd_bounds},
    }
    biology = {"dynamics": "logistic", "density_exponent": 8}  # so that crowding is nil even after a run of good years
    stock = {"synthetic": True, "first_year": 1970, "last_year": 1970 + years, "biology": biology}
    surveys = [{"year": 1970 + t, "estimate": one, "cv": cv} for t, one in zip(surveyed, estimates, strict=True)]
    folder.mkdir(exist_ok=True)
    write_tables(folder, stock | {"parameters": parameters}, surveys=surveys)
    return START, surveyed, estimates, np.full(len(surveyed), cv), years


def misses(tree, exact):
    """By quantity, each of the twin's LEVELS less the exact one, in Monte Carlo standard errors."""
    summary = tree["posterior_summary"].to_dataset().sel(quantile=twin.LEVELS)
    found = {name: summary.value.sel(parameter=name) for name in ("growth_rate", "process_sd")}
    errors = {name: summary.value_error.sel(parameter=name) for name in found}
    last = tree["history"].to_dataset().sel(quantile=twin.LEVELS, area="total", component="one_plus").isel(year=-1)
    found["abundance"] = last.abundance
    errors["abundance"] = last.abundance_error
    return {name: ((found[name] - exact[name]) / errors[name]).values for name in found}

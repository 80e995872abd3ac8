"""The work that the benchmark times, and whose arithmetic is counted."""

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Job, generator
from egi.methods.sexratio.model.deviance import left_deviance
from egi.methods.sexratio.model.profile import fit_observed
from tests.support import minke

DEVIANCES_AT_ONCE = 1000  # as in a trial
TESTED_K = 75_000.0


def deviance_work(name: str):
    (population,) = minke(name)
    model, truth = population.model, fit_observed(population, np.array([TESTED_K]))

    def work():
        data = model.simulate(TESTED_K, truth.theta[0], truth.sigma[0], DEVIANCES_AT_ONCE, generator(1, "benchmark"))
        return data, left_deviance(model, data, TESTED_K, population.edge, truth.theta[0]).deviance

    return work, population, truth.theta[0]


def without_row_labels(job: Job) -> Group:
    """Its axes, to suit any number of rows."""
    return Group({name: one for name, one in job.axes.variables.items() if name != job.dim})

"""Posterior predictive checks: could the posterior have produced data like those observed?"""

from functools import partial

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.checks import correlated_share_error, evenly_spaced
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import discrepancies, draw, expectations
from egi.methods.spatial.study import SpatialStudy

_DISCREPANCIES = {
    "observed": Column("source", "discrepancy of the observed data", FRACTION),
    "replicated": Column("source", "discrepancy of data simulated from the draw", FRACTION),
}


def _replicate(model: SpatialModel, sets: np.ndarray, columns: list[str], seed: int, rows: range) -> Values:
    """For each of these draws, simulate one data set, and measure it and the real one against the draw."""
    results = []
    for row, expected in zip(rows, expectations(model, sets[rows.start : rows.stop]), strict=True):
        simulated = draw(model.data, expected, generator(seed, "predictive", row))
        result = {"observed": discrepancies(model.data, expected), "replicated": discrepancies(simulated, expected)}
        for kind in simulated.kinds:
            result |= {name: variable.values for name, variable in kind.simulated_variables().items()}
        results.append(result)
    return {name: np.array([result[name] for result in results]) for name in columns}


def _job(model: SpatialModel, sets: np.ndarray, draws: int, seed: int) -> Job:
    chosen = evenly_spaced(len(sets), draws)
    labels = axes(sample=chosen, source=model.data.sources)
    columns = dict(_DISCREPANCIES)
    for kind in model.data.kinds:
        for name, variable in kind.simulated_variables().items():
            labels.variables |= {dim: kind.describe().variables[dim] for dim in variable.dims}
            if variable.values.size:
                columns[name] = Column(
                    " ".join(variable.dims), variable.attrs["long_name"], variable.attrs.get("units")
                )
    task = partial(_replicate, model, sets[chosen], list(columns), seed)
    return Job(
        "predictive",
        "Predictive checks",
        "sample",
        len(chosen),
        task,
        columns,
        labels,
        rows_per_unit=250,
        depends_on=f"{len(sets)} draws",
    )


def check_predictions(study: SpatialStudy, draws: int, work: Work, sets: np.ndarray) -> None:
    """Write `/predictive`, from `draws` evenly spaced rows of the posterior's `sets`."""
    results = work.complete(_job(study.model, sets, draws, study.seed))
    is_worse = results["replicated"] >= results["observed"]  # [draw, source]
    has_data = results["observed"].any(axis=0)
    p_value = np.where(has_data, is_worse.mean(axis=0), np.nan)
    error = np.where(has_data, correlated_share_error(is_worse), np.nan)

    summary = Group()
    summary.add("p_value", "source", p_value, "chance of a discrepancy at least as large as observed", FRACTION)
    summary.add("p_value_error", "source", error, "Monte Carlo standard error of the p-value", FRACTION)
    work.write("predictive", summary)

"""Conditioning: the best fit, and a parameter set for each replicate from a refit to pseudo-data.

An analysis that needs the sets subclasses `ConditioningSettings`, has `prepare` and `check` called, and calls
`bootstrap_sets`. On its own it is `analysis=condition`.
"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.multistock.analyses import fit
from egi.methods.multistock.given_sets import read_given_sets
from egi.methods.multistock.labels import axes
from egi.methods.multistock.model.fitting import ROUNDED, is_allowed
from egi.methods.multistock.model.likelihood import pseudo_data, score
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import OceanData
from egi.methods.multistock.study import MultistockStudy

QUANTILES = (0.05, 0.5, 0.95)
_REFITS_PER_UNIT = 4
_SETS_AT_ONCE = 256  # in scoring, whose predictions are large


class ConditioningSettings(fit.SearchSettings):
    paths: ClassVar[tuple[str, ...]] = ("parameter_sets",)

    replicates: Annotated[int, Field(ge=1, le=100_000)] = 100
    parameter_sets: str | None = None  # in place of refits: a table of sets, or the folder of an earlier conditioning


def prepare(study: MultistockStudy, settings: ConditioningSettings) -> MultistockStudy:
    """Take in `analysis.parameter_sets`."""
    if settings.parameter_sets is None:
        return study
    path = Path(settings.parameter_sets).expanduser()
    return replace(study, given_sets=read_given_sets(path, study.model, study.conditioning_identity))


def check(study: MultistockStudy, settings: ConditioningSettings) -> Size:
    given = study.given_sets
    if given is None:
        fit.check(study, settings)
    elif len(given.values) < settings.replicates:
        raise InputError(
            f"analysis.replicates={settings.replicates}: {settings.parameter_sets} has only {len(given.values)}"
            f" parameter sets. Set analysis.replicates={len(given.values)}."
        )
    history = 8.0 * settings.replicates * len(study.model.years) * (len(study.model.stocks) + len(study.model.areas))
    return Size(memory=3 * history)


def _refit(model: MultistockModel, data: OceanData, best: np.ndarray, variance: float, seed: int, row: int) -> Values:
    pseudo = pseudo_data(model, data, variance, generator(seed, "pseudo-data", row))
    return fit.search_from(model, pseudo, best)


def _describe(
    study: MultistockStudy, sets: np.ndarray, converged: np.ndarray, failed: np.ndarray, origin: str
) -> Group:
    """`/bootstrap`."""
    model = study.model
    batches = np.array_split(sets, -(-len(sets) // _SETS_AT_ONCE))
    feasible = np.concatenate([is_allowed(score(model, study.data, batch).margins, ROUNDED) for batch in batches])
    females = model.history(sets).mature_females[:, :-1]
    group = axes(replicate=len(sets), parameter=model.names, quantile=QUANTILES, year=model.years, stock=model.stocks)
    group.add("value", "replicate parameter", sets, "parameter set")
    group.add("converged", "replicate", converged, "whether the refit converged; true where there was none")
    group.add("failed", "replicate", failed, "whether the refit found no allowed set, so that the best fit stands in")
    group.add("feasible", "replicate", feasible, fit.END_COLUMNS["end_feasible"].long_name)
    depletion = females[:, -1] / model.K(sets)
    group.add("depletion", "replicate stock", depletion, "mature females in the last year, over K", FRACTION)
    quantiles = np.quantile(females, QUANTILES, axis=0)
    group.add("mature_females", "quantile year stock", quantiles, "mature females", WHALES)
    group.attrs = {"origin": origin, "identity": json.dumps(study.conditioning_identity)}
    return group


def _refit_all(study: MultistockStudy, best: Group, replicates: int, work: Work) -> np.ndarray:
    model = study.model
    task = row_by_row(_refit, model, study.data, best["value"], float(best["age_variance"]), study.seed)
    labels = axes(parameter=model.names)
    job = Job("refits", "Refitting", "replicate", replicates, task, fit.END_COLUMNS, labels, _REFITS_PER_UNIT)
    ends = work.complete(job)
    failed = ~ends["end_feasible"]
    sets = np.where(failed[:, None], best["value"], ends["end_values"])
    work.write("bootstrap", _describe(study, sets, ends["end_converged"], failed, "refits"))
    return sets


def bootstrap_sets(study: MultistockStudy, settings: ConditioningSettings, work: Work) -> np.ndarray:
    """Write `/fit` and `/bootstrap`. Returns sets by [replicate, parameter], with a column for each of `model.names`.

    Replicate i is the same however many there are. A sweep's runs that differ in nothing that matters here share them.
    """
    replicates = settings.replicates
    given = study.given_sets
    if given is not None:
        if given.searches is not None:
            work.write("fit", fit.describe_fit(study.model, study.data, given.searches))
        elif study.uses("surveys") or not study.model.is_free.any():
            fit.best_fit(study, settings.starts, work)
        sets = given.values[:replicates]
        origin = "table" if given.searches is None else "earlier"
        work.write("bootstrap", _describe(study, sets, given.converged[:replicates], given.failed[:replicates], origin))
        return sets

    best = fit.best_fit(study, settings.starts, work)
    if not study.model.is_free.any():
        sets = np.tile(best["value"], (replicates, 1))
        work.write("bootstrap", _describe(study, sets, np.ones(replicates, bool), np.zeros(replicates, bool), "fixed"))
        return sets
    key = json.dumps(["multistock refits", study.conditioning_identity, study.seed, settings.starts, replicates])
    return work.once(key, partial(_refit_all, study, best, replicates))

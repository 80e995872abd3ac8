"""`analysis=fit` for several stocks: the best of searches from several starts."""

import json
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import EgiError, InputError
from egi.methods.multistock.labels import SEXES, SOURCES, axes
from egi.methods.multistock.model.fitting import fit_from, starting_point
from egi.methods.multistock.model.likelihood import Scores, score
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import OceanData
from egi.methods.multistock.study import MultistockStudy
from egi.schema import Option

END_COLUMNS = {
    "end_values": Column("parameter", "parameters that the search ended at"),
    "end_objective": Column("", "objective at the end of the search", FRACTION),
    "end_feasible": Column("", "whether every catch could be taken, and no stock ended too low", dtype="bool"),
    "end_converged": Column("", "whether the search converged", dtype="bool"),
}


class SearchSettings(Option):
    starts: Annotated[int, Field(ge=1, le=100_000)] = 12


def search_from(model: MultistockModel, data: OceanData, start: np.ndarray) -> Values:
    """One row of END_COLUMNS."""
    return dict(zip(END_COLUMNS, fit_from(model, data, start), strict=True))


def _search(model: MultistockModel, data: OceanData, seed: int, start: int) -> Values:
    rng = generator(seed, "start", start) if start else None
    return search_from(model, data, starting_point(model, data, rng))


def best_of(ends: Values) -> int:
    """The search with the lowest objective among those that ended at an allowed set."""
    return int(np.where(ends["end_feasible"], ends["end_objective"], np.inf).argmin())


def _add_data(group: Group, model: MultistockModel, data: OceanData, scores: Scores) -> None:
    """What the fit expects of each kind of data. The observations are in `/data`."""
    group.add("expected_estimate", "survey", scores.surveyed[:, 0], "g0 times the whales aged 1+", WHALES)
    expected = scores.all_recoveries[..., 0]
    group.add("expected_recoveries", "year area", expected, "reported tags from earlier years' releases", "tags")
    group.add("expected_recovery", "recovery", scores.recoveries[:, 0], "reported tags of the release", "tags")
    shares = np.pad(scores.age_shares[..., 0], ((0, 0), (1, 0)))
    group.add("expected_age_share", "age_sample age", shares, "share of the sample", FRACTION)
    group.add("age_variance", "", scores.age_variance[0], "variance of the ages' residuals, σ²", FRACTION)


def describe_fit(model: MultistockModel, data: OceanData, ends: Values) -> Group:
    """`/fit`, from the END_COLUMNS of every search."""
    best = best_of(ends)
    sets = ends["end_values"][best][None]
    scores = score(model, data, sets)
    history = model.history(sets)
    group = axes(
        parameter=model.names,
        source=SOURCES,
        year=model.years,
        stock=model.stocks,
        area=model.areas,
        sex=SEXES,
        age=model.stock.biology.last_age + 1,
        start=len(ends["end_objective"]),
        survey=len(data.seen.estimate),
        recovery=len(data.seen.recovered),
        age_sample=len(data.aged),
    )
    weights = [getattr(model.stock.conditioning.weights, source) for source in SOURCES]
    lower, upper = np.array([one.bounds for one in model.parameters]).T
    group.add("objective", "", scores.objective[0], "weighted sum of the terms", FRACTION)
    group.add("term", "source", scores.terms[0], "term of the objective, unweighted", FRACTION)
    group.add("weight", "source", weights, "weight of the term", FRACTION)
    group.add("value", "parameter", sets[0], "estimate, or fixed value")
    group.add("estimated", "parameter", model.is_free, "whether the parameter was estimated")
    group.add("lower", "parameter", lower, "lower bound")
    group.add("upper", "parameter", upper, "upper bound")
    group.add("feasible", "", ends["end_feasible"][best], END_COLUMNS["end_feasible"].long_name)
    group.add("converged", "", ends["end_converged"][best], "whether the best search converged")
    group.add("least_margin", "", scores.margins.min(), "how far the fit is from a set that is not allowed", FRACTION)
    group.add("shortfall", "area", scores.shortfall[0], "past catches that were not there to take", WHALES)
    group.add("mature_females", "year stock", history.mature_females[0, :-1], "mature females", WHALES)
    group.add("abundance", "year area", history.abundance[0, :-1], "whales aged 1+", WHALES)
    group.add("mixing", "stock area", model.mixing(sets)[0], "share of the stock that feeds there", FRACTION)
    group.add("selectivity", "sex age", model.selectivity(sets)[0], "share that the hunt can take", FRACTION)
    group.add("resilience", "", model.constants.resilience, "resilience, A", FRACTION)
    group.add("compensation", "", model.constants.compensation, "degree of compensation, z", FRACTION)
    _add_data(group, model, data, scores)
    for name, column in END_COLUMNS.items():
        group.add(name, f"start {column.dims}", ends[name], column.long_name, column.units)
    return group


def _find_best_fit(study: MultistockStudy, starts: int, work: Work) -> Group:
    model = study.model
    task = row_by_row(_search, model, study.data, study.seed)
    rows = starts if model.is_free.any() else 1
    results = work.complete(Job("searches", "Fitting", "start", rows, task, END_COLUMNS, axes(parameter=model.names)))
    ends = {name: results[name] for name in END_COLUMNS}
    if model.is_free.any() and not ends["end_feasible"].any():
        raise EgiError(
            f"None of the {rows} searches found parameters under which every past catch could be taken and every stock"
            " ended above stock.conditioning.least_final_depletion. Raise the upper bound in stock.bounds.K, free some"
            " of stock.parameters, or check the catches and the mixing table."
        )
    group = describe_fit(model, study.data, ends)
    work.write("fit", group)
    return group


def best_fit(study: MultistockStudy, starts: int, work: Work) -> Group:
    """Write `/fit`, and return it. A sweep's runs that would find the same fit share one."""
    key = json.dumps(["multistock fit", study.conditioning_identity, study.seed, starts])
    return work.once(key, partial(_find_best_fit, study, starts))


def check(study: MultistockStudy, settings: SearchSettings) -> Size:
    """Raises InputError if there are parameters to estimate but no survey to give the stocks' sizes."""
    model = study.model
    sizes = [one.name for one in model.parameters if one.family == "K" and one.value is None]
    if model.is_free.any() and not any(study.uses(source) for source in SOURCES):
        raise InputError(
            "There are no data to fit. Give surveys, tags or catch at age under stock.files, with a weight above zero"
            " in stock.conditioning.weights; or fix every parameter with stock.parameters.<name>.value."
        )
    if sizes and not (study.uses("surveys") or study.uses("tags")):
        raise InputError(
            f"Ages alone cannot give {', '.join(sizes)}. Give surveys or tags a file and a weight above zero, or fix"
            " those with stock.parameters.<name>.value."
        )
    return Size()


def run(study: MultistockStudy, settings: SearchSettings, work: Work) -> None:
    best_fit(study, settings.starts, work)

"""Hindcasts: predict each series' latest points from fits to the years before each."""

from dataclasses import replace

import numpy as np

from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.checks import mase
from egi.inference.fitting import neutral_start
from egi.inference.self_test import refit
from egi.methods.spatial.analyses.residuals import describe_points
from egi.methods.spatial.kinds.kind import Points
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import expectations, predictions
from egi.methods.spatial.study import SpatialStudy

_EXTRA_STARTS = 3
_COLUMNS = {
    "estimate": Column("parameter", "estimate from the shortened data"),
    "converged": Column("", "1 if the fit converged"),
}


def _acting_only_after_the_data(model: SpatialModel) -> dict[str, float]:
    """Such mortality events and catch multipliers, each with the value at which it has no effect."""
    stock = model.stock
    last_year = model.data.data_years.max()
    no_effect = {}
    for event in stock.mortality_events or ():
        if min(event.years) - stock.first_year >= last_year:
            no_effect[event.name] = 0.0
    for parameter in model.parameters:
        if parameter.family == "catch_multiplier":
            series = [model.layout.multipliers.index(slot) for slot in parameter.slots]
            if not model.data.catch_ranges[series, :, : last_year + 1].any():
                no_effect[parameter.name] = 1.0
    return no_effect


def _without_the_unseen(model: SpatialModel) -> SpatialModel:
    """With any estimated parameter that acts only after the data held as near to no effect as its bounds allow.

    The data say nothing of it, so a search would leave it wherever it began, and a prediction would rest on that.
    """
    no_effect = _acting_only_after_the_data(model)
    parameters = []
    for parameter in model.parameters:
        if parameter.value is None and parameter.name in no_effect:
            value = float(np.clip(no_effect[parameter.name], parameter.lower, parameter.upper))
            parameter = replace(parameter, value=value)
        parameters.append(parameter)
    return replace(model, parameters=tuple(parameters))


def _fit_until(model: SpatialModel, last_years: np.ndarray, neutral: np.ndarray, seed: int, row: int) -> Values:
    """From the neutral start, which knows next to nothing of the point to be predicted, and a few others."""
    shortened = _without_the_unseen(model.with_data(model.data.until(int(last_years[row]))))
    start = neutral.copy()
    for i, parameter in enumerate(shortened.parameters):
        if parameter.value is not None:
            start[i] = parameter.value
    best = refit(shortened, start, _EXTRA_STARTS, generator(seed, "hindcast", row))
    return {"estimate": best.x, "converged": best.converged}


def _latest_points(points: Points, count: int) -> np.ndarray:
    """The last `count` points of each series, but none of its first year, which nothing could predict."""
    chosen = []
    for series in dict.fromkeys(points.series):
        of_series = np.flatnonzero(points.series == series)
        years = points.year[of_series]
        chosen += list(of_series[years > years.min()][-count:])
    return np.array(chosen, np.int64)


def _previous_observation(points: Points, point: int) -> float:
    """Of its series, in the latest earlier year; of several there, their geometric mean."""
    is_earlier = (points.series == points.series[point]) & (points.year < points.year[point])
    previous = points.observed[is_earlier & (points.year == points.year[is_earlier].max())]
    return float(previous.prod() ** (1 / len(previous)))


def hindcast(study: SpatialStudy, latest: int, work: Work) -> None:
    """Write `/hindcast`, for the `latest` points of each series. With no point to predict, write nothing."""
    model = study.model
    points = model.data.points()
    chosen = _latest_points(points, latest)
    if not len(chosen):
        return
    last_years, fit_of_point = np.unique(points.year[chosen] - 1, return_inverse=True)
    task = row_by_row(_fit_until, model, last_years, neutral_start(model), study.seed)
    labels = axes(parameter=model.names)
    fits = work.complete(Job("work/hindcasts", "Hindcasts", "refit", len(last_years), task, _COLUMNS, labels))

    by_fit = []  # [fit, point]
    for expected, last_year in zip(expectations(model, fits["estimate"]), last_years, strict=True):
        by_fit.append(predictions(model.data, expected, last_year).centre)
    predicted = np.array(by_fit)[fit_of_point, chosen]
    previous = np.array([_previous_observation(points, point) for point in chosen])
    converged = fits["converged"][fit_of_point] > 0
    targets = Points(points.series[chosen], points.year[chosen], points.observed[chosen])

    group = describe_points(targets, model.stock.first_year)
    group.add("predicted", "point", predicted, "prediction from the data of earlier years")
    group.add("previous", "point", previous, "the series' previous observation")
    group.add("converged", "point", converged, "whether the fit behind the prediction converged")
    skill = []
    for series in group["index"]:
        of_series = targets.series == series
        skill.append(mase(targets.observed[of_series], predicted[of_series], previous[of_series]))
    group.add("mase", "index", skill, "mean absolute scaled error; below 1 beats the last observation", FRACTION)
    work.write("hindcast", group)

"""Observed against expected for every source of data, with a runs test for each series."""

from typing import NamedTuple

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.inference.checks import runs_test, runs_test_of_all
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.idle import idle_settings, impossible_recaptures
from egi.methods.spatial.model.misfit import misfit_chances
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import SEXES, conflicts
from egi.methods.spatial.model.simulation import expectations, expected_cpue


class Points(NamedTuple):
    """The surveys, then the CPUE points, each as part of a named series."""

    series: np.ndarray
    year: np.ndarray
    observed: np.ndarray


def covered(model: SpatialModel, coverage: np.ndarray) -> np.ndarray:
    return np.array(["+".join(np.array(model.stock.areas)[row]) for row in coverage], str)


def index_points(model: SpatialModel) -> Points:
    data = model.data
    names = [f"survey {areas}" for areas in covered(model, data.survey_areas)] + [
        f"CPUE {data.series[i]}" for i in data.cpue_series
    ]
    return Points(
        np.array(names, str),
        np.append(data.survey_year, data.cpue_year),
        np.append(data.survey_estimate, data.cpue_value),
    )


def describe_data(model: SpatialModel) -> Group:
    data, first, marks = model.data, model.stock.first_year, model.data.marks
    group = axes(
        year=model.years,
        sex=SEXES,
        area=model.stock.areas,
        survey=len(data.survey_year),
        cpue_point=len(data.cpue_year),
        series=data.series,
        mark_year=first + marks.first_year + np.arange(len(marks.placed)),
        marked_in=[model.stock.areas[k] for k in marks.origins],
    )
    outside_bounds = [conflict.message for conflict in conflicts(model.stock, model.parameters)]
    group.attrs = {"notes": [*impossible_recaptures(model), *outside_bounds, *idle_settings(model)]}
    group.add("catch", "year sex area", data.catches, "catch, with unsexed whales split", WHALES)
    group.add("survey_year", "survey", first + data.survey_year, "year of the survey", "year")
    group.add("survey_area", "survey", covered(model, data.survey_areas), "areas surveyed")
    group.add("survey_estimate", "survey", data.survey_estimate, "survey estimate of ages 1+, scaled", WHALES)
    group.add("survey_cv", "survey", data.survey_cv, "coefficient of variation of the survey", FRACTION)
    group.add("series_area", "series", covered(model, data.series_areas), "areas that the series indexes")
    group.add(
        "series_sigma",
        "series",
        np.sqrt(np.bincount(data.cpue_series, data.cpue_sd**2) / np.bincount(data.cpue_series))
        if data.series
        else np.empty(0),
        "standard deviation of log CPUE; if by point, their root mean square",
        FRACTION,
    )
    group.add("cpue_series", "cpue_point", np.array(data.series, str)[data.cpue_series], "series of the point")
    group.add("cpue_year", "cpue_point", first + data.cpue_year, "year of the point", "year")
    group.add("cpue", "cpue_point", data.cpue_value, "catch per unit effort")
    group.add("marked", "mark_year marked_in", marks.placed, "whales marked", WHALES)
    return group.add(
        "recaptured", "mark_year marked_in sex area", marks.recaptured, "recaptures after the season of marking", WHALES
    )


def describe_residuals(model: SpatialModel, values: np.ndarray) -> Group:
    data, points, (expected,) = model.data, index_points(model), expectations(model, values[None])
    predicted = np.append(expected.surveys, expected_cpue(data, expected))
    sigma = np.append(expected.survey_sd, data.cpue_sd)
    residual = np.log(points.observed / predicted) / sigma
    names = list(dict.fromkeys(points.series.tolist()))
    runs, chance = np.array([runs_test(residual[points.series == name]) for name in names]).reshape(-1, 2).T
    group = axes(point=len(residual), index=names, source=model.sources)
    group.variables |= {
        dim: axis for dim, axis in describe_data(model).axes.items() if dim in ("mark_year", "marked_in", "sex", "area")
    }
    group.add("point_index", "point", points.series, "series that the point belongs to")
    group.add("point_year", "point", model.stock.first_year + points.year, "year of the point", "year")
    group.add("observed", "point", points.observed, "observed survey estimate or CPUE")
    group.add("expected", "point", predicted, "the fit's expectation")
    group.add("residual", "point", residual, "log residual over its standard deviation", FRACTION)
    group.add("runs", "index", runs, "runs of residuals of like sign", FRACTION)
    group.add("runs_p", "index", chance, "chance of so few runs if the signs were in random order", FRACTION)
    overall = runs_test_of_all([residual[points.series == name] for name in names])
    group.add("runs_p_of_all", "", overall, "chance that any series would have so extreme a runs test", FRACTION)
    chances = misfit_chances(model, expected)
    group.add("misfit_p", "source", chances, "chance of so bad a fit, allowing for the number of tests", FRACTION)
    return group.add(
        "expected_recaptures", "mark_year marked_in sex area", expected.recaptures, "expected recaptures", WHALES
    )

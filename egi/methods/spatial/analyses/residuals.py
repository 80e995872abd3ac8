"""The data as the model uses them; and observed against expected, with a runs test for each series."""

from collections.abc import Sequence

import numpy as np

from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.inference.checks import runs_test, runs_test_of_all
from egi.methods.spatial.analyses.misfit import misfit_chances
from egi.methods.spatial.kinds.kind import Points
from egi.methods.spatial.labels import SEXES, axes
from egi.methods.spatial.model.conflicts import conflicts
from egi.methods.spatial.model.idle import idle_settings, notices_of_data
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import expectations, predictions
from egi.methods.spatial.process.forecasts import one_step_residuals
from egi.methods.spatial.process.model import StochasticModel
from egi.notices import Notice, serious
from egi.stored_notices import as_notes

_FEWEST_YEARS_FOR_ERRORS = 8


def _if_errors_are_unseen(model: StochasticModel) -> list[Notice]:
    years = len(np.unique(model.data.points().year))
    if years >= _FEWEST_YEARS_FOR_ERRORS:
        return []
    spread = model.spread
    basis = "its prior and bounds" if spread.prior else "the value that you gave it"
    message = (
        f"The stock has {'too few' if years else 'no'} estimates or indices of abundance to say anything about process"
        f" error. The intervals and risks rest on stock.parameters.{spread.name}, and so on {basis}. Justify it from"
        " other stocks, and try other values."
    )
    return [serious("process_error_unseen", message, years=years)]


def describe_data(model: SpatialModel, further_notices: Sequence[Notice] = ()) -> Group:
    """The store's `/data`."""
    group = axes(year=model.years, sex=SEXES, area=model.stock.areas)
    group.add("catch", "year sex area", model.data.catches, "catch, with unsexed whales split", WHALES)
    for kind in model.data.kinds:
        group.variables |= kind.describe().variables

    notices = notices_of_data(model)
    for conflict in conflicts(model.stock, model.parameters):
        notices.append(serious("outside_bounds", conflict.message, key=conflict.key))
    notices += idle_settings(model)
    if isinstance(model, StochasticModel):
        notices += _if_errors_are_unseen(model)
    group.attrs = as_notes([*further_notices, *notices])
    return group


def describe_points(points: Points, first_year: int) -> Group:
    """With the dimensions `point`, and `index` for the series that they belong to."""
    group = axes(point=len(points.year), index=list(dict.fromkeys(points.series.tolist())))
    group.add("point_index", "point", points.series, "series that the point belongs to")
    group.add("point_year", "point", first_year + points.year, "year of the point", "year")
    group.add("observed", "point", points.observed, "observed value")
    return group


def _add_runs_tests(group: Group, independent: np.ndarray) -> None:
    has_residual = np.isfinite(independent)
    by_series = [independent[(group["point_index"] == series) & has_residual] for series in group["index"]]
    runs, chances = np.array([runs_test(residuals) for residuals in by_series]).reshape(-1, 2).T
    of_all = runs_test_of_all(by_series)
    group.add("runs", "index", runs, "runs of residuals of like sign", FRACTION)
    group.add("runs_p", "index", chances, "chance of so few runs if the signs were in random order", FRACTION)
    group.add("runs_p_of_all", "", of_all, "chance that any series would have so extreme a runs test", FRACTION)


def describe_residuals(model: SpatialModel, values: np.ndarray) -> Group:
    """The store's `/residuals`, under the one parameter set `values`."""
    (expected,) = expectations(model, values[None])
    points = model.data.points()
    predicted = predictions(model.data, expected)

    group = describe_points(points, model.stock.first_year)
    group.add("expected", "point", predicted.centre, "the fit's expectation")
    if isinstance(model, StochasticModel):
        independent = one_step_residuals(model, values)
        group.add("residual", "point", independent, "standardised log residual, one step ahead", FRACTION)
        group.attrs["one_step_ahead"] = 1
    else:
        residuals = np.log(points.observed / predicted.centre) / predicted.sd
        group.add("residual", "point", residuals, "log residual over its standard deviation", FRACTION)
        independent = np.concatenate([kind.independent_residuals(expected[kind.name]) for kind in model.data.kinds])
        if model.stock.files.cpue_correlation or model.stock.files.survey_correlation:
            meaning = "residual, given its series' earlier ones"
            group.add("independent_residual", "point", independent, meaning, FRACTION)
    _add_runs_tests(group, independent)

    chances = misfit_chances(model, values)
    group.variables |= axes(source=model.sources).variables
    group.add("misfit_p", "source", chances, "chance of so bad a fit, allowing for the number of tests", FRACTION)
    for kind in model.data.kinds:
        group.variables |= kind.describe_fit(expected[kind.name]).variables
    return group

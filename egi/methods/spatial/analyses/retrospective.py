"""`analysis=retrospective` for a spatial stock, and hindcasts: both refit with the latest data left out."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.errors import InputError
from egi.inference.checks import mase, mohns_rho, rank_chance
from egi.inference.confidence import share_error
from egi.inference.fitting import Search, neutral_start
from egi.inference.optimise import Minimum
from egi.inference.self_test import refit
from egi.inference.uncertainty import uncertainty
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.analyses.describe import area_labels
from egi.methods.spatial.analyses.residuals import Points, index_points
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel, with_total
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.parameters import first_multiplier_slot
from egi.methods.spatial.model.simulation import draw, expectations, expected_cpue
from egi.methods.spatial.study import SpatialStudy

_USUAL_PEELS, _NULL_DATA_SETS, _HINDCAST_STARTS = 5, 199, 3
_NULL_COLUMNS = {
    "rho": Column("", "Mohn's rho of total recruits, in data simulated from the fit", FRACTION),
    "converged": Column("", "1 if every fit to the data set converged"),
}
_COLUMNS = {
    "estimate": Column("parameter", "estimate from the shortened data"),
    "converged": Column("", "1 if the fit converged"),
    "unidentified": Column("parameter", "1 if the shortened data leave the parameter undetermined"),
}


class RetrospectiveSettings(fit.FitSettings):
    peels: Annotated[int, Field(ge=1, le=1000)] | None


def _peel(model: SpatialModel, last_years: np.ndarray, seed: int, starts: int, row: int) -> Values:
    shortened = model.with_data(model.data.until(int(last_years[row])))
    best = fit.find_optima(shortened, seed, starts).best
    return {"estimate": best.x, "converged": best.converged, "unidentified": uncertainty(shortened, best).unidentified}


def _without_the_unseen(model: SpatialModel) -> SpatialModel:
    """With an estimated event or catch multiplier that acts only after the data held as near to no effect as allowed.

    The data say nothing of it, so a search would leave it wherever it began, and a prediction would rest on that.
    """
    stock, data = model.stock, model.data
    last = data.data_years.max()
    unseen = {event.name: 0.0 for event in stock.mortality_events or () if min(event.years) - stock.first_year >= last}
    multipliers = [p for p in model.parameters if p.family == "catch_multiplier"]
    for parameter in multipliers:
        series = np.array(parameter.slots) - first_multiplier_slot(stock)
        if not data.catch_ranges[series, :, : last + 1].any():
            unseen[parameter.name] = 1.0

    parameters = []
    for parameter in model.parameters:
        if parameter.value is None and parameter.name in unseen:
            value = float(np.clip(unseen[parameter.name], parameter.lower, parameter.upper))
            parameter = replace(parameter, value=value)
        parameters.append(parameter)
    return replace(model, parameters=tuple(parameters))


def _hindcast(model: SpatialModel, last_years: np.ndarray, neutral: np.ndarray, seed: int, row: int) -> Values:
    """From the neutral start, which knows next to nothing of the point to be predicted, and a few others."""
    shortened = _without_the_unseen(model.with_data(model.data.until(int(last_years[row]))))
    start = np.array([x if p.value is None else p.value for p, x in zip(shortened.parameters, neutral, strict=True)])
    best = refit(shortened, start, _HINDCAST_STARTS, generator(seed, "hindcast", row))
    return {"estimate": best.x, "converged": best.converged}


def peeled_years(data: Observations, peels: int | None) -> np.ndarray:
    """The last year of data in the full fit and in each peel. A peel drops one year that has data."""
    years = data.data_years[::-1]
    if peels is None:
        first_survey = data.survey_year.min() if len(data.survey_year) else 0
        return years[years >= first_survey][: _USUAL_PEELS + 1]
    if peels >= len(years):
        raise InputError(f"analysis.peels={peels} is too many: only {len(years)} years have data.")
    return years[: peels + 1]


def simulated_rho(model: SpatialModel, truth: np.ndarray, years: np.ndarray, rng: np.random.Generator) -> Values:
    """The rho that chance alone gives: of data simulated from the fit, and peeled in the same way."""
    data, fits = draw(model.data, expectations(model, truth[None])[0], rng), list[Minimum]()
    for year in years:
        fits.append(refit(model.with_data(data.until(year)), fits[-1].x if fits else truth, 0, rng))
    whales = model.run(np.array([one.x for one in fits])).abundance[..., model.hunted].sum(axis=2)
    rho = mohns_rho(whales[np.arange(1, len(years)), years[1:]], whales[0, years[1:]])
    return {"rho": rho, "converged": all(one.converged for one in fits)}


def _null_rho(model: SpatialModel, truth: np.ndarray, years: np.ndarray, seed: int, row: int) -> Values:
    return simulated_rho(model, truth, years, generator(seed, "retrospective", row))


def peel(study: SpatialStudy, settings: RetrospectiveSettings, work: Work, found: Search) -> None:
    model, years = study.model, peeled_years(study.model.data, settings.peels)
    if len(years) < 2:
        return
    task, labels = (
        row_by_row(_peel, model, years, study.seed, settings.starts),
        axes(parameter=model.names),
    )
    refits = work.complete(Job("work/retrospective", "Retrospective", "refit", len(years), task, _COLUMNS, labels))
    task = row_by_row(_null_rho, model, found.best.x, years, study.seed)
    null = work.complete(
        Job(
            "work/null_rho", "Mohn's rho by chance", "replicate", _NULL_DATA_SETS, task, _NULL_COLUMNS, rows_per_unit=10
        )
    )
    outputs = model.run(refits["estimate"])
    abundance = with_total(outputs.abundance)
    group = axes(
        peel=len(years),
        parameter=model.names,
        year=model.years,
        area=area_labels(model),
        component=model.components,
        replicate=_NULL_DATA_SETS,
        quantity=["abundance", "depletion"],
    )
    for name, column in _COLUMNS.items():
        group.add(name, f"peel {column.dims}", refits[name], column.long_name)
    group.add("last_year", "peel", model.stock.first_year + years, "last year of data that the fit used", "year")
    group.add("abundance", "peel year area component", abundance, "abundance at the start of the year", WHALES)
    peels = np.arange(1, len(years))
    rho = [
        mohns_rho(series[peels, years[1:]], series[0, years[1:]])
        for series in (abundance, abundance / with_total(outputs.pristine)[:, None])
    ]
    group.add("pristine", "peel area component", with_total(outputs.pristine), "pristine abundance", WHALES)
    for name, column in _NULL_COLUMNS.items():
        group.add(f"null_{name}", "replicate", null[name], column.long_name, column.units)
    chance = rank_chance(rho[0][-1, model.hunted], null["rho"])
    group.add("rho_p", "", chance, "chance of so extreme a rho of total recruits if the model were right", FRACTION)
    group.add(
        "rho_p_error", "", 2 * share_error(chance / 2, _NULL_DATA_SETS), "Monte Carlo standard error of rho_p", FRACTION
    )
    work.write("retrospective", group.add("mohns_rho", "quantity area component", rho, "Mohn's rho", FRACTION))


def _last_observed(points: Points, earlier: np.ndarray) -> float:
    """The observation in the last year of the `earlier` points; of several, their geometric mean."""
    last = points.observed[earlier[points.year[earlier] == points.year[earlier].max()]]
    return float(last.prod() ** (1 / len(last)))


def hindcast(study: SpatialStudy, latest: int, work: Work) -> None:
    """Predict each series' latest points from fits to the years before each."""
    model, points = study.model, index_points(study.model)
    pairs = []
    for name in dict.fromkeys(points.series):
        mine = np.flatnonzero(points.series == name)
        later = mine[points.year[mine] > points.year[mine].min()]
        for point in later[-latest:]:
            pairs.append((point, _last_observed(points, mine[points.year[mine] < points.year[point]])))
    if not pairs:
        return
    at = np.array([point for point, _ in pairs])
    before = np.array([previous for _, previous in pairs])
    cuts, cut_of = np.unique(points.year[at] - 1, return_inverse=True)
    task, columns = (
        row_by_row(_hindcast, model, cuts, neutral_start(model), study.seed),
        dict(list(_COLUMNS.items())[:2]),
    )
    refits = work.complete(
        Job("work/hindcasts", "Hindcasts", "refit", len(cuts), task, columns, axes(parameter=model.names))
    )
    fitted = zip(expectations(model, refits["estimate"]), cuts, strict=True)
    predicted = np.array([np.append(one.surveys, expected_cpue(model.data, one, cut)) for one, cut in fitted])[
        cut_of, at
    ]
    names = points.series[at]
    observed = points.observed[at]
    group = axes(point=len(at), index=list(dict.fromkeys(names.tolist())))
    group.add("point_index", "point", names, "series that the point belongs to")
    group.add("point_year", "point", model.stock.first_year + points.year[at], "year of the point", "year")
    group.add("observed", "point", observed, "observed survey estimate or CPUE")
    group.add("predicted", "point", predicted, "prediction from the data of earlier years")
    group.add("previous", "point", before, "the series' previous observation")
    group.add("converged", "point", refits["converged"][cut_of] > 0, "whether the fit behind the prediction converged")
    skill = [mase(observed[names == name], predicted[names == name], before[names == name]) for name in group["index"]]
    work.write(
        "hindcast",
        group.add("mase", "index", skill, "mean absolute scaled error; below 1 beats the last observation", FRACTION),
    )


def check(study: SpatialStudy, settings: RetrospectiveSettings) -> Size:
    if len(study.model.data.data_years) < 2:
        raise InputError("A retrospective needs surveys, CPUE or recaptures in at least two years.")
    peeled_years(study.model.data, settings.peels)
    return fit.check(study, settings)


def run(study: SpatialStudy, settings: RetrospectiveSettings, work: Work) -> None:
    peel(study, settings, work, fit.run(study, settings, work))

"""`analysis=retrospective` for a spatial stock: refit with the latest years of data left out, or "peeled"."""

from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Results, Work
from egi.errors import InputError
from egi.inference.checks import mohns_rho, rank_chance
from egi.inference.confidence import share_error
from egi.inference.fitting import Search
from egi.inference.self_test import refit
from egi.inference.uncertainty import uncertainty
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.analyses.describe import area_labels
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel, with_total
from egi.methods.spatial.model.observations import Observations
from egi.methods.spatial.model.simulation import draw, expectations
from egi.methods.spatial.process.model import integrates_errors
from egi.methods.spatial.study import SpatialStudy

_USUAL_PEELS = 5
_NULL_DATA_SETS = 199
_PEEL_COLUMNS = {
    "estimate": Column("parameter", "estimate from the shortened data"),
    "converged": Column("", "1 if the fit converged"),
    "unidentified": Column("parameter", "1 if the shortened data leave the parameter undetermined"),
}
_NULL_COLUMNS = {
    "rho": Column("", "Mohn's rho of total recruits, in data simulated from the fit", FRACTION),
    "converged": Column("", "1 if every fit to the data set converged"),
}


class RetrospectiveSettings(fit.FitSettings):
    peels: Annotated[int, Field(ge=1, le=1000)] | None


def peeled_years(data: Observations, peels: int | None) -> np.ndarray:
    """The last year of data in the full fit and in each peel. A peel drops one year that has data.

    Unless a number of `peels` is asked for, the first survey is never dropped.
    """
    years = data.data_years[::-1]
    if peels is None:
        first_survey = min(data.surveys.year, default=0)
        return years[years >= first_survey][: _USUAL_PEELS + 1]
    if peels >= len(years):
        raise InputError(f"analysis.peels={peels} is too many: only {len(years)} years have data.")
    return years[: peels + 1]


def _rho(values: np.ndarray, last_years: np.ndarray) -> np.ndarray:
    """Mohn's rho of `values[fit, year, ...]`, where the first fit is the full one and each other is a peel."""
    peels = np.arange(1, len(last_years))
    of_peels = values[peels, last_years[peels]]
    of_full_fit = values[0, last_years[peels]]
    return mohns_rho(of_peels, of_full_fit)


def _fit_peel(model: SpatialModel, last_years: np.ndarray, seed: int, starts: int, row: int) -> Values:
    shortened = model.with_data(model.data.until(int(last_years[row])))
    best = fit.find_optima(shortened, seed, starts).best
    return {"estimate": best.x, "converged": best.converged, "unidentified": uncertainty(shortened, best).unidentified}


def simulated_rho(model: SpatialModel, truth: np.ndarray, last_years: np.ndarray, rng: np.random.Generator) -> Values:
    """The rho that chance alone gives: of data simulated from the parameters `truth`, and peeled in the same way."""
    history = model.with_new_errors(truth, rng) if integrates_errors(model) else truth
    (expected,) = expectations(model, history[None])
    data = draw(model.data, expected, rng)
    fits = []
    start = truth
    for year in last_years:
        fits.append(refit(model.with_data(data.until(year)), start, 0, rng))
        start = fits[-1].x
    abundance = model.run(np.array([one.x for one in fits])).abundance
    whales = abundance[..., model.hunted].sum(axis=2)  # [fit, year]
    return {"rho": _rho(whales, last_years), "converged": all(one.converged for one in fits)}


def _null_rho(model: SpatialModel, truth: np.ndarray, last_years: np.ndarray, seed: int, row: int) -> Values:
    return simulated_rho(model, truth, last_years, generator(seed, "retrospective", row))


def _describe_peels(model: SpatialModel, last_years: np.ndarray, peels: Results) -> Group:
    outputs = model.run(peels["estimate"])
    abundance = with_total(outputs.abundance)  # [peel, year, area, component]
    pristine = with_total(outputs.pristine)  # [peel, area, component]
    rho = [_rho(abundance, last_years), _rho(abundance / pristine[:, None], last_years)]
    group = axes(
        peel=len(last_years),
        parameter=model.names,
        year=model.years,
        area=area_labels(model),
        component=model.components,
        quantity=["abundance", "depletion"],
    )
    for name, column in _PEEL_COLUMNS.items():
        group.add(name, f"peel {column.dims}", peels[name], column.long_name)
    group.add("last_year", "peel", model.stock.first_year + last_years, "last year of data that the fit used", "year")
    group.add("abundance", "peel year area component", abundance, "abundance at the start of the year", WHALES)
    group.add("pristine", "peel area component", pristine, "pristine abundance", WHALES)
    group.add("mohns_rho", "quantity area component", rho, "Mohn's rho", FRACTION)
    return group


def _add_test_of_rho(group: Group, null: Results, hunted: int) -> None:
    """Set the rho of the hunted whales of all areas against those of the synthetic data sets."""
    group.variables |= axes(replicate=_NULL_DATA_SETS).variables
    for name, column in _NULL_COLUMNS.items():
        group.add(f"null_{name}", "replicate", null[name], column.long_name, column.units)
    rho_of_abundance, _ = group["mohns_rho"]
    chance = rank_chance(rho_of_abundance[-1, hunted], null["rho"])
    error = 2 * share_error(chance / 2, _NULL_DATA_SETS)  # the chance is two-sided
    group.add("rho_p", "", chance, "chance of so extreme a rho of total recruits if the model were right", FRACTION)
    group.add("rho_p_error", "", error, "Monte Carlo standard error of rho_p", FRACTION)


def peel(study: SpatialStudy, settings: RetrospectiveSettings, work: Work, found: Search) -> None:
    """Write `/retrospective`, unless there is no year to drop."""
    model = study.model
    last_years = peeled_years(model.data, settings.peels)
    if len(last_years) < 2:
        return
    task = row_by_row(_fit_peel, model, last_years, study.seed, settings.starts)
    labels = axes(parameter=model.names)
    peels = work.complete(
        Job("work/retrospective", "Retrospective", "refit", len(last_years), task, _PEEL_COLUMNS, labels)
    )
    task = row_by_row(_null_rho, model, found.best.x, last_years, study.seed)
    title = "Mohn's rho by chance"
    null = work.complete(
        Job("work/null_rho", title, "replicate", _NULL_DATA_SETS, task, _NULL_COLUMNS, rows_per_unit=10)
    )

    group = _describe_peels(model, last_years, peels)
    _add_test_of_rho(group, null, model.hunted)
    work.write("retrospective", group)


def check(study: SpatialStudy, settings: RetrospectiveSettings) -> Size:
    if len(study.model.data.data_years) < 2:
        raise InputError("A retrospective needs observations, such as surveys or CPUE, in at least two years.")
    peeled_years(study.model.data, settings.peels)
    return fit.check(study, settings)


def run(study: SpatialStudy, settings: RetrospectiveSettings, work: Work) -> None:
    found = fit.run(study, settings, work)
    peel(study, settings, work, found)

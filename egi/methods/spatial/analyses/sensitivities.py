"""`analysis=sensitivities`: every case, each from several starts, side by side."""

import pickle

import numpy as np

from egi.config.request import Request
from egi.engine.folder import Size
from egi.engine.group import Group, stack
from egi.engine.jobs import Column, Job, Values, row_by_row
from egi.engine.work import Work
from egi.inference.optimise import Minimum
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.analyses.describe import describe_fit
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.feasibility import require_feasible
from egi.methods.spatial.model.idle import impossible_recaptures, why_case_is_idle
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.methods.spatial.study import SpatialStudy, require_alternative
from egi.schema import Several

_OPTIMUM_COLUMNS = {
    f"optimum_{name}": column._replace(dims=f"optimum {column.dims}")
    for name, column in list(fit.START_COLUMNS.items())[1:]
}
_COLUMNS: dict[str, Column] = fit.SEARCH_COLUMNS | _OPTIMUM_COLUMNS


class SensitivitySettings(fit.FitSettings):
    cases: Several[str] | None


def _applies(case: Case, stock: SpatialStock) -> bool:
    """Whether the case would change a maximum-likelihood fit of this stock."""
    has_marks = stock.files.marks and stock.files.recaptures
    about_marks = not case.use_marks or case.mark_loss is not None or case.mark_detection is not None
    about_areas = case.movement_by_sex or case.estimate_all_movements or case.density == "total"
    about_ages = case.natural_mortality is not None and stock.biology.is_logistic and not has_marks
    lacks_table = case.alternative is not None and case.alternative not in stock.alternatives
    lacks_means = (about_marks and not stock.files.marks) or (about_areas and len(stock.areas) == 1) or about_ages
    return not (case.sample_all_movements or lacks_table or lacks_means)


def choose_cases(request: Request, study: SpatialStudy, settings: SensitivitySettings) -> list[Case]:
    """Those named, or else all that apply; the run's own case takes the place of its namesake."""
    names = settings.cases or study.stock.cases
    cases = [request.option("case", name, Case) for name in names or request.composer.names("case")]
    request.raise_problems()
    cases = [study.case if one.name == study.case.name else one for one in cases if names or _applies(one, study.stock)]
    for case in cases:
        require_alternative(study.stock, case)
    return cases if settings.cases or study.case in cases else [*cases, study.case]


def _fit_case(models: list[SpatialModel], seed: int, starts: int, width: int, row: int) -> Values:
    """The search, with its best optimum and its second; the best again if there is no second."""
    found = fit.find_optima(models[row], seed, starts)
    best_two = map(np.array, zip(*[*fit.contenders(found), found.best][:2], strict=True))
    values = fit.search_values(found) | dict(zip(_OPTIMUM_COLUMNS, best_two, strict=True))
    padding = ((0, 0), (0, width - len(models[row].parameters)))
    return {name: np.pad(one, padding, constant_values=np.nan) if one.ndim > 1 else one for name, one in values.items()}


def _likelihood_data(model: SpatialModel) -> bytes:
    """Two AICs can be compared only if this is the same."""
    data = model.data
    arrays = data.catches, data.marks.recaptured, data.survey_estimate, data.survey_cv, data.cpue_value, data.cpue_sd
    places = data.survey_year, data.survey_areas, data.cpue_year, data.series_areas
    return pickle.dumps([array.tobytes() for array in (*arrays, *places)])


def _side_by_side(fits: dict[str, Group]) -> Group:
    """By case. A parameter that only some cases have is NaN in the others."""
    variables = {name: variable for group in fits.values() for name, variable in group.variables.items()}
    for group in fits.values():
        for name, variable in variables.items():
            if name not in group.variables:
                group.variables[name] = variable._replace(values=np.array(np.nan))
    return stack(list(fits.values()), axes(case=list(fits)))


def _notes(models: list[SpatialModel], own: Case) -> list[str]:
    """What is amiss with each case. The run's own case has its notes with the data."""
    notes = []
    for model in models:
        if model.case.name == own.name:
            continue
        notes += impossible_recaptures(model)
        if reason := why_case_is_idle(model):
            notes.append(f"Case {model.case.name} tests nothing: {reason}.")
    return notes


def check(study: SpatialStudy, settings: SensitivitySettings) -> Size:
    for case in study.cases:
        require_feasible(study.model_of(case))
    return fit.check(study, settings)


def compare_cases(study: SpatialStudy, settings: SensitivitySettings, work: Work) -> None:
    models, cases = [study.model_of(case) for case in study.cases], [case.name for case in study.cases]
    width, starts = max(len(model.parameters) for model in models), settings.starts
    labels = axes(case=cases, start=starts, parameter=width).add("optimum", "optimum", [1, 2], "rank of the optimum")
    task = row_by_row(_fit_case, models, study.seed, starts, width)
    results = work.complete(Job("work/cases", "Cases", "case", len(models), task, _COLUMNS, labels))
    columns = {name: results[name] for name in _COLUMNS}
    fits: dict[str, Group] = {}
    others: dict[str, Group] = {}
    for row, model in enumerate(models):
        values = {
            name: one[row, :, : len(model.parameters)] if one.ndim > 2 else one[row] for name, one in columns.items()
        }
        best, second = (
            Minimum(x, float(nll), bool(converged), bool(edge))
            for x, nll, converged, edge in zip(*(values[name] for name in _OPTIMUM_COLUMNS), strict=True)
        )
        described = [fit.describe_search(model, best, values)]
        if np.isfinite(values["rival_gap"]):
            described.append(others.setdefault(model.case.name, describe_fit(model, second)))
        for group in described:
            comparable = _likelihood_data(model) == _likelihood_data(models[0])
            group.add("aic_comparable", "", comparable, "whether the case has the same data as the first")
        fits[model.case.name] = described[0]
    compared = _side_by_side(fits)
    if notes := _notes(models, study.case):
        compared.attrs["notes"] = notes
    work.write("sensitivities", compared)
    if others:
        work.write("second_optima", _side_by_side(others))


def run(study: SpatialStudy, settings: SensitivitySettings, work: Work) -> None:
    fit.run(study, settings, work)
    compare_cases(study, settings, work)

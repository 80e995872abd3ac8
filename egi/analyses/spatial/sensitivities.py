"""`analysis=sensitivities`: every case, each from several starts, side by side."""

import pickle

import numpy as np

from egi.analyses.labels import axes
from egi.analyses.spatial import fit
from egi.analyses.spatial.describe import describe_fit
from egi.analyses.study import Study
from egi.engine.folder import Size
from egi.engine.group import Group, stack
from egi.engine.jobs import Column, Job, Values, row_by_row
from egi.engine.work import Work
from egi.inference.optimise import Minimum
from egi.spatial.feasibility import require_feasible
from egi.spatial.model import Model

_OPTIMUM_COLUMNS = {
    f"optimum_{name}": column._replace(dims=f"optimum {column.dims}")
    for name, column in list(fit.START_COLUMNS.items())[1:]
}
_COLUMNS: dict[str, Column] = fit.SEARCH_COLUMNS | _OPTIMUM_COLUMNS


def _fit_case(models: list[Model], seed: int, starts: int, width: int, row: int) -> Values:
    """The search, with its best optimum and its second; the best again if there is no second."""
    found = fit.find_optima(models[row], seed, starts)
    best_two = map(np.array, zip(*[*fit.contenders(found), found.best][:2], strict=True))
    values = fit.search_values(found) | dict(zip(_OPTIMUM_COLUMNS, best_two, strict=True))
    padding = ((0, 0), (0, width - len(models[row].parameters)))
    return {name: np.pad(one, padding, constant_values=np.nan) if one.ndim > 1 else one for name, one in values.items()}


def _likelihood_data(model: Model) -> bytes:
    """Two AICs can be compared only if this is the same."""
    data = model.data
    arrays = data.catches, data.marks.recaptured, data.survey_estimate, data.survey_cv, data.cpue_value, data.cpue_sd
    return pickle.dumps([array.tobytes() for array in arrays])


def check(study: Study) -> Size:
    for case in study.settings.cases:
        require_feasible(study.spatial_model(case))
    return fit.check(study)


def compare_cases(study: Study, work: Work) -> None:
    settings = study.settings
    models, cases = [study.spatial_model(case) for case in settings.cases], [case.name for case in settings.cases]
    width, starts = max(len(model.parameters) for model in models), settings.analysis.starts
    labels = axes(case=cases, start=starts, parameter=width).add("optimum", "optimum", [1, 2], "rank of the optimum")
    task = row_by_row(_fit_case, models, settings.seed, starts, width)
    results = work.complete(Job("work/cases", "Cases", "case", len(models), task, _COLUMNS, labels))
    columns, groups, others = {name: results[name] for name in _COLUMNS}, [], dict[str, Group]()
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
        groups.append(described[0])
    work.write("sensitivities", stack(groups, axes(case=cases)))
    if others:
        work.write("second_optima", stack(list(others.values()), axes(case=list(others))))


def run(study: Study, work: Work) -> None:
    fit.run(study, work)
    compare_cases(study, work)

"""`analysis=sensitivities`: every case, each from several starts, side by side."""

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
from egi.methods.spatial.model.idle import notices_of_data, why_case_is_idle
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.stock import Case, SpatialStock
from egi.methods.spatial.process.model import require_a_fit
from egi.methods.spatial.study import SpatialStudy, require_alternative
from egi.schema import Several

# A case's best optimum and its second, or the best again if there is no second.
_BEST = 0
_SECOND = 1
_OPTIMUM_COLUMNS = {
    f"optimum_{name}": column._replace(dims=f"optimum {column.dims}") for name, column in fit.END_COLUMNS.items()
}
_COLUMNS: dict[str, Column] = fit.SEARCH_COLUMNS | _OPTIMUM_COLUMNS
_BY_PARAMETER = ("start_values", "end_values", "optimum_end_values")


class SensitivitySettings(fit.FitSettings):
    cases: Several[str] | None


def _applies(case: Case, stock: SpatialStock) -> bool:
    """Whether the case would change a maximum-likelihood fit of this stock."""
    if case.sample_all_movements:  # it changes only the posterior
        return False
    if case.alternative is not None and case.alternative not in stock.alternatives:
        return False

    is_about_marks = not case.use_marks or case.mark_loss is not None or case.mark_detection is not None
    if is_about_marks and not stock.files.marks:
        return False

    is_about_areas = case.movement_by_sex or case.estimate_all_movements or case.density == "total"
    if is_about_areas and len(stock.areas) == 1:
        return False

    has_marks = bool(stock.files.marks and stock.files.recaptures)
    uses_mortality = has_marks or not stock.biology.is_logistic
    return case.natural_mortality is None or uses_mortality


def choose_cases(request: Request, study: SpatialStudy, settings: SensitivitySettings) -> list[Case]:
    """The cases that the analysis names, or else the stock file's, or else all that apply to the stock.

    The run's own case takes the place of its namesake, and is added unless the analysis names the cases.
    Raises InputError if a case does not exist, or needs an alternative that the stock lacks.
    """
    named = settings.cases or study.stock.cases
    cases = [request.option("case", name, Case) for name in named or request.composer.names("case")]
    request.raise_problems()
    if not named:
        cases = [case for case in cases if _applies(case, study.stock)]
    cases = [study.case if case.name == study.case.name else case for case in cases]
    for case in cases:
        require_alternative(study.stock, case)
    if not settings.cases and study.case not in cases:
        cases.append(study.case)
    return cases


def _fit_case(models: list[SpatialModel], seed: int, starts: int, most_parameters: int, row: int) -> Values:
    """The _COLUMNS of one case. Those by parameter are padded with NaN, so that all cases fit in one table."""
    model = models[row]
    found = fit.find_optima(model, seed, starts)
    best, *rivals = fit.contenders(found)
    second = rivals[0] if rivals else best

    values = fit.search_values(found)
    for name, column in fit.end_values([best, second]).items():
        values[f"optimum_{name}"] = column
    padding = ((0, 0), (0, most_parameters - len(model.parameters)))
    for name in _BY_PARAMETER:
        values[name] = np.pad(values[name], padding, constant_values=np.nan)
    return values


def _search_cases(models: list[SpatialModel], seed: int, starts: int, work: Work) -> list[Values]:
    """The _COLUMNS of each case, without their padding."""
    most_parameters = max(len(model.parameters) for model in models)
    labels = axes(case=[model.case.name for model in models], start=starts, parameter=most_parameters)
    labels.add("optimum", "optimum", [1, 2], "rank of the optimum")
    task = row_by_row(_fit_case, models, seed, starts, most_parameters)
    results = work.complete(Job("work/cases", "Cases", "case", len(models), task, _COLUMNS, labels))
    columns = {name: results[name] for name in _COLUMNS}

    searches = []
    for row, model in enumerate(models):
        values = {name: column[row] for name, column in columns.items()}
        for name in _BY_PARAMETER:
            values[name] = values[name][:, : len(model.parameters)]
        searches.append(values)
    return searches


def _optimum(values: Values, rank: int) -> Minimum:
    return Minimum(
        x=values["optimum_end_values"][rank],
        value=float(values["optimum_end_nll"][rank]),
        converged=bool(values["optimum_end_converged"][rank]),
        on_edge=bool(values["optimum_end_on_edge"][rank]),
    )


def _side_by_side(fits: dict[str, Group]) -> Group:
    """By case. A parameter that only some cases have is NaN in the others."""
    variables = {}
    for group in fits.values():
        variables.update(group.variables)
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
        notes += [notice.message for notice in notices_of_data(model)]
        reason = why_case_is_idle(model)
        if reason:
            notes.append(f"Case {model.case.name} tests nothing: {reason}.")
    return notes


def check(study: SpatialStudy, settings: SensitivitySettings) -> Size:
    """Raises InputError if, in some case, no parameters within their bounds let the catches be taken."""
    for case in study.cases:
        require_a_fit(study.model_of(case))
        require_feasible(study.model_of(case))
    return fit.check(study, settings)


def compare_cases(study: SpatialStudy, settings: SensitivitySettings, work: Work) -> None:
    """Write each case's best fit to `sensitivities`, and any rival that fits about as well to `second_optima`."""
    models = [study.model_of(case) for case in study.cases]
    searches = _search_cases(models, study.seed, settings.starts, work)

    best_fits: dict[str, Group] = {}
    second_fits: dict[str, Group] = {}
    for model, values in zip(models, searches, strict=True):
        name = model.case.name
        is_comparable = model.data.fingerprint() == models[0].data.fingerprint()
        meaning = "whether the case has the same data as the first"
        best_fits[name] = fit.describe_search(model, _optimum(values, _BEST), values)
        best_fits[name].add("aic_comparable", "", is_comparable, meaning)
        if np.isfinite(values["rival_gap"]):
            second_fits[name] = describe_fit(model, _optimum(values, _SECOND))
            second_fits[name].add("aic_comparable", "", is_comparable, meaning)

    compared = _side_by_side(best_fits)
    notes = _notes(models, study.case)
    if notes:
        compared.attrs["notes"] = notes
    work.write("sensitivities", compared)
    if second_fits:
        work.write("second_optima", _side_by_side(second_fits))


def run(study: SpatialStudy, settings: SensitivitySettings, work: Work) -> None:
    """Fit the run's own case, and then compare all the cases."""
    fit.run(study, settings, work)
    compare_cases(study, settings, work)

"""`analysis=profile` for a spatial stock: limits for each parameter and for current depletion."""

import numpy as np

from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.fitting import Search
from egi.inference.optimise import Minimum
from egi.inference.profile import MOST_POINTS, profile, rise_for
from egi.methods.spatial.analyses import fit
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import DEPLETION, SpatialModel
from egi.methods.spatial.process.model import integrates_errors
from egi.methods.spatial.study import SpatialStudy
from egi.schema import OpenShare

_DEPLETION_RANGE = (1e-7, 2.0)
_K_RANGE = (1.0, 1e8)  # where abundance is the parameter, and K follows from it
_COLUMNS = {
    "estimate": Column("", "value at the profile's minimum"),
    "minimum": Column("", "negative log-likelihood at the estimate", FRACTION),
    "lower": Column("", "lower confidence limit"),
    "upper": Column("", "upper confidence limit"),
    "lower_is_bound": Column("", "1 if the lower limit is only a bound, or the edge of what is feasible"),
    "upper_is_bound": Column("", "1 if the upper limit is only a bound, or the edge of what is feasible"),
    "lower_failed": Column("", "1 if the lower limit rests on a failed search, and may lie further out"),
    "upper_failed": Column("", "1 if the upper limit rests on a failed search, and may lie further out"),
    "value": Column("point", "value that the parameter is held at; NaN past the last point"),
    "nll": Column("point source", "negative log-likelihood; NaN where no feasible fit was found", FRACTION),
    "converged": Column("point", "1 if the fit at the point converged"),
}


class ProfileSettings(fit.FitSettings):
    level: OpenShare


def profiled(model: SpatialModel) -> dict[str, tuple[float, float]]:
    """With their ranges: the estimated parameters, the fixed movement and mark parameters, and the quantities."""
    profiled_even_if_fixed = ["eastward"]
    if model.data.marks.are_fitted:
        profiled_even_if_fixed += ["mark_loss", "mark_detection"]

    ranges = {}
    for parameter in model.parameters:
        if parameter.value is None or parameter.family in profiled_even_if_fixed:
            ranges[parameter.name] = (parameter.lower, parameter.upper)
    for name in model.quantities:
        ranges[name] = _DEPLETION_RANGE if name == DEPLETION else _K_RANGE
    return ranges


def _points(model: SpatialModel, points: dict[float, Minimum]) -> Values:
    """The columns by point, from the fit at each held value. NaN fills them up to MOST_POINTS."""
    fits = list(points.values())
    count = len(fits)
    value = np.full(MOST_POINTS, np.nan)
    converged = np.full(MOST_POINTS, np.nan)
    nll = np.full((MOST_POINTS, len(model.sources)), np.nan)

    value[:count] = list(points)
    converged[:count] = [one.converged for one in fits]
    is_feasible = np.isfinite([one.value for one in fits])
    nll_by_source = model.evaluate(np.array([one.x for one in fits])).nll
    nll[:count] = np.where(is_feasible[:, None], nll_by_source, np.nan)
    return {"value": value, "nll": nll, "converged": converged}


def _profile_one(model: SpatialModel, optima: list[Minimum], level: float, seed: int, row: int) -> Values:
    name, allowed_range = list(profiled(model).items())[row]
    if name in model.quantities and integrates_errors(model):
        model = model.with_uncertain_state()
        optima = [one._replace(x=np.append(one.x, np.zeros(len(model.quantities)))) for one in optima]
    found = profile(model, name, allowed_range, optima, rise_for(level), generator(seed, "profile", row))
    lower, upper = found.limits
    return {
        "estimate": found.estimate,
        "minimum": found.minimum,
        "lower": lower.value,
        "upper": upper.value,
        "lower_is_bound": lower.is_bound,
        "upper_is_bound": upper.is_bound,
        "lower_failed": lower.failed,
        "upper_failed": upper.failed,
        **_points(model, found.points),
    }


def profile_all(study: SpatialStudy, settings: ProfileSettings, work: Work, found: Search) -> None:
    """Write the group `profile`, walking out from every optimum in `found` that lies within the cut-off."""
    model = study.model
    names = list(profiled(model))
    rise = rise_for(settings.level)
    labels = axes(parameter=names, point=MOST_POINTS, source=model.sources)
    labels.attrs = {"level": settings.level, "rise": rise}
    task = row_by_row(_profile_one, model, fit.contenders(found, rise), settings.level, study.seed)
    work.complete(Job("profile", f"Profiles, {model.variant.name}", "parameter", len(names), task, _COLUMNS, labels))


def run(study: SpatialStudy, settings: ProfileSettings, work: Work) -> None:
    """Fit, and then profile."""
    found = fit.run(study, settings, work)
    profile_all(study, settings, work, found)

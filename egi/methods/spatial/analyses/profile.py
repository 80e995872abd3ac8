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
from egi.methods.spatial.study import SpatialStudy
from egi.schema import OpenShare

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
    also = ("eastward", "mark_loss", "mark_detection") if model.data.marks.placed.size else ("eastward",)
    ranges = {p.name: (p.lower, p.upper) for p in model.parameters if p.value is None or p.family in also}
    return ranges | {name: (1e-7, 2.0) if name == DEPLETION else (1.0, 1e8) for name in model.quantities}


def _profile_one(model: SpatialModel, optima: list[Minimum], level: float, seed: int, row: int) -> Values:
    name, ends = list(profiled(model).items())[row]
    found = profile(model, name, ends, optima, rise_for(level), generator(seed, "profile", row))
    fits, count = list(found.points.values()), len(found.points)
    value, converged = np.full((2, MOST_POINTS), np.nan)
    nll = np.full((MOST_POINTS, len(model.sources)), np.nan)
    value[:count], converged[:count] = list(found.points), [one.converged for one in fits]
    nll[:count] = np.where(
        [[np.isfinite(one.value)] for one in fits], model.evaluate(np.array([one.x for one in fits])).nll, np.nan
    )
    lower, upper = found.limits
    values = (
        found.estimate,
        found.minimum,
        lower.value,
        upper.value,
        lower.is_bound,
        upper.is_bound,
        lower.failed,
        upper.failed,
        value,
        nll,
        converged,
    )
    return dict(zip(_COLUMNS, values, strict=True))


def profile_all(study: SpatialStudy, settings: ProfileSettings, work: Work, found: Search) -> None:
    model = study.model
    labels = axes(parameter=list(profiled(model)), point=MOST_POINTS, source=model.sources)
    labels.attrs = {"level": settings.level, "rise": rise_for(settings.level)}
    task = row_by_row(_profile_one, model, fit.contenders(found, labels.attrs["rise"]), settings.level, study.seed)
    work.complete(
        Job("profile", f"Profiles, {model.variant.name}", "parameter", len(labels["parameter"]), task, _COLUMNS, labels)
    )


def run(study: SpatialStudy, settings: ProfileSettings, work: Work) -> None:
    profile_all(study, settings, work, fit.run(study, settings, work))

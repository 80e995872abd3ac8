"""`analysis=fit`: maximum likelihood from several starts. It is seldom slow, so it needs no Ray."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.jobs import Column, Values, generator
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.fitting import Search, optima, search
from egi.inference.optimise import Minimum
from egi.inference.profile import rise_for
from egi.methods.spatial.analyses.describe import describe_fit
from egi.methods.spatial.analyses.residuals import describe_residuals
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.feasibility import require_feasible
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Option

START_COLUMNS = {
    "start_values": Column("parameter", "parameters that the search began at"),
    "end_values": Column("parameter", "parameters that the search ended at"),
    "end_nll": Column("", "negative log-likelihood at the end of the search", FRACTION),
    "end_converged": Column("", "whether the search converged"),
    "end_on_edge": Column("", "whether the search ended on the edge of what is feasible"),
}
_SEARCH_COLUMNS = {
    "searches": Column("", "searches made: the starts, and more if those disagreed", FRACTION),
    "searches_reaching": Column("", "searches that ended at the estimate", FRACTION),
    "rival_gap": Column("", "how much worse in -ln L the next optimum is; NaN if none is within 1.92", FRACTION),
}


class FitSettings(Option):
    starts: Annotated[int, Field(ge=1, le=100_000)]


def find_optima(model: SpatialModel, seed: int, starts: int) -> Search:
    return search(model, starts, partial(generator, seed, "start"))


def contenders(found: Search, rise: float = rise_for(0.95)) -> list[Minimum]:
    """The best fit, then any other optima that fit about as well and may tell another story."""
    return [
        found.best,
        *(one for one in optima(found.ends)[1:] if one.converged and one.value < found.best.value + rise),
    ]


def search_values(found: Search) -> Values:
    ends, (best, *rivals) = zip(*found.ends[: len(found.starts)], strict=True), contenders(found)
    counts = len(found.ends), found.reached, rivals[0].value - best.value if rivals else np.nan
    return dict(zip(START_COLUMNS | _SEARCH_COLUMNS, map(np.array, (found.starts, *ends, *counts)), strict=True))


SEARCH_COLUMNS = {name: one._replace(dims=f"start {one.dims}") for name, one in START_COLUMNS.items()} | _SEARCH_COLUMNS


def describe_search(model: SpatialModel, best: Minimum, values: Values) -> Group:
    group = describe_fit(model, best)
    group.variables |= axes(start=len(values["end_nll"])).variables
    for name, column in SEARCH_COLUMNS.items():
        group.add(name, column.dims, values[name], column.long_name, column.units)
    return group


def check(study: SpatialStudy, settings: FitSettings) -> Size:
    require_feasible(study.model)
    return Size()


def run(study: SpatialStudy, settings: FitSettings, work: Work) -> Search:
    found = find_optima(study.model, study.seed, settings.starts)
    work.write("fit", describe_search(study.model, found.best, search_values(found)))
    work.write("residuals", describe_residuals(study.model, found.best.x))
    return found

"""`analysis=fit`: maximum likelihood from several starts. It is seldom slow, so it needs no Ray."""

from collections.abc import Sequence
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
from egi.methods.spatial.process.model import require_a_fit
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Option

END_COLUMNS = {
    "end_values": Column("parameter", "parameters that the search ended at"),
    "end_nll": Column("", "negative log-likelihood at the end of the search", FRACTION),
    "end_converged": Column("", "whether the search converged"),
    "end_on_edge": Column("", "whether the search ended on the edge of what is feasible"),
}
START_COLUMNS = {"start_values": Column("parameter", "parameters that the search began at")} | END_COLUMNS
_SEARCH_COLUMNS = {
    "searches": Column("", "searches made: the starts, and more if those disagreed", FRACTION),
    "searches_reaching": Column("", "searches that ended at the estimate", FRACTION),
    "rival_gap": Column("", "how much worse in -ln L the next optimum is; NaN if none is within 1.92", FRACTION),
}
SEARCH_COLUMNS = {
    name: column._replace(dims=f"start {column.dims}") for name, column in START_COLUMNS.items()
} | _SEARCH_COLUMNS


class FitSettings(Option):
    starts: Annotated[int, Field(ge=1, le=100_000)]


def find_optima(model: SpatialModel, seed: int, starts: int) -> Search:
    """Search from `starts` starting points, and from more while the searches disagree."""
    return search(model, starts, partial(generator, seed, "start"))


def contenders(found: Search, rise: float = rise_for(0.95)) -> list[Minimum]:
    """The best fit, then any other optima within `rise` of it in -ln L, which may tell another story."""
    best = found.best
    others = optima(found.ends)[1:]
    rivals = [other for other in others if other.converged and other.value < best.value + rise]
    return [best, *rivals]


def end_values(ends: Sequence[Minimum]) -> Values:
    """The END_COLUMNS, with a row for each of `ends`."""
    return {
        "end_values": np.array([end.x for end in ends]),
        "end_nll": np.array([end.value for end in ends]),
        "end_converged": np.array([end.converged for end in ends]),
        "end_on_edge": np.array([end.on_edge for end in ends]),
    }


def search_values(found: Search) -> Values:
    """The SEARCH_COLUMNS. Searches beyond the starts that were asked for are counted, but have no row."""
    best, *rivals = contenders(found)
    rival_gap = rivals[0].value - best.value if rivals else np.nan
    return {
        "start_values": np.array(found.starts),
        **end_values(found.ends[: len(found.starts)]),
        "searches": np.array(len(found.ends)),
        "searches_reaching": np.array(found.reached),
        "rival_gap": np.array(rival_gap),
    }


def describe_search(model: SpatialModel, best: Minimum, values: Values) -> Group:
    """The `best` fit, with the record of its search that `search_values` gave."""
    group = describe_fit(model, best)
    group.variables |= axes(start=len(values["end_nll"])).variables
    for name, column in SEARCH_COLUMNS.items():
        group.add(name, column.dims, values[name], column.long_name, column.units)
    return group


def check(study: SpatialStudy, settings: FitSettings) -> Size:
    """Raises InputError if the model cannot be fitted, or no parameters let the catches be taken."""
    require_a_fit(study.model)
    require_feasible(study.model)
    return Size()


def run(study: SpatialStudy, settings: FitSettings, work: Work) -> Search:
    """Write the groups `fit` and `residuals`. Returns the search, for analyses that start from its optima."""
    found = find_optima(study.model, study.seed, settings.starts)
    work.write("fit", describe_search(study.model, found.best, search_values(found)))
    work.write("residuals", describe_residuals(study.model, found.best.x))
    return found

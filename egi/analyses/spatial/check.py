"""`analysis=check` for a spatial stock: the inputs are read and stored, and nothing is fitted."""

from egi.analyses.study import Study
from egi.engine.folder import Size
from egi.engine.work import Work
from egi.spatial.feasibility import require_feasible, require_priors_within_bounds


def check(study: Study) -> Size:
    require_priors_within_bounds(study.model)
    require_feasible(study.model)
    return Size()


def run(study: Study, work: Work) -> None:
    """The report of the stored inputs is the whole result."""

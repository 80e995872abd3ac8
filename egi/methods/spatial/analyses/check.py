"""`analysis=check` for a spatial stock: the inputs are read and stored, and nothing is fitted."""

from dataclasses import replace

from egi.engine.folder import Size
from egi.engine.work import Work
from egi.methods.spatial.model.feasibility import require_feasible, require_priors_within_bounds
from egi.methods.spatial.study import SpatialStudy
from egi.schema import Option


def prepare(study: SpatialStudy, settings: Option) -> SpatialStudy:
    """Have the alternatives' tables read too, though no case asks for them."""
    return replace(study, reads_every_table=True)


def check(study: SpatialStudy, settings: Option) -> Size:
    """Raises InputError if a prior lies far outside its bounds, or no parameters let the catches be taken."""
    require_priors_within_bounds(study.model)
    require_feasible(study.model)
    return Size()


def run(study: SpatialStudy, settings: Option, work: Work) -> None:
    """The report of the stored inputs is the whole result."""

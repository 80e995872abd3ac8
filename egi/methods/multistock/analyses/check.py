"""`analysis=check` for several stocks: the inputs are read and stored, and nothing is fitted."""

from egi.engine.folder import Size
from egi.engine.work import Work
from egi.methods.multistock.study import MultistockStudy
from egi.schema import Option


def check(study: MultistockStudy, settings: Option) -> Size:
    """Raises InputError if the model cannot be built."""
    _ = study.model
    return Size()


def run(study: MultistockStudy, settings: Option, work: Work) -> None:
    """The report of the stored inputs is the whole result."""

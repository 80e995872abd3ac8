"""`analysis=check` for several stocks: the inputs are read and stored, and nothing is fitted."""

from egi.engine.folder import Size
from egi.engine.work import Work
from egi.methods.multistock.model.variants import check_variants, records_of
from egi.methods.multistock.study import MultistockStudy
from egi.schema import Option


def check(study: MultistockStudy, settings: Option) -> Size:
    """Raises InputError if the model cannot be built, or one of the management variants could not be run."""
    model = study.model
    if names := list(study.stock.management.variants):
        check_variants(model, records_of(model, study.tables), names)
    return Size()


def run(study: MultistockStudy, settings: Option, work: Work) -> None:
    """The report of the stored inputs is the whole result."""

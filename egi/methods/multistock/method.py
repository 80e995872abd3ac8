"""Several stocks on shared grounds, as the framework sees them."""

from typing import TYPE_CHECKING, Any

from egi.config.request import Request
from egi.errors import InputError
from egi.method import Analysis, Method
from egi.methods.multistock.analyses import check, conditioning, fit, implementation
from egi.methods.multistock.study import MultistockStudy, configure_multistock
from egi.methods.multistock.variant_study import configure_variants
from egi.schema import Option

if TYPE_CHECKING:
    from egi.report.parts import Report


def _configure(request: Request, settings: Option) -> MultistockStudy:
    if isinstance(settings, implementation.ImplementationSettings):
        return configure_variants(request)
    if request.values.get("procedure"):
        raise InputError(f"procedure does not apply to analysis={settings.name}. It is for analysis=implementation.")
    return configure_multistock(request)


def _report() -> "Report":
    """Imported late, so that workers need not load the plotting libraries."""
    from egi.methods.multistock.report.page import REPORT

    return REPORT


METHOD = Method[Any](
    kind="multistock",
    analyses={
        "check": Analysis(Option, check.run, check.check),
        "fit": Analysis(fit.SearchSettings, fit.run, fit.check),
        "condition": Analysis(
            conditioning.ConditioningSettings, conditioning.bootstrap_sets, conditioning.check, conditioning.prepare
        ),
        "implementation": Analysis(
            implementation.ImplementationSettings, implementation.run, implementation.check, conditioning.prepare
        ),
    },
    configure=_configure,
    report=_report,
    keys=("procedure",),
    aliases={"assessment": "implementation"},
    growable=("analysis.replicates",),
)

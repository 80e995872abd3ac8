"""Several stocks with a procedure, whose management variants are to be tested."""

from dataclasses import dataclass
from functools import cached_property

from egi.config.request import Request
from egi.methods.common.truth import Records
from egi.methods.management.door import RuleStudy, procedure_for_variants
from egi.methods.multistock.model.stock import MultistockStock
from egi.methods.multistock.model.variants import records_of
from egi.methods.multistock.study import MultistockStudy, configure_multistock
from egi.schema import Option


@dataclass(frozen=True, kw_only=True)
class VariantStudy(RuleStudy[MultistockStock], MultistockStudy):
    def options(self) -> dict[str, Option]:
        return super().options() | {"procedure": self.procedure}

    def checksums(self) -> dict[str, str]:
        return super().checksums() | self.rule_checksums()

    @cached_property
    def records(self) -> Records:
        return records_of(self.model, self.tables)


def configure_variants(request: Request) -> VariantStudy:
    stock = configure_multistock(request).stock
    procedure = procedure_for_variants(request, stock.management.adjustments)
    return VariantStudy(stock=stock, seed=request.seed, procedure=procedure)

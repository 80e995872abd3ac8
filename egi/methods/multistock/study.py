"""A multi-stock file with its tables and its model."""

from dataclasses import dataclass
from functools import cached_property

from egi.config.request import Request
from egi.engine.labels import WHALES
from egi.engine.work import Work
from egi.method import Study
from egi.methods.multistock.labels import SEXES, axes
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.stock import MultistockStock
from egi.methods.multistock.model.tables import read_multistock_tables
from egi.tables.table import InputTable


@dataclass(frozen=True, kw_only=True)
class MultistockStudy(Study[MultistockStock]):
    """The rows of `tables["surveys"]`, if there is one, have year, area, estimate, cv_fit and cv_rule."""

    def read_tables(self) -> dict[str, InputTable]:
        return read_multistock_tables(self.stock)

    @cached_property
    def model(self) -> MultistockModel:
        return MultistockModel(self.stock, self.tables)

    def describe(self, work: Work) -> None:
        model = self.model
        group = axes(year=model.years, sex=SEXES, area=model.areas, stock=model.stocks)
        group.add("catch", "year sex area", model.catches, "whales killed; half of the unsexed are female", WHALES)
        group.attrs["hypothesis"] = model.hypothesis
        work.write("data", group)


def configure_multistock(request: Request) -> MultistockStudy:
    stock = request.stock(MultistockStock)
    request.raise_problems()
    return MultistockStudy(stock=stock, seed=request.seed)

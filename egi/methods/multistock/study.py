"""A multi-stock file with its tables and its model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from egi.config.request import Request
from egi.engine.group import Group
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.method import Study
from egi.methods.multistock.given_sets import GivenSets
from egi.methods.multistock.labels import SEXES, axes
from egi.methods.multistock.model.model import MultistockModel
from egi.methods.multistock.model.observations import OceanData, ocean_data
from egi.methods.multistock.model.stock import MultistockStock
from egi.methods.multistock.model.tables import read_multistock_tables
from egi.schema import flatten
from egi.tables.table import InputTable

_CONDITIONED_ON = {
    "first_year",
    "last_year",
    "stocks",
    "areas",
    "hypothesis",
    "absent_stocks",
    "dispersal",
    "tag_reporting",
    "true_catches",
    "reading",
    "biology",
    "bounds",
    "parameters",
    "conditioning",
}


@dataclass(frozen=True, kw_only=True)
class MultistockStudy(Study[MultistockStock]):
    """The rows of `tables["surveys"]`, if there is one, have year, area, estimate, cv_fit and cv_rule."""

    given_sets: GivenSets | None = None  # from `analysis.parameter_sets`

    def read_tables(self) -> dict[str, InputTable]:
        return read_multistock_tables(self.stock)

    @cached_property
    def model(self) -> MultistockModel:
        return MultistockModel(self.stock, self.tables)

    @cached_property
    def data(self) -> OceanData:
        return ocean_data(self.model, self.tables)

    def uses(self, source: str) -> bool:
        """Whether there are data of that source, with a weight above zero."""
        rows = {"surveys": self.data.seen.estimate, "tags": self.data.seen.tagged, "ages": self.data.aged}[source]
        return len(rows) > 0 and getattr(self.stock.conditioning.weights, source) > 0

    def checksums(self) -> dict[str, str]:
        found = super().checksums()
        if self.given_sets is not None:
            found["parameter_sets"] = self.given_sets.checksum
        return found

    @cached_property
    def conditioning_identity(self) -> dict[str, Any]:
        """The settings and tables that a fit depends on."""
        settings = flatten({"stock": self.stock.model_dump(mode="json", include=_CONDITIONED_ON)})
        found = {key: value for key, value in settings.items() if value is not None}
        return found | {f"inputs.{name}": table.checksum for name, table in self.tables.items()}

    def describe(self, work: Work) -> None:
        work.write("data", describe_data(self.model, self.data))


def describe_data(model: MultistockModel, data: OceanData) -> Group:
    """`/data`."""
    sampling = data.sampling
    seen = data.seen
    group = axes(
        year=model.years,
        sex=SEXES,
        area=model.areas,
        stock=model.stocks,
        age=model.stock.biology.last_age + 1,
        survey=len(seen.estimate),
        recovery=len(seen.recovered),
        age_sample=len(data.aged),
    )
    group.attrs["hypothesis"] = model.hypothesis
    group.add("catch", "year sex area", model.catches, "whales killed; half of the unsexed are female", WHALES)
    feeds = np.zeros((len(model.stocks), len(model.areas)), bool)
    feeds[tuple(model.constants.feeding.T)] = True
    group.add("feeds", "stock area", feeds, "whether the stock can feed in the sub-area")

    places = {"survey": sampling.surveys, "recovery": sampling.recoveries, "age_sample": sampling.age_samples}
    for dim, place in places.items():
        group.add(f"{dim}_year", dim, model.years[place[:, 0]], "calendar year", "year")
        group.add(f"{dim}_area", dim, np.array(model.areas)[place[:, 1]], "sub-area")
    group.add("survey_estimate", "survey", seen.estimate, "estimate of the whales aged 1+", WHALES)
    group.add("survey_cv", "survey", seen.cv, "CV of the estimate, in the fit", FRACTION)
    group.add("tagged", "", seen.tagged.sum(), "whales tagged", WHALES)
    group.add("recovered", "recovery", seen.recovered, "tags recovered after the year of their release", "tags")
    group.add("age_sample_sex", "age_sample", np.array(SEXES)[sampling.age_samples[:, 2]], "sex")
    group.add("aged", "age_sample", data.aged, "whales aged", WHALES)
    group.add("age_share", "age_sample age", np.pad(seen.age_shares, ((0, 0), (1, 0))), "share of the sample", FRACTION)
    return group


def configure_multistock(request: Request) -> MultistockStudy:
    stock = request.stock(MultistockStock)
    request.raise_problems()
    return MultistockStudy(stock=stock, seed=request.seed)

"""A sex-ratio stock with its selectivity model, and any trial."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from egi.engine.work import Work
from egi.method import Study
from egi.methods.sexratio.analyses.describe import describe_data
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.model.idle import idle_settings, require_rising_trend
from egi.methods.sexratio.model.inputs import Population, populations, read_tables
from egi.methods.sexratio.model.stock import ModelSettings, SexRatioStock
from egi.schema import Count, Option, Positive
from egi.tables.table import InputTable


@dataclass(frozen=True, kw_only=True)
class SexRatioStudy(Study[SexRatioStock]):
    model: ModelSettings
    msyr: float

    def options(self) -> dict[str, Option]:
        return {"stock": self.stock, "model": self.model}

    def further_settings(self) -> dict[str, Any]:
        return {"msyr": self.msyr}

    def read_tables(self) -> dict[str, InputTable]:
        return read_tables(self.stock)

    def populations(self, model: ModelSettings | None = None, years_dropped: int = 0) -> list[Population]:
        require_rising_trend(self.stock, model or self.model)
        return populations(self.stock, self.tables["catches"], model or self.model, self.msyr, years_dropped)

    def describe(self, work: Work) -> None:
        found = self.populations()
        data = by_stratum(found, [describe_data(one) for one in found])
        if notes := idle_settings(self.stock, self.tables["catches"], self.model, found):
            data.attrs["notes"] = notes
        work.write("data", data)


class Trial(Option):
    true_model: str
    K: Positive
    outer: Count
    inner: Count
    dispersion: Positive | None
    dispersion_factor: Positive
    extra_years: Annotated[int, Field(ge=0, le=1000)]
    averaged_years: Count


@dataclass(frozen=True, kw_only=True)
class TrialStudy(SexRatioStudy):
    trial: Trial
    true_model: ModelSettings

    def options(self) -> dict[str, Option]:
        return super().options() | {"trial": self.trial}

    def further_settings(self) -> dict[str, Any]:
        return {"true_model": self.true_model.model_dump(mode="json")} | super().further_settings()

    def folder_name(self, analysis: str) -> list[str]:
        return [self.trial.name]

"""A sex-ratio stock with its selectivity model, and any trial."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from egi.engine.work import Work
from egi.method import Study
from egi.methods.sexratio.analyses.describe import describe_data
from egi.methods.sexratio.analyses.strata import by_stratum
from egi.methods.sexratio.model.catch_table import read_tables
from egi.methods.sexratio.model.inputs import Population, populations
from egi.methods.sexratio.model.stock import ModelSettings, SexRatioStock
from egi.methods.sexratio.model.unused_settings import require_rising_trend, unused_settings
from egi.schema import Count, Option, Positive
from egi.stored_notices import as_notes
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
        """The stock's populations under `model`, or else the study's. Raises InputError if it does not suit them."""
        model = model or self.model
        require_rising_trend(self.stock, model)
        return populations(self.stock, self.tables["catches"], model, self.msyr, years_dropped)

    def describe(self, work: Work) -> None:
        populations = self.populations()
        data = by_stratum(populations, [describe_data(population) for population in populations])
        notes = unused_settings(self.stock, self.tables["catches"], self.model, populations)
        if notes:
            data.attrs |= as_notes(notes)
        work.write("data", data)


class Trial(Option):
    """A robustness trial (Annex D): the truth that data sets are drawn from, and how many."""

    true_model: str
    K: Positive  # the true K, which is also the one tested
    outer: Count  # data sets drawn from the truth
    inner: Count  # data sets drawn from the fit to each of those
    dispersion: Positive | None  # the true σ of every fishery, in place of the fitted ones
    dispersion_factor: Positive  # multiplies σ
    extra_years: Annotated[int, Field(ge=0, le=1000)]  # of catches, after the table's last
    averaged_years: Count  # the last years whose mean catch is carried on
    # False is kept as None, which is no part of a run's identity.
    stop_early: Annotated[bool | None, AfterValidator(lambda wanted: wanted or None)] = None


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

"""What a stock file says about a stock assessed by the sex-ratio method."""

from typing import Literal, Self

from pydantic import Field, model_validator

from egi.schema import Age, OpenShare, Option, Positive, Schema, Year
from egi.tables.settings import StockBase


class BiologySettings(Schema):
    """Survival is yearly, and ages are in years. `msyl` is for ages 1+."""

    juvenile_survival: OpenShare
    adult_survival: OpenShare
    last_juvenile_age: Age = 1
    maturity: Age
    full_recruitment: Age
    plus_group: Age = 15
    msyl: OpenShare = 0.6

    @property
    def first_age_of_full_adults(self) -> int:
        """From this age on, whales are alike in survival, maturity and recruitment."""
        return max(self.maturity, self.full_recruitment, self.last_juvenile_age + 1)

    @model_validator(mode="after")
    def _plus_group_is_oldest(self) -> Self:
        if self.plus_group < self.first_age_of_full_adults:
            raise ValueError("plus_group must be past last_juvenile_age and not below maturity or full_recruitment")
        return self


class Fishery(Schema):
    """The rows of the catch table that share a selectivity and an overdispersion. Unset fields match every row."""

    fleet: str | None = None
    stratum: str | None = None
    years: tuple[Year, Year] | None = None
    role: Literal["north", "south"] | None = None


class SexRatioFiles(Schema):
    catches: str


class SexRatioStock(StockBase):
    """A stock file of the sex_ratio kind. docs/stock-files.md describes each key."""

    kind: Literal["sex_ratio"]
    files: SexRatioFiles
    first_year: Year | None = None
    last_year: Year | None = None
    largest_K: Positive = 200_000
    biology: BiologySettings
    trend_years: tuple[Year, Year] | None = None
    fisheries: dict[str, Fishery] = Field(default_factory=dict)
    stratum_fisheries: dict[str, Fishery] = Field(default_factory=dict)
    fewest_sexed: Positive = 5
    variance: Literal["binomial", "poisson"] = "binomial"
    default_model: str = "constant"


class ModelSettings(Option):
    form: str  # a key of selectivity.FORMS
    by_stratum: bool = False  # whether each stratum is a population of its own

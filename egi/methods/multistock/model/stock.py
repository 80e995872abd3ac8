"""The stock file of several breeding stocks that mix in sub-areas."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from egi.errors import suggest
from egi.methods.multistock.model.management import ManagementPlan
from egi.schema import Age, NotNegative, Positive, Schema, Several, Share, Year
from egi.tables.settings import StockBase
from egi.tables.table import name_key


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("the lower bound must be below the upper")
    return bounds


Range = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]


class MultistockFiles(Schema):
    catches: str
    mixing: str
    surveys: str | None = None
    tag_releases: str | None = None
    tag_recoveries: str | None = None
    catch_at_age: str | None = None

    @model_validator(mode="after")
    def _tags_have_both(self) -> Self:
        if (self.tag_releases is None) != (self.tag_recoveries is None):
            raise ValueError("give both tag_releases and tag_recoveries, or neither")
        return self


class SharedBiology(Schema):
    """The same for every stock."""

    natural_mortality: Annotated[float, Field(gt=0, le=1)]
    last_age: Annotated[int, Field(ge=3, le=100)]  # a plus group
    age_at_maturity: Age
    msyr: Annotated[float, Field(gt=0, le=0.2)]
    msyl: Annotated[float, Field(ge=0.4, le=0.9)] = 0.6
    msy_component: Literal["one_plus", "mature"] = "one_plus"  # the whales of which MSYR is a share

    @model_validator(mode="after")
    def _matures_in_time(self) -> Self:
        if self.age_at_maturity > self.last_age:
            raise ValueError("age_at_maturity must not be above last_age")
        return self


class FamilyBounds(Schema):
    """The bounds of every parameter of a family, unless it has its own under `parameters`."""

    K: Range = (100.0, 1e6)
    mixing: Range = (1e-6, 1.0)
    dispersal: Range = (1e-6, 0.4)
    reporting: Range = (0.01, 1.0)
    a50: Range | None = None  # from 1 to the last age
    width: Range = (0.1, 20.0)


class ParameterChoice(Schema):
    value: NotNegative | None = None  # fixes it
    bounds: Range | None = None


class SourceWeights(Schema):
    surveys: NotNegative = 1.0
    tags: NotNegative = 1.0
    ages: NotNegative = 1.0


class ConditioningRules(Schema):
    """How the model is fitted to the data, and how pseudo-data are drawn."""

    weights: SourceWeights = Field(default_factory=SourceWeights)
    estimates: Literal["estimate", "estimate_prorated"] = "estimate"  # the column fitted; a rule is told `estimate`
    g0: Positive = 1.0  # the share of the whales that a survey counts
    tag_lambda: Positive = 2.0  # the variance of recoveries is (1 + 1 / λ) times their mean
    count_empty_age_cells: bool = False  # in the n of the ages' variance
    least_final_depletion: Annotated[float, Field(ge=0, lt=1)] = 0.05
    least_pseudo_estimate: NotNegative = 0.0  # a smaller one is drawn again


class MultistockStock(StockBase):
    kind: Literal["multistock"]
    first_year: Year  # at whose start every stock is pristine
    last_year: Year  # of the past catches
    stocks: Several[str]
    areas: Several[str]
    hypothesis: str | None = None  # which rows of the mixing table apply; not needed if it has only one
    absent_stocks: dict[str, Several[str]] = Field(default_factory=dict)  # by hypothesis, those that it does not have
    dispersal: dict[str, tuple[str, str]] = Field(default_factory=dict)  # the linked pairs, by the name of their rate
    tag_reporting: dict[str, Share | str] = Field(default_factory=dict)  # by sub-area; elsewhere it is 1
    true_catches: Literal["total", "total_high"] = "total"  # the column that the stocks lose; a rule is told `total`
    files: MultistockFiles
    biology: SharedBiology
    bounds: FamilyBounds = Field(default_factory=FamilyBounds)
    parameters: dict[str, ParameterChoice | None] = Field(default_factory=dict)
    conditioning: ConditioningRules = Field(default_factory=ConditioningRules)
    management: ManagementPlan = Field(default_factory=ManagementPlan)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.last_year <= self.first_year:
            raise ValueError("last_year must be after first_year")
        for key, names in (("stocks", self.stocks), ("areas", self.areas)):
            if len({name_key(name) for name in names}) < len(names):
                raise ValueError(f"{key} has two names that differ only in case or spacing")
        for hypothesis, absent in self.absent_stocks.items():
            _require_known(f"absent_stocks.{hypothesis}", absent, self.stocks, "stocks")
        self._check_links()
        self.management.check_areas(self.areas)
        _require_known("tag_reporting", list(self.tag_reporting), self.areas, "areas")
        for area, rate in self.tag_reporting.items():
            if not (rate.isidentifier() if isinstance(rate, str) else rate > 0):
                raise ValueError(f"tag_reporting.{area} must be a parameter's name, or above 0 and at most 1")
        return self

    def _check_links(self) -> None:
        linked: dict[frozenset[str], str] = {}
        for name, pair in self.dispersal.items():
            _require_known(f"dispersal.{name}", list(pair), self.stocks, "stocks")
            if pair[0] == pair[1]:
                raise ValueError(f"dispersal.{name} links {pair[0]} to itself")
            if linked.setdefault(frozenset(pair), name) != name:
                raise ValueError(f"dispersal.{name} links the same stocks as dispersal.{linked[frozenset(pair)]}")


def _require_known(key: str, names: list[str], known: list[str], noun: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(
                f"{key} names '{name}', which is not one of the {noun}. {suggest(name, known)}".rstrip(".")
            )

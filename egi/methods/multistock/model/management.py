"""The part of a stock file that says how the ocean might be managed: its variants, and its future surveys."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from egi.errors import suggest
from egi.methods.management.door import LONGEST_LAG
from egi.schema import Count, NotNegative, Positive, Schema, Several, Year

Years = Annotated[Count, Field(le=1000)]
AreaNames = Annotated[list[str], BeforeValidator(lambda given: given if isinstance(given, list) else [given])]


class SmallAreaChoice(Schema):
    """Sub-areas with one limit."""

    areas: Several[str]
    taken_in: AreaNames | None = None  # unset, in all of them; empty, the limit goes untaken

    @property
    def fished(self) -> list[str]:
        return self.areas if self.taken_in is None else self.taken_in


class ManagementVariant(Schema):
    """A division of the ocean. Combination Areas and Medium Areas are given by their sub-areas."""

    small_areas: list[SmallAreaChoice] = Field(default_factory=list)
    combination_areas: list[Several[str]] = Field(default_factory=list)  # one limit, cascaded to its Small Areas
    medium_areas: list[Several[str]] = Field(default_factory=list)  # whose limit caps the sum of those within

    def small_areas_in(self, areas: list[str]) -> list[SmallAreaChoice]:
        return [small for small in self.small_areas if set(small.areas) <= set(areas)]

    @property
    def areas_with_limits(self) -> list[list[str]]:
        """The Combination Areas, and then the Small Areas that are in none."""
        combined = {name for areas in self.combination_areas for name in areas}
        alone = [small.areas for small in self.small_areas if not combined & set(small.areas)]
        return [*self.combination_areas, *alone]


class FutureSurveys(Schema):
    """Each sub-area is surveyed on its own, as precisely as it has been in the past."""

    areas: Several[str] | None = None  # unset, all that have a past survey
    first_year: Year | None = None  # unset, that of the first limit
    interval: Years = 6
    lag: Annotated[int, Field(ge=0, le=LONGEST_LAG)] = 2  # years until a limit can use a survey
    bias: Positive = 1.0
    added_cv: NotNegative = 0.0
    degrees_of_freedom: Count = 10  # of a reported CV


class Recruitment(Schema):
    """The share of each age that can be caught is 1 / (1 + exp(-(age - a50) / width))."""

    a50: Positive
    width: Positive


class EquivalentChoice(Schema):
    """Where the single stock that gives the thresholds differs from the stocks themselves."""

    recruitment: Recruitment | None = None  # unset, whales are recruited as they mature
    msyr: Annotated[float, Field(gt=0, le=0.2)] | None = None  # of ages 1+; unset, the stocks' own


class ManagementPlan(Schema):
    horizon: Years = 100  # of catches
    block: Years = 6  # that one limit holds for
    fixed_catches: dict[str, NotNegative] = Field(default_factory=dict)  # whales a year, by sub-area, in every variant
    adjustments: bool = True  # whether the Catch Limit Algorithm has its phase-out and its sex-ratio rule
    incomplete_totals: Literal["refuse", "skip", "use"] = "refuse"  # past surveys of only part of a group of sub-areas
    surveys: FutureSurveys = Field(default_factory=FutureSurveys)
    equivalent_stock: EquivalentChoice = Field(default_factory=EquivalentChoice)
    variants: dict[str, ManagementVariant | None] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _nothing_means_no_limits(self) -> Self:
        self.variants = {name: variant or ManagementVariant() for name, variant in self.variants.items()}
        return self

    def variant(self, name: str) -> ManagementVariant:
        return self.variants[name] or ManagementVariant()

    def check_areas(self, known: list[str]) -> None:
        """Raises ValueError, naming the key, for sub-areas that are unknown or that do not nest."""
        _require_areas("management.fixed_catches", list(self.fixed_catches), known)
        _require_areas("management.surveys.areas", self.surveys.areas or [], known)
        for name in self.variants:
            _check_variant(f"management.variants.{name}", self.variant(name), known)


def _require_areas(key: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(
                f"{key} names '{name}', which is not one of the areas. {suggest(name, known)}".rstrip(". ")
            )


def _require_apart(key: str, groups: list[list[str]], known: list[str]) -> None:
    first_holder: dict[str, int] = {}
    for place, areas in enumerate(groups):
        _require_areas(f"{key}.{place}", areas, known)
        for name in areas:
            if first_holder.setdefault(name, place) != place:
                raise ValueError(f"{key}.{place} overlaps {key}.{first_holder[name]}: both have {name}")


def _require_whole(key: str, groups: list[list[str]], parts: list[list[str]], noun: str) -> None:
    for place, areas in enumerate(groups):
        for part in parts:
            if set(part) & set(areas) and not set(part) <= set(areas):
                raise ValueError(f"{key}.{place} has only a part of the {noun} {' + '.join(part)}")


def _check_variant(key: str, variant: ManagementVariant, known: list[str]) -> None:
    small_areas = [small.areas for small in variant.small_areas]
    _require_apart(f"{key}.small_areas", small_areas, known)
    for place, small in enumerate(variant.small_areas):
        for name in small.fished:
            if name not in small.areas:
                raise ValueError(f"{key}.small_areas.{place}.taken_in names '{name}', which is not one of its areas")

    in_small_areas = {name for areas in small_areas for name in areas}
    _require_apart(f"{key}.combination_areas", variant.combination_areas, known)
    _require_whole(f"{key}.combination_areas", variant.combination_areas, small_areas, "Small Area")
    for place, areas in enumerate(variant.combination_areas):
        for name in areas:
            if name not in in_small_areas:
                raise ValueError(f"{key}.combination_areas.{place} has {name}, which is in no Small Area")

    _require_apart(f"{key}.medium_areas", variant.medium_areas, known)
    _require_whole(f"{key}.medium_areas", variant.medium_areas, small_areas, "Small Area")
    _require_whole(f"{key}.medium_areas", variant.medium_areas, variant.combination_areas, "Combination Area")
    for place, areas in enumerate(variant.medium_areas):
        if not in_small_areas & set(areas):
            raise ValueError(f"{key}.medium_areas.{place} holds no Small Area, so it would cap nothing")

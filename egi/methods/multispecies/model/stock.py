"""The stock file of a hunt."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from egi.errors import suggest
from egi.methods.management.model.uptake import CarryOver, ShareTaken
from egi.schema import Count, NotNegative, Positive, Schema, Several, Share
from egi.tables.settings import StockBase


class SpeciesEntry(Schema):
    """One species of a hunt. The keys from `carry_over` on are those of its own analysis."""

    stock: str
    procedure: str
    tonnes_per_strike: Positive
    usual_strikes: NotNegative  # a year, at today's need
    carry_over: CarryOver | None = None
    share_taken: ShareTaken | None = None
    posterior: str | None = None
    managed: Several[str] | None = None
    areas: dict[str, NotNegative] | None = None
    female_share: Share | None = None
    survey_interval: Count | None = None
    survey_cv: Annotated[float, Field(gt=0, le=3)] | None = None


class HuntStock(StockBase):
    paths: ClassVar[tuple[str, ...]] = ("species.*.posterior",)

    kind: Literal["multispecies"]
    need: Positive  # tonnes a year
    flexibility: bool
    order: Several[str] | None = None  # in which the species make up a shortfall; unset, all, as they are listed
    species: Annotated[dict[str, SpeciesEntry], Field(min_length=1, max_length=50)]

    @field_validator("species")
    @classmethod
    def _have_plain_names(cls, species: dict[str, SpeciesEntry]) -> dict[str, SpeciesEntry]:
        for name in species:  # each names a folder of the store
            if not re.fullmatch(r"[^\W\d_][\w-]*", name):
                raise ValueError(f"'{name}' must start with a letter and hold only letters, digits, _ and -")
        if len({name.casefold() for name in species}) < len(species):
            raise ValueError("two names differ only in their capitals")
        return species

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.reading.model_fields_set:
            raise ValueError("a hunt has no tables, so reading belongs in the stock file of each species")
        self.order = self.order or list(self.species)
        for name in self.order:
            if name not in self.species:
                advice = suggest(name, list(self.species))
                raise ValueError(f"order names '{name}', which is not under species. {advice}")
        return self

"""A scenario: which truth a rule is tested on, and what goes wrong in it."""

from typing import Annotated, Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from egi.methods.management.model.evidence import Records
from egi.schema import Count, Option, Positive, Share

CHANGE_YEARS = 100
_OF_THE_TRIALS = {
    "msyr": 0.01,
    "initial_depletion": 0.99,
    "msy_component": "mature",
    "protection_years": 0,
    "past_catch_reported": 1.0,
}


class Scenario(Option):
    truth: Literal["posterior", "rmp"] = "posterior"
    msyr: Annotated[float, Field(gt=0, le=0.1)] | None = None
    initial_depletion: Annotated[float, Field(ge=0.01, lt=1)] | None = None
    msy_component: Literal["mature", "one_plus"] | None = None
    protection_years: Annotated[int, Field(ge=0, le=200)] | None = None
    past_catch_reported: Positive | None = None
    survey_bias: Positive = 1.0
    survey_noise: bool = True
    survey_interval: Count | None = None  # in place of the analysis' own
    catch_reported: Annotated[float, Field(gt=0, le=1)] = 1.0  # the share of future kills that count toward the limit
    catastrophe_chance: Share = 0.0
    catastrophe_deaths: Annotated[float, Field(ge=0, lt=1)] = 0.5
    final_K: Positive = 1.0  # times the present, reached in a straight line over 100 years
    final_productivity: Positive = 1.0

    @model_validator(mode="after")
    def _suits_its_truth(self) -> Self:
        for key, usual in _OF_THE_TRIALS.items():
            if self.truth == "rmp" and getattr(self, key) is None:
                setattr(self, key, usual)
            elif self.truth != "rmp" and getattr(self, key) is not None:
                raise ValueError(f"{key} is for the IWC's trials, such as scenario=rmp_t1_d1; a posterior has its own")
        return self


def trend(final: float, years: int) -> np.ndarray:
    """From 1 in year 0 to `final` in year 100, and then level."""
    return np.interp(np.arange(years), [0, CHANGE_YEARS], [1, final])


class Paths(NamedTuple):
    abundance: np.ndarray  # [replicate, year, area, component], to the start of the year after the last catch
    taken: np.ndarray  # [replicate, year]
    pristine: np.ndarray  # [replicate, area, component]


class Surveyed(NamedTuple):
    estimates: np.ndarray  # [replicate, managed area]
    cvs: np.ndarray
    cv: np.ndarray  # of their sum


class Truth(Protocol):
    """A population whose future depends on the catch. Years are counted from the first under management."""

    @property
    def first_year(self) -> int: ...

    @property
    def areas(self) -> list[str]:
        """Empty for a single stock."""

    @property
    def components(self) -> tuple[str, ...]: ...

    @property
    def managed(self) -> np.ndarray: ...

    @property
    def shares(self) -> np.ndarray:
        """Of the catch, by [sex, area]."""

    @property
    def records(self) -> Records: ...

    def first_survey(self, interval: int, lag: int) -> int: ...

    def project(self, replicates: range, catches: np.ndarray, spared: np.ndarray) -> Paths:
        """Under `catches[replicate, year, area]`, with a share `spared[replicate, year]` escaping catastrophe."""

    def survey(self, replicates: range, paths: Paths, year: int, cv: float, luck: np.ndarray | None) -> Surveyed:
        """Without bias. `luck[replicate, 3 + area]` is uniform; with none, there is no noise."""

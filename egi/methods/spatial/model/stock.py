"""What a stock file, a case and a variant say about the multi-area model."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, field_validator, model_validator

from egi.inference.priors import Prior
from egi.schema import Age, NotNegative, Option, Positive, Schema, Share, Year
from egi.tables.settings import StockBase
from egi.tables.table import name_key

MOST_AREAS = 40
MOST_YEARS = 1000
_AGES = ("male_recruitment", "female_recruitment", "maturity")


class Biology(Schema):
    dynamics: Literal["age_structured", "logistic"] | None = None
    male_recruitment: Age | None = None
    female_recruitment: Age | None = None
    maturity: Age | None = None
    plus_group: Age = 100
    density_exponent: Positive = 1.98

    @property
    def is_logistic(self) -> bool:
        return self.dynamics == "logistic"

    @model_validator(mode="after")
    def _suits_the_dynamics(self) -> Self:
        if self.is_logistic:
            if "density_exponent" not in self.model_fields_set:
                self.density_exponent = 2.39  # the largest yield is then at 60% of K
        elif not (self.male_recruitment and self.female_recruitment and self.maturity):
            missing = ", ".join(name for name in _AGES if getattr(self, name) is None)
            raise ValueError(f"{missing} must be given, unless dynamics is logistic")
        elif self.plus_group < max(self.maturity, self.male_recruitment + 1, self.female_recruitment + 1):
            raise ValueError("plus_group must be past both ages at recruitment, and not below maturity")
        return self


class ParameterSettings(Schema):
    """With no `value` a parameter is estimated. With one it is fixed, except that MCMC samples it if it has a prior."""

    value: NotNegative | None = None
    bounds: tuple[NotNegative, NotNegative] | None = None
    prior: Prior | None = None
    year: Year | None = None  # only for `abundance`


class MortalityEvent(Schema):
    """A share of all whales dies in each of `years`, on top of natural deaths and the catch."""

    years: Annotated[list[Year], Field(min_length=1)]
    value: NotNegative | None = None
    bounds: tuple[NotNegative, NotNegative] | None = None
    prior: Prior | None = None

    @property
    def name(self) -> str:
        return f"mortality_event_{min(self.years)}"

    @model_validator(mode="before")
    @classmethod
    def _in_any_short_form(cls, given: Any) -> Any:
        """The years may be one, a list, or a span such as 1999-2000, and may stand alone or under `year`."""
        settings = dict(given) if isinstance(given, dict) else {"years": given}
        years = settings.pop("year") if "year" in settings else settings.get("years")
        if years is None:
            return settings
        span = re.fullmatch(r"(\d{4})\s*[-–]\s*(\d{4})", years) if isinstance(years, str) else None
        if span:
            years = list(range(int(span[1]), int(span[2]) + 1))
        elif not isinstance(years, list):
            years = [years]
        return settings | {"years": years}


def _one_or_several(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """With one message, where a union of types would give one for each."""
    if isinstance(given, list):
        if not given or not all(isinstance(path, str) for path in given):
            raise ValueError("a list of files must have at least one, and hold only their paths")
        if len(set(given)) < len(given):
            raise ValueError("a file is listed twice")
    elif isinstance(given, dict):
        raise ValueError("give a file, or a list of files")
    return check(given)


def _one_or_by_name(given: Any, check: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, list):
        raise ValueError("give one file, or a file under the name of each series or source")
    if isinstance(given, dict):
        given = {name: path for name, path in given.items() if path is not None}
        if len(set(map(name_key, given))) < len(given):
            raise ValueError("a series or source is named twice")
    return check(given)


TableFiles = Annotated[str | list[str], WrapValidator(_one_or_several)]
CorrelationFiles = Annotated[str | dict[str, str], WrapValidator(_one_or_by_name)]


def paths_in(given: str | list[str]) -> list[str]:
    """The files of one table."""
    return [given] if isinstance(given, str) else given


class Files(Schema):
    catches: TableFiles | None = None
    surveys: TableFiles | None = None
    cpue: TableFiles | None = None
    cpue_covariance: str | None = None
    marks: TableFiles | None = None
    recaptures: TableFiles | None = None
    calves: TableFiles | None = None
    cpue_correlation: CorrelationFiles | None = None
    survey_correlation: CorrelationFiles | None = None


class Series(Schema):
    source: str = "cpue"
    sigma: Positive | Literal["detrend", "cv", "estimate"] | None = None


class Alternative(Schema):
    """Tables that a case can use in place of the usual ones. A CPUE table replaces only the series it holds."""

    catches: TableFiles | None = None
    surveys: TableFiles | None = None
    cpue: TableFiles | None = None
    cpue_sigma: dict[str, Positive] = Field(default_factory=dict)


class FutureCatch(Schema):
    """Whatever is unset follows the last ten years with catches."""

    levels: list[NotNegative] | None = None
    areas: dict[str, NotNegative] | None = None
    female_share: Share | None = None
    # Whales killed for each one of a future catch or limit. `past` is each draw's multiplier of the latest catches.
    multiplier: Annotated[float, Field(gt=0, le=100)] | Literal["past"] | None = None


class SpatialStock(StockBase):
    paths = (
        *StockBase.paths,
        *("files.*_correlation" + ".*" * parts for parts in (1, 2, 3, 4)),  # the name of a source may hold dots
        "published_results",
        *(f"alternatives.*.{kind}" for kind in ("catches", "surveys", "cpue")),
    )

    kind: Literal["spatial"]
    areas: Annotated[list[str], Field(min_length=1, max_length=MOST_AREAS)]
    area_titles: dict[str, str] = Field(default_factory=dict)
    first_year: Year
    last_year: Year
    current_year: Year | None = None
    last_recapture_year: Year | None = None
    biology: Biology
    parameters: dict[str, ParameterSettings] = Field(default_factory=dict)
    mortality_events: list[MortalityEvent] | None = None
    smallest_abundance: Positive | None = None
    log_sd: Literal["cv", "exact"] | None = None
    largest_westward: Annotated[float, Field(gt=0, le=1)] = 0.75
    unsexed_female_share: Share = 0.5
    files: Files = Field(default_factory=Files)
    cpue: dict[str, Series] = Field(default_factory=dict)
    alternatives: dict[Annotated[str, Field(pattern=r"^[\w-]+$")], Alternative] = Field(default_factory=dict)
    future_catch: FutureCatch = Field(default_factory=FutureCatch)
    cases: list[str] | None = None
    default_variant: str = "appendix"
    published_results: str | None = None

    @field_validator("alternatives", mode="before")
    @classmethod
    def _without_withdrawn(cls, given: Any) -> Any:
        """A stock that builds on another can only set an entry to null, not remove it."""
        if not isinstance(given, dict):
            return given
        return {name: alternative for name, alternative in given.items() if alternative is not None}

    @field_validator("mortality_events", mode="before")
    @classmethod
    def _events_by_year(cls, given: Any) -> Any:
        """`1999: {bounds: [0, 0.3]}` and `1999: 0.1` are short for an entry of the list."""
        if not isinstance(given, dict):
            return given
        events = []
        for years, entry in given.items():
            settings = entry if isinstance(entry, dict) else {"value": entry}
            events.append({"years": years, **settings})
        return events

    @property
    def year_count(self) -> int:
        return self.last_year - self.first_year + 1

    def mentions(self, parameter: str) -> bool:
        return name_key(parameter) in map(name_key, self.parameters)

    def log_variance(self, cv: np.ndarray) -> np.ndarray:
        """Of the logarithm of an estimate: ln(1 + CV²) if `log_sd` is exact, or else CV²."""
        return np.log1p(cv**2) if self.log_sd == "exact" else cv**2

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        event_years = [year for event in self.mortality_events or () for year in event.years]
        are_inside = all(self.first_year <= year <= self.last_year for year in event_years)
        if len(set(event_years)) < len(event_years) or not are_inside:
            raise ValueError("mortality_events must fall between first_year and last_year, at most one in a year")
        if not 0 < self.last_year - self.first_year < MOST_YEARS:
            raise ValueError(f"last_year must be after first_year, by less than {MOST_YEARS} years")
        for key in ("current_year", "last_recapture_year"):
            year = getattr(self, key) or self.last_year
            if not self.first_year <= year <= self.last_year:
                raise ValueError(f"{key} must be between first_year and last_year")
        keys = [name_key(area) for area in self.areas]
        if len(set(keys)) < len(keys) or any(key in ("", "total", "all") or "+" in key for key in keys):
            raise ValueError("areas must differ from each other, hold no '+', and not be called 'total' or 'all'")
        return self


class Case(Option):
    """A departure from the stock file. Whatever is unset is as the stock has it."""

    natural_mortality: Annotated[float, Field(gt=0, le=1)] | None = None
    mark_loss: Annotated[float, Field(ge=0, le=10)] | None = None
    mark_detection: Annotated[float, Field(gt=0, le=1)] | None = None
    estimate_all_movements: bool = False
    sample_all_movements: bool | None = None
    movement_by_sex: bool = False
    density: Literal["area", "total"] = "area"
    use_marks: bool = True
    alternative: str | None = None


class Variant(Option):
    recruitment_delay: bool
    surveys_count_double: bool

"""A scenario: which truth a rule is tested on, and what goes wrong in it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from egi.schema import Count, NotNegative, Option, Positive, Share

# The keys that describe each generic truth, with their values if unset. A stock's own posterior takes none.
_KEYS_OF_TRUTHS: dict[str, dict[str, float | str | None]] = {
    "posterior": {},
    "rmp": {
        "msyr": 0.01,
        "initial_depletion": 0.99,
        "msy_component": "mature",
        "protection_years": 0,
        "past_catch_reported": 1.0,
        "mortality_change": None,
    },
    "logistic": {"growth_rate": 0.04, "initial_depletion": 0.3},
}
_EXAMPLES = {
    "rmp": "the IWC's trials, such as scenario=rmp_t1_d1",
    "logistic": "Wade's tests, such as scenario=wade_recovery",
}


class Scenario(Option):
    truth: Literal["posterior", "rmp", "logistic"] = "posterior"
    msyr: Annotated[float, Field(gt=0, le=0.1)] | None = None
    initial_depletion: Annotated[float, Field(ge=0.01, lt=1)] | None = None
    msy_component: Literal["mature", "one_plus"] | None = None
    protection_years: Annotated[int, Field(ge=0, le=200)] | None = None
    past_catch_reported: Positive | None = None
    mortality_change: Annotated[float, Field(ge=-0.04, le=1)] | None = None  # added to M from year 0
    growth_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    survey_bias: Positive = 1.0
    survey_noise: bool = True
    survey_interval: Count | None = None  # in place of the analysis' own
    catch_reported: Annotated[float, Field(gt=0, le=1)] = 1.0  # the share of future catches that count toward the limit
    other_deaths: NotNegative | None = None  # whales a year; unset, as many as the procedure allows for
    catastrophe_chance: Share = 0.0
    catastrophe_deaths: Annotated[float, Field(ge=0, lt=1)] = 0.5
    final_K: Positive = 1.0  # times the present, reached in a straight line over 100 years
    final_productivity: Positive = 1.0

    @model_validator(mode="after")
    def _suits_its_truth(self) -> Self:
        own_keys = _KEYS_OF_TRUTHS[self.truth]
        for truth, keys in _KEYS_OF_TRUTHS.items():
            for key in keys:
                if key not in own_keys and getattr(self, key) is not None:
                    raise ValueError(f"{key} is for {_EXAMPLES[truth]}; this scenario's truth has its own")
        for key, usual in own_keys.items():
            if getattr(self, key) is None:
                setattr(self, key, usual)
        return self

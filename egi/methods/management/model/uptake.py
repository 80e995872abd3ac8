"""How a hunt uses its limits: the share that it takes, and the bank of strikes that it leaves unused."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from egi.engine.jobs import generator
from egi.schema import Count, NotNegative, Schema, Share


class ShareTaken(Schema):
    """The share of the strikes open to it that a hunt takes. It is drawn anew each year, from a beta distribution."""

    mean: Share
    sd: NotNegative = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, given: Any) -> Any:
        return {"mean": given} if isinstance(given, int | float | str) else given

    @model_validator(mode="after")
    def _is_a_beta_distribution(self) -> Self:
        largest_sd = np.sqrt(self.mean * (1 - self.mean))
        if self.sd and not 1e-6 <= self.sd < largest_sd:
            raise ValueError(f"a share with a mean of {self.mean:g} needs an sd of 0, or from 1e-6 to {largest_sd:.3g}")
        return self

    def draw(self, seed: int, replicates: range, group: int, years: int) -> np.ndarray:
        """By [replicate, year]: Beta(m n, (1 - m) n), where m is the mean and n = m (1 - m) / sd² - 1."""
        if not self.sd:
            return np.full((len(replicates), years), self.mean)
        size = self.mean * (1 - self.mean) / self.sd**2 - 1
        streams = (generator(seed, "share taken", replicate, group) for replicate in replicates)
        return np.array([stream.beta(self.mean * size, (1 - self.mean) * size, years) for stream in streams])


class CarryOver(Schema):
    """Unused strikes may be added to the limits of later years."""

    years: Annotated[Count, Field(le=1000)]  # for which an unused strike lasts
    most: NotNegative | None = None  # strikes that may be carried into one year
    most_share: NotNegative | None = None  # the same, as a share of that year's limit
    unused: list[NotNegative] = Field(default_factory=list)  # of the years just before the first limit, oldest first

    @model_validator(mode="after")
    def _has_a_cap(self) -> Self:
        if self.most is None and self.most_share is None:
            raise ValueError("give the yearly cap as most (in strikes), or as most_share (of the year's limit)")
        return self


def held_to_need(limit: np.ndarray, open_strikes: np.ndarray, need: float) -> np.ndarray:
    """Under a cap at the need, carried strikes only make the limit up to it. `open_strikes` includes them."""
    return np.minimum(open_strikes, np.maximum(limit, need))


class StrikeBank:
    """The unused strikes of each replicate. A year's own limit is spent first, and then the oldest strikes.

    >>> bank = StrikeBank(CarryOver(years=3, most=82), replicates=1)
    >>> limit = np.array([164.0])
    >>> bank.close_year(limit, np.array([116.0]))
    >>> bank.close_year(limit, np.array([160.0]))
    >>> bank.carried_into(limit)
    array([52.])
    """

    def __init__(self, terms: CarryOver, replicates: int) -> None:
        self._terms = terms
        self.strikes = np.zeros((replicates, terms.years))  # [replicate, year in which it went unused], oldest first
        still_alive = terms.unused[-terms.years :]
        self.strikes[:, terms.years - len(still_alive) :] = still_alive

    def carried_into(self, limit: np.ndarray) -> np.ndarray:
        """By replicate, the strikes that may be added to this year's `limit[replicate]`."""
        carried = self.strikes.sum(axis=1)
        if self._terms.most is not None:
            carried = np.minimum(carried, self._terms.most)
        if self._terms.most_share is not None:
            carried = np.minimum(carried, self._terms.most_share * limit)
        return carried

    def close_year(self, limit: np.ndarray, struck: np.ndarray) -> None:
        """Draw the strikes beyond the limit, let the oldest year's lapse, and put in those left of the limit."""
        drawn = np.maximum(struck - limit, 0)
        left_of_this_and_older = np.maximum(self.strikes.cumsum(axis=1) - drawn[:, None], 0)
        left = np.minimum(self.strikes, left_of_this_and_older)
        self.strikes = np.column_stack([left[:, 1:], np.maximum(limit - struck, 0)])

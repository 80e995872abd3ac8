"""All that a user's rule for catch limits may know."""

from typing import Any, NamedTuple, Self

import numpy as np


class _Data(NamedTuple):
    year: int
    replicate: int
    need: float
    catch_years: np.ndarray
    catches: np.ndarray
    survey_years: np.ndarray
    estimates: np.ndarray
    cvs: np.ndarray


class History(_Data):
    """What a rule is shown of the managed areas together, oldest first. A rule returns whales a year.

    A rule is called as `rule(history, **keywords)` at each review. If it raises an exception, or returns anything but
    one finite number of 0 or more, the run stops with `egi.EgiError`, which names the replicate and the year.

    To try a rule by hand, make a History of the first eight attributes, in order or by name; it also unpacks as a tuple
    of those. `limits` and `rng` are optional keywords: without them there are no earlier limits, and the seed is 0.

    Attributes:
        year: The first year that the limit is for.
        replicate: The index of the simulated future; 0 for today's limit.
        need: Whales a year; infinite if none was given.
        catch_years: Every year from the first catch to the one before `year`.
        catches: The whales landed and reported in those years.
        survey_years: The years of the surveys that are known.
        estimates: Their estimates of the whales aged 1+.
        cvs: Their coefficients of variation.
        limits: What this rule returned at each earlier review of this replicate.
        rng: A NumPy generator that is the replicate's own, from its first limit to its last.

    >>> def my_rule(history, share):
    ...     return min(share * history.estimates[-1], history.need)
    >>> history = History(2030, 0, 150.0, *map(np.array, ([2029], [80.0], [2027], [9000.0], [0.2])))
    >>> float(my_rule(history, share=0.01))
    90.0
    """

    limits: np.ndarray
    rng: np.random.Generator

    def __new__(cls, *data: Any, limits: Any = (), rng: np.random.Generator | None = None, **named: Any) -> Self:
        history = super().__new__(cls, *data, **named)
        history.limits = np.array(limits, float)
        history.rng = rng or np.random.default_rng(0)
        return history

    @classmethod
    def _make(cls, data: Any) -> Self:  # type: ignore[override]
        return cls(*data)

    def _replace(self, **changes: Any) -> Self:
        attributes: dict[str, Any] = {**self._asdict(), "limits": self.limits, "rng": self.rng}
        return type(self)(**(attributes | changes))

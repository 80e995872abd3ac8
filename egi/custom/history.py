"""All that a user's rule for catch limits may know."""

from typing import NamedTuple

import numpy as np


class History(NamedTuple):
    """The data of the managed areas together, oldest first. A rule returns whales a year.

    >>> def my_rule(history, share):
    ...     return min(share * history.estimates[-1], history.need)
    >>> history = History(2030, 0, 150.0, *map(np.array, ([2029], [80.0], [2027], [9000.0], [0.2])))
    >>> float(my_rule(history, share=0.01))
    90.0
    """

    year: int  # the first year that the limit is for
    replicate: int
    need: float  # whales a year; infinite if none was given
    catch_years: np.ndarray  # every year from the first catch to the one before `year`
    catches: np.ndarray  # as reported
    survey_years: np.ndarray
    estimates: np.ndarray  # of ages 1+
    cvs: np.ndarray

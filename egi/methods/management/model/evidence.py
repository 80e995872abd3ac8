"""What a rule is shown: the catches and surveys of one group of areas, as far as they are known in a year."""

from typing import NamedTuple

import numpy as np

_SEX_RATIO_YEARS = 5


class Estimates(NamedTuple):
    """A series of abundance estimates, in rising years. The replicates share the years."""

    years: np.ndarray  # [survey]
    values: np.ndarray  # [replicate, survey]
    cvs: np.ndarray  # [replicate, survey]


class Evidence(NamedTuple):
    """For several replicates at once."""

    year: int  # the first that the limit is for
    replicates: range
    need: float  # whales a year, as the mean over the block's years; infinite if none was given
    catches: np.ndarray  # [replicate, year]: landed and reported, up to the year before
    females: np.ndarray  # among those catches
    surveys: Estimates  # of the group's areas together
    is_real: bool = False  # nothing in it is simulated, so every replicate's is the same

    @property
    def first_year(self) -> int:
        """Of `catches`."""
        return self.year - self.catches.shape[1]

    @property
    def female_share(self) -> np.ndarray:
        """By replicate, of the last five years' catch; a half where there was none."""
        females = self.females[:, -_SEX_RATIO_YEARS:].sum(axis=1)
        whales = self.catches[:, -_SEX_RATIO_YEARS:].sum(axis=1)
        return np.divide(females, whales, out=np.full(len(whales), 0.5), where=whales > 0)

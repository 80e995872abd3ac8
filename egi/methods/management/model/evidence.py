"""What a rule is shown: the catches and surveys of the managed areas together."""

from typing import NamedTuple

import numpy as np

from egi.custom.history import History
from egi.methods.spatial.model.model import Model

_MOSAIC_YEARS = 6
_SEX_RATIO_YEARS = 5


class Evidence(NamedTuple):
    """For several replicates at once, which share the years."""

    year: int  # the first that the limit is for
    replicates: range
    need: float
    catches: np.ndarray  # [replicate, year], up to the year before
    females: np.ndarray  # among those catches
    survey_years: np.ndarray  # in rising order
    estimates: np.ndarray  # [replicate, survey]
    cvs: np.ndarray
    is_today: bool = False  # the real data, and not those of a trial

    @property
    def first_year(self) -> int:
        return self.year - self.catches.shape[1]

    @property
    def female_share(self) -> np.ndarray:
        """Of the last five years' catch; a half where there was none."""
        females, whales = (one[:, -_SEX_RATIO_YEARS:].sum(axis=1) for one in (self.females, self.catches))
        return np.divide(females, whales, out=np.full(len(whales), 0.5), where=whales > 0)

    def history(self, row: int) -> History:
        """Of one replicate, in copies: a view would lead back to the others."""
        catches = np.trim_zeros(self.catches[row], "f").copy()
        years = np.arange(self.year - len(catches), self.year)
        surveys = self.survey_years.copy(), self.estimates[row].copy(), self.cvs[row].copy()
        return History(self.year, self.replicates[row], self.need, years, catches, *surveys)


class Records(NamedTuple):
    """The past of the managed areas, as reported."""

    first_year: int
    catches: np.ndarray  # [year]
    females: np.ndarray
    survey_years: np.ndarray
    estimates: np.ndarray
    cvs: np.ndarray
    area_surveys: np.ndarray  # [survey, (year, managed area, estimate, cv)]: those of one area alone
    unused: list[int]  # the years of surveys that cover managed areas but are in no estimate of them all

    def evidence(self, need: float) -> Evidence:
        year, rows = self.first_year + len(self.catches), (self.estimates[None], self.cvs[None])
        return Evidence(year, range(1), need, self.catches[None], self.females[None], self.survey_years, *rows, True)


def _tiling(wanted: np.ndarray, coverage: np.ndarray, candidates: list[int]) -> list[int] | None:
    """Surveys that cover each wanted area once and no other, the latest preferred."""
    if not wanted.any():
        return []
    for i in reversed(candidates):
        fits = coverage[i, wanted.argmax()] and not (coverage[i] & ~wanted).any()
        if fits and (rest := _tiling(wanted & ~coverage[i], coverage, candidates)) is not None:
            return [i, *rest]
    return None


def records_of(model: Model, managed: np.ndarray) -> Records:
    """Surveys of parts are added once they tile the managed areas, if they lie within six years of each other.

    Such a sum is dated at the mean of their years, weighted by their estimates. Catches are the table's own.
    """
    data, first, stop = model.data, model.stock.first_year, model.first_future_year - model.stock.first_year
    years, found, waiting, used = data.survey_year, [], list[int](), set[int]()
    for year in np.unique(years[years < stop]):
        waiting = [i for i in waiting if year - years[i] < _MOSAIC_YEARS] + np.flatnonzero(years == year).tolist()
        while parts := _tiling(managed, data.survey_areas, waiting):
            estimates = data.survey_estimate[parts]
            spread = np.hypot.reduce(estimates * data.survey_cv[parts]) / estimates.sum()
            found.append((first + round(np.average(years[parts], weights=estimates)), estimates.sum(), spread))
            waiting, used = [i for i in waiting if i not in parts], used | set(parts)
    when, estimates, cvs = np.array(sorted(found), float).reshape(-1, 3).T.copy()
    alone = np.flatnonzero(
        (data.survey_areas.sum(axis=1) == 1) & (data.survey_areas & managed).any(axis=1) & (years < stop)
    )
    area_of = np.cumsum(managed)[data.survey_areas[alone].argmax(axis=1)] - 1
    by_area = np.column_stack([first + years[alone], area_of, data.survey_estimate[alone], data.survey_cv[alone]])
    unused = sorted(
        {int(first + years[i]) for i in np.flatnonzero((data.survey_areas & managed).any(axis=1)) if i not in used}
    )
    catches = data.catches[:stop][..., managed].sum(axis=2)
    return Records(first, catches.sum(axis=1), catches[:, 1], when.astype(np.int64), estimates, cvs, by_area, unused)

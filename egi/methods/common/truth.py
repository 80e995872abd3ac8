"""All that the closed loop knows of a population: its records, and a truth that can be projected and surveyed."""

from typing import NamedTuple, Protocol

import numpy as np


class Records(NamedTuple):
    """The catches and surveys of every area, as they were reported."""

    first_year: int  # of `catches`, which end with the year before management
    catches: np.ndarray  # [year, area]
    females: np.ndarray  # [year, area]: among those catches
    survey_years: np.ndarray  # [survey]
    survey_areas: np.ndarray  # [survey, area]: whether the survey covers it
    estimates: np.ndarray  # [survey]
    cvs: np.ndarray  # [survey]
    parts_stand_for_totals: bool = False  # whether a year's surveys of part of a group count as one of all of it

    @classmethod
    def without_surveys(cls, catches: np.ndarray) -> "Records":
        """Of a stock with one area and no sexes, whose `catches[year]` end with year -1."""
        return cls(
            first_year=-len(catches),
            catches=catches[:, None],
            females=catches[:, None] / 2,
            survey_years=np.empty(0, np.int64),
            survey_areas=np.empty((0, 1), bool),
            estimates=np.empty(0),
            cvs=np.empty(0),
        )

    @property
    def next_year(self) -> int:
        """The first year whose catch is not on record."""
        return self.first_year + len(self.catches)


class Paths(NamedTuple):
    """A projection, from the first year under management."""

    abundance: np.ndarray  # [replicate, year, area, component], to the start of the year after the last catch
    killed: np.ndarray  # [replicate, year, area]: as asked, unless there were too few whales
    pristine: np.ndarray  # [replicate, area, component]


class SurveyError(NamedTuple):
    """How far a simulated survey strays from the truth."""

    cv: float  # of the total, as stated
    added_cv: float  # further noise, which is not reported
    is_mean_unbiased: bool  # otherwise the median is right


class SurveyDraws(NamedTuple):
    """The random numbers of one year's survey, uniform on 0 to 1."""

    of_the_stock: np.ndarray  # [replicate, 3]: for a truth that has no areas
    by_area: np.ndarray  # [replicate, surveyed area]
    of_separate_areas: np.ndarray | None = None  # [replicate, surveyed area, 3]: if each has a survey of its own


class Surveyed(NamedTuple):
    """One year's estimates, and the CVs that are reported with them."""

    total: np.ndarray  # [replicate]
    total_cv: np.ndarray
    by_area: np.ndarray  # [replicate, surveyed area], adding up to the total
    area_cvs: np.ndarray

    @classmethod
    def sum_of(cls, by_area: np.ndarray, area_cvs: np.ndarray) -> "Surveyed":
        """Of independent estimates by [replicate, area]. The total's CV is √Σ (estimate × CV)² / Σ estimate.

        >>> Surveyed.sum_of(np.array([[300.0, 200.0]]), np.array([[0.1, 0.2]])).total_cv
        array([0.1])
        """
        total = by_area.sum(axis=1)
        standard_error = np.sqrt(((by_area * area_cvs) ** 2).sum(axis=1))
        total_cv = np.divide(standard_error, total, out=area_cvs.max(axis=1), where=total > 0)
        return cls(total, total_cv, by_area, area_cvs)

    def within(self, areas: np.ndarray) -> "Surveyed":
        """Of some of the areas, if each was surveyed separately. `areas[surveyed area]` says which."""
        return self.sum_of(self.by_area.compress(areas, axis=1), self.area_cvs.compress(areas, axis=1))


class Truth(Protocol):
    """A population whose future depends on the whales killed. Each replicate may have its own parameters."""

    @property
    def areas(self) -> list[str]:
        """Empty for a single stock, whose arrays have one unnamed area."""

    @property
    def components(self) -> tuple[str, ...]:
        """The parts of the population that are counted. Surveys see `one_plus`."""

    @property
    def hunted(self) -> str:
        """The component that K counts."""

    @property
    def female_share(self) -> float:
        """Of the whales killed in future."""

    def multipliers(self, replicates: range) -> np.ndarray:
        """By replicate, the whales killed for each one caught."""

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        """Under `killed[replicate, year, area]`, with a share `spared[replicate, year]` escaping catastrophe."""

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        """As `Paths.abundance`, of a stock that is pristine when management begins and meets only the trends."""

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        """By [replicate, area], the whales aged 1+ that many years before management."""

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        """Of `whales[replicate, surveyed area]`. With no draws there is no noise."""


class Trends(NamedTuple):
    """Where K and productivity end, as multiples of today's."""

    final_K: float = 1.0
    final_productivity: float = 1.0


def trend(final: float, years: int, last_year: int = 100) -> np.ndarray:
    """For each of `years` years: in a straight line from 1 in year 0 to `final` in `last_year`, and then level.

    >>> trend(3, 4, last_year=2)
    array([1., 2., 3., 3.])
    """
    return np.interp(np.arange(years), [0, last_year], [1, final])

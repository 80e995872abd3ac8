"""All that is reported from one group of areas, real and simulated, and the year from which each item is known.

Today's limit and those of the closed loop take their evidence from here, and from nowhere else.
"""

from collections.abc import Sequence

import numpy as np

from egi.methods.common.truth import Records, Surveyed
from egi.methods.management.model.evidence import Estimates, Evidence
from egi.methods.management.model.real_surveys import RealEstimate, Visit, real_surveys

_LONG_AGO = -(10**6)  # the year of the latest survey, where there is none
_NEVER_KNOWN = 10**6


class Dates:
    """When surveys were made, and the first year whose limit can use each."""

    def __init__(self, years: Sequence[int], known_from: Sequence[int]) -> None:
        self.years = np.array(years, np.int64)
        self.known_from = np.array(known_from, np.int64)

    def ages_in(self, years: np.ndarray) -> np.ndarray:
        """For each of `years`, the age of the latest survey that is known by then."""
        is_known = self.known_from <= years[:, None]
        return years - np.where(is_known, self.years, _LONG_AGO).max(axis=1, initial=_LONG_AGO)


class SurveyLog:
    """One series of estimates: the real ones, and then room for those still to be simulated."""

    def __init__(self, real: list[RealEstimate], dates: Dates, replicates: int) -> None:
        self.dates = dates
        self._first_simulated = len(real)
        self._in_order = np.argsort(dates.years, kind="stable")
        self._values = np.full((replicates, len(dates.years)), np.nan)
        self._cvs = self._values.copy()
        self._values[:, : len(real)] = [one.value for one in real]
        self._cvs[:, : len(real)] = [one.cv for one in real]

    def enter(self, number: int, values: np.ndarray, cvs: np.ndarray) -> None:
        """The results, by replicate, of the simulated survey of that number."""
        self._values[:, self._first_simulated + number] = values
        self._cvs[:, self._first_simulated + number] = cvs

    def years_unknown_in(self, year: int) -> list[int]:
        return np.unique(self.dates.years[self.dates.known_from > year]).tolist()

    def known_in(self, year: int) -> Estimates:
        """The estimates that a limit for that year can use, oldest first."""
        known = self._in_order[self.dates.known_from[self._in_order] <= year]
        return Estimates(self.dates.years[known], self._values.take(known, axis=1), self._cvs.take(known, axis=1))


class Logbook:
    """`areas[area]` says which are in the group. A survey is known `lag` years after it is made.

    Surveys of the years whose catches are on record are known already, whatever the lag.
    """

    def __init__(
        self,
        records: Records,
        areas: np.ndarray,
        replicates: range,
        lag: int,
        planned_surveys: Sequence[int] = (),
        horizon: int = 0,
    ) -> None:
        self.replicates = replicates
        self.planned_surveys = list(planned_surveys)
        self._lag = lag
        self._first_year = records.first_year
        self._first_future_year = records.next_year
        self._years_entered = len(records.catches)
        self._has_simulated_data = False

        self._catches = self._with_room(records.catches[:, areas].sum(axis=1), horizon)
        self._females = self._with_room(records.females[:, areas].sum(axis=1), horizon)

        real = real_surveys(records, areas)
        self.unused_survey_years = real.unused_years
        self.sums_over_years = [total for total in real.totals if total.begun < total.completed]
        self.totals = self._log(real.totals)
        self.by_area = [self._log(own) for own in real.by_area]
        self.area_visits = [self._dates(visits) for visits in real.visits]

    def _with_room(self, past: np.ndarray, horizon: int) -> np.ndarray:
        """By [replicate, year]: `past[year]`, and then zeros for `horizon` more years."""
        return np.tile(np.pad(past, (0, horizon)), (len(self.replicates), 1))

    def _first_known(self, real: Visit | RealEstimate) -> int:
        if real.completed < self._first_future_year:
            return self._first_future_year
        return real.completed + self._lag

    def _dates(self, real: Sequence[Visit | RealEstimate]) -> Dates:
        """Of these real surveys, and then of the planned ones."""
        years = [one.year for one in real] + self.planned_surveys
        known_from = [self._first_known(one) for one in real] + [year + self._lag for year in self.planned_surveys]
        return Dates(years, known_from)

    def _log(self, real: list[RealEstimate]) -> SurveyLog:
        real = sorted(real)
        return SurveyLog(real, self._dates(real), len(self.replicates))

    def enter_decided_catches(self, landed: np.ndarray, female_share: float) -> None:
        """`landed[..., year]`, for the years that follow those entered so far."""
        years = slice(self._years_entered, self._years_entered + landed.shape[-1])
        self._catches[:, years] = landed
        self._females[:, years] = landed * female_share
        self._years_entered = years.stop

    def enter_simulated_catches(self, landed: np.ndarray, female_share: float) -> None:
        """Likewise, by [replicate, year]."""
        self.enter_decided_catches(landed, female_share)
        if landed.size:
            self._has_simulated_data = True

    def enter_survey(self, number: int, found: Surveyed, bias: float) -> None:
        """The results of the planned survey of that number."""
        self.totals.enter(number, bias * found.total, found.total_cv)
        for area, log in enumerate(self.by_area):
            log.enter(number, bias * found.by_area[:, area], found.area_cvs[:, area])
        self._has_simulated_data = True

    def forget_surveys_unknown_in(self, year: int) -> None:
        """As if no new survey were to come after that year."""
        for dates in (self.totals.dates, *self.area_visits):
            dates.known_from[dates.known_from > year] = _NEVER_KNOWN

    def has_surveys_of_each_area(self, year: int) -> bool:
        """Whether there are several areas, and each has an estimate of its own by then."""
        return len(self.by_area) > 1 and all((log.dates.known_from <= year).any() for log in self.by_area)

    def evidence(self, year: int, need: float) -> Evidence:
        """All that a rule may see when it sets the limit of that year."""
        past = slice(year - self._first_year)
        return Evidence(
            year=year,
            replicates=self.replicates,
            need=need,
            catches=self._catches[:, past],
            females=self._females[:, past],
            surveys=self.totals.known_in(year),
            is_real=not self._has_simulated_data,
        )

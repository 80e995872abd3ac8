"""From a stock's real surveys, which may cover any areas, to estimates of one group of areas."""

from typing import NamedTuple

import numpy as np

from egi.methods.common.truth import Records

_MOSAIC_YEARS = 6  # surveys of parts are added up only within a span of this many years


class RealEstimate(NamedTuple):
    """One survey, or the sum of several that cover different areas."""

    year: int  # at which it is dated
    completed: int  # the year of its latest part
    value: float
    cv: float
    begun: int  # the year of its earliest part


class Visit(NamedTuple):
    """A usable survey over an area, alone or with others."""

    year: int
    completed: int  # the year in which the estimate that holds it was complete


class RealSurveys(NamedTuple):
    totals: list[RealEstimate]  # of the group's areas together
    by_area: list[list[RealEstimate]]  # of each of its areas alone
    visits: list[list[Visit]]  # to each of its areas
    unused_years: list[int]  # of surveys that cover some of the group, but are in no estimate of just the group


def _tiling(wanted: np.ndarray, coverage: np.ndarray, candidates: list[int]) -> list[int] | None:
    """Surveys that cover each wanted area once and no other, the latest preferred. None if there are none."""
    if not wanted.any():
        return []
    first_wanted = wanted.argmax()
    for survey in reversed(candidates):
        covers_others = (coverage[survey] & ~wanted).any()
        if coverage[survey, first_wanted] and not covers_others:
            rest = _tiling(wanted & ~coverage[survey], coverage, candidates)
            if rest is not None:
                return [survey, *rest]
    return None


def _mosaics(records: Records, areas: np.ndarray) -> list[list[int]]:
    """Sets of surveys that together cover just these areas. Each is formed as soon as it can be, and shares none."""
    years = records.survey_years
    mosaics = []
    waiting: list[int] = []
    for year in np.unique(years):
        waiting = [survey for survey in waiting if year - years[survey] < _MOSAIC_YEARS]
        waiting += np.flatnonzero(years == year).tolist()
        parts = _tiling(areas, records.survey_areas, waiting)
        while parts:
            mosaics.append(parts)
            waiting = [survey for survey in waiting if survey not in parts]
            parts = _tiling(areas, records.survey_areas, waiting)
    return mosaics


def _incomplete_totals(records: Records, areas: np.ndarray, mosaics: list[list[int]]) -> list[list[int]]:
    """For each year, the surveys within the group that are in none of `mosaics`. No area is counted twice."""
    is_left = ~(records.survey_areas & ~areas).any(axis=1)
    for parts in mosaics:
        is_left[parts] = False
    found = []
    for year in np.unique(records.survey_years[is_left]):
        parts = []
        for survey in np.flatnonzero(is_left & (records.survey_years == year)).tolist():
            if not (records.survey_areas[parts] & records.survey_areas[survey]).any():
                parts.append(survey)
        found.append(parts)
    return found


def areas_lacked(records: Records, areas: np.ndarray) -> dict[int, np.ndarray]:
    """By the year of each total that cannot be completed, whether it lacks each area."""
    lacked = {}
    for parts in _incomplete_totals(records, areas, _mosaics(records, areas)):
        lacked[int(records.survey_years[parts[0]])] = areas & ~records.survey_areas[parts].any(axis=0)
    return lacked


def _sum_of(records: Records, parts: list[int]) -> RealEstimate:
    """It is dated at the mean of the parts' years, weighted by their estimates."""
    years = records.survey_years[parts]
    estimates = records.estimates[parts]
    standard_error = np.hypot.reduce(estimates * records.cvs[parts])
    return RealEstimate(
        year=round(np.average(years, weights=estimates)),
        completed=int(years.max()),
        value=estimates.sum(),
        cv=standard_error / estimates.sum(),
        begun=int(years.min()),
    )


def real_surveys(records: Records, areas: np.ndarray) -> RealSurveys:
    """The estimates of a group, and of each of its areas. `areas[area]` says which are in the group."""
    mosaics = _mosaics(records, areas)
    if records.parts_stand_for_totals:
        mosaics += _incomplete_totals(records, areas, mosaics)
    totals = [_sum_of(records, parts) for parts in mosaics]
    is_of_one_area = records.survey_areas.sum(axis=1) == 1
    by_area = []
    visits = []
    for covers in records.survey_areas.T[areas]:
        own = [_sum_of(records, [int(survey)]) for survey in np.flatnonzero(covers & is_of_one_area)]
        own_visits = [Visit(one.year, one.completed) for one in own]
        for parts, total in zip(mosaics, totals, strict=True):
            own_visits += [Visit(int(records.survey_years[part]), total.completed) for part in parts if covers[part]]
        by_area.append(own)
        visits.append(own_visits)
    is_unused = (records.survey_areas & areas).any(axis=1)
    for parts in mosaics:
        is_unused[parts] = False
    return RealSurveys(totals, by_area, visits, np.unique(records.survey_years[is_unused]).tolist())

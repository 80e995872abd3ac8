"""All that is fixed about a closed-loop trial but the rule, and its random numbers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from egi.engine.jobs import generator
from egi.methods.common.truth import Records, SurveyDraws, SurveyError, Truth
from egi.methods.management.model.review import Block, blocks_of
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.model.uptake import CarryOver, ShareTaken

LONGEST_LAG = 20


class SmallArea(NamedTuple):
    """Areas that get one share of their group's limit."""

    areas: np.ndarray  # [area]: whether it is in the Small Area
    fished: np.ndarray  # [area]: whether the share is taken there; if nowhere, it goes untaken


class AreaGroup(NamedTuple):
    """Areas that share one limit, and whose catches and surveys the rule sees together."""

    areas: np.ndarray  # [area]: whether it is in the group
    shares: np.ndarray  # [area]: of the group's catch, and of its other deaths
    follows_cascade: bool  # if so, a cascaded limit is taken where it was cascaded to, and not by `shares`
    need: np.ndarray  # [year]; infinite if none was given
    first_catches: np.ndarray  # [year]: decided before the rule takes over
    small_areas: tuple[SmallArea, ...] = ()  # if any, the limit is cascaded to these, and not taken by `shares`
    is_cap: bool = False  # a Medium Area, whose limit is not taken but caps those of the groups within it


class SurveyPlan(NamedTuple):
    """The simulated surveys."""

    interval: int  # years
    lag: int  # years from a survey until a limit can use it
    error: SurveyError
    bias: float  # multiplies each estimate
    is_first_simulated: bool  # whether the first limit has a simulated survey, there being no real one
    first_year: int | None = None  # of the simulated surveys; unset, as the limits need
    are_areas_separate: bool = False  # whether the truth surveys every area on its own, and a group adds up its own


class Design(NamedTuple):
    """A trial of any rule. Each group of areas gets its own limits, from its own evidence."""

    truth: Truth
    records: Records
    groups: tuple[AreaGroup, ...]
    scenario: Scenario
    surveys: SurveyPlan
    seed: int
    horizon: int  # years of catches
    block: int  # years that one limit is set for
    cap_at_need: bool
    catch_cv: float  # of a catch about its limit
    fixed_catches: np.ndarray | None = None  # [area]: whales landed every year, on top of any limit
    share_taken: ShareTaken | None = None  # None: all
    carry_over: CarryOver | None = None

    @property
    def first_year(self) -> int:
        return self.records.next_year

    def first_limit_year(self, group: AreaGroup) -> int:
        return self.first_year + len(group.first_catches)

    def blocks(self, group: AreaGroup) -> list[Block]:
        return blocks_of(self.first_limit_year(group), group.need[len(group.first_catches) :], self.block)

    def survey_years(self, group: AreaGroup) -> range:
        """The first simulated survey is in time for the second limit; or for the first, where that needs one."""
        plan = self.surveys
        if plan.first_year is not None:
            return range(plan.first_year, self.first_year + self.horizon, plan.interval)
        if plan.is_first_simulated:
            years_after_first_limit = -plan.lag
        else:
            years_after_first_limit = max(min(plan.interval, self.block) - plan.lag, 0)
        first = self.first_limit_year(group) + years_after_first_limit
        return range(first, self.first_year + self.horizon, plan.interval)


class RandomNumbers:
    """Those of a replicate and a year are the same whatever the rule, the horizon or the years of the surveys."""

    _CATASTROPHE = 0
    _STOCK_SURVEY = slice(1, 4)
    _FIRST_AREA_SURVEY = 4

    def __init__(self, design: Design, replicates: range) -> None:
        self._design = design
        self._replicates = replicates
        shape = (LONGEST_LAG + design.horizon, self._FIRST_AREA_SURVEY + design.records.catches.shape[1])
        uniform = [generator(design.seed, "closed loop", replicate).random(shape) for replicate in replicates]
        self._uniform = np.maximum(uniform, 1e-300)  # [replicate, LONGEST_LAG + year, use]

    @cached_property
    def _of_separate_areas(self) -> np.ndarray:
        """By [replicate, LONGEST_LAG + year, area, use]."""
        design = self._design
        shape = (LONGEST_LAG + design.horizon, design.records.catches.shape[1], 3)
        uniform = [generator(design.seed, "area surveys", replicate).random(shape) for replicate in self._replicates]
        return np.maximum(uniform, 1e-300)

    def spared(self) -> np.ndarray:
        """By [replicate, year], the share of all whales that escape catastrophe."""
        scenario = self._design.scenario
        is_struck = self._uniform[:, LONGEST_LAG:, self._CATASTROPHE] < scenario.catastrophe_chance
        return np.where(is_struck, 1 - scenario.catastrophe_deaths, 1.0)

    def for_survey(self, year: int, areas: np.ndarray) -> SurveyDraws | None:
        """For the survey of that year and those areas; None if the scenario's surveys have no noise."""
        if not self._design.scenario.survey_noise:
            return None
        of_year = self._uniform[:, LONGEST_LAG + year - self._design.first_year]
        of_every_area = of_year[:, self._FIRST_AREA_SURVEY :]
        return SurveyDraws(of_the_stock=of_year[:, self._STOCK_SURVEY], by_area=of_every_area.compress(areas, axis=1))

    def for_separate_surveys(self, year: int) -> SurveyDraws | None:
        """For that year's surveys of every area, each on its own. They are the same however the areas are grouped."""
        draws = self.for_survey(year, np.ones(self._design.records.catches.shape[1], bool))
        if draws is None:
            return None
        of_year = self._of_separate_areas[:, LONGEST_LAG + year - self._design.first_year]
        return draws._replace(of_separate_areas=of_year)

    def shares_taken(self, group_number: int) -> np.ndarray:
        """By [replicate, year], the share that the hunt takes of the strikes that are open to it."""
        design = self._design
        share = design.share_taken or ShareTaken(mean=1)
        return share.draw(design.seed, self._replicates, group_number, design.horizon)

    def catch_errors(self, group_number: int) -> np.ndarray:
        """By [replicate, year], the catch over its limit: lognormal, with a mean of 1."""
        design = self._design
        if not design.catch_cv:
            return np.ones((len(self._replicates), design.horizon))
        streams = [generator(design.seed, "catch error", replicate, group_number) for replicate in self._replicates]
        normal = np.array([stream.standard_normal(design.horizon) for stream in streams])
        log_variance = np.log1p(design.catch_cv**2)
        return np.exp(np.sqrt(log_variance) * normal - log_variance / 2)

"""The closed loop: survey the truth, set limits from those data alone, take the catch, and go round.

Arrays by year begin with the design's first year.
"""

from typing import NamedTuple

import numpy as np

from egi.methods.common.account import Account
from egi.methods.common.truth import Paths, Surveyed
from egi.methods.management.model.design import Design, RandomNumbers
from egi.methods.management.model.division import Division, share_under_cap
from egi.methods.management.model.logbook import Logbook
from egi.methods.management.model.manager import Manager
from egi.methods.management.model.procedures import Procedure, Rule
from egi.methods.management.model.uptake import StrikeBank, held_to_need

_ROUNDING = 1e-9  # whales: what adding up a block's strikes can lose


class LoopOutcome(NamedTuple):
    limits: np.ndarray  # [replicate, year, group], before any Medium Area caps them
    planned: Account  # [replicate, year, area]: had there been whales enough
    deaths: Account  # [replicate, year, area]: as it turned out
    paths: Paths
    unhunted: np.ndarray  # the abundance with no hunt, but the same catastrophes, fixed catches and other deaths
    pristine: np.ndarray  # what depletion is a share of; it has one year, unless K changes
    carried: np.ndarray  # [replicate, year, group]: unused strikes that could be added to the limit
    strikes: np.ndarray  # [replicate, year]: those that the hunt set out to make, before any error in the catch


def other_deaths_of(design: Design, procedure: Procedure) -> float:
    """Whales a year, in each group of areas."""
    given = design.scenario.other_deaths
    return procedure.deaths_allowed_for if given is None else given


class _OperatingModel:
    """The truth, and the whales that are to be killed in it."""

    def __init__(self, design: Design, other_deaths: float, replicates: range) -> None:
        self.design = design
        self.replicates = replicates
        self.random = RandomNumbers(design, replicates)
        self.other_deaths = other_deaths * sum(group.shares for group in design.groups)  # [area]
        self.landed = np.zeros((len(replicates), design.horizon, design.records.catches.shape[1]))
        self.share_allowed: np.ndarray | None = None  # of `landed`, where a Medium Area caps it
        if any(group.is_cap for group in design.groups):
            self.share_allowed = np.ones_like(self.landed)
        self._multipliers = design.truth.multipliers(replicates)[:, None, None]
        self._spared = self.random.spared()

    def planned(self, years: slice) -> Account:
        """By [replicate, year, area], the deaths that the catches so far would bring, if there are whales enough."""
        landed = self.landed[:, years]
        if self.share_allowed is not None:
            landed = landed * self.share_allowed[:, years]
        return self.with_fixed_deaths(landed)

    def with_fixed_deaths(self, landed: np.ndarray) -> Account:
        """The deaths that come of `landed[replicate, year, area]`, and those that come whatever the limits."""
        if self.design.fixed_catches is not None:
            landed = landed + self.design.fixed_catches
        share_reported = self.design.scenario.catch_reported
        return Account.of(landed, share_reported, self._multipliers, self.other_deaths)

    def project(self, killed: np.ndarray) -> Paths:
        """From the first year, for as many years as `killed[replicate, year, area]` has."""
        return self.design.truth.project(self.replicates, killed, self._spared)

    def whales_in(self, year: int, paths: Paths) -> np.ndarray:
        """By [replicate, area], those that a survey counts."""
        truth = self.design.truth
        if year < self.design.first_year:
            return truth.whales_before(self.replicates, self.design.first_year - year)
        return paths.abundance[:, year - self.design.first_year, :, truth.components.index("one_plus")]

    def survey(self, year: int, paths: Paths, areas: np.ndarray) -> Surveyed:
        """That year's estimates of those areas."""
        truth = self.design.truth
        plan = self.design.surveys
        whales = self.whales_in(year, paths)
        if plan.are_areas_separate:
            draws = self.random.for_separate_surveys(year)
            return truth.survey(self.replicates, whales, plan.error, draws).within(areas)
        draws = self.random.for_survey(year, areas)
        return truth.survey(self.replicates, whales.compress(areas, axis=1), plan.error, draws)


class _Hunt:
    """One group of areas, with its own logbook and manager."""

    def __init__(self, model: _OperatingModel, number: int, procedure: Procedure, rule: Rule) -> None:
        design = model.design
        group = design.groups[number]
        self._model = model
        self._group = group
        self._catch_errors = model.random.catch_errors(number)
        self._logbook = Logbook(
            design.records,
            group.areas,
            model.replicates,
            design.surveys.lag,
            design.survey_years(group),
            design.horizon,
        )
        self.manager = Manager(procedure, rule, self._logbook, design.blocks(group), design.cap_at_need)
        self._division = Division(design, group, model.replicates) if group.small_areas else None

        decided = slice(len(group.first_catches))
        self.limits = np.zeros((len(model.replicates), design.horizon))
        self.limits[:, decided] = group.first_catches
        model.landed[:, decided, group.areas] = np.outer(group.first_catches, group.shares[group.areas])
        self._logbook.enter_decided_catches(group.first_catches, design.truth.female_share)
        self._years_reported = decided.stop
        self._surveys_reported = 0

        self.strikes = self.limits.copy()  # those that the hunt sets out to make
        self.carried = np.zeros_like(self.limits)
        self._shares_taken = model.random.shares_taken(number)
        self._bank = StrikeBank(design.carry_over, len(model.replicates)) if design.carry_over else None
        self._block_in = {year: block for block in design.blocks(group) for year in block.years}

    def report_catches(self, paths: Paths) -> None:
        """Enter those that were landed since the last review."""
        years = slice(self._years_reported, paths.killed.shape[1])
        deaths = self._model.planned(years).cut_to(paths.killed[:, years])
        landed = deaths.landed.compress(self._group.areas, axis=2).sum(axis=2)
        self._logbook.enter_simulated_catches(landed, self._model.design.truth.female_share)
        self._years_reported = years.stop

    def report_surveys(self, paths: Paths, year: int) -> None:
        """Enter those that have become known since the last review."""
        model = self._model
        plan = model.design.surveys
        for survey_year in self._logbook.planned_surveys[self._surveys_reported :]:
            if survey_year + plan.lag > year:
                break
            found = model.survey(survey_year, paths, self._group.areas)
            self._logbook.enter_survey(self._surveys_reported, found, plan.bias)
            if self._division:
                self._division.enter_survey(self._surveys_reported, found, plan.bias)
            self._surveys_reported += 1

    def plan_catches(self, year: int) -> None:
        """Set the limits from that year to the end of its block, and the catches that follow from them."""
        group = self._group
        limits = self.manager.set_limits(year)
        start = year - self._model.design.first_year
        years = slice(start, start + limits.final.shape[1])
        shares = group.shares[group.areas]
        if group.follows_cascade and limits.area_shares is not None:
            shares = limits.area_shares
        if self._division:
            shares = self._division.shares_taken(year)[:, None, :]
        catches = limits.final * self._catch_errors[:, years]
        self.limits[:, years] = limits.final
        if not group.is_cap:
            self.strikes[:, years] = limits.final
            self._model.landed[:, years, group.areas] = catches[..., None] * shares
        self._reviewed_in = year
        self._area_shares = np.broadcast_to(shares, (*catches.shape, shares.shape[-1]))  # [replicate, year, area]

    def open_strikes(self, year: int) -> np.ndarray:
        """By replicate, that year's limit with any strikes that are carried into it."""
        at = year - self._model.design.first_year
        if self._bank:
            self.carried[:, at] = self._bank.carried_into(self.limits[:, at])
        return self.limits[:, at] + self.carried[:, at]

    def take(self, year: int, allotted: np.ndarray) -> None:
        """In place of the whole limit, take that year's share of `allotted[replicate]`, and bank what is left."""
        at = year - self._model.design.first_year
        struck = allotted * self._shares_taken[:, at]
        self.strikes[:, at] = struck
        if self._bank:
            self._bank.close_year(self.limits[:, at], struck)
        shares = self._area_shares[:, year - self._reviewed_in]
        self._model.landed[:, at, self._group.areas] = struck[:, None] * shares

    def _capped_at_need(self, year: int, open_strikes: np.ndarray) -> np.ndarray:
        """By replicate, as many of the strikes as fit within the year's need and what is left of the block's."""
        first_year = self._model.design.first_year
        block = self._block_in[year]
        at = year - first_year
        allotted = held_to_need(self.limits[:, at], open_strikes, block.need)

        # Carried strikes may have stood in for withheld ones, which the limit then makes up a second time.
        block_at = block.years.start - first_year
        struck_so_far = self.strikes[:, block_at:at].sum(axis=1)
        need_left = block.need * len(block.years) - struck_so_far
        is_too_many = allotted > need_left + _ROUNDING
        return np.where(is_too_many, need_left.clip(min=0), allotted)

    def take_own_strikes(self, year: int) -> None:
        """As a hunt of this stock alone does."""
        if self._group.is_cap or year not in self._block_in:  # it takes nothing, or its catch was decided already
            return
        allotted = self.open_strikes(year)
        if self._model.design.cap_at_need:
            allotted = self._capped_at_need(year, allotted)
        self.take(year, allotted)


class ClosedLoop:
    """One stock's replicates, side by side. Call `review` for each year in turn, and then `outcome`.

    A `rule` stands in for the procedure's own, so that its calls can be watched.
    """

    def __init__(self, design: Design, procedure: Procedure, replicates: range, rule: Rule | None = None) -> None:
        self._model = _OperatingModel(design, other_deaths_of(design, procedure), replicates)
        self.hunts = [
            _Hunt(self._model, number, procedure, rule or procedure.start(replicates, design.seed, number))
            for number in range(len(design.groups))
        ]
        self._review_years = {year for hunt in self.hunts for year in hunt.manager.review_years}

    def review(self, year: int) -> None:
        """If a group's limit is due, project the truth to that year, and report the group's new catches and surveys.

        Its manager sets the limits from those alone.
        """
        if year not in self._review_years:
            return
        model = self._model
        years_gone = slice(year - model.design.first_year)
        so_far = model.project(model.planned(years_gone).killed)
        for hunt in self.hunts:
            if year in hunt.manager.review_years:
                hunt.report_catches(so_far)
                hunt.report_surveys(so_far, year)
                hunt.plan_catches(year)
        if model.share_allowed is not None:
            model.share_allowed = share_under_cap(model.design.groups, [hunt.limits for hunt in self.hunts])

    def outcome(self) -> LoopOutcome:
        model = self._model
        design = model.design
        planned = model.planned(slice(None))
        paths = model.project(planned.killed)
        unhunted = model.project(model.with_fixed_deaths(np.zeros_like(model.landed)).killed).abundance
        pristine = paths.pristine[:, None]
        if design.scenario.final_K != 1:
            pristine = design.truth.never_hunted(model.replicates, design.horizon)
        limits = np.zeros((len(model.replicates), design.horizon, len(self.hunts)))
        carried = np.zeros_like(limits)
        for number, hunt in enumerate(self.hunts):
            limits[..., number] = hunt.limits
            carried[..., number] = hunt.carried
        strikes = np.sum([hunt.strikes for hunt in self.hunts], axis=0)
        deaths = planned.cut_to(paths.killed)
        return LoopOutcome(limits, planned, deaths, paths, unhunted, pristine, carried, strikes)


def run_loop(design: Design, procedure: Procedure, replicates: range, rule: Rule | None = None) -> LoopOutcome:
    """The closed loop of a stock that is hunted by itself, over the design's horizon."""
    loop = ClosedLoop(design, procedure, replicates, rule)
    for year in range(design.first_year, design.first_year + design.horizon):
        loop.review(year)
        if design.share_taken or design.carry_over:
            for hunt in loop.hunts:
                hunt.take_own_strikes(year)
    return loop.outcome()

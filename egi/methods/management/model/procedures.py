"""Management procedures: each sets a nominal limit from the evidence, and may have rules around that."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from egi.methods.management.model import cla, formulas
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.logbook import Dates
from egi.methods.management.model.review import Block, Limits, Review
from egi.schema import NotNegative, OpenShare, Option, Positive, Share

Rule = Callable[[Evidence], np.ndarray]
"""From the evidence to the nominal limit, in whales a year, by replicate."""


class Procedure(Option):
    """The settings of a rule, as `conf/procedure/` explains them, and the limits that it sets."""

    needs_surveys: ClassVar[bool] = True
    rule: str

    def nominal(self, evidence: Evidence) -> np.ndarray:
        """Whales a year, by replicate."""
        raise NotImplementedError

    def pooled_estimate(self, evidence: Evidence) -> formulas.Pooled | None:
        """The one estimate that the rule makes of its surveys, if it works in that way."""
        return None

    def start(self, replicates: range, seed: int, group: int = 0) -> Rule:
        """The rule for these replicates and one group of areas, from their first limit to their last."""
        return self.nominal

    def adjust(self, nominal: np.ndarray, review: Review) -> Limits:
        """Apply the rules around `nominal[replicate, year]`."""
        return Limits({"nominal": nominal})

    def review_years(self, block: Block, surveys: Dates) -> list[int]:
        """The years of the block in which the rule is called."""
        return [block.years.start]

    @property
    def wants_cascading(self) -> bool:
        return False

    @property
    def deaths_allowed_for(self) -> float:
        """The whales a year that it takes to die of other human causes."""
        return 0.0


@lru_cache(maxsize=4)
def _limit_of_real_data(
    catches: tuple[float, ...],
    survey_at: tuple[int, ...],
    estimates: tuple[float, ...],
    cvs: tuple[float, ...],
    tuning: cla.Tuning,
) -> float:
    """On a fine grid. It is remembered, because every replicate of a trial begins with the same real data."""
    (limit,) = cla.nominal_limits(
        np.array([catches], float), np.array(survey_at), np.array([estimates]), np.array([cvs]), tuning, finely=True
    )
    return limit


class CatchLimitAlgorithm(Procedure):
    """The IWC's rule for commercial whaling. The package `cla` has the equations of its nominal limit."""

    percentile: OpenShare
    slope: Positive
    survey_correlation: Annotated[float, Field(ge=0, lt=1)]
    cascade: bool
    grace: Annotated[int, Field(ge=0)] | None
    sex_ratio_adjustment: bool
    other_deaths: NotNegative

    @property
    def wants_cascading(self) -> bool:
        return self.cascade

    @property
    def deaths_allowed_for(self) -> float:
        return self.other_deaths

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return self.start(evidence.replicates, seed=0)(evidence)

    def start(self, replicates: range, seed: int, group: int = 0) -> Rule:
        """The rule keeps its paths from one review to the next. That saves time, and changes no limit."""
        tuning = cla.Tuning(self.percentile, self.slope, self.survey_correlation)
        reviews = cla.Reviews(tuning)

        def rule(evidence: Evidence) -> np.ndarray:
            surveys = evidence.surveys
            survey_at = surveys.years - evidence.first_year
            if not evidence.is_real:
                return reviews.limits(evidence.catches, survey_at, surveys.values, surveys.cvs)
            limit = _limit_of_real_data(
                tuple(evidence.catches[0]), tuple(survey_at), tuple(surveys.values[0]), tuple(surveys.cvs[0]), tuning
            )
            return np.full(len(evidence.replicates), limit)

        return rule

    def _left_by_phase_out(self, surveys: Dates, review: Review) -> np.ndarray:
        """By year, max(0, 1 - 0.2 (years since the last survey - G)), once that gap passes G."""
        grace = self.grace
        if grace is None:
            grace = 10 if review.block.length == 6 else 8
        return np.clip(1 - 0.2 * (surveys.ages_in(review.years) - grace), 0, 1)

    def adjust(self, nominal: np.ndarray, review: Review) -> Limits:
        """Cascading; phase-out, of each area's share by its own last survey; the sex ratio; and other deaths."""
        logbook = review.logbook
        area_shares = None
        if review.cascades:
            cascaded = formulas.cascade_shares([log.known_in(review.evidence.year) for log in logbook.by_area])
            left = np.column_stack([self._left_by_phase_out(visits, review) for visits in logbook.area_visits])
            by_area = cascaded[:, None, :] * left  # [replicate, year, area]
            share_left = by_area.sum(axis=2)
            # Strikes may still be carried into a year in which every area is phased out.
            weights = np.where(share_left[..., None] > 0, by_area, cascaded[:, None, :])
            area_shares = weights / weights.sum(axis=2, keepdims=True)
        else:
            share_left = self._left_by_phase_out(logbook.totals.dates, review)
        phased_out = nominal * share_left

        for_sex_ratio = phased_out
        if self.sex_ratio_adjustment:
            female_share = np.maximum(review.evidence.female_share, 0.5)
            for_sex_ratio = phased_out * (0.5 / female_share)[:, None]
        steps = {
            "nominal": nominal,
            "phase_out": phased_out,
            "sex_ratio": for_sex_ratio,
            "other_deaths": np.maximum(for_sex_ratio - self.other_deaths, 0),
        }
        return Limits(steps, area_shares)


class InterimAlgorithm(Procedure):
    """A strike limit, which lapses when its survey grows old."""

    discount: ClassVar[float] = 0.0
    oldest_for_whole_block: ClassVar[int] = 10
    oldest_for_half_block: ClassVar[int] = 20

    def pooled_estimate(self, evidence: Evidence) -> formulas.Pooled:
        return formulas.pooled(evidence.surveys, self.discount)

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return formulas.interim_limit(self.pooled_estimate(evidence), evidence.need)

    def review_years(self, block: Block, surveys: Dates) -> list[int]:
        """A block that began with too old a survey is reviewed again when a new one is known."""
        years = np.array(block.years)
        ages = surveys.ages_in(years)
        latest_survey = years - ages
        with_new_survey = years[latest_survey > latest_survey[0]]
        if ages[0] > self.oldest_for_whole_block and len(with_new_survey):
            return [block.years.start, int(with_new_survey[0])]
        return [block.years.start]

    def adjust(self, nominal: np.ndarray, review: Review) -> Limits:
        """The whole block keeps its limit, or half, or none, by the age of the survey when the block starts."""
        block = review.block
        years_gone = review.years - block.years.start
        age = review.evidence.year - review.evidence.surveys.years[-1]
        if years_gone[0] > 0:  # a new survey has come, so the block's untaken total is spread over the years left
            untaken = nominal * len(block.years) - review.allowed_so_far[:, None]
            allowed = np.maximum(untaken, 0) / len(years_gone)
        elif age <= self.oldest_for_whole_block:
            allowed = nominal
        elif age <= self.oldest_for_half_block:
            allowed = np.where(years_gone < block.length // 2, nominal, 0.0)
        else:
            allowed = np.zeros_like(nominal)
        return Limits({"nominal": nominal, "survey_age": allowed})


class WeightedInterimAlgorithm(InterimAlgorithm):
    """The same from all the surveys, with less weight on the older."""

    discount = formulas.DISCOUNT


class PotentialRemoval(Procedure):
    """Potential biological removal (PBR), from the latest year's estimates."""

    recovery_factor: Share
    max_growth: Share
    percentile: OpenShare

    def pooled_estimate(self, evidence: Evidence) -> formulas.Pooled:
        return formulas.pooled(evidence.surveys, discount=0.0)

    def nominal(self, evidence: Evidence) -> np.ndarray:
        latest = self.pooled_estimate(evidence)
        return formulas.potential_removal(latest, self.max_growth, self.recovery_factor, self.percentile)


class ConstantCatch(Procedure):
    needs_surveys = False
    catch: NotNegative

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(evidence.replicates), self.catch)


class Need(Procedure):
    needs_surveys = False

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(evidence.replicates), evidence.need)


RULES: dict[str, type[Procedure]] = {
    "cla": CatchLimitAlgorithm,
    "interim_sla": InterimAlgorithm,
    "weighted_interim_sla": WeightedInterimAlgorithm,
    "pbr": PotentialRemoval,
    "constant": ConstantCatch,
    "need": Need,
}

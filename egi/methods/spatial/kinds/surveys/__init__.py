"""Surveys: estimates of the whales aged 1 or more."""

from typing import TYPE_CHECKING

import numpy as np

from egi.methods.spatial.kinds.counts import Counts
from egi.methods.spatial.kinds.kind import Expected, Trajectories
from egi.methods.spatial.kinds.surveys.likelihood import SurveyArrays

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport


class Surveys(Counts):
    name = "surveys"
    in_words = "surveys"
    point_name = "survey"
    noun = "survey"
    counted = "whales aged 1+"
    headings = ("abundance", "n", "nhat", "n_hat")
    counts_one_plus = True
    is_compiled = True
    source_rank = 2
    draw_rank = 1

    def median(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.whales("one_plus", self.year, self.areas)

    def expect(self, trajectories: Trajectories) -> Expected:
        """The variance of `added_cv` is added to each survey's own."""
        median = self.median(trajectories)
        added_cv = trajectories.parameters.get("added_cv", np.zeros(len(median)))
        variance = self.stock.log_variance(self.cv) + self.stock.log_variance(added_cv[:, None])
        return Expected(median, np.sqrt(variance))

    def for_kernel(self, count_double: bool, has_added_cv: bool) -> SurveyArrays:
        return SurveyArrays(
            year=self.year,
            areas=self.areas,
            log_estimate=np.log(self.estimate),
            variance=self.stock.log_variance(self.cv),
            weight=1.0 if count_double else 0.5,
            has_added_cv=has_added_cv,
            exact_log_sd=self.stock.log_sd == "exact",
        )

    @classmethod
    def report(cls) -> "KindReport":
        from egi.methods.spatial.kinds.surveys.report import SurveysReport

        return SurveysReport(cls)

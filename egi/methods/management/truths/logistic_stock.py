"""The truth of Wade's (1998) tests of potential biological removal: a logistic stock with no past."""

import numpy as np

from egi.methods.common.surveys import lognormal_survey
from egi.methods.common.truth import Paths, Records, SurveyDraws, Surveyed, SurveyError, trend
from egi.methods.management.model.scenario import Scenario

K = 10_000.0  # any number would do for a rule that is in proportion to the estimates
_LARGEST_SHARE_KILLED = 0.99


class LogisticStock:
    """N' = N + g N (1 - N / K) - C, from the scenario's share of K. Its growth is greatest at half of K.

    It is a `Truth`, which describes the methods' arguments and arrays. Every replicate has the same parameters.
    """

    components = ("one_plus",)
    hunted = "one_plus"
    female_share = 0.5

    def __init__(self, scenario: Scenario, horizon: int) -> None:
        assert scenario.growth_rate and scenario.initial_depletion
        self.areas: list[str] = []
        self.records = Records.without_surveys(np.empty(0))
        self._start = scenario.initial_depletion * K
        self._K = K * trend(scenario.final_K, horizon)
        self._growth_rate = scenario.growth_rate * trend(scenario.final_productivity, horizon)

    def multipliers(self, replicates: range) -> np.ndarray:
        return np.ones(len(replicates))

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        return self._project_from(self._start, killed, spared)

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        path = self._project_from(K, np.zeros((1, years, 1)), np.ones((1, years))).abundance
        return np.repeat(path, len(replicates), axis=0)

    def _project_from(self, start: float, killed: np.ndarray, spared: np.ndarray) -> Paths:
        count, years, _ = killed.shape
        whales = np.full((years + 1, count), start)  # [year, replicate]
        taken = np.empty((years, count))
        for year in range(years):
            growth = self._growth_rate[year] * whales[year] * (1 - whales[year] / self._K[year])
            present = np.maximum(whales[year] + growth, 1e-9)
            taken[year] = np.minimum(killed[:, year, 0], _LARGEST_SHARE_KILLED * present)
            whales[year + 1] = (present - taken[year]) * spared[:, year]
        # With axes for its one area and its one component.
        return Paths(abundance=whales.T[..., None, None], killed=taken.T[..., None], pristine=np.full((count, 1, 1), K))

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        return np.full((len(replicates), 1), self._start)

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        """Lognormal, with a log variance of ln(1 + CV²) for the stated CV, and the same again for the added one."""
        log_variance = np.log1p(error.cv**2) + np.log1p(error.added_cv**2)
        return lognormal_survey(whales, np.full(len(replicates), np.sqrt(log_variance)), error, draws)

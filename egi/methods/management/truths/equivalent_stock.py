"""The IWC's single-stock trial with another stock's biology, and a depletion of its own in each replicate."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from egi.methods.common.truth import Paths, Records, SurveyDraws, Surveyed, SurveyError
from egi.methods.management.truths import iwc_population as population
from egi.methods.management.truths.iwc_population import MATURE_WHALES, ONE_PLUS, VitalRates
from egi.methods.management.truths.single_stock import PAST_YEARS, iwc_survey

_DEPLETIONS = (0.01, 0.99)  # the least and the most that a replicate can start at


class LifeHistory(NamedTuple):
    """Arrays are by age, from 0 to a plus group. Crowding is by the whales aged 1+."""

    survival: np.ndarray
    mature: np.ndarray  # the share that is
    recruited: np.ndarray  # the share that is: none of the calves, and all of the last two ages
    resilience: float  # A
    exponent: float  # z


class EquivalentStock:
    """A catch of 1 a year for 30 years has brought each replicate to its `depletion`, which fixes its K.

    It is a `Truth`, which describes the methods' arguments and arrays. `depletion` is that of the mature whales, for
    each of `replicates`.
    """

    components = ("mature", "one_plus")
    hunted = "mature"
    female_share = 0.5

    def __init__(self, life: LifeHistory, replicates: range, depletion: np.ndarray, horizon: int) -> None:
        self.areas: list[str] = []
        self.records = Records.without_surveys(np.ones(PAST_YEARS))
        self._life = life
        self._recruiting = population.joining_at(life.recruited)
        self._is_one_plus = (np.arange(len(life.survival)) > 0).astype(float)
        per_calf = np.append(1, np.cumprod(life.survival[:-1]))
        per_calf[-1] /= 1 - life.survival[-1]
        self._pristine_ages = per_calf / (life.mature @ per_calf)  # per mature whale

        levels = np.clip(depletion, *_DEPLETIONS)
        self._K = {replicate: self._pristine_mature(level) for replicate, level in zip(replicates, levels, strict=True)}
        self._rates = {replicate: self._rates_of(K, horizon) for replicate, K in self._K.items()}
        self._past_abundance = {}  # [year, component], to the start of year 0
        self._start = {}  # [recruited | unrecruited, age], in year 0
        for replicate, K in self._K.items():
            self._past_abundance[replicate], self._start[replicate] = self._run_past(K)

    def _rates_of(self, K: float, years: int) -> VitalRates:
        life = self._life
        return VitalRates(
            survival=life.survival,
            births_per_mature=self._pristine_ages[0],
            crowding_weights=self._is_one_plus,
            resilience=np.full(years, life.resilience),
            exponent=np.full(years, life.exponent),
            capacity=np.full(years, K * (self._is_one_plus @ self._pristine_ages)),
            mature=life.mature,
            recruiting=self._recruiting,
        )

    def _run_past(self, K: float) -> tuple[np.ndarray, np.ndarray]:
        """From a pristine stock of K mature whales: its abundance by [year, component], and the whales left."""
        recruited = self._life.recruited
        pristine = K * self._pristine_ages * np.array([recruited, 1 - recruited])
        one_a_year = np.ones((1, PAST_YEARS))
        abundance, _, whales = population.project(self._rates_of(K, PAST_YEARS), pristine, one_a_year, one_a_year)
        return abundance[0], whales

    def _pristine_mature(self, depletion: float) -> float:
        def excess(K: float) -> float:
            abundance, _ = self._run_past(K)
            return abundance[-1, MATURE_WHALES] / K - depletion

        return brentq(excess, 0.01, 100 / (1 - depletion), xtol=1e-10)

    def _pristine(self, replicates: range) -> np.ndarray:
        """By [replicate, component]."""
        return np.array([self._past_abundance[replicate][0] for replicate in replicates])

    def multipliers(self, replicates: range) -> np.ndarray:
        return np.ones(len(replicates))

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        catches = np.ascontiguousarray(killed[..., 0])
        abundance = np.zeros((len(replicates), catches.shape[1] + 1, len(self.components)))
        taken = np.empty_like(catches)
        for row, replicate in enumerate(replicates):
            own = slice(row, row + 1)
            rates = self._rates[replicate]
            abundance[own], taken[own], _ = population.project(rates, self._start[replicate], catches[own], spared[own])
        return Paths(abundance[:, :, None], taken[..., None], self._pristine(replicates)[:, None])

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        return np.repeat(self._pristine(replicates)[:, None, None], years + 1, axis=1)

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        return np.array([[self._past_abundance[replicate][-1 - years, ONE_PLUS]] for replicate in replicates])

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        return iwc_survey(whales, self._pristine(replicates)[:, ONE_PLUS], error, draws)

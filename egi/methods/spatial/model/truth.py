"""A spatial stock as the truth of a closed loop: each replicate is one set of parameters."""

from dataclasses import dataclass
from functools import lru_cache
from math import gcd
from typing import NamedTuple

import numpy as np

from egi.compiled.lanes import WIDTH, empty, flat_view, splat
from egi.compiled.short_loops import kernel
from egi.engine.jobs import generator
from egi.methods.common.surveys import lognormal_survey
from egi.methods.common.truth import Paths, SurveyDraws, Surveyed, SurveyError, Trends, trend
from egi.methods.spatial.model.kernels import COMPONENTS, record_year
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.population import advance, copy_in, copy_out, start
from egi.methods.spatial.model.state import FEMALE, INITIAL_DEPLETION, MALE, Structure, named, new_state


@kernel
def _project(
    structure: Structure,
    vectors: np.ndarray,
    to_kill: np.ndarray,
    catastrophes: np.ndarray,
    K_factors: np.ndarray,
    productivity_factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """By set: abundance in the stock's first year and in each future one, and the whales killed in each area.

    `to_kill[set, future year × area]` is split by sex as `structure.catches` says. `catastrophes[set, future year]`
    is the share that dies, and fills the last mortality event. The factors multiply K and r in each future year.
    The results are flat: [set, (1 + future year) × area × component] and [set, future year × area].
    """
    years, _, areas = structure.catches.shape
    future_years = years - structure.first_future_year
    sets = len(vectors)

    # These hold WIDTH sets at a time.
    state = new_state(structure)
    vector = empty((vectors.shape[1],))
    usual_K = empty((areas,))
    planned = empty((to_kill.shape[1],))
    dying = empty((future_years,))
    abundance = empty((1 + future_years, areas, len(COMPONENTS)))
    killed = empty((future_years, areas))

    abundance_by_set = np.empty((sets, abundance.size))
    killed_by_set = np.empty((sets, killed.size))
    for first in range(0, sets, WIDTH):
        copy_in(vectors, first, flat_view(vector))
        copy_in(to_kill, first, flat_view(planned))
        copy_in(catastrophes, first, flat_view(dying))
        parameters = named(structure, vector)
        alpha, usual_r = start(structure, state, parameters)
        for k in range(areas):
            usual_K[k] = parameters.K[k]
        for year in range(years):
            ahead = year - structure.first_future_year  # negative in the past
            r = usual_r
            if ahead >= 0:
                r = usual_r * productivity_factors[ahead]
                parameters.event_deaths[len(parameters.event_deaths) - 1] = dying[ahead]
                for k in range(areas):
                    parameters.K[k] = usual_K[k] * K_factors[ahead]
                    state.per_K[k] = 1.0 / parameters.K[k]
                    state.planned[MALE, k] = planned[ahead * areas + k]
                    state.planned[FEMALE, k] = planned[ahead * areas + k]
                    state.taken_in[k] = splat(0.0)
            advance(structure, state, parameters, year, alpha, r)
            if ahead >= 0:
                record_year(structure, state, year, abundance[1 + ahead])
                for k in range(areas):
                    killed[ahead, k] = state.taken_in[k]
        record_year(structure, state, 0, abundance[0])
        copy_out(flat_view(abundance), abundance_by_set, first)
        copy_out(flat_view(killed), killed_by_set, first)
    return abundance_by_set, killed_by_set


def _with_one_more(values: np.ndarray) -> np.ndarray:
    """A zero appended along the second axis."""
    return np.concatenate([values, np.zeros((len(values), 1, *values.shape[2:]))], axis=1)


@lru_cache(maxsize=16)  # one for each species of a hunt
def _normals(seed: int, replicates: range, years: int) -> np.ndarray:
    return np.array([generator(seed, "process error", one).standard_normal(years) for one in replicates])


class FutureErrors(NamedTuple):
    """The process errors after the stock's last year. A replicate meets the same ones under every rule."""

    sd: np.ndarray  # by draw, as `SpatialTruth.vectors` are
    seed: int

    def of(self, replicates: range, years: int) -> np.ndarray:
        """By [replicate, year]."""
        whole_centuries = 100 * (years // 100 + 1)  # so that one drawing serves every review
        sd = self.sd[np.array(replicates) % len(self.sd)]
        return sd[:, None] * _normals(self.seed, replicates, whole_centuries)[:, :years]


@dataclass(frozen=True)
class SpatialTruth:
    """It offers all that `egi.methods.common.truth.Truth` asks for."""

    model: SpatialModel
    vectors: np.ndarray  # the kernel's, by replicate, repeating once they run out
    female_share: float
    trends: Trends
    future_errors: FutureErrors | None = None

    @property
    def areas(self) -> list[str]:
        return self.model.stock.areas

    @property
    def components(self) -> tuple[str, ...]:
        return self.model.components

    @property
    def hunted(self) -> str:
        return COMPONENTS[self.model.hunted]

    def _vectors_of(self, replicates: range) -> np.ndarray:
        return self.vectors[np.array(replicates) % len(self.vectors)]

    def multipliers(self, replicates: range) -> np.ndarray:
        return self.model.future_multipliers(self._vectors_of(replicates))

    def _structure(self, future_years: int) -> Structure:
        """With a catch of one whale in each future year and area, and one further mortality event for them all."""
        by_sex = np.array([[1 - self.female_share], [self.female_share]])  # [sex, area]
        structure = self.model.with_future(np.broadcast_to(by_sex, (future_years, 2, len(self.areas))))
        past_years = structure.first_future_year
        further_event = len(self.model.stock.mortality_events or ())
        events = np.full(past_years + future_years, -1)
        events[past_years:] = further_event
        if len(structure.events):
            events[:past_years] = structure.events[:past_years]
        return structure._replace(catches=structure.catches[:-1], events=events)

    def _spared_in_first_year(self, vectors: np.ndarray) -> np.ndarray:
        """The stock file's last year, which may have a mortality event, can be the first under management."""
        events = self.model.stock.mortality_events or []
        for event, slot in zip(events, self.model.layout.events, strict=True):
            if self.model.first_future_year in event.years:
                return 1 - vectors[:, slot]
        return np.ones(len(vectors))

    def _run(self, structure: Structure, vectors: np.ndarray, killed: np.ndarray, catastrophes: np.ndarray) -> Paths:
        """The kernel records a year as it runs through it, so `structure` and `catastrophes` have one year more."""
        count, years, areas = killed.shape
        abundance, taken = _project(
            structure._replace(first_error=structure.first_error + 1),
            np.insert(vectors, structure.first_error, 0.0, axis=1),  # the further event comes before any errors
            _with_one_more(killed).reshape(count, -1),
            catastrophes,
            trend(self.trends.final_K, years + 1),
            trend(self.trends.final_productivity, years + 1),
        )
        abundance = abundance.reshape(count, years + 2, areas, -1)[..., : len(self.components)]
        taken = taken.reshape(count, years + 1, areas)
        in_first_year = abundance[:, 0]
        pristine = in_first_year / self.model.scalar(vectors, "initial_depletion")[:, None, None]
        return Paths(abundance=abundance[:, 1:], killed=taken[:, :-1], pristine=pristine)

    def project(self, replicates: range, killed: np.ndarray, spared: np.ndarray) -> Paths:
        """Under `killed[replicate, year, area]`, with a share `spared[replicate, year]` escaping catastrophe."""
        years = killed.shape[1]
        vectors = self._vectors_of(replicates)
        if self.future_errors:
            vectors = np.hstack([vectors, self.future_errors.of(replicates, years)])
        catastrophes = _with_one_more(1 - spared[:, :years])
        spared_by_both = (1 - catastrophes[:, 0]) * self._spared_in_first_year(vectors)
        catastrophes[:, 0] = 1 - spared_by_both
        return self._run(self._structure(years + 1), vectors, killed, catastrophes)

    def never_hunted(self, replicates: range, years: int) -> np.ndarray:
        """By [replicate, year, area, component], a stock that is at K when management begins and is left alone."""
        whole = self._structure(years + 1)
        future = slice(whole.first_future_year, None)
        with_no_past = whole._replace(catches=whole.catches[future], events=whole.events[future], first_future_year=0)
        vectors = self._vectors_of(replicates)[:, : whole.first_error]  # K itself has no good or bad years
        vectors[:, INITIAL_DEPLETION] = 1
        killed = np.zeros((len(replicates), years, len(self.areas)))
        catastrophes = np.zeros((len(replicates), years + 1))
        return self._run(with_no_past, vectors, killed, catastrophes).abundance

    def whales_before(self, replicates: range, years: int) -> np.ndarray:
        """Years before the stock's first are taken to be like it."""
        year = max(self.model.first_future_year - self.model.stock.first_year - years, 0)
        return self.model.one_plus_in(self._vectors_of(replicates), year)

    def survey(self, replicates: range, whales: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
        """As the stock's likelihood has it: lognormal, with the replicate's own added CV, which is not reported."""
        variance_of = self.model.stock.log_variance
        own_added_cv = self.model.scalar(self._vectors_of(replicates), "added_cv")
        added = variance_of(own_added_cv) + variance_of(np.array(error.added_cv))
        log_sd = np.sqrt(variance_of(np.array(error.cv)) + added)
        return lognormal_survey(whales, log_sd, error, draws)


def spread_out(draws: int, replicates: int) -> np.ndarray:
    """Which draw each replicate takes: any first few cover the chains evenly, so a run can grow.

    >>> spread_out(10, 12).tolist()
    [0, 7, 4, 1, 8, 5, 2, 9, 6, 3]
    """
    stride = max(round(0.618034 * draws), 1)  # the golden ratio spreads points most evenly
    while gcd(stride, draws) != 1:
        stride += 1
    return np.arange(min(draws, replicates)) * stride % draws

"""A spatial stock's own posterior as the truth: each replicate is one draw."""

from dataclasses import dataclass
from math import gcd

import numpy as np
from scipy.special import ndtri

from egi.compiled.cache import kernel
from egi.compiled.lanes import WIDTH, empty, flat_view
from egi.methods.management.model.evidence import Records
from egi.methods.management.model.scenario import Paths, Scenario, Surveyed, trend
from egi.methods.spatial.model.kernels import COMPONENTS, ONE_PLUS, record_year
from egi.methods.spatial.model.model import Model
from egi.methods.spatial.model.population import advance, copy_in, copy_out, start
from egi.methods.spatial.model.state import Structure, named, new_state


@kernel
def _project(
    structure: Structure, vectors: np.ndarray, catches: np.ndarray, deaths: np.ndarray, changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By set: abundance in the first year and in each future one, and the catch taken.

    `catches[set, future year × area]` is split by sex as `structure.catches` says. `deaths[set, future year]` fills
    the last mortality event, and `changes[K | productivity, future year]` multiplies those.
    """
    years, _, areas = structure.catches.shape
    first_future, count = structure.first_future_year, len(vectors)
    state, vector, K = new_state(structure), empty((vectors.shape[1],)), empty((areas,))
    planned, dying = empty((catches.shape[1],)), empty((deaths.shape[1],))
    abundance, taken = empty((1 + years - first_future, areas, len(COMPONENTS))), empty((years - first_future,))
    lanes = flat_view(vector), flat_view(planned), flat_view(dying), flat_view(abundance), flat_view(taken)
    results = np.empty((count, abundance.size)), np.empty((count, len(taken)))
    for first in range(0, count, WIDTH):
        copy_in(vectors, first, lanes[0])
        copy_in(catches, first, lanes[1])
        copy_in(deaths, first, lanes[2])
        parameters = named(structure, vector)
        alpha, usual_r = start(structure, state, parameters)
        for k in range(areas):
            K[k] = parameters.K[k]
        for year in range(years):
            r, ahead = usual_r, year - first_future
            if ahead >= 0:
                r, parameters.event_deaths[len(parameters.event_deaths) - 1] = usual_r * changes[1, ahead], dying[ahead]
                for k in range(areas):
                    parameters.K[k] = K[k] * changes[0, ahead]
                    state.per_K[k] = 1.0 / parameters.K[k]
                    state.planned[0, k] = state.planned[1, k] = planned[ahead * areas + k]
            advance(structure, state, parameters, year, alpha, r)
            if ahead >= 0:
                record_year(structure, state, year, abundance[1 + ahead])
                taken[ahead] = state.taken[year]
        record_year(structure, state, 0, abundance[0])
        copy_out(lanes[3], results[0], first)
        copy_out(lanes[4], results[1], first)
    return results


@dataclass(frozen=True)
class PosteriorStock:
    model: Model
    vectors: np.ndarray  # the kernel's, by replicate, repeating once they run out
    scenario: Scenario
    managed: np.ndarray
    shares: np.ndarray
    records: Records
    added_cv: float

    @property
    def first_year(self) -> int:
        return self.model.first_future_year

    @property
    def areas(self) -> list[str]:
        return self.model.stock.areas

    @property
    def components(self) -> tuple[str, ...]:
        return self.model.components

    def first_survey(self, interval: int, lag: int) -> int:
        """So that the first limit rests on the real surveys alone, and later ones are in step with the blocks."""
        return max(interval - lag, 0)

    def _vectors(self, replicates: range) -> np.ndarray:
        return self.vectors[np.array(replicates) % len(self.vectors)]

    def project(self, replicates: range, catches: np.ndarray, spared: np.ndarray) -> Paths:
        model, (count, years, areas), vectors = self.model, catches.shape, self._vectors(replicates)
        by_sex = np.broadcast_to(self.shares.sum(axis=1, keepdims=True), (years + 1, 2, areas))
        structure = model.with_future(by_sex)
        past = structure.first_future_year
        events = np.full(past + years + 1, len(model.stock.mortality_events or ()))
        events[:past] = structure.events[:past] if len(structure.events) else -1
        structure = structure._replace(catches=structure.catches[:-1], events=events)
        deaths = np.pad(1 - spared[:, :years], ((0, 0), (0, 1)))
        if (
            len(model.structure.events) > past and (event := model.structure.events[past]) >= 0
        ):  # in the stock's last year
            deaths[:, 0] += (1 - deaths[:, 0]) * vectors[:, event - len(model.stock.mortality_events or ())]
        changes = np.array(
            [trend(final, years + 1) for final in (self.scenario.final_K, self.scenario.final_productivity)]
        )
        planned = np.pad(catches, ((0, 0), (0, 1), (0, 0))).reshape(count, -1)
        abundance, taken = _project(structure, np.pad(vectors, ((0, 0), (0, 1))), planned, deaths, changes)
        abundance = abundance.reshape(count, years + 2, areas, -1)[..., : len(self.components)]
        return Paths(
            abundance[:, 1:], taken[:, :-1], abundance[:, 0] / model.scalar(vectors, "initial_depletion")[:, None, None]
        )

    def survey(self, replicates: range, paths: Paths, year: int, cv: float, luck: np.ndarray | None) -> Surveyed:
        """Lognormal in each managed area, with CVs that give their sum the stated one. Added noise is unreported."""
        whales, variance = paths.abundance[:, year, :, ONE_PLUS][:, self.managed], self.model.stock.log_variance
        cvs = np.repeat(
            cv * whales.sum(axis=1, keepdims=True) / np.hypot.reduce(whales, axis=1, keepdims=True),
            whales.shape[1],
            axis=1,
        )
        if luck is not None:
            added = variance(self.model.scalar(self._vectors(replicates), "added_cv")) + variance(
                np.array(self.added_cv)
            )
            whales = whales * np.exp(np.sqrt(variance(cvs) + added[:, None]) * ndtri(luck[:, 3:][:, self.managed]))
        return Surveyed(whales, cvs, np.full(len(whales), cv))


def spread_out(draws: int, replicates: int) -> np.ndarray:
    """Which draw each replicate takes: any first few cover the chains evenly, so a run can grow.

    >>> spread_out(10, 12).tolist()
    [0, 7, 4, 1, 8, 5, 2, 9, 6, 3]
    """
    stride = next(step for step in range(max(round(0.618034 * draws), 1), 2 * draws + 1) if gcd(step, draws) == 1)
    return np.arange(min(draws, replicates)) * stride % draws

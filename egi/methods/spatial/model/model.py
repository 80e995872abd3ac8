"""One case and variant of the multi-area model, ready to run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egi.inference import model as inference
from egi.inference import size_solver
from egi.inference.model import Evaluation
from egi.methods.common.account import Account
from egi.methods.spatial.model import kernels, starts
from egi.methods.spatial.model.likelihood import Cpue, Surveys
from egi.methods.spatial.model.observations import Observations, gather
from egi.methods.spatial.model.parameters import SpatialParameter, abundance_years, build_parameters, usual_vector
from egi.methods.spatial.model.state import (
    CATCH_MARGIN,
    CATCH_PHASES,
    FEMALE,
    FIRST_K,
    FLOOR_MARGIN,
    FUTURE_MULTIPLIER,
    LOW,
    MALE,
    MARGINS,
    RANGE,
    SCALARS,
    STAYING_MARGIN,
    WESTWARD_MARGIN,
    Structure,
)
from egi.methods.spatial.model.stock import Case, SpatialStock, Variant
from egi.tables.table import InputTable

FUTURE_CAP = 0.99
DEPLETION = "depletion"
_NO_YEARS = np.empty(0, np.int64)


class Outputs(NamedTuple):
    """By parameter set."""

    nll: np.ndarray  # [set, source]: marks, each CPUE source, surveys
    margins: np.ndarray  # [set, condition]
    depletion: np.ndarray  # recruited whales of all areas in the current year, over K
    abundance: np.ndarray  # [set, year, area, component]
    pristine: np.ndarray  # [set, area, component]
    taken: np.ndarray  # [set, year]: whales killed
    recaptures: np.ndarray  # [set, ...as Marks.recaptured]


@dataclass(frozen=True)
class SpatialModel:
    """It offers all that `egi.inference.model.Model` asks for."""

    stock: SpatialStock
    case: Case
    variant: Variant
    data: Observations
    parameters: tuple[SpatialParameter, ...]

    @classmethod
    def build(cls, stock: SpatialStock, tables: dict[str, InputTable], case: Case, variant: Variant) -> "SpatialModel":
        data = gather(stock, tables, case)
        return cls(
            stock, case, variant, data, build_parameters(stock, case, data.marks.placed.size > 0, data.catch_series)
        )

    def with_data(self, data: Observations) -> "SpatialModel":
        """For other observations of the same catches."""
        other = replace(self, data=data)
        vars(other).update({name: getattr(self, name) for name in ("structure", "watched", "_layout", "sizes")})
        return other

    @property
    def years(self) -> np.ndarray:
        return np.arange(self.stock.first_year, self.stock.last_year + 1)

    @property
    def current_year(self) -> int:
        return self.stock.current_year or self.stock.last_year

    @property
    def first_future_year(self) -> int:
        """The last year, unless the catch table already has its catch."""
        return self.stock.last_year + int(self.structure.catches[-1].any())

    @property
    def components(self) -> tuple[str, ...]:
        return kernels.COMPONENTS[: 1 if self.stock.biology.is_logistic else None]

    @property
    def hunted(self) -> int:
        """The component that is caught, that CPUE follows and that K counts."""
        return kernels.ONE_PLUS if self.stock.biology.is_logistic else kernels.RECRUITED

    @cached_property
    def names(self) -> list[str]:
        return inference.names(self)

    @cached_property
    def estimated(self) -> list[int]:
        return inference.estimated(self)

    @cached_property
    def sampled(self) -> list[int]:
        return inference.sampled(self)

    @cached_property
    def sources(self) -> list[str]:
        return ["marks", *sorted(set(self.data.series_source)), "surveys"]

    @cached_property
    def sizes(self) -> list[int]:
        return [i for i, parameter in enumerate(self.parameters) if parameter.family == "K"]

    @cached_property
    def quantities(self) -> list[str]:
        return [DEPLETION, *(f"K_{area}" for area in self.stock.areas if not self.sizes)]

    @cached_property
    def best_known_year(self) -> int:
        data = self.data
        return (
            round(np.average(data.survey_year, weights=data.survey_cv**-2))
            if len(data.survey_year)
            else len(data.catches)
        )

    @cached_property
    def structure(self) -> Structure:
        stock, biology, data = self.stock, self.stock.biology, self.data
        events = np.full(len(data.catches) if stock.mortality_events else 0, -1)
        for i, event in enumerate(stock.mortality_events or ()):
            events[np.array(event.years) - stock.first_year] = i
        return Structure(
            catches=data.catch_ranges.sum(axis=(0, 1)) if data.catch_series else data.catches,
            catch_ranges=data.catch_ranges,
            first_future_year=len(data.catches),
            future_cap=FUTURE_CAP,
            events=events,
            logistic=biology.is_logistic,
            given_growth_rate="growth_rate" in self.names,
            recruitment=(biology.male_recruitment or 1, biology.female_recruitment or 1),
            maturity=biology.maturity or 1,
            largest_westward=float(stock.largest_westward),
            smallest_abundance=float(stock.smallest_abundance or 0),
            recruitment_delay=self.variant.recruitment_delay,
            total_density=self.case.density == "total",
        )

    @property
    def _sexes_are_hunted_alike(self) -> bool:
        """In every series, and at both ends of its range, since each can have a multiplier of its own."""
        structure = self.structure
        male_age, female_age = structure.recruitment
        return male_age == female_age and all(
            np.array_equal(catches[..., MALE, :], catches[..., FEMALE, :])
            for catches in (structure.catches, structure.catch_ranges)
        )

    @cached_property
    def watched(self) -> np.ndarray:
        """The kind, sex and area of each margin that could bind."""
        can_bind, catches = np.zeros((MARGINS, 2, len(self.stock.areas)), bool), self.structure.catches
        can_bind[[WESTWARD_MARGIN, STAYING_MARGIN], : 1 + self.case.movement_by_sex, 1:] = True
        can_bind[FLOOR_MARGIN, :, 0] = bool(self.stock.smallest_abundance)
        for phase in range(CATCH_PHASES):
            can_bind[CATCH_MARGIN + phase] = catches[phase::CATCH_PHASES].any(axis=0)
        if self.structure.logistic:
            can_bind[CATCH_MARGIN:] = (
                can_bind[CATCH_MARGIN:].any(axis=1, keepdims=True) & (np.arange(2) == MALE)[:, None]
            )
        elif self._sexes_are_hunted_alike:
            can_bind[CATCH_MARGIN:, 1] &= self.case.movement_by_sex  # the two sexes' margins are one and the same
        return np.ascontiguousarray(np.argwhere(can_bind))

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The usual vector; the slots that parameters fill; and the parameter behind each."""
        owner = {slot: i for i, parameter in enumerate(self.parameters) for slot in parameter.slots}
        return usual_vector(self.stock, len(self.data.catch_series)), np.array([*owner]), np.array([*owner.values()])

    @cached_property
    def _indices(self) -> tuple[Cpue, Surveys]:
        data = self.data
        first = np.searchsorted(data.cpue_series, np.arange(len(data.series) + 1))
        pairs, weights = data.cpue_terms
        source_of = np.array([self.sources.index(source) for source in data.series_source], np.int64)
        terms = np.ascontiguousarray(np.column_stack([pairs, source_of[data.cpue_series[pairs[:, 0]]]]))
        cpue = Cpue(
            first, data.series_areas, data.cpue_year, np.log(data.cpue_value), data.share_of_q(), terms, weights
        )
        return cpue, Surveys(
            year=data.survey_year,
            areas=data.survey_areas,
            log_estimate=np.log(data.survey_estimate),
            variance=self.stock.log_variance(data.survey_cv),
            weight=1.0 if self.variant.surveys_count_double else 0.5,
            has_added_cv="added_cv" in self.names,
            exact_log_sd=self.stock.log_sd == "exact",
        )

    def vectors(self, sets: np.ndarray) -> np.ndarray:
        """The kernel's vectors. Where abundance is given K is solved for, and is NaN if no K gives it."""
        usual, slots, owners = self._layout
        vectors = np.empty((len(sets), len(usual)))
        vectors[:] = usual
        vectors[:, slots] = sets[:, owners]
        if self.sizes:
            return vectors
        years, sizes = (
            np.array(abundance_years(self.stock)) - self.stock.first_year,
            FIRST_K + np.arange(len(self.stock.areas)),
        )
        targets = vectors[:, sizes]
        vectors[:, sizes] = starts.ample_K(self.structure, targets, years, self.scalar(vectors, "initial_depletion"))
        limits = np.array([[0.01], [1e10]]) * np.ones(len(sizes))
        found = size_solver.solve(
            lambda probes: kernels.abundance_in(self.structure, probes, years), vectors, sizes, targets, limits, 1e-13
        )
        found.sets[np.ix_(found.status != size_solver.SOLVED, sizes)] = np.nan
        return found.sets

    @staticmethod
    def scalar(vectors: np.ndarray, name: str) -> np.ndarray:
        return vectors[..., SCALARS.index(name)]

    def K(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[..., FIRST_K : FIRST_K + len(self.stock.areas)]

    def _run(self, structure: Structure, vectors: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, ...]:
        sources, current = len(self.sources), self.current_year - self.stock.first_year
        summary, *records = kernels.run_model(
            structure, self.data.marks, *self._indices, sources, current, self.watched, vectors, years
        )
        return summary[:, :sources], summary[:, sources + 1 :], summary[:, sources : sources + 1], *records

    def evaluate(self, sets: np.ndarray) -> Evaluation:
        vectors = self.vectors(sets)
        nll, margins, depletion, *_ = self._run(self.structure, vectors, _NO_YEARS)
        return Evaluation(nll, margins, depletion if self.sizes else np.hstack([depletion, self.K(vectors)]))

    def abundance_in(self, sets: np.ndarray, years: np.ndarray) -> np.ndarray:
        return kernels.abundance_in(self.structure, self.vectors(sets), years)

    def abundance_paths(self, sets: np.ndarray) -> np.ndarray:
        return self.run(sets).abundance[..., kernels.ONE_PLUS]

    def guesses(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return starts.guesses(self, self.data, values, rng)

    def one_plus_in(self, vectors: np.ndarray, year: int) -> np.ndarray:
        """By [set, area], the whales aged 1+ at the start of one year, which is counted from the stock's first."""
        return kernels.abundance_in(self.structure, vectors, np.full(len(self.stock.areas), year))

    def past_multipliers(self, vectors: np.ndarray) -> np.ndarray:
        """By set, the multiplier of the latest year's catch; if that has several series, their mean by catch."""
        by_year = self.data.catch_ranges.sum(axis=(3, 4))  # [series, LOW | RANGE, year]
        years_with_catch = np.flatnonzero(by_year.any(axis=(0, 1)))
        first_multiplier = FIRST_K + 3 * len(self.stock.areas) - 2
        multipliers = vectors[:, first_multiplier : first_multiplier + len(by_year)]
        if not len(years_with_catch):
            return multipliers[:, 0] if len(by_year) else np.ones(len(vectors))
        latest = by_year[..., years_with_catch[-1]]
        weights = latest[:, LOW] if latest[:, LOW].any() else latest[:, RANGE]
        return (multipliers * (weights / weights.sum())).sum(axis=1)

    def future_multipliers(self, vectors: np.ndarray) -> np.ndarray:
        """By set, the whales killed for each one of a future catch or limit."""
        given = self.stock.future_catch.multiplier
        return self.past_multipliers(vectors) if given == "past" else np.full(len(vectors), given or 1.0)

    def with_future(self, future: np.ndarray) -> Structure:
        """With the catches `future[year, sex, area]` added, and the year after the last of them."""
        history = self.structure.catches[: self.first_future_year - self.stock.first_year]
        catches = np.concatenate([history, future, np.zeros_like(future[:1])])
        return self.structure._replace(catches=catches, first_future_year=len(history))

    def run(self, sets: np.ndarray, future: np.ndarray | None = None, since: int = 1) -> Outputs:
        """Run each parameter set, and record the first year and all from the `since`th on.

        `future[year, sex, area]` are whales to be landed. `future_catch.multiplier` says how many that kills.
        """
        structure = self.structure
        vectors = self.vectors(sets)
        if future is not None:
            structure = self.with_future(future)
            vectors[:, FUTURE_MULTIPLIER] = Account.of(1.0, multiplier=self.future_multipliers(vectors)).killed
        years = np.append(0, np.arange(since, len(structure.catches)))
        nll, margins, depletion, abundance, taken, recaptures = self._run(structure, vectors, years)
        abundance = abundance.reshape(len(sets), len(years), -1, len(kernels.COMPONENTS))[..., : len(self.components)]
        pristine = abundance[:, 0] / self.scalar(vectors, "initial_depletion")[:, None, None]
        recaptures = recaptures.reshape(len(sets), *self.data.marks.recaptured.shape)
        return Outputs(nll, margins, depletion[:, 0], abundance, pristine, taken, recaptures)


def with_total(abundance: np.ndarray) -> np.ndarray:
    """Append the sum over areas to [..., area, component]."""
    return np.concatenate([abundance, np.einsum("...ac->...c", abundance)[..., None, :]], axis=-2)

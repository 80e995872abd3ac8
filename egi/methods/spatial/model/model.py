"""One case and variant of the multi-area model, ready to run."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from egi.inference import model as inference
from egi.inference import size_solver
from egi.inference.model import Evaluation
from egi.methods.common.account import Account
from egi.methods.spatial.kinds.indices.likelihood import IndexArrays
from egi.methods.spatial.kinds.kind import DataKind, Trajectories
from egi.methods.spatial.kinds.marks.likelihood import MarkArrays
from egi.methods.spatial.kinds.surveys.likelihood import SurveyArrays
from egi.methods.spatial.model import kernels, starts
from egi.methods.spatial.model.layout import VectorLayout
from egi.methods.spatial.model.msyl import exponents_for_msyl
from egi.methods.spatial.model.observations import Observations, gather
from egi.methods.spatial.model.parameters import SpatialParameter, abundance_years, build_parameters
from egi.methods.spatial.model.state import EXPONENT, FIRST_K, FUTURE_MULTIPLIER, LOW, RANGE, SCALARS, Structure
from egi.methods.spatial.model.stock import Case, SpatialStock, Variant
from egi.methods.spatial.model.structure import margins_that_can_bind, structure_of
from egi.tables.table import InputTable

DEPLETION = "depletion"
_NO_YEARS = np.empty(0, np.int64)
_POSSIBLE_K = (0.01, 1e10)


class Outputs(NamedTuple):
    """By parameter set."""

    nll: np.ndarray  # [set, source], in the order of `SpatialModel.sources`
    margins: np.ndarray  # [set, condition]
    depletion: np.ndarray  # recruited whales of all areas in the current year, over K
    abundance: np.ndarray  # [set, year, area, component]
    pristine: np.ndarray  # [set, area, component]
    taken: np.ndarray  # [set, year]: whales killed
    recaptures: np.ndarray  # [set, year of marks, origin, sex, area]


class _KernelResults(NamedTuple):
    """As `kernels.run_model` gives them: by set, and flat beyond that."""

    nll: np.ndarray  # of the compiled kinds of data
    depletion: np.ndarray
    margins: np.ndarray
    abundance: np.ndarray
    taken: np.ndarray
    recaptures: np.ndarray


class _Filling(NamedTuple):
    """How a parameter set becomes a kernel's vector."""

    owners: np.ndarray  # [slot]: the parameter that gives its value, or -1
    usual: np.ndarray  # [slot]: its value if none does


@dataclass(frozen=True)
class SpatialModel:
    """It offers all that `egi.inference.model.Model` asks for.

    A *set* has a value for each of `parameters`. A *vector* has the same values as the kernels want them.
    """

    stock: SpatialStock
    case: Case
    variant: Variant
    data: Observations
    parameters: tuple[SpatialParameter, ...]

    @classmethod
    def build(cls, stock: SpatialStock, tables: dict[str, InputTable], case: Case, variant: Variant) -> "SpatialModel":
        data = gather(stock, tables, case)
        return cls(stock, case, variant, data, build_parameters(stock, case, data))

    def with_data(self, data: Observations) -> Self:
        """For other observations of the same catches."""
        other = replace(self, data=data)
        for name in (
            "structure",
            "watched",
            "layout",
            "_filling",
            "_every_year",
            "sizes",
        ):  # no observation changes these
            vars(other)[name] = getattr(self, name)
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
        if self.structure.catches[-1].any():
            return self.stock.last_year + 1
        return self.stock.last_year

    @property
    def components(self) -> tuple[str, ...]:
        return ("one_plus",) if self.stock.biology.is_logistic else kernels.COMPONENTS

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

    @property
    def has_process_error(self) -> bool:
        """Only `process.model.StochasticModel` has."""
        return False

    @property
    def is_certain(self) -> bool:
        """Whether it leaves nothing to chance, and so has no posterior."""
        return not self.sampled and not self.has_process_error

    @cached_property
    def sources(self) -> list[str]:
        return self.data.sources

    @cached_property
    def sizes(self) -> list[int]:
        return [i for i, parameter in enumerate(self.parameters) if parameter.family == "K"]

    @cached_property
    def quantities(self) -> list[str]:
        """Current depletion; and each area's K, if a year's abundance is the parameter in its place."""
        if self.sizes:
            return [DEPLETION]
        return [DEPLETION, *(f"K_{area}" for area in self.stock.areas)]

    @cached_property
    def best_known_year(self) -> int:
        surveys = self.data.surveys
        if not len(surveys.year):
            return self.stock.year_count
        return round(np.average(surveys.year, weights=surveys.cv**-2))

    @cached_property
    def structure(self) -> Structure:
        return structure_of(self.stock, self.case, self.variant, self.data, "growth_rate" in self.names)

    @cached_property
    def watched(self) -> np.ndarray:
        """The kind, sex and area of each margin that could bind."""
        return margins_that_can_bind(self.structure, self.case.movement_by_sex)

    @cached_property
    def layout(self) -> VectorLayout:
        return VectorLayout.of(self.stock, len(self.data.catch_series))

    @cached_property
    def _filling(self) -> _Filling:
        usual = self.layout.usual_vector(self.stock)
        owners = np.full(len(usual), -1)
        for i, parameter in enumerate(self.parameters):
            owners[list(parameter.slots)] = i
        return _Filling(owners, usual)

    @cached_property
    def _every_year(self) -> np.ndarray:
        """By [year, area], the year counted from the first."""
        return np.repeat(np.arange(self.stock.year_count)[:, None], len(self.stock.areas), axis=1)

    @cached_property
    def _compiled_data(self) -> tuple[MarkArrays, IndexArrays, SurveyArrays, int]:
        """The kinds of data whose likelihoods the kernel works out, and the number of their sources."""
        data = self.data
        return (
            data.marks.for_kernel(),
            data.indices.for_kernel(),
            data.surveys.for_kernel(self.variant.surveys_count_double, "added_cv" in self.names),
            sum(len(kind.sources) for kind in data.kinds if kind.is_compiled),
        )

    @cached_property
    def _uncompiled_kinds(self) -> list[DataKind]:
        return [kind for kind in self.data.in_order_of_sources if kind.needs_nll]

    @cached_property
    def _years_of_uncompiled_kinds(self) -> np.ndarray:
        return np.unique(np.concatenate([_NO_YEARS, *(kind.years for kind in self._uncompiled_kinds)]))

    def vectors(self, sets: np.ndarray) -> np.ndarray:
        """The kernel's vectors. Where abundance is given K is solved for, and is NaN if no K gives it."""
        return self.solved_for_K(self.unsolved_vectors(sets))

    def unsolved_vectors(self, sets: np.ndarray) -> np.ndarray:
        """Where abundance is given, these hold each area's abundance, in its stated year, in the place of its K."""
        vectors = kernels.fill_vectors(np.ascontiguousarray(sets, float), *self._filling)
        if "msyl" in self.names:
            vectors[:, EXPONENT] = exponents_for_msyl(vectors, self.structure)
        return vectors

    def solved_for_K(self, vectors: np.ndarray, near: np.ndarray | None = None) -> np.ndarray:
        """From `unsolved_vectors`, which are overwritten. `near[set, area]` is a K to start from."""
        if self.sizes:
            return vectors
        years = np.array(abundance_years(self.stock)) - self.stock.first_year
        slots = np.array(self.layout.K)
        abundance = vectors[:, slots]
        if near is None:
            near = starts.ample_K(self.structure, abundance, years, self.scalar(vectors, "initial_depletion"))
        vectors[:, slots] = near
        limits = np.outer(_POSSIBLE_K, np.ones(len(slots)))  # [lower or upper, area]
        abundance_of = partial(_abundance_in, self.structure, years)
        solution = size_solver.solve(abundance_of, vectors, slots, abundance, limits, 1e-13)
        solution.sets[np.ix_(solution.status != size_solver.SOLVED, slots)] = np.nan
        return solution.sets

    @staticmethod
    def scalar(vectors: np.ndarray, name: str) -> np.ndarray:
        return vectors[..., SCALARS.index(name)]

    def K(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[..., FIRST_K : FIRST_K + len(self.stock.areas)]

    def _run(self, structure: Structure, vectors: np.ndarray, years: np.ndarray) -> _KernelResults:
        marks, indices, surveys, sources = self._compiled_data
        current_year = self.current_year - self.stock.first_year
        with_calves = bool(self._uncompiled_kinds) and not structure.logistic
        summary, abundance, taken, recaptures = kernels.run_model(
            structure, marks, indices, surveys, sources, current_year, self.watched, vectors, years, with_calves
        )
        nll = summary[:, :sources]
        depletion = summary[:, sources : sources + 1]
        margins = summary[:, sources + 1 :]
        return _KernelResults(nll, depletion, margins, abundance, taken, recaptures)

    def _abundance(self, results: _KernelResults, years: np.ndarray) -> np.ndarray:
        """By [set, year, area, component], with the calves as a last component if they were recorded."""
        sets, values = results.abundance.shape
        areas = len(self.stock.areas)
        components = values // (len(years) * areas) if len(years) else kernels.CALVES + 1
        return results.abundance.reshape(sets, len(years), areas, components)

    def _recaptures(self, results: _KernelResults) -> np.ndarray:
        shape = len(results.nll), *self.data.marks.recaptured.shape
        return results.recaptures.reshape(shape) if results.recaptures.size else np.zeros(shape)

    def by_name(self, sets: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's values, by set."""
        return {name: sets[:, i] for i, name in enumerate(self.names)}

    def _trajectories(self, sets: np.ndarray, results: _KernelResults, years: np.ndarray) -> Trajectories:
        abundance = self._abundance(results, years)
        components = {name: abundance[..., i] for i, name in enumerate(self.components)}
        components["hunted"] = abundance[..., self.hunted]
        if abundance.shape[-1] > kernels.CALVES:
            components["calves"] = abundance[..., kernels.CALVES]
        parameters = self.by_name(sets)
        return Trajectories(years, components, parameters, self._recaptures(results))

    def trajectories(self, sets: np.ndarray) -> Trajectories:
        """All that the kinds of data need, to say what each of `sets[set, parameter]` expects of them."""
        return self.trajectories_of(sets, self.vectors(sets), np.arange(self.stock.year_count))

    def trajectories_of(self, sets: np.ndarray, vectors: np.ndarray, years: np.ndarray) -> Trajectories:
        """As `trajectories`, given the sets' vectors, and for some years only."""
        return self._trajectories(sets, self._run(self.structure, vectors, years), years)

    def _with_uncompiled(self, compiled: np.ndarray, trajectories: Trajectories) -> np.ndarray:
        """-ln L by [set, source], from the part that the kernel worked out."""
        nll = np.zeros((len(compiled), len(self.data.sources)))
        nll[:, : compiled.shape[1]] = compiled
        for kind in self._uncompiled_kinds:
            columns = [self.sources.index(source) for source in kind.sources]
            nll[:, columns] += kind.weight(self.variant.surveys_count_double) * kind.nll(trajectories)
        return nll

    def evaluate(self, sets: np.ndarray) -> Evaluation:
        """The likelihood, feasibility and `quantities` of each of `sets[set, parameter]`."""
        return self.evaluate_vectors(sets, self.vectors(sets))

    def evaluate_vectors(self, sets: np.ndarray, vectors: np.ndarray) -> Evaluation:
        """As `evaluate`, given the sets' vectors."""
        years = self._years_of_uncompiled_kinds
        results = self._run(self.structure, vectors, years)
        nll = results.nll
        if self._uncompiled_kinds:
            nll = self._with_uncompiled(nll, self._trajectories(sets, results, years))
        quantities = results.depletion if self.sizes else np.hstack([results.depletion, self.K(vectors)])
        return Evaluation(nll, results.margins, quantities)

    def abundance_in(self, sets: np.ndarray, years: np.ndarray) -> np.ndarray:
        return _abundance_in(self.structure, years, self.vectors(sets))

    def abundance_paths(self, sets: np.ndarray) -> np.ndarray:
        return kernels.abundance_in(self.structure, self.vectors(sets), self._every_year)

    def guesses(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return starts.guesses(self, self.data, values, rng)

    def one_plus_in(self, vectors: np.ndarray, year: int) -> np.ndarray:
        """By [set, area], the whales aged 1+ at the start of one year, which is counted from the stock's first."""
        return _abundance_in(self.structure, np.full(len(self.stock.areas), year), vectors)

    def past_multipliers(self, vectors: np.ndarray) -> np.ndarray:
        """By set, the multiplier of the latest year's catch; if that has several series, their mean by catch."""
        by_year = self.data.catch_ranges.sum(axis=(3, 4))  # [series, LOW | RANGE, year]
        years_with_catch = np.flatnonzero(by_year.any(axis=(0, 1)))
        multipliers = vectors[:, self.layout.multipliers]
        if not len(years_with_catch):
            return multipliers[:, 0] if len(by_year) else np.ones(len(vectors))
        latest = by_year[..., years_with_catch[-1]]
        weights = latest[:, LOW] if latest[:, LOW].any() else latest[:, RANGE]
        return (multipliers * (weights / weights.sum())).sum(axis=1)

    def future_multipliers(self, vectors: np.ndarray) -> np.ndarray:
        """By set, the whales killed for each one of a future catch or limit."""
        given = self.stock.future_catch.multiplier
        if given == "past":
            return self.past_multipliers(vectors)
        return np.full(len(vectors), given or 1.0)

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
        results = self._run(structure, vectors, years)
        abundance = self._abundance(results, years)[..., : len(self.components)]
        return Outputs(
            nll=self.evaluate(sets).nll if self._uncompiled_kinds else results.nll,
            margins=results.margins,
            depletion=results.depletion[:, 0],
            abundance=abundance,
            pristine=abundance[:, 0] / self.scalar(vectors, "initial_depletion")[:, None, None],
            taken=results.taken,
            recaptures=self._recaptures(results),
        )


def _abundance_in(structure: Structure, years: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """By [set, area], the whales aged 1+ at the start of `years[area]`."""
    return kernels.abundance_in(structure, vectors, years.reshape(1, -1))[:, 0]


def with_total(abundance: np.ndarray) -> np.ndarray:
    """Append the sum over areas to [..., area, component]."""
    return np.concatenate([abundance, np.einsum("...ac->...c", abundance)[..., None, :]], axis=-2)

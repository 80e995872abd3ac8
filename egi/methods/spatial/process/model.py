"""The multi-area model with process error."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeGuard

import numpy as np

from egi.errors import InputError
from egi.inference.model import Evaluation
from egi.methods.spatial.model.feasibility import is_feasible
from egi.methods.spatial.model.model import Outputs, SpatialModel
from egi.methods.spatial.model.parameters import SpatialParameter
from egi.methods.spatial.process.smoothing import Smoother, process_sd

SOURCE = "process_error"  # its term in the likelihood
SPREADS = ("process_sd", "process_variance")
FURTHEST_STATE = 10  # in standard deviations
_HISTORIES_AT_ONCE = 16
_MOST_BATCHES = 200


@dataclass(frozen=True)
class StochasticModel(SpatialModel):
    """A set may go on, after its parameters, with the error ε of each year from the first. Any others are zero.

    For a set that has no errors they are integrated out of the likelihood, and everything else is under the likeliest.
    """

    @property
    def has_process_error(self) -> bool:
        return True

    @property
    def spread(self) -> SpatialParameter:
        """The parameter that gives the size of the errors."""
        return next(parameter for parameter in self.parameters if parameter.family in SPREADS)

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self, self.variant.surveys_count_double)

    @property
    def can_be_fitted(self) -> bool:
        """Whether the errors can be integrated out for maximum likelihood, or need not be."""
        return self.spread.value == 0 or (self.smoother.is_the_model and not self.data.marks.are_fitted)

    @property
    def noise(self) -> float:
        """In -ln L. A bottleneck magnifies the rounding of the likeliest errors."""
        return 1e-13 if self.spread.value == 0 else 1e-10

    @cached_property
    def sources(self) -> list[str]:
        return [*self.data.sources, SOURCE]

    def _needs_smoothing(self, sets: np.ndarray) -> bool:
        return sets.shape[1] == len(self.parameters) and bool(process_sd(self, sets).any())

    def vectors(self, sets: np.ndarray) -> np.ndarray:
        if self._needs_smoothing(sets):
            return self.smoother.smooth(sets).vectors
        errors = sets[:, len(self.parameters) :]
        return self.solved_for_K(np.hstack([self.unsolved_vectors(sets), errors]))

    def _with_term(self, given_errors: Evaluation, term: np.ndarray) -> Evaluation:
        return given_errors._replace(nll=np.column_stack([given_errors.nll, term]))

    def evaluate(self, sets: np.ndarray) -> Evaluation:
        """The last source is what integrating the errors out adds. It is zero for a set that has its own errors."""
        if not self._needs_smoothing(sets):
            return self._with_term(super().evaluate(sets), np.zeros(len(sets)))
        smoothed = self.smoother.smooth(sets)
        return self._with_term(self.evaluate_vectors(sets, smoothed.vectors), smoothed.cost + smoothed.log_shrinkage)

    def run(self, sets: np.ndarray, future: np.ndarray | None = None, since: int = 1) -> Outputs:
        outputs = super().run(sets, future, since)
        if self._needs_smoothing(sets):
            return outputs._replace(nll=self.evaluate(sets).nll)
        return outputs._replace(nll=np.column_stack([outputs.nll, np.zeros(len(sets))]))

    def abundance_in(self, sets: np.ndarray, years: np.ndarray) -> np.ndarray:
        """With no errors. It serves only to find sizes to start from."""
        return super().abundance_in(np.column_stack([sets, np.zeros(len(sets))]), years)

    def abundance_paths(self, sets: np.ndarray) -> np.ndarray:
        """NaN if the errors are free, since no year's abundance can then stand in for K in a search."""
        if self._needs_smoothing(sets):
            return np.full((len(sets), self.stock.year_count, len(self.stock.areas)), np.nan)
        return super().abundance_paths(sets)

    def with_errors(self, sets: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The sets, with σ × `normals[set, year]` as the errors of their next years."""
        return np.hstack([sets, process_sd(self, sets)[:, None] * normals])

    def with_new_errors(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One set, with errors drawn afresh until the catches can be taken; or, failing that, with its likeliest."""
        sets = np.tile(values, (_HISTORIES_AT_ONCE, 1))
        for _ in range(_MOST_BATCHES):
            histories = self.with_errors(sets, rng.standard_normal((len(sets), self.stock.year_count)))
            feasible = histories[is_feasible(self, histories)]
            if len(feasible):
                return feasible[0]
        return np.append(values, self.likeliest_errors(values))

    def likeliest_errors(self, values: np.ndarray) -> np.ndarray:
        """By year, for one set of parameters."""
        return self.smoother.smooth(values[None]).vectors[0, self.structure.first_error :]

    def with_uncertain_state(self) -> "UncertainStateModel":
        further = [
            SpatialParameter(f"state_{name}", -FURTHEST_STATE, FURTHEST_STATE, None, None, family="state")
            for name in self.quantities
        ]
        return UncertainStateModel(self.stock, self.case, self.variant, self.data, (*self.parameters, *further))


@dataclass(frozen=True)
class UncertainStateModel(StochasticModel):
    """For the profile of a quantity, such as depletion, that the errors move as well as the parameters.

    Given the parameters, its logarithm is about normal. So each quantity has a further parameter η, last in a set: it
    moves the quantity by η standard deviations, and adds ½ η² to -ln L.
    """

    @cached_property
    def _contrasts(self) -> np.ndarray:
        """ln depletion = ln N in the current year - ln K; and ln K."""
        is_current = self.smoother.knots == self.current_year - self.stock.first_year
        both = np.array([[*is_current, -1], [*np.zeros(len(is_current)), 1]], float)
        return both[: len(self.quantities)]

    def quantities_and_sds(self, sets: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """With every η at zero; and by [set, quantity], the standard deviation of its logarithm."""
        smoothed = self.smoother.smooth(sets, contrasts=self._contrasts)
        given_errors = self.evaluate_vectors(sets, smoothed.vectors)
        evaluation = self._with_term(given_errors, smoothed.cost + smoothed.log_shrinkage)
        with np.errstate(all="ignore"):
            return evaluation, np.linalg.norm(smoothed.spreads, axis=2)

    def evaluate(self, sets: np.ndarray) -> Evaluation:
        evaluation, sds = self.quantities_and_sds(sets)
        moves = sets[:, -len(self.quantities) :]
        evaluation.nll[:, -1] += 0.5 * (moves**2).sum(axis=1)
        with np.errstate(all="ignore"):
            return evaluation._replace(quantities=evaluation.quantities * np.exp(moves * sds))


def with_any_process_error(model: SpatialModel) -> SpatialModel:
    """The model itself, unless its stock file gives the errors a size that can be above zero."""
    for parameter in model.parameters:
        if parameter.family in SPREADS and (parameter.value != 0 or parameter.prior):
            return StochasticModel(**{field.name: getattr(model, field.name) for field in fields(model)})
    return model


def integrates_errors(model: SpatialModel) -> TypeGuard[StochasticModel]:
    """Whether maximum likelihood has any process error to integrate out."""
    return isinstance(model, StochasticModel) and model.spread.value != 0


def can_be_fitted(model: SpatialModel) -> bool:
    return not isinstance(model, StochasticModel) or model.can_be_fitted


def require_a_fit(model: SpatialModel) -> None:
    """Raises InputError if the stock has process error that maximum likelihood cannot allow for."""
    if isinstance(model, StochasticModel) and not model.can_be_fitted:
        key = f"stock.parameters.{model.spread.name}"
        raise InputError(
            f"{key}: this analysis needs a maximum-likelihood fit, and egi can integrate process error out only for a"
            " logistic stock of one area without marks. Use analysis=mcmc, project or assessment, which rest on the"
            f" posterior; or set {key}.value=0, to fit the stock without process error."
        )

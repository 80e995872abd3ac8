"""What a model must offer to be fitted, profiled, sampled and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from egi.inference.priors import Prior


@dataclass(frozen=True)
class Parameter:
    name: str
    lower: float
    upper: float
    value: float | None  # None if maximum likelihood estimates it
    prior: Prior | None  # None if MCMC holds it at its value
    log_offset: float | None = None  # if set, the optimiser moves ln(parameter + this)


class Evaluation(NamedTuple):
    nll: np.ndarray  # [set, source of data]
    margins: np.ndarray  # [set, condition]: negative where the set is infeasible, and smooth through zero
    quantities: np.ndarray  # [set, quantity]: positive results that can be profiled like parameters


class Model(Protocol):
    """A parameter set is a value for every one of `parameters`, fixed or not."""

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def quantities(self) -> Sequence[str]: ...

    @property
    def sizes(self) -> Sequence[int]:
        """The parameters that each set the size of one part of the stock, and could be solved for. May be empty."""

    @property
    def best_known_year(self) -> int:
        """The year, counted from the first, whose abundance the data say most about."""

    def evaluate(self, sets: np.ndarray) -> Evaluation: ...

    def abundance_in(self, sets: np.ndarray, years: np.ndarray) -> np.ndarray:
        """By [set, size], each part of the stock in its own year. It carries on smoothly below zero."""

    def abundance_paths(self, sets: np.ndarray) -> np.ndarray:
        """The same by [set, year, size]."""

    def guesses(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sets like `values`, but for sizes that the data make plausible."""


def names(model: Model) -> list[str]:
    return [parameter.name for parameter in model.parameters]


def estimated(model: Model) -> list[int]:
    return [i for i, parameter in enumerate(model.parameters) if parameter.value is None]


def sampled(model: Model) -> list[int]:
    return [i for i, parameter in enumerate(model.parameters) if parameter.prior is not None]


def bounds_of(model: Model, indices: Sequence[int] | np.ndarray) -> np.ndarray:
    """By [lower or upper, parameter]."""
    chosen = [model.parameters[i] for i in indices]
    return np.array([[one.lower for one in chosen], [one.upper for one in chosen]], float)


def whole_sets(model: Model, rows: np.ndarray) -> np.ndarray:
    """From rows of the sampled parameters."""
    sets = np.empty((len(rows), len(model.parameters)))
    sets[:] = [parameter.value or 0.0 for parameter in model.parameters]
    sets[:, sampled(model)] = rows
    return sets

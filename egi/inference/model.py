"""What a model must offer to be fitted, profiled, sampled and checked.

A *parameter set* is a value for every one of a model's parameters, fixed or not. Models work on batches of them,
`sets[set, parameter]`. A *size* is a parameter that sets the scale of one part of the stock, such as an area's K.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from egi.inference.priors import Prior


@dataclass(frozen=True)
class Parameter:
    """A parameter, with its bounds and the way that each kind of inference treats it."""

    name: str
    lower: float
    upper: float
    value: float | None  # None if maximum likelihood estimates it
    prior: Prior | None  # None if MCMC holds it at its value
    log_offset: float | None = None  # if set, the optimiser moves ln(parameter + this)


class Evaluation(NamedTuple):
    """What a model makes of a batch of parameter sets."""

    nll: np.ndarray  # [set, source of data]: the negative log-likelihood, -ln L
    margins: np.ndarray  # [set, condition]: negative where the set is infeasible, and smooth through zero
    quantities: np.ndarray  # [set, quantity]: positive results that can be profiled like parameters


class Model(Protocol):
    """A likelihood with bounded parameters, and conditions for a parameter set to be feasible.

    A model whose -ln L carries more than rounding error may also have `noise`, which says how much.
    """

    @property
    def parameters(self) -> Sequence[Parameter]:
        """In the order of a parameter set."""

    @property
    def quantities(self) -> Sequence[str]:
        """The names of the columns of `Evaluation.quantities`."""

    @property
    def sizes(self) -> Sequence[int]:
        """The indices of the parameters that are sizes, and could be solved for. May be empty."""

    @property
    def best_known_year(self) -> int:
        """The year, counted from the first, whose abundance the data say most about."""

    def evaluate(self, sets: np.ndarray) -> Evaluation:
        """The likelihood, margins and quantities of each set. An infeasible set must raise nothing."""

    def abundance_in(self, sets: np.ndarray, years: np.ndarray) -> np.ndarray:
        """By [set, size], each part of the stock in its own one of `years`. It carries on smoothly below zero."""

    def abundance_paths(self, sets: np.ndarray) -> np.ndarray:
        """The same abundances in every year, by [set, year, size]."""

    def guesses(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Some sets like the set `values`, but with sizes that the data make plausible."""


def names(model: Model) -> list[str]:
    """The name of every parameter."""
    return [parameter.name for parameter in model.parameters]


def estimated(model: Model) -> list[int]:
    """The indices of the parameters that maximum likelihood estimates."""
    return [i for i, parameter in enumerate(model.parameters) if parameter.value is None]


def sampled(model: Model) -> list[int]:
    """The indices of the parameters that MCMC samples."""
    return [i for i, parameter in enumerate(model.parameters) if parameter.prior is not None]


def bounds_of(model: Model, indices: Sequence[int] | np.ndarray) -> np.ndarray:
    """The bounds of the parameters with these indices, by [lower or upper, parameter]."""
    chosen = [model.parameters[i] for i in indices]
    lower = [parameter.lower for parameter in chosen]
    upper = [parameter.upper for parameter in chosen]
    return np.array([lower, upper], float)


def whole_sets(model: Model, rows: np.ndarray) -> np.ndarray:
    """Parameter sets from `rows[set, sampled parameter]`. The other parameters take their fixed values."""
    sets = np.empty((len(rows), len(model.parameters)))
    sets[:] = [parameter.value or 0.0 for parameter in model.parameters]
    sets[:, sampled(model)] = rows
    return sets

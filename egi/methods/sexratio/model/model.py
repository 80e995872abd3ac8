"""A hunt, the data sets it can yield, and a selectivity model laid over its fisheries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egi.compiled.normal import standard_normal
from egi.errors import InputError
from egi.methods.sexratio.model.biology import SexRatioBiology
from egi.methods.sexratio.model.dynamics import generate, project, smallest_K
from egi.methods.sexratio.model.likelihood import Samples, odds_function
from egi.methods.sexratio.model.selectivity import FORMS, NORTH, SOUTH, Form


class DataSets(NamedTuple):
    females: np.ndarray  # [set, draw], of which the sexed draws are observed
    removals: np.ndarray  # [set, sex, year]


class Draws(NamedTuple):
    """Every catch that is split by sex in one go, in order of year: a fishery's sexed whales, or its unsexed."""

    year: np.ndarray
    fishery: np.ndarray
    is_sexed: np.ndarray
    whales: np.ndarray


@dataclass(frozen=True)
class Hunt:
    """All that is fixed about the catches from one population: everything but their sex."""

    years: np.ndarray
    fisheries: tuple[str, ...]
    roles: tuple[str | None, ...]
    sexed: np.ndarray  # [fishery, year]
    unsexed: np.ndarray
    known: np.ndarray  # [sex, year]: removals outside every fishery
    trend_years: tuple[int, int]
    biology: SexRatioBiology
    largest_K: float
    binomial: bool

    @cached_property
    def draws(self) -> Draws:
        whales = np.stack([self.unsexed, self.sexed]).T
        year, fishery, is_sexed = np.nonzero(whales)
        return Draws(year.copy(), fishery, is_sexed.astype(bool), whales[year, fishery, is_sexed])

    @cached_property
    def elapsed(self) -> np.ndarray:
        """The share of the trend period that has passed, by year. Trends stop at its end."""
        start, end = self.trend_years
        return np.clip((self.years - start) / max(end - start, 1), 0.0, 1.0)

    def extended(self, extra_years: int, averaged_years: int) -> "Hunt":
        """The hunt carried on at its recent mean catches."""

        def carry_on(catches: np.ndarray) -> np.ndarray:
            mean = catches[:, -averaged_years:].mean(axis=1, keepdims=True)
            return np.hstack([catches, np.repeat(mean, extra_years, axis=1)])

        years = np.arange(self.years[0], self.years[-1] + extra_years + 1)
        return replace(
            self, years=years, sexed=carry_on(self.sexed), unsexed=carry_on(self.unsexed), known=carry_on(self.known)
        )

    def generate(self, K: float, odds: np.ndarray, sigma: np.ndarray, noise: np.ndarray) -> DataSets:
        """Data sets from the odds of each draw (see `dynamics.generate`), each fishery's σ and standard normals."""
        year, fishery, _, whales = self.draws
        return DataSets(
            *generate(self.biology, float(K), self.known, year, whales, odds, sigma[fishery], self.binomial, noise)
        )

    def project(self, data: DataSets, K: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`dynamics.project` of the first data set at each K."""
        return project(self.biology, data.removals, np.zeros(len(K), np.int64), np.array(K, float))

    def smallest_K(self, data: DataSets) -> float:
        """The smallest K that sustains the first data set's catches, even if above `largest_K`."""
        ample = np.array([max(self.largest_K, 10 * data.removals[0].sum())])
        return float(smallest_K(self.biology, data.removals, np.zeros(1, np.int64), ample)[0])


class PopulationBlock(NamedTuple):
    """Fisheries that share parameters with each other and with no others, so that they are fitted on their own."""

    form_name: str
    fisheries: list[int]
    parameters: slice
    samples: Samples

    @property
    def form(self) -> Form:
        return FORMS[self.form_name]


class SexRatioModel:
    def __init__(self, hunt: Hunt, form_name: str) -> None:
        self.hunt = hunt
        self.form_name = form_name
        roles = FORMS[form_name].roles
        for role in roles:
            if hunt.roles.count(role) != 1:
                raise InputError(
                    f"The {form_name} model needs exactly one fishery in stock.fisheries with 'role: {role}'. "
                    "model=constant needs none."
                )
        shared = [hunt.roles.index(role) for role in roles]
        groups = [("constant", [i]) for i in range(len(hunt.fisheries)) if i not in shared]
        self.blocks: list[PopulationBlock] = []
        self.size = 0
        for name, fisheries in [*groups, (form_name, shared)] if shared else groups:
            size = len(FORMS[name].parameters)
            self.blocks.append(
                PopulationBlock(name, fisheries, slice(self.size, self.size + size), self._samples(name, fisheries))
            )
            self.size += size

    def _samples(self, form_name: str, fisheries: list[int]) -> Samples:
        draws, parameters = self.hunt.draws, FORMS[form_name].parameters
        columns = [np.flatnonzero((draws.fishery == i) & draws.is_sexed) for i in fisheries]
        needed = 2 if len(parameters) == 1 else len(parameters) + 1
        for i, found in zip(fisheries, columns, strict=True):
            if len(found) < needed:
                raise InputError(
                    f"Fishery '{self.hunt.fisheries[i]}' has sexed whales in {len(found)} years; the {form_name} "
                    f"form needs {needed}. Change stock.fisheries so that it is merged with another or left out."
                )
        column, span = np.concatenate(columns), max(self.hunt.trend_years[1] - self.hunt.trend_years[0], 1)
        passed = np.round(span * self.hunt.elapsed[draws.year]).astype(np.int64)
        return Samples(
            first=np.cumsum([0, *map(len, columns)]),
            side=self._sides[fisheries],
            column=column,
            year=draws.year[column],
            whales=draws.whales[column],
            elapsed=self.hunt.elapsed[draws.year[column]],
            steps=np.concatenate([np.diff(passed[own], prepend=0) for own in columns]),
            trend_years=float(span),
            log_whales=float(np.log(draws.whales[column]).sum()),
            bounds=np.array([parameter.fitted_bounds for parameter in parameters]).T.copy(),
        )

    @property
    def _sides(self) -> np.ndarray:
        return np.array([SOUTH if role == "south" else NORTH for role in self.hunt.roles])

    @property
    def has_several_modes(self) -> bool:
        return FORMS[self.form_name].has_several_modes

    @property
    def parameter_names(self) -> list[str]:
        return [
            f"{'+'.join(self.hunt.fisheries[i] for i in block.fisheries)}: {parameter.name}"
            for block in self.blocks
            for parameter in block.form.parameters
        ]

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """Fitted parameters (last axis) as selectivities and shares."""
        parameters = [parameter for block in self.blocks for parameter in block.form.parameters]
        return np.stack([parameter.natural(theta[..., i]) for i, parameter in enumerate(parameters)], axis=-1)

    def on_bound(self, theta: np.ndarray) -> np.ndarray:
        lower, upper = np.hstack([block.samples.bounds for block in self.blocks])
        return (theta < lower + 1e-6) | (theta > upper - 1e-6)

    def odds(self, theta: np.ndarray) -> np.ndarray:
        """Intercept and slope of each draw's odds of a male against males per female."""
        draws = self.hunt.draws
        line = np.empty((2, len(draws.year)))
        for block in self.blocks:
            mine = (draws.fishery[:, None] == block.fisheries).any(axis=1)
            elapsed, side = self.hunt.elapsed[draws.year[mine]], self._sides[draws.fishery[mine]]
            at_zero, at_one = (
                odds_function(block.form_name)(theta[block.parameters].copy(), np.full(len(side), ratio), elapsed, side)
                for ratio in (0.0, 1.0)
            )
            line[:, mine] = at_zero, at_one - at_zero
        return line

    def simulate(
        self, K: float, theta: np.ndarray, sigma: np.ndarray, count: int, rng: np.random.Generator
    ) -> DataSets:
        noise = standard_normal(rng, count, len(self.hunt.draws.year))
        return self.hunt.generate(K, self.odds(theta), sigma, noise)

"""A hunt, the data sets it can yield, and a selectivity model laid over its fisheries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from egi.compiled.normal import standard_normal
from egi.errors import InputError
from egi.methods.sexratio.model.biology import SexRatioBiology
from egi.methods.sexratio.model.dynamics import StockPaths, generate, project, smallest_K
from egi.methods.sexratio.model.likelihood import Samples, odds_function
from egi.methods.sexratio.model.selectivity import FORMS, NORTH, SOUTH, Form, SelectivityParameter

_ON_BOUND = 1e-6


class TooFewSexedYears(InputError):
    """A fishery cannot support its parameters. A caller with better advice can put that after the `finding`."""

    def __init__(self, finding: str, advice: str = "") -> None:
        super().__init__(f"{finding} {advice}".rstrip())
        self.finding = finding


class DataSets(NamedTuple):
    females: np.ndarray  # [set, draw], of which the sexed draws are observed
    removals: np.ndarray  # [set, sex, year]


class Draws(NamedTuple):
    """Every catch that is split by sex in one go, in order of year: a fishery's sexed whales, or its unsexed."""

    year: np.ndarray  # [draw]: counted from the first year of the hunt
    fishery: np.ndarray
    is_sexed: np.ndarray
    whales: np.ndarray


@dataclass(frozen=True)
class Hunt:
    """All that is fixed about the catches from one population: everything but their sex."""

    years: np.ndarray
    fisheries: tuple[str, ...]
    roles: tuple[str | None, ...]  # [fishery]: "north", "south" or None
    sexed: np.ndarray  # [fishery, year]
    unsexed: np.ndarray  # [fishery, year]
    known: np.ndarray  # [sex, year]: removals outside every fishery
    trend_years: tuple[int, int]  # the first and the last
    biology: SexRatioBiology
    largest_K: float
    binomial: bool  # whether simulated females have the variance σ² n p (1 - p), or else σ² n p

    @cached_property
    def draws(self) -> Draws:
        whales = np.stack([self.unsexed, self.sexed]).T  # [year, fishery, is sexed]
        year, fishery, is_sexed = np.nonzero(whales)
        # The copy is contiguous, as the kernels need.
        return Draws(year.copy(), fishery, is_sexed.astype(bool), whales[year, fishery, is_sexed])

    @property
    def trend_length(self) -> int:
        start, end = self.trend_years
        return max(end - start, 1)

    @cached_property
    def elapsed(self) -> np.ndarray:
        """The share of the trend period that has passed, by [year]. Trends stop at its end."""
        start, _ = self.trend_years
        return np.clip((self.years - start) / self.trend_length, 0.0, 1.0)

    def extended(self, extra_years: int, averaged_years: int) -> "Hunt":
        """The hunt carried on for `extra_years`, at its mean catches of the last `averaged_years`."""

        def carry_on(catches: np.ndarray) -> np.ndarray:
            mean = catches[:, -averaged_years:].mean(axis=1, keepdims=True)
            return np.hstack([catches, np.repeat(mean, extra_years, axis=1)])

        years = np.arange(self.years[0], self.years[-1] + extra_years + 1)
        return replace(
            self, years=years, sexed=carry_on(self.sexed), unsexed=carry_on(self.unsexed), known=carry_on(self.known)
        )

    def generate(self, K: float, odds: np.ndarray, sigma: np.ndarray, noise: np.ndarray) -> DataSets:
        """Data sets from `odds` (see `SexRatioModel.odds`), `sigma[fishery]` and standard normal `noise[set, draw]`."""
        draws = self.draws
        sigma_by_draw = sigma[draws.fishery]
        females, removals = generate(
            self.biology, float(K), self.known, draws.year, draws.whales, odds, sigma_by_draw, self.binomial, noise
        )
        return DataSets(females, removals)

    def project(self, data: DataSets, K: np.ndarray) -> StockPaths:
        """The stock under the first data set's catches, with a row for each K."""
        return project(self.biology, data.removals, np.zeros(len(K), np.int64), np.array(K, float))

    def smallest_K(self, data: DataSets) -> float:
        """The smallest K that sustains the first data set's catches, even if above `largest_K`."""
        ample_K = max(self.largest_K, 10 * data.removals[0].sum())
        (edge,) = smallest_K(self.biology, data.removals, np.zeros(1, np.int64), np.array([ample_K]))
        return float(edge)


class PopulationBlock(NamedTuple):
    """Fisheries that share parameters with each other and with no others, so that they are fitted on their own."""

    form_name: str
    fisheries: list[int]
    parameters: slice  # its part of theta
    samples: Samples

    @property
    def form(self) -> Form:
        return FORMS[self.form_name]


class SexRatioModel:
    """A selectivity form for the fisheries that have its roles, and a constant λ for each of the others.

    Raises InputError unless each role has exactly one fishery, and each fishery enough years with sexed whales.
    """

    def __init__(self, hunt: Hunt, form_name: str) -> None:
        self.hunt = hunt
        self.form_name = form_name
        self.blocks: list[PopulationBlock] = []
        self.size = 0  # of theta
        with_roles = [self._fishery_with(role) for role in FORMS[form_name].roles]
        for fishery in range(len(hunt.fisheries)):
            if fishery not in with_roles:
                self._add_block("constant", [fishery])
        if with_roles:
            self._add_block(form_name, with_roles)

    def _fishery_with(self, role: str) -> int:
        if self.hunt.roles.count(role) != 1:
            raise InputError(
                f"The {self.form_name} model needs exactly one fishery in stock.fisheries with 'role: {role}'. "
                "model=constant needs none."
            )
        return self.hunt.roles.index(role)

    def _add_block(self, form_name: str, fisheries: list[int]) -> None:
        end = self.size + len(FORMS[form_name].parameters)
        samples = self._samples(form_name, fisheries)
        self.blocks.append(PopulationBlock(form_name, fisheries, slice(self.size, end), samples))
        self.size = end

    def _sexed_draws(self, form_name: str, fishery: int) -> np.ndarray:
        draws = self.hunt.draws
        found = np.flatnonzero((draws.fishery == fishery) & draws.is_sexed)
        needed = len(FORMS[form_name].parameters) + 1
        if len(found) < needed:
            years = "1 year" if len(found) == 1 else f"{len(found)} years"
            raise TooFewSexedYears(
                f"Fishery '{self.hunt.fisheries[fishery]}' has sexed whales in {years}; the {form_name} form needs"
                f" {needed}.",
                "Change stock.fisheries so that it is merged with another or left out.",
            )
        return found

    def _samples(self, form_name: str, fisheries: list[int]) -> Samples:
        hunt = self.hunt
        draws = hunt.draws
        by_fishery = [self._sexed_draws(form_name, fishery) for fishery in fisheries]
        column = np.concatenate(by_fishery)
        years_of_trend = np.round(hunt.trend_length * hunt.elapsed[draws.year]).astype(np.int64)  # [draw]
        bounds = np.array([parameter.fitted_bounds for parameter in FORMS[form_name].parameters])
        return Samples(
            first=np.cumsum([0, *map(len, by_fishery)]),
            side=self._sides[fisheries],
            column=column,
            year=draws.year[column],
            whales=draws.whales[column],
            elapsed=hunt.elapsed[draws.year[column]],
            steps=np.concatenate([np.diff(years_of_trend[own], prepend=0) for own in by_fishery]),
            trend_years=float(hunt.trend_length),
            log_whales=float(np.log(draws.whales[column]).sum()),
            bounds=bounds.T.copy(),
        )

    @property
    def _sides(self) -> np.ndarray:
        return np.array([SOUTH if role == "south" else NORTH for role in self.hunt.roles])

    @property
    def _parameters(self) -> list[SelectivityParameter]:
        return [parameter for block in self.blocks for parameter in block.form.parameters]

    @property
    def has_several_modes(self) -> bool:
        return FORMS[self.form_name].has_several_modes

    @property
    def parameter_names(self) -> list[str]:
        names = []
        for block in self.blocks:
            fisheries = "+".join(self.hunt.fisheries[fishery] for fishery in block.fisheries)
            names += [f"{fisheries}: {parameter.name}" for parameter in block.form.parameters]
        return names

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """`theta[..., parameter]` as selectivities and shares."""
        return np.stack([parameter.natural(theta[..., i]) for i, parameter in enumerate(self._parameters)], axis=-1)

    def on_bound(self, theta: np.ndarray) -> np.ndarray:
        """Whether each of `theta[..., parameter]` is at one of its bounds."""
        lower, upper = np.hstack([block.samples.bounds for block in self.blocks])
        return (theta < lower + _ON_BOUND) | (theta > upper - _ON_BOUND)

    def odds(self, theta: np.ndarray) -> np.ndarray:
        """Each draw's odds of a male at `theta[parameter]`, as a line in the ratio: by [intercept or slope, draw]."""
        draws = self.hunt.draws
        line = np.empty((2, len(draws.year)))
        for block in self.blocks:
            in_block = (draws.fishery[:, None] == block.fisheries).any(axis=1)
            elapsed = self.hunt.elapsed[draws.year[in_block]]
            side = self._sides[draws.fishery[in_block]]
            odds = odds_function(block.form_name)
            own_theta = theta[block.parameters].copy()
            at_zero = odds(own_theta, np.zeros(len(side)), elapsed, side)
            at_one = odds(own_theta, np.ones(len(side)), elapsed, side)
            line[:, in_block] = at_zero, at_one - at_zero
        return line

    def simulate(
        self, K: float, theta: np.ndarray, sigma: np.ndarray, count: int, rng: np.random.Generator
    ) -> DataSets:
        """`count` data sets from a stock of K whales, with `theta[parameter]` and `sigma[fishery]`."""
        noise = standard_normal(rng, count, len(self.hunt.draws.year))
        return self.hunt.generate(K, self.odds(theta), sigma, noise)

"""Management procedures: each sets a nominal limit from the evidence, and may have rules around that."""

import pickle
from functools import cache, cached_property
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from egi.custom.code import load_function, own_global_generators, seed_global_generators
from egi.engine.jobs import Explained
from egi.methods.management.model import cla, formulas
from egi.methods.management.model.evidence import Evidence
from egi.schema import NotNegative, OpenShare, Option, Positive, Share

_quadrature = cache(cla.Quadrature.of)
Steps = dict[str, np.ndarray]
"""Limits by [replicate, year of the block], after each named rule in turn."""


class Block(NamedTuple):
    """The years that a limit is set for."""

    length: int  # in full, even if the horizon cuts it short
    survey_age: np.ndarray  # by year, of the latest survey that is known by then


class Procedure(Option):
    needs_surveys: ClassVar[bool] = True
    rule: str

    def nominal(self, evidence: Evidence) -> np.ndarray:
        """Whales a year, by replicate."""
        raise NotImplementedError

    def around(self, limits: np.ndarray, evidence: Evidence, block: Block) -> Steps:
        return {}

    def steps(self, evidence: Evidence, block: Block) -> Steps:
        nominal = np.repeat(self.nominal(evidence)[:, None], len(block.survey_age), axis=1)
        return {"nominal": nominal} | self.around(nominal, evidence, block)


class CatchLimitAlgorithm(Procedure):
    percentile: OpenShare
    slope: Positive
    survey_correlation: Annotated[float, Field(ge=0, lt=1)]
    cascade: bool
    grace: Annotated[int, Field(ge=0)] | None
    sex_ratio_adjustment: bool
    other_deaths: NotNegative

    def nominal(self, evidence: Evidence) -> np.ndarray:
        """A lone limit gets a grid far finer than it needs; those of a trial, one that is good to about 0.1%."""
        catches = np.pad(evidence.catches, ((0, 0), (int(not evidence.catches.shape[1]), 0)))
        catches[~catches.any(axis=1), -1] = 1.0  # the algorithm needs some catch
        catches = np.ascontiguousarray(catches[:, catches.any(axis=0).argmax() :])
        survey_at, grid = (
            evidence.survey_years - (evidence.year - catches.shape[1]),
            (4, 400) if evidence.is_today else (1, 48),
        )
        tuning = self.survey_correlation, self.percentile, self.slope
        return cla.nominal_limits(catches, survey_at, evidence.estimates, evidence.cvs, *tuning, _quadrature(*grid))

    def phase_out(self, age: np.ndarray, block: Block) -> np.ndarray:
        """max(0, 1 - 0.2 (years since the last survey - G)), once that gap passes G."""
        grace = (10 if block.length == 6 else 8) if self.grace is None else self.grace
        return np.clip(1 - 0.2 * (age - grace), 0, 1)

    def around(self, limits: np.ndarray, evidence: Evidence, block: Block) -> Steps:
        phased = limits * self.phase_out(block.survey_age, block)
        evened = phased * (0.5 / np.maximum(evidence.female_share, 0.5)[:, None] if self.sex_ratio_adjustment else 1)
        return {"phase_out": phased, "sex_ratio": evened, "other_deaths": np.maximum(evened - self.other_deaths, 0)}


def _pooled(evidence: Evidence, discount: float) -> np.ndarray:
    return formulas.pooled_estimates(evidence.year - evidence.survey_years, evidence.estimates, evidence.cvs, discount)


class InterimAlgorithm(Procedure):
    discount: ClassVar[float] = 0.0

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return formulas.interim_limits(_pooled(evidence, self.discount), evidence.need)

    def around(self, limits: np.ndarray, evidence: Evidence, block: Block) -> Steps:
        """With a survey over 10 years old, only the block's first year has a limit until a new one; over 20, none."""
        age, years = block.survey_age[0], np.arange(len(block.survey_age))
        return {"survey_age": limits * ((block.survey_age < age + years) | (age <= 10) | ((age <= 20) & (years == 0)))}


class WeightedInterimAlgorithm(InterimAlgorithm):
    discount = formulas.DISCOUNT


class PotentialRemoval(Procedure):
    recovery_factor: Share
    max_growth: Share

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return formulas.potential_removals(_pooled(evidence, 0.0), self.max_growth, self.recovery_factor)


class ConstantCatch(Procedure):
    needs_surveys = False
    catch: NotNegative

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(evidence.replicates), self.catch)


class Need(Procedure):
    needs_surveys = False

    def nominal(self, evidence: Evidence) -> np.ndarray:
        return np.full(len(evidence.replicates), evidence.need)


class OwnRule(Procedure):
    """A user's function. Every other key of its file is a keyword for it."""

    model_config = ConfigDict(extra="allow")
    paths = ("function",)
    needs_surveys = False
    rule: str = "own"
    function: Annotated[str, Field(pattern=r"^.+\.py:\w+$")]

    @property
    def file(self) -> Path:
        return Path(self.function.rpartition(":")[0])

    @cached_property
    def code(self) -> tuple[bytes, str]:
        """Packed for the workers, and its digest. It travels with this object once it has been asked for."""
        return load_function(self.file, self.function.rpartition(":")[2])

    def call(self, function: Any, evidence: Evidence, row: int) -> Any:
        seed_global_generators(evidence.replicates[row], evidence.year)
        return function(evidence.history(row), **pickle.loads(pickle.dumps(self.model_extra)))

    def nominal(self, evidence: Evidence) -> np.ndarray:
        function, limits = pickle.loads(self.code[0]), np.empty(len(evidence.replicates))
        with own_global_generators():
            for row, replicate in enumerate(evidence.replicates):
                try:
                    found, cause = self.call(function, evidence, row), None
                    found = found.item() if getattr(found, "size", 0) == 1 else found
                    fault = (
                        ""
                        if isinstance(found, Real) and 0 <= float(found) < np.inf
                        else f"returned {found!r:.80}, not a number of whales"
                    )
                except (Exception, SystemExit) as error:
                    fault, cause = f"raised {type(error).__name__}: {error}", error
                if fault:
                    raise Explained(
                        f"The rule {self.file.name}:{self.function.rpartition(':')[2]} {fault}, in replicate"
                        f" {replicate},"
                        f" year {evidence.year}.\nTo replay that call alone, with a traceback, repeat the command with"
                        f" analysis.replay={replicate}:{evidence.year}"
                    ) from cause
                limits[row] = found
        return limits


RULES: dict[str, type[Procedure]] = {
    "cla": CatchLimitAlgorithm,
    "interim_sla": InterimAlgorithm,
    "weighted_interim_sla": WeightedInterimAlgorithm,
    "pbr": PotentialRemoval,
    "constant": ConstantCatch,
    "need": Need,
}


def cascade_shares(
    years: np.ndarray, areas: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, count: int
) -> np.ndarray:
    """By [replicate, area], in proportion to exp(Σ w ln a / Σ w) over its own surveys, with w = 0.9^age / CV²."""
    sizes = []
    for mine in (np.flatnonzero(areas == area) for area in range(count)):
        own = (np.ascontiguousarray(one[:, mine]) for one in (estimates, cvs))
        sizes.append(formulas.pooled_estimates(-years[mine].astype(np.int64), *own, formulas.DISCOUNT)[0])
    return np.column_stack(sizes) / np.sum(sizes, axis=0)[:, None]

"""Surveys: estimates of the whales aged 1 or more."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from egi.errors import InputError
from egi.methods.spatial.kinds import correlations
from egi.methods.spatial.kinds.counts import Counts
from egi.methods.spatial.kinds.error_block import ADDED_CV_FAMILY, OWN_ADDED_CV, ErrorBlock, own_added_cv, with_blocks
from egi.methods.spatial.kinds.kind import CaseInputs, Columns, Expected, LogErrors, TableFormat, Trajectories
from egi.methods.spatial.kinds.surveys.likelihood import SurveyArrays
from egi.methods.spatial.model.families import Family
from egi.methods.spatial.model.stock import SpatialStock
from egi.tables.table import InputColumn, name_key

if TYPE_CHECKING:
    from egi.methods.spatial.kinds.report import KindReport


@dataclass(frozen=True)
class Surveys(Counts):
    name = "surveys"
    in_words = "surveys"
    point_name = "survey"
    noun = "survey"
    counted = "whales aged 1+"
    headings = ("abundance", "n", "nhat", "n_hat")
    counts_one_plus = True
    is_compiled = True
    source_rank = 2
    draw_rank = 1
    series_families: ClassVar[Mapping[str, Family]] = {OWN_ADDED_CV: ADDED_CV_FAMILY}

    source: np.ndarray | None = None  # [point]; "" where it has none
    correlation: np.ndarray | None = None  # [point, point]: of the log errors, before any variance is added

    def median(self, trajectories: Trajectories) -> np.ndarray:
        return trajectories.whales("one_plus", self.year, self.areas)

    @classmethod
    def formats(cls) -> dict[str, TableFormat]:
        return super().formats() | {"survey_correlation": correlations.FORMAT}

    @classmethod
    def _columns(cls, stock: SpatialStock) -> Columns:
        """A column `source` often holds citations, so it is read only if a setting names a source."""
        has_own_added_cv = any(name_key(name).startswith("added_cv_") for name in stock.parameters)
        if not has_own_added_cv and not isinstance(stock.files.survey_correlation, dict):
            return super()._columns(stock)
        source = InputColumn("source", "name", default="", meaning="source of the survey", is_extra=True)
        return *super()._columns(stock), source

    @classmethod
    def read(cls, inputs: CaseInputs) -> Self:
        surveys = super().read(inputs)
        assert surveys is not None
        sources = [row.get("source", "") for row in inputs.rows(cls.name)]
        surveys = replace(surveys, source=np.array(sources, str))
        if isinstance(inputs.stock.files.survey_correlation, str) and len(set(surveys.added_cv)) > 1:
            raise InputError(
                "stock.files.survey_correlation: surveys with different added CVs cannot be correlated. Say which"
                f" source the table is for, as in survey_correlation: {{{max(sources)}: FILE}}."
            )
        correlation = correlations.correlations(inputs, "survey_correlation", sources, surveys.year, "surveys")
        return replace(surveys, correlation=correlation)

    @cached_property
    def added_cv(self) -> np.ndarray:
        """By point, the name of its added CV, or "" if it has none. A source's own takes the place of `added_cv`."""
        sources = [""] * len(self.year) if self.source is None else self.source.tolist()
        shared = "added_cv" if self.stock.mentions("added_cv") else ""
        by_source = {source: own_added_cv(source, self.stock) or shared for source in set(sources)}
        return np.array([by_source[source] for source in sources], str)

    @cached_property
    def own_parameters(self) -> dict[str, str]:
        return {name: OWN_ADDED_CV for name in self.added_cv.tolist() if name not in ("", "added_cv")}

    @property
    def latest_added_cv(self) -> str:
        """The name of the added CV of the latest survey, or of the most precise of that year; "" if it has none."""
        if not len(self.year):
            return ""
        return str(self.added_cv[np.lexsort((-self.cv, self.year))[-1]])

    @property
    def needs_nll(self) -> bool:
        """The kernel knows only independent surveys that share one added CV."""
        return self.correlation is not None or bool(self.own_parameters)

    def weight(self, surveys_count_double: bool) -> float:
        return 2.0 if surveys_count_double else 1.0

    @cached_property
    def blocks(self) -> list[ErrorBlock]:
        """One for each added CV, and one for the surveys that have none."""
        variance = self.stock.log_variance(self.cv)
        own = np.diag(variance)
        if self.correlation is not None:
            own = self.correlation * np.sqrt(np.outer(variance, variance))
        blocks = []
        for name in dict.fromkeys(self.added_cv.tolist()):
            points = np.flatnonzero(self.added_cv == name)
            blocks.append(ErrorBlock(self.stock, points, own[np.ix_(points, points)], added_cv=name or None))
        return blocks

    def expect(self, trajectories: Trajectories) -> Expected:
        """The variance of each survey's added CV is added to its own."""
        median = self.median(trajectories)
        sd = np.empty(median.shape)
        for block in self.blocks:
            sd[:, block.points] = block.sd(trajectories.parameters)
        return Expected(median, sd)

    def nll(self, trajectories: Trajectories) -> np.ndarray:
        residuals = self.log_residuals(trajectories)
        total = np.zeros(len(residuals))
        for block in self.blocks:
            total += block.nll(residuals[:, block.points], trajectories.parameters)
        return total[:, None]

    @cached_property
    def _fixed_precision(self) -> np.ndarray:
        """Of the surveys that have no added CV, and zero for the rest."""
        fixed = [block for block in self.blocks if not block.added_cv]
        return with_blocks(np.zeros((1, len(self.year), len(self.year))), fixed, {})

    def log_errors(self, trajectories: Trajectories, surveys_count_double: bool) -> LogErrors:
        varying = [block for block in self.blocks if block.added_cv]
        precision = with_blocks(self._fixed_precision, varying, trajectories.parameters)
        if surveys_count_double:
            precision = self.weight(surveys_count_double) * precision
        return LogErrors(self.log_residuals(trajectories), precision)

    def for_kernel(self, count_double: bool, has_added_cv: bool) -> SurveyArrays:
        """With no survey, if they are left to `nll`."""
        compiled = slice(0 if self.needs_nll else None)
        return SurveyArrays(
            year=self.year[compiled],
            areas=self.areas[compiled],
            log_estimate=np.log(self.estimate[compiled]),
            variance=self.stock.log_variance(self.cv[compiled]),
            weight=0.5 * self.weight(count_double),
            has_added_cv=has_added_cv,
            exact_log_sd=self.stock.log_sd == "exact",
        )

    def fingerprint(self) -> list[bytes]:
        correlation = np.empty(0) if self.correlation is None else self.correlation
        return [array.tobytes() for array in (self.year, self.areas, self.estimate, self.cv, correlation)]

    def until(self, year: int) -> Self:
        kept = self.year <= year
        correlation = None if self.correlation is None else self.correlation[np.ix_(kept, kept)]
        source = None if self.source is None else self.source[kept]
        return replace(super().until(year), source=source, correlation=correlation)

    def simulate(self, expected: Expected, rng: np.random.Generator) -> Self:
        if self.correlation is None:
            return super().simulate(expected, rng)
        noise = rng.standard_normal(len(self.year))
        for block in self.blocks:
            noise[block.points] = block.correlated(noise[block.points], expected.sd[block.points])
        return replace(self, estimate=expected.centre * np.exp(noise))

    def independent_residuals(self, expected: Expected) -> np.ndarray:
        if self.correlation is None:
            return super().independent_residuals(expected)
        residuals = np.log(self.estimate / expected.centre)
        for block in self.blocks:
            residuals[block.points] = block.decorrelated(residuals[block.points], expected.sd[block.points])
        return residuals

    @classmethod
    def report(cls) -> "KindReport":
        from egi.methods.spatial.kinds.surveys.report import SurveysReport

        return SurveysReport(cls)

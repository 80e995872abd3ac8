"""All that the method of catch limits may use of a spatial stock: its records, its hunt, and itself as a truth."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from egi.config.request import Request
from egi.engine.folder import Size
from egi.engine.work import Work
from egi.errors import InputError
from egi.methods.common.truth import Records, Trends, Truth
from egi.methods.spatial.analyses import mcmc, scenarios
from egi.methods.spatial.model.areas import area_indices
from egi.methods.spatial.model.catches import FAULTY_EARLY_CATCH, by_sex
from egi.methods.spatial.model.state import FEMALE
from egi.methods.spatial.model.truth import FutureErrors, SpatialTruth, spread_out
from egi.methods.spatial.process.smoothing import process_sd
from egi.methods.spatial.study import SpatialStudy, configure_study
from egi.tables.table import Record, row_list

if TYPE_CHECKING:
    from egi.methods.common.stock_page import StockPage


class TruthSettings(scenarios.Allocation, mcmc.McmcSettings):
    """How the posterior is had, and where and of which sex future catches are."""

    posterior: str | None


class SampledTruth(NamedTuple):
    truth: Truth
    converged: bool


@dataclass(frozen=True)
class AssessedStock:
    """A spatial stock, as the method of catch limits sees it."""

    study: SpatialStudy

    @classmethod
    def configure(cls, request: Request, needs_model: bool) -> "AssessedStock":
        """The stock that the request names. A rule that only reads the records does not need its model."""
        if not needs_model:  # then any biology will do
            request.values["stock"].setdefault("biology", {"dynamics": "logistic"})
        return cls(configure_study(request))

    def with_posterior(self, location: str) -> "AssessedStock":
        """The stock and draws of an earlier run. Raises InputError if `location` holds no posterior to use."""
        return AssessedStock(self.study.with_posterior(location, needs_every_catch=True))

    @property
    def areas(self) -> list[str]:
        return self.study.stock.areas

    @property
    def components(self) -> tuple[str, ...]:
        return self.study.model.components

    @property
    def hunted_areas(self) -> dict[str, float] | None:
        """The shares of future catches, if the stock file gives them."""
        return self.study.stock.future_catch.areas

    @property
    def is_fixed(self) -> bool:
        """Whether every parameter has a value, so that there is no posterior to sample."""
        return self.study.model.is_certain

    def areas_named(self, labels: Iterable[str], key: str) -> np.ndarray:
        """By area, whether one of the labels covers it. `key` is the setting that gave them.

        Raises InputError if a label is no area's.
        """
        is_named = np.zeros(len(self.areas), bool)
        try:
            for label in labels:
                is_named[area_indices(label, self.study.stock)] = True
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        return is_named

    def _past_catch_rows(self) -> list[Record]:
        table = self.study.catch_table
        if table is None:
            return []
        for reason, rows in table.left_out.items():
            if reason.startswith(FAULTY_EARLY_CATCH):  # in a table of several files, the file's name follows
                raise InputError(
                    f"{table.path}: a rule must see every past catch, and rows before stock.first_year have faults"
                    f" ({row_list(rows)}){reason.removeprefix(FAULTY_EARLY_CATCH)}. analysis=check says what they are."
                )
        first_future_year = self.study.model.first_future_year
        return [row for row in table.rows if row["year"] < first_future_year]

    def records(self) -> Records:
        """The catch table's own figures, with no multiplier, and from its first row whenever the model starts.

        Raises InputError if rows before the model's first year have faults.
        """
        stock = self.study.stock
        model = self.study.model
        rows = self._past_catch_rows()
        first_year = min([stock.first_year, *(row["year"] for row in rows)])
        catches = np.zeros((model.first_future_year - first_year, 2, len(self.areas)))  # [year, sex, area]
        for row in rows:
            area = self.areas.index(row["area"])
            catches[row["year"] - first_year, :, area] += by_sex(row, stock.unsexed_female_share)
        return Records(
            first_year=first_year,
            catches=catches.sum(axis=1),
            females=catches[:, FEMALE],
            survey_years=stock.first_year + model.data.surveys.year,
            survey_areas=model.data.surveys.areas,
            estimates=model.data.surveys.estimate,
            cvs=model.data.surveys.cv,
        )

    def female_share(self, settings: scenarios.Allocation | None = None) -> float:
        """The females' share of future catches."""
        given = settings.female_share if settings else None
        return scenarios.female_share(self.study.model, given)

    def area_shares(self, settings: scenarios.Allocation) -> np.ndarray:
        """Each area's share of future catches."""
        return scenarios.area_shares(self.study.model, settings.areas)

    def areas_without_recent_catch(self) -> np.ndarray:
        """By area, whether it gets none of the future catch when nothing says where that is taken."""
        return scenarios.area_shares(self.study.model, None) == 0

    def check_truth(self, settings: TruthSettings) -> Size:
        """Raises InputError if no truth could be had; returns the room that sampling needs."""
        return mcmc.check_stored_or_sampled(self.study, settings)

    def truth(self, settings: TruthSettings, trends: Trends, replicates: int, work: Work) -> SampledTruth:
        """Each replicate has one draw from the posterior, which is sampled here unless it was stored."""
        model = self.study.model
        posterior = mcmc.stored_or_sampled(self.study, settings, work)
        sets = posterior.sets[spread_out(len(posterior.sets), replicates)]
        errors = FutureErrors(process_sd(model, sets), self.study.seed) if model.has_process_error else None
        truth = SpatialTruth(model, model.vectors(sets), self.female_share(settings), trends, errors)
        return SampledTruth(truth, posterior.converged)


def stock_page() -> "StockPage":
    """What a page on catch limits may take from the stock's own. It is imported late, since workers draw nothing."""
    from egi.methods.common.stock_page import StockPage
    from egi.methods.spatial.report import account, data, names, posterior, process_error

    return StockPage(
        sections=[
            ("posterior", posterior.convergence),
            ("posterior_checks", posterior.checks),
            ("posterior_checks", process_error.process_error),
            ("data", data.inputs),
        ],
        labels=names.labels,
        component_titles=names.COMPONENTS,
        area_title=names.area,
        meaning_of_future_catches=account.meaning_of_future_catches,
        is_only_the_past_multiplied=account.is_only_the_past_multiplied,
        catch_warnings=account.catch_warnings,
    )

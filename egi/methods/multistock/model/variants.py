"""From a stock file's management variants to designs of the closed loop, with what the rule is told of the past."""

from collections.abc import Mapping

import numpy as np

from egi.errors import InputError
from egi.methods.common.truth import Records, SurveyError, Truth
from egi.methods.management import door
from egi.methods.management.door import AreaGroup, Design, SmallArea, SurveyPlan
from egi.methods.multistock.model.dynamics import FEMALE
from egi.methods.multistock.model.management import ManagementVariant
from egi.methods.multistock.model.model import MultistockModel
from egi.tables.table import InputTable


def records_of(model: MultistockModel, tables: Mapping[str, InputTable]) -> Records:
    """The reported catches, and the real surveys with the CVs that a rule is told."""
    surveys = tables["surveys"].rows if "surveys" in tables else []
    killed = model.catches.sum(axis=1)
    female_share = np.divide(model.catches[:, FEMALE], killed, out=np.full(killed.shape, 0.5), where=killed > 0)
    surveyed = np.array([model.areas.index(row["area"]) for row in surveys], int)
    return Records(
        first_year=model.stock.first_year,
        catches=model.reported_catches,
        females=model.reported_catches * female_share,
        survey_years=np.array([row["year"] for row in surveys], np.int64),
        survey_areas=surveyed[:, None] == np.arange(len(model.areas)),
        estimates=np.array([row["estimate"] for row in surveys], float),
        cvs=np.array([row["cv_rule"] for row in surveys], float),
        parts_stand_for_totals=model.stock.management.incomplete_totals == "use",
    )


def _groups(model: MultistockModel, variant: ManagementVariant) -> tuple[AreaGroup, ...]:
    def group_of(areas: list[str], small_areas: tuple[SmallArea, ...]) -> AreaGroup:
        return AreaGroup(
            areas=np.isin(model.areas, areas),
            shares=np.zeros(len(model.areas)),
            follows_cascade=False,
            need=np.full(model.stock.management.horizon, np.inf),
            first_catches=np.empty(0),
            small_areas=small_areas,
            is_cap=not small_areas,
        )

    groups = []
    for areas in variant.areas_with_limits:
        within = variant.small_areas_in(areas)
        small_areas = [SmallArea(np.isin(model.areas, one.areas), np.isin(model.areas, one.fished)) for one in within]
        groups.append(group_of(areas, tuple(small_areas)))
    groups += [group_of(areas, ()) for areas in variant.medium_areas]
    return tuple(groups)


def design_of(model: MultistockModel, records: Records, truth: Truth, name: str, seed: int, noise: bool) -> Design:
    """Of the variant of that name. All variants have the same surveys, and so meet the same random numbers."""
    plan = model.stock.management
    surveys = SurveyPlan(
        interval=plan.surveys.interval,
        lag=plan.surveys.lag,
        error=SurveyError(cv=np.nan, added_cv=plan.surveys.added_cv, is_mean_unbiased=False),  # the truth has the CVs
        bias=1.0,  # and the bias
        is_first_simulated=False,
        first_year=plan.surveys.first_year or records.next_year,
        are_areas_separate=True,
    )
    design = door.plain_design(truth, records, surveys, seed, plan.horizon, plan.block, noise)
    return design._replace(groups=_groups(model, plan.variant(name)), fixed_catches=fixed_catches(model))


def fixed_catches(model: MultistockModel) -> np.ndarray:
    """By [area], whales a year."""
    return np.array([model.stock.management.fixed_catches.get(area, 0.0) for area in model.areas])


def _series_of(variant: ManagementVariant) -> list[list[str]]:
    """Every group of sub-areas whose estimates are added up, for a limit or for cascading."""
    groups = [*variant.areas_with_limits, *variant.medium_areas, *(small.areas for small in variant.small_areas)]
    return list({frozenset(areas): areas for areas in groups}.values())


def incomplete_totals(model: MultistockModel, records: Records, name: str) -> list[str]:
    """A phrase for each past total of that variant that lacks a sub-area."""
    phrases = []
    for areas in _series_of(model.stock.management.variant(name)):
        for year, is_lacked in door.areas_lacked(records, np.isin(model.areas, areas)).items():
            lacked = " and ".join(np.array(model.areas)[is_lacked])
            phrases.append(f"the {year} total of {' + '.join(areas)} lacks {lacked}")
    return phrases


def _has_whales(model: MultistockModel, area: str) -> bool:
    return model.areas.index(area) in model.constants.feeding[:, 1]


def _problems_of_variant(model: MultistockModel, records: Records, name: str) -> list[str]:
    plan = model.stock.management
    variant = plan.variant(name)
    key = f"stock.management.variants.{name}"
    surveyed = np.array(model.areas)[records.survey_areas.any(axis=0)]
    problems = []
    for area in dict.fromkeys(area for areas in _series_of(variant) for area in areas):
        if not _has_whales(model, area):
            problems.append(f"{key} manages {area}, where no stock feeds.")
        elif area not in surveyed:
            problems.append(f"{key} manages {area}, which has no survey in stock.files.surveys.")
        elif plan.surveys.areas and area not in plan.surveys.areas:
            problems.append(f"{key} manages {area}, which has no future survey in stock.management.surveys.areas.")
    if problems:
        return problems

    for areas in _series_of(variant):
        if not door.real_surveys(records, np.isin(model.areas, areas)).totals:
            problems.append(f"{key} has no estimate of {' + '.join(areas)}: no six years have a survey of each.")
    incomplete = incomplete_totals(model, records, name)
    if incomplete and plan.incomplete_totals == "refuse":
        problems.append(
            f"{key}: {'; '.join(incomplete)}. Set stock.management.incomplete_totals to skip, which leaves such surveys"
            " out, or to use, which takes the part for the whole."
        )
    return problems


def check_variants(model: MultistockModel, records: Records, names: list[str]) -> None:
    """Raises InputError if those variants cannot be run on the stock's surveys."""
    plan = model.stock.management
    problems = []
    if plan.surveys.first_year and plan.surveys.first_year < records.next_year:
        problems.append(f"stock.management.surveys.first_year must be after last_year, {records.next_year - 1}.")
    if (records.survey_years >= records.next_year).any():
        problems.append("stock.files.surveys has a survey after last_year, when the trials' future has begun.")
    for area, catch in plan.fixed_catches.items():
        if catch and not _has_whales(model, area):
            problems.append(f"stock.management.fixed_catches.{area} is a catch where no stock feeds.")
    for name in names:
        problems += _problems_of_variant(model, records, name)
    if problems:
        raise InputError(*problems)

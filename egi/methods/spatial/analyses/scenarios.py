"""Future catches by year, sex and area."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from egi.errors import InputError
from egi.methods.spatial.model.areas import area_indices
from egi.methods.spatial.model.catches import by_sex
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.state import FEMALE
from egi.methods.spatial.model.stock import SpatialStock
from egi.methods.spatial.model.tables import read_one
from egi.methods.spatial.study import SpatialStudy
from egi.schema import NotNegative, Option, Several, Share

_RECENT_YEARS = 10
# The need envelope rises in a straight line to this multiple of its start, over this many years, and then holds.
_ENVELOPE_RISE = 3.0
_ENVELOPE_YEARS = 100
_SCHEDULE = "schedule.catches"  # its name among the study's tables


class Allocation(Option):
    """Where future catches are taken, of which sex, and for how long."""

    areas: dict[str, NotNegative] | None
    female_share: Share | None
    horizon: Annotated[int, Field(ge=1, le=1000)]


class FutureCatchSettings(Allocation):
    """How large future catches are: some levels with a shape over the years, or a file with a schedule."""

    catches: Several[NotNegative] | None
    shape: Literal["constant", "need_envelope"]
    schedule: str | None


def with_schedule(study: SpatialStudy, settings: FutureCatchSettings) -> SpatialStudy:
    """The study with any schedule of future catches among its tables. Raises InputError if that file has faults."""
    if not settings.schedule:
        return study
    path = Path(settings.schedule).expanduser().absolute()
    schedule = read_one(_SCHEDULE, str(path), study.stock, future=True)
    first_year = study.model.first_future_year
    last_year = first_year + settings.horizon - 1
    schedule.check_years(first_year, last_year, "the years of the projection (analysis.horizon)")
    if schedule.problems:
        raise InputError(*schedule.problems)
    return replace(study, given_tables=study.tables | {_SCHEDULE: schedule})


def _recent_catch(model: SpatialModel) -> np.ndarray:
    """The mean catch by [sex, area] over the last ten years that had any; an even split if none had."""
    catches = model.data.catches  # [year, sex, area]
    has_catch = catches.any(axis=(1, 2))
    if not has_catch.any():
        return np.ones((2, len(model.stock.areas)))
    return catches[has_catch][-_RECENT_YEARS:].mean(axis=0)


def female_share(model: SpatialModel, given: float | None) -> float:
    """The females' share of future catches: as given; or as the stock file has it; or as in the recent catches."""
    if given is not None:
        return given
    if model.stock.future_catch.female_share is not None:
        return model.stock.future_catch.female_share
    recent = _recent_catch(model)
    return recent[FEMALE].sum() / recent.sum()


def _named_shares(stock: SpatialStock, named: dict[str, float], key: str) -> np.ndarray:
    """By area, from the setting `key`. A name that covers several areas has its share split evenly among them."""
    shares = np.zeros(len(stock.areas))
    for name, share in named.items():
        try:
            covered = area_indices(name, stock)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        shares[covered] += share / len(covered)
    if not shares.any():
        raise InputError(f"{key}: at least one area needs a share above 0.")
    return shares


def area_shares(model: SpatialModel, given: dict[str, float] | None) -> np.ndarray:
    """Each area's share of future catches: as given; or as the stock file has it; or as in the recent catches.

    Raises InputError if a name is no area's, or every share is zero.
    """
    stock = model.stock
    if given:
        shares = _named_shares(stock, given, "analysis.areas")
    elif stock.future_catch.areas:
        shares = _named_shares(stock, stock.future_catch.areas, "stock.future_catch.areas")
    else:
        shares = _recent_catch(model).sum(axis=0)
    return shares / shares.sum()


def _scheduled_catches(study: SpatialStudy, horizon: int, females: float) -> np.ndarray:
    """By [year, sex, area]. `females` is their share of the whales that the schedule gives no sex."""
    areas = study.stock.areas
    catches = np.zeros((horizon, 2, len(areas)))
    for row in study.tables[_SCHEDULE].rows:
        year = row["year"] - study.model.first_future_year
        catches[year, :, areas.index(row["area"])] += by_sex(row, females)
    return catches


def _shape_by_year(settings: FutureCatchSettings) -> np.ndarray:
    """Each year's catch as a multiple of the first year's."""
    if settings.shape == "need_envelope":
        return np.interp(np.arange(settings.horizon), [0, _ENVELOPE_YEARS], [1, _ENVELOPE_RISE])
    return np.ones(settings.horizon)


def _levels(model: SpatialModel, settings: FutureCatchSettings) -> Sequence[float]:
    """The first year's catch in each scenario. Unless they are given: none, the recent catch, and twice that."""
    given = settings.catches or model.stock.future_catch.levels
    if given:
        return given
    if not model.data.catches.any():
        return [0]
    recent = float(f"{_recent_catch(model).sum():.2g}")  # to two significant figures
    return [0, recent, 2 * recent]


def scenarios(study: SpatialStudy, settings: FutureCatchSettings) -> dict[float, np.ndarray]:
    """Each scenario's catches [year, sex, area], under its first year's catch, or a schedule's under its mean.

    Raises InputError if a schedule comes with settings that it would overrule, or the areas are at fault.
    """
    model = study.model
    females = female_share(model, settings.female_share)
    if settings.schedule:
        if settings.catches or settings.areas or settings.shape != "constant":
            raise InputError(
                "analysis.schedule takes the place of analysis.catches, analysis.areas and analysis.shape."
            )
        catches = _scheduled_catches(study, settings.horizon, females)
        return {float(catches.sum() / settings.horizon): catches}

    by_sex_and_area = np.outer([1 - females, females], area_shares(model, settings.areas))
    per_whale = _shape_by_year(settings)[:, None, None] * by_sex_and_area
    return {float(level): level * per_whale for level in _levels(model, settings)}

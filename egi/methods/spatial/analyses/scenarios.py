"""Future catches by year, sex and area."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from egi.errors import InputError
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.observations import by_sex
from egi.methods.spatial.model.state import FEMALE
from egi.methods.spatial.model.tables import area_indices, read_one
from egi.methods.spatial.study import SpatialStudy
from egi.schema import NotNegative, Option, Several, Share

_RECENT_YEARS = 10
_ENVELOPE_RISE, _ENVELOPE_YEARS = 3.0, 100


class Allocation(Option):
    """Where future catches are taken, of which sex, and for how long."""

    areas: dict[str, NotNegative] | None
    female_share: Share | None
    horizon: Annotated[int, Field(ge=1, le=1000)]


class FutureCatchSettings(Allocation):
    catches: Several[NotNegative] | None
    shape: Literal["constant", "need_envelope"]
    schedule: str | None


def with_schedule(study: SpatialStudy, settings: FutureCatchSettings) -> SpatialStudy:
    if not settings.schedule:
        return study
    path, first = str(Path(settings.schedule).expanduser().absolute()), study.model.first_future_year
    schedule = read_one("schedule.catches", path, study.stock, future=True)
    schedule.check_years(first, first + settings.horizon - 1, "the years of the projection (analysis.horizon)")
    if schedule.problems:
        raise InputError(*schedule.problems)
    return replace(study, given_tables=study.tables | {"schedule.catches": schedule})


def _recent_catch(model: SpatialModel) -> np.ndarray:
    """By sex and area, over the last ten years that had any; an even split if none had."""
    fished = model.data.catches[model.data.catches.any(axis=(1, 2))]
    return fished[-_RECENT_YEARS:].mean(axis=0) if len(fished) else np.ones((2, len(model.stock.areas)))


def female_share(model: SpatialModel, given: float | None) -> float:
    """Of future catches: as given; or as the stock file has it; or as in the recent catches."""
    if given is not None:
        return given
    if model.stock.future_catch.female_share is not None:
        return model.stock.future_catch.female_share
    recent = _recent_catch(model)
    return recent[FEMALE].sum() / recent.sum()


def area_shares(model: SpatialModel, given: dict[str, float] | None) -> np.ndarray:
    """Likewise, by area."""
    stock = model.stock
    key = "analysis.areas" if given else "stock.future_catch.areas"
    given = given or stock.future_catch.areas
    shares = np.zeros(len(stock.areas)) if given else _recent_catch(model).sum(axis=0)
    for name, share in (given or {}).items():
        try:
            covered = area_indices(name, stock)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        shares[covered] += share / len(covered)
    if not shares.any():
        raise InputError(f"{key}: at least one area needs a share above 0.")
    return shares / shares.sum()


def scenarios(study: SpatialStudy, settings: FutureCatchSettings) -> dict[float, np.ndarray]:
    """Each scenario's catches [year, sex, area], under its label."""
    model = study.model
    stock = study.stock
    females = female_share(model, settings.female_share)
    if settings.schedule:
        if settings.catches or settings.areas or settings.shape != "constant":
            raise InputError(
                "analysis.schedule takes the place of analysis.catches, analysis.areas and analysis.shape."
            )
        future = np.zeros((settings.horizon, 2, len(stock.areas)))
        for row in study.tables["schedule.catches"].rows:
            future[row["year"] - model.first_future_year, :, stock.areas.index(row["area"])] += by_sex(row, females)
        return {float(future.sum() / settings.horizon): future}
    growth = np.ones(settings.horizon)
    if settings.shape == "need_envelope":
        growth = np.interp(np.arange(settings.horizon), [0, _ENVELOPE_YEARS], [1, _ENVELOPE_RISE])
    pattern = growth[:, None, None] * np.outer([1 - females, females], area_shares(model, settings.areas))
    usual = float(f"{_recent_catch(model).sum():.2g}") if model.data.catches.any() else 0.0
    return {
        float(level): level * pattern
        for level in settings.catches or stock.future_catch.levels or [0, usual, 2 * usual]
    }

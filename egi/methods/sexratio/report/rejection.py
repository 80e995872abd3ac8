"""How often a trial rejected the true K, and whether that is as often as it should."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from egi.inference.confidence import most_exceeding, share_error
from egi.methods.sexratio.report.words import level_name
from egi.report.parts import Number, chance

_ANNEX_LEVEL = 0.98  # Annex D tabulates it
_MOST_BY_CHANCE = 2.58  # standard errors
VERDICT_RULE = (
    f"A rate is called too high or too low if it is more than {_MOST_BY_CHANCE} standard errors from the rate that is"
    " claimed (the nominal rate). Chance alone does that once in 100."
)


class OffNominal(NamedTuple):
    """The confidence levels at which the true K is rejected clearly too often, and clearly too seldom."""

    too_often: list[float]
    too_seldom: list[float]


def tabulated_levels(trial: xr.Dataset) -> list[float]:
    """The trial's own and Annex D's, highest first."""
    return sorted({*trial.level.values.tolist(), _ANNEX_LEVEL}, reverse=True)


def _rate_from_percentiles(trial: xr.Dataset, level: float) -> tuple[float, float]:
    """The share rejected, and its standard error, at a level that the trial did not store."""
    inner = trial.inner_status_count.drop_sel(status="catches_not_possible").sum("status").values  # [outer]
    allowed = most_exceeding(inner, level)
    exceeding = np.round(inner * (1 - trial.percentile.values))
    is_tested = (allowed >= 0) & np.isfinite(exceeding)
    share = (exceeding <= allowed)[is_tested].mean() if is_tested.any() else np.nan
    return share, float(share_error(share, is_tested.sum()))


def rate(trial: xr.Dataset, level: float) -> Number:
    """In percent, for a table whose heading says so."""
    if level in trial.level.values:
        at = trial.sel(level=level)
        found = chance(at.rejection_rate, at.rejection_rate_error)
    else:
        found = chance(*_rate_from_percentiles(trial, level))
    return found._replace(text=found.text.removesuffix("%"))


def off_nominal(trial: xr.Dataset) -> OffNominal:
    """Against the rate of an exact test, which is below nominal unless the inner data sets divide evenly."""
    levels = trial.level.values[::-1]
    rates = trial.rejection_rate.values[::-1]
    tested = max(int(trial.percentile.count()), 1)
    inner = trial.sizes["inner"]
    exact = np.maximum((most_exceeding(inner, levels) + 1) / (inner + 1), 1e-9)
    distance = (rates - exact) / np.sqrt(exact * (1 - exact) / tested)
    return OffNominal(levels[distance > _MOST_BY_CHANCE].tolist(), levels[distance < -_MOST_BY_CHANCE].tolist())


def has_verdict(trial: xr.Dataset) -> bool:
    """Whether there were inner data sets enough to reject anything, at any level."""
    return bool(trial.rejection_rate.notnull().any())


def verdict(trial: xr.Dataset) -> str:
    """For a table's cell."""
    if not has_verdict(trial):
        return "not tested"
    off = off_nominal(trial)
    found = [f"high at {level_name(1 - level)}" for level in off.too_often]
    found += [f"low at {level_name(1 - level)}" for level in off.too_seldom]
    return ", ".join(found) or "no"

"""How often a trial rejected the true K, and whether that is as often as it should."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import bdtr

from egi.inference.confidence import most_exceeding, share_error
from egi.methods.sexratio.report.words import level_name
from egi.methods.sexratio.stopping import InnerTally, reported_levels
from egi.report.parts import Number, chance

_TAIL = 0.005  # of the binomial distribution, on each side
VERDICT_RULE = (
    f"A rate is called too high or too low if it is in the top or bottom {_TAIL:.1%} of what chance would give at the"
    " rate that is claimed (the nominal rate). Chance alone does that at most once in 100."
)


class OffNominal(NamedTuple):
    """The confidence levels at which the true K is rejected clearly too often, and clearly too seldom."""

    too_often: list[float]
    too_seldom: list[float]


def tabulated_levels(trial: xr.Dataset) -> list[float]:
    """The trial's own and Annex D's, highest first."""
    return reported_levels(trial.level.values.tolist())


def _tally(trial: xr.Dataset) -> InnerTally:
    by_status = trial.inner_status_count
    counted = by_status.drop_sel(status="catches_not_possible").sum("status").values  # [outer]
    remaining = trial.sizes["inner"] - by_status.sum("status").values
    if "inner_exceeding" in trial:
        return InnerTally(trial.inner_exceeding.values, counted, remaining)
    # Releases up to 0.2.0 stored only the percentile, and never stopped early.
    return InnerTally(np.round(counted * (1 - trial.percentile.values)), counted, remaining)


def _rejected_and_tested(trial: xr.Dataset, level: float) -> tuple[int, int]:
    """Numbers of outer data sets. The level must be a tabulated one, since stopping early decides no other."""
    tally = _tally(trial)
    return int(tally.is_rejected(level).sum()), int(tally.is_tested(level).sum())


def rate(trial: xr.Dataset, level: float) -> Number:
    """In percent, for a table whose heading says so."""
    if level in trial.level.values:
        at = trial.sel(level=level)
        found = chance(at.rejection_rate, at.rejection_rate_error)
    else:
        rejected, tested = _rejected_and_tested(trial, level)
        share = rejected / tested if tested else np.nan
        found = chance(share, float(share_error(share, tested)))
    return found._replace(text=found.text.removesuffix("%"))


def off_nominal(trial: xr.Dataset) -> OffNominal:
    """Against the rate of an exact test, which is below nominal unless the inner data sets divide evenly."""
    inner = trial.sizes["inner"]
    off = OffNominal([], [])
    for level in trial.level.values[::-1].tolist():
        rejected, tested = _rejected_and_tested(trial, level)
        if not tested:
            continue
        exact = (most_exceeding(inner, level) + 1) / (inner + 1)
        chance_of_as_few = bdtr(rejected, tested, exact)
        chance_of_as_many = bdtr(tested - rejected, tested, 1 - exact)
        if chance_of_as_many <= _TAIL:
            off.too_often.append(level)
        if chance_of_as_few <= _TAIL:
            off.too_seldom.append(level)
    return off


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

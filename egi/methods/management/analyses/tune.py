"""`analysis=tune`: the value of one setting of a rule that brings a statistic to its target.

Every value tried meets the same random numbers, so the statistic is a smooth function of it and has a root to find.
"""

from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, ValidationError
from scipy.optimize import brentq

from egi.engine.folder import Size
from egi.engine.group import Group
from egi.engine.work import Work
from egi.errors import InputError, suggest
from egi.inference.checks import quantile_error
from egi.methods.management.analyses import evaluate, trial_design
from egi.methods.management.analyses.trial_design import EvaluationSettings
from egi.methods.management.labels import axes
from egi.methods.management.model.design import Design
from egi.methods.management.model.procedures import Procedure
from egi.methods.management.model.statistics import CONSERVATION, NEED, USE
from egi.methods.management.study import ManagementStudy

_QUANTILE_OF_SUMMARY = {"median": 0.5, "lower": 0.05, "mean": None}
_MOST_WIDENINGS = 10


class TuningSettings(EvaluationSettings):
    """The keys of `conf/analysis/tune.yaml`, which explains them."""

    parameter: str
    target: float
    statistic: str
    component: str | None
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None


class _Measured(NamedTuple):
    statistic: float
    error: float


def _with_value(procedure: Procedure, name: str, value: float) -> Procedure | None:
    """None if the rule does not allow that value."""
    try:
        type(procedure).model_validate(procedure.model_dump() | {name: float(value)})
    except ValidationError:
        return None
    return procedure.model_copy(update={name: float(value)})


def _component(study: ManagementStudy, settings: TuningSettings) -> int:
    names = trial_design.components_of(study)
    if settings.component is None:
        return 0
    if settings.component not in names:
        advice = suggest(settings.component, names)
        raise InputError(f"analysis.component={settings.component}: no such component. {advice}")
    return names.index(settings.component)


def _check_parameter(procedure: Procedure, settings: TuningSettings) -> None:
    numbers = [key for key, value in procedure.model_dump().items() if type(value) in (float, int)]
    if settings.parameter not in numbers or not _with_value(procedure, settings.parameter, 0.5):
        raise InputError(
            f"analysis.parameter={settings.parameter}: not a setting of procedure={procedure.name} that"
            f" can be tuned. {suggest(settings.parameter, numbers)}"
        )


def _check_statistic(settings: TuningSettings) -> None:
    statistics = CONSERVATION | USE | (NEED if settings.need is not None else {})
    known = [f"{summary}_{name}" for summary in _QUANTILE_OF_SUMMARY for name in statistics]
    if settings.statistic not in known:
        raise InputError(
            f"analysis.statistic={settings.statistic}: no such statistic; those of need take analysis.need."
            f" {suggest(settings.statistic, known)}"
        )


def _check_bounds(procedure: Procedure, settings: TuningSettings) -> None:
    if not settings.bounds:
        return
    low, high = settings.bounds
    are_allowed = all(_with_value(procedure, settings.parameter, end) for end in (low, high))
    if not (are_allowed and low < high):
        raise InputError(
            f"analysis.bounds={settings.bounds}: must rise, and be values that procedure.{settings.parameter} can take."
        )


def check(study: ManagementStudy, settings: TuningSettings) -> Size:
    """Raises InputError for whatever would stop the run; returns the disk and memory that it needs."""
    _check_parameter(study.procedure, settings)
    _check_statistic(settings)
    _check_bounds(study.procedure, settings)
    if settings.replay:
        raise InputError("analysis.replay is for analysis=evaluate; give it the value at which the rule failed.")
    _component(study, settings)
    return evaluate.check(study, settings)


def _summarised(values: np.ndarray, summary: str) -> _Measured:
    """The median, 5% point or mean of `values[replicate]`, with its Monte Carlo error."""
    share = _QUANTILE_OF_SUMMARY[summary]
    if share is not None:
        return _Measured(np.quantile(values, share), quantile_error(values, np.array([share]))[0])
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return _Measured(values.mean(), error)


class _Tuner:
    """Brackets the target and then closes in by Brent's method. Each value tried costs one whole evaluation."""

    def __init__(self, study: ManagementStudy, settings: TuningSettings, design: Design, work: Work) -> None:
        self._study = study
        self._settings = settings
        self._design = design
        self._work = work
        self.tried: dict[float, _Measured] = {}

    def rule(self, value: float) -> Procedure | None:
        return _with_value(self._study.procedure, self._settings.parameter, value)

    def _measure(self, value: float) -> _Measured:
        rule = self.rule(value)
        assert rule
        summary, _, name = self._settings.statistic.partition("_")
        columns = {name: (CONSERVATION | USE | NEED)[name]}
        group = f"work/tuning_{len(self.tried)}"
        results = evaluate.run_replicates(self._design, rule, self._settings, self._work, group, columns, repr(value))
        values = results[name]
        if name in CONSERVATION:
            values = values[..., _component(self._study, self._settings)]
            if self._design.truth.areas:
                values = values[:, -1]  # their total
        return _summarised(values, summary)

    def gap(self, value: float) -> float:
        """The statistic less its target."""
        if value not in self.tried:
            self.tried[value] = self._measure(value)
        return self.tried[value].statistic - self._settings.target

    def _values_to_try(self) -> list[float]:
        """The bounds given; or for a share nearly all its range; or else from 0 up, in widening steps."""
        start = float(self._study.procedure.model_dump()[self._settings.parameter])
        is_share = self.rule(1.5) is None
        if self._settings.bounds:
            low, high = self._settings.bounds
        elif is_share:
            low, high = (0.0, 1.0) if self.rule(0) and self.rule(1) else (0.02, 0.98)
        else:
            lowest = 0.0 if self.rule(0) else 1e-3 * start
            scale = abs(start) or 1
            return [lowest, *(scale * 4.0**step for step in range(_MOST_WIDENINGS))]
        return [low, start, high] if low < start < high else [low, high]

    def bracket(self) -> tuple[float, float] | None:
        """The first two neighbouring values that have the target between them."""
        for low, high in pairwise(self._values_to_try()):
            if self.gap(low) * self.gap(high) <= 0:
                return low, high
        return None

    def root(self, low: float, high: float) -> float:
        """To well within its Monte Carlo error."""

        def clear_gap(value: float) -> float:
            gap = self.gap(float(value))
            return gap if abs(gap) > 0.05 * np.nan_to_num(self.tried[value].error) else 0.0

        return float(brentq(clear_gap, low, high, xtol=1e-6 * (high - low), disp=False))

    def slope(self, value: float, low: float, high: float) -> float:
        """Of the statistic, by a central difference that stays between `low` and `high`."""
        step = 0.04 * (abs(value) or high - low)
        below = max(value - step, low)
        above = min(value + step, high)
        return (self.gap(above) - self.gap(below)) / (above - below)

    def solve(self) -> tuple[float, float]:
        """The value, and its error, which is the statistic's over its slope. Both are NaN if there is none."""
        bracket = self.bracket()
        if not bracket:
            return np.nan, np.nan
        value = self.root(*bracket)
        gap = self.gap(value)
        error = self.tried[value].error
        # The statistic may jump past the target, as the median of a few replicates can.
        if abs(gap) > max(np.nan_to_num(error), 1e-3 * abs(self._settings.target)):
            return np.nan, np.nan
        slope = self.slope(value, *bracket)
        return value, error / abs(slope) if slope else np.inf


def _describe(settings: TuningSettings, tried: dict[float, _Measured], value: float, error: float) -> Group:
    values = sorted(tried)
    group = axes(attempt=len(values))
    group.attrs = {
        "parameter": settings.parameter,
        "statistic": settings.statistic,
        "target": settings.target,
        "synthetic_data": 1,
    }
    group.add("value", "", value, "value that meets the target; NaN if none of those allowed does")
    group.add("value_error", "", error, "Monte Carlo standard error of the value")
    group.add("reachable", "", bool(np.isfinite(value)), "whether a value meets the target")
    group.add("tried", "attempt", values, "value tried")
    group.add("statistic", "attempt", [tried[one].statistic for one in values], "the statistic there")
    errors = [tried[one].error for one in values]
    return group.add("statistic_error", "attempt", errors, "Monte Carlo standard error of the statistic")


def run(study: ManagementStudy, settings: TuningSettings, work: Work) -> None:
    """Write `/tuning`; and if a value meets the target, `/evaluation` of the rule at that value."""
    trial = trial_design.set_up(study, settings, work)
    tuner = _Tuner(study, settings, trial.design, work)
    value, error = tuner.solve()
    work.write("tuning", _describe(settings, tuner.tried, value, error))
    tuned_rule = tuner.rule(value)
    if np.isfinite(value) and tuned_rule:
        evaluate.evaluate(trial, tuned_rule, settings, work, repr(value))
    else:
        work.remove("evaluation")

"""`analysis=tune`: the value of one setting of a rule that brings a statistic to its target.

Every value tried meets the same random numbers, so the statistic is a smooth function of it and has a root to find.
"""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError
from scipy.optimize import brentq

from egi.engine.folder import Size
from egi.engine.work import Work
from egi.errors import InputError, suggest
from egi.inference.checks import quantile_error
from egi.methods.management.analyses import evaluate
from egi.methods.management.labels import axes
from egi.methods.management.model.procedures import Procedure
from egi.methods.management.model.single_stock import SingleStock
from egi.methods.management.model.statistics import CONSERVATION, NEED, USE
from egi.methods.management.study import Study

_SHARES = {"median": 0.5, "lower": 0.05, "mean": None}
_MOST_WIDENINGS = 10


class Settings(evaluate.Settings):
    parameter: str
    target: float
    statistic: str
    component: str | None
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None


def _with_value(procedure: Procedure, name: str, value: float) -> Procedure | None:
    """None if the rule does not allow that value."""
    try:
        type(procedure).model_validate(procedure.model_dump() | {name: float(value)})
    except ValidationError:
        return None
    return procedure.model_copy(update={name: float(value)})


def _component(study: Study, settings: Settings) -> int:
    names = study.spatial.model.components if study.spatial else SingleStock.components
    if settings.component not in (None, *names):
        raise InputError(
            f"analysis.component={settings.component}: no such component. {suggest(str(settings.component), names)}"
        )
    return names.index(settings.component or names[0])


def check(study: Study, settings: Settings) -> Size:
    numbers = [key for key, value in study.procedure.model_dump().items() if type(value) in (float, int)]
    if settings.parameter not in numbers or not (_with_value(study.procedure, settings.parameter, 0.5)):
        raise InputError(
            f"analysis.parameter={settings.parameter}: not a setting of procedure={study.procedure.name} that"
            f" can be tuned. {suggest(settings.parameter, numbers)}"
        )
    known = [
        f"{summary}_{name}"
        for summary in _SHARES
        for name in CONSERVATION | USE | (NEED if settings.need is not None else {})
    ]
    if settings.statistic not in known:
        raise InputError(
            f"analysis.statistic={settings.statistic}: no such statistic; those of need take analysis.need."
            f" {suggest(settings.statistic, known)}"
        )
    if settings.bounds and not (
        settings.bounds[0] < settings.bounds[1]
        and all(_with_value(study.procedure, settings.parameter, end) for end in settings.bounds)
    ):
        raise InputError(
            f"analysis.bounds={settings.bounds}: must rise, and be values that procedure.{settings.parameter} can take."
        )
    if settings.replay:
        raise InputError("analysis.replay is for analysis=evaluate; give it the value at which the rule failed.")
    _component(study, settings)
    return evaluate.check(study, settings)


class _Search:
    def __init__(self, study: Study, settings: Settings, work: Work) -> None:
        self.study, self.settings, self.work = study, settings, work
        self.trial = evaluate.set_up(study, settings, work)
        self.tried: dict[float, tuple[float, float]] = {}  # the statistic and its error

    def rule(self, value: float) -> Procedure | None:
        return _with_value(self.study.procedure, self.settings.parameter, value)

    def gap(self, value: float) -> float:
        """The statistic less its target."""
        if value not in self.tried and (rule := self.rule(value)):
            summary, _, name = self.settings.statistic.partition("_")
            columns, group = {name: (CONSERVATION | USE | NEED)[name]}, f"work/tuning_{len(self.tried)}"
            values = evaluate.complete(self.trial, rule, self.settings, self.work, group, columns, repr(value))[name]
            if values.ndim > 1:
                values = values[..., _component(self.study, self.settings)].reshape(len(values), -1)[:, -1]
            if (share := _SHARES[summary]) is None:
                self.tried[value] = values.mean(), values.std() / np.sqrt(len(values) - 1 or np.nan)
            else:
                self.tried[value] = np.quantile(values, share), quantile_error(values, np.array([share]))[0]
        return self.tried[value][0] - self.settings.target

    def bracket(self) -> tuple[float, float] | None:
        """The bounds given; or for a share nearly all its range; or else from 0 up, until the target is passed."""
        start = float(getattr(self.study.procedure, self.settings.parameter))
        if self.settings.bounds or not self.rule(1.5):
            low, high = self.settings.bounds or ((0.0, 1.0) if self.rule(0) and self.rule(1) else (0.02, 0.98))
            places = [low, *[start] * (low < start < high), high]
        else:
            places = [
                0.0 if self.rule(0) else 1e-3 * start,
                *((abs(start) or 1) * 4.0**i for i in range(_MOST_WIDENINGS)),
            ]
        return next(((a, b) for a, b in pairwise(places) if self.gap(a) * self.gap(b) <= 0), None)

    def root(self, low: float, high: float) -> float:
        """To well within its Monte Carlo error."""

        def clear_gap(value: float) -> float:
            return gap if abs(gap := self.gap(float(value))) > 0.05 * np.nan_to_num(self.tried[value][1]) else 0.0

        return float(brentq(clear_gap, low, high, xtol=1e-6 * (high - low), disp=False))

    def slope(self, value: float, low: float, high: float) -> float:
        ends = [float(np.clip(value + side * 0.04 * (abs(value) or high - low), low, high)) for side in (-1, 1)]
        return (self.gap(ends[1]) - self.gap(ends[0])) / (ends[1] - ends[0])


def run(study: Study, settings: Settings, work: Work) -> None:
    search, value, error = _Search(study, settings, work), np.nan, np.nan
    if bracket := search.bracket():
        value = search.root(*bracket)
        gap, spread = search.gap(value), search.tried[value][1]
        # The statistic may jump past the target, as the median of a few replicates can.
        if abs(gap) > max(np.nan_to_num(spread), 1e-3 * abs(settings.target)):
            value = np.nan
        else:
            error = spread / abs(slope) if (slope := search.slope(value, *bracket)) else np.inf
    values = sorted(search.tried)
    statistics, errors = np.array([search.tried[one] for one in values]).T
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
    group.add("tried", "attempt", values, "value tried").add("statistic", "attempt", statistics, "the statistic there")
    work.write("tuning", group.add("statistic_error", "attempt", errors, "Monte Carlo standard error of the statistic"))
    if np.isfinite(value) and (rule := search.rule(value)):
        evaluate.evaluate(search.trial, rule, settings, work, repr(value))
    else:
        work.remove("evaluation")

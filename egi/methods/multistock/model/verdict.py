"""Judging variants: each stock's 5% points against those of the Catch Limit Algorithm on an equivalent single stock."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from egi.inference.checks import quantile_error
from egi.methods.management.door import LifeHistory
from egi.methods.multistock.model.biology import density_dependence
from egi.methods.multistock.model.model import MultistockModel

LOW_SHARE = 0.05
UNACCEPTABLE, BORDERLINE, ACCEPTABLE = range(3)


class LowPoints(NamedTuple):
    value: np.ndarray
    error: np.ndarray  # Monte Carlo; NaN if there is only one replicate

    @classmethod
    def of(cls, values: np.ndarray) -> "LowPoints":
        """The 5% points of `values[replicate, ...]`."""
        return cls(np.quantile(values, LOW_SHARE, axis=0), quantile_error(values, np.array([LOW_SHARE]))[0])


class Grades(NamedTuple):
    """UNACCEPTABLE, BORDERLINE or ACCEPTABLE."""

    by_statistic: np.ndarray  # [variant, stock, statistic]

    @property
    def by_stock(self) -> np.ndarray:
        """A stock takes the better of its statistics' grades."""
        return self.by_statistic.max(axis=2)

    @property
    def by_variant(self) -> np.ndarray:
        """A variant takes the grade of its worst stock."""
        return self.by_stock.min(axis=1)


def grades(points: LowPoints, thresholds: LowPoints, errors: float = 0.0) -> Grades:
    """Of `points[variant, stock, statistic]` against `thresholds[stock, statistic, lower | upper]`.

    Each point is first raised by that many standard errors of its distance from the threshold. The two errors are taken
    as independent, and an unknown one as larger than any distance.
    """
    distance = points.value[..., None] - thresholds.value
    error = np.nan_to_num(np.hypot(points.error[..., None], thresholds.error), nan=1e9)
    is_untouched = (points.value >= 1) & (points.error == 0)  # no threshold can be above 1, whatever its error
    is_reached = (distance + errors * error >= 0) | is_untouched[..., None]
    return Grades(np.select([is_reached[..., 1], is_reached[..., 0]], [ACCEPTABLE, BORDERLINE], UNACCEPTABLE))


def equivalent_life_history(model: MultistockModel) -> LifeHistory:
    """The stocks' own mortality, maturity and birth curve, but for what the stock file changes."""
    biology = model.stock.biology
    ages = np.arange(biology.last_age + 1)
    mature = (ages >= biology.age_at_maturity).astype(float)
    choice = model.stock.management.equivalent_stock
    recruitment = choice.recruitment
    recruited = expit((ages - recruitment.a50) / recruitment.width) if recruitment else mature.copy()
    recruited[0] = 0.0
    recruited[-2:] = 1.0
    if choice.msyr:
        biology = biology.model_copy(update={"msyr": choice.msyr, "msy_component": "one_plus"})
    survival = np.full(len(ages), model.constants.survival)
    return LifeHistory(survival, mature, recruited, *density_dependence(biology))

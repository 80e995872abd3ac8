"""The IWC's Catch Limit Algorithm: a percentile of the posterior of L = slope × μ (D - 0.54) P_T.

The model is P' = P - C + 1.4184 μ P (1 - (P / K)²) from P = K, and D = P_T / K. The priors are uniform: μ on 0 to 0.05,
D on 0 to 1, and the survey bias b on 0 to 1.6667. The likelihood has a sixteenth of its usual weight.

`posterior` has those equations, with b integrated out. `rates` integrates over μ and finds the percentile. There are
two ways to integrate over K, and each estimates its own error. `grid` is quick, and `carrying` keeps its paths between
the reviews of a trial. `panels` reaches any tolerance: `adaptive` uses it for today's limit, and where the grids fail.
"""

from typing import NamedTuple

import numpy as np

from egi.methods.management.model.cla.adaptive import adaptive_limits
from egi.methods.management.model.cla.carrying import grid_limits, new_store, surveys_that_place_grid

# The errors aimed at, as shares of the limit.
_CARRIED_TOLERANCE = 1e-3
_FRESH_TOLERANCE = 7e-4  # tighter, because only awkward posteriors come this far
_FALLBACK_TOLERANCE = 1e-4
_FINE_TOLERANCE = 1e-5

# The values of K for each μ.
_CARRIED_NODES = 32
_FRESH_NODES = 56


class Tuning(NamedTuple):
    percentile: float  # between 0 and 1
    slope: float
    survey_correlation: float  # between the log estimates of any two surveys


class _History(NamedTuple):
    catches: np.ndarray  # [row, year]
    survey_at: np.ndarray  # [survey]
    estimates: np.ndarray  # [row, survey]
    cvs: np.ndarray  # [row, survey]

    @property
    def rows_with_whales(self) -> np.ndarray:
        """The others have an estimate of zero, and so a limit of zero."""
        return np.flatnonzero((self.estimates > 0).all(axis=1))

    def extends(self, earlier: "_History") -> np.ndarray:
        """By [row], whether this is `earlier` with nothing changed, and perhaps with later years and surveys."""
        rows, years = earlier.catches.shape
        surveys = len(earlier.survey_at)
        catches = self.catches[:, :years]
        if catches.shape != (rows, years) or not np.array_equal(self.survey_at[:surveys], earlier.survey_at):
            return np.zeros(len(self.catches), bool)
        same_catches = (catches == earlier.catches).all(axis=1)
        same_estimates = (self.estimates[:, :surveys] == earlier.estimates).all(axis=1)
        same_cvs = (self.cvs[:, :surveys] == earlier.cvs).all(axis=1)
        return same_catches & same_estimates & same_cvs


def _history_of(catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray) -> _History:
    """Copies, so that the caller may change its arrays and the kernels are compiled for one layout only."""
    catches = np.array(catches, dtype=float, order="C")
    survey_at = np.array(survey_at, dtype=np.int64)
    if catches.shape[1] == 0:
        catches = np.zeros((len(catches), 1))
        survey_at += 1
    catches[~catches.any(axis=1), -1] = 1.0
    return _History(catches, survey_at, np.array(estimates, float, order="C"), np.array(cvs, float, order="C"))


class Reviews:
    """The limits of a trial, review after review. Each is the one that `nominal_limits` gives, to the last bit.

    It is quick where a row's history extends that of the call before. Any other row starts afresh.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._store = new_store(0, _CARRIED_NODES)
        self._carried: _History | None = None

    def limits(self, catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray) -> np.ndarray:
        """As `nominal_limits`."""
        history = _history_of(catches, survey_at, estimates, cvs)
        placing_surveys = surveys_that_place_grid(history.survey_at)
        placing_years = int(history.survey_at[placing_surveys - 1])
        self._keep_what_serves(history, placing_surveys)
        problem = (*history, float(self._tuning.survey_correlation), float(self._tuning.percentile))

        # First the carried grid. Where that is too coarse, a finer one that all the data place. Failing that, panels.
        limits = np.zeros(len(history.catches))
        rows = history.rows_with_whales
        limits[rows] = grid_limits(*problem, _CARRIED_TOLERANCE, rows, placing_surveys, placing_years, self._store)
        rows = np.flatnonzero(np.isnan(limits))
        if len(rows):
            all_surveys = len(history.survey_at)
            all_years = history.catches.shape[1]
            unkept = new_store(0, _FRESH_NODES)
            limits[rows] = grid_limits(*problem, _FRESH_TOLERANCE, rows, all_surveys, all_years, unkept)
        rows = np.flatnonzero(np.isnan(limits))
        if len(rows):
            limits[rows] = adaptive_limits(*problem, _FALLBACK_TOLERANCE, rows)
        return self._tuning.slope * limits

    def _keep_what_serves(self, history: _History, placing_surveys: int) -> None:
        """Forget the paths of a grid that is to be placed afresh, and of any row whose past has changed."""
        carried = self._carried
        if carried is None or len(carried.catches) != len(history.catches):
            self._store = new_store(len(history.catches), _CARRIED_NODES)
        elif placing_surveys > len(carried.survey_at):
            self._store.surveys_done[:] = 0
        else:
            self._store.surveys_done[:, ~history.extends(carried)] = 0
        self._carried = history


def nominal_limits(
    catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, tuning: Tuning, finely: bool
) -> np.ndarray:
    """Whales a year by [row], for the year after the last catch. A row's limit depends on that row alone.

    `catches` is by [row, year]; a row with no catch is given one whale in the last year. `estimates` and `cvs` are by
    [row, survey]; one estimate of zero makes the limit zero. `survey_at[survey]` is in rising order, and counts years
    from the first column of `catches`. `finely` is for today's limit, which can afford far more nodes than it needs.
    """
    if not finely:
        return Reviews(tuning).limits(catches, survey_at, estimates, cvs)
    history = _history_of(catches, survey_at, estimates, cvs)
    limits = np.zeros(len(history.catches))
    rows = history.rows_with_whales
    limits[rows] = adaptive_limits(
        *history, float(tuning.survey_correlation), float(tuning.percentile), _FINE_TOLERANCE, rows
    )
    return tuning.slope * limits

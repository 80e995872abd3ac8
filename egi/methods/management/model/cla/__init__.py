"""The IWC's Catch Limit Algorithm: a percentile of the posterior of L = slope × μ (D - 0.54) P_T.

The model is P' = P - C + 1.4184 μ P (1 - (P / K)²) from P = K, and D = P_T / K. The priors are uniform: μ on 0 to 0.05,
D on 0 to 1, and the survey bias b on 0 to 1.6667. The likelihood has a sixteenth of its usual weight.

`posterior` has those equations, with b integrated out. `sizes` integrates over K for each μ, and `rates` integrates
over μ and finds the percentile. Each integral adds nodes until its own estimate of its error is small enough.
"""

from typing import NamedTuple

import numpy as np

from egi.methods.management.model.cla.rates import limits_by_row

# The errors aimed at, as shares of the limit.
_TRIAL_TOLERANCE = 1e-3
_FINE_TOLERANCE = 1e-5


class Tuning(NamedTuple):
    percentile: float  # between 0 and 1
    slope: float
    survey_correlation: float  # between the log estimates of any two surveys


def nominal_limits(
    catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, tuning: Tuning, finely: bool
) -> np.ndarray:
    """Whales a year by [row], for the year after the last catch. A row's limit depends on that row alone.

    `catches` is by [row, year]; a row with no catch is given one whale in the last year. `estimates` and `cvs` are by
    [row, survey]; one estimate of zero makes the limit zero. `survey_at[survey]` is in rising order, and counts years
    from the first column of `catches`. `finely` is for a lone limit, which can afford far more nodes than it needs.
    """
    # These are copies, so that the caller's arrays are safe and the kernel is compiled for one layout only.
    catches = np.array(catches, dtype=float, order="C")
    survey_at = np.array(survey_at, dtype=np.int64)
    estimates = np.array(estimates, dtype=float, order="C")
    cvs = np.array(cvs, dtype=float, order="C")

    if catches.shape[1] == 0:
        catches = np.zeros((len(catches), 1))
        survey_at += 1
    catches[~catches.any(axis=1), -1] = 1.0

    tolerance = _FINE_TOLERANCE if finely else _TRIAL_TOLERANCE
    limits = limits_by_row(
        catches, survey_at, estimates, cvs, float(tuning.survey_correlation), float(tuning.percentile), tolerance
    )
    return tuning.slope * limits

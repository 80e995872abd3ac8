"""The Catch Limit Algorithm's integration, and the independence of its rows."""

import numpy as np
import pytest

from egi.methods.management.model.cla import Tuning, nominal_limits
from experiments.cla_accuracy import errors, synthetic_case

TUNING = Tuning(0.402, 3.0, 0.0)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("horizon", "interval", "cv"), [(100, 5, 0.2), (300, 1, 0.05), (1000, 5, 0.2)])
def test_limits_are_within_a_thousandth_of_brute_force(horizon, interval, cv, noisy):
    assert errors(synthetic_case(horizon, interval, cv, noisy, seed=horizon + noisy)).max() < 1e-3


@pytest.mark.parametrize("finely", [False, True])
def test_a_limit_depends_on_its_own_row_alone(finely):
    rng = np.random.default_rng(1)
    first_catch = np.array([0, 7, 31, 60, 59])
    catches = rng.uniform(10, 60, (5, 60)) * (np.arange(60) >= first_catch[:, None])
    survey_at = np.array([-3, 20, 20, 45, 60])
    estimates = np.asfortranarray(rng.uniform(4000, 6000, (5, 5)))
    cvs = np.broadcast_to(0.2, (5, 5))
    catches.flags.writeable = False
    together = nominal_limits(catches, survey_at, estimates, cvs, TUNING, finely)
    assert (together > 0).all()
    for row, first in enumerate(first_catch):
        alone = nominal_limits(catches[[row], first:], survey_at - first, estimates[[row]], cvs[[row]], TUNING, finely)
        assert alone[0] == together[row]

"""Lanes in single precision, and the transposition of rows into lanes, against NumPy."""

import numpy as np
import pytest

from egi.compiled.cache import kernel
from egi.compiled.lanes import WIDTH, flat_view, zeros
from egi.compiled.singles import power, to_double, to_single
from egi.compiled.transpose import lanes_to_rows, rows_to_lanes


@kernel
def powers_of_rows(table, starts, exponent, result):
    lanes = zeros((table.shape[1],))
    rows_to_lanes(table, starts, flat_view(lanes))
    for column in range(len(lanes)):
        lanes[column] = to_double(power(to_single(lanes[column]), exponent))
    lanes_to_rows(flat_view(lanes), result, np.arange(WIDTH) * table.shape[1])


@pytest.mark.parametrize("exponent", [0.01, 2.39, 9.0])
@pytest.mark.parametrize("columns", [1, 7, 8, 9, 147])
def test_powers_of_chosen_rows(columns, exponent):
    rng = np.random.default_rng(columns)
    table = rng.uniform(0.02, 1.5, (40, columns))
    rows = rng.integers(0, 40, WIDTH)
    result = np.zeros((WIDTH + 1, columns))
    powers_of_rows(table, rows * columns, exponent, result)
    np.testing.assert_allclose(result[:WIDTH], table[rows] ** exponent, rtol=5e-7 * (1 + exponent))
    assert not result[WIDTH].any()

"""Checks of a square table of covariances or correlations."""

import numpy as np

from egi.tables.table import InputTable, name_key


def _check_symmetric(table: InputTable, names: str, rounding: float) -> None:
    matrix = table.matrix(names)
    differs_from_mirror = ~np.isclose(matrix, matrix.T, rtol=1e-6, atol=rounding)
    for i, j in np.argwhere(np.tril(differs_from_mirror)):
        mirror = f"row {table.rows[j]['row']} has {matrix[j, i]:g}"
        table.complain(table.rows[i], name_key(table.rows[j][names]), f"the matrix is not symmetric: {mirror}")


def _check_positive_definite(table: InputTable, names: str, noun: str) -> None:
    matrix = table.matrix(names)

    def is_definite(size: int) -> bool:
        return np.linalg.eigvalsh(matrix[:size, :size])[0] > 1e-12 * matrix.max()

    if is_definite(len(matrix)):
        return
    row = next(row for size, row in enumerate(table.rows, 1) if not is_definite(size))
    table.complain(row, name_key(row[names]), f"the {noun} matrix is not positive definite from here on")


def check_matrix(table: InputTable, names: str, noun: str, rounding: float = 0.0) -> None:
    """Complain unless it is symmetric to within `rounding`, and positive definite. `names` is the naming column."""
    if table.rows and not table.problems:
        _check_symmetric(table, names, rounding)
    if table.rows and not table.problems:
        _check_positive_definite(table, names, noun)

"""The small dense linear algebra behind a constrained Newton step, compiled because a fit needs thousands of them."""

import numpy as np

from egi.compiled.cache import helper

_SOFTNESS = 1e-11
_SATISFIED = 1e-12


@helper
def cholesky(matrix: np.ndarray, shift: float, factor: np.ndarray) -> bool:
    """Write L, with L Lᵀ = matrix + shift I, to `factor`. False if that is not positive definite."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j] + (shift if i == j else 0.0)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total / factor[j, j]
            elif total > 0:
                factor[i, i] = np.sqrt(total)
            else:
                return False
    return True


@helper
def substitute(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace `vector` by (L Lᵀ)⁻¹ times it."""
    size = len(vector)
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@helper
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@helper
def solve_programme(
    factor: np.ndarray, slope: np.ndarray, normals: np.ndarray, slack: np.ndarray, step: np.ndarray, prices: np.ndarray
) -> None:
    """Minimise slopeᵀ step + ½ stepᵀ L Lᵀ step, with slack + normals step ≥ 0. `prices` gets the multipliers.

    This is Lawson and Hanson's active-set method on the dual. The constraints are very slightly soft, so that
    contradictory ones give the step that violates them least.
    """
    size, count = len(slope), len(slack)
    room = min(count, 2 * size + 2)
    free_step, wanted = np.empty(size), np.empty(room)
    pushes, active = np.empty((room, size)), np.empty(room, np.int64)
    gram, gram_factor = np.empty((room, room)), np.empty((room, room))
    for i in range(size):
        free_step[i] = -slope[i]
    substitute(factor, free_step)
    for row in range(count):
        prices[row] = 0.0
    used, dropped = 0, -1
    for _ in range(4 * room + 1):
        for i in range(size):
            step[i] = free_step[i]
            for a in range(used):
                step[i] += prices[active[a]] * pushes[a, i]
        worst, shortfall = -1, _SATISFIED
        for row in range(count):
            if prices[row] == 0 and row != dropped and -slack[row] - dot(normals[row], step) > shortfall:
                worst, shortfall = row, -slack[row] - dot(normals[row], step)
        if worst < 0 or used == room:
            return
        active[used] = worst
        for i in range(size):
            pushes[used, i] = normals[worst, i]
        substitute(factor, pushes[used])
        used, dropped = used + 1, -1
        while used:
            for a in range(used):
                wanted[a] = -slack[active[a]] - dot(normals[active[a]], free_step)
                for b in range(a + 1):
                    gram[a, b] = dot(normals[active[a]], pushes[b])
                gram[a, a] *= 1 + 1e-13
            if not cholesky(gram[:used], _SOFTNESS, gram_factor):
                return
            substitute(gram_factor, wanted[:used])
            share, leaving = 1.0, -1
            for a in range(used):
                price = prices[active[a]]
                if wanted[a] <= 0 and price <= share * (price - wanted[a]):
                    share, leaving = price / (price - wanted[a] + 1e-300), a
            for a in range(used):
                prices[active[a]] += share * (wanted[a] - prices[active[a]])
            if leaving < 0:
                break
            prices[active[leaving]], used = 0.0, used - 1
            dropped = worst if active[leaving] == worst else dropped
            active[leaving] = active[used]
            for i in range(size):
                pushes[leaving, i] = pushes[used, i]

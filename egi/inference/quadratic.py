"""The small dense linear algebra behind a constrained Newton step, compiled because a fit needs thousands of steps."""

from typing import NamedTuple

import numpy as np

from egi.compiled.short_loops import helper, inline

_SOFTNESS = 1e-11  # a constraint may be violated by this much for each unit of its multiplier
_SATISFIED = 1e-12  # a smaller violation is none
_NONE = -1  # in place of an index


@helper
def cholesky(matrix: np.ndarray, shift: float, factor: np.ndarray) -> bool:
    """Write the lower triangle L, with L Lᵀ = matrix + shift I, to `factor`. False if that is not positive definite."""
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
    """Replace `vector` by (L Lᵀ)⁻¹ times it, by forward and then back substitution. `factor` is L."""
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
    """The inner product, summed in order, so that it is the same on every machine."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


class _ActiveSet(NamedTuple):
    """Room for the constraints that hold as equalities. The caller counts how many slots are in use."""

    rows: np.ndarray  # [slot]: which constraint
    responses: np.ndarray  # [slot, coordinate]: H⁻¹ normal, the step's change for each unit of the multiplier
    wanted: np.ndarray  # [slot]: the multipliers that would meet them all exactly
    gram: np.ndarray  # [slot, slot]: A H⁻¹ Aᵀ, where A holds their normals
    gram_factor: np.ndarray


@inline
def _most_violated(
    normals: np.ndarray, slack: np.ndarray, step: np.ndarray, multipliers: np.ndarray, barred: int
) -> int:
    """The inactive constraint, other than `barred`, that the step violates most; or _NONE."""
    worst = _NONE
    worst_violation = _SATISFIED
    for row in range(len(slack)):
        if multipliers[row] == 0 and row != barred:
            violation = -slack[row] - dot(normals[row], step)
            if violation > worst_violation:
                worst = row
                worst_violation = violation
    return worst


@inline
def _solve_active(active: _ActiveSet, used: int, normals: np.ndarray, slack: np.ndarray, free_step: np.ndarray) -> bool:
    """Solve (A H⁻¹ Aᵀ) λ = -slack - A free_step for `active.wanted`. False if the matrix is singular."""
    for slot in range(used):
        row = active.rows[slot]
        active.wanted[slot] = -slack[row] - dot(normals[row], free_step)
        for other in range(slot + 1):
            active.gram[slot, other] = dot(normals[row], active.responses[other])
        active.gram[slot, slot] *= 1 + 1e-13  # rounding must not make parallel constraints singular
    if not cholesky(active.gram[:used], _SOFTNESS, active.gram_factor):
        return False
    substitute(active.gram_factor, active.wanted[:used])
    return True


@inline
def _move_multipliers(active: _ActiveSet, used: int, multipliers: np.ndarray) -> int:
    """Move the multipliers toward those wanted, until one falls to zero. Returns its slot, or _NONE if all arrive."""
    share = 1.0
    leaving = _NONE
    for slot in range(used):
        now = multipliers[active.rows[slot]]
        fall = now - active.wanted[slot]
        if active.wanted[slot] <= 0 and now <= share * fall:
            share = now / (fall + 1e-300)
            leaving = slot
    for slot in range(used):
        row = active.rows[slot]
        multipliers[row] += share * (active.wanted[slot] - multipliers[row])
    return leaving


@helper
def solve_programme(
    factor: np.ndarray,
    gradient: np.ndarray,
    normals: np.ndarray,
    slack: np.ndarray,
    step: np.ndarray,
    multipliers: np.ndarray,
) -> None:
    """Solve the quadratic programme

        minimise  gradientᵀ step + ½ stepᵀ H step   such that  slack + normals step ≥ 0,

    where H = L Lᵀ and `factor` is L. `normals` is by [constraint, coordinate]. The solution is written to `step`, and
    its Lagrange multipliers λ to `multipliers`.

    At the solution, step = H⁻¹ (normalsᵀ λ - gradient) with λ ≥ 0. λ is found by the active-set method for non-negative
    least squares (Lawson and Hanson 1974): add the most violated constraint, and drop any whose multiplier would turn
    negative. The constraints are very slightly soft, so that contradictory ones give the step that violates them least.
    """
    size = len(gradient)
    slots = min(len(slack), 2 * size + 2)
    active = _ActiveSet(
        rows=np.empty(slots, np.int64),
        responses=np.empty((slots, size)),
        wanted=np.empty(slots),
        gram=np.empty((slots, slots)),
        gram_factor=np.empty((slots, slots)),
    )
    free_step = np.empty(size)  # -H⁻¹ gradient: the solution if there were no constraints
    for i in range(size):
        free_step[i] = -gradient[i]
    substitute(factor, free_step)
    for row in range(len(slack)):
        multipliers[row] = 0.0

    used = 0
    barred = _NONE  # a constraint that was dropped as soon as it was added would be added for ever
    for _ in range(4 * slots + 1):
        for i in range(size):
            step[i] = free_step[i]
            for slot in range(used):
                step[i] += multipliers[active.rows[slot]] * active.responses[slot, i]
        entering = _most_violated(normals, slack, step, multipliers, barred)
        if entering == _NONE or used == slots:
            return
        active.rows[used] = entering
        for i in range(size):
            active.responses[used, i] = normals[entering, i]
        substitute(factor, active.responses[used])
        used += 1
        barred = _NONE

        while used:
            if not _solve_active(active, used, normals, slack, free_step):
                return
            leaving = _move_multipliers(active, used, multipliers)
            if leaving == _NONE:
                break
            multipliers[active.rows[leaving]] = 0.0
            if active.rows[leaving] == entering:
                barred = entering
            # The last constraint takes the empty slot.
            used -= 1
            active.rows[leaving] = active.rows[used]
            for i in range(size):
                active.responses[leaving, i] = active.responses[used, i]

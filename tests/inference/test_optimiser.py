"""The compiled steps of the optimiser and of the solver for sizes, against literal twins."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve, rosen

from egi.inference import size_solver, steps
from egi.inference.optimise import Goal, descend, hessian

seeds = st.integers(0, 2**32)
BOX = np.array([[-5.0, -5.0], [5.0, 5.0]])


def step_by_enumeration(curvature, gradient, normals, slack):
    """The step of a quadratic programme, by trying every set of constraints that could hold as equalities."""
    size = len(gradient)
    for count in range(size + 1):
        for active in map(list, itertools.combinations(range(len(slack)), count)):
            system = np.block([[curvature, -normals[active].T], [normals[active], np.zeros((count, count))]])
            if abs(np.linalg.det(system)) <= 1e-12:
                continue
            solution = np.linalg.solve(system, -np.append(gradient, slack[active]))
            step, multipliers = np.split(solution, [size])
            if (multipliers >= -1e-9).all() and (slack + normals @ step >= -1e-9).all():
                return step
    raise AssertionError("the programme has no solution")


@given(st.integers(1, 3), seeds)
def test_the_full_step_solves_the_quadratic_programme(size, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    curvature = root @ root.T + np.eye(size)
    gradient = 3 * rng.normal(size=size)
    normals = rng.normal(size=(2, size))
    slack = rng.uniform(0, 1, 2)
    bounds = rng.uniform(0.1, 1.5, (2, size)) * [[-1], [1]]
    lower, upper = bounds
    widths = np.full(size, 1e-3)
    points = steps.stencil(size) * widths
    objective = points @ gradient + 0.5 * ((points @ curvature) * points).sum(axis=1)
    values = np.column_stack([objective, slack + points @ normals.T])

    newton = steps.newton_steps(np.zeros(size), bounds, values, widths, multipliers=np.zeros(2), equalities=0)

    all_normals = np.vstack([normals, np.eye(size), -np.eye(size)])
    all_slack = np.concatenate([slack, -lower, upper])
    full_step = newton.points[0]
    np.testing.assert_allclose(full_step, step_by_enumeration(curvature, gradient, all_normals, all_slack), atol=1e-4)
    np.testing.assert_allclose(newton.gain, -gradient @ full_step, atol=1e-6)
    np.testing.assert_allclose(newton.curvatures, curvature.diagonal(), atol=1e-6)
    assert newton.solvable
    assert (lower <= newton.points).all() and (newton.points <= upper).all()


@given(seeds)
def test_the_second_order_correction_is_the_least_move_back_to_an_equality(seed):
    rng = np.random.default_rng(seed)
    gradients = rng.normal(size=(2, 3)) + 2
    normal = gradients[1]
    point = rng.normal(0, 0.1, 3)
    miss = rng.normal(0, 0.1)
    values = np.array([[0, normal @ point + miss]])
    bounds = np.full((2, 3), 9.0) * [[-1], [1]]

    (corrected,) = steps.second_order_correction(
        np.zeros(3), bounds, np.zeros(2), gradients, np.eye(3), point[None], values, 1
    )

    np.testing.assert_allclose(corrected, point - miss * normal / (normal @ normal), atol=1e-8)


def bowl(x):
    return ((x - [1, 2]) ** 2 * [1, 3]).sum(axis=1)


def descend_in_box(columns, start, equalities=0):
    """`columns(x)` lists the objective and the constraints. Each point is its own parameters."""

    def function(x, near):
        return np.column_stack(columns(x)), x

    return descend(function, np.array(start), np.array(start), BOX, Goal(equalities))


@pytest.mark.parametrize(
    ("columns", "equalities", "expected"),
    [
        pytest.param(lambda x: [bowl(x), 9 - x.sum(axis=1)], 0, [1, 2], id="idle constraint"),
        pytest.param(lambda x: [bowl(x), 1 - x.sum(axis=1)], 0, [-0.5, 1.5], id="active constraint"),
        pytest.param(lambda x: [bowl(x), x.sum(axis=1) - 7], 1, [4, 3], id="straight equality"),
        pytest.param(lambda x: [x.sum(axis=1), (x**2).sum(axis=1) - 2], 1, [-1, -1], id="curved equality"),
        pytest.param(lambda x: [rosen(x.T)], 0, [1, 1], id="curved valley"),
        pytest.param(lambda x: [-((x - 1) ** 2).sum(axis=1)], 0, [5, -5], id="concave"),
    ],
)
def test_descent_within_bounds_and_constraints(columns, equalities, expected):
    end = descend_in_box(columns, [4.0, -3.0], equalities)
    assert end.converged and end.feasible
    np.testing.assert_allclose(end.parameters, expected, atol=1e-3)


def test_with_nothing_feasible_the_descent_ends_at_the_least_violation():
    end = descend_in_box(lambda x: [bowl(x), -11 - x.sum(axis=1)], [4.0, -3.0])
    assert end.converged and not end.feasible
    np.testing.assert_allclose(end.parameters, [-5, -5], atol=1e-3)


def test_a_search_that_cannot_settle_is_not_called_converged():
    def ragged(x):
        return [bowl(x) + 0.01 * np.sin(1e9 * x.sum(axis=1))]

    assert not descend_in_box(ragged, [0.0, 0.0]).converged


def test_hessian():
    np.testing.assert_allclose(hessian(bowl, np.ones(2), np.full(2, 1e-3))[..., 0], [[2, 0], [0, 6]], atol=1e-6)


class Solved(NamedTuple):
    is_solved: np.ndarray  # for each of three sets
    ours: np.ndarray  # the first set
    literal: np.ndarray


def solve_both_ways(count, steepness, seed):
    """A made-up stock, whose abundance rises steeply from zero as its sizes pass an edge. Parameter 0 is no size."""
    rng = np.random.default_rng(seed)
    edge = rng.uniform(1e3, 1e4, count)
    mixing = np.eye(count) + rng.uniform(0, 0.2, (count, count))

    def abundance(sets):
        surplus = steepness * (sets[:, 1:] - edge) @ mixing
        return surplus / (1 + np.maximum(surplus, 0) / sets[:, 1:])

    targets = rng.uniform(0.01, 0.3, (3, count)) * edge
    limits = np.array([[10.0], [1e6]]) * np.ones(count)
    sets = np.column_stack([np.ones(3), edge * rng.uniform(0.5, 3, (3, count))])
    found = size_solver.solve(abundance, sets, np.arange(1, count + 1), targets, limits, 1e-9)

    def first_gap(sizes):
        return abundance(np.append(1, sizes)[None])[0] - targets[0]

    literal, *_ = fsolve(first_gap, edge, xtol=1e-13, full_output=True)
    return Solved(found.status == size_solver.SOLVED, found.sets[0], np.append(1, literal))


@pytest.mark.parametrize("steepness", [1, 1e2, 1e5])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_solving_for_sizes_matches_scipy(count, steepness):
    """From far starts, several sizes are now and then given up; never wrongly solved."""
    results = [solve_both_ways(count, steepness, seed) for seed in range(200)]
    for result in results:
        if result.is_solved[0]:
            assert result.ours == pytest.approx(result.literal, rel=1e-8)
    share_solved = np.mean([result.is_solved for result in results])
    assert share_solved >= (0.95 if count > 1 else 1)

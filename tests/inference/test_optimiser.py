"""The compiled steps of the optimiser and of the solver for sizes, against literal twins."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve, rosen

from egi.inference import size_solver, steps
from egi.inference.optimise import Goal, descend, hessian

seeds = st.integers(0, 2**32)


def enumerated(curve, slope, normals, slack):
    """The step of a quadratic programme, by trying every set of constraints that could hold."""
    for count in range(len(slope) + 1):
        for held in map(list, itertools.combinations(range(len(slack)), count)):
            system = np.block([[curve, -normals[held].T], [normals[held], np.zeros((count, count))]])
            if abs(np.linalg.det(system)) > 1e-12:
                step, prices = np.split(np.linalg.solve(system, -np.append(slope, slack[held])), [len(slope)])
                if (prices >= -1e-9).all() and (slack + normals @ step >= -1e-9).all():
                    return step


@given(st.integers(1, 3), seeds)
def test_the_full_step_solves_the_quadratic_programme(size, seed):
    rng = np.random.default_rng(seed)
    root, slope, normals = rng.normal(size=(size, size)), 3 * rng.normal(size=size), rng.normal(size=(2, size))
    curve, slack, widths = root @ root.T + np.eye(size), rng.uniform(0, 1, 2), np.full(size, 1e-3)
    x, bounds = np.zeros(size), rng.uniform(0.1, 1.5, (2, size)) * [[-1], [1]]
    at = steps.stencil(size) * widths
    values = np.column_stack([at @ slope + 0.5 * ((at @ curve) * at).sum(axis=1), slack + at @ normals.T])
    points, gain, solvable, bends, *_ = steps.fan(x, bounds, values, widths, np.zeros(2), 0)
    rows = np.vstack([normals, np.eye(size), -np.eye(size)]), np.concatenate([slack, -bounds[0], bounds[1]])
    np.testing.assert_allclose(points[0], enumerated(curve, slope, *rows), atol=1e-4)
    np.testing.assert_allclose([gain, *bends], [-slope @ points[0], *curve.diagonal()], atol=1e-6)
    assert solvable and (bounds[0] <= points).all() and (points <= bounds[1]).all()


@given(seeds)
def test_mending_is_the_least_move_back_to_an_equality(seed):
    rng = np.random.default_rng(seed)
    slopes, point, miss = rng.normal(size=(2, 3)) + 2, rng.normal(0, 0.1, (1, 3)), rng.normal(0, 0.1)
    values, bounds = np.array([[0, slopes[1] @ point[0] + miss]]), np.full((2, 3), 9.0) * [[-1], [1]]
    mended = steps.mend(np.zeros(3), bounds, np.zeros(2), slopes, np.eye(3), point, values, 1)
    np.testing.assert_allclose(mended[0], point[0] - miss * slopes[1] / (slopes[1] @ slopes[1]), atol=1e-8)


def bowl(x):
    return ((x - [1, 2]) ** 2 * [1, 3]).sum(axis=1)


@pytest.mark.parametrize(
    ("columns", "equalities", "expected"),
    [
        (lambda x: [bowl(x), 9 - x.sum(axis=1)], 0, [1, 2]),
        (lambda x: [bowl(x), 1 - x.sum(axis=1)], 0, [-0.5, 1.5]),
        (lambda x: [bowl(x), x.sum(axis=1) - 7], 1, [4, 3]),
        (lambda x: [x.sum(axis=1), (x**2).sum(axis=1) - 2], 1, [-1, -1]),
        (lambda x: [rosen(x.T)], 0, [1, 1]),
        (lambda x: [-((x - 1) ** 2).sum(axis=1)], 0, [5, -5]),
        (lambda x: [bowl(x), -11 - x.sum(axis=1)], 0, None),
    ],
)
def test_descent_within_bounds_and_constraints(columns, equalities, expected):
    start, bounds = np.array([4.0, -3.0]), np.array([[-5.0, -5], [5, 5]])
    end = descend(lambda x, near: (np.column_stack(columns(x)), x), start, start, bounds, Goal(equalities))
    assert end.converged and end.feasible == (expected is not None)
    np.testing.assert_allclose(end.label, expected or [-5, -5], atol=1e-3)


def test_a_search_that_cannot_settle_is_not_called_converged():
    def ragged(x, near):
        return (bowl(x) + 0.01 * np.sin(1e9 * x.sum(axis=1)))[:, None], x

    assert not descend(ragged, np.zeros(2), np.zeros(2), np.array([[-5.0, -5], [5, 5]]), Goal()).converged


def test_hessian():
    np.testing.assert_allclose(hessian(bowl, np.ones(2), np.full(2, 1e-3))[..., 0], [[2, 0], [0, 6]], atol=1e-6)


def solved_and_literal(count, steepness, seed):
    rng = np.random.default_rng(seed)
    edge, mixing = rng.uniform(1e3, 1e4, count), np.eye(count) + rng.uniform(0, 0.2, (count, count))

    def abundance(sets):
        surplus = steepness * (sets[:, 1:] - edge) @ mixing
        return surplus / (1 + np.maximum(surplus, 0) / sets[:, 1:])

    targets, limits = rng.uniform(0.01, 0.3, (3, count)) * edge, np.array([[10.0], [1e6]]) * np.ones(count)
    sets = np.column_stack([np.ones(3), edge * rng.uniform(0.5, 3, (3, count))])
    found = size_solver.solve(abundance, sets, np.arange(1, count + 1), targets, limits, 1e-9)
    literal = fsolve(lambda K: abundance(np.append(1, K)[None])[0] - targets[0], edge, xtol=1e-13, full_output=True)[0]
    return found.status == size_solver.SOLVED, found.sets[0], [1, *literal]


@pytest.mark.parametrize("steepness", [1, 1e2, 1e5])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_solving_for_sizes_matches_scipy(count, steepness):
    """From far starts, several sizes are now and then given up; never wrongly solved."""
    results = [solved_and_literal(count, steepness, seed) for seed in range(200)]
    for solved, ours, literal in results:
        assert not solved[0] or ours == pytest.approx(literal, rel=1e-8)
    assert np.mean([solved for solved, *_ in results]) >= (0.95 if count > 1 else 1)

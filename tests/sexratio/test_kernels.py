"""The sex-ratio kernels against their literal twins, and against the reference values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egi.methods.sexratio.model.biology import solve_biology
from egi.methods.sexratio.model.deviance import CAREFUL, FAST, NOT_POSSIBLE, left_deviance
from egi.methods.sexratio.model.fitting import _rank_modes, as_modes, fit_at
from egi.methods.sexratio.model.model import DataSets, SexRatioModel
from egi.methods.sexratio.model.profile import fit_observed
from egi.methods.sexratio.model.quick_projection import project_quickly
from egi.methods.sexratio.model.selectivity import FORMS
from egi.methods.sexratio.model.stock import BiologySettings
from tests.support import minke
from tests.twins import brute_force
from tests.twins import sex_ratio as twin

MINKE = BiologySettings(juvenile_survival=0.88, adult_survival=0.957, maturity=7, full_recruitment=5)
seeds = st.integers(0, 2**32)
biologies = st.builds(
    BiologySettings,
    juvenile_survival=st.floats(0.7, 0.95),
    adult_survival=st.floats(0.9, 0.98),
    last_juvenile_age=st.integers(1, 4),
    maturity=st.integers(1, 12),
    full_recruitment=st.integers(1, 12),
    plus_group=st.integers(12, 25),
    msyl=st.floats(0.5, 0.7),
)


@pytest.mark.parametrize(
    ("msyr", "b_max", "z"), [(0.01, 0.21023, 2.1861), (0.02, 0.29291, 1.9762), (0.04, 0.54289, 1.5364)]
)
def test_birth_rate_curve(msyr, b_max, z):
    biology = solve_biology(MINKE, msyr)
    assert (round(biology.b_K, 6), round(biology.b_max, 5), round(biology.z, 4)) == (0.144564, b_max, z)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("influx", [109.5343, 109.1644, 109.1397]),
        ("closed", [109.3221, 108.8808, 108.8219]),
        ("closed_a", [109.9417, 109.6378, 109.6113]),
        ("closed_b", [109.9936, 109.6033, 109.5637]),
    ],
)
def test_reference_likelihoods(model, expected):
    np.testing.assert_allclose(fit_observed(minke(model)[0], [20_000, 75_000, 200_000]).nll, expected, atol=1e-4)


def test_reference_influx_fit():
    (population,) = minke()
    assert fit_observed(population, [75_000]).sigma.round(3).tolist() == [[1.212, 0.921, 1.251]]
    assert round(population.model.hunt.project(population.observed, [75_000])[2][0]) == 70_865
    assert population.edge == pytest.approx(12_430, rel=0.002)


@given(biologies, st.floats(0.005, 0.04), st.floats(3_000, 200_000))
def test_projection_matches_its_twin(biology, msyr, K):
    (population,) = minke()
    hunt = replace(population.model.hunt, biology=solve_biology(biology, msyr))
    ratio, feasible, abundance = hunt.project(population.observed, [K])
    literal = twin.project(biology, hunt.biology, population.observed.removals[0], K)
    assert feasible[0] == (literal is not None)
    if literal:
        np.testing.assert_allclose(ratio[0], literal[0][:, 0] / literal[0][:, 1], rtol=1e-9)
        assert abundance[0] == pytest.approx(literal[1], rel=1e-9)


@pytest.mark.parametrize("years", [5, 21, 60])
@pytest.mark.parametrize(
    ("biology", "msyr"), [(MINKE, 0.02), (MINKE.model_copy(update={"maturity": 2, "full_recruitment": 7}), 0.04)]
)
def test_quick_projection_matches_the_twin(biology, msyr, years):
    solved = solve_biology(biology, msyr)
    removals = minke()[0].observed.removals[:, :, -years:].copy()
    K = np.geomspace(300, 1e8, 45)
    ratio, feasible = project_quickly(solved, removals, np.zeros(len(K), np.int64), K)
    assert feasible.any() and not feasible.all()
    for row in range(len(K)):
        literal = twin.project(biology, solved, removals[0], K[row])
        assert feasible[row] == (literal is not None)
        if literal:
            excess = literal[0][:, 0] / literal[0][:, 1] - 1
            np.testing.assert_allclose(ratio[row] - 1, excess, atol=2e-5 * np.abs(excess).max(), rtol=0)


@pytest.mark.parametrize(("log_lambda", "sigma"), [(-1.0, 1.2), (2.0, 4.0), (-1.0, 1e-4), (-9.0, 0.01), (12.0, 1.0)])
def test_quick_fit_of_a_constant_selectivity_matches_the_literal_likelihood(log_lambda, sigma):
    """In the last three cases it must hand over to the general minimiser: σ collapses, or λ is on a bound."""
    model = minke("constant")[0].model
    theta = np.full(model.size, log_lambda)
    data = model.simulate(2e5, theta, np.full(3, sigma), 19, np.random.default_rng(1))
    sets = np.arange(19)
    quick = fit_at(model, data, sets, np.full(19, 1e5), as_modes(model, np.tile(theta, (19, 1, 1))))
    careful = fit_at(model, data, sets, np.full(19, 1e5), careful=True)
    np.testing.assert_allclose(quick.nll, careful.nll, atol=2e-4, rtol=0)
    np.testing.assert_allclose(quick.sigma, careful.sigma, rtol=0.01)
    for i in (0, 18):
        recruits, _ = twin.project(MINKE, model.hunt.biology, data.removals[i], 1e5)
        literal = twin.nll(model, model.natural(quick.theta[i]), recruits, data.females[i])
        assert quick.nll[i] == pytest.approx(literal, abs=2e-4)


@given(st.sampled_from(list(FORMS)), biologies, st.floats(40_000, 200_000), st.booleans(), st.integers(0, 20), seeds)
def test_simulation_matches_its_twin(form, biology, K, binomial, extra_years, seed):
    rng, hunt = np.random.default_rng(seed), minke()[0].model.hunt.extended(extra_years, 10)
    model = SexRatioModel(replace(hunt, biology=solve_biology(biology, 0.02), binomial=binomial), form)
    theta, sigma = rng.uniform(-2, 0, model.size), rng.uniform(0.5, 4, 3)
    noise = rng.standard_normal((19, len(hunt.draws.year)))
    data = model.hunt.generate(K, model.odds(theta), sigma, noise)
    for i in (0, 18):
        females, removals = twin.generate(biology, model, K, model.natural(theta), sigma, noise[i])
        np.testing.assert_allclose(data.females[i], females, atol=1e-7)
        np.testing.assert_allclose(data.removals[i], removals, atol=1e-7)


def simulated(name, K, count, seed):
    population = minke(name)[-1]
    truth = fit_observed(population, [K])
    return (
        population,
        truth.theta[0],
        population.model.simulate(K, truth.theta[0], truth.sigma[0], count, np.random.default_rng(seed)),
    )


@settings(max_examples=25)
@given(st.sampled_from([*FORMS, "site_fidelity"]), st.floats(15_000, 200_000), seeds)
def test_fit_is_a_minimum_of_the_literal_likelihood(name, K, seed):
    (_, model, _, _), _, data = simulated(name, K, 1, seed)
    fits = fit_at(model, data, np.zeros(1, int), np.array([K]), careful=True)
    recruits, _ = twin.project(MINKE, model.hunt.biology, data.removals[0], K)
    assert fits.nll[0] == pytest.approx(
        twin.nll(model, model.natural(fits.theta[0]), recruits, data.females[0]), abs=1e-7
    )
    assert (
        fits.nll[0] < twin.best_nll(model, recruits, data.females[0], [fits.theta[0], np.full(model.size, -0.5)]) + 1e-6
    )


def test_a_start_far_from_the_optimum_still_converges():
    (_, model, observed, _), rng = minke()[0], np.random.default_rng(1)
    fits = fit_at(
        model,
        observed,
        np.zeros(300, int),
        np.full(300, 75e3),
        as_modes(model, rng.uniform(-7, 7, (300, 1, 4))),
        careful=True,
    )
    assert fits.converged.all()
    np.testing.assert_allclose(fits.nll, 109.1644, atol=1e-4)


@given(st.integers(1, 8), seeds)
def test_ranking_modes_matches_a_plain_sort(starts, seed):
    rng = np.random.default_rng(seed)
    theta, nll = 2.0 * rng.integers(0, 3, (1, starts, 2)), rng.uniform(0, 3, (1, starts))
    expected = list(dict.fromkeys(tuple(theta[0, i]) for i in nll[0].argsort() if nll[0, i] < nll.min() + 1.5))
    ranked, best = _rank_modes(theta, nll, 1.5)
    assert (list(map(tuple, ranked[0])), best[0]) == (expected, nll.argmin())


@pytest.mark.parametrize(
    ("name", "K", "count", "tolerance", "share"),
    [
        ("influx", 75_000, 2000, 0.001, 0.998),
        ("influx", 15_000, 500, 0.001, 0.998),
        ("site_fidelity", 20_000, 500, 0.001, 0.998),
        ("closed", 150_000, 100, 0.005, 0.99),
        ("closed_a", 20_000, 100, 0.005, 0.99),
        ("closed_b", 20_000, 100, 0.005, 0.99),
    ],
)
def test_deviance_matches_brute_force(name, K, count, tolerance, share):
    (_, model, _, edge), theta, data = simulated(name, K, count, 1)
    rng = np.random.default_rng(2)
    exact = np.array([brute_force.deviance(model, data, i, K, rng, starts=12) for i in range(count)])
    assert np.mean(np.abs(left_deviance(model, data, K, edge, theta).deviance - exact) <= tolerance) >= share
    assert 0.35 < np.mean(exact == 0) < 0.75


def test_the_fast_search_finds_modes_that_appear_just_above_the_edge():
    (_, model, _, edge), theta, data = simulated("closed", 13_000, 1000, 4)
    fast, careful = (
        left_deviance(model, data, 13_000, edge, theta),
        left_deviance(model, data, 13_000, edge, effort=CAREFUL),
    )
    assert (np.abs(fast.deviance - careful.deviance) > 0.005).mean() <= 0.01


@pytest.mark.parametrize("effort", [FAST, CAREFUL])
@pytest.mark.parametrize("name", ["influx", "closed"])
def test_a_deviance_does_not_depend_on_the_other_data_sets(name, effort):
    (_, model, _, edge), _, data = simulated(name, 20_000, 40, 3)
    together = left_deviance(model, data, 20_000, edge, effort=effort)
    for i in range(0, 40, 3):
        alone = left_deviance(
            model, DataSets(data.females[i : i + 1], data.removals[i : i + 1]), 20_000, edge, effort=effort
        )
        assert (alone.deviance[0], *alone.theta[0]) == (together.deviance[i], *together.theta[i])


def test_a_data_set_that_K_cannot_sustain_is_marked():
    (_, model, _, edge), theta, data = simulated("influx", 20_000, 3, 1)
    data.removals[1] *= 3
    found = left_deviance(model, data, 20_000, edge, theta)
    assert np.isnan(found.deviance).tolist() == (found.status == NOT_POSSIBLE).tolist() == [False, True, False]


def test_extra_years_carry_on_the_recent_catch_and_stop_the_trend():
    hunt = minke()[0].model.hunt.extended(20, 10)
    assert hunt.years[-1] == 2027
    np.testing.assert_allclose(hunt.sexed[:, -1], hunt.sexed[:, 50:60].mean(axis=1))
    assert (hunt.elapsed[59:] == 1).all()

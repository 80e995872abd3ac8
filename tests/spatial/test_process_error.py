"""Process error: its kernels against their twins, and its likelihood against exact ones. All data are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from egi.methods.spatial.model.stock import Biology
from egi.methods.spatial.process.forecasts import one_step_residuals
from egi.methods.spatial.process.model import with_any_process_error
from egi.methods.spatial.process.steering import steer
from tests.random_walks import write_random_walk
from tests.spatial.test_kernel import RANGES, biologies, cases, random_model, variants
from tests.support import study, write_tables
from tests.twins import fin_whale
from tests.twins import process_error as twin

CATCHES = np.append(np.linspace(100, 700, 14), np.full(11, 60))


def model_in(folder, *overrides):
    return study("stock=x", "analysis=mcmc", *overrides, config_dir=folder).model


def values_of(model, **named):
    return np.array([[named.get(one.name, one.value) for one in model.parameters]], float)


def random_stochastic_model(areas, biology, case, variant, rng):
    parameters = {"natural_mortality": {"value": 0.05}, "catch_position": {}, "process_sd": {}}
    events = [{"years": [1955, 1956]}]
    model = random_model(areas, biology, case, variant, rng, parameters=parameters, mortality_events=events)
    ranges = RANGES | {"process_sd": (0.01, 0.1), "K": (4000, 12_000)}
    sets = np.column_stack([rng.uniform(*ranges[parameter.family], 18) for parameter in model.parameters])
    return with_any_process_error(model), sets


any_biology = biologies | st.just(Biology(dynamics="logistic"))


@given(st.integers(1, 4), any_biology, cases, variants, st.booleans(), st.integers(0, 2**32))
def test_a_run_with_errors_matches_its_twin(areas, biology, case, variant, project, seed):
    rng = np.random.default_rng(seed)
    model, sets = random_stochastic_model(areas, biology, case, variant, rng)
    future = rng.uniform(0, 100, (6, 2, areas)) if project else None
    errors = rng.normal(0, 0.1, (len(sets), 36 if project else 30))
    whole = np.hstack([sets, errors])
    outputs = model.run(whole, future)
    nll = model.evaluate(whole).nll
    for i in (0, 17):
        with np.errstate(all="ignore"):
            literal = fin_whale.run(model, sets[i], future, errors=errors[i])
        assert (outputs.margins[i].min() >= 0) == (literal.room >= 0)
        if literal.room > 0:
            np.testing.assert_allclose(outputs.abundance[i], literal.abundance, rtol=1e-9)
            np.testing.assert_allclose(nll[i], [*literal.nll, 0], rtol=1e-8, atol=1e-8)


@settings(max_examples=15)
@given(st.integers(1, 3), any_biology, cases, variants, st.integers(0, 2**32))
def test_steering_matches_its_twin(areas, biology, case, variant, seed):
    rng = np.random.default_rng(seed)
    model, sets = random_stochastic_model(areas, biology, case, variant, rng)
    vectors = model.vectors(np.column_stack([sets, np.zeros(len(sets))]))
    planned = rng.normal(0, 0.05, (len(sets), 30))
    gain = rng.random(planned.shape)
    expected = np.log(model.K(vectors).sum(axis=1))[:, None] + rng.normal(-0.1, 0.1, planned.shape)
    errors, path = steer(model.structure, vectors, planned, gain, expected)

    with np.errstate(all="ignore"):
        literal = fin_whale.run(model, sets[17], errors=errors[17])
    if literal.room > 0:
        reached = np.log(literal.abundance[1:, :, model.hunted].sum(axis=1))
        np.testing.assert_allclose(path[17, :-1], reached, rtol=1e-10)
    np.testing.assert_allclose(errors, planned - gain * (path - errors - expected), atol=1e-10)


def write_hunted_stock(folder, sd, **parameters):
    """It is hunted down from K and recovers, so that its dynamics are far from linear. Returns its surveys by year."""
    rng = np.random.default_rng(3)
    whales = [8000.0]
    for catch in CATCHES:
        grown = whales[-1] * (1 + 0.08 * (1 - (whales[-1] / 8000) ** 2.39))
        whales.append((grown - catch) * np.exp(rng.normal(0, sd)))
    surveys = {year: (whales[year] * rng.lognormal(0, 0.1), 0.1) for year in (4, 9, 12, 13, 17, 21, 24)}
    stock = {
        "first_year": 1990,
        "last_year": 2014,
        "biology": {"dynamics": "logistic"},
        "parameters": {"process_sd": {}} | parameters,
        "cpue": {"cpue": {"sigma": 0.15}},
    }
    write_tables(
        folder,
        stock,
        catches=[{"year": 1990 + year, "catch": catch} for year, catch in enumerate(CATCHES)],
        surveys=[{"year": 1990 + year, "estimate": one, "cv": cv} for year, (one, cv) in surveys.items()],
        cpue=[{"year": 1990 + year, "cpue": whales[year] * rng.lognormal(-5, 0.15)} for year in range(0, 14, 2)],
    )
    return surveys


@pytest.mark.parametrize("is_pinned", [False, True])
def test_the_approximation_matches_its_twin(tmp_path, is_pinned):
    size = {"abundance": {"year": 2008}} if is_pinned else {}
    write_hunted_stock(tmp_path, 0.06, added_cv={}, initial_depletion={"value": 0.9}, **size)
    model = model_in(tmp_path, "+stock.mortality_events={2001:0.1}")
    sets = values_of(model, K_a=9000, abundance_a=4500, growth_rate=0.06, process_sd=0.07, added_cv=0.05)

    def whales(K, errors):
        return fin_whale.run(model, sets[0], K=np.array([K]), errors=errors).abundance[:, 0, 0]

    def path_of(errors):
        K = brentq(lambda K: whales(K, errors)[18] - 4500, 7000, 30_000, xtol=1e-10) if is_pinned else 9000
        return np.log(whales(K, errors))

    def nll_of(path):
        by_area = np.exp(path)[:, None]
        return sum(fin_whale.cpue_nll(model.data.indices, by_area)) + fin_whale.surveys_nll(model, by_area, 0.05)

    with np.errstate(all="ignore"):
        errors, nll = twin.laplace(path_of, nll_of, 0.07, 25)
    np.testing.assert_allclose(model.vectors(sets)[0, model.structure.first_error :], errors, atol=1e-7)
    assert model.evaluate(sets).nll.sum() == pytest.approx(nll, abs=1e-6)


@pytest.mark.parametrize(("K", "growth", "sd"), [(8000, 0.08, 0.06), (9500, 0.03, 0.03), (6500, 0.11, 0.12)])
def test_the_integrated_likelihood_is_near_the_exact_one(tmp_path, K, growth, sd):
    surveys = write_hunted_stock(tmp_path, 0.06)
    model = model_in(tmp_path, "stock.files.cpue=null", "stock.cpue={}")
    found = model.evaluate(values_of(model, K_a=K, growth_rate=growth, process_sd=sd)).nll.sum()
    assert found == pytest.approx(twin.filtered_nll(K, growth, 2.39, sd, CATCHES, surveys), abs=0.1)


def test_a_random_walks_likelihood_and_residuals_are_exact(tmp_path):
    start, years, estimates, cvs, last = write_random_walk(tmp_path, np.random.default_rng(1), 0.05, every=2)
    model = model_in(tmp_path)
    sets = np.vstack([values_of(model, growth_rate=0.03, process_sd=sd) for sd in (0, 1e-4, 0.04, 0.3)])
    exact, *_ = twin.random_walk(start, years, estimates, cvs, last, 0.03, sets[:, -1])
    np.testing.assert_allclose(model.evaluate(sets).nll.sum(axis=1), exact, rtol=1e-9)

    forecasts = [
        twin.random_walk(start, years[:i], estimates[:i], cvs[:i], year, 0.03, 0.04) for i, year in enumerate(years)
    ]
    _, means, variances = np.transpose(forecasts)
    np.testing.assert_allclose(
        one_step_residuals(model, sets[2]), (np.log(estimates) - means) / np.sqrt(variances + cvs**2)
    )


def test_a_sets_result_does_not_depend_on_its_neighbours(tmp_path):
    write_hunted_stock(tmp_path, 0.06)
    model = model_in(tmp_path)
    rng = np.random.default_rng(1)
    sets = rng.uniform([6000, 0, 0.001], [12_000, 0.11, 0.3], (20, 3))
    one_by_one = [model.evaluate(one[None]).nll.sum() for one in sets]
    np.testing.assert_allclose(model.evaluate(sets).nll.sum(axis=1), one_by_one, rtol=1e-11)


def test_an_indexs_first_point_has_no_forecast(tmp_path):
    write_hunted_stock(tmp_path, 0.06)
    model = model_in(tmp_path)
    (values,) = values_of(model, K_a=8000, growth_rate=0.08, process_sd=0.06)
    residuals = one_step_residuals(model, values)
    points = model.data.points()
    assert points.year[np.isnan(residuals)].tolist() == [0]
    # An index's units are arbitrary, so they change no residual.
    indices = replace(model.data.indices, value=1000 * model.data.indices.value)
    kinds = tuple(indices if kind is model.data.indices else kind for kind in model.data.kinds)
    np.testing.assert_allclose(one_step_residuals(model.with_data(replace(model.data, kinds=kinds)), values), residuals)

"""Every analysis of a stock with process error honours it, or refuses by name. All data are synthetic."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import egi
from tests.engine.test_resume import computed, interrupt_after
from tests.random_walks import GROWTH_BOUNDS, misses, write_random_walk
from tests.spatial.test_process_error import CATCHES, model_in, values_of, write_hunted_stock
from tests.support import ROOT, assert_same, said
from tests.synthetic import write_stock
from tests.twins import process_error as twin

WALK = ROOT / "tests/cases/random-walk"
SHORT = "analysis.chains=2", "analysis.draws=2500"


def walk_data():
    years, estimates, cvs = np.loadtxt(WALK / "stock/surveys.csv", delimiter=",", skiprows=1).T
    return 2000, years - 1970, estimates, cvs, 45


def kinds(tree):
    return tree["warnings/kind"].values.tolist()


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    out = tmp_path_factory.mktemp("walk")
    sizes = "analysis.jitters=4", "analysis.simulations=100", "analysis.hindcasts=2", "analysis.peels=1"
    keys = *SHORT, *sizes, "analysis.starts=3", "analysis.horizon=20", "analysis.catches=[0]"
    return egi.run("stock=x", *keys, config_dir=WALK, cluster="serial", out=out), out


def test_the_posterior_of_a_random_walk_is_exact(walk):
    tree, out = walk
    exact = twin.random_walk_posterior(*walk_data(), GROWTH_BOUNDS, (0.001, 0.3))
    np.testing.assert_allclose(exact["process_sd"], [0.0465, 0.0698, 0.1021], atol=3e-4)  # from a coarser grid
    assert np.abs(list(misses(tree, exact).values())).max() < 4
    assert tree["posterior_summary/converged"] and tree["history/process_error"].dims == ("quantile", "year")
    assert (out / "figures/process_error.png").exists() and "Good and bad years change the stock by about 7" in said(
        out
    )


def test_its_fit_integrates_the_errors_out(walk):
    tree, _ = walk
    best = minimize(lambda x: twin.random_walk(*walk_data(), *x)[0], [0.02, 0.05], method="Nelder-Mead", tol=1e-10)
    fit = tree["fit"]
    np.testing.assert_allclose([fit["growth_rate"], fit["process_sd"]], best.x, atol=2e-5)
    assert fit["converged"] and float(fit["nll"].sum()) == pytest.approx(best.fun, abs=1e-3)
    assert not {"misfit", "residual_pattern", "failed_fits"} & set(kinds(tree))


def test_its_profile_of_depletion_allows_for_the_errors(walk):
    def nll(x, log_whales):
        value, mean, variance = twin.random_walk(*walk_data(), *x)
        return value + (0 if log_whales is None else 0.5 * (log_whales - mean) ** 2 / variance)

    def least(log_whales):
        return minimize(nll, [0.02, 0.06], (log_whales,), method="Nelder-Mead").fun

    limits = [brentq(lambda x: least(x) - least(None) - 1.9207, np.log(4000), np.log(end)) for end in (3000, 5000)]
    found = walk[0]["profile"].sel(parameter="depletion")
    np.testing.assert_allclose([found["lower"], found["upper"]], np.exp(limits) / 200_000, rtol=2e-3)


def test_its_self_test_covers_the_truth(walk):
    test = walk[0]["self_test"]
    assert test["converged"].all() and (test["coverage"] > 0.87).all() and (test["coverage"] < 1).any()
    of_depletion = test.sel(parameter="depletion")
    assert abs(of_depletion["bias"]) < 4 * of_depletion["bias_error"]


def test_its_projection_carries_the_errors_on(walk):
    tree, _ = walk
    draws = tree["process_draws"]
    growth, sd = draws["value"].sel(parameter=["growth_rate", "process_sd"]).values.T
    now = 2000 * (1 + growth) ** 45 * np.exp(draws["process_error"].values[:, :45].sum(axis=1))
    final = 200_000 * tree["projection_draws/final_depletion"].sel(area="total").values.ravel()
    standardised = (np.log(final / now) - 20 * np.log1p(growth)) / (sd * np.sqrt(20))
    assert abs(standardised.mean()) < 0.12 and standardised.std() == pytest.approx(1, abs=0.08)


def test_a_stored_posterior_projects_alike(walk, run, tmp_path):
    tree, out = walk
    again = run("analysis=project", "analysis.horizon=20", "analysis.catches=[0]", {"analysis.posterior": out})
    assert again["projection_draws/final_depletion"].equals(tree["projection_draws/final_depletion"])
    assert "Good and bad years change the stock by about 7" in said(tmp_path / "out")


def test_the_closed_loop_meets_the_same_errors_under_every_rule(walk, run, tmp_path):
    keys = "analysis=evaluate", {"analysis.posterior": walk[1]}, "analysis.replicates=400", "analysis.horizon=20"
    unhunted = run(*keys, "procedure=constant", "procedure.catch=0")["evaluation"]
    hunted = run(*keys, "procedure=constant", "procedure.catch=0.001", "analysis.block=3", out="hunted")["evaluation"]
    whales = unhunted["depletion"].sel(area="total", component="one_plus").values
    np.testing.assert_allclose(hunted["depletion"], unhunted["depletion"], rtol=1e-4)
    assert "Good and bad years" in said(tmp_path / "out")
    changes = np.diff(np.log(whales), axis=1)
    sd = walk[0]["posterior/process_sd"].values
    assert np.sqrt(changes.var(axis=1, ddof=1).mean()) == pytest.approx(np.sqrt((sd**2).mean()), rel=0.05)


@pytest.mark.parametrize("sd", [0.002, 0.25])
def test_little_and_much_process_error(run, tmp_path, sd):
    data = write_random_walk(tmp_path / "conf", np.random.default_rng(2), sd, every=3, sd_bounds=(0, 0.5))
    tree = run("stock=x", "analysis=mcmc", *SHORT, config_dir=tmp_path / "conf")
    exact = twin.random_walk_posterior(*data, GROWTH_BOUNDS, (0, 0.5))
    assert tree["posterior_summary/converged"] and np.abs(list(misses(tree, exact).values())).max() < 4


def test_a_hunted_stock_agrees_with_a_filter_on_a_grid(run, tmp_path):
    surveys = write_hunted_stock(tmp_path, 0.06, K={"bounds": [5000, 14_000]}, growth_rate={"value": 0.08})
    keys = "stock.files.cpue=null", "stock.cpue={}", "stock.parameters.process_sd.value=0.1"
    tree = run("stock=x", "analysis=mcmc", *SHORT, *keys, config_dir=tmp_path)
    grid = twin.midpoints(5000, 14_000, 90)
    weights = np.exp([-twin.filtered_nll(K, 0.08, 2.39, 0.1, CATCHES, surveys, 150) for K in grid])
    found = tree["posterior_summary"].sel(parameter="K_a", quantile=twin.LEVELS)
    assert (abs(found["value"] - twin.quantiles(grid, weights)) < 4 * found["value_error"]).all()


def test_chains_resume_and_grow(run, tmp_path, monkeypatch):
    write_random_walk(tmp_path / "conf", np.random.default_rng(1), 0.05, years=12)
    keys = "stock=x", "analysis=mcmc", "analysis.chains=2"
    run(*keys, "analysis.draws=120", config_dir=tmp_path / "conf")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, "work/ensembles", 3)
        run(*keys, "analysis.draws=2600", config_dir=tmp_path / "conf")
    grown = run(*keys, "analysis.draws=2600", config_dir=tmp_path / "conf")
    assert computed(tmp_path / "out")["work/ensembles"] == 1 and grown["posterior"].sizes["draw"] == 2600
    assert_same(grown, run(*keys, "analysis.draws=2600", config_dir=tmp_path / "conf", out="fresh"))


def test_fixed_parameters_still_have_a_posterior(run, tmp_path):
    keys = "stock.parameters.growth_rate.value=0.02", "stock.parameters.process_sd.value=0.07"
    tree = run("stock=x", "analysis=project", *SHORT, *keys, config_dir=WALK)
    _, mean, variance = twin.random_walk(*walk_data(), 0.02, 0.07)
    found = tree["history/abundance"].sel(year=2015, area="total", component="one_plus", quantile=twin.LEVELS)
    np.testing.assert_allclose(found, np.exp(mean + np.sqrt(variance) * np.array([-1.96, 0, 1.96])), rtol=0.015)
    assert not tree["projection"].attrs["parameters_fixed"] and tree["posterior_summary/converged"]


def test_an_sd_of_zero_is_no_process_error(run, tmp_path):
    write_hunted_stock(tmp_path, 0.0)
    keys = "stock=x", "analysis=mcmc", "analysis.chains=2", "analysis.draws=100"
    with_zero = run(*keys, "stock.parameters.process_sd.value=0", config_dir=tmp_path)
    stock = json.loads((tmp_path / "stock/x.yaml").read_text()) | {"parameters": {}}
    (tmp_path / "stock/x.yaml").write_text(json.dumps(stock))
    without = run(*keys, config_dir=tmp_path, out="without")
    assert with_zero["history"].equals(without["history"]) and "process_draws" not in with_zero


def test_a_fit_that_finds_no_process_error_warns(run, tmp_path):
    write_random_walk(tmp_path / "conf", np.random.default_rng(2), 0.0, cv=0.2, every=4, sd_bounds=(0, 0.3))
    tree = run("stock=x", "analysis=fit", config_dir=tmp_path / "conf")
    assert tree["fit/process_sd"] < 1e-4 and tree["fit/process_error"].size == 46
    assert "process_error_not_found" in kinds(tree)
    model = model_in(tmp_path / "conf")
    assert model.likeliest_errors(values_of(model, growth_rate=0.02, process_sd=0)[0]).tolist() == [0] * 46


def test_a_set_with_no_spread_has_a_term_for_every_source(tmp_path):
    write_hunted_stock(tmp_path, 0.0, process_sd={"bounds": [0, 0.2]})
    model = model_in(tmp_path)
    values = values_of(model, K=8000, growth_rate=0.08, process_sd=0)
    assert model.run(values).nll.shape == (1, len(model.sources))
    np.testing.assert_allclose(model.run(values).nll, model.evaluate(values).nll)


def test_a_misfit_names_process_error_as_a_remedy(run, tmp_path):
    write_random_walk(tmp_path / "conf", np.random.default_rng(1), 0.15)
    file = tmp_path / "conf/stock/x.yaml"
    stock = json.loads(file.read_text())
    del stock["parameters"]["process_sd"]
    file.write_text(json.dumps(stock))
    assert "misfit" in kinds(run("stock=x", "analysis=fit", config_dir=tmp_path / "conf"))
    assert "allow for process error with stock.parameters.process_sd" in said(tmp_path / "out")


def test_too_few_observations_and_both_spreads(run, tmp_path):
    write_random_walk(tmp_path / "conf", np.random.default_rng(1), 0.05, every=20)
    assert "process_error_unseen" in kinds(run("stock=x", "analysis=check", config_dir=tmp_path / "conf"))
    with pytest.raises(egi.InputError, match="process_variance takes the place of process_sd"):
        run("stock=x", "analysis=check", "+stock.parameters.process_variance.value=0.01", config_dir=tmp_path / "conf")


@pytest.fixture
def aged(tmp_path):
    parameters = {
        "K": {"bounds": [500, 40_000]},
        "natural_mortality": {"value": 0.05},
        "process_variance": {"bounds": [0, 0.001]},
    }
    return write_stock(tmp_path, 2, years=40, cv=0.15, parameters=parameters)


@pytest.mark.parametrize("analysis", ["fit", "profile", "sensitivities", "retrospective", "diagnostics"])
def test_a_fit_with_ages_is_refused_by_name(run, tmp_path, aged, analysis):
    with pytest.raises(egi.InputError, match=r"stock\.parameters\.process_variance: this analysis needs"):
        run("stock=synthetic", f"analysis={analysis}", config_dir=tmp_path)


def test_an_assessment_with_ages_says_what_it_left_out(run, tmp_path, aged):
    tree = run("stock=synthetic", *SHORT, "analysis.predictive_draws=50", config_dir=tmp_path)
    assert "analyses_left_out" in kinds(tree) and {"projection", "predictive"} < set(tree.children)
    assert (tmp_path / "out/figures/expected.png").exists()
    np.testing.assert_allclose(tree["posterior/process_sd"] ** 2, tree["posterior/process_variance"])
    for name, truth in aged.items():
        low, high = tree["posterior_summary/value"].sel(parameter=name, quantile=[0.025, 0.975]).values
        assert low - 0.3 * (high - low) < truth < high + 0.3 * (high - low)

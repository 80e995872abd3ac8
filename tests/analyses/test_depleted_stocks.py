"""Stocks hunted to a remnant, and what a result must not leave unsaid."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import ks_2samp

from egi import InputError
from egi.engine.jobs import generator
from egi.inference import fitting
from egi.inference.posterior import AbundanceTarget, choose_target, plain_target
from egi.inference.sampler import sample
from egi.inference.uncertainty import uncertainty
from egi.inference.warmup import warm_up
from experiments.hard_stocks import try_stock
from tests.hard_stocks import draw_stock
from tests.support import ROOT, long, said, study
from tests.twins import fin_whale


@pytest.mark.parametrize(
    ("name", "K", "r", "depletion", "nll"),
    [
        ("false-convergence", 173_200, 0.184, 0.025, 0.085),
        ("wrong-mode", 57_400, 0.031, 0.081, 0.001),
        ("mcmc", 26_800, 0.186, 0.160, 0.085),
    ],
)
def test_every_seed_finds_the_optimum(name, K, r, depletion, nll):
    model = study("stock=x", "analysis=fit", config_dir=ROOT / f"tests/cases/bottleneck-{name}").model
    for seed in range(1, 21):
        found = fitting.search(model, 12, partial(generator, seed, "start"))
        best, literal = found.best, fin_whale.run(model, found.best.x)
        assert best.converged and literal.room > 0 and literal.nll.sum() <= nll
        assert [one.value - best.value < 1.92 for one in fitting.optima(found.ends)].count(True) == 1
        np.testing.assert_allclose([*best.x[:2], model.run(best.x[None]).depletion[0]], [K, r, depletion], rtol=0.012)
        assert not uncertainty(model, best).unidentified.any()


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("standard-errors", {"K_coast": (139_000, 220_000), "r": (0.067, 0.340)}),
        ("wrong-mode", {"K_coast": (44_400, 71_900)}),
        ("profile", {"depletion": (0.072, 0.345)}),
    ],
)
def test_profile_limits_and_standard_errors(case, name, limits):
    tree, text = case(f"bottleneck-{name}", "analysis=profile")
    for parameter, expected in limits.items():
        one = tree["profile"].sel(parameter=parameter)
        np.testing.assert_allclose([one["lower"], one["upper"]], expected, rtol=0.025)
    assert not (tree["profile/lower_failed"] + tree["profile/upper_failed"]).any() and "second optimum" not in text
    if name == "standard-errors":
        np.testing.assert_allclose(tree["fit/standard_error"][:2], [20_000, 0.07], rtol=0.03)


@pytest.mark.parametrize("name", ["mcmc", *long("false-convergence", "wrong-mode")])
def test_the_default_chains_converge(case, name):
    tree, _ = case(f"bottleneck-{name}", "analysis=mcmc")
    summary = tree["posterior_summary"].sel(quantile=[0.5, 0.025, 0.975])
    assert summary["converged"] and summary["ess_tail"].min() > 10_000
    if name == "mcmc":
        np.testing.assert_allclose(summary["value"][:, 0], [29_700, 23_900, 37_800], rtol=0.01)
        np.testing.assert_allclose(summary["value"][:, 1], [0.127, 0.026, 0.266], atol=0.003)
        depletion = tree["history/depletion"].sel(area="total", component="recruited").quantile([0.5, 0.025, 0.975])
        np.testing.assert_allclose(depletion, [0.116, 0.052, 0.256], rtol=0.05)


@pytest.mark.parametrize("seed", [1, 9, 18, *long(0, 25, 30, 184)])
def test_a_sample_of_the_hard_stocks(seed):
    row = try_stock(seed)
    assert row["converged"] and row["nll"] <= min(row["evolved"], row.get("grid", np.inf)) + 0.01
    assert row["literal"] == pytest.approx(row["nll"], abs=1e-4)
    assert row.get("limit_error", 0) < 0.02 and row.get("quantile_error", 0) < 0.02


def test_an_optimum_that_few_starts_lead_to(tmp_path):
    """Two others, 0.14 and 0.27 worse, draw nine starts in ten."""
    found = fitting.search(draw_stock(205, tmp_path)[0], 12, partial(generator, 1, "start"))
    assert found.best.converged and found.best.value == pytest.approx(0.574, abs=0.001)


@pytest.mark.long
def test_a_rugged_likelihood_is_said_to_be_so(tmp_path, run):
    draw_stock(283, tmp_path)
    run("stock=hard", "analysis=fit", config_dir=tmp_path)
    assert "a better one may remain: raise analysis.starts" in said(tmp_path / "out")


@pytest.mark.long
def test_anchors_leave_the_posterior_of_two_areas_as_it_is(tmp_path):
    """This ridge is just wide enough to sample without them."""
    model, rng = draw_stock(37, tmp_path)[0], generator(1, "test")
    anchored = choose_target(model, fitting.search(model, 4, partial(generator, 1, "start")).best.x[None], lambda: rng)
    assert isinstance(anchored, AbundanceTarget)
    draws = []
    for target in (anchored, plain_target(model)):
        tuning = warm_up(target, rng)
        draws.append(target.natural(sample(target, tuning, tuning.start, 12_000, rng).draws))
    assert max(ks_2samp(*pair).statistic for pair in zip(draws[0].T, draws[1].T, strict=True)) < 0.03


def test_a_failed_search_has_no_errors_or_interval(case, monkeypatch):
    monkeypatch.setattr(fitting, "_ITERATIONS_A_TRANSFORM", 1)
    monkeypatch.setattr(fitting, "_MOST_TRANSFORMS", 1)
    tree, text = case("bottleneck-profile", "analysis=profile", "analysis.starts=2")
    assert (
        not tree["fit/converged"] and tree["fit/standard_error"].isnull().all() and tree["profile/lower_failed"].all()
    )
    assert "interval withheld" in text and "DID NOT CONVERGE" in text


def test_a_bound_that_sets_the_posterior(case, run, tmp_path):
    _, text = case("posterior-piled-on-bound", "analysis=project", "analysis.draws=1000")
    assert "upper bound of K, 200,000, shapes the posterior" in text and "fits the surveys badly" in text
    _, again = case(
        "posterior-piled-on-bound", "analysis=project", {"analysis.posterior": tmp_path / "out"}, out="again"
    )
    assert "shapes the posterior" in again and "fits the surveys badly" in again
    wide = "analysis=mcmc", "analysis.draws=1000", "stock.parameters.K.bounds=[100,2000000]"
    tree, text = case("posterior-piled-on-bound", *wide, out="wide")
    assert "bound of K" not in text and "badly" not in text
    np.testing.assert_allclose(
        tree["posterior/K"].quantile([0.5, 0.025, 0.975]), [431_000, 343_000, 538_000], rtol=0.02
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("prior-outside-bounds", "natural_mortality: the prior is centred 5.0"),
        ("lognormal-prior-natural-scale", "logarithm"),
    ],
)
def test_a_prior_outside_its_bounds(case, name, message):
    with pytest.raises(InputError, match=message):
        case(name, "analysis=mcmc")
    assert message in case(name, "analysis=fit")[1]


def test_a_vague_prior_is_no_mistake(case):
    vague = {"stock.parameters.r.prior": {"distribution": "normal", "mean": 0, "sd": 100}}
    assert "prior is centred" not in case("bottleneck-mcmc", "analysis=check", vague)[1]


def test_a_stock_with_no_catches(case):
    tree, text = case("no-catch-status", "analysis=project", "analysis.draws=1000")
    assert tree["projection/catch"].values.tolist() == [0]
    assert "assumed, not estimated" in text and "analysis.catches=" in text
    small = "analysis.draws=500", "analysis.simulations=10", "analysis.jitters=5"
    assert case("no-catch-self-test", "analysis=diagnostics", *small, out="checks")[0]["self_test/converged"].all()


def test_a_retrospective_keeps_the_only_survey(case):
    tree, text = case("retro-drops-only-survey", "analysis=retrospective")
    assert "retrospective" not in tree.children and "would leave no survey" in text


def test_one_area_is_told_only_of_its_catches(case):
    with pytest.raises(InputError, match=r"let the catches be taken\. .* K must reach about 3,\d\d\d\.") as caught:
        case("one-area-westward-message", "analysis=fit")
    assert "westward" not in str(caught.value)


def test_r_on_its_upper_bound_is_told_as_a_growth_rate(case):
    assert "caps growth at 3.2% a year" in case("r-is-not-growth-rate", "analysis=fit")[1]
    tree, text = case("r-is-not-growth-rate", "analysis=fit", "stock.parameters.r.bounds=[0,0.6]", out="wide")
    assert tree["fit/nll"].sum() < 0.0074  # the best on a fine grid
    assert round(float(tree["fit/depletion"][0, 1]), 3) == 0.539 and "caps growth" not in text


def test_a_short_sex_ratio_series(case):
    assert "NOT RELIABLE: σ has collapsed" in case("sex-ratio-sigma-collapses", "analysis.replicates=100")[1]
    tree, _ = case("sex-ratio-default-peels", "analysis=retrospective", "analysis.replicates=100", out="peels")
    assert tree["retrospective"].sizes["peel"] == 7

"""What the screen and tables of a spatial stock say, on a small synthetic logistic stock."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import egi
from tests.support import said, write_tables

YEARS = np.arange(1960, 2021)
CATCHES = np.where(YEARS < 1985, 250, 30)[:-1]
SURVEYS = {1995: 5400, 2002: 6500, 2010: 7300, 2018: 8100}
CV = 0.12
EXPONENT = 2.39
QUANTILES = [0.5, 0.025, 0.975]
CHAINS = "analysis.chains=2", "analysis.draws=1000"


def write_stock(folder, **parameters):
    stock = {"first_year": 1960, "last_year": 2020, "parameters": parameters}
    stock["biology"] = {"dynamics": "logistic", "density_exponent": EXPONENT}
    catches = [{"year": year, "catch": catch} for year, catch in zip(YEARS, CATCHES, strict=False)]
    surveys = [{"year": year, "estimate": estimate, "cv": CV} for year, estimate in SURVEYS.items()]
    write_tables(folder, stock, catches=catches, surveys=surveys)


def trajectory(K, growth_rate, catches=CATCHES):
    """By [year, ...], written out apart from egi."""
    abundance = [K + 0 * growth_rate]
    for catch in catches:
        now = abundance[-1]
        abundance.append(np.maximum(now + growth_rate * now * (1 - (now / K) ** EXPONENT) - catch, 1e-6))
    return np.array(abundance)


def quadrature(K, growth_rate, prior_density):
    """Posterior quantiles by title, from a grid of K and growth rates."""
    abundance = trajectory(K, growth_rate)
    squares = sum(np.log(estimate / abundance[year - 1960]) ** 2 for year, estimate in SURVEYS.items())
    weights = (prior_density * np.exp(-0.5 * squares / CV**2)).ravel()
    quantities = {"K": abundance[0], "Lowest abundance": abundance.min(axis=0)}
    quantities |= {"Current depletion": abundance[-1] / K, "Greatest growth rate": growth_rate + 0 * K}
    found = {}
    for title, values in quantities.items():
        order = np.argsort(values, axis=None)
        found[title] = np.interp(QUANTILES, np.cumsum(weights[order]) / weights.sum(), values.ravel()[order])
    return found


def table(folder, name):
    """Rows by their first cell."""
    with open(folder / f"tables/{name}.csv", encoding="utf-8-sig") as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def screen(folder):
    return " ".join((folder / "screen.txt").read_text(encoding="utf-8").split())


def warnings(tree):
    """Figures by kind."""
    return dict(zip(tree["warnings/kind"].values, map(json.loads, tree["warnings/figures"].values), strict=True))


def assert_posterior(folder, expected):
    rows = table(folder, "table_13_intervals")
    for title, quantiles in expected.items():
        for heading, quantile in zip(("Posterior median", "2.5%", "97.5%"), quantiles, strict=True):
            error = float(rows[title][f"{heading}: Monte Carlo error"])
            assert float(rows[title][heading]) == pytest.approx(quantile, abs=4 * error), (title, heading)


def test_K_and_the_lowest_abundance_are_shown_when_an_abundance_is_the_parameter(run, tmp_path):
    write_stock(tmp_path, abundance={"year": 2018, "bounds": [2000, 30000]}, growth_rate={"bounds": [0, 0.1]})
    run("stock=x", "analysis=mcmc", *CHAINS, config_dir=tmp_path)
    K = np.linspace(5000, 22000, 700)[:, None]
    growth_rate = np.linspace(0, 0.1, 801)[1::2]
    # The prior is flat in the abundance of 2018, so on this grid it is the slope of that abundance against K.
    slope = np.gradient(trajectory(K, growth_rate)[2018 - 1960], axis=0)
    assert_posterior(tmp_path / "out", quadrature(K, growth_rate, slope))
    shown = screen(tmp_path / "out")
    assert "Abundance in 2018" in shown and "Lowest abundance" in shown and "At its lowest, around 1985" in shown
    median_K = float(table(tmp_path / "out", "table_13_intervals")["K"]["Posterior median"])
    assert f"K, which is {float(f'{median_K:.3g}'):,.0f} (" in shown


def test_a_stretched_beta_prior_is_shown_and_warned_of(run, tmp_path):
    prior = {"distribution": "beta", "a": 20, "b": 380}
    write_stock(tmp_path, K={"bounds": [2000, 50000]}, growth_rate={"bounds": [0, 0.1], "prior": prior})
    stretched = stats.beta(20, 380, scale=0.1)
    checked = run("stock=x", "analysis=check", config_dir=tmp_path, out="check")
    row = table(tmp_path / "check", "priors")["Greatest growth rate"]
    assert [float(row[key]) for key in ("Prior median", "2.5%", "97.5%")] == pytest.approx(stretched.ppf(QUANTILES))
    assert "0.0049 0.0031 0.0073" in screen(tmp_path / "check")
    assert warnings(checked)["stretched_prior"]["unstretched_median"] == pytest.approx(10 * stretched.median())

    sampled = run("stock=x", "analysis=mcmc", *CHAINS, config_dir=tmp_path)
    assert "stretched_prior" in warnings(sampled) and "0.0049 (0.0031 to 0.0073)" in screen(tmp_path / "out")

    unbounded = "stock.parameters.growth_rate.bounds=[0,1]"
    mended = run("stock=x", "analysis=mcmc", *CHAINS, unbounded, config_dir=tmp_path, out="mended")
    assert "stretched_prior" not in warnings(mended)
    growth_rate = np.linspace(0.01, 0.11, 400)
    expected = quadrature(np.linspace(5000, 15000, 700)[:, None], growth_rate, stats.beta.pdf(growth_rate, 20, 380))
    assert_posterior(tmp_path / "mended", expected)


def test_a_beta_that_is_meant_for_its_bounds_and_cut_priors(run, tmp_path):
    normal = {"distribution": "normal", "mean": 9000, "sd": 4000}
    beta = {"distribution": "beta", "a": 2, "b": 2}
    write_stock(tmp_path, K={"bounds": [7000, 50000], "prior": normal}, growth_rate={"bounds": [0, 0.1], "prior": beta})
    tree = run("stock=x", "analysis=check", config_dir=tmp_path)
    assert "stretched_prior" not in warnings(tree)
    priors = tree["priors/value"].sel(parameter="K_a")
    np.testing.assert_allclose(priors, stats.truncnorm.ppf(priors["quantile"], -0.5, 10.25, 9000, 4000))


def test_fixed_parameters_give_outcomes_and_no_probabilities(run, tmp_path):
    write_stock(tmp_path, K={"value": 9000}, growth_rate={"value": 0.04})
    tree = run("stock=x", "analysis=project", "analysis.catches=[0,280]", config_dir=tmp_path)
    page = said(tmp_path / "out")
    assert "probability" not in page.lower() and "posterior median" not in page.lower() and "chance" not in page
    assert "above it with no catch and below it with 280 a year" in page and list(warnings(tree)) == [
        "parameters_fixed"
    ]
    final = trajectory(9000.0, 0.04, np.append(CATCHES, np.full(30, 280)))[-1] / 9000
    row = table(tmp_path / "out", "risks")["280 a year"]
    assert (float(row["Final depletion"]), row["Ends below"]) == (pytest.approx(final), "100")


def test_only_a_papers_stock_has_its_numbers_and_labels(run, tmp_path):
    write_stock(tmp_path, K={"bounds": [2000, 50000]})
    run("stock=x", "analysis=profile", config_dir=tmp_path)
    text = (tmp_path / "out/summary.txt").read_text(encoding="utf-8")
    assert not [word for word in ("Table 1", "paper", "variant", "base", "Recruited", "marks") if word in text]
    run("stock=x", "analysis=fit", "variant=published", config_dir=tmp_path, out="chosen")
    assert "variant: published" in screen(tmp_path / "chosen")


def test_a_sweep_compares_posteriors_and_risks(tmp_path):
    write_stock(tmp_path, K={"bounds": [2000, 50000]})
    settings = "stock=x", "analysis=project", "analysis.threshold=0.6,0.8", "analysis.catches=[150]"
    short = "analysis.chains=2", "analysis.draws=50"
    trees = egi.sweep(*settings, *short, config_dir=tmp_path, cluster="serial", out=tmp_path / "out")
    rows = table(tmp_path / "out/comparison", "risks").values()
    for tree, row in zip(trees, rows, strict=True):
        assert float(row["Ends below"]) == pytest.approx(100 * tree["projection/p_below"].sel(area="total").item())
        assert row["Note"] == "HAS NOT CONVERGED" and warnings(tree)["not_converged"]["ess"] < 400
    assert len(table(tmp_path / "out/comparison", "posteriors")) == 2

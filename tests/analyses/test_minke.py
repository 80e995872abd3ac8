"""The sex-ratio analyses, end to end."""

import csv

import numpy as np
import pytest

import egi
from egi.config.locations import options
from egi.methods.sexratio.analyses.model_free import trended_odds
from egi.methods.sexratio.analyses.trial import designs
from tests.support import ROOT, assert_same, minke, plan, said, study


def test_reference_limits(run, tmp_path):
    tree = run("stock=wg_minke", "analysis=limits")
    limits = tree["limits"].to_dataset()
    np.testing.assert_allclose(limits.lower_limit.sel(quantity="K", level=[0.9, 0.95]), [16_100, 14_800], rtol=0.03)
    assert (limits.lower_limit_error > 0).all() and (limits.lower_limit_error / limits.lower_limit < 0.04).all()
    assert ((limits.K > 14_000) & (limits.K < 18_000)).sum() >= 8
    assert limits.crossings.values.tolist() == [1, 1] and tree.attrs["synthetic_data"] == 1
    summary = (tmp_path / "out/summary.txt").read_text()
    assert "no upper limit" in summary and "synthetic" in summary
    for path in [*tmp_path.glob("out/tables/*"), *tmp_path.glob("out/figures/*"), tmp_path / "out/report.html"]:
        assert b"synthetic" in path.read_bytes(), path


def test_an_even_sex_ratio_gives_no_limit(run, tmp_path):
    rng = np.random.default_rng(4)
    rows = [
        f"{year},{100 - females},{females}"
        for year in range(1950, 1990)
        for females in [50 + (-1) ** year * rng.integers(1, 8)]
    ]
    (tmp_path / "even.csv").write_text("\n".join(["year,males,females", *rows]))
    plain = {"stock.files.catches": tmp_path / "even.csv", "stock.fisheries": None, "stock.stratum_fisheries": None}
    limits = run("stock=wg_minke", "model=constant", "analysis.replicates=300", plain)["limits"]
    assert limits["no_limit"].all()
    assert "no limit above the smallest feasible K" in said(tmp_path / "out")
    assert "at least" not in (tmp_path / "out/summary.txt").read_text()


def test_profile_at_chosen_K(run):
    tree = run("stock=wg_minke", "analysis=profile", "model=closed", "analysis.K=[75000,20000]")
    assert tree["profile/nll"].sel(K=[20_000, 75_000]).values.round(4).tolist() == [109.3221, 108.8808]
    fit = tree["fit"].to_dataset()
    assert fit.no_upper_limit and fit.on_bound.sum() == 1
    assert abs((fit.observed_female_share - fit.expected_female_share).mean()) < 0.02


def test_a_retrospective_peel_equals_the_limits_of_a_shortened_table(run, tmp_path):
    peels = run("stock=wg_minke", "analysis=retrospective", "analysis.replicates=100")["retrospective"]
    assert peels["last_year"].values.tolist() == list(range(2007, 1996, -1))
    lines = (ROOT / "data/wg_minke_synthetic/catches.csv").read_text().splitlines()
    (tmp_path / "short.csv").write_text("\n".join(line for line in lines if line[:4] not in ("2006", "2007")))
    short = run(
        "stock=wg_minke", "analysis.replicates=100", {"stock.files.catches": tmp_path / "short.csv"}, out="short"
    )
    np.testing.assert_array_equal(peels["lower_limit"].sel(peel=2), short["limits/lower_limit"])


@pytest.mark.parametrize("analysis", ["check", "profile", "limits", "retrospective", "model_free"])
def test_site_fidelity_adds_a_stratum(run, analysis):
    small = {
        "limits": ["analysis.replicates=50"],
        "retrospective": ["analysis.replicates=50", "analysis.peels=1"],
        "model_free": ["analysis.outer=3", "analysis.inner=20", "analysis.slopes=[0.005]", "analysis.K=20000"],
    }
    tree = run("stock=wg_minke", "model=site_fidelity", f"analysis={analysis}", *small.get(analysis, []))
    assert tree["data" if analysis == "check" else analysis]["stratum"].values.tolist() == ["north", "south"]


def test_model_free_percentiles_follow_the_trend(run):
    tree = run(
        "stock=wg_minke",
        "analysis=model_free",
        "analysis.K=20000",
        "analysis.outer=30",
        "analysis.inner=100",
        "analysis.slopes=[-0.005,0,0.005]",
    )
    means = tree["model_free/mean_percentile"].sel(K=20_000)
    assert (np.diff(means.sel(fishery="early")) > 0).all()
    assert len(set(means.sel(slope=0).values)) == 1 and 0.7 < tree["model_free/p_star"] < 0.9


def test_a_trend_is_centred_on_its_fishery():
    (population,) = minke()
    draws = population.model.hunt.draws
    change = 1 / (1 + trended_odds(population, [1], 0.005)[0]) - 1 / (1 + trended_odds(population, [], 0)[0])
    np.testing.assert_allclose(change, np.where(draws.fishery == 1, 0.005 * (1948 + draws.year - 1997), 0), atol=1e-12)


def test_the_trials_are_those_of_the_report():
    def described(name):
        settings = study(f"trial={name}")
        trial = settings.trial
        assert (trial.outer, trial.inner) == (1000, 1000)
        return (
            trial.true_model,
            settings.model.name,
            trial.K,
            settings.msyr,
            trial.extra_years,
            trial.dispersion,
            trial.dispersion_factor,
        )

    def expected(name):
        true_model, _, estimator = name.partition("_as_")
        true_model = true_model if estimator else name.rpartition("_")[0].removesuffix("_dispersion")
        K, msyr = name.partition("_K")[2] or 150_000, name.partition("msyr")[2] or 2
        dispersion = 1 if name.endswith("dispersion_1") else None
        return (
            true_model,
            estimator or true_model,
            int(K),
            int(msyr) / 100,
            20 * ("plus20" in name),
            dispersion,
            1 + ("x2" in name),
        )

    assert len(options("trial")) == 18
    for name in options("trial"):
        assert described(name) == expected(name)


def test_a_trials_truth():
    settings = plan("trial=influx_K75000").settings
    (usual,), (doubled,), (unit,) = (
        designs(study(f"trial=influx_{name}"), settings) for name in ("K150000", "dispersion_x2", "dispersion_1")
    )
    assert (doubled.sigma == 2 * usual.sigma).all() and (unit.sigma == 1).all()
    assert designs(study("trial=influx_K75000"), settings)[0].sigma.round(3).tolist() == [1.212, 0.921, 1.251]


def test_a_trials_summaries_follow_from_its_deviances(run):
    trial = run("trial=influx_K75000", "trial.outer=300", "trial.inner=200")["trial"].to_dataset().load()
    np.testing.assert_array_equal(trial.percentile, (trial.inner_deviance < trial.deviance).mean("inner"))
    for level in (0.9, 0.95):
        rate = ((1 + (trial.inner_deviance >= trial.deviance).sum("inner")) / 201 <= 1 - level).mean()
        assert trial.rejection_rate.sel(level=level) == rate
        assert trial.rejection_rate_error.sel(level=level) == pytest.approx(np.sqrt(rate * (1 - rate) / 300))
        assert abs(rate - (1 - level)) < 3 * np.sqrt(level * (1 - level) / 300)
    assert trial.inner_status_total.values.tolist() == [60_000, 0, 0] and abs(trial.search_error).max() < 1e-3


def test_a_sweep_of_all_trials_starts_ray_once_and_resumes(tmp_path, capfd):
    overrides = "trial=glob(*)", "trial.outer=4", "trial.inner=20"
    trees = egi.sweep(*overrides, out=tmp_path)
    assert capfd.readouterr().err.count("Starting Ray") == 1
    with open(tmp_path / "comparison/tables/rejection_rates.csv", encoding="utf-8-sig") as file:
        names = [row["Trial"] for row in csv.DictReader(file)]
    assert len(names) == 19 and "site_fidelity_K150000 (south)" in names
    assert (tmp_path / "comparison/figures/rejection_rates.png").exists()
    assert_same(egi.sweep(*overrides, out=tmp_path)[0], trees[0])
    log = capfd.readouterr().err
    assert log.count("nothing to compute") == 18 and "Starting Ray" not in log


def test_a_sweep_of_limits_gives_one_table(tmp_path):
    egi.sweep(
        "stock=wg_minke",
        "model=influx,closed_a",
        "msyr=0.01,0.02",
        "analysis.replicates=20",
        cluster="serial",
        out=tmp_path,
    )
    assert "closed_a msyr=0.01,95%" in (tmp_path / "comparison/tables/lower_limits.csv").read_text()


def test_too_few_simulations_for_a_level_are_said_to_be_so(run, tmp_path):
    trial = run("trial=influx_K75000", "trial.outer=30", "trial.inner=12")["trial"]
    assert trial["rejection_rate"].isnull().values.tolist() == [False, True]
    assert "too small to reject anything at a nominal 5%" in said(tmp_path / "out")
    assert (tmp_path / "out/tables/rejection_rates.csv").read_text().splitlines()[1].startswith("2%")
    limits = run("stock=wg_minke", "analysis.replicates=12", out="limits")["limits"]
    assert limits["no_limit"].sel(level=0.95) and "with fewer than 19 replicates" in said(tmp_path / "limits")


def test_each_stratum_takes_the_values_of_K_that_it_can(run):
    tree = run("stock=wg_minke", "model=site_fidelity", "analysis.K=[4047,20000]", "analysis.replicates=50")
    assert tree["limits/confidence"].notnull().values.tolist() == [[False, True], [True, True]]

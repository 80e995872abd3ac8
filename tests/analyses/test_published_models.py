"""The models that assessors publish: recovered from synthetic data, and run on real files where those are at hand."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from egi.cli import main
from tests.support import OUTSIDE, ROOT, said, study
from tests.twins import fin_whale

needs_outside = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="other people's data are not part of the project")
AGES = {"male_recruitment": 2, "female_recruitment": 2, "maturity": 7, "plus_group": 10, "density_exponent": 2.39}


def write(folder, **stock):
    (folder / "stock").mkdir(exist_ok=True)
    (folder / "stock/x.yaml").write_text(yaml.safe_dump({"kind": "spatial", "areas": ["all_of_it"]} | stock))


@pytest.mark.parametrize("dynamics", ["logistic", "age_structured"])
@pytest.mark.parametrize(
    ("settings", "truth"),
    [
        ({"abundance": {"year": 2000}}, {}),
        ({"initial_depletion": {"bounds": [0.1, 1]}}, {"initial_depletion": 0.6}),
        ({"density_exponent": {"bounds": [1, 8]}}, {"density_exponent": 3.5}),
        ({"added_cv": {"bounds": [0, 1]}}, {"added_cv": 0.08}),
        ({"catch_multiplier_old": {"bounds": [1, 3]}}, {"catch_multiplier_old": 1.3}),
        ({"catch_position": {"bounds": [0, 1]}}, {"catch_position": 0.4}),
        ({"mortality_event_1999": {"bounds": [0, 0.5]}}, {"mortality_event_1999": 0.15}),
    ],
    ids=lambda value: next(iter(value), ""),
)
def test_each_extension_is_recovered(run, tmp_path, dynamics, settings, truth):
    years, rng = np.arange(1930, 2021), np.random.default_rng(1)
    catches = pd.DataFrame(
        {"year": years[:40], "series": ["old"] * 20 + ["new"] * 20, "catch": 260, "high": [360] * 20 + [260] * 20}
    )
    if "density_exponent" in truth:  # it shows only in a recovery from well below K
        catches["catch"] = [700] * 17 + [100] * 23
    catches.to_csv(tmp_path / "catches.csv", index=False)
    surveys = pd.DataFrame({"year": years, "estimate": 1.0, "cv": 0.02})
    surveys.to_csv(tmp_path / "surveys.csv", index=False)
    write(
        tmp_path,
        first_year=1930,
        last_year=2020,
        biology={"dynamics": dynamics} | AGES,
        parameters={"growth_rate": {"bounds": [0, 0.118]}, "natural_mortality": {"value": 0.04}} | settings,
        files={kind: f"../{kind}.csv" for kind in ("catches", "surveys")},
        mortality_events=[1999] if "mortality_event_1999" in settings else None,
    )
    model, truth = study("stock=x", config_dir=tmp_path).model, truth | {"growth_rate": 0.05}
    values = [truth.get(p.name, p.value) for p in model.parameters]
    whales = fin_whale.run(model, values, K=np.array([12_000.0])).abundance[:, 0, 0]
    surveys["estimate"] = whales * rng.lognormal(0, np.hypot(0.02, truth.get("added_cv", 0)), len(years))
    surveys.to_csv(tmp_path / "surveys.csv", index=False)
    fit = run("stock=x", "analysis=fit", config_dir=tmp_path)["fit"].sel(parameter=list(truth))
    assert fit["converged"] and fit["total_K"] == pytest.approx(12_000, rel=0.04)
    assert (abs(fit["estimate"] - list(truth.values())) < 3.5 * fit["standard_error"]).all()
    assert (fit["standard_error"] < 0.25 * np.array(list(truth.values()))).all()


@pytest.mark.long
def test_the_logistic_example_in_every_analysis(run, tmp_path):
    assert main(["--new-stock", "x", "--kind", "logistic", "--config-dir", str(tmp_path)]) == 0
    small = "analysis.draws=2500", "analysis.chains=2", "analysis.simulations=20", "analysis.jitters=5"
    tree = run("stock=x", *small, "stock.smallest_abundance=1000", config_dir=tmp_path)
    low, high = tree["posterior/K"].quantile([0.025, 0.975])
    assert tree["posterior_summary/converged"] and low < 24_000 < high
    assert tree["history/component"].values.tolist() == ["one_plus"] and tree["history/lowest_abundance"].min() >= 1000
    limits = tree["profile"].sel(parameter="K_stock")
    assert (
        limits["lower"] < tree["fit/total_K"] < limits["upper"] and not limits["lower_failed"] + limits["upper_failed"]
    )
    assert 0.2 < tree["surviving_prior/share"] < 0.9 and "What the data add" in said(tmp_path / "out")
    again = run("analysis=project", {"analysis.posterior": tmp_path / "out"}, out="again")
    np.testing.assert_array_equal(again["projection/p_below"], tree["projection/p_below"])


@needs_outside
def test_humpbacks(run, tmp_path):
    """Zerbini and others (2019), the reference run."""

    def normal(mean, sd):
        return {"value": mean, "prior": {"distribution": "normal", "mean": mean, "sd": sd}}

    write(
        tmp_path,
        first_year=1830,
        last_year=2019,
        biology={"dynamics": "logistic", "density_exponent": 2.39},
        log_sd="exact",
        parameters={
            "growth_rate": {"bounds": [0, 0.118]},
            "abundance": {"year": 2008, "bounds": [500, 40_000]},
            "catch_multiplier_modern": normal(1.0185, 0.0028),
            "catch_multiplier_premodern": normal(1.71, 0.073),
            "catch_position": {"bounds": [0, 1]},
        },
        files={kind: str(OUTSIDE / f"humpback/{kind}.csv") for kind in ("catches", "surveys", "cpue")},
        cpue={"feeding": {"sigma": "cv"}, "breeding": {"sigma": "cv"}},
    )
    tree, shares = run("stock=x", "analysis=mcmc", config_dir=tmp_path), [0.5, 0.025, 0.975]
    assert tree["posterior_summary/converged"]
    np.testing.assert_allclose(tree["posterior/K"].quantile(shares), [27_726, 25_296, 33_606], rtol=0.02)
    np.testing.assert_allclose(tree["posterior/growth_rate"].quantile(shares), [0.094, 0.054, 0.117], atol=0.003)
    np.testing.assert_allclose(tree["history/depletion"].quantile(shares), [0.906, 0.713, 0.964], atol=0.02)


def published_posterior(run, folder, name, *overrides):
    """Of a stock file in experiments/published, with the authors' tables beside it."""
    shutil.copytree(OUTSIDE / name, folder / "stock" / name)
    shutil.copy(ROOT / f"experiments/published/stock/{name}.yaml", folder / "stock")
    tree = run(f"stock={name}", "analysis=mcmc", *overrides, config_dir=folder)
    assert tree["posterior_summary/converged"]
    return tree


@needs_outside
def test_blue_whales(run, tmp_path):
    """Rand and others."""
    tree = published_posterior(run, tmp_path, "blue_whale")
    assert tree["data"].sizes["survey"] == 4 and tree["data"].sizes["cpue_point"] == 9
    np.testing.assert_allclose(
        tree["posterior/K"].quantile([0.5, 0.025, 0.975]), [205_905, 168_473, 276_342], rtol=0.03
    )
    in_2024 = tree["history/abundance"].sel(quantile=0.5, year=2024, area="total", component="one_plus")
    assert in_2024 == pytest.approx(4018, rel=0.05)


@needs_outside
def test_right_whales_without_process_error(run, tmp_path):
    """Against a separate program's posterior of the same model."""
    tree = published_posterior(
        run, tmp_path, "right_whale", "analysis.draws=2500", "+stock.parameters.process_variance.value=0"
    )
    np.testing.assert_allclose(tree["posterior/K"].quantile([0.5, 0.025, 0.975]), [60_523, 41_564, 90_332], rtol=0.02)


@needs_outside
def test_right_whales(run, tmp_path):
    """Romero and others."""
    tree = published_posterior(run, tmp_path, "right_whale", "analysis.draws=2500", "analysis.chains=2")
    assert tree["posterior/K"].median() == pytest.approx(59_440, rel=0.03)
    np.testing.assert_allclose(tree["posterior/K"].quantile([0.025, 0.975]), [39_394, 97_403], rtol=0.05)


@needs_outside
def test_gray_whales_fit_once_they_start_below_K(run, tmp_path):
    write(
        tmp_path,
        first_year=1930,
        last_year=2011,
        current_year=2009,
        biology=AGES,
        parameters={
            "natural_mortality": {"value": 0.02},
            "growth_rate": {"bounds": [0, 0.12]},
            "initial_depletion": {"bounds": [0.01, 0.5]},
            "added_cv": {"bounds": [0, 0.35]},
        },
        mortality_events={"1999-2000": {"bounds": [0, 0.4]}},
        files={
            "catches": str(OUTSIDE / "gray_whale_catches.csv"),
            "surveys": str(OUTSIDE / "as_published/gray_whale_abundance.xlsx"),
        },
        reading={"columns": {"catches": {"males": "male_all", "females": "female_all"}}, "season_year": "second"},
    )
    tree = run("stock=x", "analysis=fit", config_dir=tmp_path)
    assert (
        tree["fit/converged"]
        and tree["fit/misfit_p"].sel(source="surveys") > 0.05
        and tree["data"].sizes["survey"] == 23
    )


@needs_outside
@pytest.mark.parametrize(
    ("kind", "file", "reading", "variable", "total"),
    [
        (
            "catches",
            "iwc_catches_since_1985.csv",
            {"rows": {"catches": {"Area": "Iceland W"}}, "columns": {"catches": {"unsexed": "Fin"}}},
            "catch",
            1316,
        ),
        (
            "catches",
            "north_atlantic_fin_catches.dat",
            {"columns": {"catches": {"unsexed": ["Glnd W", "WG"]}}},
            "catch",
            None,
        ),
        ("surveys", "feeding_group_abundance.csv", {}, "survey_cv", None),
    ],
)
def test_files_as_published(run, tmp_path, kind, file, reading, variable, total):
    path = OUTSIDE / "as_published" / file
    write(
        tmp_path,
        first_year=1860,
        last_year=2025,
        biology={"dynamics": "logistic"},
        files={kind: str(path)},
        reading=reading,
    )
    if total is None:
        table = pd.read_csv(path, sep="\t", skiprows=1) if kind == "catches" else pd.read_csv(path)
        total = table[["Glnd W", "WG"]].to_numpy().sum() if kind == "catches" else (table["SE"] / table["N "]).sum()
    assert run("stock=x", "analysis=check", config_dir=tmp_path)["data"][variable].sum() == pytest.approx(total)

"""Checking, fitting and conditioning the synthetic example of several stocks, as a user would."""

import numpy as np
import pandas as pd
import pytest

import egi
from egi.cli import main
from egi.config.new_stock import write_new_stock
from egi.errors import EgiError, InputError
from egi.methods.multistock.analyses import fit
from tests.support import ROOT, plan, results, said, study

TRUTH = {"K_west": 3000, "K_east": 5000, "g_west": 0.6, "d": 0.01, "a50_m": 4, "a50_f": 5, "width_m": 1, "width_f": 1.2}
FIXED = [f"stock.parameters.{name}.value={value}" for name, value in TRUTH.items()]
CONDITION = ["stock=x", "analysis=condition", "analysis.starts=3"]


@pytest.fixture
def conf(tmp_path, monkeypatch):
    monkeypatch.setattr("egi.report.drawing.as_png", lambda stamp, figure: b"")  # `conditioned` draws them, once
    write_new_stock("x", "multistock", tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def conditioned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conditioned")
    write_new_stock("x", "multistock", folder)
    egi.run(*CONDITION, "analysis.replicates=6", cluster="serial", out=folder / "out", config_dir=folder)
    return folder / "out"


def kinds(tree):
    return set(tree["warnings"].kind.values)


def test_the_fit_finds_the_examples_truth(conditioned):
    tree = results(conditioned)
    best = tree["fit"]
    for name in ("K_west", "K_east", "g_west", "a50_m", "a50_f"):
        assert float(best.value.sel(parameter=name)) == pytest.approx(TRUTH[name], rel=0.25)
    assert float(best.objective) == pytest.approx(float(best.term.sum()))
    assert best.mature_females.dims == ("year", "stock")
    assert best.abundance.dims == ("year", "area")
    assert tree["bootstrap"].converged.all()
    assert len(np.unique(tree["bootstrap"].value.sel(parameter="K_west"))) == 6
    assert "which 3 of 3 searches reached" in said(conditioned)
    figures = {path.stem for path in (conditioned / "figures").iterdir()}
    assert figures >= {"who_feeds_where", "stock_histories", "fit_to_surveys", "fit_to_tags", "fit_to_ages"}


def test_more_replicates_keep_the_first(run, conf, conditioned):
    run(*CONDITION, "analysis.replicates=2", config_dir=conf)
    grown = run(*CONDITION, "analysis.replicates=6", config_dir=conf)
    np.testing.assert_array_equal(grown["bootstrap"].value, results(conditioned)["bootstrap"].value)


def test_an_earlier_conditioning_is_used_only_for_the_same_model(run, conf, conditioned):
    keys = [*CONDITION, "analysis.replicates=4", f"analysis.parameter_sets={conditioned}"]
    again = run(*keys, config_dir=conf)
    np.testing.assert_array_equal(again["bootstrap"].value, results(conditioned)["bootstrap"].value[:4])
    assert again["fit"].objective == results(conditioned)["fit"].objective
    assert not {"/searches", "/refits"} & set(again.groups)
    with pytest.raises(InputError, match=r"another model or other data.*stock\.biology\.msyr"):
        plan(*keys, "stock.biology.msyr=0.01", config_dir=conf)
    with pytest.raises(InputError, match="has only 6 parameter sets"):
        run(*keys[:-2], keys[-1], config_dir=conf, out="other")


def test_a_table_of_parameter_sets(run, conf):
    table = conf / "sets.csv"
    sets = pd.DataFrame([TRUTH, TRUTH | {"K_west": 200}])
    sets.to_csv(table, index=False)
    keys = [*CONDITION, "analysis.replicates=2", f"analysis.parameter_sets={table}"]
    tree = run(*keys, config_dir=conf)
    np.testing.assert_array_equal(tree["bootstrap"].value, sets[tree["bootstrap"].parameter.values])
    assert tree["bootstrap"].feasible.values.tolist() == [True, False]
    assert "parameters_not_allowed" in kinds(tree)
    with pytest.raises(InputError, match=r"row 2.*differs from stock\.parameters\.d\.value"):
        plan(*keys, "stock.parameters.d.value=0.02", config_dir=conf)
    sets.drop(columns="K_east").to_csv(table, index=False)
    with pytest.raises(InputError, match=r"(?i)K_east"):
        plan(*keys, config_dir=conf)


def test_fixed_parameters_are_copied_and_a_short_catch_is_told(run, conf):
    no_data = [f"stock.files.{name}=null" for name in ("surveys", "tag_releases", "tag_recoveries", "catch_at_age")]
    tree = run(*CONDITION, *FIXED[1:], "stock.parameters.K_west.value=200", *no_data, config_dir=conf)
    assert tree["bootstrap"].value.shape == (100, 8)
    assert (tree["bootstrap"].value == tree["fit"].value).all()
    assert tree["fit"].term.values.tolist() == [0, 0, 0]
    assert "catches_not_possible" in kinds(tree)


def test_failed_and_doubtful_refits_are_counted(run, conf, monkeypatch):
    fit_from = fit.fit_from
    outcomes = iter([(True, True)] * 3 + [(False, False), (True, False), (True, True)])

    def troubled(*arguments):
        feasible, converged = next(outcomes)
        return fit_from(*arguments)._replace(feasible=feasible, converged=converged)

    monkeypatch.setattr(fit, "fit_from", troubled)
    tree = run(*CONDITION, "analysis.replicates=3", config_dir=conf)
    assert (tree["bootstrap"].value[0] == tree["fit"].value).all()
    assert "Of the 3 refits, 1 did not converge and are used as they ended; 1 failed" in said(conf / "out")


def test_a_sweep_conditions_once(conf, conditioned):
    keys = [*CONDITION, "analysis.replicates=2", "stock.title=a,b", "cluster=serial", f"out={conf / 'out'}"]
    assert main(["-m", "--config-dir", str(conf), *keys]) == 0
    trees = [results(store.parent) for store in (conf / "out").rglob("results.zarr")]
    assert sorted("/refits" in tree.groups for tree in trees) == [False, True]
    for tree in trees:
        np.testing.assert_array_equal(tree["bootstrap"].value, results(conditioned)["bootstrap"].value[:2])


def test_no_allowed_parameters(run, conf):
    with pytest.raises(EgiError, match="None of the 3 searches"):
        run(*CONDITION, "stock.bounds.K=[100,200]", config_dir=conf)


def test_check(run, conf):
    run("stock=x", "analysis=check", "stock.hypothesis=apart", config_dir=conf)
    assert "Breeding stocks: 2. Sub-areas: 3." in said(conf / "out")


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("mixing", "shared,east,bank", "shared,eest,bank", r"mixing.csv, row 4, column 'stock': 'eest' is not one of"),
        ("mixing", "1-g_west", "2*g_west", r"mixing.csv, row 3, column 'factor'"),
        ("mixing", "shared,east", "other,east", r"stock 'east' feeds nowhere under hypothesis shared"),
        ("mixing", "shared,east,sound,0.7", "shared,east,sound,0", r"catches.csv, row \d+.*no stock feeds in sound"),
        ("catches", "1950,bay", "1950,bya", r"catches.csv, row 2, column 'area': 'bya' is not one of stock.areas"),
        ("catches", "1950,bay", "1850,bay", r"catches.csv, row 2, column 'year': 1850 is outside"),
        ("catches", "1951,bay", "1950,bay", r"catches.csv, row 5.*duplicate of row 2"),
        ("tag_releases", "1,1968", "1,1990", r"tag_recoveries.csv, row \d+, column 'year': .* before its release"),
        ("tag_releases", "1,1968,bay,120", "1,1968,bay,2", r"more tags are recovered than the 2 released"),
        ("tag_releases", "1,1968,bay,120", "1,1968,bay,", r"row 2, column 'tagged': the count is missing"),
        ("tag_releases", "1,1968", "9,1968", r"column 'release': '1' is not a release"),
    ],
)
def test_bad_tables(conf, table, old, new, message):
    path = conf / f"stock/x/{table}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        study("stock=x", "analysis=check", config_dir=conf)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("stock.hypothesis=7", "stock.hypothesis=7: choose one of"),
        ("stock.dispersal.d=[west,north]", "dispersal.d names 'north'"),
        ("stock.tag_reporting.sea=psi", "tag_reporting names 'sea'"),
        ("stock.parameters.K_wset.value=5", "stock.parameters.K_wset: no such parameter.*K_west"),
        ("stock.parameters.g_west.value=2", "stock.parameters.g_west.value=2: it is a share"),
        ("stock.files.tag_releases=null", "both tag_releases and tag_recoveries"),
        ("stock.conditioning.weights.surveys=0 stock.conditioning.weights.tags=0", "Ages alone cannot give K_west"),
        ("stock.true_catches=total_high", "has no such column"),
        ("stock.conditioning.estimates=estimate_prorated", "has no such column"),
        ("stock.folder=nowhere", "stock.folder: .*nowhere is not a folder"),
    ],
)
def test_bad_settings(run, conf, keys, message):
    with pytest.raises(InputError, match=message):
        run("stock=x", "analysis=fit", *keys.split(), config_dir=conf)


@pytest.mark.parametrize("kind", ["multistock", "spatial", "sex_ratio"])
def test_any_stocks_tables_may_be_in_another_folder(tmp_path, monkeypatch, kind):
    write_new_stock("x", kind, tmp_path)
    keys = ["stock=x", "analysis=check"]
    identity = plan(*keys, config_dir=tmp_path).identity
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "stock/x").rename(tmp_path / "elsewhere/x")
    monkeypatch.chdir(tmp_path)
    assert plan(*keys, "stock.folder=elsewhere", config_dir=tmp_path).identity == identity
    with (tmp_path / "stock/x.yaml").open("a") as file:
        file.write("folder: ../elsewhere\n")
    monkeypatch.chdir(ROOT)
    assert plan(*keys, config_dir=tmp_path).identity == identity

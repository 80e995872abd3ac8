"""Stocks that are not the shipped ones."""

from pathlib import Path

import numpy as np
import pytest

from egi import InputError
from egi.cli import main
from tests.support import ROOT
from tests.synthetic import write_stock

SMALL = [
    "analysis.draws=300",
    "analysis.chains=2",
    "analysis.jitters=5",
    "analysis.simulations=5",
    "analysis.starts=3",
    "analysis.hindcasts=1",
]


@pytest.mark.parametrize("areas", [1, 2, 7, 12])
def test_simulated_stocks_recover_their_parameters(run, tmp_path, areas):
    truth = write_stock(tmp_path, areas)
    fit = run("stock=synthetic", "analysis=fit", "analysis.starts=3", config_dir=tmp_path)["fit"].sel(
        parameter=list(truth)
    )
    errors = fit["estimate"].values - list(truth.values())
    assert fit["converged"] and (np.abs(errors) < 3.5 * fit["standard_error"]).all()
    assert (np.abs(errors / list(truth.values()))[: areas + 1] < 0.12).all()


@pytest.mark.parametrize(
    "absent",
    [["marks", "recaptures"], ["cpue"], ["surveys"], ["cpue", "marks"], ["catches", "marks", "cpue", "surveys"]],
)
def test_every_source_is_optional(run, tmp_path, absent):
    write_stock(tmp_path, 1, years=50)
    tree = run("stock=synthetic", *SMALL, {f"stock.files.{kind}": None for kind in absent}, config_dir=tmp_path)
    assert tree.attrs["complete"] and tree["projection/p_below"].notnull().all()
    assert tree["fit/unidentified"].any() == (len(absent) == 4)


def test_unidentified_parameters_are_named(run, tmp_path):
    write_stock(tmp_path, 2, years=50)
    for kind in ("catches", "surveys"):
        path = tmp_path / f"stock/{kind}.csv"
        path.write_text("".join(line for line in path.open() if "area_2" not in line))
    isolated = {"stock.files.marks": None, "stock.files.cpue": None, "stock.parameters.eastward": {"value": 0}}
    run("stock=synthetic", "analysis=fit", isolated, config_dir=tmp_path)
    assert "leaves K area_2 not identified by the data" in " ".join((tmp_path / "out/summary.txt").read_text().split())


def test_any_prior_or_fixed_value(run, tmp_path):
    parameters = {
        "K": {"bounds": [1000, 50_000], "prior": {"distribution": "lognormal", "mean": 9, "sd": 0.2}},
        "r": {"bounds": [0, 0.3], "prior": {"distribution": "beta", "a": 2, "b": 6}},
        "natural_mortality": {"value": 0.06},
    }
    write_stock(tmp_path, 1, parameters=parameters, files={})
    posterior = run("stock=synthetic", "analysis=mcmc", "analysis.draws=2500", config_dir=tmp_path)["posterior"]
    assert (float(np.log(posterior["K"]).mean()), float(np.log(posterior["K"]).std())) == pytest.approx(
        (9, 0.2), abs=0.01
    )
    assert (
        float(posterior["r"].mean()) == pytest.approx(0.075, abs=0.002)
        and (posterior["natural_mortality"] == 0.06).all()
    )


@pytest.mark.parametrize(("kind", "group"), [("spatial", "projection"), ("sex_ratio", "limits")])
def test_a_new_stock_runs_as_it_is(run, tmp_path, kind, group, capsys):
    arguments = ["--new-stock", "Langreyður", "--kind", kind, "--config-dir", str(tmp_path / "my conf")]
    assert main(arguments) == 0
    tree = run("stock=Langreyður", *(SMALL if kind == "spatial" else []), config_dir=tmp_path / "my conf")
    assert group in tree.children and tree.attrs["synthetic_data"] == 1
    assert main(arguments) == 2 and "exists already" in capsys.readouterr().err


def test_check_reports_the_problems_of_all_tables_at_once(run, tmp_path):
    write_stock(tmp_path, 2)
    for kind, line in {
        "catches": "1950,atlantis,1,1",
        "surveys": "1950,area_1,100,0",
        "cpue": "x,area_1,1066,1",
    }.items():
        with open(tmp_path / f"stock/{kind}.csv", "a") as file:
            file.write(line)
    with pytest.raises(InputError) as caught:
        run("stock=synthetic", "analysis=check", config_dir=tmp_path)
    assert [Path(problem.partition(",")[0]).name for problem in caught.value.problems] == [
        "catches.csv",
        "surveys.csv",
        "cpue.csv",
    ]


def test_a_stock_can_build_on_a_shipped_one(run, tmp_path):
    (tmp_path / "stock").mkdir()
    (tmp_path / "stock/mine.yaml").write_text("defaults: [egi_fin, _self_]\nfiles: {surveys: totals.csv}\n")
    (tmp_path / "stock/totals.csv").write_bytes((ROOT / "data/egi_fin/surveys_total.csv").read_bytes())
    tree = run("stock=mine", "analysis=fit", "variant=published", config_dir=tmp_path)
    assert (tree.attrs["stock"], round(float(tree["fit/nll"].sum()), 2)) == ("mine", 101.05)


def test_a_stock_with_every_parameter_fixed(run, tmp_path):
    fixed = {
        "K": {"value": 9000},
        "r": {"value": 0.1},
        "eastward": {"value": 0.05},
        "natural_mortality": {"value": 0.05},
    }
    write_stock(tmp_path, 2, parameters=fixed)
    fit = run("stock=synthetic", "analysis=profile", config_dir=tmp_path)["fit"]
    assert fit["converged"] and fit["aic"] == 2 * fit["nll"].sum()
    with pytest.raises(InputError, match="every parameter is fixed"):
        run("stock=synthetic", "analysis=mcmc", config_dir=tmp_path, out="mcmc")

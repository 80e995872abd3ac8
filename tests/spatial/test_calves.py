"""Calf counts: a kind of data that is one module, and that every analysis takes up. All counts here are synthetic."""

import json

import numpy as np
import pytest
import yaml

import egi
from tests.support import ROOT, said, study
from tests.twins import fin_whale as twin

TRUTH = {"K_north": 6000.0, "K_south": 4000.0, "growth_rate": 0.05, "calf_share": 0.6}
YEARS = np.arange(1900, 2021)
STOCK = {
    "kind": "spatial",
    "synthetic": True,
    "areas": ["north", "south"],
    "first_year": 1900,
    "last_year": 2020,
    "biology": {"male_recruitment": 4, "female_recruitment": 4, "maturity": 7, "plus_group": 20},
    "parameters": {
        "natural_mortality": {"value": 0.04},
        "eastward": {"value": 0.01},
        "growth_rate": {"bounds": [0, 0.1]},
        "calf_share": {"bounds": [0.1, 1.5]},
    },
    "files": {name: f"{name}.csv" for name in ("catches", "surveys", "calves")},
}


def write_csv(path, headings, rows):
    path.write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]) + "\n")


@pytest.fixture(scope="module")
def conf(tmp_path_factory):
    """The observations are drawn about the literal twin's whales, which share no code with egi."""
    conf = tmp_path_factory.mktemp("calves")
    folder = conf / "stock"
    folder.mkdir()
    (folder / "mine.yaml").write_text(yaml.safe_dump(STOCK))
    catches = [(year, area, n, n) for year in range(1920, 1960) for area, n in (("north", 105), ("south", 70))]
    write_csv(folder / "catches.csv", "year,area,males,females", catches)
    for name in ("surveys", "calves"):
        write_csv(folder / f"{name}.csv", "year,area,estimate,cv", [(2000, "all", 1, 0.1)])

    model = study("stock=mine", "analysis=fit", config_dir=conf).model
    K = np.array([TRUTH["K_north"], TRUTH["K_south"]])
    r = twin.brentq(lambda r: twin.growth_when_rare(model, r, 0.04) - TRUTH["growth_rate"], 0, 3)
    N, *_ = twin.population(model, K, r, [[0.01], [0.01]], 0.04, model.data.catches)
    rng = np.random.default_rng(5)
    surveys = [
        (year, area, N[year - 1900, :, k, 1:].sum() * rng.lognormal(0, 0.1), 0.1)
        for year in (2005, 2015)
        for k, area in enumerate(STOCK["areas"])
    ]
    calves = [
        (year, area, TRUTH["calf_share"] * N[year - 1900, :, areas, 0].sum() * rng.lognormal(0, 0.12), 0.12)
        for year in range(1965, 2021, 2)
        for area, areas in (("north", [0]), ("all", [0, 1]))
    ]
    write_csv(folder / "surveys.csv", "year,area,estimate,cv", surveys)
    write_csv(folder / "calves.csv", "year,area,estimate,cv", calves)
    return conf


def run(conf, out, *overrides):
    return egi.run("stock=mine", *overrides, config_dir=conf, cluster="serial", out=out)


@pytest.fixture(scope="module")
def diagnosed(conf):
    sizes = "chains=2 draws=400 jitters=3 simulations=100 hindcasts=2 predictive_draws=50 peels=2 starts=2"
    return run(conf, conf / "diagnosed", "analysis=diagnostics", *(f"analysis.{size}" for size in sizes.split()))


@pytest.mark.xdist_group("calves")
def test_the_fit_finds_the_share_and_the_growth_rate(diagnosed):
    fit = diagnosed["fit"]
    assert fit["source"].values.tolist() == ["marks", "surveys", "calves"]
    for name, true in TRUTH.items():
        assert abs(fit["estimate"].sel(parameter=name) - true) < 3 * fit["standard_error"].sel(parameter=name)
    assert fit["standard_error"].sel(parameter="growth_rate") < 0.005


@pytest.mark.xdist_group("calves")
def test_the_self_test_recovers_them(diagnosed):
    test = diagnosed["self_test"].dataset.sel(parameter=["calf_share", "growth_rate"])
    assert (abs(test["bias"]) < 0.03 * test["truth"]).all()
    assert (test["coverage"] > 0.88).all()
    assert (test["estimate"].std("replicate") > 0.01 * test["truth"]).all()


@pytest.mark.xdist_group("calves")
def test_every_diagnostic_and_the_report_take_them_up(diagnosed, conf):
    series = {"calf north", "calf north+south"}
    assert series <= set(diagnosed["residuals/index"].values) and series <= set(diagnosed["hindcast/index"].values)
    is_calf = np.isin(diagnosed["residuals/point_index"].values, list(series))
    squares = (diagnosed["residuals/residual"].values[is_calf] ** 2).sum()
    assert 0.5 * squares == pytest.approx(float(diagnosed["fit/nll"].sel(source="calves")))
    assert diagnosed["retrospective/last_year"].values.tolist() == [2019, 2017, 2015]
    assert len(set(diagnosed["retrospective/estimate"].sel(parameter="calf_share").values)) == 3
    assert 0.02 < diagnosed["predictive/p_value"].sel(source="calves") < 0.98
    assert diagnosed["predictive/calf_estimate"].shape == (50, 56)
    assert diagnosed["posterior/calf_share"].median() == pytest.approx(0.6, abs=0.1)
    assert (conf / "diagnosed/figures/calves.png").exists()
    assert "Each calf count against the fit" in (conf / "diagnosed/report.html").read_text()


def test_the_profile_shows_what_the_calves_say(conf, tmp_path):
    profile = run(conf, tmp_path, "analysis=profile", "analysis.starts=2")["profile"].dataset.sel(
        parameter="calf_share"
    )
    assert profile["lower"] < TRUTH["calf_share"] < profile["upper"]
    assert np.nanmax(profile["nll"].sel(source="calves")) > np.nanmin(profile["nll"].sel(source="calves"))


def test_a_share_fixed_at_the_wrong_value_is_a_misfit(conf, tmp_path):
    warnings = run(conf, tmp_path, "analysis=fit", "+stock.parameters.calf_share.value=2", "analysis.starts=2")[
        "warnings"
    ]
    misfits = warnings["figures"].values[warnings["kind"].values == "misfit"]
    assert {json.loads(figures)["source"] for figures in misfits} & {"calves", "surveys"}


def test_a_column_headed_calves_is_not_taken_for_a_survey_of_part_of_the_stock(conf, tmp_path):
    write_csv(tmp_path / "counts.csv", "year,area,calves,cv", [(1990, "north", 400, 0.2), (2000, "all", 700, 0.2)])
    as_calves = run(conf, tmp_path / "calves", "analysis=check", f"stock.files.calves={tmp_path / 'counts.csv'}")
    assert as_calves["data/calf_estimate"].values.tolist() == [400, 700]
    assert "other whales" not in said(tmp_path / "calves")

    write_csv(tmp_path / "surveys.csv", "year,area,estimate (calves),cv", [(1990, "north", 400, 0.2)])
    run(conf, tmp_path / "surveys", "analysis=check", f"stock.files.surveys={tmp_path / 'surveys.csv'}")
    assert "other whales than all those aged 1+" in said(tmp_path / "surveys")


@pytest.mark.xdist_group("calves")
def test_their_likelihood_follows_from_the_formula_in_the_docs(diagnosed):
    fit = diagnosed["fit"].dataset
    data = diagnosed["data"].dataset
    alpha = 2 * (1 - np.exp(-0.04)) * np.exp(0.04 * 7)
    exponent = json.loads(diagnosed.attrs["config"])["stock"]["biology"]["density_exponent"]
    nll = 0.0
    for year, label, estimate in zip(
        data.calf_year.values, data.calf_area.values, data.calf_estimate.values, strict=True
    ):
        areas = label.split("+")
        before = fit.abundance.sel(year=year - 1, area=areas)
        crowding = (before.sel(component="recruited") / fit.K.sel(area=areas)) ** exponent
        born = (before.sel(component="mature_female") * (alpha + fit.r * (1 - crowding))).sum()
        nll += 0.5 * float(np.log(estimate / (fit.calf_share * born)) / 0.12) ** 2
    assert nll == pytest.approx(float(fit.nll.sel(source="calves")))


def test_logistic_dynamics_refuse_them(conf, tmp_path):
    with pytest.raises(egi.InputError, match=r"stock\.files\.calves: logistic dynamics have no ages"):
        run(conf, tmp_path, "analysis=check", "+stock.biology.dynamics=logistic")


def test_a_share_without_counts_is_said_to_do_nothing(conf, tmp_path):
    run(conf, tmp_path, "analysis=check", "stock.files.calves=null")
    assert "calf_share has no effect: the stock has no table of calves" in said(tmp_path)


def test_nothing_but_their_module_and_three_lines_knows_of_them():
    spatial = ROOT / "egi/methods/spatial"
    texts = {str(path.relative_to(spatial)): path.read_text() for path in spatial.rglob("*.py")}
    knowing = {
        name for name, text in texts.items() if "calf_share" in text or "Calves]" in text or "calves: Table" in text
    }
    assert knowing == {"kinds/calves.py", "kinds/__init__.py", "model/stock.py"}


def test_the_development_page_shows_their_code():
    module = (ROOT / "egi/methods/spatial/kinds/calves.py").read_text()
    assert module[module.index("class Calves") :] in (ROOT / "docs/development.md").read_text()

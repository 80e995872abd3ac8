"""Where a setting meets an analysis: two runs that must agree, or a run against a plain calculation.

All data are synthetic: the example stocks, changed as each test says.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import egi
from egi.errors import InputError
from egi.methods.spatial.analyses.fit import find_optima
from egi.methods.spatial.analyses.hindcast import hindcast
from egi.methods.spatial.analyses.residuals import describe_data
from egi.methods.spatial.model.simulation import draw, expectations
from tests.support import ROOT, plan, said, study

LOGISTIC = {"biology": {"dynamics": "logistic"}, "parameters": {"r": None}}
SHORT_CHAINS = "analysis.chains=2", "analysis.draws=500"
SHORT_CHECKS = *SHORT_CHAINS, "analysis.jitters=2", "analysis.simulations=10", "analysis.predictive_draws=50"


@dataclass
class Stock:
    folder: Path

    def read(self, name):
        return pd.read_csv(self.folder / f"stock/x/{name}.csv")

    def write(self, name, table):
        table.to_csv(self.folder / f"stock/x/{name}.csv", index=False)

    def study(self, *overrides):
        return study("stock=x", "analysis=fit", *overrides, config_dir=self.folder)

    def model(self, *overrides):
        return self.study(*overrides).model

    def hindcasts(self, latest):
        """Alone, without the MCMC and the other checks of analysis=diagnostics."""
        written = {}
        work = SimpleNamespace(complete=lambda job: job.task(range(job.rows)), write=written.__setitem__)
        hindcast(self.study(), latest, work)
        return written["hindcast"].variables

    def run(self, analysis, *overrides, out="out"):
        self.out = self.folder / out
        return egi.run(
            "stock=x", f"analysis={analysis}", *overrides, config_dir=self.folder, cluster="serial", out=self.out
        )


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    """These tests need no picture and no precise p-value, which would take most of their time."""
    monkeypatch.setattr("egi.methods.spatial.analyses.retrospective._NULL_DATA_SETS", 19)
    monkeypatch.setattr("egi.report.drawing.as_png", lambda stamp, figure: b"")


@pytest.fixture
def example(tmp_path_factory):
    """A copy of an example stock with other keys. A parameter that is set to None is removed."""

    def copy(kind, parameters=None, **keys):
        folder = tmp_path_factory.mktemp(kind)
        shutil.copytree(ROOT / f"data/example_{kind}", folder / "stock/x")
        settings = yaml.safe_load((folder / "stock/x/stock.yaml").read_text("utf-8").replace("STOCK_NAME", "x"))
        if parameters:
            merged = settings["parameters"] | parameters
            settings["parameters"] = {name: entry for name, entry in merged.items() if entry is not None}
        (folder / "stock/x.yaml").write_text(json.dumps(settings | keys))
        return Stock(folder)

    return copy


def best_fit(model):
    found = find_optima(model, 1, 4).best
    assert found.converged
    return found


def assert_close(first, second, names, rtol=1e-4, atol=1e-6):
    for name in names:
        np.testing.assert_allclose(first[name].values, second[name].values, rtol=rtol, atol=atol, err_msg=name)


def notes(model):
    return describe_data(model).attrs["notes"]


# Uncertain catches


def test_a_fixed_multiplier_is_the_table_multiplied(example):
    by_parameter = example("spatial", {"catch_multiplier": {"value": 1.5}})
    by_table = example("spatial")
    catches = by_table.read("catches")
    catches[["males", "females"]] *= 1.5
    by_table.write("catches", catches)
    first, second = (stock.run("diagnostics", *SHORT_CHECKS, "analysis.peels=1") for stock in (by_parameter, by_table))
    assert_close(first["fit"], second["fit"], ["nll", "aic", "msy", "msyr", "abundance", "depletion", "misfit_p"])
    assert_close(first["residuals"], second["residuals"], ["expected", "expected_recaptures"])
    assert_close(first["retrospective"], second["retrospective"], ["mohns_rho", "null_rho"], atol=1e-3)
    assert_close(first["hindcast"], second["hindcast"], ["predicted", "mase"], rtol=1e-3)
    assert_close(first["self_test"], second["self_test"], ["truth", "estimate", "coverage"], rtol=1e-2)
    medians = [run["history"]["abundance"].sel(quantile=0.5).values for run in (first, second)]
    np.testing.assert_allclose(*medians, rtol=0.02)


def test_position_and_a_series_multiplier_are_the_table_worked_out(example):
    by_parameter = example("logistic", {"catch_multiplier": {"value": 1.1}})
    by_table = example("logistic", {"catch_multiplier_sail": None, "catch_position": None})
    catches = by_table.read("catches")
    high = catches.pop("high").fillna(catches["catch"])
    catches["catch"] = (catches["catch"] + high) / 2 * np.where(catches["series"] == "sail", 1.4, 1.1)
    by_table.write("catches", catches)
    first, second = by_parameter.run("profile"), by_table.run("profile")
    assert_close(first["fit"], second["fit"], ["nll", "msy", "abundance", "depletion"])
    assert_close(first["profile"], second["profile"], ["estimate", "lower", "upper"], rtol=1e-3)


def test_a_multiplier_of_one_sex_can_make_the_catch_infeasible(example):
    stock = example("spatial", {"catch_multiplier_cows": {"value": 5}}, files={"catches": "x/catches.csv"})
    rows = [(1950, "west", "bulls", 300, 0), (1950, "west", "cows", 0, 300)]
    stock.write("catches", pd.DataFrame(rows, columns=["year", "area", "series", "males", "females"]))
    model = stock.model()
    values = {"K_west": 2000, "K_east": 2000, "r": 0.1, "eastward_1": 0.01}
    sets = np.array([[values.get(p.name, p.value) for p in model.parameters]])
    # 1,500 females are to be taken from 1,000; the margin is over the table's 300.
    assert model.evaluate(sets).margins.min() == pytest.approx((1000 - 1500) / 300)


def test_recaptures_that_an_alternative_catch_cannot_give_are_named(example):
    stock = example("spatial", alternatives={"gap": {"catches": "x/gap.csv"}})
    stock.write("gap", stock.read("catches").query("year != 2003"))
    assert not notes(stock.model())
    (note,) = notes(stock.model("case.alternative=gap"))
    assert "recaptures in 2003 with no catch" in note


def test_an_alternative_catch_that_ends_before_the_recaptures_is_named(example):
    stock = example("spatial", alternatives={"short": {"catches": "x/short.csv"}})
    stock.write("short", stock.read("catches").query("year < 2003"))
    (note,) = notes(stock.model("case.alternative=short"))
    assert "recaptures in 2003" in note


def test_unsexed_recaptures_are_split_as_the_catch_is(example):
    stock = example("spatial", unsexed_female_share=0.8)
    recaptures = stock.read("recaptures")
    recaptures["unsexed"] = recaptures.pop("males") + recaptures.pop("females")
    stock.write("recaptures", recaptures)
    by_sex = stock.model().data.marks.recaptured.sum(axis=(0, 1, 3))
    assert by_sex[1] / by_sex.sum() == pytest.approx(0.8)


# Parameters


def test_a_null_that_changes_the_model_changes_the_folder(example):
    def folder_name(kind, parameters):
        return plan("stock=x", "analysis=fit", config_dir=example(kind, parameters).folder).default_name

    assert folder_name("logistic", {"initial_depletion": {}}) != folder_name("logistic", {"initial_depletion": None})
    fixed = {"K": {"value": 9000}, "K_west": {"bounds": [100, 50_000]}}
    freed = {"K": {"value": 9000}, "K_west": {"bounds": [100, 50_000], "value": None}}
    assert folder_name("spatial", fixed) != folder_name("spatial", freed)


def test_a_stored_posterior_keeps_a_null_that_fixed_a_parameter(example):
    family = {"value": 0.05, "prior": {"distribution": "uniform"}}
    stock = example("spatial", {"eastward": family, "eastward_1": {"prior": None}})
    settings = *SHORT_CHAINS, "analysis.catches=[50]", "analysis.horizon=5"
    afresh = stock.run("project", *settings)
    stored = stock.run("project", f"analysis.posterior={stock.out}", *settings, out="stored")
    assert "eastward_1" not in afresh["work/chains/parameter"]
    assert_close(afresh["projection"], stored["projection"], ["abundance"], rtol=0, atol=0)


@pytest.mark.parametrize("kind", ["spatial", "logistic"])
def test_abundance_and_K_have_one_optimum(example, kind):
    shared = {"catch_multiplier": {"value": 2}, "initial_depletion": {"value": 0.7}}
    keys = {"mortality_events": {"1990": 0.2}, "current_year": 2012}
    by_K = example(kind, shared | {"abundance": None, "K": {"bounds": [100, 1e6]}}, **keys)
    by_abundance = example(kind, shared | {"K": None, "abundance": {"year": 2008}}, **keys)
    first, second = by_K.run("profile"), by_abundance.run("profile")
    assert_close(first["fit"], second["fit"], ["nll", "K", "msy", "abundance", "depletion"], rtol=1e-3)
    both = {"parameter": ["depletion", f"K_{first['fit']['area'].values[0]}"]}
    assert_close(first["profile"].sel(both), second["profile"].sel(both), ["estimate", "lower", "upper"], rtol=3e-3)

    # Depletion is of the current year over K, and not over the first year.
    hunted = first["fit"].sel(area="total", component="recruited" if kind == "spatial" else "one_plus")
    depletion = float(hunted["abundance"].sel(year=2012) / hunted["total_K"])
    assert float(hunted["depletion"]) == pytest.approx(depletion)
    assert float(first["profile"]["estimate"].sel(parameter="depletion")) == pytest.approx(depletion)


@pytest.mark.parametrize("variant", ["appendix", "published"])
def test_growth_rate_and_r_have_one_optimum(example, variant):
    by_r = example("spatial", {"density_exponent": {"value": 3}})
    ages = {"male_recruitment": 5, "female_recruitment": 5, "maturity": 8}
    by_growth = example("spatial", {"r": None, "growth_rate": {}}, biology=ages | {"density_exponent": 3})
    first, second = (stock.run("fit", f"variant={variant}")["fit"] for stock in (by_r, by_growth))
    assert_close(first, second, ["nll", "r", "growth_rate", "msy", "msyl", "abundance"], rtol=1e-3)


@pytest.mark.parametrize("name", ["added_cv", "initial_depletion", "catch_multiplier", "mark_loss", "density_exponent"])
def test_an_entry_with_no_value_is_estimated(example, name):
    model = example("spatial", {name: {}}).model()
    assert model.names.index(name) in model.estimated


def test_the_floor_holds_in_the_fit_and_the_posterior(example):
    unbounded = example("logistic").model()
    floor = 1.5 * float(unbounded.run(best_fit(unbounded).x[None]).abundance.min())
    stock = example("logistic", smallest_abundance=floor)
    assert stock.run("fit")["fit"]["abundance"].min() == pytest.approx(floor, rel=1e-3)
    assert "abundance falls to stock.smallest_abundance" in said(stock.out)
    assert stock.run("mcmc", *SHORT_CHAINS, out="mcmc")["history"]["lowest_abundance"].min() >= floor * (1 - 1e-6)
    assert "posterior of abundance in its stated year" in said(stock.out)


# Mortality events


@pytest.mark.parametrize("keys", [{}, LOGISTIC], ids=["ages", "logistic"])
@pytest.mark.parametrize("variant", ["appendix", "published"])
def test_an_event_kills_its_share_of_all_whales(example, variant, keys):
    model = example("spatial", mortality_events={"1990": 0.2}, **keys).model(f"variant={variant}")
    struck = best_fit(model).x
    spared = np.where(np.array(model.names) == "mortality_event_1990", 0, struck)
    after, without = model.run(np.array([struck, spared])).abundance[:, 1991 - model.stock.first_year, :, :2]
    np.testing.assert_allclose(after, 0.8 * without)


def test_an_event_of_the_last_year_reaches_a_projection_and_a_stored_one(example):
    event = {"value": 0.3, "bounds": [0.2, 0.4], "prior": {"distribution": "beta", "a": 2, "b": 5}}
    stock = example("logistic", {"initial_depletion": {"value": 0.9}}, mortality_events={"2020": event})
    afresh = stock.run("project", *SHORT_CHAINS, "analysis.catches=[0,200]", "analysis.horizon=1")
    stored = stock.run(
        "project", f"analysis.posterior={stock.out}", "analysis.catches=[0,200]", "analysis.horizon=1", out="stored"
    )
    assert_close(afresh["projection"], stored["projection"], ["abundance", "p_below", "pristine"], rtol=0, atol=0)

    draws = {name: afresh["posterior"][name].values.ravel() for name in ("K", "growth_rate", "mortality_event_2020")}
    now = afresh["history"]["depletion"].sel(area="total").values.ravel()
    grown = now * (1 + draws["growth_rate"] * (1 - now**2.39))
    final = afresh["projection_draws"]["final_depletion"].sel(catch=0, area="total").values.ravel()
    np.testing.assert_allclose(final, grown * (1 - draws["mortality_event_2020"]), rtol=1e-5)
    # No data follow the event, so its posterior is its prior.
    assert draws["mortality_event_2020"].mean() == pytest.approx(0.2 + 0.2 * 2 / 7, abs=0.005)


# Noise


@pytest.mark.parametrize("log_sd", ["cv", "exact"])
def test_simulated_data_have_the_noise_that_the_likelihood_assumes(example, log_sd):
    stock = example("logistic", {"added_cv": {"value": 0.6}}, log_sd=log_sd)
    cpue, surveys = stock.read("cpue"), stock.read("surveys")
    cpue["cv"] = np.linspace(0.2, 0.9, len(cpue))
    stock.write("cpue", cpue)
    stock.write("surveys", surveys.assign(scale=0.8))
    variance = (lambda cv: np.log1p(cv**2)) if log_sd == "exact" else np.square
    survey_sd, cpue_sd = np.sqrt(variance(surveys["cv"]) + variance(0.6)), np.sqrt(variance(cpue["cv"]))

    model = stock.model()
    sets = np.array([best_fit(model).x] * 2)
    sets[1, 0] *= 1.3
    best, other = expectations(model, sets)

    def minus_log_density(expected):
        of_surveys = stats.norm.logpdf(np.log(0.8 * surveys["estimate"] / expected["surveys"].centre), scale=survey_sd)
        ratio = np.log(cpue["cpue"] / expected["cpue"].centre)
        of_cpue = stats.norm.logpdf(ratio, np.average(ratio, weights=cpue_sd**-2), cpue_sd)
        return -of_surveys.sum() - of_cpue.sum()

    nll = model.evaluate(sets).nll.sum(axis=1)
    assert nll[1] - nll[0] == pytest.approx(minus_log_density(other) - minus_log_density(best))

    rng = np.random.default_rng(1)
    simulated = [draw(model.data, best, rng) for _ in range(4000)]
    survey_noise = np.log([one.surveys.estimate / best["surveys"].centre for one in simulated])
    cpue_noise = np.log([one.indices.value / model.data.indices.predict(best["cpue"]).centre for one in simulated])
    np.testing.assert_allclose(np.sqrt((survey_noise**2).mean(axis=0)), survey_sd, rtol=0.04)
    np.testing.assert_allclose(np.sqrt((cpue_noise**2).mean(axis=0)), cpue_sd, rtol=0.04)


# Peels and hindcasts


def test_a_peel_is_the_fit_of_the_shortened_tables(example):
    parameters = {"catch_multiplier": {"value": 1.2}, "added_cv": {"value": 0.1}}
    keys = {"mortality_events": {"1990": 0.1}, "log_sd": "exact"}
    whole = example("spatial", parameters, **keys)
    series = whole.read("cpue")["series"].unique()
    sigmas = [f"stock.cpue.{name}.sigma=0.2" for name in series]
    peel = whole.run("retrospective", "analysis.peels=5", *sigmas)["retrospective"].isel(peel=5)
    last = int(peel["last_year"])
    shortened = example("spatial", parameters, last_recapture_year=last, **keys)
    for name in ("surveys", "cpue", "marks", "recaptures"):
        shortened.write(name, shortened.read(name).query(f"year <= {last}"))
    assert len(shortened.read("surveys")) < len(whole.read("surveys"))
    assert_close(peel, shortened.run("fit", *sigmas)["fit"], ["estimate", "abundance"])


def test_a_hindcast_is_judged_against_an_earlier_year(example):
    stock = example("logistic")
    rows = [(1998, 14000), (1998, 15000), (2008, 21000), (2008, 23000)]
    stock.write("surveys", pd.DataFrame(rows, columns=["year", "estimate"]).assign(cv=0.2))
    points = stock.hindcasts(5)
    is_survey = points["point_index"].values == "survey stock"
    assert points["point_year"].values[is_survey].tolist() == [2008, 2008]
    assert points["previous"].values[is_survey].tolist() == pytest.approx([(14000 * 15000) ** 0.5] * 2)


def test_a_hindcast_does_not_guess_at_what_follows_its_data(example):
    files = {"catches": "x/catches.csv", "surveys": "x/surveys.csv"}
    plain = example("spatial", files=files)
    uncertain = example("spatial", {"catch_multiplier_late": {}}, mortality_events=[2010], files=files)
    for stock in (plain, uncertain):
        catches = stock.read("catches").query("year < 2010")
        late = pd.DataFrame({"year": [2010], "area": "west", "males": 300, "females": 300, "series": "late"})
        stock.write("catches", pd.concat([catches.assign(series="early"), late]))
    first, second = plain.hindcasts(1), uncertain.hindcasts(1)
    assert first["point_year"].values.tolist() == [2015, 2015]
    assert_close(first, second, ["predicted"], rtol=1e-3)


# Cases


def test_each_column_is_the_fit_of_its_case_in_a_logistic_stock_with_marks(example):
    stock = example("spatial", **LOGISTIC)
    columns = stock.run("sensitivities")["sensitivities"]
    assert {"no_marks", "high_m"} <= set(columns["case"].values) and "notes" not in columns.attrs
    assert np.isnan(columns["natural_mortality"].sel(case="no_marks"))
    for case in columns["case"].values:
        alone = best_fit(stock.model(f"case={case}"))
        assert float(columns["nll"].sel(case=case).sum()) == pytest.approx(alone.value, abs=1e-5)


def test_surveys_of_other_years_are_other_data(example):
    stock = example("logistic", alternatives={"survey_totals": {"surveys": "x/later.csv"}})
    stock.write("later", stock.read("surveys").eval("year = year + 1"))
    columns = stock.run("sensitivities", "analysis.cases=[base,total_abundance,low_m]")["sensitivities"]
    assert columns["aic_comparable"].values.tolist() == [True, False, True]
    assert "Case low_m tests nothing" in said(stock.out)


@pytest.mark.parametrize(
    "setting",
    [
        "case.natural_mortality=0.07",
        "case.mark_loss=0",
        "case.mark_detection=0.5",
        "case.use_marks=false",
        "case.density=total",
        "case.movement_by_sex=true",
        "case.estimate_all_movements=true",
        "case.sample_all_movements=true",
        "variant.recruitment_delay=false",
    ],
)
def test_a_setting_is_called_idle_only_where_it_is(example, setting):
    stock = example("logistic")
    plain, changed = stock.model(), stock.model(setting)
    sets = np.array([[p.value or (p.lower + p.upper) / 2 for p in plain.parameters]])
    assert changed.parameters == plain.parameters
    np.testing.assert_allclose(changed.evaluate(sets).nll, plain.evaluate(sets).nll)
    (note,) = notes(changed)
    assert note.startswith(f"{setting.partition('=')[0]} has no effect")
    assert not notes(plain) and not notes(example("spatial").model(setting))


@pytest.mark.parametrize(
    ("kind", "name", "overrides"),
    [
        ("logistic", "natural_mortality", []),
        ("logistic", "added_cv", ["stock.files.surveys=null"]),
        ("logistic", "mortality_event", []),
        ("spatial", "catch_position", []),
    ],
)
def test_an_idle_parameter_is_named(example, kind, name, overrides):
    stock = example(kind, {name: {"value": 0.1}})
    if name == "catch_position":
        catches = stock.read("catches")
        stock.write("catches", catches.assign(high=catches["males"] + catches["females"]))
    (note,) = notes(stock.model(*overrides))
    assert note.startswith(f"stock.parameters.{name} has no effect")


def test_a_sigma_of_no_series_is_named():
    model = study("case=alternative_cpue", "stock.alternatives.boat_month.cpue_sigma.early_eats=0.2").model
    (note,) = notes(model)
    assert "cpue_sigma.early_eats has no effect" in note


# The sex-ratio method


def test_a_sex_ratio_peel_is_the_limit_of_the_shortened_table(example):
    stock = example("sex_ratio", last_year=2030)
    catches = stock.read("catches")
    last = catches["year"].max()
    sizes = "analysis.replicates=200", "msyr=0.01", "stock.variance=poisson"
    peels = stock.run("retrospective", "analysis.peels=2", *sizes)["retrospective"]
    assert peels["last_year"].values.tolist() == [2030, last - 1, last - 2]
    shortened = example("sex_ratio")
    shortened.write("catches", catches.query(f"year <= {last - 2}"))
    assert_close(peels.isel(peel=2), shortened.run("limits", *sizes)["limits"], ["lower_limit"], rtol=1e-9)


def test_site_fidelity_says_which_fisheries_it_does_not_use(example):
    stock = example("sex_ratio", fisheries={"sampled": {"fleet": "coastal", "years": [1980, 2019]}})
    assert "notes" not in stock.run("check")["data"].attrs
    stock.run("check", "model=site_fidelity", out="unset")
    assert "stock.fisheries has no effect on model=site_fidelity" in said(stock.out)


def test_a_misspelt_fleet_of_a_stratum_is_named(run):
    site_fidelity = "stock=wg_minke", "analysis=check", "model=site_fidelity"
    assert "notes" not in run(*site_fidelity)["data"].attrs
    (note,) = run(*site_fidelity, "stock.stratum_fisheries.norwegian.fleet=norwy", out="slip")["data"].attrs["notes"]
    assert "stratum_fisheries.norwegian has no effect" in note


def test_trend_years_must_give_a_trend(run):
    with pytest.raises(InputError, match="trend_years: 2007 is after 1987"):
        run("stock=wg_minke", "analysis=fit", "stock.trend_years=[2007,1987]")
    (note,) = run("stock=wg_minke", "analysis=check", "stock.trend_years=[1950,1980]")["data"].attrs["notes"]
    assert "no trend to fit" in note


def test_a_trial_at_the_largest_K_says_that_it_can_reject_nothing(run, tmp_path):
    trial = run("trial=influx_K150000", "stock.largest_K=150000", "trial.outer=5", "trial.inner=20")["trial"]
    assert not trial["deviance"].any()
    assert "this trial can reject nothing" in said(tmp_path / "out")

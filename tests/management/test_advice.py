"""Advice where two features meet, with values from separate calculations. The stocks are synthetic or illustrative."""

import json
import re

import numpy as np
import pytest

import egi
from egi.errors import InputError
from egi.methods.common.surveys import lognormal_survey
from egi.methods.common.truth import SurveyDraws, SurveyError
from tests.support import OUTSIDE, said, write_tables

TWO_AREAS = "analysis.managed=[east_greenland,west_iceland]"
SMALL = "analysis=evaluate", "analysis.chains=2", "analysis.draws=500"
FIXED = {
    "first_year": 1980,
    "last_year": 2000,
    "biology": {"dynamics": "logistic"},
    "parameters": {"K": {"value": 10_000}, "growth_rate": {"value": 0.04}},
}
CATCHES = [{"year": year, "catch": 50} for year in range(1980, 2000)]


def near(found, name, expected, **where):
    """Within three Monte Carlo errors, and the rounding of the expected value."""
    at = found.sel(where)
    return abs(float(at[name]) - expected) <= 3 * float(at[f"{name}_error"]) + 0.005


def figures_of(tree, kind):
    """Of each stored warning of that kind."""
    warnings = zip(tree["warnings/kind"].values, tree["warnings/figures"].values, strict=True)
    return [json.loads(figures) for found, figures in warnings if found == kind]


@pytest.fixture(scope="module")
def later_fin_whales(tmp_path_factory):
    folder = tmp_path_factory.mktemp("posterior")
    egi.run("stock=egi_fin_2024", "analysis=mcmc", "analysis.draws=1000", cluster="serial", out=folder)
    return "stock=egi_fin_2024", "analysis=evaluate", f"analysis.posterior={folder}"


def test_the_algorithm_sees_catches_before_the_model_starts(case):
    tree, page = case("cla-drops-early-catches", "procedure=cla")
    assert tree["catch_limit/limit"] == 0 and "rests on 26,800 whales caught" in page
    tree, _ = case("cla-drops-early-catches", *SMALL, "procedure=cla", "analysis.replicates=16", out="loop")
    assert not tree["evaluation/limit"][:, 0].any()


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="needs EGI_PUBLISHED_TABLES")
def test_the_gray_whales_limit_is_the_same_whenever_its_model_starts(run, tmp_path):
    files = {"catches": str(OUTSIDE / "gray_whale_catches.csv"), "surveys": str(OUTSIDE / "gray_whale_abundance.csv")}
    reading = {"columns": {"catches": {"males": "male_all", "females": "female_all"}}}
    stock = {"last_year": 2010, "parameters": {"initial_depletion": {"bounds": [0.01, 1]}}}
    write_tables(tmp_path, stock | {"first_year": 1600, "files": files, "reading": reading})
    early, late = (
        run("stock=x", "procedure=cla", f"stock.first_year={year}", config_dir=tmp_path, out=str(year))["catch_limit"]
        for year in (1600, 1930)
    )
    assert early.limit == late.limit > 0


def test_a_rule_is_not_shown_a_table_that_lost_a_faulty_early_row(run, tmp_path):
    stock = FIXED | {"parameters": FIXED["parameters"] | {"initial_depletion": {"value": 0.5}}}
    catches = [{"year": 1950, "catch": ""}, *CATCHES]
    write_tables(tmp_path, stock, catches=catches, surveys=[{"year": 1998, "estimate": 6000, "cv": 0.2}])
    with pytest.raises(egi.InputError, match=r"must see every past catch.*\(2\)"):
        run("stock=x", "procedure=cla", config_dir=tmp_path)


def test_other_deaths_die(case):
    keys = "procedure=cla", "procedure.other_deaths=200", "analysis.horizon=30"
    tree, page = case("other-deaths-not-killed", *SMALL, *keys)
    found = tree["evaluation"].to_dataset().sel(area="total", component="one_plus")
    assert near(found, "final_depletion_quantile", 0.747, quantile=0.5)
    assert near(found, "final_depletion_quantile", 0.30, quantile=0.05) and near(found, "p_below", 0.21)
    assert "The rule fails" in page and "also counts 200 other deaths a year" in page


@pytest.mark.parametrize(("multiplier", "risk"), [("null", 0.202), ("past", 0.302), (1.5, 0.302)])
def test_a_multiplier_of_future_catches(case, multiplier, risk):
    keys = "analysis=project", "analysis.draws=2000", "analysis.catches=150"
    tree, page = case("future-catch-multiplier", *keys, f"stock.future_catch.multiplier={multiplier}")
    found = tree["projection"].to_dataset().sel(area="total", component="one_plus", catch=150)
    assert near(found, "p_below", risk)
    assert float(found.realised_killed / found.realised_catch) == pytest.approx(1 if multiplier == "null" else 1.5)
    assert found.yearly_catch.sel(year=2025) == pytest.approx(150)
    assert (
        ("Past catches are multiplied" in page)
        == ("A catch here includes any whales struck and lost" in page)
        == (risk < 0.3)
    )


def test_a_constant_rule_equals_the_projection_with_each_draws_multiplier(run, tmp_path):
    """The multiplier is that of the latest series, and can be set after the posterior was sampled."""
    catches = [row | {"series": "old" if row["year"] < 1990 else "new"} for row in CATCHES]
    parameters = {"catch_multiplier_old": {"value": 3}, "catch_multiplier_new": {"bounds": [1, 2]}}
    stock = FIXED | {"parameters": FIXED["parameters"] | parameters}
    write_tables(tmp_path, stock, catches=catches, surveys=[{"year": 1999, "estimate": 8000, "cv": 0.2}])
    sampled = run("stock=x", "analysis=mcmc", *SMALL[1:], config_dir=tmp_path, out="sampled")
    keys = f"analysis.posterior={tmp_path / 'sampled'}", "stock.future_catch.multiplier=past", "analysis.horizon=30"
    projected = run("analysis=project", "analysis.catches=100", *keys, out="projected")["projection_draws"]
    looped = run("analysis=evaluate", "procedure=constant", "procedure.catch=100", *keys)["evaluation"]
    assert np.sort(looped.final_depletion, None) == pytest.approx(np.sort(projected.final_depletion, None))
    assert np.sort(looped.killed[:, 0]) == pytest.approx(100 * np.sort(sampled["posterior/catch_multiplier_new"], None))
    assert (looped.catch[:, :-1] == 100).all() and "also counts those struck and lost" in said(tmp_path / "out")

    write_tables(tmp_path, stock, catches=catches, surveys=[{"year": 1999, "estimate": 4000, "cv": 0.2}])
    run("stock=x", "analysis=project", *keys, config_dir=tmp_path, out="edited")
    assert "is not the surveys table that the posterior was sampled with" in said(tmp_path / "edited")
    assert "The stock file is not" not in said(tmp_path / "edited")


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        ({"process_sd": {"value": 0.1}}, "parameters.process_sd.value was unset and is now 0.1"),
        ({"process_sd": {}}, "parameters.process_sd was unset"),
        ({"catch_multiplier": {"bounds": [1, 3]}}, "bounds was [1.0, 2.0] and is now [1.0, 3.0]"),
    ],
)
def test_an_edit_of_the_stock_file_that_a_stored_posterior_ignores_is_told(run, tmp_path, edit, told):
    parameters = FIXED["parameters"] | {"catch_multiplier": {"bounds": [1, 2]}}
    tables = {"catches": CATCHES, "surveys": [{"year": 1999, "estimate": 8000, "cv": 0.2}]}
    write_tables(tmp_path, FIXED | {"parameters": parameters}, **tables)
    run("stock=x", "analysis=mcmc", *SMALL[1:], config_dir=tmp_path, out="sampled")
    keys = "stock=x", "analysis=project", f"analysis.posterior={tmp_path / 'sampled'}"

    write_tables(tmp_path, FIXED | {"parameters": parameters, "title": "Renamed"}, **tables)
    run(*keys, config_dir=tmp_path, out="before")
    assert "The stock file is not" not in said(tmp_path / "before")

    write_tables(tmp_path, FIXED | {"parameters": parameters | edit}, **tables)
    run(*keys, config_dir=tmp_path, out="after")
    assert told in said(tmp_path / "after")
    with pytest.raises(InputError, match=re.escape(told)):  # that folder has no such warning
        run(*keys, config_dir=tmp_path, out="before")


def test_a_survey_of_the_last_year_is_seen_once_it_is_known(case):
    tree, page = case("last-survey-unseen", *SMALL, "procedure=years", "analysis.replicates=20", "analysis.horizon=15")
    assert (tree["evaluation/total_catch"] == 10).all() and "does not see" not in page
    tree, page = case("last-survey-unseen", "procedure=years", out="today")
    assert tree["catch_limit/limit"] == 0 and "does not use the survey of 2020" in page
    tree, page = case("last-survey-unseen", "procedure=years", "analysis.survey_lag=0", out="at_once")
    assert tree["catch_limit/limit"] == 1 and "does not use" not in page


@pytest.mark.parametrize(("catch", "warns"), [(2000, True), (50, False)])
def test_a_limit_that_cannot_be_taken(case, catch, warns):
    keys = "procedure=constant", f"procedure.catch={catch}", "analysis.replicates=60", "analysis.horizon=30"
    tree, page = case("limit-not-taken-silent", *SMALL, *keys, "analysis.catch_cv=0.3")
    assert bool(figures_of(tree, "limit_not_taken")) == ("could not always be taken" in page) == warns
    assert (tree["evaluation/limit"].sum("year") == 30 * catch).all()


@pytest.mark.parametrize("areas", [[900.0], [500.0] * 4, [9000.0, 40.0, 700.0]])
@pytest.mark.parametrize("is_mean_unbiased", [False, True])
def test_the_surveyed_total_has_the_stated_cv_and_no_bias(areas, is_mean_unbiased):
    whales, uniform = np.tile(areas, (200_000, 1)), np.random.default_rng(1).random((200_000, len(areas)))
    error = SurveyError(0.5, 0, is_mean_unbiased)
    found = lognormal_survey(whales, np.full(len(whales), 0.5), error, SurveyDraws(None, uniform))
    assert (np.mean if is_mean_unbiased else np.median)(found.total) == pytest.approx(sum(areas), rel=0.005)
    assert np.log(found.total).std() == pytest.approx(0.5, rel=0.005)
    assert np.allclose(found.by_area.sum(axis=1), found.total)


def test_noisy_surveys_of_four_areas(run, later_fin_whales):
    found = run(*later_fin_whales, "procedure=pbr", "analysis.survey_cv=0.5", "analysis.managed=all")["evaluation"]
    assert near(
        found.to_dataset(), "final_depletion_quantile", 0.686, quantile=0.05, area="total", component="one_plus"
    )


def test_a_blocks_need_is_the_sum_of_its_years(run, later_fin_whales, tmp_path):
    keys = "procedure=need", "analysis.need=100", "analysis.block=6", "analysis.replicates=64"
    found = run(*later_fin_whales, TWO_AREAS, *keys)["evaluation"]
    assert float(found.total_catch.median()) == pytest.approx(19_900) and found.need_satisfaction.median() == 1
    assert "exceed the need" not in said(tmp_path / "out")


def test_catches_beyond_the_need(run, later_fin_whales, tmp_path):
    keys = *later_fin_whales, TWO_AREAS, "procedure=pbr", "procedure.recovery_factor=1", "analysis.need=100"
    assert near(run(*keys)["evaluation"].to_dataset(), "downstep_quantile", 0.051, quantile=0.5)
    assert "Catches exceed the need" in (tmp_path / "out/screen.txt").read_text()
    capped = run(*keys, "analysis.cap_at_need=true", out="capped")["evaluation"]
    assert capped.limit[0, 0] == 104 and capped.total_catch.max() <= 19_900 + 1e-6
    assert "exceed the need" not in said(tmp_path / "capped")


def test_a_strike_limit_keeps_half_its_block(run):
    keys = "stock=egi_fin_2024", "stock.last_year=2026", "procedure=interim_sla", "analysis.need=1000"
    found = run(*keys, "analysis.block=6", TWO_AREAS)["catch_limit"]
    assert found.limit_after.values[-1].round().tolist() == [400, 400, 400, 0, 0, 0]


def test_a_new_survey_makes_up_the_untaken_strikes(run, tmp_path):
    write_tables(tmp_path, FIXED, catches=CATCHES, surveys=[{"year": 1988, "estimate": 9000, "cv": 0.2}])
    keys = "analysis.need=10", "analysis.need_growth=1", "analysis.block=6", "analysis.survey_interval=4"
    found = run("stock=x", "analysis=evaluate", "procedure=interim_sla", *keys, config_dir=tmp_path)["evaluation"]
    assert found.limit.values[0, :8].tolist() == [10, 10, 10, 0, 15, 15, 10, 10]


def test_each_area_is_phased_out_by_its_own_last_survey(run, tmp_path):
    rows = [(1988, "a"), (1989, "a"), (1993, "a"), (1988, "b"), (1990, "b")]
    surveys = [{"year": year, "area": area, "estimate": 5000, "cv": 0.2} for year, area in rows]
    catches = [row | {"area": "a"} for row in CATCHES]
    write_tables(tmp_path, FIXED | {"areas": ["a", "b"]}, catches=catches, surveys=surveys)
    keys = "stock=x", "procedure=cla", "stock.parameters.eastward.value=0.01"
    today = run(*keys, config_dir=tmp_path)["catch_limit"]
    assert float(today.limit) == pytest.approx(float(today.nominal_limit) * (1 + 0.6) / 2)
    looped = run(*keys, "analysis=evaluate", "analysis.replicates=4", config_dir=tmp_path, out="loop")["evaluation"]
    assert (looped.limit[:, 0] == today.limit).all()

    write_tables(
        tmp_path,
        FIXED | {"areas": ["a", "b"]},
        catches=catches,
        surveys=[*surveys, surveys[0] | {"year": 1998, "area": "all"}],
    )
    covered = run(*keys, config_dir=tmp_path, out="covered")["catch_limit"]
    assert float(covered.limit) == pytest.approx(float(covered.nominal_limit))


@pytest.mark.parametrize(("cv", "risk"), [(0.2, 0.04), (0.8, 0.01)])
def test_wades_test_as_a_scenario_and_from_a_stock_file(run, tmp_path, cv, risk):
    rule = "procedure=pbr", "procedure.recovery_factor=1", f"analysis.survey_cv={cv}", "analysis.replicates=2000"
    shipped = run("scenario=wade_recovery", *rule)["evaluation"].to_dataset().isel(component=0)
    assert near(shipped, "p_below", risk)
    stock = {
        "first_year": 1999,
        "last_year": 2000,
        "log_sd": "exact",
        "biology": {"dynamics": "logistic", "density_exponent": 1},
    }
    write_tables(tmp_path, stock | {"parameters": FIXED["parameters"] | {"initial_depletion": {"value": 0.3}}})
    keys = {"survey_interval": 4, "block": 4, "survey_unbiased": "mean", "threshold": 0.5}
    own = run(
        "stock=x",
        "analysis=evaluate",
        *rule,
        {f"analysis.{k}": v for k, v in keys.items()},
        config_dir=tmp_path,
        out="own",
    )
    assert near(own["evaluation"].to_dataset(), "p_below", risk, area="total", component="one_plus")
    assert "passes Wade's test" in said(tmp_path / "out")


@pytest.mark.parametrize(("survey", "last_catch", "warns"), [(1987, 1985, True), (1992, 1995, False)])
@pytest.mark.parametrize("analysis", ["catch_limit", "evaluate"])
def test_stale_evidence_is_named(run, tmp_path, analysis, survey, last_catch, warns):
    catches = [row for row in CATCHES if row["year"] <= last_catch]
    write_tables(tmp_path, FIXED, catches=catches, surveys=[{"year": survey, "estimate": 9000, "cv": 0.2}])
    tree = run("stock=x", "procedure=pbr", f"analysis={analysis}", config_dir=tmp_path)
    assert figures_of(tree, "old_survey") == ([{"survey_year": 1987, "age": 13}] if warns else [])
    page = said(tmp_path / "out")
    assert ("years old" in page) == ("13 years old" in page) == warns
    assert ("The catch table stops" in page) == ("stops in 1985, 15 years before last_year" in page) == warns


def test_rules_that_meet_different_deaths_are_not_compared_in_silence(tmp_path):
    keys = "scenario=wade_recovery", "procedure=cla,pbr", "procedure.other_deaths=5", "analysis.replicates=16"
    for more, warns in (([], True), (["scenario.other_deaths=5"], False)):
        egi.sweep(*keys, *more, cluster="serial", out=tmp_path / str(warns))
        assert ("not tested on the same truth" in said(tmp_path / str(warns) / "comparison")) == warns


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("scenario=rmp_t1_d1 analysis.cap_at_need=true", "analysis.need"),
        ("scenario=rmp_t1_d1 analysis.female_share=0", "analysis.female_share"),
        ("scenario=rmp_t1_d1 analysis.survey_added_cv=0.2", "analysis.survey_added_cv"),
        ("scenario=rmp_t1_d1 stock.future_catch.multiplier=2", "stock.future_catch.multiplier"),
        ("scenario=rmp_t1_d1 scenario.growth_rate=0.1", "growth_rate"),
        ("scenario=wade_recovery scenario.msyr=0.02", "msyr"),
        ("scenario=catastrophes scenario.mortality_change=-0.01", "mortality_change"),
        ("scenario=rmp_t1_d1 analysis.horizon=2 analysis.first_catches=[1,1]", "analysis.first_catches"),
        ("analysis=catch_limit analysis.catch_cv=0.2", "analysis.catch_cv"),
        ("analysis=catch_limit scenario.other_deaths=5", "scenario"),
        ("stock.future_catch.multiplier=latest", "stock.future_catch.multiplier"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(run, keys, named):
    with pytest.raises(egi.InputError, match=named):
        run("procedure=pbr", *keys.split())


def test_fixed_parameters_that_cannot_supply_the_catches(run, tmp_path):
    write_tables(tmp_path, FIXED, catches=CATCHES)
    with pytest.raises(egi.InputError, match="do not let the past catches be taken"):
        run("stock=x", "analysis=evaluate", "procedure=pbr", "stock.parameters.K.value=300", config_dir=tmp_path)


SURVEY = [{"year": 1998, "estimate": 2000, "cv": 0.2}]
DEPLETED = FIXED | {"parameters": FIXED["parameters"] | {"initial_depletion": {"value": 0.2}}}
FEW = "analysis.replicates=4", "analysis.horizon=12"


@pytest.mark.parametrize(
    "truth", ["stock=x", "scenario=rmp_t1_r1", "scenario=rmp_catastrophes", "scenario=wade_recovery"]
)
def test_depletion_does_not_jump_when_K_begins_to_change(run, tmp_path, truth):
    write_tables(tmp_path, DEPLETED, catches=CATCHES, surveys=SURVEY)
    keys = truth, "analysis=evaluate", "procedure=pbr", "scenario.catastrophe_chance=0.1", *FEW
    level, falling = (
        run(*keys, f"scenario.final_K={K}", config_dir=tmp_path, out=str(K))["evaluation"] for K in (1, 0.9999)
    )
    np.testing.assert_allclose(falling.depletion, level.depletion, rtol=1e-4)
    assert "The rule fails" in said(tmp_path / "0.9999") and "never hunted" in said(tmp_path / "0.9999")


@pytest.mark.parametrize("analysis", [("analysis=catch_limit",), ("analysis=evaluate", *FEW)])
def test_unhunted_areas_and_sums_of_surveys_are_named(run, tmp_path, analysis):
    rows = [(1993, "a", 9000), (1998, "b", 3000)]
    surveys = [{"year": year, "area": area, "estimate": whales, "cv": 0.2} for year, area, whales in rows]
    catches = [row | {"area": "a"} for row in CATCHES]
    write_tables(tmp_path, FIXED | {"areas": ["a", "b"]}, catches=catches, surveys=surveys)
    keys = "stock=x", "procedure=pbr", "stock.parameters.eastward.value=0.01", *analysis
    assert figures_of(run(*keys, config_dir=tmp_path), "unhunted_areas") == [{"areas": ["b"]}]
    page = said(tmp_path / "out").lower()
    assert "counts the whales of b, where none" in page and "those of 1993 to 1998 at 1994" in page
    run(*keys, "analysis.managed=all", "analysis.need_growth=2", config_dir=tmp_path, out="chosen")
    assert "where none" not in said(tmp_path / "chosen")
    assert "need_growth has no effect" in said(tmp_path / "chosen") and "need_growth has no" not in page


def test_the_pooled_estimate_is_shown(run, tmp_path):
    surveys = [{"year": 1998, "estimate": 8000, "cv": 0.5}, {"year": 1998, "estimate": 4000, "cv": 0.2}]
    write_tables(tmp_path, FIXED, catches=CATCHES, surveys=surveys)
    run("stock=x", "procedure=pbr", config_dir=tmp_path)
    assert "uses 4,401 with a CV of 0.186" in said(tmp_path / "out")


@pytest.mark.parametrize("analysis", [("analysis=catch_limit",), ("analysis=evaluate", *FEW)])
def test_a_survey_that_is_not_yet_known(run, tmp_path, analysis):
    late = [SURVEY[0] | {"year": 2000}]
    write_tables(tmp_path, FIXED, catches=CATCHES, surveys=late)
    with pytest.raises(egi.InputError, match="not yet known"):
        run("stock=x", "procedure=pbr", *analysis, config_dir=tmp_path)
    write_tables(tmp_path, FIXED, catches=CATCHES, surveys=SURVEY + late)
    tree = run("stock=x", "procedure=pbr", *analysis, config_dir=tmp_path)
    assert figures_of(tree, "late_surveys") == [{"years": [2000], "limit_year": 2000}]
    assert "limit for 2000 does not use the survey of 2000" in said(tmp_path / "out")


def test_a_page_claims_only_what_was_run(run, tmp_path):
    write_tables(tmp_path, FIXED, catches=CATCHES, surveys=SURVEY)
    keys = "analysis=evaluate", "procedure=pbr", "analysis.need=10", *FEW
    run("stock=x", "stock.parameters.catch_multiplier.value=1.5", *keys, config_dir=tmp_path)
    page = said(tmp_path / "out")
    assert "Catches are whales killed" in page and "Catches are whales landed" not in page
    assert "Need met (N9)" in page and "Need met, 20 years" not in page
    run("scenario=wade_recovery", *keys, out="short")
    assert "95% of futures end above 50% of K after 12 years. Wade's own tests have another" in said(tmp_path / "short")


def test_a_fixed_stock_is_projected_as_the_loop_has_it(run, tmp_path):
    write_tables(tmp_path, DEPLETED, catches=CATCHES, surveys=SURVEY)
    projected = run("stock=x", "analysis=project", "analysis.catches=80", "analysis.horizon=12", config_dir=tmp_path)
    keys = "stock=x", "analysis=evaluate", "procedure=constant", "procedure.catch=80", *FEW
    looped = run(*keys, config_dir=tmp_path, out="loop")["evaluation"]
    np.testing.assert_allclose(projected["projection_draws/final_depletion"][0, 0], looped.final_depletion[0])
    assert projected["projection/p_below"].all() and not projected["projection/p_below_error"].any()
    assert "Every parameter is fixed" in said(tmp_path / "out")


@pytest.mark.parametrize(
    ("keys", "is_exact"),
    [
        ("procedure=constant", True),
        ("procedure=pbr scenario.survey_noise=false", True),
        ("procedure=pbr", False),
        ("procedure=constant analysis.catch_cv=0.1", False),
        ("procedure=constant scenario.catastrophe_chance=1e-9", False),  # though the replicates happen to agree
    ],
)
def test_an_evaluation_with_no_randomness_gives_no_bound(run, tmp_path, keys, is_exact):
    write_tables(tmp_path, DEPLETED, catches=CATCHES, surveys=SURVEY)
    found = run("stock=x", "analysis=evaluate", *keys.split(), *FEW, config_dir=tmp_path)["evaluation"]
    page = said(tmp_path / "out")
    assert found.attrs["deterministic"] == is_exact
    assert ("They end below 60%" in page) == (">25.0%" not in page and "The risk that" not in page) == is_exact
    assert f"At the start there are {10_000 * found.depletion.values[0, 0, -1, 0]:,.0f} whales aged 1+" in page


def test_an_unconverged_posterior_is_named_once_whether_sampled_or_stored(run, tmp_path):
    stock = FIXED | {"parameters": FIXED["parameters"] | {"growth_rate": {"bounds": [0.01, 0.1]}}}
    write_tables(tmp_path, stock, catches=CATCHES, surveys=[SURVEY[0] | {"estimate": 9000}])
    keys = "stock=x", "analysis=evaluate", "procedure=pbr", *FEW
    sampled = run(*keys, "analysis.chains=2", "analysis.draws=100", config_dir=tmp_path)
    stored = run(*keys, f"analysis.posterior={tmp_path / 'out'}", config_dir=tmp_path, out="stored")
    for tree in (sampled, stored):
        assert len(figures_of(tree, "not_converged")) == 1 and tree["warnings/severity"].values[0] == "unusable"

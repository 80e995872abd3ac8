"""The default assessment against the paper's tables and the independent reference values."""

import csv
import warnings

import arviz_stats
import numpy as np
import pytest
import yaml

from egi import InputError
from egi.methods.spatial.report.fit_tables import abundance_rows, estimate_rows
from egi.report.build import open_run
from tests.support import ROOT, fin_whales, results
from tests.twins import fin_whale as twin

PAPER = yaml.safe_load((ROOT / "data/egi_fin/published.yaml").read_text())
AREAS = ["east_greenland", "west_iceland", "east_iceland", "far_east"]
# Where the paper is wrong, the right value; docs/agreement.md gives the reasons.
CORRECTED = {
    "all_movements": {"estimated": "11", "aic": "259.51"},
    "low_m": {"nll": "119.12", "aic": "252.24"},
    "high_m": {"nll": "118.81", "aic": "251.61"},
}


def variant(assessment, name):
    return assessment if name == "published" else assessment["variants/appendix"]


def column(folder, group, case):
    run = open_run(folder)
    fit = run[group].sel(case=case)
    return {key: cell.value for key, (_, cell) in (estimate_rows(run, fit) | abundance_rows(run, fit)).items()}


@pytest.mark.parametrize("case", [case for case in PAPER["cases"] if case != "total_abundance"])
def test_tables_11_and_12_to_the_printed_digit(assessment, assessment_folder, case):
    ours = column(assessment_folder, "second_optima" if case == "all_movements" else "sensitivities", case)
    printed = {key: row.split()[PAPER["cases"].index(case)] for key, row in PAPER["fits"].items() if "msyr" not in key}
    for key, text in (printed | CORRECTED.get(case, {})).items():
        # Half a unit of rounding, and a twentieth for where the paper's own optimiser stopped.
        assert ours[key] == pytest.approx(float(text), abs=0.55 * 10.0 ** -len(text.partition(".")[2])), key


def test_all_movements_has_a_better_optimum_than_the_papers(assessment):
    model, fit = fin_whales("case=all_movements"), assessment["sensitivities"].sel(case="all_movements")
    literal = twin.run(model, fit["estimate"].sel(parameter=model.names).values)
    assert literal.room > 0
    assert round(literal.nll.sum(), 3) == round(float(fit["nll"].sum()), 3) == 118.654
    papers = assessment["second_optima"].sel(case="all_movements")
    assert round(float(papers["nll"].sum()), 3) == 118.756
    assert papers["eastward"][0].values.round(4).tolist() == [0.0244, 0.0478]


def test_total_abundance_is_on_the_edge(assessment):
    fit = assessment["sensitivities"].sel(case="total_abundance").to_dataset()
    assert float(fit.nll.sum()) == pytest.approx(101.05, abs=0.01)
    np.testing.assert_allclose(
        [*fit.K.sel(area=AREAS), fit.r, *fit.eastward[::2, 0]],
        [293, 3308, 4895, 10860, 0.243, 0.0578, 0.0288],
        rtol=0.03,
    )
    assert fit.on_edge and fit.converged and not fit.hessian_ok and fit.standard_error.isnull().all()


def test_what_the_paper_does_not_print(assessment):
    cases = assessment["sensitivities"]
    original = cases.sel(case="original_catches")
    assert original["K"].values[:4].round().tolist() == [7939, 6021, 3599, 2019]
    assert round(float(original["nll"].sum()), 3) == 119.325
    assert cases["msyr"].sel(case=["base", "low_m", "high_m"]).values.round(4).tolist() == [0.0210, 0.0214, 0.0207]
    other_data = {"alternative_cpue", "total_abundance", "no_marks", "original_catches"}
    assert set(cases["case"].values[~cases["aic_comparable"].values]) == other_data


def test_appendix_variant(assessment):
    fit = assessment["variants/appendix/fit"].to_dataset()
    assert fit.K.sel(area=AREAS).values.round().tolist() == [7535, 5438, 3398, 2129]
    assert np.round([fit.r, *fit.eastward[::2, 0]], 4).tolist() == [0.1522, 0.0339, 0.0001]
    assert fit.nll.values.round(2).tolist() == [47.03, 14.78, 45.94, 6.85]
    assert fit.source.values.tolist() == ["marks", "cpue_early", "cpue_late", "surveys"]
    assert round(float(fit.depletion.sel(area="total", component="recruited")), 3) == 0.861
    assert fit.converged and fit.parameter.values[fit.on_bound.values].tolist() == ["eastward_3"]


def test_profile_limits(assessment):
    expected = {name: row.split()[:2] for name, row in PAPER["intervals"].items() if name != "natural_mortality"}
    expected["K_west_iceland"][1], expected["eastward_1"][0] = "8156", "0.0155"
    for name, texts in expected.items():
        one = assessment["profile"].sel(parameter=name)
        for end, text in zip(("lower", "upper"), texts, strict=True):
            rounding = 5 if name.startswith("K") else 0.0005
            assert float(one[end]) == pytest.approx(float(text), rel=0.01, abs=rounding), name
            assert bool(one[f"{end}_is_bound"]) == (text in ("0", "0.0001", "0.2", "1"))
    assert (assessment["profile/converged"] != 0).all()


def test_standard_errors_are_near_the_profiles(assessment):
    names = ["K_east_greenland", "K_east_iceland", "r"]
    profile = assessment["profile"].sel(parameter=names)
    np.testing.assert_allclose(
        assessment["fit/standard_error"].sel(parameter=names), (profile["upper"] - profile["lower"]) / 3.92, rtol=0.15
    )


POSTERIOR = {
    "published": (
        "7987 6310 10645, 5865 4480 7888, 3274 2228 4498, 2433 641 4704, 0.126 0.064 0.245, 0.037 0.017 0.082, "
        "0.028 0.001 0.170, 0.041 0.022 0.061, 0.011 0.000 0.054, 0.964 0.839 0.999"
    ),
    "appendix": (
        "7686 5665 10918, 5340 3945 7495, 3140 2178 4386, 2573 554 5479, 0.134 0.059 0.277, 0.036 0.016 0.080, "
        "0.027 0.001 0.167, 0.038 0.018 0.058, 0.012 0.001 0.059, 0.961 0.823 0.999"
    ),
}
RISK = {"published": [0.654, 0.238, 0.051, 0.017, 0.012], "appendix": [0.718, 0.244, 0.063, 0.022, 0.017]}


@pytest.mark.parametrize("name", POSTERIOR)
def test_posterior_and_risk_match_the_reference(assessment, name):
    """Within 3.5 standard errors of the difference, taking the reference's error to be like ours, plus rounding."""
    tree = variant(assessment, name)
    summary = tree["posterior_summary"].to_dataset().sel(quantile=[0.5, 0.025, 0.975])
    reference = np.array([row.split() for row in POSTERIOR[name].split(",")], float).T
    assert (abs(summary.value - reference) < 3.5 * 2**0.5 * summary.value_error + 0.0005).all()
    assert (summary.rhat < 1.01).all() and (summary.ess_bulk > 4000).all() and (summary.ess_tail > 4000).all()
    cells = [
        ("west_iceland", "mature_female"),
        ("west_iceland", "recruited"),
        ("total", "mature_female"),
        ("total", "recruited"),
        ("total", "one_plus"),
    ]
    for (area, component), expected in zip(cells, RISK[name], strict=True):
        one = tree["projection"].sel(catch=200, area=area, component=component)
        assert abs(one["p_below"] - expected) < 3.5 * 2**0.5 * one["p_below_error"] + 0.0005


def test_arviz_reads_the_posterior(assessment):
    assert float(arviz_stats.rhat(assessment, var_names=["r"])["r"]) == float(
        assessment["posterior_summary/rhat"].sel(parameter="r")
    )


def test_the_store_opens_quietly_and_is_labelled(assessment_folder):
    with warnings.catch_warnings(action="error"):
        tree = results(assessment_folder).load()
    for node in tree.subtree:
        assert [name for name, variable in node.variables.items() if "long_name" not in variable.attrs] == []
    assert {"format_version", "egi_version", "config", "seed", "input_checksums", "library_versions"} < set(tree.attrs)
    assert (tree.attrs["synthetic_data"], tree.attrs["variant"]) == (0, "published")
    assert tree["inputs/catches/males"].sum() + tree["inputs/catches/females"].sum() == 22_718


def test_every_table_and_figure_is_written(assessment_folder):
    assert sorted(int(path.name[7:9]) for path in assessment_folder.glob("figures/figure_*")) == list(range(1, 12))
    assert sorted(int(path.name[6:8]) for path in assessment_folder.glob("tables/table_*")) == [11, 12, 13, 14]
    with open(assessment_folder / "tables/table_11_estimates.csv", encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    assert (round(float(row["base"])), row["variant"]) == (7994, "published")


def test_diagnostics(assessment):
    assert assessment["jitter/start_values"].sel(parameter="r").std() > 0.08
    np.testing.assert_allclose(assessment["jitter/end_nll"], 118.929, atol=1e-3)
    peels = assessment["retrospective"].sel(area="total", component="recruited").to_dataset()
    assert peels.last_year.values.tolist() == [2001, 1995, 1989, 1988]
    ratios = [
        peels.abundance[i].sel(year=year) / peels.abundance[0].sel(year=year)
        for i, year in enumerate(peels.last_year.values)
    ]
    assert float(peels.mohns_rho.sel(quantity="abundance")) == pytest.approx(np.mean(ratios[1:]) - 1)
    assert assessment["hindcast/mase"].notnull().all()
    assert ((assessment["predictive/p_value"] > 0.02) & (assessment["predictive/p_value"] < 0.98)).all()
    assert assessment["self_test/estimate"].shape == (1000, 8) and (assessment["self_test/coverage"] > 0.8).all()


def test_a_peel_is_a_fit_to_the_shortened_table(assessment, run, tmp_path):
    lines = (ROOT / "data/egi_fin/surveys.csv").read_text().splitlines()
    (tmp_path / "surveys.csv").write_text("\n".join(line for line in lines if not line.startswith("2001")))
    fit = run("analysis=fit", {"stock.files.surveys": tmp_path / "surveys.csv"})["fit"]
    np.testing.assert_allclose(assessment["retrospective/estimate"].sel(peel=1), fit["estimate"], rtol=1e-4)


def test_projecting_from_a_stored_posterior(assessment, assessment_folder, run):
    tree = run(
        "analysis=project", "analysis.catches=[200,5000]", {"analysis.posterior": assessment_folder / "results.zarr"}
    )
    assert "posterior" not in tree.children and "chains" not in tree["work"].children
    np.testing.assert_array_equal(
        tree["projection/p_below"].sel(catch=200), assessment["projection/p_below"].sel(catch=200)
    )
    assert float(tree["projection/realised_catch"].sel(catch=200)) == pytest.approx(200, abs=0.1)
    assert tree["projection/realised_catch"].sel(catch=5000) < 1000
    with pytest.raises(InputError, match=r'another model: variant is "published" there and "appendix" here'):
        run("analysis=project", "variant=appendix", {"analysis.posterior": assessment_folder}, out="other")


def test_a_stored_posterior_brings_its_own_model(run, tmp_path):
    first = run("analysis=project", "variant=appendix", "case=low_m", "analysis.draws=50", "analysis.chains=2")
    assert (first["posterior/natural_mortality"] == 0.02).all()
    assert "HAS NOT CONVERGED" in (tmp_path / "out/summary.txt").read_text()
    second = run("analysis=project", {"analysis.posterior": tmp_path / "out"}, out="second")
    assert (second.attrs["variant"], second.attrs["case"]) == ("appendix", "low_m")
    assert second["projection"].to_dataset().equals(first["projection"].to_dataset())
    assert "HAS NOT CONVERGED" in (tmp_path / "second/summary.txt").read_text()


def test_need_envelope_and_schedule(assessment_folder, run, tmp_path):
    common = "analysis=project", "analysis.projection_draws=200", {"analysis.posterior": assessment_folder}
    envelope = run(*common, "analysis.catches=10", "analysis.shape=need_envelope", "analysis.horizon=110")
    np.testing.assert_allclose(
        envelope["projection/yearly_catch"].sel(catch=10, year=[2004, 2005, 2055, 2105, 2114]), [0, 10, 20, 30, 30]
    )
    (tmp_path / "plan.csv").write_text("year,area,catch\n2006,far_east,40\n2008,East Iceland,10\n")
    planned = run(
        *common,
        {"analysis.schedule": tmp_path / "plan.csv", "analysis.horizon": 5, "analysis.threshold": 0.9},
        out="plan",
    )
    np.testing.assert_allclose(
        planned["projection/yearly_catch"][0].sel(year=slice(2005, None)), [0, 40, 0, 10, 0, 0], atol=0.01
    )
    assert planned["projection"].attrs["final_year"] == 2010


def test_later_surveys_are_shown_to_fit_badly(run, tmp_path):
    tree = run("stock=egi_fin_2024", "analysis=fit")
    assert tree.attrs["variant"] == "appendix" and tree["data/survey_estimate"][-1] == 0.87 * 16_862
    report = (tmp_path / "out/report.html").read_text()
    assert "fits the surveys badly" in report and "West Iceland 2015" in report and "An illustration" in report


def test_a_risk_that_has_passed_by_the_last_year_is_still_shown(assessment_folder, run, tmp_path):
    (tmp_path / "plan.csv").write_text(
        "year,area,catch\n" + "".join(f"{y},west_iceland,400\n" for y in range(2005, 2015))
    )
    tree = run(
        "analysis=project", {"analysis.posterior": assessment_folder, "analysis.schedule": tmp_path / "plan.csv"}
    )
    risk = tree["projection"].sel(area="west_iceland", component="mature_female").isel(catch=0)
    assert risk["p_below"] < 0.05 and risk["p_ever_below"] > 0.85
    assert (tree["projection/p_ever_below"] >= tree["projection/p_below"]).all()
    assert "in any year from 2005 to 2035" in (tmp_path / "out/report.html").read_text()


def test_the_self_test_says_that_the_estimates_are_too_hopeful(assessment, assessment_folder):
    test = assessment["self_test"]
    assert 0.25 < test["bias"].sel(parameter="r") / test["truth"].sel(parameter="r") < 0.45
    assert 0.015 < test["bias"].sel(parameter="depletion") < 0.035
    assert "estimator_bias" in assessment["warnings/kind"].values
    assert "Advice that rests on it may be too hopeful" in (assessment_folder / "report.html").read_text()


@pytest.mark.long
def test_sampling_the_second_movement_rate_raises_the_risk(run):
    tree = run("analysis=project", "case=sampled_movements", "analysis.draws=2500", "analysis.catches=200")
    quantiles = tree["posterior_summary/value"].sel(parameter="eastward_2", quantile=[0.5, 0.025, 0.975])
    np.testing.assert_allclose(quantiles, [0.139, 0.027, 0.197], atol=0.006)
    assert tree["projection/p_below"].sel(area="total", component="mature_female") == pytest.approx(0.136, abs=0.015)


def test_the_papers_risks_stand_beside_ours(assessment, assessment_folder):
    screen = " ".join((assessment_folder / "screen.txt").read_text(encoding="utf-8").split())
    assert "over 50% with 200 a year. These risks do not agree with the paper's." in screen
    assert "0.1%, 1.2% and 7.3% with 0, 100 and 200 a year" in screen
    severities = dict(zip(assessment["warnings/kind"].values, assessment["warnings/severity"].values, strict=True))
    assert severities["paper_not_reproduced"] == "serious"

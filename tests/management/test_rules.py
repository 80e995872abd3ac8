"""The rules against the IWC's programs and their literal twins, and `analysis=catch_limit`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egi
from egi.methods.management.model import formulas
from egi.methods.management.model.evidence import Estimates, Evidence
from tests.support import ROOT, plan, said, write_tables
from tests.twins import catch_limits as twin

DATA = {name: pd.read_csv(ROOT / f"tests/management/data/cla_{name}.csv") for name in ("catches", "surveys", "limits")}


def rule(name, **keys):
    typed = [f"procedure.{key}={value}" for key, value in keys.items()]
    return plan("analysis=catch_limit", f"procedure={name}", *typed).study.procedure


def evidence(catches, years, estimates, cvs, year=2000, need=np.inf, is_today=True):
    catches, estimates, cvs = (np.array([one], float) for one in (catches, estimates, cvs))
    return Evidence(year, range(1), need, catches, catches / 2, Estimates(np.array(years), estimates, cvs), is_today)


@pytest.mark.parametrize("is_today", [True, False])
def test_the_ten_cases_at_three_tunings(is_today):
    cla, errors = rule("cla"), []
    for case in DATA["limits"].itertuples():
        catches, surveys = (DATA[name][DATA[name]["case"] == case.case] for name in ("catches", "surveys"))
        yearly = catches.set_index("year").catch.reindex(range(catches.year.min(), case.limit_year), fill_value=0)
        seen = evidence(yearly, surveys.year, surveys.estimate, surveys.log_sd, case.limit_year, is_today=is_today)
        tuning = {
            "percentile": case.percentile,
            "slope": case.slope,
            "survey_correlation": surveys.log_correlation.max(),
        }
        errors.append(abs(cla.model_copy(update=tuning).nominal(seen)[0] - case.limit) / max(case.limit, 1e-9))
    assert len(errors) == 30 and max(errors) < 0.002


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_the_algorithm_on_stocks_of_any_shape(seed):
    """From one survey of a remnant to centuries of catch."""
    rng = np.random.default_rng(seed)
    years, count, size = rng.choice([5, 40, 200]), rng.choice([1, 3, 8]), 10 ** rng.uniform(2, 5.5)
    catches = size * 10 ** rng.uniform(-3, -0.5) * rng.random(years) * (np.arange(years) <= years * rng.random())
    at, cvs = np.sort(rng.integers(years // 2, years, count)), rng.uniform(0.08, 0.8, count)
    estimates, percentile = size * rng.lognormal(0, cvs), rng.uniform(0.3, 0.7)
    expected, cla = (
        twin.cla(catches, at, estimates, cvs, percentile, rates=120, sizes=700),
        rule("cla", percentile=percentile),
    )
    for is_today in (True, False):
        found = cla.nominal(evidence(catches, 2000 - years + at, estimates, cvs, is_today=is_today))[0]
        assert found == pytest.approx(expected, rel=0.005, abs=2e-5 * size)


def test_the_worked_examples():
    assert rule("interim_sla").nominal(evidence([1], [1999], [16_609], [0.428]))[0] == pytest.approx(164.3, abs=0.05)
    assert rule("interim_sla").nominal(evidence([1], [1999], [16_609], [0.428], need=19))[0] == 19
    assert rule("pbr").nominal(evidence([1], [1990, 1999], [5, 10_000], [1, 0.2]))[0] == pytest.approx(84.6, abs=0.05)


@given(st.integers(0, 10**6))
def test_the_formulas_against_their_twins(seed):
    rng = np.random.default_rng(seed)
    before, need = np.sort(rng.choice(40, count := rng.integers(1, 7), replace=False))[::-1] + 1, rng.uniform(0, 400)
    estimates, cvs = rng.uniform(100, 3e4, count), rng.uniform(0.05, 1, count)
    latest, weighted = (
        formulas.pooled(Estimates(2000 - before, estimates[None], cvs[None]), one) for one in (0.0, 0.9)
    )
    assert formulas.interim_limit(latest, need) == pytest.approx(twin.interim(estimates[-1], cvs[-1], need))
    assert formulas.interim_limit(weighted, need) == pytest.approx(twin.weighted_interim(before, estimates, cvs, need))
    assert formulas.potential_removal(latest, 0.06, 0.3, 0.2) == pytest.approx(
        twin.pbr(estimates[-1], cvs[-1], 0.06, 0.3)
    )


@pytest.mark.parametrize(("age", "block", "years"), [(10, 3, 3), (11, 3, 1), (11, 6, 3), (20, 5, 2), (21, 6, 0)])
def test_a_strike_limit_lapses_with_its_survey(run, tmp_path, age, block, years):
    write_tables(
        tmp_path, {"first_year": 1970, "last_year": 2000}, surveys=[{"year": 2000 - age, "n": 9000, "cv": 0.2}]
    )
    found = run("stock=x", "procedure=interim_sla", "analysis.need=10", f"analysis.block={block}", config_dir=tmp_path)
    assert found["catch_limit/limit_after"].values[-1].tolist() == [10] * years + [0] * (block - years)


def test_each_step_from_the_nominal_limit(run, tmp_path):
    catches = [{"year": year, "males": 20, "females": 30} for year in range(1980, 2000)]
    write_tables(
        tmp_path,
        {"first_year": 1980, "last_year": 2000},
        catches=catches,
        surveys=[{"year": 1990, "estimate": 9000, "cv": 0.2}],
    )
    found = run("stock=x", "procedure=cla", "procedure.other_deaths=2", config_dir=tmp_path)["catch_limit"]
    year = found.attrs["year"]
    nominal = twin.cla([50] * 20 + [0] * (year - 2000), np.array([10]), [9000], [0.2])
    assert float(found.nominal_limit) == pytest.approx(nominal, rel=0.002)
    assert float(found.limit) == pytest.approx(float(found.nominal_limit) * (1 - 0.2 * (year - 1998)) * 0.5 / 0.6 - 2)
    assert "not the IWC's advice" in said(tmp_path / "out")


def test_cascading(run, tmp_path):
    rows = [(1995, "a", 3000, 0.2), (1995, "b", 1000, 0.3), (1999, "a", 4000, 0.4), (1999, "b", 1000, 0.3)]
    surveys = [dict(zip(("year", "area", "estimate", "cv"), row, strict=True)) for row in rows]
    stock = {"areas": ["a", "b"], "first_year": 1980, "last_year": 2000}
    write_tables(tmp_path, stock, catches=[{"year": 1990, "area": "a", "males": 50, "females": 50}], surveys=surveys)
    found = run("stock=x", "procedure=cla", config_dir=tmp_path)["catch_limit"]
    a = np.exp(np.average(np.log([3000, 4000]), weights=[0.9**4 / 0.04, 1 / 0.16]))
    assert found.estimate.values.tolist() == [4000, 5000]
    assert found.area_limit.values == pytest.approx(float(found.limit) * np.array([a, 1000]) / (a + 1000))


def test_a_rule_says_what_it_lacks(run, tmp_path):
    write_tables(tmp_path, {"first_year": 1980, "last_year": 2000}, catches=[{"year": 1990, "catch": 5}])
    for name, missing in (("cla", "needs a survey estimate"), ("need", "analysis.need")):
        with pytest.raises(egi.InputError, match=missing):
            run("stock=x", f"procedure={name}", config_dir=tmp_path)
    assert run("stock=x", "procedure=constant", "procedure.catch=7", config_dir=tmp_path)["catch_limit/limit"] == 7

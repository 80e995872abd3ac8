"""Sentences and cells whose words depend on the figures."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from egi.methods.management.report.limit import _later_years
from egi.methods.spatial.report.fit_warnings import _causes_of_edge
from egi.report.numbers import chance, number
from tests.spatial.test_report import write_stock
from tests.support import said


def test_a_small_risk_keeps_its_error_and_its_order():
    one_in_4000 = chance(0.00026, 0.00028)
    two_in_4000 = chance(0.0005, 0.00038)
    assert (one_in_4000.brief, two_in_4000.brief) == ("0.03 ± 0.03%", "0.05 ± 0.04%")
    assert chance(0, 0.00018).brief == "<0.1%" and chance(0.9995, 0.00038).brief == "99.95 ± 0.04%"
    assert number(0.001, 3, 0.0008).brief == "0.0010 ± 0.0008" and number(0.1, 3, 0.0008).brief == "0.100"


@pytest.mark.parametrize(
    ("limits", "words"),
    [([9, 4, 0, 0], "zero from 2027"), ([9, 9, 6, 3], "falls to 3.0 by 2028"), ([9] * 4, "holds"), ([0] * 4, None)],
)
def test_what_becomes_of_a_limit(limits, words):
    sentences = _later_years(np.arange(2025, 2029), np.array(limits, float))
    assert words in sentences[0] if words else not sentences


def test_todays_limit_gives_each_step_and_only_what_the_rule_uses(run, tmp_path):
    run("stock=egi_fin_2024", "procedure=cla")
    page = said(tmp_path / "out")
    expected = ["final depletion of 0.72", "formula gives 29.4;", "lowers that to 17.7", "lowers that to 17.2"]
    expected += ["zero from 2028", "19,180 whales caught in West Iceland alone from", "Unconfirmed means"]
    assert [words for words in expected if words not in page] == []
    assert [words for words in ("After other human", "move east", "per unit effort", "Marks,") if words in page] == []

    run("stock=egi_fin_2024", "procedure=cla", "procedure.other_deaths=2", "procedure.percentile=0.45", out="own")
    page = said(tmp_path / "own")
    assert "After other human-caused deaths" in page and "(percentile 0.45, slope 3)" in page


@pytest.mark.parametrize(
    ("eastward", "lowest", "cause"),
    [(0.375, 900, "movement"), (0.1, 500, "abundance falls"), (0.1, 900, "a past catch")],
)
def test_only_the_edge_that_binds_is_named(eastward, lowest, cause):
    stock = {"areas": ["w", "e"], "largest_westward": 0.75, "smallest_abundance": 500}
    variables = {
        "K": ("area", [2000, 1000, 3000]),
        "eastward": (("boundary", "sex"), [[eastward, eastward]]),
        "abundance": (("area", "component"), [[1], [1], [lowest]]),
    }
    fit = xr.Dataset(variables, {"area": ["w", "e", "total"], "component": ["one_plus"]})
    (found,) = _causes_of_edge(SimpleNamespace(stock=stock), fit)
    assert found.startswith(cause)


def test_a_quantile_has_one_error_in_every_table(run, tmp_path):
    write_stock(tmp_path, K={"bounds": [2000, 50000]})
    run("stock=x", "analysis=mcmc", "analysis.chains=2", "analysis.draws=300", config_dir=tmp_path)
    errors = []
    for name in ("table_13_intervals", "prior_and_posterior"):
        with open(tmp_path / f"out/tables/{name}.csv", encoding="utf-8-sig") as file:
            rows = {next(iter(row.values())): row["2.5%: Monte Carlo error"] for row in csv.DictReader(file)}
        errors.append([rows[title] for title in ("K", "Greatest growth rate", "Current depletion")])
    assert errors[0] == errors[1]


def test_a_sex_ratio_fit_says_what_it_assumes_and_accounts_for_every_whale(run, tmp_path):
    run("stock=wg_minke", "analysis=fit")
    page = said(tmp_path / "out")
    expected = ["changes steadily from 1987 to 2007", "MSYR is assumed to be 2%", "late_south: selectivity λ in 1987"]
    expected += ["Of the 10,732 whales taken, 2,117 belong to no fishery", "late_north 1987-2007"]
    assert [words for words in expected if words not in page] == []

"""Catch rows outside the years of the assessment model."""

import numpy as np
import pytest

from egi import InputError
from egi.methods.spatial.model.catches import FAULTY_EARLY_CATCH
from tests.support import said, study, write_tables
from tests.tables.test_forms import read

DEPLETED = {
    "first_year": 1950,
    "last_year": 2000,
    "biology": {"dynamics": "logistic"},
    "parameters": {
        "K": {"bounds": [2000, 50000]},
        "growth_rate": {"bounds": [0, 0.1]},
        "initial_depletion": {"bounds": [0.05, 1]},
        "catch_multiplier": {"bounds": [1, 2]},
    },
}
SURVEYS = [{"year": 1990, "estimate": 6000, "cv": 0.2}]
MODELLED = [(1950, "shore", 300), (1951, "shore", 200)]


def depleted(folder, catches):
    folder.mkdir(exist_ok=True)
    rows = [dict(zip(("year", "series", "catch"), row, strict=True)) for row in catches]
    write_tables(folder, DEPLETED, catches=rows, surveys=SURVEYS)
    return study("stock=x", "analysis=check", config_dir=folder)


def test_early_catches_stay_in_the_table_and_out_of_the_model(tmp_path, run):
    whole = depleted(tmp_path / "whole", [(1920, "open boat", 800), (1949, "Shore", 700), *MODELLED])
    short = depleted(tmp_path / "short", MODELLED)
    assert whole.model.data.catch_series == short.model.data.catch_series == ("shore",)
    np.testing.assert_array_equal(whole.model.data.catch_ranges, short.model.data.catch_ranges)
    assert not whole.tables["catches"].notes

    tree = run("stock=x", "analysis=check", config_dir=tmp_path / "whole")
    assert tree["inputs/catches/unsexed"].values.tolist() == [800, 700, 300, 200]
    assert tree["data/catch"].sum() == 500
    assert "from 1950: 500 whales" in said(tmp_path / "out")
    assert "stands for the 1,500 whales caught earlier" in said(tmp_path / "out")


def test_a_faulty_early_catch_is_a_warning(tmp_path):
    table = depleted(tmp_path, [(1920, "shore", "NA"), (1921, "shore", 5), *MODELLED]).tables["catches"]
    assert table.array("unsexed").tolist() == [5, 300, 200]
    assert table.left_out == {FAULTY_EARLY_CATCH: [2]}
    assert "row 2, column 'catch': the count is missing" in table.notes[0]


def test_no_catch_before_the_first_year(case):
    tree, _ = case("zero-catch-before-first-year", "analysis=check")
    assert tree["data/catch"].sum() == 10_600
    assert tree["inputs/catches"].attrs["notes"] == []


def test_only_an_empty_row_may_be_outside_the_years(tmp_path):
    path = tmp_path / "t"
    path.write_text("year,area,catch\n1700,far_east,0\n1950,far_east,4\n2500,far_east,-\n")
    assert [row["year"] for row in read("catches", path)] == [1950]
    path.write_text("year,area,catch\n1700,far_east,1\n1950,far_east,4\n")
    with pytest.raises(InputError, match="1700 is outside"):
        read("catches", path)

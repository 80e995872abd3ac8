"""Tables as people have them: each is read rightly, or refused with one message whose lines mend it."""

import shutil
import subprocess

import numpy as np
import pytest
import yaml

from egi import InputError
from tests.support import ROOT, study
from tests.tables.test_forms import read

CASES = ROOT / "tests/cases"


def data(name, *overrides):
    return study("stock=x", "analysis=check", *overrides, config_dir=CASES / name).model.data


def pasted(error):
    """The lines that a lone message offers for the stock file."""
    (problem,) = error.problems
    return yaml.safe_load(problem.partition("\n")[2])["reading"]


@pytest.mark.parametrize(
    ("name", "by_area"),
    [
        ("area-called-NA", [400, 300]),
        ("area-called-NO", [400, 300]),
        ("percent-sign-in-heading", [4000]),
        ("species-column-beside-total", [200]),
        ("wide-table-by-area", [580, 190]),
    ],
)
def test_catches_are_read(name, by_area):
    assert data(name).catches.sum(axis=(0, 1)).tolist() == by_area


@pytest.mark.parametrize(
    ("name", "message", "variable", "total"),
    [
        ("season-years", "is a season", "catch", 1130),
        ("species-column-ignored", "column 'species' splits the rows", "catch", 800),
        ("total-of-all-species", "'Total' is the sum of Fin, Sei", "catch", 200),
        ("two-catch-rows-one-year", "duplicate of row 2", "catch", 780),
        ("unmapped-catch-column", "Removals", "catch", 1130),
    ],
)
def test_one_message_with_the_lines_that_mend_it(case, name, message, variable, total):
    with pytest.raises(InputError, match=message) as caught:
        case(name, "analysis=check")
    assert case(name, "analysis=check", {"stock.reading": pasted(caught.value)})[0]["data"][variable].sum() == total


def test_standard_errors():
    assert data("se-in-place-of-cv").surveys.cv.tolist() == [0.15, 0.15]
    with pytest.raises(InputError, match="For standard errors") as caught:
        data("se-mapped-to-cv")
    assert pasted(caught.value) == {"columns": {"surveys": {"se": "SE"}}}


@pytest.mark.parametrize("name", ["percent-sign-in-heading", "percent-sign-in-heading-survey"])
def test_only_a_cv_takes_percent_from_its_heading(case, name):
    assert round(float(case(name, "analysis=fit")[0]["fit/total_K"])) == 4821


def test_an_ignored_column_that_names_areas(case):
    assert "column 'subarea' splits the rows into groups (" in case("areas-column-unrecognised", "analysis=fit")[1]
    tree, text = case(
        "areas-column-unrecognised", "analysis=fit", "stock.reading.rows.surveys.subarea=coast", out="coast"
    )
    assert round(float(tree["fit/total_K"])) == 4855 and "surveys 4 1 it is not among reading.rows" in text


def test_two_estimates_in_one_year(tmp_path):
    years = data("two-surveys-one-year").surveys.year
    assert len(years) == 5 and len(set(years)) == 4
    (tmp_path / "t").write_text("year,area,estimate,cv\n1990,all,500,0.2\n1990,all,500,0.2")
    with pytest.raises(InputError, match="duplicate of row 2"):
        read("surveys", tmp_path / "t")


def test_an_index_with_a_cv_for_each_point(case):
    assert "cpue: {cpue: {sigma: cv}}" in case("index-cv-ignored", "analysis=check")[1]
    assert data("index-cv-ignored", "stock.cpue.cpue.sigma=cv").indices.sd.tolist() == [0.05, 0.05, 0.05, 2, 0.05]


def test_check_shows_headings_and_totals(case):
    text = case("species-column-beside-total", "analysis=check")[1]
    assert "catches Fin unsexed" in text and "200 whales" in text


@pytest.fixture(scope="module")
def saved_as(tmp_path_factory):
    """The workbooks as they are, or saved again by LibreOffice."""
    folder = tmp_path_factory.mktemp("workbooks")

    def workbook(name, form):
        if form == "as it is":
            return CASES / "workbooks" / f"{name}.xlsx"
        if not shutil.which("soffice"):
            pytest.skip("LibreOffice is not installed")
        if not (folder / f"{name}.{form}").exists():
            command = [
                "soffice",
                f"-env:UserInstallation={folder.as_uri()}/profile",
                "--headless",
                "--convert-to",
                form,
            ]
            subprocess.run(
                [*command, "--outdir", folder, *CASES.glob("workbooks/*.xlsx")], check=True, capture_output=True
            )
        return folder / f"{name}.{form}"

    return workbook


@pytest.mark.parametrize("form", ["as it is", "xlsx", "xls", "ods"])
def test_workbooks(saved_as, form):
    def table(name):
        kind = name.partition("_")[0]
        return study("stock=x", f"stock.files.{kind}={saved_as(name, form)}", config_dir=CASES / "workbooks").tables[
            kind
        ]

    np.testing.assert_allclose(table("surveys_percent_cells").array("cv"), [0.15, 0.12, 0.14, 0.10])
    assert table("surveys_merged_scale").array("scale").tolist() == [2] * 4
    assert table("surveys_dates").array("year").tolist() == [1962, 1975, 1990, 2005]
    assert len(table("surveys_hidden_row").rows) > 3 and "hidden row" in table("surveys_hidden_row").notes[0]
    assert table("catches_blank_formula").array("males")[:2].tolist() == [310, 420]
    if form == "as it is":
        with pytest.raises(InputError, match=r"never calculated\. Open the workbook") as caught:
            table("catches_uncalculated")
        assert len(caught.value.problems) == 1
    else:
        assert "every count under 'females' is 0" in table("catches_uncalculated").notes[0]  # it saves the stored zeros


@pytest.mark.parametrize(
    ("content", "reading", "expected"),
    [
        (
            "date,area,sex,length\n1950-06-01,far_east,F,20.1\n3 July 1950,far_east,M,19\n02/08/1950,far_east,f,21\n",
            {},
            [(1950, 1, 2, 0)],
        ),
        (
            "year,area,sex,catch\n1950,far_east,male,3\n1950,far_east,female,4\n1950,far_east,?,1\n",
            {},
            [(1950, 3, 4, 1)],
        ),
        ("date,area\n1950-06-01,far_east\n1950-06-01,far_east\n", {"row_is_whale": True}, [(1950, 0, 0, 2)]),
        ("year,Far East male,Far East female\n1950,3,4\n", {}, [(1950, 3, 4, 0)]),
        (
            "year,shore,pelagic,other\n1950,3,4,9\n",
            {"columns": {"catches": {"far_east": ["shore", "pelagic"]}}},
            [(1950, 0, 0, 7)],
        ),
        ("season,area,catch\n1999/00,far_east,5\n", {"season_year": "second"}, [(2000, 0, 0, 5)]),
        (
            "year,area,fleet,catch\n1950,far_east,1,5\n1950,far_east,2,6\n1950,far_east,3,7\n",
            {"rows": {"catches": {"fleet": ["1", "3"]}}, "add_rows": True},
            [(1950, 0, 0, 12)],
        ),
        ("year,area,shore,pelagic,total\n1950,far_east,3,4,7\n", {}, [(1950, 0, 0, 7)]),
    ],
)
def test_shapes_of_catch_table(tmp_path, content, reading, expected):
    (tmp_path / "t").write_text(content)
    rows = read("catches", tmp_path / "t", **reading)
    assert [(row["year"], row["males"], row["females"], row["unsexed"]) for row in rows] == expected


@pytest.mark.parametrize(
    ("kind", "content", "reading", "message"),
    [
        ("catches", "year,area,sex,number\n1950,far_east,F,20\n", {}, "columns of numbers are number"),
        ("catches", "year,area,sex\n1950,far_east,1\n", {}, "'1' is not M, F or U"),
        ("catches", "year,area,catch\n1950,far_east,10%\n", {}, "is a percentage"),
        (
            "catches",
            "year,area,a,b\n1950,far_east,1,\n",
            {"columns": {"catches": {"unsexed": ["a", "b"]}}},
            "one of the counts is missing",
        ),
        (
            "catches",
            "year,area,catch\n1950,far_east,1\n",
            {"rows": {"catches": {"area": "far_est"}}},
            "Did you mean 'far_east'",
        ),
        ("catches", "year,north,south\n1950,1,2\n", {}, "no column 'area'. If each area has a column"),
        ("surveys", "year,area,estimate,cv (%)\n1990,all,500,0.15\n", {}, "looks like a share"),
        ("surveys", "year,area,estimate,lower,upper\n1990,all,500,600,700\n", {}, "not positive limits about"),
        ("surveys", "year,area,estimate,precision\n1990,all,500,0.2\n", {}, "no column 'cv', 'se'"),
    ],
)
def test_it_asks_and_does_not_guess(tmp_path, kind, content, reading, message):
    (tmp_path / "t").write_text(content)
    with pytest.raises(InputError, match=message) as caught:
        read(kind, tmp_path / "t", **reading)
    assert len(caught.value.problems) == 1


def test_confidence_limits_give_the_cv(tmp_path):
    (tmp_path / "t").write_text(
        f"year,area,N,Lower 95%,Upper 95%\n1990,all,1000,{1000 * np.exp(-0.392)},{1000 * np.exp(0.392)}"
    )
    assert read("surveys", tmp_path / "t")[0]["cv"] == pytest.approx(0.2, abs=1e-4)

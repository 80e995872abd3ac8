"""Tables whose whole is spread over several columns, points or sheets."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from odf import opendocument, style
from odf.table import Table, TableCell, TableRow
from odf.text import P

from egi import InputError
from egi.methods.spatial.model.simulation import draw, expectations
from egi.tables.counts import SEXES
from tests.support import study, write_tables
from tests.tables.test_cases import CASES, data, pasted
from tests.tables.test_forms import read


def test_the_line_offered_keeps_both_sexes(case):
    with pytest.raises(InputError) as caught:
        case("paste-line-drops-females", "analysis=fit")
    reading = pasted(caught.value)
    assert reading == {"columns": {"catches": {"males": "male_all", "females": "female_all"}}}
    tree, _ = case("paste-line-drops-females", "analysis=fit", {"stock.reading": reading})
    assert float(tree["fit/total_K"]) == pytest.approx(9580, rel=0.002)  # from a grid search


@pytest.mark.parametrize(
    ("kind", "content", "reading", "total"),
    [
        ("catches", "year,shore,pelagic,village\n1950,1,20,300", {}, 321),
        ("catches", "year,shore,pelagic,all_fleets,effort\n1950,1,20,21,9", {}, 21),
        ("catches", "year,m_north,f_north,m_south,f_south,lost\n1950,1,20,300,4000,50000", {}, 54321),
        (
            "catches",
            "year,male_all,female_all,male_north,female_north,male_south,female_south\n1950,11,22,1,2,10,20",
            {},
            33,
        ),
        ("catches", "year,sex,shore,pelagic\n1950,F,1,20", {}, 21),
        ("catches", "year,fin_male,fin_female,sei,total\n1950,1,20,300,321", {}, 21),
        ("catches", "year,males,females,lost,total\n1950,1,20,300,321", {}, 321),
        ("catches", "year,shore,pelagic\n1950,1,20", {"columns": {"catches": {"unsexed": ["shore", "plagic"]}}}, 21),
        ("marks", "year,marked_early,marked_late\n1950,1,20", {}, 21),
        ("cpue", "year,north,south\n1950,1,20", {}, 21),
    ],
)
def test_pasting_gives_the_full_total(table, kind, content, reading, total):
    with pytest.raises(InputError) as caught:
        table(kind, content, **reading)
    rows = table(kind, content, **pasted(caught.value)).rows
    assert sum(row.get(name, 0) for row in rows for name in (*SEXES, "marked", "cpue")) == total


def test_no_line_is_offered_that_drops_the_unsexed(table):
    with pytest.raises(InputError, match="List the rest") as caught:
        table("catches", "year,males,females,total\n1950,1,2,9")
    assert "reading:" not in str(caught.value)


def test_a_subtotal_among_the_columns_to_add(table):
    added = {"catches": {"unsexed": ["a", "b", "c", "d"]}}
    with pytest.raises(InputError, match="'c' is the sum of a, b, so these whales would be counted twice"):
        table("catches", "year,a,b,c,d\n1950,1,2,3,9\n1951,4,2,6,1\n1952,5,0,5,2\n1953,7,1,8,0", columns=added)
    assert "If it is their subtotal" in table("catches", "year,a,b,c,d\n1950,1,2,3,9", columns=added).notes[0]
    assert table("catches", "year,a,b,c,d\n1950,1,2,4,9", columns=added).notes == []
    with pytest.raises(InputError, match="counted twice"):
        table("catches", "year,males,females,subtotal\n1950,1,2,3", columns={"catches": {"unsexed": "subtotal"}})
    with pytest.raises(InputError, match="listed twice"):
        table("catches", "year,a\n1950,1", columns={"catches": {"unsexed": ["a", "A"]}})


@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
def test_a_visible_sheet_comes_before_a_hidden_one(tmp_path, form):
    book = openpyxl.Workbook()
    book.active.title = "Revised 2024"
    book.create_sheet("surveys").sheet_state = "hidden"
    for sheet, estimate in zip(book, (900, 500), strict=True):
        sheet.append(["year", "area", "estimate", "cv"])
        sheet.append([1990, "all", estimate, 0.2])
    book.save(tmp_path / "book.xlsx")
    if form != "xlsx":
        if not shutil.which("soffice"):
            pytest.skip("LibreOffice is not installed")
        profile = f"-env:UserInstallation={tmp_path.as_uri()}/profile"
        command = ["soffice", profile, "--headless", "--convert-to", form, "book.xlsx"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert read("surveys", tmp_path / f"book.{form}")[0]["estimate"] == 900
    assert read("surveys", tmp_path / f"book.{form}", sheets={"surveys": "surveys"})[0]["estimate"] == 500


def test_a_hidden_ods_sheet(tmp_path):
    document = opendocument.OpenDocumentSpreadsheet()
    hiding = style.Style(name="hiding", family="table")
    hiding.addElement(style.TableProperties(display="false"))
    document.automaticstyles.addElement(hiding)
    for sheet, estimate in ((Table(name="surveys", stylename=hiding), "500"), (Table(name="Revised"), "900")):
        for line in (["year", "area", "estimate", "cv"], ["1990", "all", estimate, "0.2"]):
            row = TableRow(parent=sheet)
            for cell in line:
                TableCell(parent=row).addElement(P(text=cell))
        document.spreadsheet.addElement(sheet)
    document.save(str(tmp_path / "book.ods"))
    assert read("surveys", tmp_path / "book.ods")[0]["estimate"] == 900


def test_one_file_for_two_tables():
    tables = study("stock=x", "analysis=check", config_dir=CASES / "one-file-two-tables").tables
    assert tables["catches"].notes == []
    (note,) = tables["cpue"].notes
    assert len(tables["cpue"].rows) == 5  # of 70
    assert "65 rows were left out, as each has no cpue" in note


def test_a_column_for_each_series(case):
    tree, _ = case("cpue-column-per-series", "analysis=check")
    assert tree["data/cpue_series"].values.tolist() == ["north_fleet"] * 5 + ["south_fleet"] * 5
    assert tree["data/cpue"].values.tolist() == [1.0, 0.9, 0.8, 0.72, 0.66, 410, 380, 330, 310, 280]
    assert tree["data/cpue_year"].values.tolist() == [*range(1950, 1971, 5), *range(1960, 1981, 5)]
    assert tree["inputs/cpue"].attrs["notes"] == []


def test_each_series_column_may_have_its_precision(tmp_path):
    (tmp_path / "t").write_text("year,a,a_cv,b,se_b,c\n1950,2,0.1,,,7\n1951,3,0.2,10,3,8")
    settings = ["stock.cpue.a.sigma=cv", "stock.cpue.b.sigma=cv", "stock.cpue.c.sigma=0.5"]
    found = data("cpue-column-per-series", f"stock.files.cpue={tmp_path / 't'}", *settings)
    assert found.indices.sd == pytest.approx([0.1, 0.2, 0.3, 0.5, 0.5])


@pytest.fixture(scope="module")
def twice():
    return study("stock=x", "analysis=fit", config_dir=CASES / "index-twice-in-a-year").model


def test_two_points_in_a_year_have_the_literal_likelihood(case):
    tree, _ = case("index-twice-in-a-year", "analysis=fit")
    assert tree["data/cpue_year"].values.tolist() == [1998, 2000, 2000, 2004, 2010]
    model = study("stock=x", "analysis=fit", config_dir=CASES / "index-twice-in-a-year").model
    values = tree["fit/estimate"].values[None]
    whales = model.run(values).abundance[0, [48, 50, 50, 54, 60], 0, model.hunted]
    sigma = np.array([0.15, 0.1, 0.1, 0.19, 0.2])
    log_ratio = np.log(np.array([2860, 3220, 3400, 3300, 3500]) / whales)
    residuals = (log_ratio - np.average(log_ratio, weights=sigma**-2)) / sigma
    assert tree["residuals/residual"].values[-5:] == pytest.approx(residuals)
    assert float(tree["fit/nll"].sel(source="cpue")) == pytest.approx(0.5 * residuals @ residuals)


def test_two_points_in_a_year_are_simulated_apart(twice):
    (expected,) = expectations(twice, np.array([[{"growth_rate": 0.04}.get(name, 10_000) for name in twice.names]]))
    rng = np.random.default_rng(1)
    logs = np.log([draw(twice.data, expected, rng).indices.value for _ in range(2000)])
    assert logs.std(axis=0) == pytest.approx([0.15, 0.1, 0.1, 0.19, 0.2], rel=0.06)
    assert abs(np.corrcoef(logs[:, 1], logs[:, 2])[0, 1]) < 0.08


def test_a_hindcast_is_judged_against_an_earlier_year(case):
    tree, _ = case("index-twice-in-a-year", "analysis=diagnostics", "analysis.peels=4")
    mine = tree["hindcast/point_index"].values == "CPUE cpue"
    assert tree["hindcast/previous"].values[mine] == pytest.approx([2860, 2860, (3220 * 3400) ** 0.5, 3300])


def test_points_that_cannot_share_a_year(table, tmp_path):
    with pytest.raises(InputError, match="column 'year': duplicate of row 2"):
        table("cpue", "year,cpue\n1950,2\n1950,2")
    cpue = [{"series": name, "year": 1950, "cpue": value} for name, value in (("a", 1), ("a", 2), ("b", 3))]
    covariance = [{"series": "a", "a": 0.1, "b": 0.05}, {"series": "b", "a": 0.05, "b": 0.1}]
    stock = {"first_year": 1950, "last_year": 2000, "biology": {"dynamics": "logistic"}}
    write_tables(tmp_path, stock, cpue=cpue, cpue_covariance=covariance)
    with pytest.raises(InputError, match="series 'a' has several points in 1950"):
        _ = study("stock=x", "analysis=check", config_dir=tmp_path).model

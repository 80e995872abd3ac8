"""Warnings as data, and Monte Carlo errors in tables, through a tiny method of a user's own."""

import csv
import json

import numpy as np
import pytest

import egi
from egi.cli import main
from egi.engine.jobs import Column, Job, row_by_row
from egi.method import Analysis, Method, Study
from egi.notices import minor, serious, unusable
from egi.report.parts import Report, Section, Table, chance, number
from egi.report.sweep import merged_warnings
from egi.schema import Count, Option
from egi.tables.settings import StockBase
from tests.support import results, said
from tests.test_export import assert_exported


class Stock(StockBase):
    kind: str


class Settings(Option):
    rows: Count


def one_row(row):
    return {"value": row}


def count(study, settings, work):
    work.complete(Job("count", "Counting", "row", settings.rows, row_by_row(one_row), {"value": Column("", "value")}))


def section(run):
    rows = run["count"].sizes["row"]
    cells = [["precise", number(0.0355, 4, 0.0001)], ["rough", number(0.0612, 4, 0.002)]]
    found = Section("Count", status=[f"There are {rows} rows."])
    found.headline = [Table("rates", "Rates.", ["Rate", "Value"], cells)]
    if rows < 5:
        found.warnings = [
            minor("small", "It is small."),
            "Plain text, which has NOT CONVERGED.",
            unusable("too_few", f"Only {rows} rows.", rows=np.int64(rows), rhat=np.nan),
        ]
    return found


@pytest.fixture
def settings(tmp_path, monkeypatch):
    method = Method(
        kind="counting",
        analyses={"count": Analysis(Settings, count)},
        configure=lambda request, settings: Study(stock=request.stock(Stock), seed=request.seed),
        report=lambda: Report([("count", section)]),
        growable=("analysis.rows",),
    )
    monkeypatch.setattr("egi.methods.REGISTERED", [method])
    monkeypatch.chdir(tmp_path)
    for group, text in {"stock": "kind: counting", "analysis": "name: count\nrows: 2"}.items():
        (tmp_path / group).mkdir()
        (tmp_path / group / "count.yaml").write_text(text)
    return ["stock=count", "analysis=count", "cluster=serial", "out=out"]


def test_warnings_are_ranked_stored_and_exported(settings, tmp_path):
    tree = egi.run(*settings, config_dir=".")
    assert tree["warnings/kind"].values.tolist() == ["too_few", "other", "small"]
    assert tree["warnings/severity"].values.tolist() == ["unusable", "serious", "minor"]
    assert json.loads(tree["warnings/figures"].values[0]) == {"rows": 2, "rhat": None}
    for text in (said("out"), (tmp_path / "out/screen.txt").read_text(encoding="utf-8")):
        places = [text.index(words) for words in ("There are 2 rows", "Only 2 rows", "Plain text", "Rates.")]
        assert places == sorted(places) and "It is small." in text
    assert main(["--export", "out", "out.nc"]) == 0
    assert_exported(tree, tmp_path / "out.nc")


def test_warnings_follow_a_run_that_is_rebuilt_or_grown(settings, tmp_path):
    egi.run(*settings, config_dir=".")
    written = (tmp_path / "out/results.zarr/zarr.json").stat().st_mtime_ns
    (tmp_path / "out/report.html").unlink()
    assert egi.run(*settings, config_dir=".")["warnings"].sizes["warning"] == 3 and "Only 2 rows" in said("out")
    assert (tmp_path / "out/results.zarr/zarr.json").stat().st_mtime_ns == written

    assert egi.run(*settings, "analysis.rows=3", config_dir=".")["warnings/message"].values[0] == "Only 3 rows."
    tree = egi.run(*settings, "analysis.rows=5", config_dir=".")
    assert tree["warnings/kind"].values.tolist() == []
    assert main(["--export", "out", "out.nc"]) == 0
    assert_exported(tree, tmp_path / "out.nc")


def test_a_store_is_not_complete_without_its_warnings(settings, monkeypatch):
    def interrupt(run):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(globals(), "section", interrupt)
        egi.run(*settings, config_dir=".")
    assert not results("out").attrs["complete"]
    tree = egi.run(*settings, config_dir=".")
    assert tree.attrs["complete"] and tree["warnings"].sizes["warning"] == 3


def test_a_sweep_names_the_runs_of_each_warning(settings, tmp_path):
    egi.sweep(*settings, "analysis.rows=2,3", config_dir=".")
    lines = (tmp_path / "out/comparison/summary.txt").read_text(encoding="utf-8").splitlines()
    assert [line for line in lines if "warning" in line.lower()] == [
        "WARNING: analysis.rows=2: Only 2 rows.",
        "WARNING: analysis.rows=3: Only 3 rows.",
        "WARNING: Plain text, which has NOT CONVERGED.",
        "Lesser warning: It is small.",
    ]


def test_many_warnings_of_a_kind_are_counted_and_keep_their_severity():
    names = list("abcde")
    merged = merged_warnings(names, [[serious("misfit", f"In {name}.")] for name in names])
    assert [one.message[:15] for one in merged] == ["a: In a.", "b: In b.", "c, d, e: 3 more"]
    assert {one.severity for one in merged} == {"serious"}


def test_a_negligible_error_is_left_out_of_a_cell_and_kept_elsewhere(settings, tmp_path):
    egi.run(*settings, config_dir=".")
    screen = (tmp_path / "out/screen.txt").read_text(encoding="utf-8")
    assert "0.0355\n" in screen and "0.0612 ± 0.0020" in screen and "errors are left out" in screen
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert '0.0355<span class="negligible"> ± 0.0001</span>' in page and "<td>0.0612 ± 0.0020</td>" in page
    with open(tmp_path / "out/tables/rates.csv", encoding="utf-8-sig") as file:
        assert [row["Value: Monte Carlo error"] for row in csv.DictReader(file)] == ["0.0001", "0.002"]


def test_which_errors_matter():
    assert [number(16_234, 0, error).brief for error in (150, 350)] == ["16,234", "16,234 ± 350"]
    assert [number(2, 0, error).brief for error in (0, 0.4, 2)] == ["2", "2", "2 ± 2"]
    assert [chance(share, 0.002).brief for share in (0.01, 0.5, 0.99)] == ["1.0 ± 0.2%", "50.0%", "99.0 ± 0.2%"]

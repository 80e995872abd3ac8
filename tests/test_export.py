"""One file, R, spreadsheets, and a store saved again."""

import csv
import shutil
import subprocess
import warnings

import pytest
import xarray as xr

from egi.cli import main
from tests.support import ROOT, assert_same, results
from tests.test_docs import blocks


@pytest.fixture(scope="module")
def exported(assessment_folder, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "results.nc"
    assert main(["--export", str(assessment_folder), str(path)]) == 0
    return path


def assert_exported(tree, path):
    with xr.open_datatree(path) as found:
        assert set(found.groups) == {group for group in tree.groups if "work" not in group.split("/")}
        for group in found.groups:
            xr.testing.assert_equal(found[group].to_dataset(), tree[group].to_dataset())
            assert set(found[group].attrs) == set(tree[group].attrs)
            assert all(found[group][name].attrs == one.attrs for name, one in tree[group].data_vars.items())


def test_the_export_holds_the_store(assessment, exported):
    assert_exported(assessment, exported)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_recipe(assessment, exported):
    (code,) = [code for language, code, _ in blocks(ROOT / "docs/results.md") if language == "r"]
    ran = subprocess.run(["Rscript", "-e", code], cwd=exported.parent, capture_output=True, text=True, check=True)
    median = assessment["history/abundance"].sel(area="total", component="one_plus", quantile=0.5)[-1]
    assert f"{float(median):.0f}" in ran.stdout and (exported.parent / "trajectory.pdf").stat().st_size > 3000


def test_an_export_is_refused_rather_than_wrong(run, tmp_path, capsys):
    tree, arguments = (
        run("trial=influx_K20000", "trial.outer=90", "trial.inner=20"),
        ["--export", str(tmp_path / "out")],
    )
    assert main([*arguments, str(tmp_path / "a.nc")]) == 0 == main([*arguments, str(tmp_path / "a.nc")])
    assert_exported(tree, tmp_path / "a.nc")
    assert (
        main([*arguments, str(tmp_path / "out/report.html")]) == 2
        and "not an earlier export" in capsys.readouterr().err
    )
    (tmp_path / "out/results.zarr/trial/deviance/0").unlink()
    assert main([*arguments, str(tmp_path / "b.nc")]) == 2 and "trial/deviance" in capsys.readouterr().err.replace(
        "\\", "/"
    )
    assert not (tmp_path / "b.nc").exists()


def test_plain_xarray_saves_a_store_again(run, tmp_path):
    returned = run("analysis=fit")
    returned.to_zarr(tmp_path / "older/results.zarr", zarr_format=2)
    assert_same(results(tmp_path / "older"), returned)
    with warnings.catch_warnings(action="ignore"):  # zarr's own, about strings in its format 3
        results(tmp_path / "out").to_zarr(tmp_path / "again/results.zarr")
        assert_same(results(tmp_path / "again"), results(tmp_path / "out"))


def test_tables_open_in_a_spreadsheet(run, tmp_path):
    tree = run("analysis=fit")
    content = (tmp_path / "out/tables/table_11_estimates.csv").read_bytes()
    rows = {row[0]: row[1] for row in csv.reader(content.decode("utf-8-sig").splitlines())}
    assert content.startswith(b"\xef\xbb\xbf") and "λ1 male" in rows
    assert float(rows["r (rise in calving)"]) == float(tree["fit/r"])
    assert not [name for name in rows if name.startswith(("'", "-"))]

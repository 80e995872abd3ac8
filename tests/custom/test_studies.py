"""Labels, grids, failures, the summary and the report of `egi.simulate`."""

import enum
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import egi
from egi.export import export
from tests.support import results, said


def draw(rng, size, sd=1.0):
    return {"mean": sd * rng.normal(size=size).mean(), "first": [rng.random(), size]}


def rows_computed(folder):
    return sum(job["rows"] for job in json.loads(Path(folder, "execution.json").read_text()))


def test_a_grid_is_its_cells_with_the_same_random_numbers(study):
    tree = study(draw, 200, grid={"size": [4, 25], "sd": np.array([1.0, 2.0, 3.0])})
    means = tree["simulation/mean"]
    assert means.dims == ("size", "sd", "replicate") and tree["summary/first"].dims == ("size", "sd", "first_dim_0")
    assert np.array_equal(means.sel(size=25, sd=1), study(draw, 200, arguments={"size": 25})["simulation/mean"])
    assert np.array_equal(means.sel(sd=2), 2 * means.sel(sd=1))
    summary = tree["summary"]
    xr.testing.assert_allclose(summary["mean"], means.mean("replicate"))
    xr.testing.assert_allclose(summary["mean_error"], means.std("replicate", ddof=1) / 200**0.5)
    expected = means.quantile(summary["quantile"].values, "replicate")
    xr.testing.assert_allclose(summary["mean_quantile"], expected.transpose("size", "sd", "quantile"))
    assert egi.simulate(draw, grid={"size": [4, 25]}, only=3)[(25,)]["mean"] == means.sel(size=25, sd=1)[3]


def test_the_error_of_a_quantile(study):
    summary = study(lambda rng: {"x": rng.normal(size=100)}, 400)["summary"].dataset.sel(quantile=0.75)
    exact = np.sqrt(0.75 * 0.25 / 400) / stats.norm.pdf(stats.norm.ppf(0.75))
    assert summary["x_quantile_error"].mean() == pytest.approx(exact, rel=0.05)


def test_growing_computes_only_what_is_new_and_loses_nothing(study):
    steps = [(20, [4], 20), (20, [9, 4], 20), (50, [9], 30), (50, [4, 9, 16], 80), (50, [16, 4], 0)]
    for replicates, sizes, new in steps:
        grown = study(draw, replicates, grid={"size": sizes}, out="same")
        assert rows_computed("same") == new
        assert grown["simulation"].equals(study(draw, replicates, grid={"size": sizes})["simulation"])


def test_a_grid_of_objects_knows_each_by_its_contents(study):
    def function(rng, prior, centre):
        return {"x": centre(prior.rvs(5))}

    def run(wide):
        priors = {"narrow": stats.norm(0, 1), "wide": stats.norm(0, wide)}
        return study(function, grid={"prior": priors, "centre": [np.mean, np.median]}, out="same")["simulation/x"]

    for wide in (2, 3):
        found = run(wide).sel(centre="median")
        np.testing.assert_allclose(found.sel(prior="wide"), wide * found.sel(prior="narrow"))
    assert rows_computed("same") == 60


def test_failures_are_recorded_after_a_run_that_stopped_at_one(study):
    def function(rng, limit):
        x = rng.random()
        return {"x": x if x < limit else {}[f"too größ {x}"]}

    with pytest.raises(egi.EgiError, match=r"\(limit=0.5\) raised KeyError"):
        study(function, 100, grid={"limit": [1.0, 0.5]}, out="same")
    done = int(results("same")["work/replicates/done"].sum())
    with pytest.warns(UserWarning, match="of 200 replicates failed"):
        tree = study(function, 100, grid={"limit": [1.0, 0.5]}, out="same", errors="record")
    assert rows_computed("same") == 200 - done < 120
    whole, cut = (tree["simulation"].dataset.sel(limit=limit) for limit in (1, 0.5))
    is_high = (whole["x"] >= 0.5).values
    assert np.array_equal(cut["failed"], is_high) and np.array_equal(cut["x"].isnull(), is_high)
    assert cut["message"].values.tolist() == [
        f"KeyError: 'too größ {x}'" * (x >= 0.5) for x in whole["x"].values.tolist()
    ]
    assert tree["summary/failures"].values.tolist() == [0, is_high.sum()]
    assert tree["summary/x"][1] == pytest.approx(whole["x"][~is_high].mean())
    with pytest.raises(egi.EgiError, match=r'(?s)failed: KeyError.*errors="record"'):
        study(function, 100, grid={"limit": [1.0, 0.5]}, out="same")
    assert results("same")["summary"].equals(tree["summary"])  # the refused call took nothing away
    assert not study(function, 100, grid={"limit": [1.0]}, out="same")["simulation/failed"].any()


def test_the_first_replicates_may_fail(study):
    with pytest.warns(UserWarning, match="failed"):
        tree = study(lambda rng: {"x": 1 / int(rng.random() < 0.1)}, 60, errors="record")
    assert tree["simulation/failed"][0] and 0 < tree["summary/x_count"] < 20
    with pytest.raises(egi.EgiError, match="all failed"):
        study(lambda rng: 1 / 0, errors="record")


def test_each_replicates_labels_are_aligned(study):
    def function(rng):
        order = rng.permutation(3)
        counts = pd.Series([1.0, 2.0, 3.0], pd.Index(["a", "b", "c"], name="area")).iloc[order]
        table = xr.DataArray([[1, 2], [3, 4]], {"sex": ["f", "m"], "age": [0, 1]})
        return {"counts": counts, "some": counts.drop("b"), "table": table.T if order[0] else table}

    found = study(function)["simulation"].dataset
    assert (found["counts"].sel(area=["a", "b", "c"]) == [1, 2, 3]).all()
    assert found["some"].sel(area="b").isnull().all() and (found["some"].sel(area="c") == 3).all()
    assert (found["table"].sel(sex="m", age=0) == 3).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng: {"x": pd.Series([1.0], [rng.integers(5)])}, "the labels of 'x_dim_0'"),
        (lambda rng: {"x": xr.DataArray(1.0, attrs={"units": rng.choice(["m", "km"])})}, "the units of 'x'"),
        (lambda rng: {"x": xr.DataArray([1], dims="a"), "y": xr.DataArray([1, 2], dims="a")}, "along 'a'"),
        (lambda rng: {"x": [pd.Series([1], ["a"]), pd.Series([1], ["b"])]}, "labels would be lost"),
        (lambda rng: {"x": {"a": 1}}, "'x' is a dict"),
        (lambda rng: {"x": "best"}, "'x' holds text"),
        (lambda rng: {"N/K": 1}, "without any of /"),
    ],
)
def test_labels_that_cannot_be_kept_are_refused(study, function, message):
    with pytest.raises(egi.EgiError, match=message):
        study(function)


def test_dates_tables_and_units_survive_and_are_exported(study):
    days = pd.date_range("2020-01-01 06:00", periods=2, name="day")

    def function(rng):
        levels = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["area", "age"])
        return {
            "table": pd.DataFrame({"low": [1, 2], "high": pd.array([3, None], "Int64")}, days).rename_axis(
                columns="end"
            ),
            "levels": pd.Series([5.0, 6.0], levels),
            "wait": xr.DataArray(2.5, attrs={"units": "days"}),
            "when": days[rng.integers(2)] if rng.random() < 0.9 else np.nan,
            "span": np.timedelta64(36, "h"),
            "nothing": np.empty(0),
        }

    tree = study(function, out="dates", errors="record")
    export(Path("dates"), Path("dates.nc"))
    for found in (tree["simulation"].dataset, xr.open_datatree("dates.nc")["simulation"].dataset):
        first = found.sel(replicate=0)
        np.testing.assert_array_equal(first["table"].sel(end="high", day=days), [3, np.nan])
        assert first["levels"].sel(area="b", age=2) == 6 and first["nothing"].size == 0
        assert first["wait"] == 2.5 and first["wait"].attrs["units"] == "days" and first["message"] == ""
        assert first["span"] == np.timedelta64(36, "h")
        assert set(found["when"].to_series().dropna()) == set(days) and found["when"].isnull().any()


def test_a_result_named_as_a_summary_is_kept_apart(study):
    summary = study(lambda rng: {"x": rng.normal(), "x_error": 7.0, "quantile": 1.0})["summary"]
    assert summary["x_error"] < 1 and summary["x_error_"] == 7 and summary["quantile"] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"size": 4}}, "'size' needs a list"),
        ({"grid": {"size": [4, 4]}}, "none twice"),
        ({"grid": {"size": [4]}, "arguments": {"size": 4}}, "in arguments too"),
        ({"grid": {"size": [object()]}}, "as a dict, by label"),
        ({"arguments": {"size": 4, "sdd": 1}}, r"takes \(rng, size, sd\).*'sdd'"),
        ({}, "missing a required argument: 'size'"),
        ({"errors": "ignore"}, "errors=ignore"),
        ({"cluster": 2.5}, "number of workers"),
        ({"arguments": [4]}, "arguments: give a dict"),
    ],
)
def test_mistakes_are_named(study, keys, message):
    with pytest.raises(egi.InputError, match=message):
        study(draw, **keys)


def test_the_report(tmp_path):
    def function(rng, size, kind):
        return draw(rng, size)

    grid = {"size": [4, 25], "kind": ["<b>=1", "$x$"]}
    tree = egi.simulate(function, 50, out=tmp_path, cluster="serial", grid=grid)
    table = pd.read_csv(tmp_path / "tables/summary.csv").query("Result == 'mean'")
    np.testing.assert_allclose(table["Mean: Monte Carlo error"], tree["summary/mean_error"].values.ravel())
    assert "<b>=1" in said(tmp_path) and "synthetic" in said(tmp_path) and (tmp_path / "figures/grid.png").exists()


def test_missing_and_infinite_results_are_said(study, capsys):
    def function(rng):
        x = rng.random()
        is_low = x < 0.5
        return {
            "x": x,
            "none": None if is_low else x,
            "na": pd.NA if is_low else x,
            "ratio": np.inf if is_low else x,
        }

    tree = study(function)
    high = tree["simulation/x"].where(tree["simulation/x"] >= 0.5)
    assert tree["summary/none"] == tree["summary/na"] == pytest.approx(float(high.mean()))
    assert tree["warnings/kind"].values.tolist() == ["results_missing", "results_infinite"]
    assert "NaN in na, none." in capsys.readouterr().err


def test_a_missing_date(study):
    found = study(lambda rng: {"when": pd.NaT if rng.random() < 0.5 else pd.Timestamp("2020")})["simulation/when"]
    assert 0 < found.isnull().sum() < 30 and (found.dropna("replicate") == np.datetime64("2020")).all()


def test_members_of_an_enum_are_labelled_by_name(study):
    Sex = enum.Enum("Sex", ["female", "male"])
    tree = study(lambda rng, sex: {"x": sex.value}, grid={"sex": list(Sex)})
    assert tree["summary/x"].to_series().to_dict() == {"female": 1, "male": 2}


def test_the_report_bounds_a_share_of_one_and_keeps_its_legend_on_the_page(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("egi.report.drawing.as_png", lambda stamp, figure: figures.append(figure) or b"")
    grid = {"effect": 0.1 * np.arange(1, 4), "estimator": [f"a long name, number {i}" for i in range(9)]}
    egi.simulate(lambda rng, **_: {"reject": True}, 5, out=tmp_path, cluster="serial", grid=grid)
    assert "3/n" in said(tmp_path) and "0.30000" not in (tmp_path / "summary.txt").read_text()
    legend = figures[0].legends[0].get_window_extent()
    assert legend.x0 >= 0 and legend.y0 > figures[0].axes[0].title.get_window_extent().y1

"""Result folders: resuming, growing, and surviving damage."""

import errno
import json
import warnings

import numpy as np
import pytest

from egi import EgiError, InputError
from egi.engine import files, store
from egi.engine.folder import locked
from egi.engine.ledger import Ledger
from egi.methods.sexratio.analyses.nested import NestedTest
from tests.support import ROOT, assert_same, results

TRIAL = "trial=influx_K75000", "trial.outer=90", "trial.inner=40"
CHAINS = "analysis=project", "analysis.chains=2", "analysis.projection_draws=300", "analysis.catches=100"


def computed(folder):
    return {entry["job"]: entry["rows"] for entry in json.loads((folder / "execution.json").read_text())}


def interrupt_after(monkeypatch, group, units):
    record = Ledger.record

    def interrupting(self, unit, values):
        if self.job.group == group and unit.number == units:
            raise KeyboardInterrupt
        record(self, unit, values)

    monkeypatch.setattr(Ledger, "record", interrupting)


def test_an_unfinished_store_shows_what_is_missing_and_resumes(run, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, "trial", 10)
        run(*TRIAL)
    with warnings.catch_warnings(action="error"):
        partial = results(tmp_path / "out").load()
    assert partial.attrs["complete"] == 0 and "rejection_rate" not in partial["trial"]
    assert (
        partial["trial/done"].values.tolist()
        == partial["trial/deviance"].notnull().values.tolist()
        == [True] * 20 + [False] * 70
    )
    assert_same(run(*TRIAL), run(*TRIAL, out="fresh"))
    assert computed(tmp_path / "out") == {"trial": 70}


def test_a_finished_run_computes_and_rewrites_nothing(run, tmp_path, capsys):
    def stamps():
        return {
            path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file() and path.name != "egi.lock"
        }

    run(*TRIAL)
    before = stamps()
    run(*TRIAL)
    assert "nothing to compute" in capsys.readouterr().err and stamps() == before


def test_a_trial_grows(run, tmp_path):
    run(*TRIAL, "trial.outer=87")
    assert_same(run(*TRIAL, "trial.outer=130"), run(*TRIAL, "trial.outer=130", out="fresh"))
    assert computed(tmp_path / "out") == {"trial": 43}
    assert "130 synthetic" in (tmp_path / "out/report.html").read_text()


def test_chains_resume_and_grow(run, tmp_path, monkeypatch):
    run(*CHAINS, "analysis.draws=1000")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, "work/chains", 3)
        run(*CHAINS, "analysis.draws=6000")
    assert "posterior" not in results(tmp_path / "out").children
    assert_same(run(*CHAINS, "analysis.draws=6000"), run(*CHAINS, "analysis.draws=6000", out="fresh"))
    assert computed(tmp_path / "out")["work/chains"] == 3 and "work/warmup" not in computed(tmp_path / "out")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("seed=2", "seed is 1 there and 2 here"),
        ("trial.outer=50", "trial.outer is 90 there and 50 here"),
        ("trial.inner=41", "trial.inner"),
        ("analysis=fit", "analysis is"),
    ],
)
def test_other_settings_are_refused(run, tmp_path, change, message):
    before = run(*TRIAL).load()
    with pytest.raises(InputError, match=message):
        run(*TRIAL, change)
    assert results(tmp_path / "out").identical(before)


def test_tables_are_known_by_their_contents(run, tmp_path):
    run(*TRIAL)
    content, moved = (
        (ROOT / "data/wg_minke_synthetic/catches.csv").read_text(),
        {"stock.files.catches": tmp_path / "moved.csv"},
    )
    (tmp_path / "moved.csv").write_text(content)
    run(*TRIAL, moved)
    (tmp_path / "moved.csv").write_text(content.replace("0,0,10", "0,0,11"))
    with pytest.raises(InputError, match="the contents of the catches table differ"):
        run(*TRIAL, moved)


@pytest.mark.parametrize("name", ["results.zarr/anything", "report.html"])
def test_someone_elses_files_are_left_alone(run, tmp_path, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_text("mine")
    with pytest.raises(InputError, match=r"results\.zarr"):
        run(*TRIAL)
    assert (tmp_path / "out" / name).read_text() == "mine"


def test_damaged_chunks_are_computed_again(run, tmp_path, monkeypatch):
    monkeypatch.setattr("egi.engine.ledger._usual_chunk_rows", lambda job: 2)
    before = run(*TRIAL).load()
    trial = tmp_path / "out/results.zarr/trial"
    (trial / "inner_deviance/3.0").write_bytes((trial / "inner_deviance/3.0").read_bytes()[:30])
    content = (trial / "deviance/5").read_bytes()
    (trial / "deviance/5").write_bytes(content[:-6] + bytes([content[-6] ^ 1]) + content[-5:])
    (trial / "percentile/7").unlink()
    with pytest.raises(OSError, match="damaged chunk"):
        store.Store.open(trial.parent).read("trial/deviance")
    with pytest.raises(RuntimeError, match="Zstd"):  # plain xarray notices too
        results(tmp_path / "out")["trial/deviance"].load()
    assert_same(run(*TRIAL), before)
    assert computed(tmp_path / "out") == {"trial": 6}


@pytest.mark.parametrize("is_damaged", [False, True])
def test_draws_are_stored_once_and_the_chains_still_grow(run, tmp_path, is_damaged):
    chains = "analysis=mcmc", "analysis.chains=2", "stock=x"
    folder = {"config_dir": ROOT / "tests/cases/two-surveys-one-year"}
    assert "draws" not in run(*chains, "analysis.draws=5000", **folder)["work/chains"]
    if is_damaged:
        (tmp_path / "out/results.zarr/posterior/K/0.0.0").unlink()
    grown = run(*chains, "analysis.draws=7500", **folder)
    assert computed(tmp_path / "out")["work/chains"] == (6 if is_damaged else 2)
    assert_same(grown, run(*chains, "analysis.draws=7500", out="fresh", **folder))


def test_a_disk_that_fills_at_any_moment(run, tmp_path, monkeypatch):
    small, replace, writes = (*TRIAL, "trial.outer=3"), files.os.replace, []
    with monkeypatch.context() as patch:
        patch.setattr(files.os, "replace", lambda *paths: (writes.append(paths), replace(*paths)))
        fresh = run(*small, out="fresh").load()
    for room in np.linspace(0, len(writes) - 1, 14).astype(int):
        left = iter(range(room))

        def filling(*paths, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(*paths)

        with monkeypatch.context() as patch, pytest.raises(EgiError, match="Free some space"):
            patch.setattr(files.os, "replace", filling)
            run(*small, out=f"out{room}")
        if (tmp_path / f"out{room}/results.zarr").exists() and (tree := results(tmp_path / f"out{room}").load()).attrs[
            "complete"
        ]:
            assert_same(tree, fresh)
        assert_same(run(*small, out=f"out{room}"), fresh)


def test_a_folder_in_use_is_refused(run, tmp_path):
    with locked(tmp_path / "out"), pytest.raises(EgiError, match=r"in use by another run \(process \d+"):
        run(*TRIAL)
    assert run(*TRIAL).attrs["complete"]


def test_a_failing_unit_is_named_and_can_be_rerun_alone(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(NestedTest, "run", lambda *arguments: 1 / 0)
        with pytest.raises(
            EgiError, match=r"(?s)Unit trial:0 \(outer 0 to 1\) failed: ZeroDivisionError.*cluster.unit=trial:0"
        ):
            run(*TRIAL)
        with pytest.raises(ZeroDivisionError):
            run(*TRIAL, "cluster.unit=trial:7")
    with pytest.raises(EgiError, match="Unit trial:7 ran without error"):
        run(*TRIAL, "cluster.unit=trial:7")

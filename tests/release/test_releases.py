"""What was promised by each release still holds. experiments/pin_release.py records a release."""

import inspect
import json
import re
import runpy
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import yaml

import egi
from egi import version
from egi.cli import main
from egi.config.locations import options
from egi.custom.released import released_digest
from egi.engine.ledger import Ledger
from egi.schema import flatten
from tests.support import results, said

HERE = Path(__file__).parent
ASSESSMENTS = ["fin_fit", "assessment", "trial", "limits", "peels", "model_free", "minke_fit"]
ADVICE = ["catch_limit", "evaluation", "iwc_trial", "own_rule", "tuning"]
every_run = pytest.mark.parametrize(
    ("release", "name"), [("0.1.0", name) for name in ASSESSMENTS] + [("0.2.0", name) for name in ASSESSMENTS + ADVICE]
)
every_release = pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    safely = {"filter": "data"} if hasattr(tarfile, "data_filter") else {}
    for path in HERE.glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder / path.name.removesuffix(".tar.xz"), **safely)
    return folder


@pytest.fixture
def release():
    return "0.2.0"


@pytest.fixture
def surface(unpacked, release, monkeypatch):
    monkeypatch.chdir(unpacked / release)
    return json.loads(Path("surface.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in (folder / "results.zarr").rglob("*") if path.is_file()}


def test_python_names():
    assert {"EgiError", "InputError", "__version__", "run", "sweep"} <= set(egi.__all__)
    assert issubclass(egi.InputError, egi.EgiError) and egi.InputError("a", "b").problems == ["a", "b"]
    for function in (egi.run, egi.sweep):
        kinds = {name: one.kind.name for name, one in inspect.signature(function).parameters.items()}
        assert kinds == {"overrides": "VAR_POSITIONAL", "config_dir": "KEYWORD_ONLY", "keys": "VAR_KEYWORD"}


@pytest.mark.parametrize(
    "arguments",
    [
        "-h",
        "--help",
        "analysis=fit --cfg",
        "-c job analysis=fit",
        "-m seed=1,2 --cfg job",
        "--multirun trial=glob(influx_K*) --cfg",
        "-cd . stock=mine --cfg",
        "--new-stock a --kind spatial --config-dir new",
        "--new-stock b --kind sex_ratio --config-dir new",
        "cluster=attach cluster.address=auto cluster.workers=2 cluster.patience=5 --cfg",
        "cluster=serial cluster.unit=trial:1 +case.use_marks=false ~out --cfg",
    ],
)
def test_flags(surface, arguments):
    assert main(arguments.split()) == 0


@every_release
def test_options_of_every_group(surface):
    assert [name for group, names in surface["options"].items() for name in names if name not in options(group)] == []


@every_run
def test_every_key_can_be_set_and_keeps_its_default(surface, name, capsys):
    def shown(*more):
        assert main(["-cd", ".", *surface["runs"][name].split(), *more, "--cfg"]) == 0
        return flatten(yaml.safe_load(capsys.readouterr().out))

    then = {
        key: value
        for key, value in flatten(surface["settings"][name]).items()
        if not re.search(r"\.(csv|py)", str(value))
    }
    then.pop("stock.published_results", None)
    now = shown()
    assert {key: now.get(key, "absent") for key in then} == then
    derived = ("cases.", "other_variants.", "true_model.")
    if then.get("scenario.truth") == "rmp":  # its stock is made from the scenario, and no release lets that be set
        derived += ("stock.",)
    keys = [key for key in then if not key.endswith(".name") and not key.startswith(derived)]
    again = shown(*(f"{key}={json.dumps(then[key], separators=(',', ':'))}" for key in keys))
    assert {key: again[key] for key in keys} == {key: then[key] for key in keys}


@every_run
def test_an_old_store_opens_whole_and_is_served_with_its_correction(surface, release, name, capsys):
    before = contents(Path(name))
    assert results(name).load().attrs["egi_version"] == release
    assert main(["-cd", ".", *surface["runs"][name].split(), "cluster=serial", f"out={name}"]) == 0
    printed = capsys.readouterr()
    assert all("since been corrected" in " ".join(text.split()) for text in (printed.out, printed.err, said(name)))
    assert contents(Path(name)) == before


@every_release
def test_an_old_store_gets_its_warnings_in_memory_and_keeps_its_report(surface, release, tmp_path, capsys):
    folder = shutil.copytree("fin_fit", tmp_path / "old")
    settings = [*surface["runs"]["fin_fit"].split(), "cluster=serial", f"out={folder}"]
    before = contents(folder)
    assert main(settings) == 0
    told = capsys.readouterr().out.count("WARNING: This result was made by")
    (folder / "screen.txt").write_text("As the release wrote it.\n")
    assert main(settings) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("As the release wrote it.") and printed.count("WARNING: This result was made by") == told
    found = egi.run(*settings)["warnings"]
    assert found["kind"].values.tolist().count("corrected") == told > 0
    assert contents(folder) == before


@every_run
def test_every_variable_is_still_written(surface, name, run):
    old, new = results(name), run(*surface["runs"][name].split(), config_dir=".")
    assert set(old.attrs) <= set(new.attrs)
    for group in [group for group in old.groups if not group.startswith("/work")]:
        assert set(old[group].attrs) <= set(new[group].attrs)
        for key, variable in old[group].variables.items():
            assert (new[group][key].dims, new[group][key].dtype.kind) == (variable.dims, variable.dtype.kind), key
            if variable.dims == (key,) and variable.dtype.kind == "U":
                assert new[group][key].values.tolist() == variable.values.tolist()
    if "fit" in old.children:
        np.testing.assert_allclose(new["fit/nll"].sum(), old["fit/nll"].sum(), atol=1e-5)


@every_release
def test_projecting_from_an_old_posterior(surface, run):
    settings = {"analysis.posterior": "assessment", "analysis.projection_draws": 100, "analysis.horizon": 5}
    new, old = run("analysis=project", settings), results("assessment")
    np.testing.assert_allclose(new["projection_draws/final_depletion"], old["projection_draws/final_depletion"], 1e-9)
    assert (new["projection/p_ever_below"] >= old["projection/p_below"]).all()
    assert "corrected" in new["warnings/kind"].values


@pytest.mark.parametrize("name", ["catch_limit", "evaluation", "iwc_trial", "own_rule"])
def test_advice_that_was_right_is_unchanged(surface, name, run):
    """The first has the same nominal limit, and the others the same replicates, to the accuracy of the algorithm."""
    old, new = results(name), run(*surface["runs"][name].split(), config_dir=".")
    for variable in (
        ["catch_limit/nominal_limit"] if name == "catch_limit" else ["evaluation/catch", "evaluation/depletion"]
    ):
        np.testing.assert_allclose(
            new[variable], old[variable], rtol=2e-3 if name in ("catch_limit", "iwc_trial") else 1e-6
        )


def test_evaluating_on_an_old_posterior(surface, run):
    settings = ["analysis=evaluate", "procedure=pbr", "analysis.replicates=20", "analysis.horizon=20"]
    new = run(*settings, "analysis.posterior=evaluation")
    np.testing.assert_allclose(new["evaluation/depletion"], results("evaluation")["evaluation/depletion"], rtol=1e-9)
    assert "corrected" in new["warnings/kind"].values


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_users_program_runs_and_gives_the_same_numbers(surface, is_stored, tmp_path, monkeypatch):
    old = results("simulation")["simulation"].to_dataset().load()
    if is_stored:
        shutil.copytree("simulation", tmp_path / "out")
    monkeypatch.setattr(sys, "argv", ["program.py", str(tmp_path / "out")])
    new = runpy.run_path("program.py", run_name="__main__")["tree"]["simulation"]
    for name in old.variables:
        assert new[name].variable.identical(old[name].variable)


def test_an_old_simulation_that_may_repeat_its_streams_says_so(surface, tmp_path):
    """The released store stands for one of a function whose own generator was not seeded for each replicate."""
    held = np.random.default_rng(1)

    def draw(rng, size):
        return {"mean": held.normal()}

    folder = shutil.copytree("simulation", tmp_path / "out")
    with pytest.raises(egi.InputError, match="may have given its replicates repeated"):
        egi.simulate(draw, 40, 3, folder, "serial", {"size": 30})
    metadata_file = folder / "results.zarr/.zmetadata"
    content = json.loads(metadata_file.read_text())
    attrs = content["metadata"][".zattrs"]
    attrs["identity"] = json.dumps(json.loads(attrs["identity"]) | {"code.function": released_digest(draw)})
    metadata_file.write_text(json.dumps(content))
    with pytest.warns(UserWarning, match="same random numbers to many replicates"):
        egi.simulate(draw, 40, 3, folder, "serial", {"size": 30})
    assert (
        len(np.unique(egi.simulate(draw, 40, 3, folder, "serial", {"size": 30}, overwrite=True)["simulation/mean"]))
        == 40
    )


@every_release
def test_an_old_store_is_never_added_to(surface, release, tmp_path):
    before = contents(shutil.copytree("trial", tmp_path / "trial"))
    with pytest.raises(egi.InputError, match=f"egi {release} there"):
        egi.run(*surface["runs"]["trial"].split(), "trial.outer=9", cluster="serial", out=tmp_path / "trial")
    assert contents(tmp_path / "trial") == before


@pytest.mark.parametrize("key", ["build", "numerical_libraries", "processor"])
def test_rows_of_two_installations_never_mix(key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = "trial=influx_K75000", "trial.outer=4", "trial.inner=20", "cluster=serial"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(version.environment(), key, "another")
        patch.setattr(Ledger, "record", lambda *arguments: (_ for _ in ()).throw(KeyboardInterrupt))
        egi.run(*settings)
    (begun,) = Path("outputs").iterdir()
    with pytest.raises(egi.InputError, match="another there"):
        egi.run(*settings, out=begun)
    assert egi.run(*settings).attrs[key] == version.environment()[key] and not results(begun).attrs["complete"]
    if key == "processor":
        assert egi.run(*settings, "cluster.mix_processors=true", out=begun).attrs["processor"] == "mixed"

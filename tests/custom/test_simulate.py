"""`egi.simulate`."""

import json
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr

import egi
from egi.engine.ledger import Ledger
from tests.support import assert_same, results

SCRIPT = """
import dataclasses, os, sys
import egi
import helpers

SCALE, KINDS = {scale}, {{"a", "b", "c"}}

@dataclasses.dataclass
class Noise:
    sd: float
    def draw(self, rng):
        return rng.normal(0, self.sd)

def draw(rng, noise):
    return {{"x": SCALE * helpers.shifted(noise.draw(rng)) + len(KINDS)}}

os.rename(helpers.__file__, "hidden")
try:
    egi.simulate(draw, 40, out=sys.argv[1], cluster=sys.argv[2], arguments={{"noise": Noise(2.0)}})
finally:
    os.rename("hidden", helpers.__file__)
"""


def draw(rng, size=3):
    return {"mean": rng.normal(size=size).mean(), "all": rng.normal(size=(2, size)), "legacy": np.random.random()}


@pytest.fixture
def simulate(tmp_path):
    return lambda function, replicates=50, out="out", **keys: egi.simulate(
        function, replicates, out=tmp_path / out, cluster="serial", **keys
    )


def test_a_script_with_its_own_modules_on_ray(tmp_path):
    def script(*arguments, scale=1, shift=1):
        (tmp_path / "helpers.py").write_text(f"def shifted(x):\n    return x + {shift}\n")
        (tmp_path / "mine.py").write_text("# a comment\n" * len(arguments[1]) + SCRIPT.format(scale=scale))
        return subprocess.run(
            [sys.executable, "-B", "mine.py", *arguments], cwd=tmp_path, capture_output=True, text=True
        )

    assert [script(name, name).returncode for name in ("local", "serial")] == [0, 0]
    assert_same(results(tmp_path / "local"), results(tmp_path / "serial"))
    assert "nothing to compute" in script("local", "serial").stderr
    assert all(
        "the function has changed" in script("local", "serial", **one).stderr for one in ({"scale": 2}, {"shift": 2})
    )


def test_resuming_and_growing(simulate, tmp_path, monkeypatch):
    record = Ledger.record
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            Ledger,
            "record",
            lambda self, unit, values: (
                record(self, unit, values) if unit.number < 5 else (_ for _ in ()).throw(KeyboardInterrupt)
            ),
        )
        simulate(draw)
    done = int(results(tmp_path / "out")["simulation/done"].sum())
    assert_same(simulate(draw, 80), simulate(draw, 80, out="fresh"))
    assert 0 < done == 80 - json.loads((tmp_path / "out/execution.json").read_text())[0]["rows"]
    assert results(tmp_path / "out")["simulation/all"].shape == (80, 2, 3)
    assert simulate(draw, only=7)["mean"] == results(tmp_path / "out")["simulation/mean"][7]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"arguments": {"size": np.int64(4)}}, "argument 'size' has changed"), ({"seed": 2}, "seed is 1")],
)
def test_a_change_is_never_mixed_in(simulate, change, message):
    simulate(draw, arguments={"size": 3})
    with pytest.raises(egi.InputError, match=message):
        simulate(draw, 60, **{"arguments": {"size": 3}} | change)


def test_labels_are_kept(simulate):
    def labelled(rng):
        whales = xr.DataArray(
            rng.poisson(5, (2, 3)), {"sub area": ["Vík", "east"], "year": [2000, 2001, 2002]}, attrs={"units": "whales"}
        )
        return xr.Dataset({"whales": whales, "seen": whales.sum() > 30})

    found = simulate(labelled)["simulation"]
    assert (
        found["whales"].sel({"sub area": "Vík", "year": 2001}).shape == (50,)
        and found["whales"].attrs["units"] == "whales"
    )
    assert (found["seen"] == (found["whales"].sum(["sub area", "year"]) > 30)).all()


def test_a_function_that_changes_its_arguments(simulate):
    def spend(rng, purse):
        purse -= 1
        return {"left": purse}

    assert (simulate(spend, arguments={"purse": np.array([5.0])})["simulation/left"] == 4).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng: {"x": 1 / int(rng.random() < 0.9)}, r"(?s)Replicate (\d+) raised ZeroDivisionError.*only=\1\."),
        (lambda rng: {"x": np.zeros(rng.integers(1, 3))}, r"Replicate \d+ returned another shape .* the shape of 'x'"),
        (lambda rng: {"xy"[rng.integers(2)]: 1}, "the names"),
        (lambda rng: 3.0, "returned float, not a dict"),
        (lambda rng: {"x": "text"}, "not real numbers"),
        (lambda rng: {"done": 1}, "cannot name a result"),
        (lambda rng, lock=threading.Lock(): {"x": 1}, "cannot be sent to the workers"),  # noqa: B008
    ],
)
def test_failures_are_explained(simulate, function, message):
    with pytest.raises(egi.EgiError, match=message):
        simulate(function)

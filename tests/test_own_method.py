"""A method from outside egi runs from overrides to page. docs/development.md shows this same method."""

import re

import pytest

import egi
from egi.methods import REGISTERED
from tests.support import ROOT, said
from tests.test_docs import blocks


@pytest.fixture
def tally(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, code, name in blocks(ROOT / "docs/development.md"):
        if name:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {"__name__": "tally"})
    yield
    REGISTERED.clear()


def test_from_overrides_to_page(tally, run, tmp_path):
    tree = run("stock=calves", "analysis=resample", "analysis.replicates=400", config_dir="my_conf")
    assert tree["resample/total"].shape == (400,) and tree["resample/total"].mean() == pytest.approx(60, abs=1.5)
    assert re.search(r"The total is \d+\.\d ± 0\.\d", said(tmp_path / "out"))
    assert (
        egi.sweep("stock=calves", "analysis=resample", "seed=1,2", cluster="serial", config_dir="my_conf")[1].attrs[
            "seed"
        ]
        == 2
    )


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("analysis.replicates=0", "analysis.replicates=0: must be"),
        ("stock.count=1", "Did you mean 'counts'"),
        ("case=low_m", "case does not apply to stock 'calves'"),
        ("analysis=fit", "Choose from: resample"),
    ],
)
def test_its_settings_are_checked(tally, run, override, message):
    with pytest.raises(egi.InputError, match=message):
        run("stock=calves", "analysis=resample", override, config_dir="my_conf")

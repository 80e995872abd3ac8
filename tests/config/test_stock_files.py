"""Stock files are passed around, so they are data; and Hydra's habits work, or say what does."""

import pytest
import yaml

import egi
from egi.cli import main
from tests.support import ROOT, plan, write_tables

STOCK = "kind: spatial\nbiology: {dynamics: logistic}\nfirst_year: 1990\nlast_year: 2000\nfiles: {catches: c.csv}\n"


def written(folder, text, name="stock/x.yaml"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    "text",
    [
        "note: " + "[" * 3000 + "]" * 3000,
        "".join(f"k{i}: 1\n" for i in range(400_000)),
        "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(30)),
    ],
    ids=["deep", "long", "aliases"],
)
def test_limits(tmp_path, text):
    with pytest.raises(egi.InputError, match=r"x\.yaml"):
        plan("stock=x", config_dir=written(tmp_path, STOCK + text))


@pytest.mark.parametrize("note", ["${oc.env:SECRET}", "${oc.decode:'${oc.env:SECRET}'}", "${ oc.env : SECRET }"])
def test_the_environment_is_not_read(tmp_path, monkeypatch, capsys, note):
    monkeypatch.setenv("SECRET", "hunter2")
    main(["--cfg", "-cd", str(written(tmp_path, STOCK + f'areas: [a]\nnote: "{note}"')), "stock=x", "analysis=check"])
    assert "hunter2" not in (shown := "".join(capsys.readouterr())) and "note" in shown


def test_names_are_kept_as_typed(tmp_path):
    folder = written(tmp_path, STOCK + "areas: [010, 1.10, NO, Ísland]", "stock/x.yml")
    found = plan(
        "stock=x", "stock.title=2024.10", "analysis=project", "analysis.areas={Ísland:1,010:2}", config_dir=folder
    )
    assert (found.study.stock.areas, found.study.stock.title) == (["010", "1.10", "NO", "Ísland"], "2024.10")
    assert found.settings.areas == {"Ísland": 1, "010": 2}


@pytest.mark.parametrize("start", ["\ufeff", "# Mine.\n\n"])
def test_a_trial_file_may_begin_with_a_mark_or_a_comment(tmp_path, start):
    text = start + (ROOT / "conf/trial/influx_K20000.yaml").read_text()
    assert plan("trial=mine", config_dir=written(tmp_path, text, "trial/mine.yaml")).study.trial.K == 20_000


def test_hydras_habits(capsys):
    assert main(["--cfg", "analysis=fit"]) == 0 and yaml.safe_load(capsys.readouterr().out)["analysis"]["name"] == "fit"
    assert plan("~trial").identity == plan("trial=null").identity == plan().identity
    assert plan("out=outputs/${now:%Y}").root.out[8:].isdigit()
    with pytest.raises(egi.InputError, match="Set out="):
        plan("hydra.run.dir=x")


def test_one_area_has_no_total_beside_it(run, tmp_path):
    surveys = [{"year": year, "estimate": 5000, "cv": 0.2} for year in (1992, 1999)]
    write_tables(
        tmp_path,
        {"biology": {"dynamics": "logistic"}, "first_year": 1980, "last_year": 2000},
        catches=[{"year": 1985, "catch": 900}],
        surveys=surveys,
    )
    run("stock=x", "analysis.simulations=20", "analysis.jitters=5", "analysis.draws=2500", config_dir=tmp_path)
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "All areas" not in page and "worst area" not in page and ">0.0 ±" not in page

import shlex

import pytest

import egi
from egi.cli import main
from egi.config.locations import groups, options
from egi.engine.workers import Workers
from tests.support import command, plan, study


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trial=influx_K7500", "Did you mean 'influx_K75000'?"),
        ("analysis=fitt", "analysis=fitt: no such analysis"),
        ("sead=3", "sead: no such key. Did you mean 'seed'?"),
        ("fit", "'fit' is not of the form key=value"),
        ("case.natural_mortalty=0.02", "Did you mean 'natural_mortality'?"),
        ("case.natural_mortality=-0.1", "case.natural_mortality=-0.1: must be greater than 0"),
        ("case.mark_detection=lots", "case.mark_detection=lots"),
        ("analysis=fit analysis.draws=100", "analysis.draws: no such key for analysis=fit"),
        ("analysis=limits", "analysis=limits is not for stock 'egi_fin'"),
        ("msyr=0.01", "msyr does not apply to stock 'egi_fin'"),
        ("stock.files.catches=nowhere.csv", "nowhere.csv: no such file"),
        ("stock.files.catchs=x.csv", "Did you mean 'catches'?"),
        ("stock.biology.maturity=40", "plus_group must be"),
        ("stock.parameters.K.bounds=[100,500]", "no parameters within their bounds let the catches be taken"),
        ("stock.parameters.K_atlantis.value=3", "stock.parameters.K_atlantis: no such parameter"),
        ("analysis=project analysis.catches=[-5]", "analysis.catches.0=-5"),
        ("analysis=project analysis.areas={atlantis:1}", "analysis.areas: unknown area 'atlantis'"),
        ("analysis=project analysis.posterior=nowhere", "nowhere does not exist"),
        ("analysis=retrospective analysis.peels=900", "analysis.peels=900 is too many"),
        ("trial=influx_K75000 trial.K=5000", "trial.K=5000 is too small"),
        ("trial=influx_plus20 trial.K=12600", "trial.K=12600 is too small"),
        ("trial=influx_K75000 trial.K=900000", "above stock.largest_K"),
        ("trial=influx_K75000 trial.outer=0", "trial.outer=0"),
        ("trial=influx_K75000 trial.inner=true", "trial.inner=True"),
        ("trial=influx_K75000 trial.outr=5", "Did you mean 'outer'?"),
        ("trial=influx_K75000 model=site_fidelity", "cannot estimate data from"),
        ("trial=influx_K75000 msyr=0.9", "msyr=0.9"),
        ("trial=influx_K75000 seed=-1", "seed=-1"),
        ("trial=influx_K75000 cluster.workers=0", "cluster.workers=0"),
        ("trial=influx_K75000 trial.outer=10000000 trial.inner=100000000", "GB of disk"),
        ("analysis=mcmc analysis.draws=100000000000", "This run needs about"),
        ("stock=wg_minke analysis=trial", "Choose a trial"),
        ("stock=wg_minke analysis=profile analysis.K=[9000]", "analysis.K=9000 is too small"),
        ("stock=wg_minke analysis=retrospective analysis.peels=20", "Lower analysis.peels to 18"),
        ("seed=1,2", "Add -m"),
        ("-m trial=influx_K75000 trial.K=75000,5000", "trial.K=5000 is too small"),
        ("--config-dir nowhere", "nowhere is not a folder"),
        ("trial=influx_K75000 cluster=attach cluster.address=127.0.0.1:9", "no Ray head answers at 127.0.0.1:9"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(arguments, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Workers, "start", lambda self: pytest.fail("Ray was started"))
    assert main([*shlex.split(arguments), f"out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"kind: [spatial", "not valid YAML"),
        (b"- 1", "key: value"),
        (b"title: x", "'kind' must be"),
        (b"kind: spatial", "stock.areas is missing"),
        (b"title: \xcd", "UTF-8"),
    ],
)
def test_a_broken_stock_file_is_named(tmp_path, content, message):
    (tmp_path / "stock").mkdir()
    (tmp_path / "stock/mine.yaml").write_bytes(content)
    with pytest.raises(egi.InputError, match=f"mine.yaml.*{message}"):
        study("stock=mine", config_dir=tmp_path)


def test_help_lists_every_option():
    shown = command("--help", check=True).stdout
    assert [name for group in groups() for name in options(group) if name not in shown] == []


def test_the_same_settings_lead_to_the_same_folder():
    name = plan("analysis=fit").default_name
    assert name.startswith("egi_fin-fit-base-published-")
    assert plan("seed=1", "variant=published", "analysis=fit", "cluster=serial").default_name == name
    assert plan("analysis=fit", "case.mark_loss=0.1").default_name != name


def test_the_two_switches_are_independent():
    variant = study("analysis=fit", "variant.recruitment_delay=true").variant
    assert (variant.name, variant.recruitment_delay, variant.surveys_count_double) == ("custom", True, True)


def test_paths_with_spaces_and_accents(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "veiði (ný).csv").write_text("year,area,catch\n1950,far_east,5")
    assert main(["analysis=check", "stock.files.catches=veiði (ný).csv", "stock.files.marks=null", "out=úrslit 1"]) == 0
    assert "veiði (ný).csv" in capsys.readouterr().out and (tmp_path / "úrslit 1/report.html").exists()

"""A rule of one's own: its state, its random numbers, and knowing when its results are out of date."""

import os
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy import stats

import egi
from tests.support import said

TRIAL = "scenario=rmp_t1_d1", "analysis.horizon=20", "analysis.replicates=20"
HELD = np.random.default_rng(1)
SEEN = []
LARGE = np.zeros(100_000)


@pytest.fixture(autouse=True)
def briefly(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("egi.report.drawing.as_png", lambda stamp, figure: b"")


def limits(tree):
    return tree["evaluation/limit"].values[:, :-1:5]


def test_state_and_earlier_limits(run):
    def rule(history, step):
        SEEN.append(history.year)
        if history.year >= 10:
            LARGE[0] += 1
        assert len(history.limits) == len(SEEN) - 1 and LARGE[0] == max(len(SEEN) - 2, 0)
        return history.limits[-1] + step if len(history.limits) else 0.001 * history.replicate

    found = limits(run(*TRIAL, {"procedure.step": 0.01}, procedure=rule))
    np.testing.assert_allclose(found, 0.001 * np.arange(20)[:, None] + 0.01 * np.arange(4))
    assert not SEEN and not LARGE.any()


def test_random_rules_are_independent_and_the_same_on_ray(run, tmp_path):
    prior = stats.uniform()
    ways = [
        lambda history: history.rng.random(),
        lambda _: HELD.random(),
        lambda _: prior.rvs(),
        lambda _: np.random.rand(),
    ]

    def rule(history):
        return 0.1 * ways[history.replicate % 4](history)

    found = limits(run(*TRIAL, "analysis.replicates=150", procedure=rule))
    assert len(np.unique(found)) == found.size and stats.kstest(10 * found.ravel(), "uniform").pvalue > 0.001
    assert np.array_equal(limits(egi.run(*TRIAL, procedure=rule, out=tmp_path / "ray")), found[:20])


def test_a_file_or_anything_else_that_the_rule_reads(run, monkeypatch):
    def rule(history):
        return float(Path("share.txt").read_text()) * float(os.environ["RATE_FOR_A_TEST"])

    Path("share.txt").write_text("0.1")
    monkeypatch.setenv("RATE_FOR_A_TEST", "1")
    for _ in range(2):
        assert np.allclose(limits(run(*TRIAL, procedure=rule)), 0.1)
    monkeypatch.setenv("RATE_FOR_A_TEST", "2")
    with pytest.raises(egi.InputError, match="no longer gives the limits"):
        run(*TRIAL, procedure=rule)
    for share in (0.1, 0.05):  # with no out=, it is computed beside the old result
        Path("share.txt").write_text(str(share))
        assert np.allclose(limits(egi.run(*TRIAL, procedure=rule, cluster="serial")), 2 * share)
    with pytest.raises(egi.InputError, match=r"share\.txt has changed"):
        run(*TRIAL, procedure=rule)


def test_a_rule_that_cannot_be_repeated_is_named(run, tmp_path):
    run(*TRIAL, procedure=lambda history: int.from_bytes(os.urandom(4)) / 2**36)
    assert "cannot be repeated" in said(tmp_path / "out")


def test_functions_in_a_sweep_todays_limit_and_tuning(run):
    def share_of_survey(history, share=0.001):
        return share * history.estimates[-1]

    trees = egi.sweep(*TRIAL, procedure=[share_of_survey, lambda history: 0, "pbr"], cluster="serial")
    assert [tree.attrs["procedure"] for tree in trees] == ["share_of_survey", "lambda", "pbr"]
    today = run(procedure=share_of_survey, out="today")["catch_limit"]
    assert today["limit"] == 0.001 * today["estimate"][-1]
    tuning = "analysis=tune", "analysis.parameter=share", "analysis.target=0.9", {"procedure.share": 0.001}
    tuned = run(*TRIAL, *tuning, procedure=share_of_survey)
    assert np.median(tuned["evaluation/final_depletion"][:, 0]) == pytest.approx(0.9, abs=0.005)


def test_the_callers_resolvers_are_as_they_were():
    OmegaConf.register_new_resolver("now", lambda: "theirs", replace=True)
    try:
        with pytest.raises(egi.InputError):
            egi.run("analysis.no_such_key=1")
        assert OmegaConf.create({"a": "${now:}"}).a == "theirs" and not OmegaConf.has_resolver("shipped")
    finally:
        OmegaConf.clear_resolver("now")

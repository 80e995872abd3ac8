"""trial.stop_early gives the rejections of the full run, and shows nothing that it left unknown."""

import itertools

import numpy as np
import pytest

import egi
from egi.engine.jobs import generator
from egi.methods.sexratio.analyses.nested import NestedTest
from egi.methods.sexratio.model.deviance import CAREFUL, left_deviance
from egi.methods.sexratio.report import rejection
from egi.methods.sexratio.report.strata import strata
from egi.methods.sexratio.stopping import InnerTally
from egi.plan import load_plans
from tests.support import minke, said


def literal_outcome(exceeding, counted, level):
    if 1 / (1 + counted) > 1 - level + 1e-12:
        return "not tested"
    return "rejected" if (1 + exceeding) / (1 + counted) <= 1 - level + 1e-12 else "accepted"


@pytest.mark.parametrize("level", [0.6, 0.75, 0.9])
def test_an_outcome_is_decided_when_every_future_agrees(level):
    for counted, remaining in itertools.product(range(24), range(9)):
        for exceeding in range(counted + 1):
            futures = {
                literal_outcome(exceeding + more_exceeding, counted + more, level)
                for more in range(remaining + 1)  # the others have catches that are not possible
                for more_exceeding in range(more + 1)
            }
            tally = InnerTally(*np.array([exceeding, counted, remaining]))
            assert tally.is_decided(level) == (len(futures) == 1)
            if len(futures) == 1:
                assert tally.is_rejected(level) == (futures == {"rejected"})
                assert tally.is_tested(level) == (futures != {"not tested"})


@pytest.mark.parametrize(
    ("settings", "loses_data_sets"),
    [
        ("trial=influx_K75000 trial.outer=60 trial.inner=1100", False),
        (
            "trial=influx_K20000 trial.K=12450 trial.dispersion=3 trial.outer=24 trial.inner=500"
            " analysis.levels=[0.7,0.99]",
            True,
        ),
        ("trial=site_fidelity_K150000 trial.outer=30 trial.inner=300", False),
        ("trial=closed_K150000 trial.outer=20 trial.inner=200", False),
    ],
)
def test_stopping_early_gives_the_rates_of_the_full_run(run, settings, loses_data_sets):
    full = run(*settings.split())["trial"].to_dataset().load()
    early = run(*settings.split(), "trial.stop_early=true", out="early")["trial"].to_dataset().load()
    assert bool(full.inner_status_total.sel(status="catches_not_possible").any()) == loses_data_sets
    for name in ("rejection_rate", "rejection_rate_error", "deviance"):
        np.testing.assert_array_equal(early[name], full[name])
    for one, other in zip(strata(early), strata(full), strict=True):
        assert rejection.rate(one.data, 0.98) == rejection.rate(other.data, 0.98)
        assert rejection.verdict(one.data) == rejection.verdict(other.data)

    assert early.inner_used.sum() < 0.8 * full.inner_used.sum()
    was_simulated = early.inner_used > early.inner.copy(data=np.arange(early.sizes["inner"]))
    np.testing.assert_array_equal(early.inner_deviance, full.inner_deviance.where(was_simulated))
    np.testing.assert_array_equal(early.inner_status_count.sum("status"), early.inner_used)
    is_whole = early.inner_used == early.sizes["inner"]
    np.testing.assert_array_equal(early.critical_deviance, full.critical_deviance.where(is_whole))
    np.testing.assert_array_equal(early.percentile, full.percentile.where(is_whole | (full.deviance == 0)))


def test_inner_data_sets_are_those_of_one_plain_simulation_for_each_thousand():
    ((_, model, observed, edge),) = minke()
    found = NestedTest(model, 20_000, edge, 1040, [0.9]).run(observed, [generator(1, "inner")])
    fit = left_deviance(model, observed, 20_000, edge, effort=CAREFUL)
    rng = generator(1, "inner")
    blocks = [model.simulate(20_000, fit.theta[0], fit.sigma[0], count, rng) for count in (1000, 40)]
    expected = [left_deviance(model, data, 20_000, edge, fit.theta[0]).deviance for data in blocks]
    np.testing.assert_array_equal(found["inner_deviance"][0], np.concatenate(expected))


def test_a_run_that_stops_early_can_grow_and_says_what_it_left_out(run, tmp_path):
    settings = "trial=influx_K75000", "trial.inner=300", "trial.stop_early=true"
    egi.run(*settings, "trial.outer=7", cluster="serial", out=tmp_path)
    grown = egi.run(*settings, "trial.outer=90", cluster="serial", out=tmp_path)
    assert grown["trial"].to_dataset().equals(run(*settings, "trial.outer=90")["trial"].to_dataset())
    assert "up to 300 further simulations" in said(tmp_path)
    assert {path.stem for path in (tmp_path / "figures").iterdir()} & {"simulations_used", "percentiles"} == {
        "simulations_used"
    }


def test_only_stopping_early_changes_the_identity_of_a_run():
    usual, off, on = (
        load_plans(["trial=influx_K75000", *more], [], False)[0].identity
        for more in ([], ["trial.stop_early=false"], ["trial.stop_early=true"])
    )
    assert "trial.stop_early" not in usual and usual == off
    assert on == usual | {"trial.stop_early": True}


@pytest.mark.parametrize("chosen", ["stock=wg_minke", "trial=influx_K75000"])
@pytest.mark.parametrize("analysis", ["check", "fit", "profile", "limits", "retrospective", "model_free"])
def test_other_analyses_refuse_to_stop_early(chosen, analysis):
    with pytest.raises(egi.InputError, match=r"trial\.stop_early"):
        load_plans([chosen, f"analysis={analysis}", "trial.stop_early=true"], [], False)

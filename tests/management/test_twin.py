"""The whole loop beside its literal twin, and identities between runs, on random synthetic trials."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from egi.methods.management.analyses import catch_limit, trial_design
from egi.methods.management.model.loop import run_loop
from tests.random_trials import RandomTrial, disagreements
from tests.support import plan


@settings(max_examples=60)
@example(158)  # strikes carried into a year whose cascaded limit is zero
@example(557)  # and into one that is wholly phased out
@given(st.integers(0, 10**6))
def test_the_loop_against_its_twin(seed):
    """experiments/closed_loop_twin.py runs a thousand."""
    with tempfile.TemporaryDirectory() as folder:
        assert disagreements(seed, Path(folder)) == []


@pytest.mark.parametrize("seed", range(8))
def test_other_deaths_equal_the_same_catch(seed, tmp_path):
    trial = RandomTrial(seed, tmp_path)
    trial.analysis |= {
        "first_catches": [],
        "catch_cv": 0,
        "cap_at_need": False,
        "share_taken": None,
        "carry_over": None,
    }
    trial.scenario["catch_reported"] = 1
    if trial.kind == "stock":
        trial.stock["future_catch"].pop("multiplier", None)
    found = []
    for catch, other_deaths in ((trial.yearly_catch, 0), (0, trial.yearly_catch)):
        trial.procedure = {"rule": "constant", "catch": catch}
        trial.scenario["other_deaths"] = other_deaths
        found.append(trial.by_egi(range(3)))
    for name in ("depletion", "killed", "lowest_abundance"):
        np.testing.assert_array_equal(found[0][name], found[1][name])
    assert (found[1]["final_over_unfished"] == 1).all() and not found[1]["total_catch"].any()
    assert (found[0]["final_over_unfished"] < 1).any()


@pytest.mark.parametrize("seed", range(8))
def test_a_replicate_does_not_depend_on_those_beside_it(seed, tmp_path):
    trial = RandomTrial(100 + seed, tmp_path)
    together, alone = trial.by_egi(range(20)), trial.by_egi(range(17, 18))
    for name in together:
        np.testing.assert_array_equal(together[name][17], alone[name][0], err_msg=name)


class Kept:
    def write(self, name, group):
        self.group = group


def test_the_loops_first_limit_is_todays(tmp_path):
    of_both = ("block", "need", "need_growth", "cap_at_need", "first_catches", "survey_lag", "managed")
    limits = []
    for seed in range(70):
        trial = RandomTrial(seed, tmp_path)
        trial.analysis["horizon"] = 12
        if trial.kind != "stock":
            continue
        overrides = trial.overrides()
        evaluation = plan(*overrides, config_dir=tmp_path)
        design = trial_design.set_up(evaluation.study, evaluation.settings, None).design
        if design.surveys.is_first_simulated:
            continue
        kept = [
            one for one in overrides if one.startswith(("stock", "procedure", *(f"analysis.{k}=" for k in of_both)))
        ]
        today, work = plan("analysis=catch_limit", *kept, config_dir=tmp_path), Kept()
        catch_limit.run(today.study, today.settings, work)
        in_the_loop = run_loop(design, evaluation.study.procedure, range(2)).limits
        assert (in_the_loop[:, len(trial.analysis["first_catches"])] == work.group["limit"]).all()
        limits.append(work.group["limit"])
    assert np.count_nonzero(limits) >= 10


def test_each_group_of_areas_has_its_own_evidence():
    """With no movement between them, two groups managed at once fare as each does alone."""
    values = {"K": 6000, "r": 0.1, "eastward": 0}
    fixed = [f"stock.parameters.{name}={{value:{value}}}" for name, value in values.items()]
    fixed += [f"stock.parameters.eastward_{k}={{value:0,prior:null}}" for k in (1, 2, 3)]
    fixed += ["stock.parameters.K.value=30000"]
    fixed += [f"stock.parameters.{name}.prior=null" for name in ("natural_mortality", "mark_loss", "mark_detection")]
    designs = []
    for area in ("east_greenland", "west_iceland"):
        chosen = plan(
            "analysis=evaluate", "procedure=cla", *fixed, f"analysis.areas={{{area}:1}}", "analysis.horizon=30"
        )
        designs.append(trial_design.set_up(chosen.study, chosen.settings, None).design)
    both = designs[0]._replace(groups=designs[0].groups + designs[1].groups)
    together = run_loop(both, chosen.study.procedure, range(4))
    for number, design in enumerate(designs):
        alone = run_loop(design, chosen.study.procedure, range(4))
        assert alone.limits.min() > 0
        np.testing.assert_allclose(together.limits[..., number], alone.limits[..., 0], rtol=1e-9)
        np.testing.assert_allclose(
            together.paths.abundance[:, :, number], alone.paths.abundance[:, :, number], rtol=1e-9
        )

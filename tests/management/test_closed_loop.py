"""`analysis=evaluate` and `analysis=tune`: the truths, the loop, and a user's own rule."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egi
from egi.methods.common.truth import Trends, trend
from egi.methods.management.analyses import trial_design
from egi.methods.management.model.design import RandomNumbers
from egi.methods.management.model.loop import run_loop
from egi.methods.management.model.scenario import Scenario
from egi.methods.management.truths.single_stock import SingleStock
from egi.methods.spatial.model.truth import SpatialTruth
from experiments.published_trials import PUBLISHED, ROBUSTNESS, disagreements
from tests.support import ROOT, assert_same, fin_whales, plan, said
from tests.twins import catch_limits as twin
from tests.twins import fin_whale

DATA, TRIAL = ROOT / "tests/management/data", ("scenario=rmp_t1_d1", "analysis.replicates=40")
SMALL_POSTERIOR = "analysis.chains=2", "analysis.draws=500", "analysis.warmup=1"


@pytest.mark.parametrize(
    "case", list(pd.read_csv(DATA / "noise_free_parameters.csv").itertuples()), ids=lambda c: c.trial
)
def test_the_noise_free_runs(run, case):
    component = "mature" if case.trial.startswith("F2") else "one_plus"
    keys = {
        "msyr": case.msyr,
        "initial_depletion": case.initial_depletion,
        "msy_component": component,
        "survey_noise": False,
    }
    found = run(*TRIAL, "procedure=cla", {f"scenario.{key}": value for key, value in keys.items()})["evaluation"]
    theirs = pd.read_csv(DATA / "noise_free_runs.csv").query("trial == @case.trial").set_index("year")[:100]
    for name, K in (("mature", case.K_mature), ("one_plus", case.K_one_plus)):
        assert K * found.depletion.sel(component=name).values[0, :100] == pytest.approx(theirs[name].values, rel=0.005)
    assert found.catch.values[0, :100] == pytest.approx(theirs.catch.values, rel=0.005, abs=1e-5 * case.K_mature)


def test_a_published_trial(run):
    """experiments/published_trials.py runs all seven, at full size."""
    trial = PUBLISHED["F2-T1-R1"]
    assert disagreements(trial, run(*trial.settings, "procedure=cla", "analysis.replicates=1000")) == []


@pytest.mark.parametrize("name", ROBUSTNESS)
def test_the_robustness_trials(run, name):
    trial = ROBUSTNESS[name]
    assert disagreements(trial, run(*trial.settings, "procedure=cla", "analysis.replicates=400")) == []


@pytest.mark.parametrize(("name", "theirs"), list(pd.read_csv(DATA / "robustness_noise_free.csv").groupby("scenario")))
def test_the_robustness_trials_without_noise(name, theirs, monkeypatch):
    """The catastrophes are made to fall in the same years as theirs."""
    spared = np.where(theirs.halved_at_start_of_year.values[None, 1:], 0.5, 1)
    monkeypatch.setattr(RandomNumbers, "spared", lambda self: spared)
    chosen = plan(f"scenario={name}", "procedure=cla", "scenario.survey_noise=false")
    design = trial_design.set_up(chosen.study, chosen.settings, None).design
    outcome, K = run_loop(design, chosen.study.procedure, range(1)), design.truth.pristine[0]
    assert outcome.paths.abundance[0, :, 0, 0] / K == pytest.approx(theirs.mature_over_K.values, abs=0.001)
    assert outcome.unhunted[0, :, 0, 0] / K == pytest.approx(theirs.no_catch_mature_over_K.values, abs=1e-5)
    assert outcome.deaths.caught[0, :, 0] / K == pytest.approx(theirs.catch_over_K.values[:-1], abs=5e-5)


@settings(max_examples=8)
@given(st.floats(0.005, 0.05), st.floats(0.1, 0.99), st.booleans(), st.floats(0.5, 2), st.integers(0, 10**6))
def test_the_single_stock_against_its_twin(msyr, depletion, mature, final_K, seed):
    keys = {"msyr": msyr, "initial_depletion": depletion, "msy_component": "mature" if mature else "one_plus"}
    truth, rng = SingleStock(Scenario(name="x", truth="rmp", final_K=final_K, **keys), 40), np.random.default_rng(seed)
    A, z = twin.births_curve(msyr, mature)
    K = twin.pristine_for(depletion, A, z, mature)
    catches, spared = rng.uniform(0, 0.03 * K * depletion, 40), np.where(rng.random(40) < 0.05, 0.5, 1)
    after_history = (np.append(np.ones(30), later) for later in (catches, trend(final_K, 41, 99)[1:], spared))
    expected = twin.single_stock(K, next(after_history), A, z, mature, *after_history)[30:]
    assert truth.project(range(1), catches[None, :, None], spared[None]).abundance[0, :, 0] == pytest.approx(
        expected, rel=2e-4
    )


@pytest.mark.parametrize("variant", ["published", "appendix"])
def test_a_posterior_truth_against_the_twin(variant):
    model, rng = fin_whales(f"variant={variant}"), np.random.default_rng(1)
    named = {"r": 0.12, "eastward_1": 0.02, "eastward_2": 0.15, "eastward_3": 0.1}
    values = np.array([named.get(p.name, 7000.0 if p.family == "K" else p.value) for p in model.parameters], float)
    spared = np.ones((1, 20))
    catches, spared[0, 7] = rng.uniform(0, 150, (1, 20, 4)), 0.6
    truth = SpatialTruth(model, model.vectors(values[None]), 0.7, Trends())
    found, past = truth.project(range(1), catches, spared), model.first_future_year - model.stock.first_year
    whole = np.concatenate(
        [model.data.catches[:past], catches[0, :, None] * np.array([[0.3], [0.7]]), np.zeros((1, 2, 4))]
    )
    mortality, eastward = values[model.names.index("natural_mortality")], [[0.02, 0.15, 0.1]] * 2
    N, _, taken, _ = fin_whale.population(
        model, np.full(4, 7000.0), 0.12, eastward, mortality, whole, past, events={past + 7: 0.4}
    )
    assert found.abundance[0, :, :, 0] == pytest.approx(N[past:, :, :, 1:].sum(axis=(1, 3)))
    assert found.killed[0].sum(axis=1) == pytest.approx(taken[past:-1])
    poorer, smaller = (
        replace(truth, trends=Trends(**{key: 0.5})).project(range(1), catches, spared).abundance[0, -1]
        for key in ("final_productivity", "final_K")
    )
    assert (poorer < found.abundance[0, -1]).all() and (smaller < found.abundance[0, -1]).all()


def test_a_constant_catch_has_the_risks_of_a_projection(run, tmp_path):
    projected = run("analysis=project", "analysis.catches=[200]", *SMALL_POSTERIOR, out="projected")["projection"]
    keys = {"procedure.catch": 200, "analysis.horizon": 30, "analysis.posterior": tmp_path / "projected/results.zarr"}
    evaluated = run("analysis=evaluate", "procedure=constant", keys)["evaluation"]
    for name in ("p_below", "p_ever_below"):
        assert evaluated[name].values == pytest.approx(projected[name].values[0], abs=1e-12)
    assert evaluated.p_below.max() > 0.4 and "hides local depletion" in said(tmp_path / "out")


def own_rule(folder, body, keys=""):
    (folder / "procedure").mkdir(exist_ok=True)
    (folder / "procedure/mine.yaml").write_text(f"function: rules.py:rule\n{keys}")
    (folder / "procedure/rules.py").write_text(f"import numpy as np\n\ndef rule(history, share=0.005):\n    {body}\n")
    return "procedure=mine"


def test_a_rule_sees_neither_the_truth_nor_a_future_survey(run, tmp_path):
    checks = (
        "arrays = [one for one in history if isinstance(one, np.ndarray)]",
        "assert all(one.base is None for one in arrays) and set(vars(history)) == {'limits', 'rng'}",
        "assert history.survey_years.tolist() == list(range(-3, history.year - 2, 5))",
        "assert history.catch_years[-1] == history.year - 1",
        "limit = share * history.estimates[-1]",
        "history.estimates[:] = history.catches[:] = 0",
        "return limit",
    )
    keys = *TRIAL, own_rule(tmp_path, "; ".join(checks)), "analysis.survey_lag=3", "scenario.survey_noise=false"
    found = run(*keys, "scenario.survey_bias=2", config_dir=tmp_path)["evaluation"].sel(component="one_plus")
    # Each limit follows the biased survey of three years before, and nothing else.
    per_depletion = found.catch.values[0, 5:100:5] / found.depletion.values[0, 2:97:5]
    pristine = SingleStock(Scenario(name="x", truth="rmp"), 100).pristine[1]
    assert per_depletion == pytest.approx(np.full(19, 2 * 0.005 * pristine))


@pytest.mark.parametrize(
    ("result", "message"), [("1 / 0", "raised ZeroDivisionError"), ("np.nan", "returned nan"), ("-1", "returned -1")]
)
def test_a_failing_rule_is_located_and_can_be_replayed(run, tmp_path, result, message):
    keys = *TRIAL, own_rule(tmp_path, f"return {result} if (history.replicate, history.year) == (21, 15) else 1")
    with pytest.raises(egi.EgiError, match=rf"(?s){message}.* replicate 21, year 15.*analysis.replay=21:15"):
        run(*keys, config_dir=tmp_path)
    with pytest.raises(ZeroDivisionError if "/" in result else egi.EgiError, match=r"division|On that history"):
        run(*keys, "analysis.replay=21:15", config_dir=tmp_path)


def test_an_own_rule_on_ray_grows_and_is_known_by_its_source(run, tmp_path):
    mine = own_rule(tmp_path, "return share * history.estimates[-1] * np.random.rand()", "share: 0.01")
    for replicates in (40, 70):
        grown = egi.run(TRIAL[0], mine, f"analysis.replicates={replicates}", config_dir=tmp_path, out=tmp_path / "ray")
    assert json.loads((tmp_path / "ray/execution.json").read_text())[0]["rows"] == 30
    assert_same(grown, run(TRIAL[0], mine, "analysis.replicates=70", config_dir=tmp_path))
    own_rule(tmp_path, "return 0", "share: 0.01")
    with pytest.raises(egi.InputError, match="rule file differ"):
        run(TRIAL[0], mine, "analysis.replicates=70", config_dir=tmp_path)


@pytest.mark.parametrize(
    "text", ["# @package _global_\nprocedure: {function: 'evil.py:f'}", "kind: spatial\nfunction: evil.py:f"]
)
def test_only_a_procedure_file_names_code(run, tmp_path, text):
    (tmp_path / "stock").mkdir()
    (tmp_path / "stock/x.yaml").write_text(text)
    (tmp_path / "stock/evil.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    (tmp_path / "procedure").mkdir()
    (tmp_path / "procedure/named.yaml").write_text("function: ../stock/evil.py:f")
    for keys in (["stock=x"], [f"+procedure.function={tmp_path}/stock/evil.py:f"]):
        with pytest.raises(egi.InputError):
            run("procedure=cla", *keys, config_dir=tmp_path)
    assert not (tmp_path / "ran").exists()
    with pytest.raises(egi.InputError, match="no function 'f'"):
        run("procedure=named", config_dir=tmp_path)
    assert (tmp_path / "ran").exists()


def test_a_sweep_samples_once_and_its_rules_meet_the_same_random_numbers(run, tmp_path):
    keys = "analysis=evaluate", "scenario=catastrophes", "analysis.replicates=64", "analysis.need=0", *SMALL_POSTERIOR
    need, capped, pbr = egi.sweep(*keys, "procedure=need,interim_sla,pbr", out=tmp_path / "sweep")
    logs = [json.loads(path.read_text()) for path in tmp_path.glob("sweep/*/execution.json")]
    assert [entry["job"] for log in logs for entry in log].count("work/chains") == 1
    assert need["evaluation/depletion"].equals(capped["evaluation/depletion"])
    alone = run(*keys, "procedure=pbr")
    assert all(pbr[group].to_dataset().equals(alone[group].to_dataset()) for group in ("posterior", "evaluation"))
    assert "except for need against interim_sla." in said(tmp_path / "sweep/comparison")


def test_tuning(run, tmp_path):
    keys = TRIAL[0], "procedure=cla", "analysis.replicates=200"
    tuned = run(*keys, "analysis=tune", "analysis.target=0.66")["tuning"]
    assert abs(float(tuned.value) - 0.4629) < 3 * float(tuned.value_error) < 0.04
    hopeless = run(*keys, "analysis=tune", "analysis.target=1.2", out="hopeless")["tuning"]
    assert np.isnan(hopeless.value) and "CANNOT BE REACHED" in said(tmp_path / "hopeless")


def test_every_scenario_runs_and_errs_the_way_it_should(tmp_path):
    trees = egi.sweep("scenario=glob(rmp_*)", "procedure=cla", "analysis.replicates=32", cluster="serial", out=tmp_path)
    catch = {tree.attrs["scenario"][4:]: float(tree["evaluation/total_catch"].median()) for tree in trees}
    assert all(np.isfinite(tree["evaluation/depletion"]).all() for tree in trees)
    assert catch["bias_low"] < catch["t1_d1"] < catch["bias_high"] and catch["K_halves"] < catch["K_doubles"]

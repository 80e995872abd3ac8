"""Hunts of several species, all synthetic."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import egi
from egi.cli import main
from egi.config.composer import Composer
from egi.engine.work import Work
from egi.methods.management.analyses import trial_design
from egi.methods.management.model import statistics as of_a_stock
from egi.methods.management.model.loop import run_loop
from egi.methods.multispecies.analyses import evaluate
from egi.methods.multispecies.model.loop import run_hunt
from egi.methods.multispecies.model.statistics import measure
from tests.support import assert_same, plan, said
from tests.twins import hunt as twin
from tests.twins import truths
from tests.twins.closed_loop import Replicate

SIZES = {"a": 9000, "b": 3000, "c": 1200}
CATCHES = [{"year": year, "area": 0, "males": 4, "females": 5} for year in range(1970, 2000)]
RULES = {
    "interim_sla": {"rule": "interim_sla"},
    "weighted_interim_sla": {"rule": "weighted_interim_sla"},
    "pbr": {"rule": "pbr", "recovery_factor": 0.5, "percentile": 0.2},
}
AGES = {"male_recruitment": 3, "female_recruitment": 3, "maturity": 7, "plus_group": 12, "density_exponent": 2}
OWN_CODE = """
def greedy(offer):
    return {name: 1e6 for name in offer.limits if name != "c"}
def a_share(history, share):
    return share * history.estimates[-1]
def misspelt(offer):
    return {"z": 1}
def failing(offer):
    return {"a": 1 / (offer.year - 2003) ** 2}
"""
NO_STORE = SimpleNamespace(together=lambda *branches: [one() for one in branches], write=lambda name, group: None)
NO_STORE.under = lambda group: NO_STORE


@pytest.fixture(scope="module", autouse=True)
def hydra_answers_once():
    """Hydra is asked about each species of each hunt, and the same few files would take half of these tests' time."""
    ask, answers = Composer._ask_hydra, {}

    def remembering(composer, config_name, choices):
        key = config_name, *((*choice, composer.file(*choice).read_text()) for choice in choices.items())
        if key not in answers:
            answers[key] = ask(composer, config_name, choices)
        return answers[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Composer, "_ask_hydra", remembering)
        yield


def stock_of(name):
    parameters = {"K_a": {"value": SIZES[name]}, "growth_rate": {"value": 0.03}}
    years = {"first_year": 1970, "last_year": 2000}
    return {"areas": ["a"], **years, "biology": {"dynamics": "logistic"}, "parameters": parameters, "future_catch": {}}


def surveys_of(name):
    return [{"year": 1997, "areas": [0], "estimate": 0.9 * SIZES[name], "cv": 0.3}]


def write(folder, name, values):
    (folder / name).write_text(json.dumps(values))


def write_hunt(folder, names="abc", **changes):
    usual = {"a": (2, 60), "b": (10, 12), "c": (8, 4)}
    species = {
        name: {"stock": name, "procedure": "interim_sla", "tonnes_per_strike": tonnes, "usual_strikes": strikes}
        | {"share_taken": {"mean": 0.8, "sd": 0.15}, "carry_over": {"years": 2, "most": 9}}
        for name in names
        for tonnes, strikes in [usual[name]]
    }
    hunt = {"kind": "multispecies", "need": 500, "flexibility": True, "species": species} | changes
    write(folder, "stock/hunt.yaml", hunt)
    return hunt


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "stock").mkdir()
    (tmp_path / "procedure").mkdir()
    catches = "".join(f"{row['year']},4,5\n" for row in CATCHES)
    (tmp_path / "stock/catches.csv").write_text("year,males,females\n" + catches)
    for name, size in SIZES.items():
        (tmp_path / f"stock/{name}.csv").write_text(f"year,estimate,cv\n1997,{0.9 * size},0.3\n")
        files = {"catches": "catches.csv", "surveys": f"{name}.csv"}
        write(tmp_path, f"stock/{name}.yaml", stock_of(name) | {"kind": "spatial", "files": files})
    (tmp_path / "procedure/own.py").write_text(OWN_CODE)
    for name in ("greedy", "misspelt", "failing"):
        write(tmp_path, f"procedure/{name}.yaml", {"function": f"own.py:{name}"})
    write(tmp_path, "procedure/mine.yaml", {"function": "own.py:a_share", "share": 0.01})
    write_hunt(tmp_path)
    return tmp_path


def designed(folder, *overrides):
    chosen = plan("stock=hunt", "analysis=evaluate", "analysis.horizon=30", *overrides, config_dir=folder)
    chosen.analysis.check(chosen.study, chosen.settings)
    return evaluate.set_up(chosen.study, chosen.settings, NO_STORE)


def measured(hunt, is_flexible, replicates=range(5)):
    return measure(hunt, run_hunt(hunt, is_flexible, replicates))


def run(folder, out, *overrides, **keys):
    return egi.run("stock=hunt", *overrides, config_dir=folder, cluster="serial", out=folder / out, **keys)


@pytest.mark.parametrize(("rule", "usual"), [("interim_sla", 100), ("pbr", 100), ("cla", 0)])
def test_one_species_is_its_own_evaluation(folder, rule, usual):
    """With no usual strikes, flexibility makes up the whole need."""
    changes = f"stock.species.a={{procedure:{rule},usual_strikes:{usual}}}", "stock.need=200"
    write_hunt(folder, "a")
    ours = measured(designed(folder, *changes), is_flexible=not usual)
    uptake = "analysis.share_taken={mean:0.8,sd:0.15}", "analysis.carry_over={years:2,most:9}"
    need = "analysis.need=100", "analysis.cap_at_need=true", "analysis.horizon=30"
    alone = plan("stock=a", "analysis=evaluate", f"procedure={rule}", *need, *uptake, config_dir=folder)
    design = trial_design.set_up(alone.study, alone.settings, None).design
    theirs = of_a_stock.measure(design, run_loop(design, alone.study.procedure, range(5)))
    assert theirs["carried"][:, :-1].any()
    for name, own_name in {"limit": "limit", "strikes": "catch", "carried": "carried"}.items():
        np.testing.assert_array_equal(ours[name][..., 0], theirs[own_name])
    np.testing.assert_array_equal(ours["depletion"][..., 0], theirs["depletion"][..., -1, 0])


def test_without_flexibility_a_species_does_not_depend_on_the_others(folder):
    first = designed(folder)
    write_hunt(folder, "ca")
    second = designed(folder, "stock.species.c={procedure:pbr,usual_strikes:30,survey_interval:3}")
    for name in ("limit", "strikes", "carried", "depletion"):
        np.testing.assert_array_equal(measured(first, False)[name][..., 0], measured(second, False)[name][..., 1])
    assert (measured(first, True)["mean_strikes"][:, 0] != measured(first, False)["mean_strikes"][:, 0]).all()


def test_species_have_independent_random_numbers_that_both_variants_share(folder):
    hunt = designed(folder, "stock.species.b.stock=a", "stock.species.b.tonnes_per_strike=2")
    fixed, flexible = (measured(hunt, is_flexible, range(40)) for is_flexible in (False, True))
    taken = [(one["strikes"] / one["allotted"])[:, :-1] for one in (fixed, flexible)]
    np.testing.assert_allclose(*taken, rtol=1e-9)
    assert abs(np.corrcoef(taken[0][..., 0].ravel(), taken[0][..., 1].ravel())[0, 1]) < 0.12
    assert abs(np.corrcoef(*fixed["limit"][:, 5::5, :2][:, :-1].reshape(-1, 2).T)[0, 1]) < 0.3


def random_hunt(rng):
    species = {}
    for name in rng.permutation(list(SIZES))[: rng.integers(2, 4)].tolist():
        entry = {"stock": name, "procedure": str(rng.choice(list(RULES))), "survey_interval": int(rng.choice([4, 13]))}
        entry |= {"tonnes_per_strike": rng.uniform(1, 12), "usual_strikes": rng.uniform(0, 0.012 * SIZES[name])}
        if rng.random() < 0.8:
            entry["share_taken"] = {"mean": rng.uniform(0.5, 0.9), "sd": float(rng.choice([0, 0.2]))}
        if rng.random() < 0.8:
            entry["carry_over"] = {"years": int(rng.integers(1, 5)), "most": rng.uniform(0, 40), "unused": [3, 7]}
        species[name] = entry
    order = rng.permutation(list(species))[: rng.integers(1, 4)].tolist()
    return {"species": species, "order": order, "need": rng.uniform(200, 900)}


def twin_of(name, hunt, seed, analysis, replicate):
    entry = hunt["species"][name]
    keys = {"managed": [0], "shares": {0: 1.0}, "are_shares_chosen": True, "first_catches": [], "scenario": {}}
    keys |= {"survey_lag": 1, "survey_cv": 0.2, "survey_added_cv": 0, "survey_unbiased": "median", "catch_cv": 0}
    keys |= {"seed": seed, "need": hunt["need"] / entry["tonnes_per_strike"], "cap_at_need": True}
    keys |= entry | analysis | {"procedure": RULES[entry["procedure"]]}
    return Replicate(truths.Spatial(stock_of(name), CATCHES, surveys_of(name), {}, 0.5), keys, replicate)


@pytest.mark.parametrize("seed", range(8))
def test_random_hunts_keep_their_limits_and_agree_with_the_twin(folder, seed):
    rng = np.random.default_rng(seed)
    hunt = write_hunt(folder, **random_hunt(rng))
    analysis = {"horizon": int(rng.integers(15, 40)), "block": int(rng.choice([1, 5, 6])), "need_growth": 4}
    design = designed(folder, *(f"analysis.{key}={value}" for key, value in analysis.items()))
    seeds = {name: one.seed for name, one in zip(hunt["species"], design.designs, strict=True)}
    for is_flexible in (False, True):
        ours = measured(design, is_flexible, range(3, 19))
        strikes, limit, carried = (ours[name][:, :-1] for name in ("strikes", "limit", "carried"))
        assert (strikes <= (limit + carried) * (1 + 1e-12)).all() and not ours["years_held"].any()
        assert (ours["tonnes"][:, :-1] <= design.demand.need * (1 + 1e-11)).all()
        assert ((strikes - limit).cumsum(axis=1) <= 3 + 7 + 1e-9).all()  # only unused strikes are ever carried

        replicates = {name: twin_of(name, hunt, seeds[name], analysis, 4) for name in seeds}
        theirs, needs = twin.run_hunt(hunt, replicates, is_flexible)
        np.testing.assert_allclose(design.demand.need, needs)
        tonnes = sum(
            np.array(one["catch"]) * hunt["species"][name]["tonnes_per_strike"] for name, one in theirs.items()
        )
        np.testing.assert_allclose(ours["tonnes"][1], tonnes, rtol=1e-6, atol=1e-8)
        assert ours["need_satisfaction"][1] == pytest.approx(np.mean(tonnes[:-1] / needs))
        for k, found in enumerate(theirs.values()):
            np.testing.assert_allclose(ours["allotted"][1, :-1, k], found["allotted"], rtol=1e-6, atol=1e-8)
            np.testing.assert_allclose(ours["limit"][1, :, k], found["limit"], rtol=1e-6, atol=1e-8)
            np.testing.assert_allclose(ours["carried"][1, :, k], found.get("carried", 0 * tonnes), atol=1e-6)
            np.testing.assert_allclose(ours["depletion"][1, :, k], found["depletion"][:, -1, 0], rtol=1e-6)


def test_todays_answer(folder):
    """The limits are 0.02 N exp(-1.645 × 0.3): 98.90, 32.97 and 13.19. The usual strikes make 272 tonnes."""
    limits = 0.02 * np.array([8100, 2700, 1080]) * np.exp(-1.645 * 0.3)
    tree = run(folder, "out", "analysis=catch_limit", "stock.order=[c,a]", "stock.species.c.carry_over.unused=[5,2,1]")
    found = tree["catch_limit"]
    np.testing.assert_allclose(found["limit"], limits)
    np.testing.assert_allclose(found["strikes"], [limits[0], 12, limits[2] + 3])
    assert found["shortfall"] == pytest.approx(500 - 2 * limits[0] - 120 - 8 * (limits[2] + 3))
    assert tree["alternative/tonnes"] == 272 and tree["alternative/shortfall"] == 228
    assert "447.3 tonnes, 52.7 short of the need" in said(folder / "out")


def test_a_run_resumes_and_grows_with_a_sampled_stock_and_own_code(folder, monkeypatch):
    stock = json.loads((folder / "stock/b.yaml").read_text())
    stock["parameters"]["K_a"] = {"bounds": [1000, 9000]}
    write(folder, "stock/b.yaml", stock)
    write_hunt(folder, "bc")
    keys = (
        "analysis=evaluate",
        "analysis.horizon=8",
        "analysis.draws=50",
        "procedure=greedy",
        "stock.species.b.procedure=mine",
    )
    whole = run(folder, "whole", *keys, "analysis.replicates=12")
    found = whole["evaluation"].to_dataset().isel(year=slice(-1))
    assert found.strikes.dims == ("replicate", "year", "species") and found.need.dims == ("year",)
    assert (found.limit.sel(species="b", year=2000) == 27).all() and not found.strikes.sel(species="c").any()
    assert (found.allotted == found.limit + found.carried).sel(species="b").any()
    assert (found.allotted <= found.limit + found.carried).all() and (found.tonnes <= found.need).all()
    assert whole["alternative/strikes"].sel(species="c", year=2000).all()
    assert {"allocation_held", "not_converged"} <= set(whole["warnings/kind"].values)
    assert "your function greedy shares the need" in said(folder / "whole")

    complete = Work.complete

    def stop_at_the_second_variant(work, job):
        if job.group == "alternative":
            raise egi.EgiError("stopped")
        return complete(work, job)

    with monkeypatch.context() as patch, pytest.raises(egi.EgiError, match="stopped"):
        patch.setattr(Work, "complete", stop_at_the_second_variant)
        run(folder, "parts", *keys, "analysis.replicates=5")
    run(folder, "parts", *keys, "analysis.replicates=5")
    assert_same(run(folder, "parts", *keys, "analysis.replicates=12"), whole)


def kinds_of(tree):
    return set(tree["warnings/kind"].values)


def test_a_stock_that_two_species_name_is_warned_of(folder):
    assert "stock_named_twice" in kinds_of(run(folder, "twice", "analysis=catch_limit", "stock.species.b.stock=a"))
    assert "stock_named_twice" not in kinds_of(run(folder, "once", "analysis=catch_limit"))


def test_few_replicates_are_warned_of_unless_nothing_is_random(folder):
    write_hunt(folder, "a")
    few = "analysis.replicates=3", "analysis.horizon=6"
    exact = "scenario.survey_noise=false", "stock.species.a.share_taken.sd=0"
    assert "too_few_replicates" in kinds_of(run(folder, "random", *few))
    assert "too_few_replicates" not in kinds_of(run(folder, "exact", *few, *exact))


def test_local_depletion_is_of_mature_females_as_in_the_stocks_own_evaluation(folder):
    """A hunt of females alone depletes them long before it shows in ages 1+."""
    stock = stock_of("a") | {"kind": "spatial", "files": {"catches": "catches.csv", "surveys": "a.csv"}}
    stock["biology"] = AGES
    stock["parameters"] = {"K_a": {"value": 9000}, "r": {"value": 0.1}, "natural_mortality": {"value": 0.06}}
    write(folder, "stock/a.yaml", stock)
    write_hunt(folder, "a")
    hunt = designed(folder, "stock.species.a.female_share=1")
    outcome = run_hunt(hunt, True, range(3))
    found = measure(hunt, outcome)
    (design,) = hunt.designs
    females = of_a_stock.measure(design, outcome.species[0])["final_depletion"][:, 0, -1]
    assert design.truth.components[-1] == "mature_female"
    np.testing.assert_array_equal(found["lowest_area_depletion"][:, 0], females)
    assert (females < found["final_depletion"][:, 0] - 0.05).all()


def test_an_allocation_from_python_is_held_to_the_need(folder):
    write_hunt(folder, "ab")
    tree = run(folder, "out", "analysis=catch_limit", "stock.need=300", procedure=lambda offer: offer.limits)
    found = tree["catch_limit"]
    np.testing.assert_allclose(found["strikes"], found["limit"] * 300 / found["limit_tonnes"])
    assert found["shortfall"] == 0 and "allocation_held" in tree["warnings/kind"]


def test_an_allocation_that_fails_is_explained_and_replayed(folder):
    write_hunt(folder, "a")
    with pytest.raises(egi.EgiError, match="strikes of 'z', which is not one of a,"):
        run(folder, "misspelt", "analysis=catch_limit", "procedure=misspelt")
    with pytest.raises(egi.EgiError, match=r"analysis\.replay=0:2003"):
        run(folder, "failing", "procedure=failing", "analysis.horizon=6")
    with pytest.raises(ZeroDivisionError):
        run(folder, "failing", "procedure=failing", "analysis.horizon=6", "analysis.replay=0:2003")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("stock.species.d={stock:a,procedure:pbr,usual_strikes:1}", "species.d.tonnes_per_strike is missing"),
        ("stock.order=[a,orca]", "order names 'orca'"),
        ("stock.species.b.stock=example_hunt_fin", "end in different years.*a in 2000, b in 2025"),
        ("stock.species.a.stock=hunt", "Species a: stock 'hunt' must be of the spatial kind"),
        ("stock.species.a.managed=nowhere", "Species a: stock.species.a.managed"),
        ("analysis.need=5", "analysis.need is not for a hunt"),
        ("analysis.share_taken=0.5", "stock.species.NAME.share_taken"),
        ("analysis.catch_cv=0.1", "analysis.catch_cv is not for a hunt"),
        ("scenario=rmp_t1_d1", "has a stock of its own"),
        ("procedure=cla", "only for an allocation function"),
    ],
)
def test_mistakes(folder, override, message):
    write_hunt(folder, "ab")
    with pytest.raises(egi.InputError, match=message):
        designed(folder, override)


@pytest.mark.parametrize("typed", ["seed=1", "stock.species.a={usual_strikes:3}"])
def test_a_hunts_file_cannot_choose_code(folder, typed):
    hunt = write_hunt(folder)
    hunt["species"]["a"]["procedure"] = "mine"
    write(folder, "stock/hunt.yaml", hunt)
    (folder / "procedure/own.py").write_text(f"open({str(folder / 'ran')!r}, 'w')")
    with pytest.raises(egi.InputError, match=r"add stock\.species\.a\.procedure=mine to the command"):
        designed(folder, typed)
    assert not (folder / "ran").exists()


def test_a_species_table_is_part_of_the_identity(folder):
    write_hunt(folder, "c")
    before = plan("stock=hunt", config_dir=folder).default_name
    (folder / "stock/c.csv").write_text("year,estimate,cv\n1997,999,0.3\n")
    assert plan("stock=hunt", config_dir=folder).default_name != before


def test_a_new_hunt_is_the_example(tmp_path):
    assert main(["--new-stock", "ours", "--kind", "hunt", "--config-dir", str(tmp_path)]) == 0
    assert "shipped" not in (tmp_path / "stock/ours_fin.yaml").read_text()
    ours, example = (plan(f"stock={name}", config_dir=tmp_path).study for name in ("ours", "example_hunt"))
    assert ours.checksums() == example.checksums() and ours.stock.synthetic
    assert sum(one.usual_strikes * one.tonnes_per_strike for one in ours.stock.species.values()) < ours.stock.need

"""Management variants of a synthetic ocean: two stocks that share the middle one of three sub-areas."""

import shutil

import numpy as np
import pytest
import xarray as xr
import yaml

import egi
from egi.engine.store import Store
from egi.errors import InputError
from egi.methods.common.truth import SurveyDraws, SurveyError
from egi.methods.multistock.model.future import OceanTruth
from egi.methods.multistock.model.verdict import LowPoints, grades
from egi.methods.multistock.report.variants import _catches_most
from tests.small_trials import close
from tests.support import assert_same, plan, results, said
from tests.twins.ocean_future import future

VALUES = {"K_A": 1000, "K_B": 6000, "d": 0.002, "a50_m": 3, "a50_f": 4, "width_m": 1, "width_f": 1.5}
WEST, MIDDLE, EAST = ({"areas": [name]} for name in ("west", "middle", "east"))
EVERYWHERE = ["west", "middle", "east"]
VARIANTS = {
    "none": None,
    "apart": {"small_areas": [WEST, EAST]},
    "again": {"small_areas": [WEST, EAST]},
    "pooled": {"small_areas": [{"areas": EVERYWHERE, "taken_in": "west"}]},
    "cascaded": {"small_areas": [WEST, MIDDLE, EAST], "combination_areas": [EVERYWHERE]},
}
TABLES = {
    "catches": "year,area,total\n" + "".join(f"{year},west,15\n{year},east,60\n" for year in range(1980, 2000)),
    "mixing": "stock,area,constant\nA,west,0.8\nA,middle,0.2\nB,middle,0.1\nB,east,0.9\n",
    "surveys": "year,area,estimate,cv_fit\n1998,west,2100,0.2\n1998,middle,2200,0.3\n1998,east,15000,0.25\n",
}
IMPLEMENTATION = ("stock=x", "analysis=implementation")


def ocean(folder, tables=(), **management):
    stock = {
        "kind": "multistock",
        "synthetic": True,
        "first_year": 1980,
        "last_year": 1999,
        "stocks": ["A", "B"],
        "areas": EVERYWHERE,
        "dispersal": {"d": ["A", "B"]},
        "files": {name: f"{name}.csv" for name in TABLES},
        "biology": {"natural_mortality": 0.08, "last_age": 12, "age_at_maturity": 5, "msyr": 0.01},
        "parameters": {name: {"value": value} for name, value in VALUES.items()},
        "management": {"horizon": 40, "fixed_catches": {"middle": 2}, "variants": VARIANTS} | management,
    }
    (folder / "stock").mkdir(parents=True, exist_ok=True)
    (folder / "stock/x.yaml").write_text(yaml.safe_dump(stock, sort_keys=False))
    for name, text in (TABLES | dict(tables)).items():
        (folder / f"stock/{name}.csv").write_text(text)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return ocean(tmp_path_factory.mktemp("ocean"))


def implement(folder, out, *overrides):
    return egi.run(*IMPLEMENTATION, *overrides, config_dir=folder, cluster="serial", out=out)


@pytest.fixture(scope="module")
def trial(folder):
    return implement(folder, folder / "out", "analysis.replicates=20")


def truth_of(folder, replicates, *overrides):
    study = plan(*IMPLEMENTATION, *overrides, config_dir=folder).study
    sets = np.tile([VALUES[name] for name in study.model.names], (len(replicates), 1))
    return study, sets


def test_the_projection_matches_its_twin(folder):
    replicates = range(3, 22)
    study, sets = truth_of(folder, replicates)
    rng = np.random.default_rng(1)
    sets = sets * rng.uniform(0.6, 1.5, sets.shape)
    killed = rng.uniform(0, 80, (19, 12, 3))
    killed[17, 4, 0] = 1e5
    truth = OceanTruth(study.model, study.records, replicates, sets)
    paths = truth.project(replicates, killed, np.ones((19, 12)))
    females = truth.mature_females(replicates, killed)
    for row, numbers in enumerate(study.model.history(sets).numbers):
        expected = future(study.model, sets[row], numbers, killed[row])
        for found, wanted in zip((females, paths.abundance[..., 0], paths.killed), expected, strict=True):
            close(found[row], wanted)
    assert np.array_equal(truth.mature_females(range(20, 22), killed[17:]), females[17:])


def test_a_survey_follows_its_equations_and_its_sub_areas_own_history(folder):
    study, sets = truth_of(folder, range(1), "stock.management.surveys.bias=1.5", "stock.conditioning.g0=0.8")
    truth = OceanTruth(study.model, study.records, range(1), sets)
    past = study.model.history(sets).abundance[0]
    tau2 = np.array([0.2, 0.3, 0.25]) ** 2 / (0.12 + 0.025 * past[0] / past[1998 - 1980])
    alpha2, beta = 0.12 * tau2, 0.025 * tau2 * past[0] * 1.2
    whales = beta / 1.2 * [100, 4, 0.01]
    error = SurveyError(np.nan, 0.3, False)
    exact = truth.survey(range(1), whales[None], error, None)
    close(exact.by_area[0], 1.2 * whales)
    close(exact.area_cvs[0] ** 2, alpha2 + 1 / np.array([100, 4, 0.01]))

    # The 90% point of a Poisson of mean 4 is 7, that of a normal is 1.2816, and the median of χ²₁₀ is 9.3418.
    noisy = truth.survey(range(1), whales[None], error, SurveyDraws(None, None, np.tile([0.9, 0.9, 0.5], (1, 3, 1))))
    estimates = beta * [100, 7, 0] * np.exp(1.281552 * np.sqrt(np.log(1 + alpha2 + 0.09)))
    close(noisy.by_area[0], estimates, 1e-6)
    close(noisy.area_cvs[0, :2] ** 2, np.log(1 + alpha2[:2] + beta[:2] / estimates[:2]) * 0.934182, 1e-6)
    assert np.isfinite(noisy.total_cv).all()


def test_a_stock_takes_its_better_label_and_a_variant_that_of_its_worst_stock():
    thresholds = LowPoints(np.tile([0.5, 0.7], (2, 2, 1)), np.full((2, 2, 2), 0.03))
    values = np.array([[[0.4, 0.9], [0.79, 0.6]], [[0.9, 0.9], [0.4, 0.61]], [[0.39, 0.3], [1, 1]]])
    points = LowPoints(values, np.full(values.shape, 0.04))  # so a distance has an error of 0.05
    assert grades(points, thresholds).by_stock.tolist() == [[2, 2], [2, 1], [0, 2]]
    assert grades(points, thresholds).by_variant.tolist() == [2, 1, 0]
    assert grades(points, thresholds, -2).by_variant.tolist() == [1, 1, 0]
    assert grades(points, thresholds, 2).by_variant.tolist() == [2, 2, 0]
    unknown = points._replace(error=np.full(values.shape, np.nan))
    assert grades(unknown, thresholds, -2).by_variant.tolist() == [0, 0, 0]


def test_a_stock_that_no_limit_touches_is_never_in_doubt():
    thresholds = LowPoints(np.full((1, 1, 2), 0.99), np.full((1, 1, 2), 0.02))
    points = LowPoints(np.array([[[1.0]], [[0.999]]]), np.zeros((2, 1, 1)))
    assert grades(points, thresholds, -2).by_variant.tolist() == [2, 0]


def test_pooling_the_limit_fails_the_small_stock(trial, folder):
    found = trial["implementation"]
    assert found.final_depletion.dims == found.lowest_over_unfished.dims == ("variant", "replicate", "stock")
    assert found.catch.dims == ("variant", "replicate", "year", "area")
    assert found.verdict.sel(variant=["none", "pooled"]).values.tolist() == ["acceptable", "unacceptable"]
    assert found.stock_verdict.sel(variant="pooled").values.tolist() == ["unacceptable", "acceptable"]
    assert (found.lowest_over_unfished.sel(variant="none") == 1).all()
    close(found.catch.sel(variant="none").mean(["replicate", "year"]), [0, 2, 0])
    close(found.mean_catch_quantile.sel(variant="none"), np.zeros((3, 3)))
    assert (found.threshold.sel(tuning=0.6) < found.threshold.sel(tuning=0.72)).all()
    performance = trial["equivalent_stocks/performance"]
    close(found.threshold, np.quantile(performance, 0.05, axis=0))
    close(trial["equivalent_stocks/start"][0], trial["fit/mature_females"].sel(year=1999) / [1000, 6000])
    assert "'pooled' is unacceptable" in said(folder / "out")
    assert {"too_few_replicates", "parameters_fixed"} <= set(trial["warnings/kind"].values)


def test_a_lead_in_catch_within_monte_carlo_error_is_called_so():
    dims = "variant", "period", "quantile"
    catches = {"mean_catch_quantile": [90, 100, 97, 120], "mean_catch_quantile_error": [1, 2, 1, 1]}
    found = xr.Dataset(
        {name: (dims, np.reshape(values, (4, 1, 1))) for name, values in catches.items()},
        {"variant": list("abcd"), "period": ["all_years"], "quantile": [0.5]},
        {"deterministic": 0},
    )
    assert _catches_most(found, found.variant != "d").endswith("within Monte Carlo error of 'c'")
    assert _catches_most(found, found.variant != "c").endswith("'d' catches most: a median of 120.0 ± 1.0 a year")


def test_every_variant_meets_the_same_random_numbers(trial):
    catch = trial["implementation/catch"]
    assert np.array_equal(catch.sel(variant="apart"), catch.sel(variant="again"))
    assert len(np.unique(catch.sel(variant="apart", year=2030, area="east"))) == 20


def test_a_resumed_run_has_the_same_bits(trial, folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    store = Store.open(out / "results.zarr")
    for group in ("futures", "equivalent_stocks"):
        done = store.read_chunk(f"{group}/done", 0).copy()
        done[[2, 3, 4, 9, 19]] = False  # so that the units are cut in other places
        store.write_chunk(f"{group}/done", 0, done)
    store.remove("implementation")
    store.update_attrs(complete=0)
    assert_same(implement(folder, out, "analysis.replicates=20"), trial)
    assert '"rows": 5' in (out / "execution.json").read_text()


def test_a_rule_of_ones_own_is_shown_its_areas_and_may_ask_too_much(folder, tmp_path):
    def greedy(history):
        return history.estimates[-1] / 2

    overrides = "analysis.replicates=1", "analysis.survey_noise=false", "analysis.variants=apart"
    tree = egi.run(*IMPLEMENTATION, *overrides, procedure=greedy, config_dir=folder, cluster="serial", out=tmp_path)
    close(tree["implementation/catch"].sel(year=2000)[0, 0], [1050, 2, 7500])
    assert {"limit_not_taken", "no_survey_noise", "uncertain_verdict"} <= set(tree["warnings/kind"].values)


def test_a_sweep_gives_one_table_of_trials_by_variants(folder, tmp_path):
    overrides = "analysis.replicates=1", "analysis.survey_noise=false", "analysis.variants=[pooled]"
    swept = "procedure=constant", "procedure.catch=1,100"
    egi.sweep(*IMPLEMENTATION, *overrides, *swept, config_dir=folder, cluster="serial", out=tmp_path)
    (table,) = tmp_path.glob("**/trials_by_variants.csv")
    rows = table.read_text(encoding="utf-8-sig").splitlines()
    assert [row.split(",")[:2] for row in rows[-2:]] == [
        ["procedure.catch=1.0", "acceptable"],
        ["procedure.catch=100.0", "unacceptable"],
    ]
    assert all(results(store.parent)["implementation"].deterministic for store in tmp_path.glob("*/results.zarr"))


def checked(folder, *overrides):
    chosen = plan(*IMPLEMENTATION, *overrides, config_dir=folder)
    chosen.analysis.check(chosen.study, chosen.settings)
    return chosen.study


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"small_areas": [WEST, {"areas": ["east", "west"]}]}, r"V.small_areas.1 overlaps .*V.small_areas.0"),
        ({"small_areas": [{"areas": ["wset"]}]}, r"V.small_areas.0 names 'wset'.*west"),
        ({"small_areas": [WEST | {"taken_in": "east"}]}, r"V.small_areas.0.taken_in names 'east'"),
        ({"small_areas": [WEST], "combination_areas": [["west", "east"]]}, "has east, which is in no Small Area"),
        ({"small_areas": [{"areas": EVERYWHERE}], "combination_areas": [["west"]]}, "combination_areas.0 has only a"),
        (VARIANTS["cascaded"] | {"medium_areas": [["west"]]}, "medium_areas.0 has only a part of the Combination"),
        ({"small_areas": [WEST], "medium_areas": [["east"]]}, "medium_areas.0 holds no Small Area"),
    ],
)
def test_areas_that_do_not_nest_are_refused(tmp_path, variant, message):
    with pytest.raises(InputError, match=message):
        checked(ocean(tmp_path, variants={"V": variant}))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["analysis.variants=poled"], "analysis.variants: .* no variant 'poled'.*pooled"),
        (["stock.management.surveys.areas=[west]"], "variants.apart manages east, which has no future survey"),
        (["stock.management.surveys.first_year=1999"], "first_year must be after"),
        (["stock.management.fixed_catches.north=1"], "fixed_catches names 'north'"),
        (["procedure=need"], "procedure=need does not apply"),
        (["procedure.cascade=true"], "procedure.cascade does not apply"),
        (["procedure.other_deaths=3"], "procedure.other_deaths does not apply"),
        (["procedure.grace=3", "stock.management.adjustments=false"], "procedure.grace has no effect"),
        (["scenario=catastrophes"], "scenario does not apply"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(folder, overrides, message):
    with pytest.raises(InputError, match=message):
        checked(folder, *overrides)


def test_a_managed_area_needs_a_survey_and_a_total_all_its_areas(tmp_path):
    without_middle = {"surveys": TABLES["surveys"].replace("1998,middle,2200,0.3\n", "")}
    with pytest.raises(InputError, match=r"variants\.pooled manages middle, which has no survey"):
        checked(ocean(tmp_path, without_middle))
    with pytest.raises(InputError, match=r"variants\.pooled manages middle, which has no survey"):
        egi.run("stock=x", "analysis=check", config_dir=tmp_path, cluster="serial", out=tmp_path / "out")
    checked(tmp_path, "analysis.variants=apart")

    ocean(tmp_path, {"surveys": TABLES["surveys"] + "1985,west,2300,0.2\n"})
    with pytest.raises(InputError, match=r"variants\.pooled: the 1985 total of west .* lacks middle and east"):
        checked(tmp_path)
    assert not checked(tmp_path, "stock.management.incomplete_totals=skip").records.parts_stand_for_totals
    assert checked(tmp_path, "stock.management.incomplete_totals=use").records.parts_stand_for_totals


def test_a_fit_takes_no_procedure(folder):
    with pytest.raises(InputError, match="procedure does not apply to analysis=fit"):
        plan("stock=x", "analysis=fit", "procedure=cla", config_dir=folder)

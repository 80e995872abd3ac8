"""Quantiles, risks, Monte Carlo errors, comparisons, verdicts and tuning, on numbers made up for the purpose."""

import json
from math import sqrt
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from egi.engine.group import Group
from egi.inference.checks import quantile_error
from egi.inference.confidence import share_error
from egi.methods.management.analyses import evaluate, tune
from egi.methods.management.model import statistics
from egi.methods.management.report import areas, deaths, differences, results, verdict
from tests.small_trials import Pond, close, design, group, procedure

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # it would reach the user's screen

EVEN = np.linspace(0, 1, 101)


def test_the_error_of_a_share():
    close(share_error(np.array([0.2, 0, 1]), 100), [0.04, *[sqrt(0.005 * 0.995 / 100)] * 2])
    close(share_error(0.5, np.array([0, 1])), [np.nan, 0.5])


def test_the_error_of_a_quantile_is_that_of_its_share_over_the_density():
    shares = np.array([0.01, 0.3, 0.99])
    close(quantile_error(np.outer(EVEN, [1, 7]), shares), np.outer(np.sqrt(shares * (1 - shares) / 101), [1, 7]))
    # Of a cube, the slope between 0.5 - h and 0.5 + h is 0.75 + h², and h is two errors of the share.
    close(quantile_error(np.linspace(0, 1, 100) ** 3, np.array([0.5])), [0.05 * 0.76], rtol=1e-3)
    close(quantile_error(np.array([3.0]), shares), [np.nan] * 3)
    assert np.isfinite(quantile_error(np.array([3.0, 4.0]), shares)).all()


class Stored(dict):
    def first(self, name, count):
        return self[name][:51]


def test_quantiles_and_risks_of_an_evaluation():
    trial = design(Pond(1), group(2))
    columns = statistics.statistics_for(trial) | statistics.DETAILS
    stored = Stored({name: EVEN.reshape(-1, *[1] * len(one.dims.split())) for name, one in columns.items()})
    stored["lowest_depletion"] = stored["final_depletion"] / 2
    found = Group()
    evaluate._add_quantiles(found, trial, stored)
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.96])
    close(found["total_catch_quantile"], shares)
    close(found["total_catch_quantile_error"], np.sqrt(shares * (1 - shares) / 101))
    close(found["catch_quantile"][:, 0], shares / 2)
    evaluate._add_risks(found, trial, stored, threshold=0.25)
    close([found["p_below"], found["p_ever_below"]], [[25 / 101], [50 / 101]])
    close(found["p_below_error"], [sqrt(25 * 76 / 101**3)])


def test_the_average_annual_variation_is_a_ratio_of_sums():
    variation = evaluate.average_annual_variation
    close(variation(np.array([1.0, 5, 6]), np.array([10.0, 20, 30])), [0.2, 1 / sqrt(3) / 20])
    close(variation(np.array([1.0, 5]), np.array([10.0, 20])), [0.2, 1 / 15])
    close(variation(np.array([1.0]), np.array([4.0])), [0.25, np.nan])
    close(variation(np.zeros(2), np.zeros(2)), [0, 0])


def test_a_mean_has_an_error_unless_its_replicates_agree():
    mean = deaths._mean(xr.DataArray([100.0, 200, 600]))
    close([mean.value, mean.error], [300, sqrt(70_000 / 3)])
    assert deaths._mean(xr.DataArray([1000.0, 1000.5])).error == pytest.approx(0.25)
    for alike in ([5.0], [0.0, 0.0], [1e6, 1e6 + 1e-5]):
        assert deaths._mean(xr.DataArray(alike)).error is None


@pytest.mark.parametrize(("shortfall", "warns"), [(0, False), (10, False), (11, True)])
def test_a_shortfall_of_over_a_hundredth_is_named(shortfall, warns):
    found = xr.Dataset({"deaths": (("replicate", "cause"), [[900.0, 90]]), "shortfall": ("replicate", [shortfall])})
    expected = [("limit_not_taken", {"killed": 990, "asked_for": 1001})] if warns else []
    assert [(notice.kind, notice.figures) for notice in deaths._shortfall(found)] == expected


def test_catches_beyond_the_need_are_named_unless_they_are_rounding():
    def notices(*excess, **attrs):
        columns = {"excess_over_need": ("replicate", [*excess]), "total_catch": ("replicate", [0, 1e4] * 2)}
        return deaths._beyond_the_need(xr.Dataset(columns, attrs=attrs))

    assert notices(1e-10, 1e-6, 0, 0) == [] and deaths._beyond_the_need(xr.Dataset()) == []
    (rare,) = notices(0, 40, 0, 0)
    assert (rare.kind, rare.figures) == ("catch_beyond_need", {"share": 0.25, "excess": 10})
    assert "in 25.0 ± 21.7% of futures" in rare.message
    assert notices(0.001, 0.001, 0, 0)[0].figures["share"] == 0.5
    assert "in every future" in notices(1, 2, 3, 4)[0].message
    assert "by 5 whales in all" in notices(5, 5, 5, 5, deterministic=1)[0].message


class Run(dict):
    def __init__(self, found, **scenario):
        super().__init__(evaluation=found)
        self.config = json.loads(json.dumps({"scenario": {"truth": "rmp"} | scenario}))  # as a store gives it
        self.stock = {}


def test_the_overall_result_is_of_the_total_and_the_first_component():
    values = xr.DataArray(
        np.arange(12.0).reshape(2, 3, 2), {"quantile": [0.05, 0.5]}, ("quantile", "area", "component")
    )
    found = results.overall(Run(xr.Dataset({"downstep_quantile": values, "downstep_quantile_error": values / 100})))
    median = results.quantile(found, "downstep", 0.5)
    close([median.value, median.error], [10, 0.1])


@pytest.mark.parametrize(("risk", "sampled", "exact"), [(0, "<18.8%", "0%"), (1, ">81.2%", "100%")])
def test_a_risk_is_a_bound_only_where_something_is_random(risk, sampled, exact):
    found = xr.Dataset({"p_below": risk, "p_below_error": share_error(risk, 16)})
    assert results.risk(found, "p_below").text == sampled
    certain = results.risk(found.assign_attrs(deterministic=1), "p_below")
    assert (certain.text, certain.value, certain.error) == (exact, 100 * risk, None)


@pytest.mark.parametrize(
    ("D1", "D10", "passes", "is_doubtful"),
    [
        ((0.6, 0), (0.5, 0), True, False),
        ((0.3, 0), (1, 0), True, False),
        ((0.59, 0), (0.99, 0), False, False),
        ((0.615, 0.01), (0.5, 0.01), True, True),
        ((0.625, 0.01), (0.5, 0.01), True, False),
        ((0.585, 0.01), (0.5, 0.01), False, True),
        ((0.7, 0.1), (1.03, 0.01), True, False),  # the surer margin decides, not the wider
        ((0.59, 0.001), (0.9, 0.1), False, True),
        ((0.61, 0), (1.01, 0.1), True, False),
        ((0.9, np.nan), (0.9, np.nan), True, True),  # a single replicate
        ((0.3, np.nan), (1.5, np.nan), True, True),
    ],
)
def test_the_verdict_on_conservation(D1, D10, passes, is_doubtful):
    found = xr.Dataset(coords={"quantile": [0.05], "component": ["mature"]})
    for name, (value, error) in {"final_depletion": D1, "final_over_start": D10}.items():
        found[f"{name}_quantile"] = "quantile", [value]
        found[f"{name}_quantile_error"] = "quantile", [error]
    judged = verdict.verdict_on(Run(found))
    assert judged.word == ("passes" if passes else "fails")
    assert [notice.kind for notice in verdict.doubts(judged)] == (["uncertain_verdict"] if is_doubtful else [])


@pytest.mark.parametrize(
    ("replicates", "deterministic", "is_warned"),
    [(1, 0, True), (59, 0, True), (60, 0, False), (99, 0, False), (1, 1, False)],
)
def test_too_few_futures(replicates, deterministic, is_warned):
    found = xr.Dataset(coords={"replicate": range(replicates)}, attrs={"deterministic": deterministic})
    assert [notice.kind for notice in verdict.too_few_futures(found)] == ["too_few_replicates"] * is_warned


def logistic_run(risk=0.0, start=0.3, years=100, threshold=0.5, **attrs):
    labels = {"year": range(years + 1), "component": ["one_plus"]}
    found = xr.Dataset({"p_below": risk, "p_below_error": 0.01}, labels, {"threshold": threshold} | attrs)
    return Run(found, truth="logistic", initial_depletion=start)


@pytest.mark.parametrize(
    ("risk", "passes", "is_doubtful"),
    [(0.02, True, False), (0.05, True, True), (0.06, False, True), (0.2, False, False)],
)
def test_the_verdict_on_wades_test(risk, passes, is_doubtful):
    judged = verdict.verdict_on(logistic_run(risk))
    assert (judged.passes, not judged.is_clear) == (passes, is_doubtful)
    assert "above 50% of K after 100 years" in judged.meaning
    assert verdict.verdict_on(logistic_run(risk, deterministic=1)).is_clear


def test_only_wades_own_tests_bear_his_name():
    def name(**keys):
        return verdict.verdict_on(logistic_run(**keys)).test

    assert name() == name(start=0.5, years=20) == "Wade's test"
    assert name(years=20) == name(start=0.5) == name(threshold=0.6) == name(threshold=0.4) == "the conservation test"


@pytest.mark.parametrize(
    ("risks", "where"),
    [
        ([0.1, 0.4, 0.2], ["b"]),
        ([0.1, 0.4, 0.21], None),
        ([0.05, 0, 0], ["a"]),
        ([0.04, 0, 0], None),
        ([0, 0.3, 0.315, 0], ["b", "c"]),
        ([0, 0.3, 0.325, 0], ["c"]),
        ([0.4, 0], None),
    ],
)
def test_local_depletion_is_named_when_the_total_hides_it(risks, where):
    """The last risk is the total's."""
    labels = {"area": [*"abc"[: len(risks) - 1], "total"], "component": ["mature", "recruited", "one_plus"]}
    p_below = xr.DataArray(np.outer(risks, [0, 0, 1]), labels)
    found = xr.Dataset({"p_below": p_below, "p_below_error": 0 * p_below + 0.01}, attrs={"threshold": 0.6})
    notices = areas.local_depletion(Run(found))
    assert [notice.figures for notice in notices] == ([{"areas": where, "risk": max(risks)}] if where else [])
    assert all(("is up to" in notice.message) == (len(where) > 1) for notice in notices)
    assert all("whales aged 1+ end below 60% of" in notice.message for notice in notices)
    assert areas.local_depletion(Run(xr.Dataset({"p_below": p_below[0]}))) == []


@pytest.mark.parametrize(
    ("count", "shift", "is_clear"), [(20, 0.001, True), (21, -0.001, True), (19, 0.001, False), (20, 1e-12, False)]
)
def test_the_random_numbers_that_two_rules_share_cancel(count, shift, is_clear):
    found = differences.difference(EVEN[:count] + shift, EVEN[:count], 0.5)
    assert found.gap == pytest.approx(shift, abs=1e-13) and found.error < 1e-15 and found.is_clear == is_clear
    assert ("no clear difference" not in found.cell(differences.MAIN_CRITERION).text) == is_clear


@pytest.mark.parametrize(("errors", "is_clear"), [(2.1, False), (3.1, True)])
def test_a_difference_is_clear_from_about_two_and_a_half_errors(errors, is_clear):
    error = 0.5 / sqrt(101)  # of the median of a uniform sample
    found = differences.difference(EVEN + errors * error, np.full(101, 0.5), 0.5)
    assert found.error == pytest.approx(error, rel=0.15) and found.is_clear == is_clear


def test_an_exact_difference_needs_no_replicates():
    assert differences.difference(np.array([0.25]), np.array([0.75]), 0.5, is_exact=True) == (-0.5, None, True)
    assert not differences.difference(np.array([1e-12]), np.array([0.0]), 0.5, is_exact=True).is_clear


def rule_run(rule, scenario, shift=0.0, **attrs):
    values = {"final_depletion": EVEN + shift, "lowest_depletion": EVEN * 2, "total_catch": EVEN * 3}
    found = xr.Dataset({name: ("replicate", one) for name, one in values.items()}, attrs=attrs)
    return differences.RuleRun(rule, "".join(scenario), found)


def test_rules_are_compared_only_within_a_scenario(monkeypatch):
    monkeypatch.setattr(differences, "_RESAMPLES", 2)
    runs = [rule_run("a", ["x", "2"]), rule_run("b", "x1"), rule_run("c", "x2", 0.1), rule_run("e", "x2")]
    assert differences.pairs_of([*runs[:2], rule_run("d", "x3")]) == []
    table = differences.as_table(differences.pairs_of(runs))
    assert [row[0] for row in table.rows] == ["a - c", "a - e", "c - e"] and table.in_terminal
    close([row[2].value for row in table.rows], [-0.1, 0, 0.1])
    exact = [rule_run(rule, "x2", deterministic=1) for rule in "fg"]
    pairs = differences.pairs_of([runs[0], *exact])
    assert [pair.differences[differences.MAIN_CRITERION].error is None for pair in pairs] == [False, False, True]


@pytest.mark.parametrize(
    ("shifts", "said"),
    [
        ((0, 0.1), "b leaves more whales than a"),
        ((0.1, 0), "a leaves more whales than b"),
        ((0, 0), "a and b cannot be told apart"),
        ((0, 0.1, 0.2), "is clear of Monte Carlo error."),
        ((0, 0.1, 0), "except for a against c."),
        ((0, 0, 0), "No two rules can be told apart"),
        ((0, 0, 0, 0, 0.1), "except for 6 pairs"),
    ],
)
def test_the_ranking_of_rules_in_words(monkeypatch, shifts, said):
    monkeypatch.setattr(differences, "_RESAMPLES", 2)
    runs = [rule_run(rule, "x", shift) for rule, shift in zip("abcde", shifts, strict=False)]
    assert said in differences.in_words(differences.pairs_of(runs))


def test_need_is_compared_only_if_every_rule_has_one():
    with_need = differences.RuleRun("a", "x", xr.Dataset({"need_satisfaction": 1}))
    usual = [("final_depletion", 0.5), ("lowest_depletion", 0.05), ("total_catch", 0.5)]
    assert differences.criteria_of([with_need, rule_run("b", "x")]) == usual
    assert differences.criteria_of([with_need]) == [*usual, ("need_satisfaction", 0.5)]


def test_rules_that_meet_different_deaths():
    none = rule_run("a", "x2")
    five = rule_run("b", "x2", other_deaths=5.0)
    assert differences.unequal_deaths([none, five])[0].figures == {"rules": ["a", "b"], "other_deaths": [0, 5]}
    assert differences.unequal_deaths([five, none])[0].figures == {"rules": ["b", "a"], "other_deaths": [5, 0]}
    elsewhere = rule_run("c", "x1"), rule_run("d", "x3")
    assert differences.unequal_deaths([five, *elsewhere, rule_run("e", "x2", other_deaths=float("5"))]) == []


def test_the_summaries_that_can_be_tuned():
    close(tune._summarised(EVEN, "median"), [0.5, 0.5 / sqrt(101)])
    close(tune._summarised(EVEN, "lower"), [0.05, sqrt(0.05 * 0.95 / 101)])
    close(tune._summarised(np.array([1.0, 2, 6]), "mean"), [3, sqrt(7 / 3)])
    close(tune._summarised(np.array([1.0, 2]), "mean"), [1.5, 0.5])
    close(tune._summarised(np.array([4.0]), "mean"), [4, np.nan])


def tuner(rule, parameter, statistic=None, target=0.0, error=0.01, bounds=None):
    """With a formula in place of the closed loop."""
    settings = SimpleNamespace(parameter=parameter, target=target, bounds=bounds)
    found = tune._Tuner(SimpleNamespace(procedure=rule), settings, None, None)
    found._measure = lambda value: tune._Measured(statistic(value), error)
    return found


def test_the_values_that_tuning_tries():
    def tried(rule, parameter, **keys):
        return tuner(rule, parameter, **keys)._values_to_try()

    cla, pbr = procedure("cla"), procedure("pbr", recovery_factor=0.5, max_growth=0.04, percentile=0.2)
    assert tried(cla, "percentile") == [0.02, 0.402, 0.98] and tried(pbr, "recovery_factor") == [0, 0.5, 1]
    assert tried(cla, "survey_correlation") == [0.02, 0.98]
    assert tried(cla, "slope") == [0.003, *(3 * 4**step for step in range(10))]
    assert tried(cla, "other_deaths")[:3] == [0, 1, 4]
    for bounds in ([3, 5], [1, 3], [1, 2], [4, 5]):
        assert tried(cla, "slope", bounds=bounds) == bounds


def test_a_tuned_values_error_is_the_statistics_over_its_slope():
    rule = procedure("constant", catch=2)
    value, error = tuner(rule, "catch", lambda catch: 1 - catch**2 / 100, target=0.75).solve()
    assert value == pytest.approx(5, abs=0.005) and error == pytest.approx(0.01 / (value / 50))
    close(tuner(rule, "catch", lambda catch: catch**3, target=27, error=np.nan).solve(), [3, np.nan], rtol=1e-5)
    close(tuner(rule, "catch", lambda catch: 3 * catch, target=6).solve(), [2, 0.01 / 3])
    close(tuner(rule, "catch", lambda catch: 0.7, target=0.7).solve(), [0, np.inf])
    close(tuner(rule, "catch", lambda catch: 0.7, target=0.9).solve(), [np.nan, np.nan])


@pytest.mark.parametrize(
    ("value", "low", "high", "slope"), [(10, 1, 20, 300.16), (10, 10, 20, 312.16), (0, -2, 3, 0.04)]
)
def test_the_slope_is_taken_within_the_bracket(value, low, high, slope):
    close(tuner(None, "", lambda x: x**3).slope(value, low, high), slope)


@pytest.mark.parametrize(
    ("jump", "error", "is_reached"), [(0.3, 0.2, False), (0.3, 0.4, True), (0.004, 0, True), (0.006, 0, False)]
)
def test_a_statistic_that_jumps_past_its_target(jump, error, is_reached):
    found = tuner(procedure("constant", catch=2), "catch", lambda catch: 5 + jump * (-1) ** (catch > 3), 5, error)
    assert np.isfinite(found.solve()[0]) == is_reached


@pytest.mark.parametrize(
    ("statistic", "whales", "expected"),
    [
        ("mean_total_catch", (100,), 10),
        ("median_lowest_abundance", (100,), 90),
        ("lower_lowest_abundance", (9, 99), 98),
    ],
)
def test_tuning_measures_the_total_of_the_chosen_component(monkeypatch, statistic, whales, expected):
    def run_replicates(trial, rule, settings, work, name, columns, depends_on):
        return evaluate._replicates(trial, rule, list(columns), range(1))

    monkeypatch.setattr(evaluate, "run_replicates", run_replicates)
    trial = design(Pond(*whales), group(2, np.array(whales) / sum(whales)))
    study = SimpleNamespace(procedure=procedure("constant", catch=0), scenario=trial.scenario, assessed=trial.truth)
    settings = SimpleNamespace(parameter="catch", statistic=statistic, component="one_plus", target=1)
    close(tune._Tuner(study, settings, trial, None).gap(5), expected - 1)


def test_tuning_stops_once_it_is_well_within_the_error():
    found = tuner(procedure("constant", catch=2), "catch", lambda catch: catch**2, target=4.0004)
    assert found.root(2, 8) == 2
    assert 2 < tuner(procedure("constant", catch=2), "catch", lambda catch: catch**2, target=4.0006).root(2, 8) < 2.001


@pytest.mark.parametrize("low", [0, 1000])
def test_with_no_error_a_root_is_found_to_a_millionth_of_its_bracket(low):
    found = tuner(None, "", lambda value: np.sign(value - low - 3e-5), error=0)
    assert abs(found.root(low, low + 1e-4) - low - 3e-5) < 2e-10


@pytest.mark.parametrize("years", [6, 7])
def test_the_horizon_is_one_less_than_the_years_stored(years):
    assert results.horizon(xr.Dataset(coords={"year": range(years)})) == years - 1


@pytest.mark.parametrize(("whales", "shown"), [(0, "0"), (0.14, "0.1"), (1, "1"), (1.4, "1")])
def test_a_part_of_a_whale_is_not_shown_as_none(whales, shown):
    assert str(deaths._mean(xr.DataArray([float(whales)] * 2))) == shown

"""The bank of unused strikes, and the share of a limit that is taken, for a single stock."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egi
from egi.engine.jobs import generator
from egi.methods.management.model.uptake import CarryOver, ShareTaken, StrikeBank
from tests.support import plan, said
from tests.twins.closed_loop import Bank

SMALL_LOOP = [
    *("analysis=evaluate", "analysis.replicates=2", "analysis.horizon=6", "analysis.need_growth=1"),
    *("analysis.chains=2", "analysis.draws=200"),
]


def open_after(terms, limit, strikes):
    bank, limit = StrikeBank(terms, 1), np.array([float(limit)])
    for struck in strikes:
        bank.close_year(limit, np.array([float(struck)]))
    return (limit + bank.carried_into(limit)).item()


def test_the_recorded_carry_overs_of_west_greenland():
    """Minke strikes of 2015 to 2019 are from the IWC's catch table, and the limit was 164.

    The Government of Greenland announced 52 carried into 2020 (naalakkersuisut.gl, 7 July 2020). The limit of 179 in
    2017 is from audlindin.is, 30 August 2017. How long a strike lasts is not on record, so any life must do.
    """
    for years in (2, 3, 7):
        assert open_after(CarryOver(years=years, most_share=0.5), 164, [116, 160]) == 164 + 52
    for years in (1, 3, 7):
        assert open_after(CarryOver(years=years, most=15), 164, [133, 148]) == 179
    assert open_after(CarryOver(years=1, most=82), 164, [116, 160]) == 164 + 4


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_bank_balances_and_agrees_with_its_twin(seed):
    rng = np.random.default_rng(seed)
    terms = {"years": int(rng.integers(1, 6)), "most": rng.uniform(0, 60), "unused": rng.uniform(0, 30, 3).tolist()}
    bank, twin = StrikeBank(CarryOver(**terms), 1), Bank(terms, 0)
    for year in range(30):
        limit = np.array([rng.choice([0, rng.uniform(0, 100)])])
        carried = bank.carried_into(limit)
        assert carried.item() == pytest.approx(twin.carried(year, limit.item()), abs=1e-9)
        struck = (limit + carried) * min(rng.uniform(0.3, 1.4), 1)
        before, oldest = bank.strikes.sum(), bank.strikes[0, 0]
        bank.close_year(limit, struck)
        twin.spend(year, limit.item(), struck.item())
        lapsed = max(oldest - max((struck - limit).item(), 0), 0)
        assert bank.strikes.min() >= 0
        assert bank.strikes.sum() == pytest.approx(before + limit.item() - struck.item() - lapsed, abs=1e-9)


def test_the_share_taken_has_its_mean_and_sd():
    shares = ShareTaken(mean=0.8, sd=0.15).draw(1, range(200), 0, 100)
    assert shares.mean() == pytest.approx(0.8, abs=0.004) and shares.std() == pytest.approx(0.15, abs=0.004)
    assert shares.min() >= 0 and shares.max() <= 1


def test_the_share_taken_is_a_beta_distribution_or_one_number():
    size = 0.3 * 0.7 / 0.2**2 - 1
    expected = generator(1, "share taken", 5, 2).beta(0.3 * size, 0.7 * size, 4)
    np.testing.assert_allclose(ShareTaken(mean=0.3, sd=0.2).draw(1, range(5, 6), 2, 4), [expected])
    assert ShareTaken.model_validate(0.7) == ShareTaken(mean=0.7)
    assert ShareTaken(mean=0.2, sd=0.39).sd > ShareTaken(mean=0.2, sd=1e-6).sd
    for mean, sd in [(0.5, 0.5), (0.2, 0.41), (0.5, 1e-7)]:
        with pytest.raises(ValueError, match="needs an sd of 0, or from"):
            ShareTaken(mean=mean, sd=sd)


def test_todays_limit_adds_the_unused_strikes(tmp_path):
    rule = "procedure=constant", "procedure.catch=164", "analysis.carry_over={years:3,most:82,unused:[9,0,48,4]}"
    tree = egi.run("stock=example_hunt_minke", *rule, cluster="serial", out=tmp_path)
    assert tree["catch_limit/carried"] == 52 and tree["catch_limit/limit"] == 164
    assert "216.0 may be taken in 2025" in said(tmp_path)


@pytest.mark.parametrize(("need", "most"), [(100, 100), (180, 180), (300, 216)])
def test_under_a_cap_today_and_the_loop_make_the_limit_up_to_the_need(tmp_path, need, most):
    rule = "procedure=constant", "procedure.catch=164", "analysis.carry_over={years:3,most:82,unused:[9,0,48,4]}"
    keys = "stock=example_hunt_minke", *rule, f"analysis.need={need}", "analysis.cap_at_need=true"
    today = egi.run(*keys, cluster="serial", out=tmp_path / "today")
    assert today["catch_limit/most_strikes"] == most and f"{most}.0 may be taken" in said(tmp_path / "today")
    looped = egi.run(*keys, *SMALL_LOOP, cluster="serial", out=tmp_path / "loop")
    assert looped["evaluation/catch"][0, 0] == pytest.approx(most)


@pytest.mark.parametrize(
    ("key", "excess"),
    [("analysis.share_taken.mean=0.5", 0), ("analysis.carry_over={years:3,most:82,unused:[50]}", 110)],
)
def test_the_excess_over_need_is_of_the_strikes_made(tmp_path, key, excess):
    rule = "procedure=constant", "procedure.catch=160", "analysis.need=150", "analysis.block=6"
    looped = egi.run("stock=example_hunt_minke", *rule, *SMALL_LOOP, key, cluster="serial", out=tmp_path)
    assert looped["evaluation/excess_over_need"].values == pytest.approx(excess)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["analysis=evaluate", "analysis.share_taken=0.9", "analysis.catch_cv=0.1"], "analysis.share_taken"),
        (["analysis=evaluate", "analysis.carry_over={years:1,most:2}", "analysis.catch_cv=0.1"], "analysis.carry_over"),
        (["analysis=evaluate", "analysis.share_taken={mean:0.9,sd:0.4}"], "needs an sd"),
        (["analysis=evaluate", "analysis.carry_over.years=2"], "yearly cap"),
        (["analysis=catch_limit", "analysis.share_taken=0.9"], "analysis.share_taken: no such key"),
    ],
)
def test_what_is_refused(overrides, message):
    with pytest.raises(egi.InputError, match=message):
        chosen = plan("procedure=pbr", *overrides)
        chosen.analysis.check(chosen.study, chosen.settings)

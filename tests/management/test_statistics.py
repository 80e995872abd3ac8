"""The account of whales and the statistics of a replicate, against values worked out by hand."""

import numpy as np
import pytest

from egi.methods.common.account import Account
from egi.methods.common.truth import Paths
from egi.methods.management.model import statistics
from egi.methods.management.model.loop import LoopOutcome
from tests.small_trials import Pond, close, design, group, records


def test_the_account_keeps_each_kind_of_death():
    account = Account.of(np.array([100.0, 40.0]), 0.8, 1.2, 10.0)
    close(account, [[100, 40], [25, 10], [25, 10], [10, 10]])
    close(account.caught, [125, 50])
    close(account.killed, [160, 70])
    close(Account.of(7.0), [7, 0, 0, 0])
    close(Account.of(10.0, multiplier=2.5), [10, 0, 15, 0])


def test_too_few_whales_cut_every_kind_of_death_alike():
    account = Account.of(np.array([100.0, 40.0, 40.0]), 0.8, 1.2, 10.0)
    close(account.cut_to(np.array([40, 70, 69.93])).landed, [25, 40, 39.96])
    close(account.cut_to(np.array([40, 70, 70])).other, [2.5, 10, 10])
    assert account.cut_to(account.killed * (1 - 1e-14)) is account
    few = Account.of(np.array([0, 0.01]))
    assert few.cut_to(few.killed) is few


def test_need_satisfaction_caps_each_block_and_counts_no_need_as_met():
    catch = np.array([[50.0, 300.0, 0.0, 0.1], [0.0, 100.0, 9.0, 0.5]])
    close(statistics.need_satisfaction(catch, np.array([100, 200, 0, 0.5])), [2.7 / 4, 2.5 / 4])


def test_downstep_counts_only_falls():
    catch = np.array([[100.0, 80, 90, 60], [0, 0, 0, 5], [0.4, 0.1, 0, 0], [1, 2, 3, 4]])
    close(statistics.downstep(catch), [50 / 270, 0, 0.8, 0])


def conservation(has_changing_K=False):
    """Of one replicate in two areas. Half of the whales are recruited."""
    one_plus = np.array([[[100.0, 200], [60, 220], [40, 230], [90, 210]]])
    abundance = one_plus[..., None] * [0.5, 1]
    pristine = np.array([[[125.0, 200], [250, 400]]])
    deaths = Account.of(np.full((1, 3, 2), 5.0))
    unhunted = abundance * np.array([1, 1.1, 1.2, 1.25])[:, None, None]
    never_hunted = abundance * np.array([1, 2, 5, 4])[:, None, None]
    reference = never_hunted if has_changing_K else pristine[:, None]
    paths = Paths(abundance, deaths.killed, pristine)
    no_strikes = np.zeros((1, 3, 1))
    outcome = LoopOutcome(no_strikes, deaths, deaths, paths, unhunted, reference, no_strikes, no_strikes.sum(axis=2))
    return statistics.measure(design(Pond(1, 1), group(3, (0.5, 0.5))), outcome)


def test_conservation_in_each_area_and_in_their_total():
    found = conservation()
    close(found["depletion"][0, :, 0, 1], [0.5, 0.3, 0.2, 0.45])
    close(found["final_depletion"], [[[0.36, 0.45], [0.42, 0.525], [0.4, 0.5]]])
    close(found["lowest_depletion"], [[[0.16, 0.2], [0.4, 0.5], [0.36, 0.45]]])
    close(found["final_over_unfished"], np.full((1, 3, 2), 0.8))
    close(found["lowest_over_unfished"], np.full((1, 3, 2), 0.8))
    close(found["lowest_abundance"], [[[20, 40], [100, 200], [135, 270]]])
    close(found["final_over_start"], [[[0.9, 0.9], [1.05, 1.05], [1, 1]]])
    close(found["total_catch_over_K"], [30 / 375])


def test_where_K_changes_depletion_is_against_each_years_pristine_level():
    close(conservation(has_changing_K=True)["depletion"][0, :, 2, 0], [1, 0.5, 0.2, 0.25])


def use(trial, landed, limits=None):
    """`landed[year][area]` is 80% of the catch, and a tenth more are lost. The second replicate lands nothing."""
    landed = np.array([landed, np.zeros_like(landed)], float)
    deaths = Account.of(landed, 0.8, 1.1, 2.0)
    planned = Account(*(2.5 * whales for whales in deaths))
    paths = trial.truth.project(range(2), deaths.killed, np.ones(landed.shape[:2]))
    limits = landed if limits is None else np.array([limits, limits], float)
    outcome = LoopOutcome(limits, planned, deaths, paths, paths.abundance, paths.abundance, 0 * limits, limits.sum(2))
    return statistics.measure(trial, outcome)


def test_the_statistics_of_use():
    trial = design(Pond(1000, 3000), group(3, (0.5, 0.5)))
    found = use(trial, [[8, 16], [4, 4], [40, 0]], limits=[[20, 5], [9, 0], [1, 40]])
    close(found["limit"][0], [25, 9, 41, np.nan])
    close(found["catch"], [[30, 10, 50, np.nan], [0, 0, 0, np.nan]])
    close(found["killed"], [[37, 15, 59, np.nan], [4, 4, 4, np.nan]])
    close(found["deaths"], [[72, 18, 9, 12], [0, 0, 0, 12]])
    close(found["shortfall"], [166.5, 18])
    close(found["total_catch"], [90, 0])
    close(found["total_catch_over_K"], [0.045, 0])
    close(found["catch_change"], [60, 0])
    assert found.keys() == (statistics.statistics_for(trial) | statistics.details_for(trial)).keys()
    assert "need_satisfaction" not in found


def test_a_single_stock_has_no_axis_of_areas():
    close(use(design(Pond(1000), group(1)), [[8]])["lowest_abundance"], [[493.5, 987], [499, 998]])


def test_the_blocks_begin_after_the_decided_catches():
    """Blocks of three years land 20, 50 and, in a last one of two years, 10. They need 40, 30 and 25."""
    need = np.array([99, 30, 40, 50, 30, 30, 30, 20, 30])
    past = records(catches=[[900, 900], [800, 900], [24, 900], [36, 900]])
    trial = design(Pond(9000, 9000), group(9, (1, 0), need, first_catches=[45]), past=past, block=3)
    found = use(trial, [[catch, 0] for catch in (45, 10, 20, 30, 50, 50, 50, 5, 15)])
    close(found["need_satisfaction"], [(0.5 + 1 + 0.4) / 3, 0])
    # The block before has (24 + 36 + 45) / 3 = 35. Capped at the need, the blocks are 35, 20, 30 and 10.
    close(found["downstep"], [(15 + 20) / 85, 1])
    close(found["excess_over_need"], [60, 0])
    assert found.keys() == (statistics.statistics_for(trial) | statistics.details_for(trial)).keys()


def test_the_block_before_is_capped_at_the_first_need_of_all_groups():
    groups = group(4, (1, 0), np.array([10, 10, 30, 30])), group(4, (0, 1), 15)
    found = use(design(Pond(9000, 9000), *groups, past=records(catches=[[30, 5], [20, 25]])), [[12, 8]] * 4)
    close(found["downstep"], [5 / 45, 1])
    close(found["need_satisfaction"], [(20 / 25 + 20 / 45) / 2, 0])


def test_years_before_the_records_had_no_catch():
    found = use(design(Pond(9000), group(3), past=records(catches=[[10]]), block=3), [[1]] * 3)
    close(found["downstep"], [(10 / 3 - 1) / (10 / 3), 1])


@pytest.mark.parametrize("decided", [0, 3])
def test_the_short_term_is_the_rules_first_twenty_years(decided):
    trial = design(Pond(9000), group(decided + 22, need=100, first_catches=[0] * decided), block=1)
    found = use(trial, [[0]] * decided + [[year] for year in range(1, 23)])
    close(found["need_satisfaction_20"], [0.105, 0])
    close(found["need_satisfaction"], [0.115, 0])

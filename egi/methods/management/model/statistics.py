"""What each replicate shows of conservation and of use, with the IWC's names for the statistics."""

import numpy as np

from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION, WHALES
from egi.methods.common.account import Account
from egi.methods.management.labels import SHORT_TERM_YEARS
from egi.methods.management.model.design import Design
from egi.methods.management.model.loop import LoopOutcome

CAUSES_OF_DEATH = list(Account._fields)

# `part` stands for the component, and for a stock with areas the area too.
CONSERVATION = {
    "final_depletion": Column("part", "final abundance over pristine (D1)", FRACTION),
    "lowest_depletion": Column("part", "lowest abundance over pristine (D2)", FRACTION),
    "final_over_unfished": Column("part", "final abundance over that with no hunt (D8)", FRACTION),
    "lowest_over_unfished": Column("part", "lowest ratio of abundance to that with no hunt", FRACTION),
    "lowest_abundance": Column("part", "lowest abundance (D9)", WHALES),
    "final_over_start": Column("part", "final abundance over that at the start (D10)", FRACTION),
}
USE = {
    "total_catch": Column("", "whales caught over the horizon, reported or not", WHALES),
    "total_catch_over_K": Column("", "total catch as a share of the pristine mature or recruited whales", FRACTION),
    "downstep": Column("", "falls in catch between blocks, over the earlier blocks' (N12); low is good", FRACTION),
}
NEED = {
    "need_satisfaction": Column("", "mean over blocks of reported catch over need, at most 1 (N9)", FRACTION),
    "need_satisfaction_20": Column("", "the same over the first 20 years", FRACTION),
}
DETAILS = {
    "limit": Column("year", "catch limit, in whales landed and reported; NaN in the year after the last", WHALES),
    "catch": Column("year", "whales caught, reported or not; NaN in the year after the last catch", WHALES),
    "killed": Column("year", "every whale that people killed; NaN in the year after the last catch", WHALES),
    "depletion": Column("year part", "abundance at the start of the year over pristine", FRACTION),
    "deaths": Column("cause", "whales killed over the horizon, by cause", WHALES),
    "shortfall": Column("", "whales that would also have been killed, had there been enough", WHALES),
    "catch_change": Column("", "sum over years of the change in catch, up or down", WHALES),
}
EXCESS = {"excess_over_need": Column("", "sum over blocks of the strikes beyond the need", WHALES)}
CARRIED = {"carried": Column("year", "unused strikes that could be added to the limit; NaN in the last year", WHALES)}


def has_need(design: Design) -> bool:
    return all(np.isfinite(group.need).all() for group in design.groups)


def statistics_for(design: Design) -> dict[str, Column]:
    """Those that are summarised by their quantiles."""
    return CONSERVATION | USE | (NEED if has_need(design) else {})


def details_for(design: Design) -> dict[str, Column]:
    return DETAILS | (EXCESS if has_need(design) else {}) | (CARRIED if design.carry_over else {})


def need_satisfaction(catch: np.ndarray, need: np.ndarray) -> np.ndarray:
    """N9: the mean over blocks of catch / need, each at most 1. `catch` is by [replicate, block].

    >>> need_satisfaction(np.array([[50.0, 300.0, 0.0]]), np.array([100.0, 200.0, 0.0])).round(3)
    array([0.833])
    """
    share_met = np.divide(catch, need, out=np.ones_like(catch), where=need > 0)
    return np.minimum(share_met, 1).mean(axis=1)


def downstep(catch: np.ndarray) -> np.ndarray:
    """N12: the sum of the falls in catch from one block to the next, over the catch of every block but the last.

    `catch` is by [replicate, block], and begins with the block before the first limit.

    >>> downstep(np.array([[40.0, 30.0, 30.0, 10.0]]))
    array([0.3])
    """
    earlier = catch[:, :-1]
    falls = np.maximum(earlier - catch[:, 1:], 0).sum(axis=1)
    earlier_total = earlier.sum(axis=1)
    return np.divide(falls, earlier_total, out=np.zeros_like(falls), where=earlier_total > 0)


def _by_part(design: Design, whales: np.ndarray) -> np.ndarray:
    """From [..., area, component]: with the total of the areas appended, or with no area for a single stock."""
    if not design.truth.areas:
        return whales[..., 0, :]
    total = np.einsum("...ac->...c", whales)
    return np.concatenate([whales, total[..., None, :]], axis=-2)


def _conservation(design: Design, outcome: LoopOutcome) -> Values:
    abundance = _by_part(design, outcome.paths.abundance)  # [replicate, year, part]
    depletion = abundance / _by_part(design, outcome.pristine)
    over_unfished = abundance / _by_part(design, outcome.unhunted)
    return {
        "depletion": depletion,
        "final_depletion": depletion[:, -1],
        "lowest_depletion": depletion.min(axis=1),
        "final_over_unfished": over_unfished[:, -1],
        "lowest_over_unfished": over_unfished.min(axis=1),
        "lowest_abundance": abundance.min(axis=1),
        "final_over_start": abundance[:, -1] / abundance[:, 0],
    }


def to_the_final_year(yearly: np.ndarray) -> np.ndarray:
    """Abundance has one more year than the catch."""
    return np.column_stack([yearly, np.full(len(yearly), np.nan)])


def _use(design: Design, outcome: LoopOutcome) -> Values:
    catch = outcome.deaths.caught.sum(axis=2)  # [replicate, year]
    killed = outcome.deaths.killed.sum(axis=2)
    hunted = design.truth.components.index(design.truth.hunted)
    K = outcome.paths.pristine[..., hunted].sum(axis=1)
    return {
        "limit": to_the_final_year(outcome.limits.sum(axis=2)),
        "catch": to_the_final_year(catch),
        "killed": to_the_final_year(killed),
        "deaths": np.column_stack([whales.sum(axis=2).sum(axis=1) for whales in outcome.deaths]),
        "shortfall": (outcome.planned.killed.sum(axis=2) - killed).sum(axis=1),
        "total_catch": catch.sum(axis=1),
        "total_catch_over_K": catch.sum(axis=1) / K,
        "catch_change": np.abs(np.diff(catch, axis=1)).sum(axis=1),
    }


def _catch_before_the_rule(design: Design, decided_catches: np.ndarray) -> np.ndarray:
    """By replicate, the mean yearly catch of the block before the first limit.

    That block ends with `decided_catches[replicate, year]`, which follow the catches on record.
    """
    is_managed = np.any([group.areas for group in design.groups], axis=0)
    past = design.records.catches[-design.block :, is_managed].sum(axis=1)
    until_the_rule = np.hstack([np.tile(past, (len(decided_catches), 1)), decided_catches])
    return until_the_rule[:, -design.block :].sum(axis=1) / design.block


def _by_block(design: Design, outcome: LoopOutcome) -> Values:
    """The statistics of the rule's blocks, for all groups of areas together. They count the reported catch."""
    decided = max(len(group.first_catches) for group in design.groups)
    starts = np.arange(decided, design.horizon, design.block)
    lengths = np.diff(starts, append=design.horizon)

    def block_means(yearly: np.ndarray) -> np.ndarray:
        return np.add.reduceat(yearly, starts, axis=-1) / lengths

    landed = outcome.deaths.landed.sum(axis=2)
    catch = block_means(landed)
    need = block_means(np.sum([group.need for group in design.groups], axis=0))

    # N12 counts no catch beyond the need. The block before the rule takes the first block's need.
    catch_before = _catch_before_the_rule(design, landed[:, :decided])
    needed_catch = np.minimum(np.column_stack([catch_before, catch]), np.append(need[0], need))
    if not has_need(design):
        return {"downstep": downstep(needed_catch)}

    is_short_term = starts - decided < SHORT_TERM_YEARS
    excess = np.maximum(block_means(outcome.strikes) - need, 0) * lengths
    return {
        "downstep": downstep(needed_catch),
        "need_satisfaction": need_satisfaction(catch, need),
        "need_satisfaction_20": need_satisfaction(catch.compress(is_short_term, axis=1), need[is_short_term]),
        "excess_over_need": excess.sum(axis=1),
    }


def measure(design: Design, outcome: LoopOutcome) -> Values:
    """Every column of `statistics_for` and `details_for`, by replicate."""
    values = _conservation(design, outcome) | _use(design, outcome) | _by_block(design, outcome)
    if design.carry_over:
        values["carried"] = to_the_final_year(outcome.carried.sum(axis=2))
    return values

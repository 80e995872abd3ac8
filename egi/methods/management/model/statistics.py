"""What one replicate shows of conservation and of use, in the traditions of commercial and of subsistence whaling."""

import numpy as np

from egi.engine.jobs import Column, Values
from egi.engine.labels import FRACTION, WHALES
from egi.methods.management.model.loop import Design, Outcome
from egi.methods.spatial.model.model import with_total

# `part` stands for the component, and for a spatial stock the area too.
CONSERVATION = {
    "final_depletion": Column("part", "final abundance over pristine (D1)", FRACTION),
    "lowest_depletion": Column("part", "lowest abundance over pristine (D2)", FRACTION),
    "final_over_unfished": Column("part", "final abundance over that with no catch (D8)", FRACTION),
    "lowest_abundance": Column("part", "lowest abundance (D9)", WHALES),
    "final_over_start": Column("part", "final abundance over that at the start (D10)", FRACTION),
}
USE = {
    "total_catch": Column("", "whales killed over the horizon", WHALES),
    "total_catch_over_K": Column(
        "", "whales killed over the horizon, as a share of the pristine mature or recruited whales", FRACTION
    ),
    "downstep": Column(
        "", "falls in catch between blocks, over the earlier blocks' catch (N12); low is good", FRACTION
    ),
}
NEED = {
    "need_satisfaction": Column("", "mean over blocks of catch over need, at most 1 (N9)", FRACTION),
    "need_satisfaction_20": Column("", "the same over the first 20 years", FRACTION),
}
YEARLY = {
    "catch": Column("year", "whales killed; NaN in the year after the last catch", WHALES),
    "depletion": Column("year part", "abundance at the start of the year over pristine", FRACTION),
    "catch_change": Column("", "sum over years of the change in catch, up or down", WHALES),
}


def statistics_for(design: Design) -> dict[str, Column]:
    return CONSERVATION | USE | (NEED if np.isfinite(design.need).all() else {})


def measure(design: Design, outcome: Outcome) -> Values:
    """Where K changes, depletion is against the path with no catch."""
    truth, (abundance, taken, pristine), unfished = design.truth, outcome.paths, outcome.unfished.abundance
    abundance, unfished, pristine = (
        with_total(one) if truth.areas else one[..., 0, :] for one in (abundance, unfished, pristine)
    )
    depletion = abundance / (pristine[:, None] if design.scenario.final_K == 1 else unfished)
    starts, reported = np.arange(0, len(design.need), design.block), taken * design.scenario.catch_reported
    lengths = np.diff(starts, append=len(design.need))
    by_block = np.add.reduceat(reported, starts, axis=1) / lengths
    before = np.column_stack(
        [np.full(len(taken), truth.records.catches[-design.block :].sum() / design.block), by_block[:, :-1]]
    )
    need = design.need[starts]
    met = np.minimum(np.divide(by_block, need, out=np.ones_like(by_block), where=need > 0), 1)
    hunted = pristine[:, -1, min(1, pristine.shape[-1] - 1)] if truth.areas else pristine[:, 0]
    return {
        "final_depletion": depletion[:, -1],
        "lowest_depletion": depletion.min(axis=1),
        "final_over_unfished": abundance[:, -1] / unfished[:, -1],
        "lowest_abundance": abundance.min(axis=1),
        "final_over_start": abundance[:, -1] / abundance[:, 0],
        "total_catch": taken.sum(axis=1),
        "total_catch_over_K": taken.sum(axis=1) / hunted,
        "downstep": np.maximum(before - by_block, 0).sum(axis=1) / np.maximum(before.sum(axis=1), 1e-300),
        "need_satisfaction": met.mean(axis=1),
        "need_satisfaction_20": met[:, starts < 20].mean(axis=1),
        "catch": np.pad(taken, ((0, 0), (0, 1)), constant_values=np.nan),
        "depletion": depletion,
        "catch_change": np.abs(np.diff(taken, axis=1)).sum(axis=1),
    }

"""Markov chains as work units: one warm-up for each chain, then segments that each continue from the one before.

The sampler works in probits: each parameter's place between its bounds, as a quantile of the standard normal.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.mixture import from_factors
from egi.inference.posterior import AbundanceTarget, log_posterior
from egi.inference.sampler import sample
from egi.inference.warmup import COMPONENTS, ChainTuning, Target, share_proposals, warm_up
from egi.methods.spatial.chain_storage import CHAINS, chains_of
from egi.methods.spatial.labels import axes

SEGMENT = 2500  # draws; a shorter run is a prefix of a longer one because segments are always whole
_WARMUP_COLUMNS = {
    "weights": Column("component", "weight of the proposal's component", FRACTION),
    "means": Column("component parameter", "centre of the component, in probits", FRACTION),
    "factors": Column("component parameter other_parameter", "Cholesky factor of the component, in probits", FRACTION),
    "acceptance": Column("", "acceptance rate of the proposal at the end of warm-up", FRACTION),
    "walk_scale": Column("", "scale of the random walk", FRACTION),
    "start": Column("parameter", "where the chain starts, in probits", FRACTION),
}
_SEGMENT_COLUMNS = {
    "draws": Column("draw parameter", "sampled parameters"),
    "lp": Column("draw", "log posterior density, up to a constant", FRACTION),
    "acceptance_rate": Column(
        "draw", "share of the independence proposals behind the draw that were accepted", FRACTION
    ),
    "unsolved": Column("", "share of the proposals for which no K was found", FRACTION),
    "state": Column("parameter", "where the next segment starts, in probits", FRACTION),
}


def _warm_up(target: Target, effort: int, seed: int, chain: int) -> Values:
    tuning = warm_up(target, generator(seed, "warm-up", chain), effort)
    return {
        "weights": tuning.proposal.weights,
        "means": tuning.proposal.means,
        "factors": tuning.proposal.factors,
        "acceptance": tuning.acceptance,
        "walk_scale": tuning.walk_scale,
        "start": tuning.start,
    }


def _tune_chains(
    work: Work, target: Target, names: list[str], chains: int, effort: int, seed: int
) -> list[ChainTuning]:
    """Warm each chain up alone, and read back from the store what it learnt."""
    labels = axes(chain=chains, parameter=names, other_parameter=names)
    labels.add("component", "component", np.arange(COMPONENTS + 1), "component of the proposal")
    task = row_by_row(_warm_up, target, effort, seed)
    results = work.complete(Job("work/warmup", "MCMC warm-up", "chain", chains, task, _WARMUP_COLUMNS, labels))
    tuned = {name: results[name] for name in _WARMUP_COLUMNS}
    return [
        ChainTuning(
            proposal=from_factors(tuned["weights"][chain], tuned["means"][chain], tuned["factors"][chain]),
            acceptance=tuned["acceptance"][chain],
            walk_scale=tuned["walk_scale"][chain],
            start=tuned["start"][chain],
        )
        for chain in range(chains)
    ]


def _segment(
    target: Target, tunings: list[ChainTuning], thin: int | None, seed: int, row: int, previous: Values
) -> Values:
    """SEGMENT draws of one chain, from where its `previous` segment ended, or else from where warm-up did."""
    segment, chain = divmod(row, len(tunings))
    tuning = tunings[chain]
    start = previous.get("state", tuning.start)
    rng = generator(seed, "chain", chain, segment)
    if isinstance(target, AbundanceTarget):
        target = replace(target, solves=0, failures=0)  # count this segment's alone

    probits, log_density, acceptance_rate = sample(target, tuning, start, SEGMENT, rng, thin)

    if isinstance(target, AbundanceTarget):
        # The chain moved in recent abundance and solved for K. The stored density is that of K itself.
        unsolved = target.failures / target.solves
        draws = target.natural(probits)
        log_density = log_posterior(target.model, draws)
    else:
        unsolved = 0.0
        draws = target.natural(probits)
    return {
        "draws": draws,
        "lp": log_density,
        "acceptance_rate": acceptance_rate,
        "unsolved": unsolved,
        "state": probits[-1],
    }


def run_chains(
    work: Work, target: Target, names: list[str], chains: int, draws: int, thin: int | None, effort: int, seed: int
) -> Values:
    """Warm up and run `chains` chains of `draws` draws each from `target`, whose parameters are `names`.

    `thin` is the proposals behind each draw, or None for the sampler to choose, and `effort` multiplies the warm-up.
    Returns `draws[chain, draw, parameter]`, `lp[chain, draw]`, `acceptance_rate[chain, draw]`, and the share
    `unsolved` of all proposals for which no K was found.
    """
    tunings = _tune_chains(work, target, names, chains, effort, seed)
    job = Job(
        group=CHAINS,
        title="MCMC segments",
        dim="segment",
        rows=chains * ceil(draws / SEGMENT),
        task=row_by_row(_segment, target, share_proposals(tunings), thin, seed),
        columns=_SEGMENT_COLUMNS,
        axes=axes(draw=SEGMENT, parameter=names),
        lag=chains,
    )
    segments = work.complete(job)
    by_chain = {name: chains_of(segments[name], chains, draws) for name in ("draws", "lp", "acceptance_rate")}
    return by_chain | {"unsolved": segments["unsolved"].mean()}

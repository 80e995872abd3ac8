"""Markov chains as work units: one warm-up for each chain, then segments that each continue from the one before."""

from dataclasses import replace

import numpy as np

from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.mixture import from_factors
from egi.inference.posterior import AbundanceTarget, log_posterior
from egi.inference.sampler import sample
from egi.inference.warmup import COMPONENTS, ChainTuning, Target, share_proposals, warm_up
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


def chains_of(segments: np.ndarray, chains: int, draws: int) -> np.ndarray:
    """From [segment × chain, draw, ...], as the chains are stored, to [chain, draw, ...]."""
    by_chain = segments.reshape(-1, chains, *segments.shape[1:]).swapaxes(0, 1)
    return by_chain.reshape(chains, -1, *segments.shape[2:])[:, :draws]


def _warm_up(target: Target, effort: int, seed: int, chain: int) -> Values:
    tuning = warm_up(target, generator(seed, "warm-up", chain), effort)
    return dict(zip(_WARMUP_COLUMNS, (*tuning.proposal[:3], *tuning[1:]), strict=True))


def _segment(
    target: Target, tunings: list[ChainTuning], thin: int | None, seed: int, row: int, previous: Values
) -> Values:
    number, chain = divmod(row, len(tunings))
    start = previous.get("state", tunings[chain].start)
    target = replace(target, solves=0, failures=0) if isinstance(target, AbundanceTarget) else target
    probits, lp, rate = sample(target, tunings[chain], start, SEGMENT, generator(seed, "chain", chain, number), thin)
    unsolved = target.failures / target.solves if isinstance(target, AbundanceTarget) else 0.0
    draws = target.natural(probits)
    lp = log_posterior(target.model, draws) if isinstance(target, AbundanceTarget) else lp
    return dict(zip(_SEGMENT_COLUMNS, (draws, lp, rate, unsolved, probits[-1]), strict=True))


def run_chains(
    work: Work, target: Target, names: list[str], chains: int, draws: int, thin: int | None, effort: int, seed: int
) -> Values:
    """The columns of the segments, each by [chain, draw]; and the overall share `unsolved`."""
    labels = axes(chain=chains, parameter=names, other_parameter=names)
    labels.add("component", "component", np.arange(COMPONENTS + 1), "component of the proposal")
    task = row_by_row(_warm_up, target, effort, seed)
    tuned = work.complete(Job("work/warmup", "MCMC warm-up", "chain", chains, task, _WARMUP_COLUMNS, labels))
    tunings = [
        ChainTuning(from_factors(weights, means, factors), *rest)
        for weights, means, factors, *rest in zip(*(tuned[name] for name in _WARMUP_COLUMNS), strict=True)
    ]
    rows, labels = chains * -(-draws // SEGMENT), axes(draw=SEGMENT, parameter=names)
    task = row_by_row(_segment, target, share_proposals(tunings), thin, seed)
    segments = work.complete(
        Job("work/chains", "MCMC segments", "segment", rows, task, _SEGMENT_COLUMNS, labels, lag=chains)
    )
    columns = {name: chains_of(segments[name], chains, draws) for name in ("draws", "lp", "acceptance_rate")}
    return columns | {"unsolved": segments["unsolved"].mean()}

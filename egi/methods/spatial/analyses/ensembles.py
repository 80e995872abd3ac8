"""The chains of a stock with process error, as work units: a warm-up for each, and then segments that continue it."""

from math import ceil
from typing import NamedTuple

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION, WHALES
from egi.engine.work import Work
from egi.inference import ensemble
from egi.inference.ensemble import WALKERS, EnsembleTuning, StepSizes, Walkers
from egi.inference.mixture import from_factors
from egi.inference.model import whole_sets
from egi.methods.spatial.labels import axes
from egi.methods.spatial.process.model import StochasticModel
from egi.methods.spatial.process.posterior import ProcessTarget

_ROUNDS = 50  # of a segment; each gives a draw from every walker
ROUNDS_BETWEEN_ERRORS = 5  # the errors take far more room than the parameters, so they are kept from fewer draws
_STATE_COLUMNS = {
    "probits": Column("walker probit", "where the walkers go on from, in the parameters' probits", FRACTION),
    "normals": Column("walker year", "where the walkers go on from, in the errors' normals", FRACTION),
}
_WARMUP_COLUMNS = _STATE_COLUMNS | {
    "weights": Column("component", "weight of the proposal's component", FRACTION),
    "means": Column("component probit", "centre of the component", FRACTION),
    "factors": Column("component probit other_probit", "Cholesky factor of the component", FRACTION),
    "step_factor": Column("probit other_probit", "Cholesky factor of a step in the probits", FRACTION),
    "step_share": Column("", "share of new noise in a step in the normals", FRACTION),
    "acceptance": Column("", "acceptance rate of leaps at the end of warm-up", FRACTION),
}
_SEGMENT_COLUMNS = _STATE_COLUMNS | {
    "draws": Column("round walker parameter", "sampled parameters"),
    "K": Column("round walker area", "pristine number of recruited whales", WHALES),
    "depletion": Column("round walker", "current depletion", FRACTION),
    "lp": Column("round walker", "log of the parameters' prior times the likelihood given the errors", FRACTION),
    "acceptance_rate": Column("round walker", "share of the leaps behind the draw that were accepted", FRACTION),
    "errors": Column("kept_round walker year", "process errors", FRACTION, "float32"),
}


class ProcessDraws(NamedTuple):
    by_chain: Values  # `draws`, `K`, `depletion`, `lp` and `acceptance_rate`, each by [chain, draw, ...]
    sets: np.ndarray  # [sample, parameter and then year]: those draws whose errors were kept


def _warm_up(target: ProcessTarget, effort: int, seed: int, chain: int) -> Values:
    tuning, start = ensemble.warm_up(target, generator(seed, "warm-up", chain), effort)
    return {
        "probits": start.probits,
        "normals": start.normals,
        "weights": tuning.proposal.weights,
        "means": tuning.proposal.means,
        "factors": tuning.proposal.factors,
        "step_factor": tuning.sizes.factor,
        "step_share": tuning.sizes.share,
        "acceptance": tuning.acceptance,
    }


def _tuning(warmed: Values, chain: int) -> EnsembleTuning:
    """With the next chain's proposal too. A region that one warm-up missed, another seldom did."""
    both = [chain, (chain + 1) % len(warmed["weights"])]
    proposal = from_factors(*(np.concatenate(warmed[name][both]) for name in ("weights", "means", "factors")))
    sizes = StepSizes(warmed["step_factor"][chain], float(warmed["step_share"][chain]))
    return EnsembleTuning(proposal, sizes, float(warmed["acceptance"][chain]))


def _segment(target: ProcessTarget, warmed: Values, thin: int | None, seed: int, row: int, previous: Values) -> Values:
    segment, chain = divmod(row, len(warmed["weights"]))
    state = previous or {name: warmed[name][chain] for name in _STATE_COLUMNS}
    start = Walkers.at(target, np.array(state["probits"]), np.array(state["normals"]))
    rng = generator(seed, "chain", chain, segment)
    found = ensemble.sample(target, _tuning(warmed, chain), start, _ROUNDS, rng, thin)
    outputs = target.named(found.outputs)
    outputs["errors"] = outputs["errors"][::ROUNDS_BETWEEN_ERRORS]
    return outputs | {"acceptance_rate": found.acceptance, "probits": found.last.probits, "normals": found.last.normals}


def _by_walker(segments: np.ndarray, chains: int, rounds: int) -> np.ndarray:
    """From [segment × chain, round, walker, ...] to [chain, walker, round, ...], for the first `rounds` rounds."""
    count, per_segment, walkers, *further = segments.shape
    by_chain = segments.reshape(count // chains, chains, per_segment, walkers, *further).swapaxes(0, 1)
    in_time = by_chain.reshape(chains, count // chains * per_segment, walkers, *further)
    return in_time[:, :rounds].swapaxes(1, 2)


def _end_to_end(by_walker: np.ndarray) -> np.ndarray:
    """To [chain, draw, ...]. Each walker's draws stay together, so that effective sizes show how slowly it moves."""
    chains, walkers, rounds, *further = by_walker.shape
    return by_walker.reshape(chains, walkers * rounds, *further)


def _labels(target: ProcessTarget) -> Group:
    model = target.model
    labels = axes(year=model.years, area=model.stock.areas, parameter=[model.names[i] for i in model.sampled])
    sizes = {
        "walker": WALKERS,
        "probit": target.size,
        "other_probit": target.size,
        "component": ensemble.COMPONENTS + 1,
        "round": _ROUNDS,
        "kept_round": _ROUNDS // ROUNDS_BETWEEN_ERRORS,
    }
    for name, size in sizes.items():
        labels.add(name, name, np.arange(size), f"index of the {name.replace('_', ' ')}")
    return labels


def run_ensembles(
    work: Work, model: StochasticModel, chains: int, draws: int, thin: int | None, effort: int, seed: int
) -> ProcessDraws:
    """Warm up and run `chains` chains of `draws` draws each. The arguments are as for `chains.run_chains`."""
    target = ProcessTarget(model)
    labels = _labels(target)
    task = row_by_row(_warm_up, target, effort, seed)
    results = work.complete(Job("work/warmup", "MCMC warm-up", "chain", chains, task, _WARMUP_COLUMNS, labels))
    warmed = {name: results[name] for name in _WARMUP_COLUMNS}

    rounds = ceil(draws / WALKERS)
    task = row_by_row(_segment, target, warmed, thin, seed)
    rows = chains * ceil(rounds / _ROUNDS)
    segments = work.complete(
        Job("work/ensembles", "MCMC segments", "segment", rows, task, _SEGMENT_COLUMNS, labels, lag=chains)
    )

    names = ("draws", "K", "depletion", "lp", "acceptance_rate")
    by_walker = {name: _by_walker(segments[name], chains, rounds) for name in names}
    errors = _by_walker(segments["errors"], chains, ceil(rounds / ROUNDS_BETWEEN_ERRORS)).reshape(-1, target.normals)
    with_errors = by_walker["draws"][:, :, ::ROUNDS_BETWEEN_ERRORS].reshape(len(errors), len(model.sampled))
    by_chain = {name: _end_to_end(values)[:, :draws] for name, values in by_walker.items()}
    return ProcessDraws(by_chain, np.hstack([whole_sets(model, with_errors), errors]))


def describe_process_draws(model: StochasticModel, sets: np.ndarray) -> Group:
    """The group `process_draws`, from which the posterior can be projected again."""
    group = axes(sample=len(sets), year=model.years, parameter=[model.names[i] for i in model.sampled])
    errors = sets[:, len(model.parameters) :].astype(np.float32)
    group.add("value", "sample parameter", sets[:, model.sampled], "draw of the sampled parameters")
    group.add("process_error", "sample year", errors, "its error ε, from that year to the next", FRACTION)
    return group

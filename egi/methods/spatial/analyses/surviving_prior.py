"""The prior that survives the catches: what the model and catches say before any survey, index or mark is seen."""

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.confidence import share_error
from egi.inference.model import whole_sets
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel

_BLOCKS, _KEPT, _MOST_TRIES = 4, 1000, 10
_COLUMNS = {
    "draws": Column("draw parameter", "sampled parameters of a prior draw that survives; NaN if too few did"),
    "depletion": Column("draw", "its current depletion", FRACTION),
    "tried": Column("", "draws from the prior", FRACTION),
    "survived": Column("", "draws that were feasible", FRACTION),
}


def _block(model: SpatialModel, seed: int, block: int) -> Values:
    """By rejection, so the draws are exact and independent."""
    rng, sampled = generator(seed, "surviving prior", block), [model.parameters[i] for i in model.sampled]
    found, tried = np.empty((0, len(sampled) + 1)), 0
    while len(found) < _KEPT and tried < _MOST_TRIES * 2 * _KEPT:
        rows = np.column_stack([p.prior.quantile(rng.random(2 * _KEPT), p.lower, p.upper) for p in sampled if p.prior])
        _, margins, quantities = model.evaluate(whole_sets(model, rows))
        feasible = (margins.min(axis=1, initial=1) >= 0) & np.isfinite(quantities[:, 0])
        found, tried = np.vstack([found, np.column_stack([rows, quantities[:, 0]])[feasible]]), tried + len(rows)
    kept = np.vstack([found, np.full((_KEPT, found.shape[1]), np.nan)])[:_KEPT]
    return {"draws": kept[:, :-1], "depletion": kept[:, -1], "tried": tried, "survived": len(found)}


def surviving_prior(model: SpatialModel, work: Work, seed: int) -> Group:
    names = [model.names[i] for i in model.sampled]
    job = Job(
        "work/surviving_prior",
        "Surviving prior",
        "block",
        _BLOCKS,
        row_by_row(_block, model, seed),
        _COLUMNS,
        axes(draw=_KEPT, parameter=names),
    )
    results = work.complete(job)
    kept, tried = np.isfinite(results["depletion"]), results["tried"].sum()
    group, share = axes(draw=int(kept.sum()), parameter=names), results["survived"].sum() / tried
    group.add(
        "value", "draw parameter", results["draws"][kept], "draw from the prior under which the catches can be taken"
    )
    group.add("depletion", "draw", results["depletion"][kept], "current abundance over pristine", FRACTION)
    group.add("share", "", share, "share of the prior that survives", FRACTION)
    return group.add("share_error", "", share_error(share, tried), "Monte Carlo standard error of the share", FRACTION)

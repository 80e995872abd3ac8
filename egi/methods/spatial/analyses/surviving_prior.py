"""The prior that survives the catches: what the model and catches say before any survey, index or mark is seen."""

import numpy as np

from egi.engine.group import Group
from egi.engine.jobs import Column, Job, Values, generator, row_by_row
from egi.engine.labels import FRACTION
from egi.engine.work import Work
from egi.inference.confidence import share_error
from egi.inference.model import whole_sets
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import DEPLETION, SpatialModel
from egi.methods.spatial.process.model import StochasticModel

_BLOCKS = 4
_KEPT = 1000  # draws in each block
_BATCH = 2 * _KEPT  # draws tried at once
_MOST_TRIED = 10 * _BATCH
_COLUMNS = {
    "draws": Column("draw parameter", "sampled parameters of a prior draw that survives; NaN if too few did"),
    "depletion": Column("draw", "its current depletion", FRACTION),
    "tried": Column("", "draws from the prior", FRACTION),
    "survived": Column("", "draws that were feasible", FRACTION),
}


def _draw_from_prior(model: SpatialModel, rng: np.random.Generator) -> np.ndarray:
    """One batch, by [draw, sampled parameter]."""
    columns = [np.empty((_BATCH, 0))]
    for parameter in model.parameters:
        if parameter.prior is not None:
            columns.append(parameter.prior.quantile(rng.random(_BATCH), parameter.lower, parameter.upper))
    return np.column_stack(columns)


def _block(model: SpatialModel, seed: int, block: int) -> Values:
    """Up to _KEPT feasible draws. They are found by rejection, so they are exact and independent."""
    rng = generator(seed, "surviving prior", block)
    kept_draws = np.full((_KEPT, len(model.sampled)), np.nan)
    kept_depletion = np.full(_KEPT, np.nan)
    tried = 0
    survived = 0
    while survived < _KEPT and tried < _MOST_TRIED:
        draws = _draw_from_prior(model, rng)
        sets = whole_sets(model, draws)
        if isinstance(model, StochasticModel):
            sets = model.with_errors(sets, rng.standard_normal((_BATCH, model.stock.year_count)))
        evaluation = model.evaluate(sets)
        depletion = evaluation.quantities[:, model.quantities.index(DEPLETION)]
        is_feasible = evaluation.margins.min(axis=1, initial=1) >= 0
        survivors = np.flatnonzero(is_feasible & np.isfinite(depletion))

        kept = survivors[: _KEPT - survived]
        places = slice(survived, survived + len(kept))
        kept_draws[places] = draws[kept]
        kept_depletion[places] = depletion[kept]
        tried += len(draws)
        survived += len(survivors)
    return {"draws": kept_draws, "depletion": kept_depletion, "tried": tried, "survived": survived}


def surviving_prior(model: SpatialModel, work: Work, seed: int) -> Group:
    """Draws from the prior under which the catches can be taken, and the share of the prior that they stand for."""
    names = [model.names[i] for i in model.sampled]
    task = row_by_row(_block, model, seed)
    labels = axes(draw=_KEPT, parameter=names)
    job = Job("work/surviving_prior", "Surviving prior", "block", _BLOCKS, task, _COLUMNS, labels)
    blocks = work.complete(job)

    is_kept = np.isfinite(blocks["depletion"])  # [block, draw]
    draws = blocks["draws"][is_kept]
    tried = blocks["tried"].sum()
    share = blocks["survived"].sum() / tried
    group = axes(draw=len(draws), parameter=names)
    group.add("value", "draw parameter", draws, "draw from the prior under which the catches can be taken")
    group.add("depletion", "draw", blocks["depletion"][is_kept], "current abundance over pristine", FRACTION)
    group.add("share", "", share, "share of the prior that survives", FRACTION)
    group.add("share_error", "", share_error(share, tried), "Monte Carlo standard error of the share", FRACTION)
    work.remove(job.group)  # a second copy of what is quickly drawn again
    return group

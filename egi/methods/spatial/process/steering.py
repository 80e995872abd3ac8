"""The multi-area model, with each year's process error chosen as the run goes, to keep it near a given path."""

import numpy as np

from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, empty, flat_view, splat
from egi.compiled.short_loops import kernel
from egi.methods.spatial.model.hunting import recruited
from egi.methods.spatial.model.population import advance, copy_in, copy_out, multiply_all, start
from egi.methods.spatial.model.state import Structure, named, new_state


@kernel
def steer(
    structure: Structure, vectors: np.ndarray, planned: np.ndarray, gain: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ε_t = planned_t - gain_t (ln N' - expected_t), where N' is the model's hunted whales of all areas a year on.

    With no gain the errors are as planned. With a gain of 1 and nothing planned, the stock follows `expected` exactly.
    Since ε_t depends only on earlier errors, the map from `planned` to ε has a Jacobian of 1.

    `vectors` end with one error, of zero, which tells the dynamics that errors follow.
    The other arguments are by [set, year], and so are the results: ε, and ln N' + ε.
    """
    count, years = planned.shape
    state = new_state(structure)
    vector = empty((vectors.shape[1],))
    errors = empty((years,))
    gains = empty((years,))
    path = empty((years,))
    errors_by_set = np.empty((count, years))
    path_by_set = np.empty((count, years))
    for first in range(0, count, WIDTH):
        copy_in(vectors, first, flat_view(vector))
        copy_in(planned, first, flat_view(errors))
        copy_in(gain, first, flat_view(gains))
        copy_in(expected, first, flat_view(path))
        parameters = named(structure, vector)
        alpha, r = start(structure, state, parameters)
        for year in range(years):
            advance(structure, state, parameters, year, alpha, r)
            whales = splat(0.0)
            for area in range(len(parameters.K)):
                whales += recruited(state, year + 1, area)
            reached = log(whales)
            errors[year] -= gains[year] * (reached - path[year])
            path[year] = reached + errors[year]
            multiply_all(structure, state, year + 1, exp(errors[year]))
        copy_out(flat_view(errors), errors_by_set, first)
        copy_out(flat_view(path), path_by_set, first)
    return errors_by_set, path_by_set

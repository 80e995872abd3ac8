"""The left deviance by exhaustion: a dense grid of K, and random starts at every K, with none of the search's logic."""

import numpy as np

from egi.methods.sexratio.model.fitting import as_modes, fit_at
from egi.methods.sexratio.model.model import DataSets


def _profile(model, data, K, starts, rng):
    lower, upper = np.hstack([block.samples.bounds for block in model.blocks])
    theta = rng.uniform(lower, upper, (len(K), starts, model.size))
    sets = np.zeros(len(K), np.int64)
    fits = fit_at(model, data, sets, K, as_modes(model, theta), careful=True)
    if model.has_several_modes:
        # Every K also tries the best parameters of K values all along the grid.
        borrowed = fits.theta[np.linspace(0, len(K) - 1, 12).astype(int)]
        theta = np.concatenate([fits.theta[:, None], np.broadcast_to(borrowed, (len(K), *borrowed.shape))], axis=1)
        fits = fit_at(model, data, sets, K, as_modes(model, theta), careful=True)
    return fits.nll


def deviance(model, data, index, tested, rng, points=300, starts=24):
    one = DataSets(data.females[index : index + 1], data.removals[index : index + 1])
    edge, largest = model.hunt.smallest_K(one), model.hunt.largest_K
    if edge > tested:
        return np.nan
    even_in_reciprocal = 1 / np.linspace(1 / edge, 1 / largest, points * 3 // 4)[1:]
    near_edge = edge * (1 + np.append(np.geomspace(1e-8, 1e-3, 10), np.geomspace(1e-3, 0.3, points // 4)))
    K = np.sort(np.append([tested] * 8, np.minimum(np.append(near_edge, even_in_reciprocal), largest)))
    nll = _profile(model, one, K, starts, rng)
    # A finer grid still around the best point.
    lower, higher = K[K[nll.argmin()] > K], K[K[nll.argmin()] < K]
    closer = np.linspace(lower.max(initial=K[0]), higher.min(initial=largest), 25)
    K, nll = np.append(K, closer), np.append(nll, _profile(model, one, closer, starts, rng))
    return 2 * (nll[tested == K].min() - nll.min()) if K[nll.argmin()] > tested else 0.0

"""The future of several stocks, one parameter set at a time, as docs/multi-stock.md has its equations."""

import numpy as np


def future(model, parameters, numbers, killed):
    """From `numbers[stock, sex, age]`: mature females by [year, stock]; whales aged 1+ and the kill by [year, area]."""
    constants = model.constants
    sets = parameters[None]
    K, V, v = model.K(sets)[0], model.mixing(sets)[0], model.selectivity(sets)[0]
    D = np.zeros((len(K), len(K)))
    for (i, j), (leaving, returning) in zip(constants.links, model.dispersal(sets)[0], strict=True):
        D[i, j], D[j, i] = leaving, returning

    def mature(N):
        return N[:, 1, constants.age_at_maturity :].sum(axis=1)

    states, taken = [numbers], []
    for catch in killed:
        N = states[-1]
        available = np.einsum("jk,ga,jga->gk", V, v, N)
        F = np.minimum(1, catch / 2 / np.maximum(available, 1e-200))
        taken.append((F * available).sum(axis=0))
        survivors = constants.survival * (1 - np.einsum("ga,jk,gk->jga", v, V, F)) * N
        N = np.zeros_like(N)
        N[..., 1:] = survivors[..., :-1]
        N[..., -1] += survivors[..., -1]
        N = N - D.sum(axis=1)[:, None, None] * N + np.einsum("ij,iga->jga", D, N)
        m = mature(N)
        births = constants.fecundity * m * (1 + constants.resilience * (1 - (m / K) ** constants.compensation))
        N[..., 0] = np.maximum(0, births)[:, None]
        states.append(N)
    one_plus = [N[..., 1:].sum(axis=(1, 2)) @ V for N in states]
    return np.array([mature(N) for N in states]), np.array(one_plus), np.array(taken)

"""Independent answers for a multi-area model. They share its likelihood with egi, and none of its inference."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize


def _nll(model, sets):
    """Infinite where infeasible."""
    nll, margins, _ = model.evaluate(sets)
    return np.where(margins.min(axis=1, initial=1) >= 0, np.nan_to_num(nll.sum(axis=1), nan=np.inf), np.inf)


def evolve(model, truth, rng, members=96, generations=1200):
    """Differential evolution over the whole of the bounds, then about the truth; each polished by Nelder-Mead."""
    free = model.estimated
    shift = np.array([0.05 * (model.names[i] == "r") for i in free])
    low, high = (np.log([getattr(model.parameters[i], end) for i in free] + shift) for end in ("lower", "upper"))

    def sets(x):
        whole = np.tile(truth, (len(x), 1))
        whole[:, free] = np.exp(np.clip(x, low, high)) - shift
        return whole

    centre, ends = np.log(truth[free] + shift), []
    spread = 10 ** rng.uniform(-7, -1, (members, 1))
    for x in (rng.uniform(low, high, (members, len(free))), centre + spread * rng.normal(size=(members, len(free)))):
        value = _nll(model, sets(x))
        for _ in range(generations):
            leaders = np.argsort(value)[rng.integers(members // 4, size=members)]
            pull, (a, b) = rng.uniform(0.1, 0.9, (members, 1)), rng.integers(members, size=(2, members))
            trial = np.clip(x + pull * (x[leaders] - x + x[a] - x[b]), low, high)
            found = _nll(model, sets(trial))
            x, value = np.where((found <= value)[:, None], trial, x), np.minimum(found, value)
            if np.isfinite(value).all() and np.ptp(value) < 1e-6:
                break
        options = {"initial_simplex": x[np.argsort(value)[: len(free) + 1]], "maxfev": 1500, "adaptive": True}
        with np.errstate(invalid="ignore"):
            ends.append(minimize(lambda y: _nll(model, sets(y[None]))[0], x[0], method="Nelder-Mead", options=options))
    best = min(ends, key=lambda end: end.fun)
    return best.fun, sets(best.x[None])[0]


def quadrature(model, values, rates=500, sizes=2400):
    """A grid over r and K for one area: K closes in geometrically on the smallest that sustains the catches."""
    K, r = model.parameters[:2]
    sets = np.tile(values, (rates, 1))
    sets[:, 1] = r.lower + (r.upper - r.lower) * np.linspace(0, 1, rates) ** 1.5
    low, high = np.full(rates, float(K.lower)), np.full(rates, float(K.upper))
    for _ in range(62):
        sets[:, 0] = (low + high) / 2
        feasible = np.isfinite(_nll(model, sets))
        low, high = np.where(feasible, low, sets[:, 0]), np.where(feasible, sets[:, 0], high)

    def on_grid(gaps):
        grid = np.repeat(sets[:, None], gaps.shape[1], axis=1)
        grid[..., 0] = high[:, None] + (K.upper - high[:, None]) * np.exp(gaps)
        return grid, _nll(model, grid.reshape(-1, len(values))).reshape(gaps.shape)

    # A coarse pass finds, for each r, the stretch of K that matters; the fine pass spends its points there.
    gaps = np.tile(np.linspace(-36, 0, 720), (rates, 1))
    nll = on_grid(gaps)[1]
    near = nll <= nll.min(axis=1, keepdims=True) + 25
    ends = np.where(near, gaps, 0).min(axis=1) - 0.06, np.minimum(np.where(near, gaps, -36).max(axis=1) + 0.06, 0)
    grid, nll = on_grid(np.linspace(*ends, sizes, axis=1))
    weight = np.exp(nll.min() - nll) * np.gradient(grid[..., 0], axis=1) * np.gradient(sets[:, 1])[:, None]
    weight[[0, -1]] /= 2
    depletion = model.evaluate(grid.reshape(-1, len(values))).quantities[:, 0].reshape(nll.shape)
    named = {K.name: grid[..., 0], r.name: grid[..., 1], "depletion": depletion}

    def limits(name, rise):
        inside = named[name][nll <= nll.min() + rise]
        return inside.min(), inside.max()

    def below(name, value):
        return weight[named[name] <= value].sum() / weight.sum()

    return SimpleNamespace(minimum=nll.min(), limits=limits, below=below, names=list(named))

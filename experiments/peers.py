"""The benchmark's peers, each set up as a careful user would: iminuit, emcee and scipy."""

import emcee
import numba
import numpy as np
from iminuit import Minuit
from scipy.optimize import minimize

from egi.inference.posterior import log_posterior
from tests.twins import fin_whale

START_SHARES = (
    0.25,
    0.5,
    0.75,
    1.0,
    1.5,
    2.0,
    2.6,
)  # the workshop's seven starting values of K, as shares of the true K


@numba.njit(fastmath=True, error_model="numpy")
def _minke_nll(x, closed, biology, removals, year, fishery, whales, females, elapsed):
    """A scalar compiled likelihood with the same merged ages as egi's. x is ln K, then the selectivities."""
    K, oldest = np.exp(x[0]), len(biology.survival) - 1
    N, ratio, shortfall = np.empty((2, oldest + 1)), np.empty(removals.shape[1]), 0.0
    N[0], N[1], R = K * biology.pristine, K * biology.pristine, np.empty(2)
    for t in range(len(ratio)):
        one_plus = 0.0
        for sex in range(2):
            R[sex] = 1e-9
            for a in range(oldest + 1):
                R[sex] += N[sex, a] * biology.recruited[a]
            shortfall += max(removals[sex, t] - R[sex], 0.0)
            F = min(removals[sex, t] / R[sex], 0.999)
            staying = N[sex, oldest] * (1 - F) * biology.survival[oldest]
            for a in range(oldest - 1, -1, -1):
                N[sex, a + 1] = N[sex, a] * (1 - F * biology.recruited[a]) * biology.survival[a] + staying
                one_plus, staying = one_plus + N[sex, a + 1], 0.0
        ratio[t] = R[0] / R[1]
        rate = biology.b_K + (biology.b_max - biology.b_K) * (1 - (one_plus / K) ** biology.z)
        N[0, 0] = N[1, 0] = 0.5 * max(rate, 0.0) * N[1, biology.maturity :].sum()
    scale, squares, count, total = np.exp(x), np.zeros(3), np.zeros(3), shortfall
    for i in range(len(year)):
        s, j = elapsed[i], fishery[i]
        if j == 0 or (j == 1 and not closed):
            odds = scale[1 + j]
        elif closed:
            side = 1.0 if j == 1 else -1.0
            odds = (
                scale[2]
                * (1 + np.exp(-side * ((1 - s) * x[5] + s * x[6])))
                / (1 + np.exp(-side * ((1 - s) * x[3] + s * x[4])))
            )
        else:
            odds = 1 / ((1 - s) / scale[3] + s / scale[4])
        p = 1 / (1 + odds * ratio[year[i]])
        variance = max(whales[i] * p * (1 - p), 1e-300)
        squares[j] += (females[i] - whales[i] * p) ** 2 / variance
        count[j] += 1
        total += 0.5 * np.log(variance)
    return total + 0.5 * (count * (1 + np.log(squares / count))).sum()


def minuit_deviance(model, data, index, K, edge, start):
    """One fit at the tested K, then one from each of the seven starts, with MIGRAD's quickest strategy."""
    hunt, sexed = model.hunt, model.hunt.draws.is_sexed
    year = hunt.draws.year[sexed]
    fixed = hunt.biology, data.removals[index], year, hunt.draws.fishery[sexed], hunt.draws.whales[sexed]
    arguments = (model.form_name == "closed", *fixed, data.females[index, sexed], hunt.elapsed[year])
    limits = [np.log([0.98 * edge, hunt.largest_K]), *np.hstack([block.samples.bounds for block in model.blocks]).T]

    def fit(x, hold_K):
        minuit = Minuit(lambda x: _minke_nll(x, *arguments), x)
        minuit.errordef, minuit.strategy, minuit.limits, minuit.errors = Minuit.LIKELIHOOD, 0, limits, 0.1
        minuit.fixed[0] = hold_K
        return minuit.migrad()

    tested = fit(np.append(np.log(K), start), True)
    starts = np.log(np.clip(K * np.array(START_SHARES), 1.1 * edge, 0.99 * hunt.largest_K))
    best = min((fit(np.append(first, tested.values[1:]), False) for first in starts), key=lambda minuit: minuit.fval)
    return max(2 * (tested.fval - best.fval), 0.0) if best.values[0] > np.log(K) else 0.0


def emcee_draws(model, centre, steps, rng, walkers=64):
    """Vectorised over egi's compiled posterior, from a ball around the optimum. Returns [walker, step, parameter]."""
    lower, upper = np.array([(model.parameters[i].lower, model.parameters[i].upper) for i in model.sampled]).T

    def log_density(x):
        inside = ((x > lower) & (x < upper)).all(axis=1)
        return np.where(inside, log_posterior(model, np.clip(x, lower, upper)), -np.inf)

    margin = 0.002 * (upper - lower)
    ball = np.clip(centre, lower + 2 * margin, upper - 2 * margin) + margin * rng.uniform(-1, 1, (walkers, len(centre)))
    sampler = emcee.EnsembleSampler(walkers, len(centre), log_density, vectorize=True)
    sampler.run_mcmc(emcee.State(ball, random_state=np.random.RandomState(rng.integers(2**31)).get_state()), steps)
    return sampler.get_chain(discard=steps // 10).swapaxes(0, 1)


def scipy_fit(model, start):
    """L-BFGS-B on the literal NumPy model, in well-scaled coordinates, with a penalty for infeasibility."""
    free, parameters = model.estimated, [model.parameters[i] for i in model.estimated]
    is_K, widths = np.array([p.family == "K" for p in parameters]), np.array([p.upper - p.lower for p in parameters])

    def scaled(values):
        return np.where(is_K, np.log(np.maximum(values, 1e-9)), values / widths)

    def objective(x):
        values = start.copy()
        values[free] = np.where(is_K, np.exp(x), x * widths)
        with np.errstate(all="ignore"):
            found = fin_whale.run(model, values)
        return np.nan_to_num(found.nll.sum(), nan=1e6, posinf=1e6) + 10 * max(-found.room, 0)

    bounds = np.column_stack(
        [scaled(np.array([p.lower for p in parameters])), scaled(np.array([p.upper for p in parameters]))]
    )
    return minimize(objective, scaled(start[free]), method="L-BFGS-B", bounds=bounds).fun

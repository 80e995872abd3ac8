"""The catch limit rules and the IWC's single-stock trials, as written, on plain grids, sharing no code with egi."""

import numpy as np
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import log_ndtr


def _paths(catches, mu, K):
    P = [K]
    for catch in catches:
        P.append(np.where(P[-1] > 0, P[-1] - catch + 1.4184 * mu * P[-1] * (1 - (P[-1] / K) ** 2), 0))
    return np.array(P)


def cla(catches, survey_at, estimates, cvs, percentile=0.402, slope=3, correlation=0, rates=200, sizes=1500):
    """A weighted percentile over the midpoints of a fine grid in μ and K."""
    edges = 0.05 * np.linspace(0, 1, rates + 1)[:, None] ** 2
    mu, low, high = (edges[1:] + edges[:-1]) / 2, np.zeros((rates, 1)), np.full((rates, 1), 1.01 * np.sum(catches))
    for _ in range(55):
        survives = _paths(catches, mu, (low + high) / 2)[-1] > 0
        low, high = np.where(survives, low, (low + high) / 2), np.where(survives, (low + high) / 2, high)
    # Each μ has its own offset, so that the errors of cutting a cell at the percentile do not add up.
    places = np.linspace(-22, np.log(1000 * (1 + max(estimates) / high.min())), 2 * sizes + 1)
    K = high * (1 + np.exp(places + 2 * np.diff(places)[0] * (np.arange(rates)[:, None] * 0.618 % 1)))
    P = _paths(catches, mu, K)
    D, middle = P[-1] / K, P[:, :, 1::2]
    H = np.linalg.inv(np.outer(cvs, cvs) * (correlation + (1 - correlation) * np.eye(len(cvs))))
    e = np.log(estimates) - np.log(np.moveaxis(middle[np.maximum(survey_at, 0)], 0, -1))
    h, m = H.sum(), e @ H.sum(axis=0) / H.sum()
    log_weight = (
        m - (((e @ H) * e).sum(axis=-1) - h * m**2) / 32 + log_ndtr((np.log(1.6667) - m - 16 / h) / np.sqrt(16 / h))
    )
    weight = (np.exp(log_weight - log_weight.max()) * np.diff(D[:, ::2]) * np.diff(edges, axis=0)).ravel()
    L = (slope * mu * np.maximum(D[:, 1::2] - 0.54, 0) * middle[-1]).ravel()
    order = np.argsort(L)
    return np.interp(percentile, (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum(), L[order])


def interim(estimate, cv, need):
    return min(need, 0.02 * estimate * np.exp(-1.645 * cv))


def weighted_interim(years_before, estimates, cvs, need):
    w = 0.9**years_before / cvs**2
    return interim(
        np.exp(w @ np.log(estimates) / w.sum()), np.sqrt((0.9 ** (2 * years_before) / cvs**2).sum()) / w.sum(), need
    )


def pbr(estimate, cv, max_growth, recovery_factor):
    return estimate * np.exp(-0.842 * np.sqrt(np.log(1 + cv**2))) * max_growth * recovery_factor / 2


AGE = np.arange(21)
S = np.exp(-np.where(AGE <= 4, 0.04, 0.04 + 0.03 * (AGE - 4) / 16))
G = np.concatenate([[0], 1 / (1 + np.exp(-(AGE[1:19] - 7) / 1.2)), [1, 1]])


def _per_calf(fishing):
    N = np.append(1, np.cumprod(S * (1 - fishing))[:-1])
    N[20] /= 1 - S[20] * (1 - fishing[20])
    return N


def births_curve(msyr, mature):
    """A and z, by asking where the yield peaks."""

    def peak(A, z):
        def level(F):
            room = 1 - (G @ _per_calf(0 * G) / (G @ _per_calf(F * (G if mature else AGE > 0))) - 1) / A
            return np.sign(room) * abs(room) ** (1 / z)

        F = minimize_scalar(lambda F: -F * level(F), bounds=(0, 0.2), method="bounded", options={"xatol": 1e-12}).x
        return F / msyr - 1, level(F) - 0.6

    return fsolve(lambda x: peak(*x), [22 * msyr, 2.3], epsfcn=1e-8, full_output=True)[0]


def single_stock(K, catches, A, z, mature, K_factor=1.0, spared=1.0, mortality_change=0.0):
    """Mature and 1+ whales at the start of each year, from equilibrium at a mature K. All from A on may be by year."""
    N = _per_calf(0 * G)
    N *= K / (G @ N)
    R, U, X = G * N, (1 - G) * N, G if mature else AGE > 0
    f0, K_X, found = N[0] / K, X @ N, [(K, N[1:].sum())]
    for catch, A_t, z_t, factor, left, change in np.broadcast(catches, A, z, K_factor, spared, mortality_change):
        s = S * np.exp(-change)
        u, old_R, old_U = 1 - min(catch / R.sum(), 1), R.copy(), U.copy()
        for a in range(1, 21):
            q = (G[a] - G[a - 1]) / (1 - G[a - 1]) if G[a - 1] < 1 else 1
            R[a], U[a] = s[a - 1] * (u * old_R[a - 1] + q * old_U[a - 1]), s[a - 1] * (1 - q) * old_U[a - 1]
        R[20] += s[20] * u * old_R[20]
        U[0] = max(0, f0 * (G @ (R + U)) * (1 + A_t * (1 - (X @ (R + U) / (K_X * factor)) ** z_t)))
        R, U = R * left, U * left
        found.append((G @ (R + U), (R + U)[1:].sum()))
    return np.array(found)


def pristine_for(depletion, A, z, mature):
    return brentq(lambda K: single_stock(K, np.ones(30), A, z, mature)[-1, 0] / K - depletion, 5, 1e5)

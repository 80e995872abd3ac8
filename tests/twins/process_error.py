"""Process error worked out on grids and with dense matrices. It shares no code with egi."""

import numpy as np
from scipy.special import ndtr

LEVELS = [0.025, 0.5, 0.975]


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def quantiles(values, weights):
    """Of equally spaced values, each spread over its own cell."""
    half = (values[1] - values[0]) / 2
    edges = np.append(values - half, values[-1] + half)
    return np.interp(LEVELS, np.append(0, np.cumsum(weights)) / weights.sum(), edges)


def random_walk(start, years, estimates, cvs, last, growth, sd):
    """-ln L, and the mean and variance of ln N in year `last`, by Kalman's filter. Years count from the start."""
    mean = np.log(start) + 0 * (growth + sd)
    variance = 0 * mean
    nll = 0 * mean
    previous = 0
    for year, estimate, cv in zip(years, estimates, cvs, strict=True):
        mean = mean + (year - previous) * np.log1p(growth)
        variance = variance + (year - previous) * sd**2
        miss = np.log(estimate) - mean
        total = variance + cv**2
        nll = nll + 0.5 * miss**2 / total + 0.5 * np.log(total / cv**2)
        mean = mean + variance / total * miss
        variance = variance * cv**2 / total
        previous = year
    return nll, mean + (last - previous) * np.log1p(growth), variance + (last - previous) * sd**2


def random_walk_posterior(start, years, estimates, cvs, last, growth_bounds, sd_bounds):
    """The LEVELS of the growth rate, σ and the last year's abundance, under uniform priors."""
    growth = midpoints(*growth_bounds, 500)
    sd = midpoints(*sd_bounds, 500)
    nll, mean, variance = random_walk(start, years, estimates, cvs, last, growth[:, None], sd)
    weights = np.exp(nll.min() - nll)
    weights /= weights.sum()
    kept = weights > 1e-10
    centre = (weights * mean).sum()
    spread = np.sqrt((weights * (variance + (mean - centre) ** 2)).sum())
    grid = centre + spread * np.linspace(-4, 4, 161)
    below = [weights[kept] @ ndtr((x - mean[kept]) / np.sqrt(variance[kept])) for x in grid]
    return {
        "growth_rate": quantiles(growth, weights.sum(axis=1)),
        "process_sd": quantiles(sd, weights.sum(axis=0)),
        "abundance": np.exp(np.interp(LEVELS, below, grid)),
    }


def filtered_nll(K, growth, exponent, sd, catches, surveys, points=700):
    """-ln L of a logistic stock that starts at K, with ln N held on a grid. `surveys` are (estimate, cv) by year."""
    x = np.linspace(np.log(0.03 * K), np.log(2.2 * K), points)

    def onward(log_whales, catch):
        whales = np.exp(log_whales)
        after = whales + growth * whales * (1 - (whales / K) ** exponent) - catch
        z = (x - np.log(np.maximum(after, 1e-9))[:, None]) / sd
        return np.exp(-0.5 * z**2) * (x[1] - x[0]) / (sd * np.sqrt(2 * np.pi))

    (chances,) = onward(np.log([K]), catches[0])
    for year in range(1, max(surveys) + 1):
        if year in surveys:
            estimate, cv = surveys[year]
            chances = chances * np.exp(-0.5 * ((np.log(estimate) - x) / cv) ** 2)
        if year < max(surveys):
            chances = chances @ onward(x, catches[year])
    return -np.log(chances.sum())


def laplace(path_of, nll_of, sd, years):
    """The likeliest errors and the approximate -ln L, by Gauss-Newton steps with dense differences.

    `path_of(errors)` gives ln N by year, and `nll_of(path)` a -ln L that is quadratic in it.
    """
    z = np.zeros(years)
    for _ in range(200):
        path = path_of(sd * z)
        moves = 1e-4 * np.eye(years)
        slopes = np.column_stack([path_of(sd * (z + one)) - path_of(sd * (z - one)) for one in moves]) / 2e-4
        unit = np.eye(len(path))
        raised = np.array([nll_of(path + one) for one in unit])
        gradient = (raised - np.array([nll_of(path - one) for one in unit])) / 2
        both = np.array([[nll_of(path + one + other) for one in unit] for other in unit])
        curvature = both - raised - raised[:, None] + nll_of(path)
        precision = np.eye(years) + slopes.T @ curvature @ slopes
        step = np.linalg.solve(precision, z + slopes.T @ gradient)
        z -= step
        if np.abs(step).max() < 1e-8:
            break
    return sd * z, nll_of(path) + 0.5 * z @ z + 0.5 * np.linalg.slogdet(precision).logabsdet

"""The right whale's posterior by importance sampling, in a program that shares no code with egi.

    EGI_PUBLISHED_TABLES=FOLDER python -m experiments.process_error.right_whale [largest process variance]

Everything is drawn from its prior but the abundance in 2019, and K is found by bisection.
"""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy.optimize import brentq

from tests.support import OUTSIDE

YEARS = np.arange(1648, 2024)
PINNED = 2019 - 1648
FLOOR = 72
LEAST_VARIANCE = 6.506e-5
DRAWS = 1_000_000
BATCHES = 100


class Tables(NamedTuple):
    low: np.ndarray  # [plain, sail or modern; year]
    high: np.ndarray
    survey_year: int
    log_survey: float
    survey_variance: float
    index_years: np.ndarray
    log_index: np.ndarray
    index_precision: np.ndarray  # with ln q at its generalised least-squares mean


def read_tables() -> Tables:
    folder = OUTSIDE / "right_whale"
    catches = pd.read_csv(folder / "catches.csv")
    by_series = [
        catches.pivot(index="series", columns="year", values=name).reindex(["plain", "sail", "modern"], columns=YEARS)
        for name in ("catch", "high")
    ]
    year, estimate, se = pd.read_csv(folder / "surveys.csv").iloc[0]
    index = pd.read_csv(folder / "cpue.csv")
    sd = np.sqrt(np.log1p(index.cv.to_numpy() ** 2))
    inverse = np.linalg.inv(pd.read_csv(folder / "cpue_correlation.csv", index_col=0).to_numpy() * np.outer(sd, sd))
    return Tables(
        *(table.fillna(0).to_numpy() for table in by_series),
        int(year) - YEARS[0],
        np.log(estimate),
        np.log1p((se / estimate) ** 2),
        index.year.to_numpy() - YEARS[0],
        np.log(index.cpue.to_numpy()),
        inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum(),
    )


def exponents_for(msyl: np.ndarray) -> np.ndarray:
    grid = np.linspace(0.49, 0.81, 400)
    return np.interp(msyl, grid, [brentq(lambda z, one=one: (1 + z) ** (-1 / z) - one, 0.5, 20) for one in grid])


@numba.njit
def _path(K, growth, exponent, catches, factors):
    """Zero from the year in which the stock dies out."""
    whales = np.zeros(len(catches))
    whales[0] = K
    for t in range(len(catches) - 1):
        after = whales[t] * (1 + growth * (1 - (whales[t] / K) ** exponent)) - catches[t]
        if after <= 0:
            break
        whales[t + 1] = after * factors[t]
    return whales


@numba.njit
def _solved_path(abundance, growth, exponent, catches, factors):
    """Bisection until both ends of the bracket survive, and then false position."""
    low, high = 1e3, 3e6
    at_low, at_high = -abundance, np.inf
    for _ in range(70):
        is_smooth = at_low > -abundance and at_high < abundance
        K = (low * at_high - high * at_low) / (at_high - at_low) if is_smooth else np.sqrt(low * high)
        whales = _path(K, growth, exponent, catches, factors)
        gap = whales[PINNED] - abundance
        if abs(gap) < 1e-3 * abundance:
            return whales
        if gap < 0:
            low, at_low = K, gap
        else:
            high, at_high = K, gap
    return np.zeros(len(catches))


def batch(tables: Tables, largest_variance: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the growth rate, K, σ, the lowest abundance and depletion; and their weights."""
    count = DRAWS // BATCHES
    growth = 0.11 * rng.random(count) ** 2  # more of them where the posterior is
    normal = rng.standard_normal(count)
    abundance = 4750 * np.exp(0.22 * normal)
    log_weights = 0.5 * np.log(growth) + np.log(abundance) + 0.5 * normal**2
    sd = np.sqrt(rng.uniform(LEAST_VARIANCE, largest_variance, count))
    exponent = exponents_for(rng.uniform(0.5, 0.8, count))
    multipliers = rng.normal([1, 1.6, 1.09], [0, 0.04, 0.04], (count, 3))
    position = rng.random((count, 1))
    catches = multipliers @ tables.low + position * (multipliers @ (tables.high - tables.low))
    factors = np.exp(sd[:, None] * rng.standard_normal(catches.shape))
    whales = np.array([_solved_path(*one) for one in zip(abundance, growth, exponent, catches, factors, strict=True)])

    is_feasible = (whales.min(axis=1) >= FLOOR) & (abundance < 10_000)
    log_whales = np.log(np.maximum(whales, 1))
    residuals = tables.log_index - log_whales[:, tables.index_years]
    log_weights -= 0.5 * np.einsum("si,ij,sj->s", residuals, tables.index_precision, residuals)
    log_weights -= 0.5 * (tables.log_survey - log_whales[:, tables.survey_year]) ** 2 / tables.survey_variance
    K = np.maximum(whales[:, 0], 1)
    draws = np.column_stack([growth, K, sd, whales.min(axis=1), abundance / K])
    return draws, np.exp(log_weights) * is_feasible


def main(largest_variance: float = 6.506e-3) -> None:
    tables = read_tables()
    rng = np.random.default_rng(1)
    draws, weights = map(np.array, zip(*(batch(tables, largest_variance, rng) for _ in range(BATCHES)), strict=True))
    print(f"Effective draws: {weights.sum() ** 2 / (weights**2).sum():,.0f}")

    def quantiles(batches: np.ndarray) -> np.ndarray:
        values = draws[batches].reshape(-1, draws.shape[-1])
        return np.quantile(values, [0.5, 0.025, 0.975], axis=0, weights=weights[batches].ravel(), method="inverted_cdf")

    found = quantiles(np.arange(BATCHES))
    errors = np.std([quantiles(rng.integers(BATCHES, size=BATCHES)) for _ in range(40)], axis=0)
    for i, name in enumerate(["Growth rate", "K", "σ", "Lowest abundance", "Depletion"]):
        print(name, *(f"{value:.5g} ± {error:.2g}" for value, error in zip(found[:, i], errors[:, i], strict=True)))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

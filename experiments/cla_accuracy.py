"""The Catch Limit Algorithm against brute force, on synthetic stocks and on closed loops of up to 1,000 years.

    python -m experiments.cla_accuracy [histories of each kind]

Errors are shares of the limit, or of a thousandth of the latest estimate if that is more. Exits with 1 if any is over
0.1%.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from egi.methods.management.analyses import trial_design
from egi.methods.management.model.cla import Tuning, nominal_limits
from egi.methods.management.model.evidence import Evidence
from egi.methods.management.model.loop import run_loop
from tests.support import plan

TARGET = 1e-3
STOCK_KINDS = ("long history", "remnant", "one survey", "precise surveys", "collapse")
LOOPS = (
    ("scenario=rmp_t1_r4", "scenario.survey_noise=false"),
    ("scenario=rmp_t1_r4",),
    ("scenario=rmp_t1_d1",),
    ("scenario=rmp_t1_r1",),
    ("scenario=rmp_t1_s1", "analysis.survey_cv=0.02"),
)


class Case(NamedTuple):
    catches: np.ndarray  # [year]
    survey_at: np.ndarray  # [survey]
    estimates: np.ndarray
    cvs: np.ndarray
    tuning: Tuning


def synthetic_case(horizon: int, interval: int, cv: float, noisy: bool, seed: int) -> Case:
    """Thirty years of whaling, and then a catch that rises with the stock."""
    rng = np.random.default_rng(seed)
    K = 10 ** rng.uniform(2, 5)
    growth = rng.uniform(0.01, 0.06)
    early_rate = rng.uniform(0.001, 0.06)
    later_rate = growth * rng.uniform(0.1, 0.6)
    whales = [K]
    catches = []
    for year in range(30 + horizon):
        depletion = whales[-1] / K
        rate = early_rate if year < 30 else later_rate * max(2 * depletion - 1, 0)
        catches.append(rate * whales[-1])
        whales.append(whales[-1] * (1 + growth * (1 - depletion**2)) - catches[-1])
    survey_at = np.arange(29, 30 + horizon, interval)
    cvs = np.full(len(survey_at), cv)
    estimates = np.array(whales)[survey_at]
    if noisy:
        estimates *= rng.lognormal(0, cvs)
    tuning = Tuning(rng.uniform(0.3, 0.7), rng.uniform(2, 5), rng.choice([0.0, 0.0, 0.3]))
    return Case(np.array(catches), survey_at, estimates, cvs, tuning)


def stock_case(kind: str, seed: int) -> Case:
    """A synthetic stock of one of `STOCK_KINDS`. Its surveys need not agree with its catches."""
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(2, 5.5)
    years = rng.choice([5, 40, 150])
    surveys = rng.choice([2, 4, 12])
    catch_rate = 10 ** rng.uniform(-3, -1)
    share_hunted = rng.uniform(0.3, 1.2)  # of the years
    cv = rng.uniform(0.1, 0.6)
    trend = 0.0
    if kind == "long history":
        years = rng.integers(250, 500)
        share_hunted = rng.uniform(0.6, 1.1)
    elif kind == "remnant":
        years = rng.integers(80, 250)
        catch_rate = 10 ** rng.uniform(-0.5, 1)
        share_hunted = rng.uniform(0.2, 0.7)
    elif kind == "one survey":
        surveys = 1
    elif kind == "precise surveys":
        cv = 10 ** rng.uniform(-2.7, -1.3)
    elif kind == "collapse":
        trend = -rng.uniform(0.01, 0.1)

    catches = size * catch_rate * rng.random(years) * (np.arange(years) <= share_hunted * years)
    survey_at = np.sort(rng.integers(max(years - 50, 0), years, surveys))
    cvs = cv * rng.uniform(0.7, 1.4, surveys)
    estimates = size * np.exp(trend * (survey_at - survey_at[0])) * rng.lognormal(0, cvs)
    tuning = Tuning(rng.uniform(0.1, 0.9), rng.uniform(2, 5), rng.choice([0.0, 0.0, 0.3]))
    return Case(catches, survey_at, estimates, cvs, tuning)


def loop_cases(overrides: tuple[str, ...], horizon: int, replicates: range) -> Iterator[tuple[Case, float]]:
    """What the rule was shown in a closed loop, and the limit that it gave: by review, and then by replicate."""
    chosen = plan(*overrides, "procedure=cla", f"analysis.horizon={horizon}")
    design = trial_design.set_up(chosen.study, chosen.settings, None).design
    cla = chosen.study.procedure
    rule = cla.start(replicates, design.seed)
    calls = []

    def watched_rule(evidence: Evidence) -> np.ndarray:
        calls.append((evidence, rule(evidence)))
        return calls[-1][1]

    run_loop(design, cla, replicates, watched_rule)
    tuning = Tuning(cla.percentile, cla.slope, cla.survey_correlation)
    for evidence, limits in calls:
        surveys = evidence.surveys
        survey_at = surveys.years - evidence.first_year
        for row, limit in enumerate(limits):
            yield Case(evidence.catches[row], survey_at, surveys.values[row], surveys.cvs[row], tuning), limit


@numba.njit(error_model="numpy")
def _paths(catches: np.ndarray, mu: float, K: np.ndarray) -> np.ndarray:
    """Whales by [year, K]."""
    P = np.empty((len(catches) + 1, len(K)))
    P[0] = K
    for year in range(len(catches)):
        for j in range(len(K)):
            now = P[year, j]
            P[year + 1, j] = max(now - catches[year] + 1.4184 * mu * now * (1 - (now / K[j]) ** 2), 0.0)
    return P


def _on_grid(case: Case, mu: float, K: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L at each K, and the log weight of each cell between them."""
    P = _paths(case.catches, mu, K)
    D = P[-1] / K
    rho = case.tuning.survey_correlation
    shared = rho / (1 + (len(case.cvs) - 1) * rho)
    ones = 1 / case.cvs
    e = np.log(case.estimates[:, None] / np.maximum(P[np.maximum(case.survey_at, 0)], 1e-200)) * ones[:, None]
    h = (ones @ ones - shared * ones.sum() ** 2) / (1 - rho)
    m = (ones @ e - shared * ones.sum() * e.sum(axis=0)) / (1 - rho) / h
    Q = ((e * e).sum(axis=0) - shared * e.sum(axis=0) ** 2) / (1 - rho) - h * m**2
    likelihood = m - Q / 32 + log_ndtr((np.log(1.6667) - m - 16 / h) / np.sqrt(16 / h))
    log_weight = np.logaddexp(likelihood[1:], likelihood[:-1]) + np.log(np.maximum(np.diff(D), 1e-300))
    return case.tuning.slope * mu * (D - 0.54) * P[-1], log_weight


def _span_that_matters(edges: np.ndarray, log_weight: np.ndarray) -> tuple[float, float]:
    cells = np.flatnonzero(log_weight > log_weight.max() - 15)
    return edges[max(cells[0] - 1, 0)], edges[min(cells[-1] + 2, len(edges) - 1)]


def _at_rate(case: Case, mu: float, sizes: int) -> tuple[np.ndarray, np.ndarray]:
    dies = 0.0
    survives = 1.01 * case.catches.sum()
    for _ in range(15):
        K = np.linspace(dies, survives, 17)
        first = 1 + np.argmax(_paths(case.catches, mu, K[1:])[-1] > 0)
        dies = K[first - 1]
        survives = K[first]
    s = np.linspace(-35, 10 + np.log1p(case.estimates.max() / survives), 150)
    _, log_weight = _on_grid(case, mu, survives * (1 + np.exp(s)))
    s = np.linspace(*_span_that_matters(s, log_weight), sizes)
    return _on_grid(case, mu, survives * (1 + np.exp(s)))


def brute_force(case: Case, rates: int = 150, sizes: int = 1500) -> float:
    """On even grids in √μ and ln(K / K_min - 1), over the span where a first, coarse grid finds any weight."""
    edges = np.linspace(0, np.sqrt(0.05), 31)
    coarse = [_at_rate(case, root**2, 150)[1].max() for root in (edges[1:] + edges[:-1]) / 2]
    edges = np.linspace(*_span_that_matters(edges, np.array(coarse)), rates + 1)
    roots = (edges[1:] + edges[:-1]) / 2
    grids = [_at_rate(case, root**2, sizes) for root in roots]
    top = max(log_weight.max() for _, log_weight in grids)
    curves = []
    for root, (L, log_weight) in zip(roots, grids, strict=True):
        curves.append((np.maximum.accumulate(L), np.append(0, np.cumsum(root * np.exp(log_weight - top)))))
    wanted = case.tuning.percentile * sum(below[-1] for _, below in curves)

    def excess(x: float) -> float:
        return sum(np.interp(x, L, below) for L, below in curves) - wanted

    if excess(0) >= 0:
        return 0.0
    return brentq(excess, 0, max(L[-1] for L, _ in curves))


def limit_of(case: Case, finely: bool) -> float:
    rows = case.catches[None], case.survey_at, case.estimates[None], case.cvs[None]
    return nominal_limits(*rows, case.tuning, finely)[0]


def error_of(found: float, expected: float, case: Case) -> float:
    return abs(found - expected) / max(expected, 1e-3 * case.estimates[-1])


def errors(case: Case) -> np.ndarray:
    """Of a trial's limit and of today's."""
    expected = brute_force(case)
    return np.array([error_of(limit_of(case, finely), expected, case) for finely in (False, True)])


def _families(count: int) -> Iterator[tuple[str, list[Case]]]:
    for number, kind in enumerate(STOCK_KINDS):
        yield kind, [stock_case(kind, 1000 * number + i) for i in range(count)]
    surveys = [(5, 0.2), (1, 0.05), (20, 0.5)]
    for horizon in (10, 100, 300, 1000):
        cases = [synthetic_case(horizon, *surveys[i % 3], noisy=i % 2 == 0, seed=horizon + i) for i in range(count)]
        yield f"managed for {horizon} years", cases
    for overrides in LOOPS:
        cases = [case for case, _ in loop_cases(overrides, 1000, range(1))]
        yield " ".join(overrides), [cases[year // 5] for year in (0, 25, 50, 100, 200, 300, 600, 995)]


def main(count: int) -> bool:
    worst = 0.0
    print("Against brute force:")
    for name, cases in _families(count):
        trial, today = np.max([errors(case) for case in cases], axis=0)
        print(f"  {name}: worst of {len(cases)} is {trial:.4%} in a trial and {today:.4%} for today", flush=True)
        worst = np.max([worst, trial, today])

    print("Every limit of a closed loop, against the calculation for today's limit:")
    for overrides in LOOPS:
        for horizon, replicates in ((100, 4 * count), (1000, 1)):
            calls = loop_cases(overrides, horizon, range(replicates))
            found = [error_of(limit, limit_of(case, finely=True), case) for case, limit in calls]
            print(f"  {' '.join(overrides)}, {horizon} years: worst of {len(found)} is {np.max(found):.4%}", flush=True)
            worst = np.max([worst, *found])
    return bool(worst <= TARGET)


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if len(sys.argv) > 1 else 24) else 1)

"""The likelihoods of marks, CPUE and surveys: L1 to L4 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, splat
from egi.methods.spatial.model.hunting import NONE_LEFT, escaping, moved, recruited
from egi.methods.spatial.model.population import one_plus
from egi.methods.spatial.model.state import FEMALE, MALE, Parameters, State, Structure


class Marks(NamedTuple):
    first_year: int
    origins: np.ndarray  # the areas where marks were placed
    placed: np.ndarray  # [year from first_year, origin]
    same_season: np.ndarray
    recaptured: np.ndarray  # [year from first_year, origin, sex, area]


class Surveys(NamedTuple):
    year: np.ndarray
    areas: np.ndarray  # [survey, area]: whether it was covered
    log_estimate: np.ndarray
    variance: np.ndarray  # of the logarithm, before any is added
    weight: float  # ½, or 1 where surveys count double
    has_added_cv: bool
    exact_log_sd: bool


class Cpue(NamedTuple):
    """Points in order of series, and the terms of ½ η V⁻¹ ηᵀ as weighted pairs of points."""

    first: np.ndarray  # where each series starts, and where the last ends
    areas: np.ndarray  # [series, area]
    year: np.ndarray
    log_value: np.ndarray
    share_of_q: np.ndarray  # each point's weight in its series' ln q
    pairs: np.ndarray  # [term, (point, point, source)]
    weight: np.ndarray


@inline
def expect_recaptures(
    marks: Marks, structure: Structure, state: State, parameters: Parameters, marked: Lanes, expected: Lanes
) -> None:
    """ξ P F, with P the marks at large at the start of the year. P' = (moved P) (1 - F) exp(-M - τ)."""
    areas, detection = len(parameters.K), parameters.mark_detection
    keeping = state.survival_to[1] * exp(-parameters.mark_loss)
    for origin, v in enumerate(marks.origins):
        for k in range(areas):
            marked[MALE, k + 1] = marked[FEMALE, k + 1] = splat(0.0)
        for t in range(len(marks.placed)):
            year, per_recruit = marks.first_year + t, splat(0.0)
            survival = keeping * escaping(structure, parameters, year)
            if marks.placed[t, origin] > 0:
                at_large = marks.placed[t, origin] - marks.same_season[t, origin] / detection
                per_recruit = at_large / at_least(recruited(state, year, v), NONE_LEFT)
            for sex in range(2):
                for k in range(areas):
                    expected[t, origin, sex, k] = detection * marked[sex, k + 1] * state.fishing[year, sex, k]
                marked[sex, v + 1] += per_recruit * state.recruits[year, sex, v + 1]
                for k in range(areas):
                    uncaught = (1.0 - state.fishing[year, sex, k]) * survival
                    state.surviving[k] = moved(state.moving, sex, marked, sex, k) * uncaught
                for k in range(areas):
                    marked[sex, k + 1] = state.surviving[k]


@inline
def marks_nll(marks: Marks, expected: Lanes) -> Lanes:
    """-ln L1 = Σ (expected - found × ln expected): Poisson, without ln found!."""
    nll = splat(0.0)
    years, origins, _, areas = marks.recaptured.shape
    for t in range(years):
        for origin in range(origins):
            for sex in range(2):
                for k in range(areas):
                    mean = at_least(expected[t, origin, sex, k], 0.0)
                    nll += mean
                    if marks.recaptured[t, origin, sex, k] > 0:
                        nll -= marks.recaptured[t, origin, sex, k] * log(mean)
    return nll


@inline
def add_cpue_nll(cpue: Cpue, state: State, residuals: Lanes, nll: Lanes) -> None:
    """-ln L2 and -ln L3 = ½ η V⁻¹ ηᵀ, with η = ln CPUE - ln q - ln recruits, and ln q at the weighted mean."""
    for series in range(len(cpue.areas)):
        start, stop, log_q = cpue.first[series], cpue.first[series + 1], splat(0.0)
        for i in range(start, stop):
            whales = splat(0.0)
            for k in range(len(state.per_K)):
                if cpue.areas[series, k]:
                    whales += recruited(state, cpue.year[i], k)
            residuals[i] = cpue.log_value[i] - log(whales)
            log_q += residuals[i] * cpue.share_of_q[i]
        for i in range(start, stop):
            residuals[i] -= log_q
    for term in range(len(cpue.weight)):
        first, second, source = cpue.pairs[term, 0], cpue.pairs[term, 1], cpue.pairs[term, 2]
        nll[source] += cpue.weight[term] * residuals[first] * residuals[second]


@inline
def surveys_nll(surveys: Surveys, structure: Structure, state: State, parameters: Parameters) -> Lanes:
    """-ln L4 = ½ Σ [(ln estimate - ln N)² / (σ² + σ_add²) + ln(1 + σ_add² / σ²)], with N the whales aged 1+."""
    nll, added = splat(0.0), parameters.added_cv * parameters.added_cv
    if surveys.exact_log_sd:
        added = log(1.0 + added)
    for i in range(len(surveys.year)):
        whales, precision = splat(0.0), 1.0 / surveys.variance[i]
        for k in range(len(state.per_K)):
            if surveys.areas[i, k]:
                whales += one_plus(structure, state, surveys.year[i], k)
        residual = surveys.log_estimate[i] - log(whales)
        if surveys.has_added_cv:
            nll += residual * residual / (surveys.variance[i] + added) + log(1.0 + added * precision)
        else:
            nll += residual * residual * precision
    return surveys.weight * nll

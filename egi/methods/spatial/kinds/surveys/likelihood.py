"""The compiled likelihood of surveys: L4 of the fin whale paper's appendix."""

from typing import NamedTuple

import numpy as np

from egi.compiled.elementary import log
from egi.compiled.lanes import Lanes, splat
from egi.compiled.short_loops import inline
from egi.methods.spatial.model.population import one_plus
from egi.methods.spatial.model.state import Parameters, State, Structure


class SurveyArrays(NamedTuple):
    year: np.ndarray  # [survey]
    areas: np.ndarray  # [survey, area]: whether it was covered
    log_estimate: np.ndarray  # [survey]
    variance: np.ndarray  # [survey]: σ² of the logarithm, before any is added
    weight: float  # ½, or 1 where surveys count double
    has_added_cv: bool
    exact_log_sd: bool  # whether a variance is ln(1 + CV²), and not CV²


@inline
def surveys_nll(surveys: SurveyArrays, structure: Structure, state: State, parameters: Parameters) -> Lanes:
    """-ln L4 = ½ Σ [(ln estimate - ln N)² / (σ² + σ_add²) + ln(1 + σ_add² / σ²)], with N the whales aged 1+."""
    added_variance = parameters.added_cv * parameters.added_cv
    if surveys.exact_log_sd:
        added_variance = log(1.0 + added_variance)

    total = splat(0.0)
    for survey in range(len(surveys.year)):
        whales = splat(0.0)
        for area in range(len(parameters.K)):
            if surveys.areas[survey, area]:
                whales += one_plus(structure, state, surveys.year[survey], area)
        residual = surveys.log_estimate[survey] - log(whales)
        precision = 1.0 / surveys.variance[survey]
        if surveys.has_added_cv:
            variance = surveys.variance[survey] + added_variance
            total += residual * residual / variance + log(1.0 + added_variance * precision)
        else:
            total += residual * residual * precision
    return surveys.weight * total

"""What the model expects each observation to be, and new observations drawn around that."""

from typing import NamedTuple

import numpy as np

from egi.methods.spatial.model.kernels import ONE_PLUS
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.observations import Observations


class Expected(NamedTuple):
    surveys: np.ndarray
    survey_sd: np.ndarray  # of the logarithm, with any added variance
    cpue_whales: np.ndarray  # the recruits behind each CPUE point
    recaptures: np.ndarray


def expectations(model: SpatialModel, sets: np.ndarray) -> list[Expected]:
    data, outputs, variance = model.data, model.run(sets), model.stock.log_variance
    surveys = (outputs.abundance[..., ONE_PLUS][:, data.survey_year] * data.survey_areas).sum(axis=2)
    added = sets[:, [model.names.index("added_cv")]] if "added_cv" in model.names else np.zeros((len(sets), 1))
    spread = np.sqrt(variance(data.survey_cv) + variance(added))
    whales = (outputs.abundance[..., model.hunted][:, data.cpue_year] * data.series_areas[data.cpue_series]).sum(axis=2)
    return [Expected(*one) for one in zip(surveys, spread, whales, np.maximum(outputs.recaptures, 0), strict=True)]


def expected_cpue(data: Observations, expected: Expected, last_year: float = np.inf) -> np.ndarray:
    """With each series' q from its points up to `last_year`."""
    log_ratio = np.log(data.cpue_value / expected.cpue_whales)
    log_q = np.bincount(data.cpue_series, data.share_of_q(last_year) * log_ratio, len(data.series))
    return np.exp(log_q[data.cpue_series]) * expected.cpue_whales


def draw(data: Observations, expected: Expected, rng: np.random.Generator) -> Observations:
    """Lognormal surveys with their stated CVs, CPUE with its covariance, and Poisson recaptures."""
    repeat = data.cpue_repeat
    years = len(data.catches)
    occasions = years * (repeat.max(initial=0) + 1)  # a second point in a year has noise of its own
    noise = rng.standard_normal((occasions, len(data.series))) @ np.linalg.cholesky(data.covariance).T
    cpue_noise = noise[repeat * years + data.cpue_year, data.cpue_series] * data.cpue_scale
    return data.with_values(
        survey_estimate=expected.surveys * rng.lognormal(0, expected.survey_sd),
        cpue_value=expected_cpue(data, expected) * np.exp(cpue_noise),
        recaptured=rng.poisson(expected.recaptures).astype(float),
    )


def discrepancies(data: Observations, expected: Expected, sources: list[str]) -> np.ndarray:
    """By source: the Freeman-Tukey statistic for marks; for the others, the sum of squared standardised residuals."""
    squares = (np.log(data.cpue_value / expected_cpue(data, expected)) / data.cpue_sd) ** 2
    source_of = np.array([sources.index(source) for source in data.series_source], int)
    totals = np.bincount(source_of[data.cpue_series], squares, len(sources)).astype(float)
    totals[0] = ((np.sqrt(data.marks.recaptured) - np.sqrt(expected.recaptures)) ** 2).sum()
    totals[-1] = ((np.log(data.survey_estimate / expected.surveys) / expected.survey_sd) ** 2).sum()
    return totals

"""Whether the model misses the data by more than their stated noise allows."""

import numpy as np
from scipy.special import chdtrc, pdtr, pdtrc

from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.simulation import Expected, expected_cpue


def misfit_chances(model: SpatialModel, expected: Expected) -> np.ndarray:
    """By source, the chance of so bad a fit, times the number of tests made of all sources; NaN without data.

    Surveys are tested by the χ² of all and of the worst, CPUE by its χ², and marks by the Poisson total from each area
    to each. Nothing is allowed for the parameters fitted, so at 5% a warning is false less than 5% of the time.
    """
    data, chances = model.data, list[list[float]]([] for _ in model.sources)
    if data.marks.placed.size:
        found, mean = (cells.sum(axis=(0, 2)).ravel() for cells in (data.marks.recaptured, expected.recaptures))
        tails = np.minimum(pdtr(found, mean), np.where(found > 0, pdtrc(np.ceil(found) - 1, mean), 1))
        chances[0].append(2 * tails.min() * max(np.count_nonzero(mean), 1))
    residuals, (pairs, weights) = np.log(data.cpue_value / expected_cpue(data, expected)), data.cpue_terms
    for i, source in enumerate(model.sources):
        mine = np.array(data.series_source, str)[data.cpue_series] == source
        if (freedom := mine.sum() - len(set(data.cpue_series[mine]))) > 0:
            chances[i].append(chdtrc(freedom, 2 * (weights * residuals[pairs].prod(axis=1))[mine[pairs[:, 0]]].sum()))
    if len(squares := (np.log(data.survey_estimate / expected.surveys) / expected.survey_sd) ** 2):
        chances[-1] += {chdtrc(len(squares), squares.sum()), len(squares) * chdtrc(1, squares.max())}
    tests = sum(map(len, chances))
    return np.array([min(tests * min(found), 1.0) if found else np.nan for found in chances])

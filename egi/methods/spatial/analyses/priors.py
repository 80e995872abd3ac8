"""Each prior as the sampler uses it, after its bounds have cut it off or stretched it."""

import numpy as np

from egi.engine.group import Group
from egi.methods.spatial.analyses.trajectories import QUANTILES
from egi.methods.spatial.labels import axes
from egi.methods.spatial.model.model import SpatialModel

# A prior centred more standard deviations than this outside its bounds has too little mass within them to compute with.
_FURTHEST_OUTSIDE = 6
_NUMBERS = {
    "mean": "mean of a normal or exponential prior, or of the logarithm of a lognormal one",
    "sd": "standard deviation of a normal prior, or of the logarithm of a lognormal one",
    "a": "first shape of a beta prior",
    "b": "second shape of a beta prior",
    "shape": "shape of a gamma or inverse gamma prior",
    "scale": "scale of a gamma or inverse gamma prior",
}


def describe_priors(model: SpatialModel) -> Group:
    """The quantiles, distribution and bounds of the prior of every parameter that MCMC samples."""
    priors = [(parameter, parameter.prior) for parameter in model.parameters if parameter.prior]
    quantiles = np.full((len(QUANTILES), len(priors)), np.nan)
    for column, (parameter, prior) in enumerate(priors):
        if prior.distance_outside(parameter.lower, parameter.upper) <= _FURTHEST_OUTSIDE:
            quantiles[:, column] = prior.quantile(QUANTILES, parameter.lower, parameter.upper)

    group = axes(parameter=[parameter.name for parameter, _ in priors])
    group.add("quantile", "quantile", QUANTILES, "prior probability of a lower value", "1")
    group.add("value", "quantile parameter", quantiles, "quantile of the prior, within its bounds")
    group.add("distribution", "parameter", [prior.distribution for _, prior in priors], "distribution of the prior")
    group.add("lower", "parameter", [float(parameter.lower) for parameter, _ in priors], "smallest value allowed")
    group.add("upper", "parameter", [float(parameter.upper) for parameter, _ in priors], "largest value allowed")
    for name, meaning in _NUMBERS.items():
        numbers = np.array([getattr(prior, name) for _, prior in priors], float)  # None becomes NaN
        group.add(name, "parameter", numbers, meaning)
    over = np.array([prior.over or (np.nan, np.nan) for _, prior in priors]).reshape(-1, 2)
    group.add("over_lower", "parameter", over[:, 0], "start of a beta prior that is not stretched over the bounds")
    group.add("over_upper", "parameter", over[:, 1], "end of a beta prior that is not stretched over the bounds")
    return group

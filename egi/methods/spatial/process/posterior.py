"""The posterior of a stock's parameters and process errors together, as a target for `egi.inference.ensemble`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from egi.inference.ensemble import Evaluated
from egi.inference.model import bounds_of, whole_sets
from egi.inference.posterior import log_prior
from egi.methods.spatial.process.model import StochasticModel
from egi.methods.spatial.process.smoothing import process_sd

_LEAST_SD = 1e-150


@dataclass(frozen=True)
class ProcessTarget:
    """Its normals w become errors through the Gaussian approximation that suits each set of parameters.

    With z = ε / σ, the density over that of standard normal w is

        prior(parameters) × L(parameters, ε) × exp(½ |w|² - ½ |z|²) × |dz / dw|.

    If the approximation were exact, this would not depend on w. It is the true posterior whether or not it is.
    """

    model: StochasticModel

    @property
    def size(self) -> int:
        """A stock whose parameters are all fixed gets one probit that does nothing."""
        return max(len(self.model.sampled), 1)

    @property
    def normals(self) -> int:
        return self.model.stock.year_count

    def named(self, outputs: np.ndarray) -> dict[str, np.ndarray]:
        """The parts of `outputs[..., output]`. `lp` is ln(prior × L) of the parameters, given the errors."""
        ends = np.cumsum([len(self.model.sampled), len(self.model.stock.areas), 1, 1])
        draws, K, depletion, lp, errors = np.split(outputs, ends, axis=-1)
        return {"draws": draws, "K": K, "depletion": depletion[..., 0], "lp": lp[..., 0], "errors": errors}

    def at(self, probits: np.ndarray, normals: np.ndarray) -> Evaluated:
        """`named` takes its outputs apart."""
        model = self.model
        lower, upper = bounds_of(model, model.sampled)
        rows = lower + (upper - lower) * ndtr(probits[:, : len(lower)])
        sets = whole_sets(model, rows)
        smoothed = model.smoother.smooth(sets, normals)
        errors = smoothed.vectors[:, model.structure.first_error :]
        with np.errstate(all="ignore"):
            evaluation = model.evaluate_vectors(sets, smoothed.vectors)
            given_errors = log_prior(model, rows) - evaluation.nll.sum(axis=1)
            standardised = errors / np.maximum(process_sd(model, sets), _LEAST_SD)[:, None]
            squares = np.einsum("st,st->s", normals, normals) - np.einsum("st,st->s", standardised, standardised)
            density = given_errors + 0.5 * squares - smoothed.log_shrinkage
        is_feasible = (evaluation.margins >= 0).all(axis=1) & np.isfinite(density)
        depletion = evaluation.quantities[:, 0]
        outputs = np.column_stack([rows, model.K(smoothed.vectors), depletion, given_errors, errors])
        return Evaluated(np.where(is_feasible, density, -np.inf), outputs)

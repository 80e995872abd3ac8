"""What the data say of the process errors, given the parameters: their likeliest values, or a draw near those.

`laplace` knows one logistic population. For a logistic stock of one area that is the model itself. For any other it
stands in for the hunted whales of all areas together, with offsets that make it follow the full model along the current
path. The approximation is then rougher, which slows a sampler but cannot bias it.

A *path* is ln(hunted whales of all areas), by [set, year and one more].
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from egi.methods.spatial.kinds.kind import Trajectories
from egi.methods.spatial.model import starts
from egi.methods.spatial.model.model import SpatialModel
from egi.methods.spatial.model.parameters import abundance_years
from egi.methods.spatial.model.state import LOW, RANGE
from egi.methods.spatial.model.sustainable import growth_rate_of
from egi.methods.spatial.process import laplace
from egi.methods.spatial.process.laplace import Approximation, KnotEvidence, LogisticPopulation
from egi.methods.spatial.process.steering import steer

_CALIBRATIONS = 2  # of the stand-in: on a crude path, and then on the likeliest one
_NO_ROWS = np.empty((0, 0))


class Accuracy(NamedTuple):
    """How far the search for the likeliest errors goes."""

    tolerance: float  # in ln N
    most_steps: int


FOR_A_FIT = Accuracy(1e-11, 60)  # the optimiser takes differences, and needs a smooth function
FOR_A_DRAW = Accuracy(0.02, 15)


class Smoothed(NamedTuple):
    """By set."""

    vectors: np.ndarray  # the kernel's, with K solved for, and ending with the errors
    cost: np.ndarray  # ½ |u|² at the likeliest errors
    log_shrinkage: np.ndarray  # ln |R|: how much the data narrow the errors
    spreads: np.ndarray  # [set, contrast, knot]: products of two contrasts' rows give their covariance


def process_sd(model: SpatialModel, sets: np.ndarray) -> np.ndarray:
    """σ by set, whichever way the stock file gives it."""
    if "process_variance" in model.names:
        return np.sqrt(np.maximum(sets[:, model.names.index("process_variance")], 0))
    return np.abs(sets[:, model.names.index("process_sd")])


class Smoother:
    """For one model and its observations."""

    def __init__(self, model: SpatialModel, surveys_count_double: bool) -> None:
        self._model = model
        self._count_double = surveys_count_double
        self._years = model.stock.year_count
        self.is_the_model = model.stock.biology.is_logistic and len(model.stock.areas) == 1

        self._pinned_year = None
        if not model.sizes:
            self._pinned_year = round(np.mean(np.array(abundance_years(model.stock)))) - model.stock.first_year
        self._kinds = [kind for kind in model.data.kinds if len(kind.points().year)]
        wanted = [model.current_year - model.stock.first_year, self._pinned_year or 0]
        self.knots = np.unique(np.concatenate([wanted, *(kind.points().year for kind in self._kinds)]))
        self._at_knots = [(kind.points().year[:, None] == self.knots).astype(float) for kind in self._kinds]

    def _catches(self, vectors: np.ndarray) -> np.ndarray:
        """By [set or 1, year], the whales killed in all areas."""
        model = self._model
        if not model.data.catch_series:
            return model.data.catches.sum(axis=(1, 2))[None]
        by_year = model.data.catch_ranges.sum(axis=(3, 4))  # [series, LOW | RANGE, year]
        multipliers = vectors[:, model.layout.multipliers]
        position = model.scalar(vectors, "catch_position")[:, None]
        return multipliers @ by_year[:, LOW] + (multipliers * position) @ by_year[:, RANGE]

    def _event_offsets(self, vectors: np.ndarray) -> np.ndarray:
        """By [set or 1, year], the logarithm of the share that a mortality event leaves."""
        events = self._model.structure.events
        if not len(events):
            return np.zeros((1, self._years))
        by_event = np.log1p(-vectors[:, self._model.layout.events])
        return np.where(events >= 0, by_event[:, events], 0.0)

    def _scalars(self, vectors: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """All but LOG_PINNED, from vectors that hold a K."""
        model = self._model
        growth = model.scalar(vectors, "productivity")
        if not model.structure.given_growth_rate:
            growth = growth_rate_of(growth, model.scalar(vectors, "natural_mortality"), model.structure)
        scalars = np.zeros((len(vectors), laplace.LOG_PINNED + 1))
        scalars[:, laplace.GROWTH] = growth
        scalars[:, laplace.EXPONENT] = model.scalar(vectors, "density_exponent")
        scalars[:, laplace.LOG_DEPLETION] = np.log(model.scalar(vectors, "initial_depletion"))
        scalars[:, laplace.LOG_K] = np.log(model.K(vectors).sum(axis=1))
        scalars[:, laplace.SIGMA] = sigma
        return scalars

    @cached_property
    def _path_through_surveys(self) -> np.ndarray:
        """By [first year and then survey, year], the weights that join the logarithms of those by straight lines."""
        years = np.append(0, self._model.data.surveys.year)
        distinct, group, counts = np.unique(years, return_inverse=True, return_counts=True)
        lines = np.array([np.interp(np.arange(self._years + 1), distinct, one) for one in np.eye(len(distinct))])
        return lines[group] / counts[group, None]

    def _crude_path(self, vectors: np.ndarray, scalars: np.ndarray, catches: np.ndarray) -> np.ndarray:
        """From the first year through the surveys, or to the pinned abundance; below K, and well above each catch."""
        log_K = scalars[:, laplace.LOG_K, None]
        first = log_K + scalars[:, laplace.LOG_DEPLETION, None]
        if self._pinned_year is None:
            surveys = self._model.data.surveys
            log_share_covered = np.log(self._model.K(vectors) @ surveys.areas.T) - log_K
            path = np.hstack([first, np.log(surveys.estimate) - log_share_covered]) @ self._path_through_surveys
        else:
            progress = np.minimum(np.arange(self._years + 1) / max(self._pinned_year, 1), 1)
            path = first + progress * (scalars[:, laplace.LOG_PINNED, None] - first)
        np.minimum(path, np.maximum(log_K, first), out=path)
        np.maximum(path[:, :-1], np.log(np.maximum(2 * catches, 1e-300)), out=path[:, :-1])
        path[:, :1] = first
        return path

    def _evidence(self, trajectories: Trajectories, count: int) -> KnotEvidence:
        size = len(self.knots)
        precision = np.zeros((1, size, size))
        pull = np.zeros((count, size))
        for kind, at_knots in zip(self._kinds, self._at_knots, strict=True):
            residuals, of_points = kind.log_errors(trajectories, self._count_double)
            by_point_and_knot = of_points @ at_knots  # [set or 1, point, knot]
            precision = precision + at_knots.T @ by_point_and_knot
            pull += (residuals[:, None] @ by_point_and_knot)[:, 0]
        pinned = laplace.NOT_PINNED if self._pinned_year is None else int(self.knots.searchsorted(self._pinned_year))
        return KnotEvidence(self.knots, pinned, precision.reshape(len(precision), -1), pull)

    def _as_the_model(
        self, sets: np.ndarray, unsolved: np.ndarray, sigma: np.ndarray
    ) -> tuple[LogisticPopulation, KnotEvidence]:
        """For a logistic stock of one area, whose likelihood is exactly quadratic in ln N."""
        model = self._model
        scalars = self._scalars(unsolved, sigma)
        if self._pinned_year is not None:
            scalars[:, laplace.LOG_PINNED] = scalars[:, laplace.LOG_K]  # these vectors hold abundance in K's place
            depletion = model.scalar(unsolved, "initial_depletion")
            ample = starts.ample_K(model.structure, model.K(unsolved), np.array([self._pinned_year]), depletion)
            scalars[:, laplace.LOG_K] = np.log(ample[:, 0])
        catches = self._catches(unsolved)
        path = self._crude_path(unsolved, scalars, catches)
        whales = np.exp(path[:, self.knots, None])
        on_path = Trajectories(self.knots, {"one_plus": whales, "hunted": whales}, model.by_name(sets), _NO_ROWS)
        population = LogisticPopulation(scalars, catches, self._event_offsets(unsolved), path)
        return population, self._evidence(on_path, len(sets))

    def _as_stand_in(
        self, sets: np.ndarray, vectors: np.ndarray, sigma: np.ndarray, path: np.ndarray
    ) -> tuple[LogisticPopulation, KnotEvidence]:
        """`vectors` end with the errors under which the full model follows `path`."""
        model = self._model
        scalars = self._scalars(vectors, sigma)
        scalars[:, laplace.LOG_PINNED] = path[:, self._pinned_year or 0]
        catches = self._catches(vectors)
        before = path[:, :-1]
        crowding = np.exp(scalars[:, laplace.EXPONENT, None] * (before - scalars[:, laplace.LOG_K, None]))
        surviving = 1 + scalars[:, laplace.GROWTH, None] * (1 - crowding) - catches * np.exp(-before)
        errors = vectors[:, model.structure.first_error :]
        offsets = np.diff(path) - errors - np.log(np.maximum(surviving, laplace.LEAST_SURVIVING))
        evidence = self._evidence(model.trajectories_of(sets, vectors, self.knots), len(sets))
        return LogisticPopulation(scalars, catches, offsets, path), evidence

    def _steered(
        self, vectors: np.ndarray, planned: np.ndarray, gain: np.ndarray, expected: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From vectors with a K and no errors, to those with the errors that `steer` chooses, and their path."""
        model = self._model
        with_one_error = np.hstack([vectors, np.zeros((len(vectors), 1))])
        errors, later = steer(model.structure, with_one_error, planned, gain, np.ascontiguousarray(expected))
        first = np.log(model.K(vectors).sum(axis=1) * model.scalar(vectors, "initial_depletion"))
        return np.hstack([vectors, errors]), np.column_stack([first, later])

    def _on_path(self, unsolved: np.ndarray, path: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Vectors with errors, and their path: on `path` if K is given, or else under `errors` with K solved for."""
        nothing = np.zeros_like(errors)
        if self._pinned_year is None:
            return self._steered(unsolved, nothing, np.ones_like(errors), path[:, 1:])
        solved = self._model.solved_for_K(np.hstack([unsolved, errors]))
        return self._steered(solved[:, : unsolved.shape[1]], errors, nothing, nothing)

    def _calibrated(
        self, sets: np.ndarray, unsolved: np.ndarray, sigma: np.ndarray
    ) -> tuple[LogisticPopulation, KnotEvidence]:
        path = self._crude_path(unsolved, self._scalars(unsolved, sigma), self._catches(unsolved))
        errors = np.zeros((len(sets), self._years))
        for calibration in range(1, _CALIBRATIONS + 1):
            vectors, path = self._on_path(unsolved, path, errors)
            problem = self._as_stand_in(sets, vectors, sigma, path)
            if calibration < _CALIBRATIONS:
                found = laplace.approximate(*problem, _NO_ROWS, _NO_ROWS, *FOR_A_DRAW)
                path = found.path
                errors = sigma[:, None] * found.normals
        return problem

    def _vectors(self, unsolved: np.ndarray, sigma: np.ndarray, found: Approximation, is_exact: bool) -> np.ndarray:
        """With the errors found. Unless they are the model's own likeliest, it must be made to keep to their path."""
        errors = sigma[:, None] * found.normals
        if self._pinned_year is not None:
            # With ages or areas several K may give one abundance, and the usual start decides which is meant.
            near = np.clip(np.nan_to_num(np.exp(found.summary[:, :1])), 1, 1e9) if self.is_the_model else None
            return self._model.solved_for_K(np.hstack([unsolved, errors]), near)
        if is_exact:
            return np.hstack([unsolved, errors])
        vectors, _ = self._steered(unsolved, errors, found.gain, found.expected)
        return vectors

    def smooth(
        self, sets: np.ndarray, independent: np.ndarray = _NO_ROWS, contrasts: np.ndarray = _NO_ROWS
    ) -> Smoothed:
        """The likeliest errors of each of `sets[set, parameter]`, or a draw made from `independent[set, year]` normals.

        The map from those normals to ε / σ has the Jacobian exp(-log_shrinkage). `contrasts[contrast, knot and then
        ln K]` weigh the path at `knots`, and ln K, in sums whose covariance is wanted.
        """
        sigma = process_sd(self._model, sets)
        unsolved = self._model.unsolved_vectors(sets)
        is_exact = self.is_the_model and not len(independent)
        with np.errstate(all="ignore"):  # an infeasible set gives NaN, which its margins report
            problem = (self._as_the_model if self.is_the_model else self._calibrated)(sets, unsolved, sigma)
            found = laplace.approximate(*problem, independent, contrasts, *(FOR_A_FIT if is_exact else FOR_A_DRAW))
            vectors = self._vectors(unsolved, sigma, found, is_exact)
        _, cost, log_shrinkage = found.summary.T
        spreads = found.spreads.reshape(len(sets), len(contrasts), len(self.knots))
        return Smoothed(vectors, cost, log_shrinkage, spreads)

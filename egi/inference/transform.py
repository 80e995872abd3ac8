"""The parameter transform: the coordinates that the optimiser moves in, and the parameter sets that they stand for.

Usually each coordinate is a parameter, scaled or on a log scale. But after a bottleneck, abundance changes thousands of
times faster than the sizes (the K of each area) do, so the sizes that fit the data lie on a thin curved sheet. Each
size is then replaced by a *reference abundance*: that area's abundance in one *reference year*. In those coordinates
the sheet is wide and nearly flat, and `size_solver` finds the sizes that go with them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from egi.compiled.short_loops import kernel
from egi.inference import size_solver
from egi.inference.model import Model, bounds_of, names
from egi.inference.optimise import FEASIBLE

BOTTLENECK_SENSITIVITY = 15.0
"""Reference abundances replace the sizes when abundance in some year changes this many times as fast as they do."""
_FEWEST_WHALES = 1e-4
_MOST_WHALES = 1e12
_PLAIN_NOISE = 1e-13  # the rounding error of -ln L, when nothing has to be solved for


def sensitivities(model: Model, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Abundance, and its sensitivity d ln abundance / d ln size as all sizes grow. Both are by [set, year, size].

    The sensitivity is 0 where the catches have overdrawn the stock.
    """
    count = len(sets)
    both = np.concatenate([sets, sets])
    both[count:, model.sizes] *= 1 + 1e-11
    paths = model.abundance_paths(both)
    abundance = paths[:count]
    with np.errstate(all="ignore"):
        sensitivity = (paths[count:] / abundance - 1) * 1e11
        is_sound = (abundance > _FEWEST_WHALES) & (abundance < _MOST_WHALES)
    return abundance, np.where(is_sound, sensitivity, 0.0)


def reference_years(model: Model, suitable: np.ndarray) -> np.ndarray:
    """For each size, of the years marked in `suitable[year, size]`, the nearest to the one that is best known."""
    year_count = len(suitable)
    distance = np.abs(np.arange(year_count) - model.best_known_year)
    return np.where(suitable, distance[:, None], year_count).argmin(axis=0)


def size_limits(model: Model) -> np.ndarray:
    """The range in which to solve for each size, by [lower or upper, size].

    It reaches well past the bounds, and past any fixed value, so that those can be treated as smooth constraints.
    """
    sizes = [model.parameters[i] for i in model.sizes]
    lower = [min(size.lower, size.value or size.lower) / 4 for size in sizes]
    upper = [max(size.upper, size.value or 0) * 4 for size in sizes]
    return np.array([lower, upper])


@kernel
def _unscaled_sets(
    x: np.ndarray, near: np.ndarray, indices: np.ndarray, is_log: np.ndarray, offset: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    sets = np.empty((len(x), len(near)))
    for point in range(len(x)):
        for i in range(len(near)):
            sets[point, i] = near[i]
        for j, i in enumerate(indices):
            if is_log[j]:
                sets[point, i] = np.exp(min(x[point, j], 50.0)) - offset[j]
            else:
                sets[point, i] = x[point, j] * unit[j]
    return sets


@kernel
def _objective_and_margins(nll: np.ndarray, margins: np.ndarray, more_columns: int) -> np.ndarray:
    """By [point, column]: -ln L of all sources together, the margins, and then room for `more_columns`."""
    values = np.empty((len(nll), 1 + margins.shape[1] + more_columns))
    for point in range(len(nll)):
        total = 0.0
        for source in range(nll.shape[1]):
            total += nll[point, source]
        values[point, 0] = total
        # The optimiser may violate a constraint by FEASIBLE, so the model's are moved in by as much.
        for condition in range(margins.shape[1]):
            values[point, 1 + condition] = margins[point, condition] - FEASIBLE
    return values


class _Scaling:
    """The parameters that are coordinates themselves: ln(value + offset) if there is an offset, else value / unit.

    The unit is half the width of the parameter's bounds.
    """

    def __init__(self, model: Model, indices: Sequence[int]) -> None:
        self.indices = np.array(indices, np.int64)
        offsets = [model.parameters[i].log_offset for i in indices]
        self._is_log = np.array([offset is not None for offset in offsets], bool)
        self._offset = np.array([offset or 0.0 for offset in offsets])
        bounds = bounds_of(model, indices)
        lower, upper = bounds
        self._unit = (upper - lower) / 2
        self.bounds = self.scaled(bounds)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.maximum(values + self._offset, 1e-300)), values / self._unit)

    def sets(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Copies of the set `near`, each with the values that one point of `x[point, coordinate]` begins with."""
        near = np.ascontiguousarray(near, float)
        return _unscaled_sets(np.ascontiguousarray(x), near, self.indices, self._is_log, self._offset, self._unit)


class _ReferenceAbundances:
    """The coordinates that replace the sizes: ln abundance of each area in its reference year.

    `paths` and `sensitivity`, by [year, size], are those of the parameter set that the transform is made about.
    """

    def __init__(self, model: Model, paths: np.ndarray, sensitivity: np.ndarray) -> None:
        self._sizes = np.array(model.sizes, np.int64)
        self._limits = size_limits(model)
        # A year in which the stock has recovered to near K would leave the sheet as thin as it was.
        years = reference_years(model, sensitivity >= 0.5 * sensitivity.max(axis=0))
        self._abundance = partial(model.abundance_in, years=years)
        self.x = np.log(paths[years, np.arange(len(years))])
        fewest = 0.1 * _FEWEST_WHALES
        most = 10 * self._limits[1].sum()
        self.bounds = np.log([[fewest], [most]]) * np.ones(len(years))
        self.noise = float(1e-11 + 1e-13 * sensitivity.max())
        self._linearised_at: np.ndarray | None = None

    def _linearise(self, near: np.ndarray, scaling: _Scaling) -> None:
        """Take slopes at the set `near`, to give each solve its first guess.

        With N the reference abundances and x the other coordinates, dN = A dx + B d ln K. So d ln K = B⁻¹ (dN - A dx).
        """
        count = len(scaling.indices)
        size_count = len(self._sizes)
        x = scaling.scaled(near[scaling.indices])
        width = 1e-7 / np.sqrt(self.noise * 1e11)
        probes = np.tile(near, (1 + count + size_count, 1))
        here, raised = scaling.sets(np.array([x, x + width]), near)[:, scaling.indices]
        probes[1 + np.arange(count), scaling.indices] += raised - here
        probes[1 + count + np.arange(size_count), self._sizes] *= 1 + width
        found = self._abundance(probes)
        slopes = np.nan_to_num((found[1:] - found[0]).T / width)  # [A | B]
        self._linearised_at = near
        self._origin = np.append(x, found[0])
        self._size_slopes = slopes[:, count:].copy()
        self._response = np.linalg.pinv(self._size_slopes) @ np.hstack([-slopes[:, :count], np.eye(size_count)])

    def with_sizes(self, sets: np.ndarray, x: np.ndarray, near: np.ndarray, scaling: _Scaling) -> np.ndarray:
        """`sets`, with the sizes that give the reference abundances in `x`. A set is NaN if none do."""
        if self._linearised_at is None or not np.array_equal(near, self._linearised_at):
            self._linearise(near, scaling)
        count = len(scaling.indices)
        targets = np.exp(x[:, count:])
        moves = np.hstack([x[:, :count], targets]) - self._origin
        guess = near[self._sizes] * np.exp(np.clip(moves @ self._response.T, -1, 1))
        sets[:, self._sizes] = np.clip(guess, *self._limits)
        found = size_solver.solve(self._abundance, sets, self._sizes, targets, self._limits, 1e-13, self._size_slopes)
        return np.where(found.status[:, None] == size_solver.SOLVED, found.sets, np.nan)


def _references_if_needed(model: Model, values: np.ndarray) -> _ReferenceAbundances | None:
    """Reference abundances if the parameter set `values` takes the stock through a bottleneck."""
    if not len(model.sizes):
        return None
    (paths,), (sensitivity,) = sensitivities(model, values[None])
    starts_sound = sensitivity[0].all()
    if sensitivity.max() > BOTTLENECK_SENSITIVITY and starts_sound:
        return _ReferenceAbundances(model, paths, sensitivity)
    return None


class ParameterTransform:
    """Coordinates that suit the neighbourhood of one parameter set. It is the `optimise.Function` of a fit.

    Where reference abundances are used, every size is solved for, even a fixed one. The sizes' bounds and fixed values
    then become constraints.

    Args:
        model: the model to be fitted.
        free: the indices of the parameters that may move.
        values: the parameter set to make the transform about.
        held: values at which to hold parameters or quantities, by name. Each is an equality constraint.
        may_use_abundance: whether reference abundances may replace the sizes.

    Attributes:
        x: the coordinates of `values`.
        bounds: those of the coordinates, by [lower or upper, coordinate].
        noise: the rounding error of -ln L in these coordinates.
        own_constraints: how many constraints the transform adds after the model's margins.
        equalities: how many of those, the last ones, must be zero.
    """

    def __init__(
        self,
        model: Model,
        free: Sequence[int],
        values: np.ndarray,
        held: dict[str, float] | None = None,
        may_use_abundance: bool = True,
    ) -> None:
        self.model = model
        self._references = _references_if_needed(model, values) if may_use_abundance and len(free) else None
        self._solved = list(model.sizes) if self._references else []
        self._scaling = _Scaling(model, [i for i in free if i not in self._solved])

        self.x = self._scaling.scaled(values[self._scaling.indices])
        self.bounds = self._scaling.bounds
        self.noise = getattr(model, "noise", _PLAIN_NOISE)
        if self._references:
            self.x = np.append(self.x, self._references.x)
            self.bounds = np.hstack([self.bounds, self._references.bounds])
            self.noise = self._references.noise
        self.x = np.clip(self.x, *self.bounds)

        # What is held is known by its index among the parameters and then the quantities.
        index_of = {name: i for i, name in enumerate([*names(model), *model.quantities])}
        self._held = {index_of[name]: value for name, value in (held or {}).items()}
        for i in self._solved:
            if i not in free:
                self._held[i] = model.parameters[i].value or values[i]
        self._bounded_sizes = [i for i in self._solved if i not in self._held]
        self._log_lower, self._log_upper = np.log(bounds_of(model, self._bounded_sizes))
        self.equalities = len(self._held)
        self.own_constraints = 2 * len(self._bounded_sizes) + self.equalities

    @property
    def uses_abundance(self) -> bool:
        """Whether reference abundances have replaced the sizes."""
        return self._references is not None

    def _sets(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        sets = self._scaling.sets(x, near)
        if self._references:
            return self._references.with_sizes(sets, x, near, self._scaling)
        return sets

    def _miss(self, index: int, value: float, sets: np.ndarray, quantities: np.ndarray) -> np.ndarray:
        """How far a held parameter or quantity is from its value, on the scale of the coordinates. By set."""
        parameter_count = sets.shape[1]
        if index >= parameter_count:
            # Near the value this is ln(quantity / value), but it carries on smoothly through zero.
            return np.arcsinh(quantities[:, index - parameter_count] / (0.1 * value)) - np.arcsinh(10.0)
        parameter = self.model.parameters[index]
        if parameter.log_offset is not None:
            return np.log((sets[:, index] + parameter.log_offset) / (value + parameter.log_offset))
        return (sets[:, index] - value) * (2 / (parameter.upper - parameter.lower))

    def __call__(self, x: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the model at the points `x[point, coordinate]`, given a parameter set `near` them.

        Returns values [point, column] and parameter sets [point, parameter]. The columns are -ln L, the model's
        margins, and the transform's own constraints. A set is NaN where no sizes give its reference abundances.
        """
        sets = self._sets(x, near)
        nll, margins, quantities = self.model.evaluate(sets)
        values = _objective_and_margins(nll, margins, self.own_constraints)
        if self._bounded_sizes:
            log_sizes = np.log(sets[:, self._bounded_sizes])
            within_bounds = np.hstack([log_sizes - self._log_lower, self._log_upper - log_sizes])
            first = 1 + margins.shape[1]
            values[:, first : first + within_bounds.shape[1]] = within_bounds
        for column, (index, value) in enumerate(self._held.items(), start=-self.equalities):
            values[:, column] = self._miss(index, value, sets, quantities)
        return values, sets

    def snapped(self, values: np.ndarray) -> np.ndarray:
        """The parameter set, put exactly on any bound or held value that it all but meets.

        After a bottleneck even so small a move can change the fit. The set is then returned as it is.
        """
        snapped = values.copy()
        for i in [*self._scaling.indices, *self._solved]:
            parameter = self.model.parameters[i]
            exact_values = [self._held[i]] if i in self._held else [parameter.lower, parameter.upper]
            # A constraint is met only roughly, and a coordinate's bound to within rounding.
            is_constraint = i in self._held or i in self._bounded_sizes
            for exact in exact_values:
                tolerance = 1e-6 * abs(exact) + 1e-9 if is_constraint else 1e-12 * (1 + exact)
                if abs(values[i] - exact) < tolerance:
                    snapped[i] = exact
        if not self.uses_abundance or np.array_equal(snapped, values):
            return snapped
        before, after = self.model.evaluate(np.array([values, snapped])).nll.sum(axis=1)
        return snapped if abs(after - before) < 1e-5 else values

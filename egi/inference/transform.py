"""The coordinates that the optimiser moves in: scaled parameters, with anchors in place of sizes near a bottleneck."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from egi.inference import size_solver
from egi.inference.model import Model, bounds_of

STIFF = 15.0
"""Anchors take the place of sizes when abundance in some year changes this many times as fast as they do."""
_INSIDE = 1e-7  # the optimiser may violate a constraint by this much, so the model's are moved in by as much
_FEWEST_WHALES = 1e-4


def sensitivities(model: Model, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Abundance [set, year, size], and d ln abundance / d ln size as all sizes grow; that is 0 where overdrawn."""
    both = np.concatenate([sets, sets])
    both[len(sets) :, model.sizes] *= 1 + 1e-11
    paths = model.abundance_paths(both)
    abundance, raised = paths[: len(sets)], paths[len(sets) :]
    with np.errstate(all="ignore"):
        return abundance, np.where(
            (abundance > _FEWEST_WHALES) & (abundance < 1e12), (raised / abundance - 1) * 1e11, 0.0
        )


def anchor_years(model: Model, suitable: np.ndarray) -> np.ndarray:
    """For each size, the suitable year [year, size] nearest to the one that the data say most about."""
    distance = np.abs(np.arange(len(suitable)) - model.best_known_year)
    return np.where(suitable, distance[:, None], len(suitable)).argmin(axis=0)


def size_limits(model: Model) -> np.ndarray:
    """Room for a solved size, well past its bounds so that they can be seen as smooth constraints."""
    parameters = [model.parameters[i] for i in model.sizes]
    return np.array(
        [
            [min(p.lower, p.value or p.lower) / 4 for p in parameters],
            [max(p.upper, p.value or 0) * 4 for p in parameters],
        ]
    )


class ParameterTransform:
    """Coordinates about one parameter set, for the parameters `free`, with `held` quantities kept at given values.

    An anchored chart has every size among its coordinates. Their bounds, and any fixed values, become constraints.
    """

    def __init__(
        self,
        model: Model,
        free: Sequence[int],
        values: np.ndarray,
        held: dict[str, float] | None = None,
        may_anchor: bool = True,
    ) -> None:
        self.model, self.values, self.sizes = model, values, np.array(model.sizes, np.int64)
        self.years: np.ndarray | None = None
        self.noise, abundance = 1e-13, np.empty(0)
        if len(self.sizes) and len(free) and may_anchor:
            (paths,), (sensitivity,) = sensitivities(model, values[None])
            if sensitivity.max() > STIFF and sensitivity[0].all():
                self.years = anchor_years(model, sensitivity >= 0.5 * sensitivity.max(axis=0))
                self.noise = float(1e-11 + 1e-13 * sensitivity.max())
                abundance = paths[self.years, np.arange(len(self.sizes))]
        solved = [] if self.years is None else self.sizes.tolist()
        self.plain = np.array([i for i in free if i not in solved], np.int64)
        self._natural_bounds = bounds_of(model, self.plain)
        offsets = [model.parameters[i].log_offset for i in self.plain]
        self._is_log = np.array([offset is not None for offset in offsets], bool)
        self._offset = np.array([offset or 0.0 for offset in offsets])
        self._unit = (self._natural_bounds[1] - self._natural_bounds[0]) / 2
        self.bounds, self.x = self._scaled(self._natural_bounds), self._scaled(values[self.plain])

        columns = {name: i for i, name in enumerate([*(p.name for p in model.parameters), *model.quantities])}
        self._held = {columns[name]: value for name, value in (held or {}).items()}
        self._held |= {i: model.parameters[i].value or values[i] for i in solved if i not in free}
        self._bounded = [i for i in solved if i not in self._held]
        self._size_bounds = np.log(bounds_of(model, self._bounded))
        self.equalities, self.own_constraints = len(self._held), len(self._held) + 2 * len(self._bounded)
        if self.years is not None:
            self._limits = size_limits(model)
            ends = np.log([[0.1 * _FEWEST_WHALES], [10 * self._limits[1].sum()]]) * np.ones(len(solved))
            self.bounds, self.x = np.hstack([self.bounds, ends]), np.append(self.x, np.log(abundance))
            self._abundance = partial(model.abundance_in, years=self.years)
            self._near: np.ndarray | None = None
        self.x = np.clip(self.x, *self.bounds)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.maximum(values + self._offset, 1e-300)), values / self._unit)

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.exp(np.minimum(x, 50)) - self._offset, x * self._unit)

    def _linearise(self, near: np.ndarray) -> None:
        """The slopes of the anchors at a set nearby, which give each solve its first guess."""
        count, x = len(self.plain), self._scaled(near[self.plain])
        width = 1e-7 / np.sqrt(self.noise * 1e11)
        probes = np.tile(near, (1 + count + len(self.sizes), 1))
        probes[1 + np.arange(count), self.plain] += self._unscaled(x + width) - self._unscaled(x)
        probes[1 + count + np.arange(len(self.sizes)), self.sizes] *= 1 + width
        found = self._abundance(probes)
        slopes = np.nan_to_num((found[1:] - found[0]).T / width)
        self._near, self._slopes, self._origin = near, slopes[:, count:].copy(), np.append(x, found[0])
        self._response = np.linalg.pinv(self._slopes) @ np.hstack([-slopes[:, :count], np.eye(len(self.sizes))])

    def sets(self, x: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Whole parameter sets; NaN where no sizes give the anchors."""
        count, sets = len(self.plain), np.empty((len(x), len(near)))
        sets[:] = near
        sets[:, self.plain] = self._unscaled(x[:, :count])
        if self.years is None:
            return sets
        if self._near is None or not np.array_equal(near, self._near):
            self._linearise(near)
        targets = np.exp(x[:, count:])
        moves = np.hstack([x[:, :count], targets]) - self._origin
        guess = near[self.sizes] * np.exp(np.clip(moves @ self._response.T, -1, 1))
        sets[:, self.sizes] = np.clip(guess, *self._limits)
        found = size_solver.solve(self._abundance, sets, self.sizes, targets, self._limits, 1e-13, self._slopes)
        return np.where(found.status[:, None] == size_solver.SOLVED, found.sets, np.nan)

    def __call__(self, x: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """-ln L, the model's margins, and the chart's own constraints; and the parameter sets."""
        sets = self.sets(x, near)
        nll, margins, quantities = self.model.evaluate(sets)
        columns = [nll.sum(axis=1, keepdims=True), margins - _INSIDE]
        if self._bounded:
            log_sizes = np.log(sets[:, self._bounded])
            columns += [log_sizes - self._size_bounds[0], self._size_bounds[1] - log_sizes]
        for column, value in self._held.items():
            if column >= sets.shape[1]:
                columns.append(np.arcsinh(quantities[:, [column - sets.shape[1]]] / (0.1 * value)) - np.arcsinh(10.0))
            elif (offset := self.model.parameters[column].log_offset) is not None:
                columns.append(np.log((sets[:, [column]] + offset) / (value + offset)))
            else:
                columns.append((sets[:, [column]] - value) * (2 / np.ptp(bounds_of(self.model, [column]))))
        return np.concatenate(columns, axis=1), sets

    def tidied(self, values: np.ndarray) -> np.ndarray:
        """Exactly on any bound or held value that the search ended on, unless so small a move changes the fit."""
        tidy = values.copy()
        for i in [*self.plain, *([] if self.years is None else self.sizes)]:
            parameter = self.model.parameters[i]
            for mark in [self._held[i]] if i in self._held else (parameter.lower, parameter.upper):
                if abs(values[i] - mark) < (
                    1e-6 * abs(mark) + 1e-9 if i in self._held or i in self._bounded else 1e-12 * (1 + mark)
                ):
                    tidy[i] = mark
        if self.years is None or np.array_equal(tidy, values):
            return tidy
        nll = self.model.evaluate(np.array([values, tidy])).nll.sum(axis=1)
        return tidy if abs(nll[1] - nll[0]) < 1e-5 else values

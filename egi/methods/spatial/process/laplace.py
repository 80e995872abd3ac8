"""The Gaussian approximation to the process errors of one logistic population, given its parameters and the data.

With x = ln N and k = ln K, the population follows

    x_(t+1) = G(x_t, k) + offset_t + σ z_t,    G = ln(N + g N (1 - (N / K)^β) - C_t),    z_t ~ Normal(0, 1).

The data see x only in some years, the *knots*, and their -ln L is ½ yᵀ W y - hᵀ y, where y is the change in x at the
knots from the path that the search starts on. About any path, G is nearly linear, with slopes φ = ∂G/∂x and ψ = ∂G/∂k.
The z between two knots then act only through one standard normal u, their sum along the direction that moves the later
knot. So x at the knots is μ + L u, and given the data u is normal with precision A = I + Lᵀ W L = R Rᵀ. Its mean gives
the next path. These Gauss-Newton steps end at the likeliest errors, where Laplace's approximation is

    -ln ∫ L(z) p(z) dz = -ln L(likeliest z) + ½ |u|² + ln |R|.

If abundance is *pinned* in one year, in place of K, then k moves with z so as to keep it there.
Each value is a `Lanes`, with one number for each parameter set.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import (
    WIDTH,
    Lanes,
    at_least,
    bits_of,
    empty,
    flat_view,
    splat,
    square_root,
    where,
    zeros,
)
from egi.compiled.short_loops import inline, kernel
from egi.methods.spatial.model.population import copy_in, copy_out

GROWTH, EXPONENT, LOG_DEPLETION, LOG_K, SIGMA, LOG_PINNED = range(6)  # the columns of `LogisticPopulation.scalars`
NOT_PINNED = -1
_LONGEST_STEP = 1.0  # in x
LEAST_SURVIVING = 1e-3  # share of N that G leaves, so that a path which cannot bear a catch is pushed up


class LogisticPopulation(NamedTuple):
    """Each is by set first."""

    scalars: np.ndarray  # [set, column]; where abundance is pinned, LOG_K is only a start
    catches: np.ndarray  # [set or 1, year]
    offsets: np.ndarray  # [set or 1, year]
    path: np.ndarray  # [set, year and one more]: the x to start from


class KnotEvidence(NamedTuple):
    knots: np.ndarray  # rising years
    pinned: int  # which of the knots, or NOT_PINNED
    precision: np.ndarray  # [set or 1, knot × knot]: W
    pull: np.ndarray  # [set, knot]: h


class Approximation(NamedTuple):
    """By set first. `normals`, `expected` and `gain` are by [set, year], and are what `steering.steer` needs."""

    path: np.ndarray  # the x that it is made about
    normals: np.ndarray  # z: the likeliest, or a draw
    expected: np.ndarray  # x a year on but for that year's error, under those z, if G were linear
    gain: np.ndarray  # the share of a departure from that, which the year's error would best undo
    summary: np.ndarray  # [set, 3]: k under those z, ½ |u|² at the likeliest, and ln |R|
    spreads: np.ndarray  # [set, contrast × knot]: products of two contrasts' rows give their covariance


class _Room(NamedTuple):
    """The inputs of WIDTH sets, and the linear model about the current path."""

    scalars: Lanes
    catches: Lanes
    offsets: Lanes
    path: Lanes
    precision: Lanes  # [knot, knot]
    pull: Lanes
    start_at_knots: Lanes
    slope: Lanes  # [year]: φ
    needed: Lanes  # [year]: the error σ z that keeps the population on the path
    by_K: Lanes  # [year and one more]: ∂x/∂k with the errors held
    direction: Lanes  # [year]: of unit length between each two knots
    reach: Lanes  # [knot]: L's diagonal, ∂x/∂u of the u just before it
    carry: Lanes  # [knot]: ∂x/∂x of the knot before
    factor: Lanes  # [knot, knot]: A, and then R in its lower triangle
    u: Lanes
    normals: Lanes  # [year]: z
    change: Lanes  # [year and one more]: of x from the path, under those z
    scratch: Lanes  # [knot]


@gives_arrays
def _new_room(years: int, knots: int) -> _Room:
    return _Room(
        scalars=empty((LOG_PINNED + 1,)),
        catches=empty((years,)),
        offsets=empty((years,)),
        path=empty((years + 1,)),
        precision=empty((knots, knots)),
        pull=empty((knots,)),
        start_at_knots=empty((knots,)),
        slope=empty((years,)),
        needed=empty((years,)),
        by_K=empty((years + 1,)),
        direction=zeros((years,)),
        reach=empty((knots,)),
        carry=empty((knots,)),
        factor=empty((knots, knots)),
        u=empty((knots,)),
        normals=empty((years,)),
        change=empty((years + 1,)),
        scratch=empty((knots,)),
    )


@inline
def _linearise(room: _Room) -> None:
    """φ = (1 + g - g (1 + β) c) / f and ψ = g β c / f, where c = (N / K)^β and f = exp(G) / N."""
    growth = room.scalars[GROWTH]
    exponent = room.scalars[EXPONENT]
    room.by_K[0] = splat(1.0)
    for year in range(len(room.slope)):
        x = room.path[year]
        crowding = exp(exponent * (x - room.scalars[LOG_K]))
        unhunted = 1.0 + growth * (1.0 - crowding)
        surviving = at_least(unhunted - room.catches[year] * exp(-x), LEAST_SURVIVING)
        per_survivor = 1.0 / surviving
        slope_in_K = growth * exponent * crowding * per_survivor
        room.slope[year] = unhunted * per_survivor - slope_in_K
        room.needed[year] = room.path[year + 1] - x - log(surviving) - room.offsets[year]
        room.by_K[year + 1] = room.slope[year] * room.by_K[year] + slope_in_K


@inline
def _set_directions(room: _Room, knots: np.ndarray) -> None:
    """An error moves the next knot by the product of the φ between them."""
    previous = 0
    for j, knot in enumerate(knots):
        product = splat(1.0)
        squares = splat(0.0)
        for year in range(knot - 1, previous - 1, -1):
            room.direction[year] = product
            squares += product * product
            product *= room.slope[year]
        length = square_root(squares)
        for year in range(previous, knot):
            room.direction[year] /= length
        room.reach[j] = room.scalars[SIGMA] * length
        room.carry[j] = product
        previous = knot


@inline
def _respond(room: _Room, evidence: KnotEvidence) -> Lanes:
    """Fill `change` under the errors σ × `normals`. Returns the change in k."""
    room.change[0] = room.scalars[LOG_DEPLETION] + room.scalars[LOG_K] - room.path[0]
    for year in range(len(room.slope)):
        beyond_need = room.scalars[SIGMA] * room.normals[year] - room.needed[year]
        room.change[year + 1] = room.slope[year] * room.change[year] + beyond_need
    if evidence.pinned == NOT_PINNED:
        return splat(0.0)
    pinned = evidence.knots[evidence.pinned]
    change_in_K = (room.scalars[LOG_PINNED] - room.path[pinned] - room.change[pinned]) / room.by_K[pinned]
    for year in range(len(room.change)):
        room.change[year] += room.by_K[year] * change_in_K
    return change_in_K


@inline
def _back_to_u(room: _Room, evidence: KnotEvidence, weights: Lanes, weight_of_K: float) -> None:
    """Turn the `weights[knot]` of a sum of x and k into that sum's gradient in u. For x alone, that is Lᵀ weights."""
    if evidence.pinned != NOT_PINNED:
        through_K = splat(weight_of_K)
        for j, knot in enumerate(evidence.knots):
            through_K += weights[j] * room.by_K[knot]
        weights[evidence.pinned] -= through_K / room.by_K[evidence.knots[evidence.pinned]]
    later = splat(0.0)
    for j in range(len(weights) - 1, -1, -1):
        total = weights[j] + later
        weights[j] = room.reach[j] * total
        later = room.carry[j] * total


@inline
def _factorise(room: _Room, evidence: KnotEvidence) -> None:
    """R, by Cholesky's method. Since A is I plus a square, no pivot is below 1 but for rounding."""
    factor = room.factor
    size = len(factor)
    for i in range(size):
        for j in range(size):
            room.scratch[j] = room.precision[i, j]
        _back_to_u(room, evidence, room.scratch, 0.0)
        for j in range(size):
            factor[j, i] = room.scratch[j]
    for i in range(size):
        row = factor[i]
        _back_to_u(room, evidence, row, 0.0)
        for j in range(i + 1):
            remainder = row[j]
            for n in range(j):
                remainder -= row[n] * factor[j, n]
            row[j] = remainder / factor[j, j] if j < i else square_root(at_least(1.0 + remainder, 1.0))


@inline
def _divide_by_R(factor: Lanes, values: Lanes) -> None:
    for i in range(len(values)):
        remainder = values[i]
        for j in range(i):
            remainder -= factor[i, j] * values[j]
        values[i] = remainder / factor[i, i]


@inline
def _divide_by_R_transposed(factor: Lanes, values: Lanes) -> None:
    for i in range(len(values) - 1, -1, -1):
        values[i] /= factor[i, i]
        for j in range(i):
            values[j] -= factor[i, j] * values[i]


@inline
def _add_along_directions(room: _Room, knots: np.ndarray, amounts: Lanes) -> None:
    previous = 0
    for j, knot in enumerate(knots):
        for year in range(previous, knot):
            room.normals[year] += room.direction[year] * amounts[j]
        previous = knot


@inline
def _likeliest(room: _Room, evidence: KnotEvidence) -> Lanes:
    """u = A⁻¹ Lᵀ (h - W y), with y as it would be without errors. Fills `normals` and `change`, and returns k's."""
    knots = evidence.knots
    for year in range(len(room.normals)):
        room.normals[year] = splat(0.0)
    _respond(room, evidence)
    for j, knot in enumerate(knots):
        room.scratch[j] = room.path[knot] + room.change[knot] - room.start_at_knots[j]
    for i in range(len(knots)):
        pull = room.pull[i]
        for j in range(len(knots)):
            pull -= room.precision[i, j] * room.scratch[j]
        room.u[i] = pull
    _back_to_u(room, evidence, room.u, 0.0)
    _divide_by_R(room.factor, room.u)
    _divide_by_R_transposed(room.factor, room.u)
    _add_along_directions(room, knots, room.u)
    return _respond(room, evidence)


@inline
def _search(room: _Room, evidence: KnotEvidence, tolerance: float, most_steps: int) -> Lanes:
    """Move the path until a step would change it by less than `tolerance`. Returns the last step's change in k.

    A set that has got there stays put, so that its result does not depend on the others.
    """
    change_in_K = splat(0.0)
    for step in range(most_steps):
        _linearise(room)
        _set_directions(room, evidence.knots)
        _factorise(room, evidence)
        change_in_K = _likeliest(room, evidence)
        longest = splat(0.0)
        for year in range(len(room.change)):
            longest = at_least(at_least(longest, room.change[year]), -room.change[year])
        is_moving = longest > tolerance
        if not bits_of(is_moving) or step == most_steps - 1:
            break
        share = _LONGEST_STEP / at_least(longest, _LONGEST_STEP)
        for year in range(len(room.change)):
            room.path[year] += where(is_moving, share * room.change[year], 0.0)
        room.scalars[LOG_K] += where(is_moving, share * change_in_K, 0.0)
    return change_in_K


@inline
def _draw(room: _Room, evidence: KnotEvidence, independent: Lanes) -> Lanes:
    """From `independent[year]` standard normals, whose sums ζ along the directions become u + R⁻ᵀ ζ.

    The Jacobian of that map is 1 / |R|. Fills `normals` and `change`, and returns the change in k.
    """
    previous = 0
    for j, knot in enumerate(evidence.knots):
        along = splat(0.0)
        for year in range(previous, knot):
            along += room.direction[year] * independent[year]
        room.scratch[j] = along
        room.u[j] -= along
        previous = knot
    _divide_by_R_transposed(room.factor, room.scratch)
    for j in range(len(room.u)):
        room.u[j] += room.scratch[j]
    for year in range(len(independent)):
        room.normals[year] = independent[year]
    _add_along_directions(room, evidence.knots, room.u)
    return _respond(room, evidence)


@inline
def _set_gains(room: _Room, knots: np.ndarray, gain: Lanes) -> None:
    """σ² I / (1 + σ² I), where I is the precision with which the data from next year on place its x."""
    variance = room.scalars[SIGMA] * room.scalars[SIGMA]
    information = splat(0.0)
    j = len(knots) - 1
    for year in range(len(gain) - 1, -1, -1):
        if j >= 0 and knots[j] == year + 1:
            information += room.precision[j, j]
            j -= 1
        kept = 1.0 / (1.0 + variance * information)
        gain[year] = 1.0 - kept
        information *= room.slope[year] * room.slope[year] * kept


@inline
def _set_spreads(room: _Room, evidence: KnotEvidence, contrasts: np.ndarray, spreads: Lanes) -> None:
    """R⁻¹ times each contrast's gradient in u."""
    for number in range(len(contrasts)):
        row = spreads[number]
        for j in range(len(row)):
            row[j] = splat(contrasts[number, j])
        _back_to_u(room, evidence, row, contrasts[number, len(row)])
        _divide_by_R(room.factor, row)


@kernel
def approximate(
    population: LogisticPopulation,
    evidence: KnotEvidence,
    independent: np.ndarray,
    contrasts: np.ndarray,
    tolerance: float,
    most_steps: int,
) -> Approximation:
    """Search for each set's likeliest errors, and describe the errors about them.

    `independent[set, year]` are standard normals to make a draw from; with no rows, the likeliest errors are given.
    `contrasts[contrast, knot and then k]` are the weights of sums of x and k whose covariance is wanted.
    """
    count = len(population.scalars)
    years = population.catches.shape[1]
    knots = len(evidence.knots)
    room = _new_room(years, knots)
    by_year = empty((years,))
    summary = empty((3,))
    spreads = empty((len(contrasts), knots))
    result = Approximation(
        np.empty((count, years + 1)),
        np.empty((count, years)),
        np.empty((count, years)),
        np.empty((count, years)),
        np.empty((count, 3)),
        np.empty((count, len(contrasts) * knots)),
    )
    for first in range(0, count, WIDTH):
        copy_in(population.scalars, first, flat_view(room.scalars))
        copy_in(population.catches, first, flat_view(room.catches))
        copy_in(population.offsets, first, flat_view(room.offsets))
        copy_in(population.path, first, flat_view(room.path))
        copy_in(evidence.precision, first, flat_view(room.precision))
        copy_in(evidence.pull, first, flat_view(room.pull))
        for j, knot in enumerate(evidence.knots):
            room.start_at_knots[j] = room.path[knot]

        change_in_K = _search(room, evidence, tolerance, most_steps)
        summary[1] = splat(0.0)
        summary[2] = splat(0.0)
        for j in range(knots):
            summary[1] += 0.5 * room.u[j] * room.u[j]
            summary[2] += log(room.factor[j, j])
        _set_spreads(room, evidence, contrasts, spreads)
        if len(independent):
            copy_in(independent, first, flat_view(by_year))
            change_in_K = _draw(room, evidence, by_year)
        summary[0] = room.scalars[LOG_K] + change_in_K

        copy_out(flat_view(room.path), result.path, first)
        copy_out(flat_view(room.normals), result.normals, first)
        copy_out(flat_view(summary), result.summary, first)
        copy_out(flat_view(spreads), result.spreads, first)
        for year in range(years):
            by_year[year] = room.path[year + 1] + room.change[year + 1] - room.scalars[SIGMA] * room.normals[year]
        copy_out(flat_view(by_year), result.expected, first)
        _set_gains(room, evidence.knots, by_year)
        copy_out(flat_view(by_year), result.gain, first)
    return result

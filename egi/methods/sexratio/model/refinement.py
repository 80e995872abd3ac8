"""Where to look next for the lowest point of a profile in K, from parabolas through the points visited so far.

x is the log margin of K, ln(1 - edge / K).
"""

import numpy as np

from egi.compiled.cache import inline, kernel

_SMALLEST_HOPE = 5e-5  # a fall in -ln L that is not worth another fit
_SMALLEST_STEP = 0.1  # from the middle point, as a share of the way to its neighbour


@inline
def _sort_by_K(K: np.ndarray, nll: np.ndarray, data_set: int, order: np.ndarray) -> int:
    """Write the points at which the data set has a fit to `order`, by rising K. Returns how many there are."""
    count = 0
    for point in range(K.shape[0]):
        if nll[point, data_set] < np.inf:
            slot = count
            while slot > 0 and K[order[slot - 1], data_set] > K[point, data_set]:
                order[slot] = order[slot - 1]
                slot -= 1
            order[slot] = point
            count += 1
    return count


@inline
def _parabola(xa: float, xb: float, xc: float, ya: float, yb: float, yc: float, lowest: float) -> tuple[float, float]:
    """The x of the minimum of the parabola through three points, and how far below `lowest` the profile may be there.

    The parabola is y = ya + (x - xa) (slope + bend (x - xb)). Its minimum counts only if it is between the points.
    """
    left_slope = (yb - ya) / (xb - xa)
    right_slope = (yc - yb) / (xc - xb)
    bend = (right_slope - left_slope) / (xc - xa)
    x = (xa + xb - left_slope / bend) / 2
    if not (bend > 0 and xa < x < xc):
        return x, 0.0
    dip = lowest - (ya + (x - xa) * (left_slope + bend * (x - xb)))
    # Over a wide bracket the parabola itself is in doubt, even if it promises nothing.
    doubt = 0.3 * bend * (xb - xa) * (xc - xb) * max(xb - xa, xc - xb)
    return x, 2 * dip + doubt


@kernel
def next_points(
    K: np.ndarray, nll: np.ndarray, sets: np.ndarray, edge: np.ndarray, to_beat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each data set `sets[row]`, the K whose parabola promises to fall furthest below `to_beat`.

    `K` and `nll` are by [point, set], and `edge` and `to_beat` by [set]. Returns that K by [row], or NaN if no dip is
    promising, and the points on either side of it by [row, nearer or further].
    """
    proposed = np.full(len(sets), np.nan)
    neighbours = np.zeros((len(sets), 2), np.int64)
    order = np.empty(K.shape[0], np.int64)
    for row, s in enumerate(sets):
        count = _sort_by_K(K, nll, s, order)
        if count < 3:
            continue
        best_promise = to_beat[s]
        for i in range(count):
            value = nll[order[i], s]
            before = order[max(i - 1, 0)]
            after = order[min(i + 1, count - 1)]
            if value > nll[before, s] or value > nll[after, s]:
                continue  # not a dip

            middle = min(max(i, 1), count - 2)
            a = order[middle - 1]
            b = order[middle]
            c = order[middle + 1]
            xa = np.log1p(-edge[s] / K[a, s])
            xb = np.log1p(-edge[s] / K[b, s])
            xc = np.log1p(-edge[s] / K[c, s])
            x, hope = _parabola(xa, xb, xc, nll[a, s], nll[b, s], nll[c, s], value)
            if not (hope > _SMALLEST_HOPE and value - hope < best_promise):
                continue

            best_promise = value - hope
            gap = xb - xa if x < xb else xc - xb
            smallest_step = _SMALLEST_STEP * gap
            if abs(x - xb) < smallest_step:
                x = xb + smallest_step if x > xb else xb - smallest_step
            proposed[row] = edge[s] / -np.expm1(x)
            other = a if x < xb else c
            is_nearer_middle = abs(x - xb) < gap / 2
            neighbours[row, 0] = b if is_nearer_middle else other
            neighbours[row, 1] = other if is_nearer_middle else b
    return proposed, neighbours

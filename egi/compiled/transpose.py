"""Moving a table's rows into lanes and back, a square of numbers at a time, which is far quicker than one by one."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from egi.compiled.cache import inline
from egi.compiled.lanes import WIDTH

_SIDE = 8
_ROW = ir.VectorType(ir.DoubleType(), _SIDE)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Interleaving the first half of the rows with the second, three times over, transposes eight of them."""
    half = _SIDE // 2
    orders = [[start + i // 2 + _SIDE * (i % 2) for i in range(_SIDE)] for start in (0, half)]
    masks = [ir.Constant(ir.VectorType(ir.IntType(32), _SIDE), order) for order in orders]
    for _ in range(3):
        rows = [builder.shuffle_vector(rows[i], rows[i + half], mask) for i in range(half) for mask in masks]
    return rows


def _copy_square(context: Any, source: Any, source_starts: Any, target: Any, target_starts: Any) -> Any:
    """`target.flat[target_starts[i] + j] = source.flat[source_starts[j] + i]`, unchecked, for i and j below _SIDE."""
    if any(array.layout != "C" or array.dtype != types.float64 for array in (source, target)):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def places(array: int, starts: int) -> list[Any]:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            offsets = [builder.extract_value(values[starts], i) for i in range(_SIDE)]
            return [builder.bitcast(builder.gep(data, [offset]), _ROW.as_pointer()) for offset in offsets]

        rows = [builder.load(place, align=8) for place in places(0, 1)]
        for column, place in zip(_transposed(builder, rows), places(2, 3), strict=True):
            builder.store(column, place, align=8)
        return context.get_dummy_value()

    starts = types.UniTuple(types.intp, _SIDE)
    return types.none(source, starts, target, starts), lower


copy_square: Any = intrinsic(_copy_square)


@inline
def _in_table(starts: np.ndarray, lane: int, column: int) -> tuple[int, ...]:
    s = starts[lane:]
    c = column
    return s[0] + c, s[1] + c, s[2] + c, s[3] + c, s[4] + c, s[5] + c, s[6] + c, s[7] + c


@inline
def _in_lanes(lane: int, column: int) -> tuple[int, ...]:
    s = column * WIDTH + lane
    return s, s + WIDTH, s + 2 * WIDTH, s + 3 * WIDTH, s + 4 * WIDTH, s + 5 * WIDTH, s + 6 * WIDTH, s + 7 * WIDTH


@inline
def rows_to_lanes(table: np.ndarray, starts: np.ndarray, lanes: np.ndarray) -> None:
    """`lanes[column, lane] = table.flat[starts[lane] + column]`, unchecked. `lanes` is a `flat_view`."""
    columns = len(lanes)
    if columns < _SIDE:
        for column in range(columns):
            for lane in range(WIDTH):
                lanes[column, lane] = table.flat[starts[lane] + column]
        return
    for next_column in range(0, columns, _SIDE):
        column = min(next_column, columns - _SIDE)  # the last square may overlap the one before
        for lane in range(0, WIDTH, _SIDE):
            copy_square(table, _in_table(starts, lane, column), lanes, _in_lanes(lane, column))


@inline
def lanes_to_rows(lanes: np.ndarray, table: np.ndarray, starts: np.ndarray) -> None:
    """`table.flat[starts[lane] + column] = lanes[column, lane]`, unchecked. `lanes` is a `flat_view`."""
    columns = len(lanes)
    if columns < _SIDE:
        for column in range(columns):
            for lane in range(WIDTH):
                table.flat[starts[lane] + column] = lanes[column, lane]
        return
    for next_column in range(0, columns, _SIDE):
        column = min(next_column, columns - _SIDE)
        for lane in range(0, WIDTH, _SIDE):
            copy_square(lanes, _in_lanes(lane, column), table, _in_table(starts, lane, column))

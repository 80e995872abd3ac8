"""A numba type that holds WIDTH numbers in single precision, in half the registers and half the time of `Lanes`.

It is for sums that need only seven digits, such as the derivatives that steer a search. It has arithmetic, `larger` and
`power`, and is never mixed with `Lanes` but through `to_single` and `to_double`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from egi.compiled.cache import inline
from egi.compiled.lanes import _DOUBLES, WIDTH, _array, _lanes

Singles: TypeAlias = Any
"""WIDTH numbers in single precision, or an array of such, inside a kernel."""

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_BYTES = 4 * WIDTH
_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = 0x3F3504F3
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding this rounds to a whole number, and leaves that in the low bits
_LOG2 = tuple(2.0 / (2 * n + 1) / math.log(2.0) for n in range(4))  # 2 atanh(s) / ln 2 = Σ _LOG2[n] s^(2n + 1)
_EXP2 = tuple(math.log(2.0) ** n / math.factorial(n) for n in range(8))  # 2^r = Σ _EXP2[n] r^n


class _SinglesType(types.Type):
    pass


_singles = _SinglesType("Singles")


@register_model(_SinglesType)
class _SinglesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _FLOATS)


def _as_singles(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Lanes are rounded, and a plain number is copied into every lane."""
    if kind == _singles:
        return value
    if kind == _lanes:
        return builder.fptrunc(value, _FLOATS)
    number = context.cast(builder, value, kind, types.float32)
    in_first_lane = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, ir.IntType(32)(0))
    all_from_first_lane = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_singles(context, builder, value, kind) for value, kind in arguments))

    return lower


def _type_of_result(left: Any, right: Any) -> Any:
    is_allowed = all(kind == _singles or isinstance(kind, types.Number) for kind in (left, right))
    return _singles if is_allowed and _singles in (left, right) else None


def _define_arithmetic(function: Any, in_place: Any, instruction: str) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=("contract",))

    for operation in (function, in_place):
        type_callable(operation)(lambda context: _type_of_result)
        for left, right in ((_SinglesType, _SinglesType), (_SinglesType, types.Number), (types.Number, _SinglesType)):
            lower_builtin(operation, left, right)(_lowering(emit))


_define_arithmetic(operator.add, operator.iadd, "fadd")
_define_arithmetic(operator.sub, operator.isub, "fsub")
_define_arithmetic(operator.mul, operator.imul, "fmul")
_define_arithmetic(operator.truediv, operator.itruediv, "fdiv")


def _to_single(context: Any, value: Any) -> Any:
    """Lanes rounded to single precision, or a plain number in every lane."""
    return _singles(value), _lowering(lambda builder, x: x)


def _to_double(context: Any, value: Any) -> Any:
    """The same numbers as lanes."""
    return _lanes(value), _lowering(lambda builder, x: builder.fpext(x, _DOUBLES))


def _larger(context: Any, first: Any, second: Any) -> Any:
    """The larger of the two, or the second if either is NaN."""
    return _singles(first, second), _lowering(
        lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y)
    )


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _nearest_exponent(context: Any, value: Any) -> Any:
    """The whole number n for which a positive `value` is within a factor of √2 of 2^n."""

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.sub(builder.bitcast(x, _INTEGERS), _integers(_BITS_OF_ROOT_HALF))
        return builder.sitofp(builder.ashr(bits, _integers(_MANTISSA_BITS)), _FLOATS)

    return _singles(value), _lowering(emit)


def _times_power_of_two(context: Any, value: Any, rounded: Any) -> Any:
    """`value` times 2^n, where `rounded` is n + _ROUNDER. The result must be within the range of single precision."""

    def emit(builder: Any, x: Any, n: Any) -> Any:
        shifted = builder.shl(builder.bitcast(n, _INTEGERS), _integers(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(x, _INTEGERS), shifted), _FLOATS)

    return _singles(value, rounded), _lowering(emit)


def _singles_on_stack(context: Any, length: Any) -> Any:
    """Room for a constant number of singles, not initialised, that the compiler may keep in registers."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_FLOATS, length.literal_value))
        return builder.bitcast(room, _FLOATS.as_pointer())

    return types.CPointer(_singles)(length), lower


def _singles_table(context: Any, rows: Any, columns: Any) -> Any:
    """An aligned array of singles by [row, column], not initialised."""
    kind = types.Array(_singles, 2, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = builder.mul(builder.mul(*values), context.get_constant(types.intp, _BYTES))
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _BYTES)
        return _array(context, builder, kind, context.nrt.meminfo_data(builder, memory), list(values), _BYTES, memory)

    return kind(types.intp, types.intp), lower


# Kernels call these without their `context`.
to_single: Any = intrinsic(_to_single)
to_double: Any = intrinsic(_to_double)
singles_on_stack: Any = intrinsic(prefer_literal=True)(_singles_on_stack)
singles_table: Any = intrinsic(_singles_table)
larger: Any = intrinsic(_larger)
nearest_exponent: Any = intrinsic(_nearest_exponent)
times_power_of_two: Any = intrinsic(_times_power_of_two)


@inline
def power(x: Singles, exponent: float) -> Singles:
    """x^exponent = 2^y for a positive x, where y = exponent log₂ x. y is held above -100, and must be below 100."""
    whole = nearest_exponent(x)
    mantissa = times_power_of_two(x, _ROUNDER - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    series = (_LOG2[0] + _LOG2[1] * s2) + (_LOG2[2] + _LOG2[3] * s2) * (s2 * s2)
    y = larger(exponent * whole + (exponent * s) * series, -100.0)

    rounded = y + _ROUNDER
    r = y - (rounded - _ROUNDER)
    r2 = r * r
    low = (_EXP2[0] + _EXP2[1] * r) + (_EXP2[2] + _EXP2[3] * r) * r2
    high = (_EXP2[4] + _EXP2[5] * r) + (_EXP2[6] + _EXP2[7] * r) * r2
    return times_power_of_two(low + high * (r2 * r2), rounded)

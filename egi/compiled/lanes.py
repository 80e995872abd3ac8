"""A numba type that holds WIDTH independent numbers in vector registers.

Kernels write their equations once, as for one number, and run them for WIDTH data sets or parameter sets at a time. No
lane ever affects another, so a result does not depend on its neighbours. Branches become `where`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Two AVX-512 registers or four AVX2 ones: enough independent work to hide the latency of a year's chain of operations.
WIDTH = 16

Lanes: TypeAlias = Any
"""WIDTH numbers, or an array of such, inside a kernel."""

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_BYTES = 8 * WIDTH
_MANTISSA_BITS = 52
_BITS_OF_2_TO_52 = (1023 + 52) << _MANTISSA_BITS


class _LanesType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_lanes = _LanesType("Lanes")
_mask = _MaskType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _DOUBLES)


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, ir.VectorType(ir.IntType(1), WIDTH))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A plain number is copied into every lane. Lanes and masks stay as they are."""
    if kind in (_lanes, _mask):
        return value
    number = context.cast(builder, value, kind, types.float64)
    in_first_lane = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), number, ir.IntType(32)(0))
    all_from_first_lane = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """What numba calls to generate code, from `emit(builder, *vectors)`, which writes LLVM's instructions."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [_widen(context, builder, value, kind) for value, kind in zip(values, signature.args, strict=True)]
        return emit(builder, *vectors)

    return lower


def _define(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a binary operator on the type `operand`. Either side may be a plain number instead."""

    def is_allowed(kind: Any) -> bool:
        return kind == operand or isinstance(kind, types.Number)

    def type_of_result(left: Any, right: Any) -> Any:
        if operand in (left, right) and is_allowed(left) and is_allowed(right):
            return result
        return None

    type_callable(function)(lambda context: type_of_result)
    own = type(operand)
    for left, right in ((own, own), (own, types.Number), (types.Number, own)):
        lower_builtin(function, left, right)(_lowering(emit))


def _define_arithmetic(function: Any, in_place: Any, instruction: str) -> None:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        # `contract` allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
        return getattr(builder, instruction)(x, y, flags=("contract",))

    _define(function, _lanes, _lanes, emit)
    _define(in_place, _lanes, _lanes, emit)


def _define_comparison(function: Any, symbol: str) -> None:
    _define(function, _lanes, _mask, lambda builder, x, y: builder.fcmp_ordered(symbol, x, y))


_define_arithmetic(operator.add, operator.iadd, "fadd")
_define_arithmetic(operator.sub, operator.isub, "fsub")
_define_arithmetic(operator.mul, operator.imul, "fmul")
_define_arithmetic(operator.truediv, operator.itruediv, "fdiv")
_define_comparison(operator.lt, "<")
_define_comparison(operator.le, "<=")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ge, ">=")
_define(operator.and_, _mask, _mask, lambda builder, x, y: builder.and_(x, y))
_define(operator.or_, _mask, _mask, lambda builder, x, y: builder.or_(x, y))


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda x: _lanes if x == _lanes else None


lower_builtin(operator.neg, _LanesType)(_lowering(lambda builder, x: builder.fneg(x)))


def _primitive(function: Callable[..., Any]) -> Any:
    """Make a function that kernels call without its `context`.

    It is given the types of its arguments, and returns its signature, written `result(arguments)`, and its lowering.
    """
    return intrinsic(function)


@_primitive
def splat(context: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanes(number), _lowering(lambda builder, x: x)


@_primitive
def where(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    """As np.where: `yes` in the lanes where the condition holds, and `no` in the others."""
    return _lanes(condition, yes, no), _lowering(lambda builder, mask, x, y: builder.select(mask, x, y))


@_primitive
def at_least(context: Any, value: Any, floor: Any) -> Any:
    """The larger of the two; a NaN value stays NaN."""

    def emit(builder: Any, x: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", limit, x), limit, x)

    return _lanes(value, floor), _lowering(emit)


@_primitive
def at_most(context: Any, value: Any, ceiling: Any) -> Any:
    """The smaller of the two; a NaN value stays NaN."""

    def emit(builder: Any, x: Any, limit: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", limit, x), limit, x)

    return _lanes(value, ceiling), _lowering(emit)


@_primitive
def square_root(context: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(function, [x])

    return _lanes(value), _lowering(emit)


@_primitive
def bits_of(context: Any, condition: Any) -> Any:
    """An integer whose bit i says whether the condition holds in lane i."""

    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(mask, ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(condition), _lowering(emit)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


@_primitive
def shift_into_exponent(context: Any, value: Any) -> Any:
    """The numbers whose exponent fields are the low bits of `value`."""

    def emit(builder: Any, x: Any) -> Any:
        shifted = builder.shl(builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS))
        return builder.bitcast(shifted, _DOUBLES)

    return _lanes(value), _lowering(emit)


@_primitive
def shift_out_exponent(context: Any, value: Any) -> Any:
    """2**52 plus the exponent field of a positive `value`."""

    def emit(builder: Any, x: Any) -> Any:
        exponent = builder.lshr(builder.bitcast(x, _INTEGERS), _integers(_MANTISSA_BITS))
        return builder.bitcast(builder.or_(exponent, _integers(_BITS_OF_2_TO_52)), _DOUBLES)

    return _lanes(value), _lowering(emit)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], size: int, memory: Any) -> Any:
    """A C-ordered array over `data`, whose items have `size` bytes and are owned by `memory`."""
    strides = [context.get_constant(types.intp, size)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=memory)
    return array._getvalue()


def _allocation(shape: Any, zeroed: bool) -> Any:
    kind = types.Array(_lanes, len(shape), "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = cgutils.unpack_tuple(builder, values[0])
        size = reduce(builder.mul, lengths, context.get_constant(types.intp, _BYTES))
        memory = context.nrt.meminfo_alloc_aligned(builder, size, _BYTES)
        data = context.nrt.meminfo_data(builder, memory)
        if zeroed:
            cgutils.memset(builder, data, size, 0)
        return _array(context, builder, kind, data, lengths, _BYTES, memory)

    return kind(types.UniTuple(types.intp, len(shape))), lower


@_primitive
def empty(context: Any, shape: Any) -> Any:
    """An aligned array of lanes, not initialised; `shape` is a tuple."""
    return _allocation(shape, zeroed=False)


@_primitive
def zeros(context: Any, shape: Any) -> Any:
    """As `empty`, filled with zeros."""
    return _allocation(shape, zeroed=True)


def _view(array: Any, flat: bool) -> Any:
    kind = types.Array(types.float64, 2 if flat else array.ndim + 1, "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = [source.nitems] if flat else cgutils.unpack_tuple(builder, source.shape)
        shape.append(context.get_constant(types.intp, WIDTH))
        view = _array(context, builder, kind, source.data, shape, 8, source.meminfo)
        context.nrt.incref(builder, kind, view)
        return view

    return kind(array), lower


@_primitive
def by_lane(context: Any, array: Any) -> Any:
    """A view of an array of lanes as plain numbers, with the lane as a last axis."""
    return _view(array, flat=False)


@_primitive
def flat_view(context: Any, array: Any) -> Any:
    """As `by_lane`, with all the other axes run together."""
    return _view(array, flat=True)


def _on_stack(context: Any, length: Any) -> Any:
    """Room for a constant number of lanes, not initialised, that the compiler may keep in registers."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_DOUBLES, length.literal_value))
        return builder.bitcast(room, _DOUBLES.as_pointer())

    return types.CPointer(_lanes)(length), lower


on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)


@_primitive
def gather(context: Any, array: Any, offsets: Any, index: Any) -> Any:
    """`array.flat[offsets[lane] + index]` for each lane, unchecked; `offsets` holds WIDTH 64-bit integers."""
    if array.layout != "C" or array.dtype != types.float64 or offsets.dtype != types.int64:
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array_type, offsets_type, _ = signature.args
        array_value, offsets_value, index_value = values
        numbers = context.make_array(array_type)(context, builder, array_value).data
        starts = context.make_array(offsets_type)(context, builder, offsets_value).data
        from_index = builder.gep(numbers, [index_value])
        result = ir.Constant(_DOUBLES, ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            offset = builder.load(builder.gep(starts, [lane]))
            number = builder.load(builder.gep(from_index, [offset]))
            result = builder.insert_element(result, number, lane)
        return result

    return _lanes(array, offsets, types.intp), lower

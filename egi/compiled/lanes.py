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
    if kind in (_lanes, _mask):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widened = [_widen(context, builder, v, kind) for v, kind in zip(values, signature.args, strict=True)]
        return emit(builder, *widened)

    return lower


def _define(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Any:
            fits = operand in (a, b) and all(x == operand or isinstance(x, types.Number) for x in (a, b))
            return result if fits else None

        return typer

    for pair in ((type(operand),) * 2, (type(operand), types.Number), (types.Number, type(operand))):
        lower_builtin(function, *pair)(_lowering(emit))


# `contract` allows fused multiply-adds and nothing else: NaN and infinity keep their meaning.
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _lanes, _lanes, lambda b, x, y, op=_instruction: getattr(b, op)(x, y, flags=("contract",)))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _lanes, _mask, lambda b, x, y, op=_symbol: b.fcmp_ordered(op, x, y))
_define(operator.and_, _mask, _mask, lambda b, x, y: b.and_(x, y))
_define(operator.or_, _mask, _mask, lambda b, x, y: b.or_(x, y))


@type_callable(operator.neg)
def _type_negation(context: Any) -> Any:
    return lambda x: _lanes if x == _lanes else None


lower_builtin(operator.neg, _LanesType)(_lowering(lambda b, x: b.fneg(x)))


def _primitive(function: Callable[..., Any]) -> Any:
    return intrinsic(function)


@_primitive
def splat(context: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanes(number), _lowering(lambda b, x: x)


@_primitive
def where(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    return _lanes(condition, yes, no), _lowering(lambda b, c, x, y: b.select(c, x, y))


@_primitive
def at_least(context: Any, value: Any, floor: Any) -> Any:
    """The larger of the two; a NaN value stays NaN."""
    return _lanes(value, floor), _lowering(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))


@_primitive
def at_most(context: Any, value: Any, ceiling: Any) -> Any:
    """The smaller of the two; a NaN value stays NaN."""
    return _lanes(value, ceiling), _lowering(lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))


@_primitive
def square_root(context: Any, value: Any) -> Any:
    def emit(b: Any, x: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return b.call(cgutils.get_or_insert_function(b.module, signature, f"llvm.sqrt.v{WIDTH}f64"), [x])

    return _lanes(value), _lowering(emit)


@_primitive
def bits_of(context: Any, condition: Any) -> Any:
    """An integer whose bit i says whether the condition holds in lane i."""
    return types.int64(condition), _lowering(lambda b, c: b.zext(b.bitcast(c, ir.IntType(WIDTH)), ir.IntType(64)))


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


@_primitive
def shift_into_exponent(context: Any, value: Any) -> Any:
    """The numbers whose exponent fields are the low bits of `value`."""
    return _lanes(value), _lowering(lambda b, x: b.bitcast(b.shl(b.bitcast(x, _INTEGERS), _integers(52)), _DOUBLES))


@_primitive
def shift_out_exponent(context: Any, value: Any) -> Any:
    """2**52 plus the exponent field of a positive `value`."""

    def emit(b: Any, x: Any) -> Any:
        return b.bitcast(b.or_(b.lshr(b.bitcast(x, _INTEGERS), _integers(52)), _integers(0x433 << 52)), _DOUBLES)

    return _lanes(value), _lowering(emit)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], size: int, memory: Any) -> Any:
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
        data, starts = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:2], values, strict=False)
        )
        data, result = builder.gep(data, [values[2]]), ir.Constant(_DOUBLES, ir.Undefined)
        for lane in map(ir.IntType(32), range(WIDTH)):
            number = builder.load(builder.gep(data, [builder.load(builder.gep(starts, [lane]))]))
            result = builder.insert_element(result, number, lane)
        return result

    return _lanes(array, offsets, types.intp), lower

"""Four floats that a kernel treats as one number, so that it works on four problems at once.

Numba vectorises long loops by itself. Ours are short and depend on one another, so the kernels
that dominate a gradient use LLVM's vector type directly. `+ - * / < >` work on lanes, and on
a lane and a number; comparisons give a mask for `choose`. Everything here runs inside kernels only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayessearch._internals import declared
from bayessearch.numerics.jit import inlined

LANES = 4
Lanes = Any

_FLOATS, _INTEGERS = (ir.VectorType(kind, LANES) for kind in (ir.DoubleType(), ir.IntType(64)))
_INT32 = ir.IntType(32)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _VectorType(types.Type):
    """Floats, or a mask."""


_lanes, _mask = _VectorType("lanes"), _VectorType("lane_mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _lanes else _FLAGS)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_FLOATS, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INT32(lane))
    return vector


def _unpack(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, _INT32(lane)) for lane in range(LANES)]


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, _VectorType)
        else _pack(builder, [context.cast(builder, value, kind, types.float64)] * LANES)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def infer(_: Any) -> Any:
        return lambda left, right: result if _lanes in (left, right) else None

    @lower_builtin(function, _VectorType, _VectorType)
    @lower_builtin(function, _VectorType, types.Number)
    @lower_builtin(function, types.Number, _VectorType)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_lanes(context, builder, signature.args, values))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, *both: getattr(builder, instruction)(*both, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _lanes, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _lanes, _arithmetic(_instruction))
_define(operator.lt, _mask, lambda builder, *both: builder.fcmp_ordered("<", *both))
_define(operator.gt, _mask, lambda builder, *both: builder.fcmp_ordered(">", *both))


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an intrinsic whose arguments are all lanes or numbers."""
    return lambda context, builder, signature, values: emit(
        builder, *_as_lanes(context, builder, signature.args, values)
    )


def _unary(name: str) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = declared(builder, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [value])

    return intrinsic(lambda _, value: (_lanes(value), _generator(emit)))


sqrt, magnitude = _unary("sqrt"), _unary("fabs")


@intrinsic
def repeat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _lanes(value), _generator(lambda builder, lanes: lanes)


@intrinsic
def pack(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return _pack(builder, [context.cast(builder, *pair, types.float64) for pair in pairs])

    return _lanes(a, b, c, d), emit


@intrinsic
def in_lane(_: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, lane), lambda _, builder, __, both: builder.extract_element(*both)


@intrinsic
def choose(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _lanes(mask, yes, no), _generator(lambda builder, *three: builder.select(*three))


@intrinsic
def sum_lanes(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        a, b, c, d = _unpack(builder, vector)
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(value), _generator(emit)


def _start(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError("Lanes need C-ordered arrays of float64")
    return context.make_array(kind)(context, builder, array).data


def _address(context: Any, builder: Any, signature: Any, values: Any, stride: int) -> Any:
    first = context.cast(builder, values[1], signature.args[1], types.intp)
    start = _start(context, builder, signature.args[0], values[0])
    return builder.bitcast(
        builder.gep(start, [builder.mul(first, first.type(stride))]), _FLOATS.as_pointer()
    )


def _access(stride: int) -> tuple[Any, Any]:
    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, stride), align=8)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, stride), align=8)

    return (
        intrinsic(lambda _, array, at: (_lanes(array, at), read)),
        intrinsic(lambda _, array, at, value: (types.void(array, at, _lanes), write)),
    )


# Four entries of a flattened array: the `at`th four, or those from entry `at`.
# Bounds are not checked.
(load, store), (load_from, store_from) = _access(LANES), _access(1)


@intrinsic
def gather(_: Any, array: Any, position: Any) -> Any:
    """The flattened array's entries at whole-numbered positions. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _start(context, builder, signature.args[0], values[0])
        index = builder.fptosi(values[1], ir.VectorType(_INT32, LANES))
        return _pack(
            builder, [builder.load(builder.gep(start, [i])) for i in _unpack(builder, index)]
        )

    return _lanes(array, _lanes), emit


@intrinsic
def truncate(_: Any, value: Any) -> Any:
    """Round towards zero, for values that fit 32 bits."""
    whole = ir.VectorType(_INT32, LANES)
    return _lanes(value), _generator(
        lambda builder, vector: builder.sitofp(builder.fptosi(vector, whole), _FLOATS)
    )


@intrinsic
def _split_exponent(_: Any, value: Any) -> Any:
    """m and e with value = m 2^e, and m between 2^-1/2 and 2^1/2."""
    result = types.UniTuple(_lanes, 2)
    least, bits = (ir.Constant(_INTEGERS, [n] * LANES) for n in (0x3FE6A09E667F3BCD, 52))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        raw = builder.bitcast(values[0], _INTEGERS)
        exponent = builder.ashr(builder.sub(raw, least), bits)
        mantissa = builder.bitcast(builder.sub(raw, builder.shl(exponent, bits)), _FLOATS)
        small = builder.trunc(exponent, ir.VectorType(_INT32, LANES))
        return context.make_tuple(builder, result, [mantissa, builder.sitofp(small, _FLOATS)])

    return result(_lanes), emit


@inlined
def log(value: Lanes) -> Lanes:
    """The logarithm of positive, normal floats. NaN and infinity give NaN."""
    mantissa, exponent = _split_exponent(value)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    square = z * z
    even = 2 + square * (2 / 5 + square * (2 / 9 + square * (2 / 13 + square * (2 / 17))))
    odd = 2 / 3 + square * (2 / 7 + square * (2 / 11 + square * (2 / 15 + square * (2 / 19))))
    return exponent * np.log(2.0) + s * (even + z * odd) + 0 * value


@inlined
def larger(value: Lanes, floor: Any) -> Lanes:
    """The maximum. A NaN in `value` is passed on."""
    return choose(value < floor, floor, value)

"""Sixteen cells side by side as one value inside a kernel.

Numba vectorises only long inner loops, and an FFT over a cache-sized strip of cells has none.
These values are LLVM vectors, which become whatever registers the processor has. A row of a
float32 array is one value: 16 columns for a real one, 32 for I and Q interleaved. Rows are counted
through all the leading axes, and are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

STRIP = 16  # cells
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_FLOAT, lanes.width))


_REAL, _IQ = _Lanes(STRIP), _Lanes(2 * STRIP)


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    mask = ir.Constant(ir.VectorType(_INT, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, mask)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    """A number in every lane; a vector as it is."""
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, 1), None), number, _INT(0))
    return _picked(builder, single, [0] * lanes.width)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, lanes: _Lanes) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, context.get_value_type(lanes).as_pointer()), [row])


def _loader(lanes: _Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *values, lanes), align=4)

    return intrinsic(lambda context, array, row: (lanes(array, types.intp), generate))


real_row, iq_row = _loader(_REAL), _loader(_IQ)


@intrinsic
def put_row(context: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, array, values[0], values[1], value)
        builder.store(values[2], place, align=4)

    return types.void(array, types.intp, value), generate


def _binary(function: Any, instruction: Any) -> None:
    """Let `function` take a vector first, and a vector or a number second."""

    @type_callable(function)
    def _(context: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            fits = isinstance(a, _Lanes) and (b == a or isinstance(b, types.Number))
            return a if fits else None

        return result

    @lower_builtin(function, _Lanes, _Lanes)
    @lower_builtin(function, _Lanes, types.Number)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        second = _spread(context, builder, values[1], signature.args[1], signature.args[0])
        return instruction(builder, values[0], second)


def at_least(value: Any, bound: Any) -> Any:
    """Lane by lane; NaN becomes the bound. Only for kernels."""


def at_most(value: Any, bound: Any) -> Any:
    """Lane by lane; NaN becomes the bound. Only for kernels."""


_binary(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=("contract",)))
_binary(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=("contract",)))
_binary(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=("contract",)))
_binary(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_binary(at_least, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_binary(at_most, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


def _unary(source: Any, result: Any) -> Any:
    def declare(instructions: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return instructions(builder, values[0])

        return intrinsic(lambda context, value: (result(source), generate))

    return declare


@_unary(types.float32, _REAL)
def filled(builder: Any, number: Any) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, 1), None), number, _INT(0))
    return _picked(builder, single, [0] * STRIP)


@_unary(_IQ, _IQ)
def times_i(builder: Any, iq: Any) -> Any:
    swapped = _picked(builder, iq, (lane ^ 1 for lane in range(2 * STRIP)))
    return builder.fmul(swapped, ir.Constant(iq.type, [-1.0, 1.0] * STRIP), flags=("contract",))


@_unary(_IQ, _REAL)
def power_of(builder: Any, iq: Any) -> Any:
    i, q = (_picked(builder, iq, range(part, 2 * STRIP, 2)) for part in (0, 1))
    return builder.fadd(builder.fmul(i, i), builder.fmul(q, q))


@_unary(_REAL, _REAL)
def coarse_log2(builder: Any, value: Any) -> Any:
    """The bits of a positive float, read as a number, are its logarithm to within 0.06."""
    bits = builder.sitofp(builder.bitcast(value, ir.VectorType(_INT, STRIP)), value.type)
    scaled = builder.fmul(bits, ir.Constant(value.type, [2.0**-23] * STRIP), flags=("contract",))
    return builder.fsub(scaled, ir.Constant(value.type, [126.9375] * STRIP), flags=("contract",))


@_unary(_REAL, types.float32)
def summed(builder: Any, value: Any) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = (_picked(builder, value, range(at, at + half)) for at in (0, half))
        value = builder.fadd(low, high)
    return builder.extract_element(value, _INT(0))

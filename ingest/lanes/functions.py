"""Functions of lanes; most take plain floats too."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ingest.lanes.kinds import (
    INT32,
    WIDTH,
    LanesType,
    MaskType,
    all_set,
    as_kind,
    call,
    common,
    first_lanes,
    shuffled,
    suffix,
)


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """Float32 lanes that all hold `number`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_kind(context, builder, signature.args, values, signature.return_type)[0]

    return LanesType(types.float32)(number), emit


@intrinsic
def like(typing: Any, value: Any, number: Any) -> Any:
    """`number` in the type of `value`, which is a float or lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return as_kind(context, builder, signature.args, values, value)[1]

    return value(value, number), emit


@intrinsic
def narrowed(typing: Any, value: Any) -> Any:
    """Lanes of either precision as float32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        same = signature.args[0] == signature.return_type
        return (
            values[0] if same else builder.fptrunc(values[0], ir.VectorType(ir.FloatType(), WIDTH))
        )

    return LanesType(types.float32)(value), emit


def _float_kind(*kinds: Any) -> Any:
    """The lanes' type, or for plain numbers the widest."""
    reals = [kind for kind in kinds if isinstance(kind, types.Float)]
    return common(*kinds) or max(reals, default=types.int64)


@intrinsic
def where(typing: Any, condition: Any, one: Any, other: Any) -> Any:
    """`one if condition else other`, for floats and for lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = as_kind(context, builder, signature.args[1:], values[1:], signature.return_type)
        return builder.select(values[0], *pair)

    kind = _float_kind(one, other)
    if isinstance(condition, MaskType) and not isinstance(kind, LanesType):
        kind = LanesType(types.float32)
    return kind(condition, one, other), emit


def _extreme(sign: str) -> Any:
    def typed(typing: Any, one: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = as_kind(context, builder, signature.args, values, signature.return_type)
            whole = isinstance(signature.return_type, types.Integer)
            compare = builder.icmp_signed if whole else builder.fcmp_ordered
            return builder.select(compare(sign, *pair), *pair)

        return _float_kind(one, other)(one, other), emit

    return intrinsic(typed)


# One machine instruction each, for floats and for lanes; they give the second if either is NaN.
larger, smaller = _extreme(">"), _extreme("<")


def _unary(name: str) -> Any:
    def typed(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call(builder, f"llvm.{name}.{suffix(value)}", values[0].type, values[0])

        return value(value), emit

    return intrinsic(typed)


root, magnitude = _unary("sqrt"), _unary("fabs")


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def every(typing: Any, condition: Any) -> Any:
    """Whether a mask holds in all lanes; a plain condition is given back."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return all_set(builder, values[0]) if isinstance(condition, MaskType) else values[0]

    return types.boolean(condition), emit


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The number of the lowest bit that is set."""
    is_nonzero = ir.IntType(1)(1)
    return types.int64(types.int64), lambda _, builder, __, v: builder.cttz(v[0], is_nonzero)


def _reduction(combine: Callable[..., Any]) -> Any:
    def typed(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rest, half = values[0], WIDTH
            while half := half // 2:
                parts = (shuffled(builder, rest, rest, range(at, at + half)) for at in (0, half))
                rest = combine(builder, *parts)
            return builder.extract_element(rest, INT32(0))

        return value.dtype(value), emit

    return intrinsic(typed)


# The sum of the lanes, and the smallest of them.
total = _reduction(lambda builder, *pair: builder.fadd(*pair))
least = _reduction(lambda builder, *pair: builder.select(builder.fcmp_ordered("<", *pair), *pair))


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    return value.dtype(value, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@intrinsic
def first(typing: Any, count: Any) -> Any:
    """The mask of the first `count` lanes."""
    return MaskType()(count), lambda context, builder, _, v: first_lanes(
        context, builder, count, v[0]
    )


@intrinsic
def is_scalar(typing: Any, value: Any) -> Any:
    """Known when compiling, so that a branch on it costs nothing."""
    return types.boolean(value), lambda *_: ir.IntType(1)(not isinstance(value, LanesType))


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """The bits of a float32, as an integer."""
    return types.int32(types.float32), lambda _, builder, __, v: builder.bitcast(v[0], INT32)


@intrinsic
def rough_log(typing: Any, value: Any) -> Any:
    """The natural logarithm of positive float32, alone or in lanes, to 0.0002.

    The exponent is read off the bits; the mantissa m gives two terms of 2 atanh(z), with
    z = (m - sqrt 2) / (m + sqrt 2).
    """
    kind = value if isinstance(value, LanesType) else types.float32

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = values[0].type
        whole = ir.VectorType(INT32, WIDTH) if isinstance(kind, LanesType) else INT32
        word = builder.bitcast(values[0], whole)
        fraction = builder.or_(builder.and_(word, whole(0x7FFFFF)), whole(0x3F800000))
        m, centre = builder.bitcast(fraction, real), real(math.sqrt(2))
        z = builder.fdiv(builder.fsub(m, centre), builder.fadd(m, centre))
        octaves = builder.fsub(builder.sitofp(builder.ashr(word, whole(23)), real), real(126.5))
        series = builder.fadd(real(2.0), builder.fmul(builder.fmul(real(2 / 3), z), z))
        return builder.fadd(builder.fmul(octaves, real(math.log(2))), builder.fmul(z, series))

    return kind(kind), emit


def shuffle(order: Sequence[int]) -> Any:
    """A function of two values whose lane i is lane order[i] of the 32 that they have together."""

    def typed(typing: Any, one: Any, other: Any) -> Any:
        return one(one, other), lambda _, builder, __, values: shuffled(
            builder, values[0], values[1], order
        )

    return intrinsic(typed)


evens, odds = shuffle(range(0, 2 * WIDTH, 2)), shuffle(range(1, 2 * WIDTH, 2))
# The reverse: lanes of the two in turn.
first_pairs, last_pairs = (
    shuffle([half + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]) for half in (0, 8)
)

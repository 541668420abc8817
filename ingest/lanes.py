"""Sixteen floats side by side in compiled code, as one value with the arithmetic of a float.

The compiler maps them to whatever vectors the processor has. That is surer than leaving a loop to
its vectoriser, and much quicker to compile. Comparisons give a mask, for `where` and `bits`.

    x = load(samples, at)
    store(out, at, where(x > 0, 2 * x, 0))

An index counts from the start of a C-contiguous array as if it were flat. Nothing checks bounds.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

Lanes = Any
"""For annotations: the type exists only in compiled code."""

_INT = ir.IntType(32)
_MASK_IR = ir.VectorType(ir.IntType(1), WIDTH)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class _Mask(types.Type):
    def __init__(self) -> None:
        super().__init__("lane_mask")


_MASK = _Mask()


@register_model(_Lanes)
@register_model(_Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lane = ir.IntType(1) if kind == _MASK else manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, WIDTH))


def _shuffled(builder: Any, one: Any, other: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INT, len(order))(list(order)))


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return _shuffled(builder, first, first, [0] * WIDTH)


def _common(*kinds: Any) -> Any:
    """The lanes' type if some are lanes and the rest are numbers, which then take that type."""
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return lanes.pop() if len(lanes) == 1 and isinstance(next(iter(lanes)), _Lanes) else None


def _widened(context: Any, builder: Any, kinds: Sequence[Any], values: Sequence[Any]) -> list[Any]:
    dtype = next((kind.dtype for kind in kinds if isinstance(kind, _Lanes)), types.float32)
    return [
        value
        if isinstance(kind, _Lanes)
        else _repeated(builder, context.cast(builder, value, kind, dtype))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _define(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Give a binary operator to lanes, alone or mixed with numbers."""

    def typer(one: Any, other: Any) -> Any:
        kind = _common(one, other)
        return kind and (result or kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_widened(context, builder, signature.args, values))

    type_callable(function)(lambda context: typer)
    for pair in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *pair)(lower)


def _define_logic(function: Any, name: str) -> None:
    def typer(one: Any, other: Any) -> Any:
        return _MASK if one == other == _MASK else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, _Mask, _Mask)(
        lambda _, builder, __, pair: getattr(builder, name)(*pair)
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *pair: getattr(builder, name)(*pair, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, *pair: builder.fcmp_ordered(sign, *pair)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define(getattr(operator, _prefix + _name), None, _arithmetic(_code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, _comparison(_code))
for _function, _code in (operator.and_, "and_"), (operator.or_, "or_"):
    _define_logic(_function, _code)


type_callable(operator.invert)(lambda context: lambda mask: _MASK if mask == _MASK else None)
lower_builtin(operator.invert, _Mask)(lambda _, builder, __, values: builder.not_(values[0]))


@type_callable(type)
def _type_of_lanes(context: Any) -> Any:
    """So that `type(x)(0.5)` is a constant of the right width for a float and for lanes alike."""
    return lambda x: types.NumberClass(x.dtype) if isinstance(x, _Lanes) else None


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _suffix(kind: Any) -> str:
    return f"v{WIDTH}f{kind.dtype.bitwidth}" if isinstance(kind, _Lanes) else f"f{kind.bitwidth}"


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = context.get_value_type(_Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _first_lanes(context: Any, builder: Any, kind: Any, count: Any) -> Any:
    count = _repeated(builder, context.cast(builder, count, kind, types.int32))
    return builder.icmp_signed("<", ir.VectorType(_INT, WIDTH)(list(range(WIDTH))), count)


def _all_set(builder: Any, mask: Any) -> Any:
    word = ir.IntType(WIDTH)
    return builder.icmp_unsigned("==", builder.bitcast(mask, word), word(-1))


def _is_flat(array: Any) -> bool:
    return (
        isinstance(array, types.Array) and array.layout == "C" and array.dtype in types.real_domain
    )


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_Lanes(array.dtype)(array, at), emit) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    fits = _is_flat(array) and value == _Lanes(array.dtype)
    return (types.void(array, at, value), emit) if fits else None


@intrinsic
def load_some(typing: Any, array: Any, at: Any, count: Any) -> Any:
    """The first `count` lanes, which may be over 16 or under 1; the rest are 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, signature, values)
        mask = _first_lanes(context, builder, signature.args[2], values[2])
        vector = context.get_value_type(signature.return_type)
        name = f"llvm.masked.load.{_suffix(signature.return_type)}.p0"
        return _call(builder, name, vector, place, _INT(4), mask, vector(None))

    return (_Lanes(array.dtype)(array, at, count), emit) if _is_flat(array) else None


@intrinsic
def store_some(typing: Any, array: Any, at: Any, value: Any, count: Any) -> Any:
    """Write the first `count` lanes. Only a tail uses a masked store, which is slow on AMD."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _address(context, builder, signature, values)
        whole = builder.icmp_signed(">=", values[3], values[3].type(WIDTH))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(values[2], place, align=4)
            with some_lanes:
                mask = _first_lanes(context, builder, signature.args[3], values[3])
                name = f"llvm.masked.store.{_suffix(signature.args[2])}.p0"
                _call(builder, name, ir.VoidType(), values[2], place, _INT(4), mask)

    fits = _is_flat(array) and value == _Lanes(array.dtype)
    return (types.void(array, at, value, count), emit) if fits else None


@intrinsic
def filled(typing: Any, number: Any) -> Any:
    """Float32 lanes that all hold `number`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(context, builder, signature.args, values)[0]

    return _Lanes(types.float32)(number), emit


@intrinsic
def like(typing: Any, value: Any, number: Any) -> Any:
    """`number` in the type of `value`, which is a float or lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_result(context, builder, signature.args, values, value)[1]

    return value(value, number), emit


@intrinsic
def narrowed(typing: Any, value: Any) -> Any:
    """Lanes of either width as float32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        same = signature.args[0] == signature.return_type
        return (
            values[0] if same else builder.fptrunc(values[0], ir.VectorType(ir.FloatType(), WIDTH))
        )

    return _Lanes(types.float32)(value), emit


def _float_kind(*kinds: Any) -> Any:
    """The lanes' type, or for plain numbers the widest."""
    reals = [kind for kind in kinds if isinstance(kind, types.Float)]
    return _common(*kinds) or max(reals, default=types.int64)


def _as_result(context: Any, builder: Any, kinds: Any, values: Any, result: Any) -> list[Any]:
    if isinstance(result, _Lanes):
        return _widened(context, builder, kinds, values)
    return [context.cast(builder, *pair, result) for pair in zip(values, kinds, strict=True)]


@intrinsic
def where(typing: Any, condition: Any, one: Any, other: Any) -> Any:
    """`one if condition else other`, for floats and for lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = _as_result(context, builder, signature.args[1:], values[1:], signature.return_type)
        return builder.select(values[0], *pair)

    kind = _common(one, other) or _Lanes(types.float32) if condition == _MASK else None
    return (kind or _float_kind(one, other))(condition, one, other), emit


def _extreme(sign: str) -> Any:
    def typed(typing: Any, one: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = _as_result(context, builder, signature.args, values, signature.return_type)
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
            return _call(builder, f"llvm.{name}.{_suffix(value)}", values[0].type, values[0])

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
        return _all_set(builder, values[0]) if condition == _MASK else values[0]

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
                parts = (_shuffled(builder, rest, rest, range(at, at + half)) for at in (0, half))
                rest = combine(builder, *parts)
            return builder.extract_element(rest, _INT(0))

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
    return _MASK(count), lambda context, builder, _, v: _first_lanes(context, builder, count, v[0])


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])


@intrinsic
def get(typing: Any, array: Any, at: Any) -> Any:
    """One number by its flat index, without the test for a negative one that indexing makes."""
    return array.dtype(array, types.intp), lambda *given: given[1].load(_element(*given))


@intrinsic
def put(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _element(context, builder, signature, values))

    return types.void(array, types.intp, array.dtype), emit


@intrinsic
def is_scalar(typing: Any, value: Any) -> Any:
    """Known when compiling, so that a branch on it costs nothing."""
    return types.boolean(value), lambda *_: ir.IntType(1)(not isinstance(value, _Lanes))


@intrinsic
def load_apart(typing: Any, array: Any, at: Any, step: Any) -> Any:
    """Sixteen values that lie `step` apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.get_value_type(signature.return_type)(ir.Undefined)
        place = _address(context, builder, signature, values)
        place = builder.bitcast(place, result.type.element.as_pointer())
        for lane in range(WIDTH):
            result = builder.insert_element(result, builder.load(place), _INT(lane))
            place = builder.gep(place, [values[2]])
        return result

    return _Lanes(array.dtype)(array, at, types.intp), emit


@intrinsic
def store_each(typing: Any, array: Any, at: Any, step: Any, parts: Any, mask: Any) -> Any:
    """Write a tuple of lanes `step` apart, but only those lanes in which the mask holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _address(context, builder, signature, values)
        flat = builder.bitcast(first, context.get_value_type(array.dtype).as_pointer())
        pairs = [
            (
                part,
                builder.bitcast(
                    builder.gep(flat, [builder.mul(values[2], values[2].type(i))]), first.type
                ),
            )
            for i, part in enumerate(cgutils.unpack_tuple(builder, values[3]))
        ]
        with builder.if_else(_all_set(builder, values[4]), likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                for part, place in pairs:
                    builder.store(part, place, align=4)
            with some_lanes:
                for part, place in pairs:
                    kept = builder.load(place, align=4)
                    builder.store(builder.select(values[4], part, kept), place, align=4)

    return types.void(array, at, types.intp, parts, mask), emit


@intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Ask for a value that will soon be read. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(3), _INT(1))

    return types.void(array, at), emit


@intrinsic
def float_bits(typing: Any, value: Any) -> Any:
    """The bits of a float32, as an integer."""
    return types.int32(types.float32), lambda _, builder, __, v: builder.bitcast(v[0], _INT)


@intrinsic
def rough_log(typing: Any, value: Any) -> Any:
    """The natural logarithm of positive float32, alone or in lanes, to 0.0002.

    The exponent is read off the bits; the mantissa m gives two terms of 2 atanh(z), with
    z = (m - sqrt 2) / (m + sqrt 2).
    """
    kind = value if isinstance(value, _Lanes) else types.float32

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = values[0].type
        whole = ir.VectorType(_INT, WIDTH) if isinstance(kind, _Lanes) else _INT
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
        return one(one, other), lambda _, builder, __, values: _shuffled(builder, *values, order)

    return intrinsic(typed)


evens, odds = shuffle(range(0, 2 * WIDTH, 2)), shuffle(range(1, 2 * WIDTH, 2))
# The reverse: lanes of the two in turn.
first_pairs, last_pairs = (
    shuffle([half + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]) for half in (0, 8)
)

"""Sixteen floats side by side in compiled code, as one value with the arithmetic of a float.

The compiler maps them to whatever vectors the processor has. That is surer than leaving a loop to
its vectoriser, and much quicker to compile. Comparisons give a mask, for `where` and `bits`.

    x = load(samples, at)
    store(out, at, where(x > 0, 2 * x, 0))

An index counts from the start of a C-contiguous array as if it were flat. Nothing checks bounds.
"""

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
    return _common(*kinds) or max(reals, default=None)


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
            return builder.select(builder.fcmp_ordered(sign, *pair), *pair)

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
        if condition != _MASK:
            return values[0]
        word = ir.IntType(WIDTH)
        return builder.icmp_unsigned("==", builder.bitcast(values[0], word), word(-1))

    return types.boolean(condition), emit


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The number of the lowest bit that is set."""
    is_nonzero = ir.IntType(1)(1)
    return types.int64(types.int64), lambda _, builder, __, v: builder.cttz(v[0], is_nonzero)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, half = values[0], WIDTH
        while half := half // 2:
            parts = (_shuffled(builder, sums, sums, range(at, at + half)) for at in (0, half))
            sums = builder.fadd(*parts)
        return builder.extract_element(sums, _INT(0))

    return value.dtype(value), emit


def shuffle(order: Sequence[int]) -> Any:
    """A function of two values whose lane i is lane order[i] of the 32 that they have together."""

    def typed(typing: Any, one: Any, other: Any) -> Any:
        return one(one, other), lambda _, builder, __, values: _shuffled(builder, *values, order)

    return intrinsic(typed)


evens, odds = shuffle(range(0, 2 * WIDTH, 2)), shuffle(range(1, 2 * WIDTH, 2))

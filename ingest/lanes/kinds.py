"""The types of lanes and masks, their operators, and what emitting code for them needs."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16

Lanes = Any
"""For annotations: the type exists only in compiled code."""

INT32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("lane_mask")


@register_model(LanesType)
@register_model(MaskType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        lane = (
            ir.IntType(1)
            if isinstance(kind, MaskType)
            else manager.lookup(kind.dtype).get_value_type()
        )
        super().__init__(manager, kind, ir.VectorType(lane, WIDTH))


def shuffled(builder: Any, one: Any, other: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(INT32, len(order))(list(order)))


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, INT32(0))
    return shuffled(builder, first, first, [0] * WIDTH)


def common(*kinds: Any) -> Any:
    """The lanes' type if some are lanes and the rest are numbers, which then take that type."""
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return lanes.pop() if len(lanes) == 1 and isinstance(next(iter(lanes)), LanesType) else None


def as_kind(context: Any, builder: Any, kinds: Any, values: Any, result: Any) -> list[Any]:
    """Numbers and lanes as `result`, which is either."""

    def converted(value: Any, kind: Any) -> Any:
        if not isinstance(result, LanesType):
            return context.cast(builder, value, kind, result)
        if isinstance(kind, LanesType):
            return value
        return _repeated(builder, context.cast(builder, value, kind, result.dtype))

    return list(map(converted, values, kinds))


def _define(function: Any, compares: bool, emit: Callable[..., Any]) -> None:
    """Give a binary operator to lanes, alone or mixed with numbers."""

    def typer(one: Any, other: Any) -> Any:
        kind = common(one, other)
        return MaskType() if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder, *as_kind(context, builder, signature.args, values, common(*signature.args))
        )

    type_callable(function)(lambda context: typer)
    for pair in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        lower_builtin(function, *pair)(lower)


def _define_logic(function: Any, name: str) -> None:
    def typer(one: Any, other: Any) -> Any:
        return one if isinstance(one, MaskType) and one == other else None

    type_callable(function)(lambda context: typer)
    lower_builtin(function, MaskType, MaskType)(
        lambda _, builder, __, pair: getattr(builder, name)(*pair)
    )


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *pair: getattr(builder, name)(*pair, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, *pair: builder.fcmp_ordered(sign, *pair)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define(getattr(operator, _prefix + _name), False, _arithmetic(_code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), True, _comparison(_code))
for _function, _code in (operator.and_, "and_"), (operator.or_, "or_"):
    _define_logic(_function, _code)


type_callable(operator.invert)(
    lambda context: lambda mask: mask if isinstance(mask, MaskType) else None
)
lower_builtin(operator.invert, MaskType)(lambda _, builder, __, values: builder.not_(values[0]))


@type_callable(type)
def _type_of_lanes(context: Any) -> Any:
    """So that `type(x)(0.5)` is a constant of the right width for a float and for lanes alike."""
    return lambda x: types.NumberClass(x.dtype) if isinstance(x, LanesType) else None


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def suffix(kind: Any) -> str:
    return f"v{WIDTH}f{kind.dtype.bitwidth}" if isinstance(kind, LanesType) else f"f{kind.bitwidth}"


def first_lanes(context: Any, builder: Any, kind: Any, count: Any) -> Any:
    count = _repeated(builder, context.cast(builder, count, kind, types.int32))
    return builder.icmp_signed("<", ir.VectorType(INT32, WIDTH)(list(range(WIDTH))), count)


def all_set(builder: Any, mask: Any) -> Any:
    word = ir.IntType(WIDTH)
    return builder.icmp_unsigned("==", builder.bitcast(mask, word), word(-1))

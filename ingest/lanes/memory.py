"""Lanes to and from arrays."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ingest.lanes.kinds import INT32, WIDTH, LanesType, call, first_lanes, suffix


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # Or the vectors that the function spills to its stack would straddle cache lines.
    builder.function.attributes.alignstack = 64
    builder.function.attributes.add("nounwind")  # llvmlite writes that only beside another
    array = signature.args[0]
    data = context.make_array(array)(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    vector = context.get_value_type(LanesType(array.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _is_flat(array: Any) -> bool:
    return (
        isinstance(array, types.Array) and array.layout == "C" and array.dtype in types.real_domain
    )


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (LanesType(array.dtype)(array, at), emit) if _is_flat(array) else None


@intrinsic
def load_some(typing: Any, array: Any, at: Any, count: Any) -> Any:
    """The first `count` lanes, which may be too many or under 1; the rest are 0."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, signature, values)
        vector = context.get_value_type(signature.return_type)
        result = cgutils.alloca_once(builder, vector)
        count = context.cast(builder, values[2], signature.args[2], types.intp)
        whole = builder.icmp_signed(">=", count, count.type(WIDTH))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(builder.load(place, align=4), result)
            with some_lanes:
                mask = first_lanes(context, builder, types.intp, count)
                name = f"llvm.masked.load.{suffix(signature.return_type)}.p0"
                builder.store(
                    call(builder, name, vector, place, INT32(4), mask, vector(None)), result
                )
        return builder.load(result)

    return (LanesType(array.dtype)(array, at, count), emit) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    fits = _is_flat(array) and isinstance(value, LanesType) and value.dtype == array.dtype
    return (types.void(array, at, value), emit) if fits else None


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
                mask = first_lanes(context, builder, signature.args[3], values[3])
                name = f"llvm.masked.store.{suffix(signature.args[2])}.p0"
                call(builder, name, ir.VoidType(), values[2], place, INT32(4), mask)

    fits = _is_flat(array) and isinstance(value, LanesType) and value.dtype == array.dtype
    return (types.void(array, at, value, count), emit) if fits else None


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])


@intrinsic
def get(typing: Any, array: Any, at: Any) -> Any:
    """One number by its flat index, without the test for a negative one that indexing makes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(
            builder, array.dtype, _element(context, builder, signature, values)
        )

    return array.dtype(array, types.intp), emit


@intrinsic
def put(typing: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _element(context, builder, signature, values))

    return types.void(array, types.intp, array.dtype), emit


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
        features = context.codegen().magic_tuple()[-1].split(",")
        fence = f"llvm.arithmetic.fence.{suffix(LanesType(array.dtype))}"
        for part, place in pairs:
            kept = builder.load(place, align=4)
            if "+avx" in features and "+avx512f" not in features:
                # Or the three become AVX's masked store, which is slow on AMD.
                kept = call(builder, fence, kept.type, kept)
            builder.store(builder.select(values[4], part, kept), place, align=4)

    return types.void(array, at, types.intp, parts, mask), emit


def _prefetcher(locality: int) -> Any:
    def typed(typing: Any, array: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            place = _element(context, builder, signature, values)
            arguments = builder.bitcast(place, cgutils.voidptr_t), *map(INT32, (0, locality, 1))
            call(builder, "llvm.prefetch.p0", ir.VoidType(), *arguments)

        return types.void(array, types.intp), emit

    return intrinsic(typed)


# Ask for a value that will be read; it may lie beyond the array. The second stops at the level 2
# cache, which can wait for more lines from memory at once.
prefetch, prefetch_far = _prefetcher(3), _prefetcher(2)

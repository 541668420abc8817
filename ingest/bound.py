"""A kernel with its arguments bound, for other compiled code to call without Python in between.

It is `functools.partial` with placeholders. The kernel is compiled and cached on its own, and the
caller knows it only by an address, so one caller serves any list of kernels.

Arguments are kept as 64-bit words: a number as itself, and an array as its address and its shape.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)
_WORDS = _WORD.as_pointer()
_ENTRY = ir.FunctionType(_WORD, [_WORDS, _WORDS])  # of the bound words, and of the caller's
_numbers = itertools.count()


class Slot(NamedTuple):
    """An argument that the caller gives: from Python by name, or in its words from `word` on."""

    name: str
    word: int
    kind: Any


class Bound:
    """The kernel makes no arrays, and gives an integer or nothing. Arrays are bound, not copied."""

    def __init__(self, kernel: Any, *arguments: Any) -> None:
        self._kernel, self._arguments = kernel, arguments
        self._open = [(at, one.name) for at, one in enumerate(arguments) if isinstance(one, Slot)]

    def __call__(self, **slots: Any) -> int:
        arguments = list(self._arguments)
        for at, name in self._open:
            arguments[at] = slots[name]
        return self._kernel(*arguments) or 0

    def compile(self) -> int:
        """Gives the address for `call`, which is good as long as this object lives."""
        return self._words.ctypes.data

    @functools.cached_property
    def _words(self) -> np.ndarray:
        kinds = (one if isinstance(one, Slot) else numba.typeof(one) for one in self._arguments)
        fixed = (one for one in self._arguments if not isinstance(one, Slot))
        words = itertools.chain.from_iterable(map(_as_words, fixed))
        return np.array([_entry(self._kernel, tuple(kinds)), *words], np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must not go on using the addresses of the original's arrays."""
        return Bound, (self._kernel, *self._arguments)


@intrinsic
def call(typing: Any, address: Any, slots: Any) -> Any:
    """Run the `Bound` at `address`, with its slots filled from an array of int64."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound = builder.inttoptr(values[0], _WORDS)
        entry = builder.inttoptr(builder.load(bound), _ENTRY.as_pointer())
        words = context.make_array(slots)(context, builder, values[1]).data
        return builder.call(entry, [bound, words])

    return types.int64(types.int64, slots), emit


def _as_words(value: Any) -> Sequence[int]:
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        return value.ctypes.data, *value.shape
    if isinstance(value, float):
        return np.array([value]).view(np.int64).tolist()
    if isinstance(value, int):
        return (value,)
    raise TypeError(f"only numbers and contiguous arrays can be bound, not {type(value).__name__}")


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.Float):
        return builder.bitcast(next(words), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return builder.trunc(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data, *shape = itertools.islice(words, 1 + kind.ndim)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(data, array.data.type)
    return populate_array(array, data, shape, strides, strides[-1], None)._getvalue()


@functools.cache
@global_compiler_lock
def _entry(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """The address of a function that reads the kernel's arguments from the words, and calls it."""
    kinds = tuple(one.kind if isinstance(one, Slot) else one for one in arguments)
    kernel.compile(kinds)
    compiled, name = kernel.overloads[kinds], f"bound_{next(_numbers)}"
    context, result = compiled.target_context, compiled.signature.return_type
    library = context.codegen().create_library(name)
    entry = ir.Function(library.create_ir_module(name), _ENTRY, name)
    builder = ir.IRBuilder(entry.append_basic_block())

    def words(origin: Any, first: int) -> Iterator[Any]:
        return (builder.load(builder.gep(origin, [_WORD(at)])) for at in itertools.count(first))

    bound, slots = words(entry.args[0], 1), entry.args[1]
    values = [
        _read(context, builder, kind, words(slots, one.word) if isinstance(one, Slot) else bound)
        for one, kind in zip(arguments, kinds, strict=True)
    ]
    # Numba's convention: a place for the result, one for an exception, and then the arguments.
    native = context.call_conv.get_function_type(result, kinds)
    places = [cgutils.alloca_once(builder, pointer.pointee) for pointer in native.args[:2]]
    address = _WORD(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    spread = context.get_arg_packer(kinds).as_arguments(builder, values)
    builder.call(builder.inttoptr(address, native.as_pointer()), [*places, *spread])
    builder.ret(builder.load(places[0]) if result == types.int64 else _WORD(0))
    library.add_ir_module(entry.module)
    return library.get_pointer_to_function(name)

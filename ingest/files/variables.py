"""Arrays that are read a slice at a time, wherever they are kept."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from ingest.errors import InputError
from ingest.files.limits import check_size


@dataclass(frozen=True)
class Variable:
    """`take(axis, start, stop)` reads that range of one axis and all of the others.

    `unit` and the names of the axes, `dimensions`, are there if the file gives them.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    take: Callable[[int, int, int], np.ndarray]
    unit: str | None = None
    dimensions: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> np.ndarray:
        check_size(self.size * self.dtype.itemsize, "an array that is read whole")
        return self.take(0, 0, self.shape[0])

    def transposed(self) -> "Variable":
        last = len(self.shape) - 1
        return Variable(
            self.shape[::-1],
            self.dtype,
            lambda axis, start, stop: self.take(last - axis, start, stop).T,
            self.unit,
            self.dimensions[::-1],
        )

    def field(self, name: str) -> "Variable":
        """One field of an array of records."""
        dtype = self.dtype[name]

        def take(axis: int, start: int, stop: int) -> np.ndarray:
            if axis < len(self.shape):
                return self.take(axis, start, stop)[name]
            return self.whole()[name].take(range(start, stop), axis)

        return Variable(self.shape + dtype.shape, dtype.base, take)

    def describe(self) -> str:
        return f"{' x '.join(map(str, self.shape))} {self.dtype.name}"


def sliceable(array: Any) -> Variable:
    """A NumPy array, or anything that is indexed like one."""
    if not array.shape:
        array = np.reshape(array[()], 1)
    return Variable(
        array.shape,
        array.dtype,
        lambda axis, start, stop: array[(slice(None),) * axis + (slice(start, stop),)],
    )


def stored(file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype) -> Variable:
    """An array in C order at `offset` of a file. It is read, not mapped, so memory stays flat."""

    def take(axis: int, start: int, stop: int) -> np.ndarray:
        out = np.empty((*shape[:axis], stop - start, *shape[axis + 1 :]), dtype)
        step = math.prod(shape[axis + 1 :]) * dtype.itemsize
        n_runs = 1 if stop - start == shape[axis] else math.prod(shape[:axis])
        for index, run in enumerate(out.reshape(n_runs, -1).view(np.uint8)):
            file.seek(offset + (index * shape[axis] + start) * step)
            if file.readinto(run) != run.size:  # type: ignore[attr-defined]
                raise InputError("the file is truncated: it ends inside the samples")
        return out

    return Variable(shape, dtype, take)


def paired(i: Variable, q: Variable) -> Variable:
    """Separate I and Q as one complex array."""
    if i.shape != q.shape or "c" in (i.dtype.kind, q.dtype.kind):
        raise InputError(
            f"I and Q must be real and of one shape, not {i.describe()} and {q.describe()}"
        )
    dtype = np.result_type(i.dtype, q.dtype, np.complex64)

    def take(axis: int, start: int, stop: int) -> np.ndarray:
        out = i.take(axis, start, stop).astype(dtype)
        out.imag = q.take(axis, start, stop)
        return out

    return Variable(i.shape, dtype, take, dimensions=i.dimensions)


def stacked(channels: list[Variable]) -> Variable:
    """Arrays of one shape as one, with a new first axis."""
    first = channels[0]
    if any(
        c.shape != first.shape or (c.dtype.kind == "c") != (first.dtype.kind == "c")
        for c in channels
    ):
        found = " and ".join(channel.describe() for channel in channels)
        raise InputError(f"channels must be of one shape, and all real or all I/Q, not {found}")

    def take(axis: int, start: int, stop: int) -> np.ndarray:
        if axis == 0:
            return np.stack([channel.whole() for channel in channels[start:stop]])
        return np.stack([channel.take(axis - 1, start, stop) for channel in channels])

    dtype = np.result_type(*(channel.dtype for channel in channels))
    return Variable((len(channels), *first.shape), dtype, take, first.unit)

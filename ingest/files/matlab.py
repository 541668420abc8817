"""MATLAB files. Versions 5 to 7 are walked here, since SciPy's reader loads every array whole and
can crash the process on a damaged file."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ingest.errors import InputError
from ingest.files.container import container_contents
from ingest.files.hdf5 import read_hdf5
from ingest.files.limits import check_room, check_size, scratch_file
from ingest.files.matlab4 import is_version_4, version_4_variables
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, paired, stored

_HEADER_BYTES = 128
_MAX_FIELD_BYTES = 1 << 16  # of a name, a shape or a list of field names
_MAX_DEPTH = 8
_NUMBER_TYPES = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "bBhHiIfdqQ", strict=True))
_MATRIX, _COMPRESSED = 14, 15
_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS, _NUMERIC_CLASSES = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


class _Element(NamedTuple):
    """A tagged stretch of a file whose byte order is `order`."""

    file: IO[bytes]
    order: str
    kind: int
    start: int
    size: int

    def children(self) -> Iterator["_Element"]:
        position, end = self.start, self.start + self.size
        while position < end:
            child, position = self._child(position)
            if excess := child.excess():
                child, position = (
                    child._replace(size=child.size - excess),
                    child.start + child.size - excess,
                )
            if child.start + child.size > min(end, position):
                raise InputError("the file is truncated or damaged: an array runs past its end")
            yield child

    def excess(self, depth: int = 0) -> int:
        """The bytes that an array claims but lacks. Octave counts a text of 3 or 4 bytes twice."""
        if self.kind != _MATRIX or self.size < 16 or depth > _MAX_DEPTH:
            return 0
        self.file.seek(self.start + 8)
        [flags] = struct.unpack(f"{self.order}I", self.file.read(4).ljust(4, b"\0"))
        if flags & 0xFF not in (_CELL_CLASS, _STRUCT_CLASS, _CHAR_CLASS):
            return 0
        position, end, excess = self.start, self.start + self.size, 0
        while position + 8 <= end - excess:
            child, position = self._child(position)
            if not child.kind:
                return 0
            if inner := child.excess(depth + 1):
                position, excess = child.start + child.size - inner, excess + inner
        return 4 if flags & 0xFF == _CHAR_CLASS and end - position == 4 else excess

    def _child(self, position: int) -> tuple["_Element", int]:
        """The element whose tag is at `position`, and where the next one is."""
        self.file.seek(position)
        kind, size = struct.unpack(f"{self.order}II", self.file.read(8).ljust(8, b"\0"))
        start, following = position + 8, position + 8 + size
        if kind >> 16:  # a small element keeps its data inside the tag
            kind, size, start, following = kind & 0xFFFF, kind >> 16, position + 4, start
        padding = 0 if kind == _COMPRESSED else -(following - position) % 8
        return self._replace(kind=kind, start=start, size=size), following + padding

    def read(self) -> bytes:
        check_size(self.size, "the heading of an array", _MAX_FIELD_BYTES)
        self.file.seek(self.start)
        return self.file.read(self.size)

    def integers(self) -> list[int]:
        return np.frombuffer(self.read(), f"{self.order}u4").tolist()


def read_matlab(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    file = files.enter_context(path.open("rb"))
    head = file.read(_HEADER_BYTES)
    if is_version_4(head):
        return container_contents(version_4_variables(file, path.stat().st_size), options)
    version = head[124:]
    if version in (b"\x00\x02IM", b"\x02\x00MI"):
        return read_hdf5(path, options, files)
    if version not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError("the file is truncated, or is not a MATLAB file")
    order = "<" if version.endswith(b"IM") else ">"
    body = _Element(file, order, 0, _HEADER_BYTES, path.stat().st_size - _HEADER_BYTES)
    scratch = cache(partial(scratch_file, files))
    variables: dict[str, Variable] = {}
    for element in body.children():
        if element.kind == _COMPRESSED:
            element = _inflated(element, scratch())
        variables.update(_arrays(element, "", 0))
    return container_contents(variables, options)


def _inflated(packed: _Element, scratch: IO[bytes]) -> _Element:
    inflater, left = zlib.decompressobj(), packed.size

    def inflate(most: int) -> bytes:
        nonlocal left
        while not inflater.eof:
            data = inflater.unconsumed_tail
            if not data:
                data = packed.file.read(min(left, 1 << 16))
                left -= len(data)
            if (plain := inflater.decompress(data, most)) or not data:
                return plain
        return b""

    packed.file.seek(packed.start)
    kind, size = struct.unpack(f"{packed.order}II", inflate(8).ljust(8, b"\0"))
    check_size(size, "a compressed array")
    check_room(size, "a compressed array")
    start = scratch.seek(0, 2)
    while scratch.tell() - start <= size and (plain := inflate(1 << 20)):
        scratch.write(plain)
    n_bytes, element = scratch.tell() - start, _Element(scratch, packed.order, kind, start, size)
    if not inflater.eof or n_bytes not in (size, size - element.excess()):
        raise InputError("the file is truncated or damaged: an array does not unpack to its size")
    return element._replace(size=n_bytes)


def _arrays(matrix: _Element, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    """The numeric arrays in an element, with those inside a struct as name.field."""
    if matrix.kind != _MATRIX or not matrix.size or depth > _MAX_DEPTH:
        return
    parts = matrix.children()

    def part() -> _Element:
        if (found := next(parts, None)) is None:
            raise InputError("the file is damaged: a part of an array is missing")
        return found

    flags, _ = part().integers()
    is_numeric = flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG
    if not is_numeric and flags & 0xFF != _STRUCT_CLASS:
        return
    shape = tuple(part().integers())
    name += part().read().decode("latin-1")
    if not name:
        return  # MATLAB's own store for objects and functions
    if is_numeric:
        real = _numbers(part(), shape)
        yield name, paired(real, _numbers(part(), shape)) if flags & _COMPLEX_FLAG else real
    elif math.prod(shape) == 1:
        [width], names = part().integers(), part().read()
        for start in range(0, len(names), max(1, width)):
            field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            yield from _arrays(part(), f"{name}.{field}", depth + 1)


def _numbers(element: _Element, shape: tuple[int, ...]) -> Variable:
    dtype = np.dtype(element.order + _NUMBER_TYPES.get(element.kind, "V"))
    if len(shape) < 2 or not dtype.itemsize or math.prod(shape) * dtype.itemsize != element.size:
        raise InputError("the file is damaged: an array's size does not fit its shape and type")
    return stored(element.file, element.start, shape[::-1], dtype).transposed()

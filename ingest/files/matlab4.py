"""MATLAB version 4: matrices one after another, each after five integers and its name."""

import struct
from typing import IO, NamedTuple

import numpy as np

from ingest.errors import InputError
from ingest.files.variables import Variable, paired, stored

_HEADING_BYTES = 20
_MAX_NAME_BYTES = 1 << 10
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_NUMERIC, _KINDS = 0, 3  # then text and sparse


class _Heading(NamedTuple):
    dtype: np.dtype
    kind: int
    shape: tuple[int, int]
    is_complex: bool
    name_bytes: int


def is_version_4(head: bytes) -> bool:
    """There is no signature: the first heading must make sense, and a name must follow it."""
    heading = _heading(head)
    name = head[_HEADING_BYTES:][: heading.name_bytes] if heading else b""
    return name.endswith(b"\0") and name.partition(b"\0")[0].decode("latin-1").isidentifier()


def version_4_variables(file: IO[bytes], file_size: int) -> dict[str, Variable]:
    variables, position = {}, 0
    while position < file_size:
        file.seek(position)
        if (heading := _heading(file.read(_HEADING_BYTES))) is None:
            raise InputError(f"the file is truncated or damaged: no matrix at byte {position:,}")
        name = file.read(heading.name_bytes).partition(b"\0")[0].decode("latin-1")
        start = position + _HEADING_BYTES + heading.name_bytes
        rows, columns = heading.shape
        part_bytes = rows * columns * heading.dtype.itemsize
        position = start + part_bytes * (1 + heading.is_complex)
        if position > file_size:
            raise InputError(f"the file is truncated: {name} runs past its end")
        if heading.kind == _NUMERIC:
            real, imaginary = (
                stored(file, offset, (columns, rows), heading.dtype).transposed()
                for offset in (start, start + part_bytes)
            )
            variables[name] = paired(real, imaginary) if heading.is_complex else real
    return variables


def _heading(data: bytes) -> _Heading | None:
    """The first integer's decimal digits give the byte order, 0, the number type and the kind."""
    for machine, order in enumerate("<>" if len(data) >= _HEADING_BYTES else ""):
        code, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5I", data)
        number, kind = divmod(code - 1000 * machine, 10)
        known = 0 <= number < len(_TYPES) and kind < _KINDS and imaginary < 2
        if known and 1 < name_bytes <= _MAX_NAME_BYTES:
            dtype = np.dtype(order + _TYPES[number])
            return _Heading(dtype, kind, (rows, columns), bool(imaginary), name_bytes)
    return None

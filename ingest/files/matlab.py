"""MATLAB files up to v7. Their arrays are compressed whole, so they are read whole."""

import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ingest.errors import InputError
from ingest.files.container import container_contents
from ingest.files.hdf5 import read_hdf5
from ingest.files.limits import check_size
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, sliceable

_HEADER_BYTES = 128
_COMPRESSED = 15


def read_matlab(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    from scipy.io import matlab

    generation, _ = matlab.matfile_version(path, appendmat=False)
    if generation == 2:
        return read_hdf5(path, options, files)
    n_bytes = _inflated_bytes(path) if generation == 1 else path.stat().st_size
    check_size(n_bytes, "a MATLAB file that is not saved with -v7.3 is read whole, and this one")
    loaded = matlab.loadmat(path, appendmat=False)
    return container_contents(dict(_flattened(loaded, "")), options)


def _inflated_bytes(path: Path) -> int:
    """What the variables will take, from the size tag at the front of each."""
    total, file_size = 0, path.stat().st_size
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while file.tell() < file_size:
            kind, size = tag.unpack(file.read(tag.size))
            end = file.tell() + size
            if end > file_size:
                raise InputError(f"the file is truncated: it has {file_size:,} of {end:,} bytes")
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
            total += size
            file.seek(end)
    return total


def _flattened(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Variable]]:
    """Arrays by name, with the fields of a struct as name.field."""
    for name, value in values.items():
        if not isinstance(value, np.ndarray) or name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            fields = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _flattened(fields, f"{prefix}{name}.")
        else:
            yield prefix + name, sliceable(value)

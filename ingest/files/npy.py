"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
import shutil
import zipfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import IO

import numpy as np

from ingest.errors import InputError
from ingest.files.container import container_contents
from ingest.files.labels import Labels
from ingest.files.limits import check_room, check_size, scratch_file
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import Variable, stored

PICKLE_REFUSED = (
    "it holds pickled Python objects, which are never loaded because they can run code; "
    "save a plain numeric array with numpy.save"
)
_MAX_HEADER_BYTES = 10_000


def read_npy(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    file = files.enter_context(path.open("rb"))
    array = _variable(file, path.stat().st_size)
    if array.dtype.hasobject:
        raise InputError(PICKLE_REFUSED)
    if array.dtype.names:
        return container_contents({n: array.field(n) for n in array.dtype.names}, options)
    contents = matrix_contents(array, Labels(), options)
    if file.seek(0, 2) > _end_of_array(file):
        contents.warnings.append("the file goes on after its first array, and the rest is not read")
    return contents


def read_npz(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    archive = files.enter_context(zipfile.ZipFile(path))
    variables = {
        member.filename.removesuffix(".npy"): _member(archive, member, files)
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    pickled = [name for name, variable in variables.items() if variable.dtype.hasobject]
    if pickled and (options.variable in pickled or len(pickled) == len(variables)):
        raise InputError(PICKLE_REFUSED)
    contents = container_contents(variables, options)
    if pickled:
        contents.warnings.append(f"pickled objects are never loaded: {', '.join(pickled)}")
    return contents


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    file.seek(0)
    major, _ = np.lib.format.read_magic(file)
    length = int.from_bytes(file.read(2 if major == 1 else 4), "little")
    check_size(length, "the array's header", _MAX_HEADER_BYTES)
    file.seek(8)
    if major == 1:
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _end_of_array(file: IO[bytes]) -> int:
    shape, _, dtype = _header(file)
    return file.tell() + math.prod(shape) * dtype.itemsize


def _variable(file: IO[bytes], file_size: int) -> Variable:
    end = _end_of_array(file)
    shape, fortran_order, dtype = _header(file)
    if any(length < 0 for length in shape):
        raise InputError(f"the header is damaged: it gives the shape {shape}")
    if file_size < end and not dtype.hasobject:
        raise InputError(f"the file is truncated: the array has {file_size:,} of {end:,} bytes")
    if fortran_order:
        return stored(file, file.tell(), shape[::-1] or (1,), dtype).transposed()
    return stored(file, file.tell(), shape or (1,), dtype)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, files: ExitStack) -> Variable:
    """A member is inflated as it is read; one read across its grain goes through a scratch file."""
    file = files.enter_context(archive.open(member))
    array = _variable(file, member.file_size)
    fortran_order = _header(file)[1]

    @cache
    def unpacked() -> Variable:
        check_room(member.file_size, member.filename)
        scratch = scratch_file(files)
        file.seek(0)
        shutil.copyfileobj(file, scratch)
        return _variable(scratch, member.file_size)

    def take(axis: int, start: int, stop: int) -> np.ndarray:
        slower_axes = array.shape[axis + 1 :] if fortran_order else array.shape[:axis]
        in_order = math.prod(slower_axes) == 1 or stop - start == array.shape[axis]
        return (array if in_order else unpacked()).take(axis, start, stop)

    return Variable(array.shape, array.dtype, take)

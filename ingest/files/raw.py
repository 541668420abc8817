"""Samples and nothing else: pulse after pulse, with I and Q interleaved."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

from ingest.axes import parse_axes
from ingest.errors import InputError
from ingest.files.labels import Labels
from ingest.files.layout import with_lengths
from ingest.files.matrix import matrix_contents
from ingest.files.options import ReadOptions
from ingest.files.recording import Contents
from ingest.files.variables import stored
from ingest.samples import SAMPLE_TYPES

TYPE_OF_SUFFIX = {
    ".cfile": "cf32_le",
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cs16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs8": "ci8",
    ".cu8": "cu8",
}


def read_raw(path: Path, options: ReadOptions, files: ExitStack) -> Contents:
    name = options.dtype or TYPE_OF_SUFFIX.get(path.suffix.lower())
    if name is None:
        raise InputError(
            "raw samples need --dtype (such as cf32_le, ci16_le or ru8) and --cells, "
            "the samples in a pulse"
        )
    sample = SAMPLE_TYPES[name]
    n_bytes = max(0, path.stat().st_size - options.header_bytes)
    if options.axes:
        file = files.enter_context(path.open("rb"))
        return _named_axes(file, n_bytes, name, options)
    if options.cells is None:
        raise InputError(f"raw {name} samples need --cells, the samples in a pulse")
    n_pulses, left_over = divmod(n_bytes, options.cells * sample.size)
    warnings = [partial_pulse(left_over, options.cells, name, options.partial)] if left_over else []
    if left_over and options.range_axis == 0:
        raise InputError("the file is truncated, and with --range-axis 0 no part of it can be read")
    shape = (options.cells, n_pulses) if options.range_axis == 0 else (n_pulses, options.cells)
    file = files.enter_context(path.open("rb"))
    array = stored(file, options.header_bytes, shape + (2,) * sample.paired, sample.dtype)
    range_axis = 1 if options.range_axis is None else options.range_axis
    contents = matrix_contents(array, Labels(), replace(options, range_axis=range_axis))
    contents.warnings += warnings
    return contents


def _named_axes(file: IO[bytes], n_bytes: int, name: str, options: ReadOptions) -> Contents:
    """All the axes lie end to end, and only the length of the first is left to the file."""
    sample = SAMPLE_TYPES[name]
    groups = with_lengths(parse_axes(options.axes or ""), options, sample.is_complex)
    first, *others = (axis for group in groups for axis in group)
    step = math.prod(axis.size for axis in others) or 1
    n_steps, left_over = divmod(n_bytes, step * sample.size)
    problem = f"{left_over} bytes are left after the last whole {first.role}"
    if left_over and not options.partial:
        raise InputError(
            f"{problem}: the file is truncated, or --axes or the sample type is wrong; "
            "--partial reads what is whole"
        )
    shape = (n_steps * step, *(2,) * sample.paired)
    array = stored(file, options.header_bytes, shape, sample.dtype)
    axes = "*".join(f"{role}={size}" if size else role for role, size in (first, *others))
    contents = matrix_contents(array, Labels(), replace(options, axes=axes))
    contents.warnings += [problem] * bool(left_over)
    return contents


def partial_pulse(n_bytes: int, n_cells: int, dtype: str, allowed: bool) -> str:
    """The warning, or the error, for bytes that are left after the last whole pulse."""
    problem = f"{n_bytes} bytes are left after the last whole pulse of {n_cells} {dtype} samples"
    if not allowed:
        raise InputError(
            f"{problem}: the file is truncated, or the cells or the sample type are wrong; "
            "--partial reads the whole pulses"
        )
    return problem

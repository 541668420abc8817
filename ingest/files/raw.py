"""Samples and nothing else: pulse after pulse, with I and Q interleaved."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ingest.errors import InputError
from ingest.files.labels import Labels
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
    if options.cells is None:
        raise InputError(f"raw {name} samples need --cells, the samples in a pulse")
    sample = SAMPLE_TYPES[name]
    n_bytes = max(0, path.stat().st_size - options.header_bytes)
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


def partial_pulse(n_bytes: int, n_cells: int, dtype: str, allowed: bool) -> str:
    """The warning, or the error, for bytes that are left after the last whole pulse."""
    problem = f"{n_bytes} bytes are left after the last whole pulse of {n_cells} {dtype} samples"
    if not allowed:
        raise InputError(
            f"{problem}: the file is truncated, or the cells or the sample type are wrong; "
            "--partial reads the whole pulses"
        )
    return problem

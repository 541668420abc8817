"""SigMF's names for sample types, to and from NumPy."""

from typing import NamedTuple

import numpy as np

from ingest.errors import InputError


class SampleType(NamedTuple):
    """NumPy has no complex integers, so those are `paired`: a last axis holds I and Q."""

    dtype: np.dtype
    paired: bool
    is_complex: bool
    size: int


def _sample_types() -> dict[str, SampleType]:
    types = {}
    for number in ("f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8"):
        kind, size = number[0], int(number[1:]) // 8
        for suffix, order in {"_le": "<", "_be": ">"}.items() if size > 1 else [("", "|")]:
            part = np.dtype(f"{order}{kind}{size}")
            whole = np.dtype(f"{order}c{2 * size}") if kind == "f" else part
            types[f"r{number}{suffix}"] = SampleType(part, False, False, size)
            types[f"c{number}{suffix}"] = SampleType(whole, kind != "f", True, 2 * size)
    return types


SAMPLE_TYPES = _sample_types()
_NAMES = {(entry.dtype, entry.paired): name for name, entry in SAMPLE_TYPES.items()}


def named_samples(samples: np.ndarray) -> tuple[str, np.ndarray]:
    """The SigMF name of a block's samples, and the samples, contiguous and of that type.

    A type that SigMF lacks, such as int64, becomes a 64-bit float.
    """
    paired = samples.ndim == 3 and samples.shape[2] == 2 and samples.dtype.kind != "c"
    if samples.dtype.kind not in "iufc" or not (paired or samples.ndim == 2):
        raise InputError(
            "pulses must be numbers of shape (n_pulses, n_cells), or (n_pulses, n_cells, 2) for "
            f"I and Q, not {samples.dtype} of shape {samples.shape}"
        )
    if (samples.dtype, paired) not in _NAMES:
        if paired:
            samples, paired = samples[..., 0] + 1j * samples[..., 1], False
        if (samples.dtype, paired) not in _NAMES:
            samples = samples.astype(np.complex128 if samples.dtype.kind == "c" else np.float64)
    return _NAMES[samples.dtype, paired], np.ascontiguousarray(samples)

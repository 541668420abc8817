"""A block's power, and ways to keep less of it that lose no peak."""

import numpy as np

from ingest.block import PulseBlock


def power_of(block: PulseBlock, centred: bool = False) -> np.ndarray:
    """(n_pulses, n_cells), summed over the channels. `centred` takes the offset out of I/Q."""
    values = block.linear().reshape(block.n_pulses, block.n_channels, block.n_cells)
    with np.errstate(all="ignore"):
        if values.dtype.kind == "c":
            if centred:
                finite = np.isfinite(values)
                total = np.sum(values, axis=(0, 2), where=finite, keepdims=True)
                values = values - total / finite.sum(axis=(0, 2), keepdims=True)
            values = np.square(np.abs(values), dtype=np.float64)
        return values[:, 0] if block.n_channels == 1 else values.sum(axis=1, dtype=np.float64)


def run_starts(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal keys begins."""
    return np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))


def peaks(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The greatest of each run of rows, NaN aside: `np.fmax.reduceat`, which is slow over rows."""
    ends = np.append(starts[1:], len(values))
    longest = (ends - starts).max()
    if longest > len(starts):
        return np.array([np.fmax.reduce(values[a:b]) for a, b in zip(starts, ends, strict=True)])
    greatest = values[starts]
    for step in range(1, longest):
        np.fmax(greatest, values[np.minimum(starts + step, ends - 1)], out=greatest)
    return greatest


def decibels(power: np.ndarray) -> np.ndarray:
    """Zero power is minus infinity, and NaN stays missing."""
    with np.errstate(all="ignore"):
        return 10 * np.log10(power)


def ranges_of(block: PulseBlock, cells: np.ndarray) -> np.ndarray:
    """In metres, or in cells if the block gives no length of a cell."""
    if block.range_step_m is None:
        return cells
    return (block.range0_m or 0.0) + block.range_step_m * cells

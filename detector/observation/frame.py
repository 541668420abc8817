"""Kernels: the likelihood that a thin Doppler line wanders through a cell's spectrogram.

    w[f, k] = P[f, k] / M[k]                           power over the sea's mean spectrum
    r[f, k] = w[f, k] / mean(w[f, k +- 2, 3, 4])       contrast with the bins beside it
    a[f, k] = (1 + r / 3)^3 * sum_j T(k - j) a[f-1, j]  forward recursion over all paths

The sum of the last `a` is the likelihood ratio. T is the triangle 1 2 3 2 1, and a small chance of
a jump to any bin. The last axis of a strip's arrays is its 16 cells.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from detector.observation.tuning import JUMP, MOST_CONTRAST, REFERENCE_LOOKS
from ingest.compiled import inline, lean_kernel
from ingest.lane_fft import halve, iq_at, put_iq
from ingest.lanes import (
    WIDTH,
    Lanes,
    evens,
    filled,
    larger,
    load,
    load_some,
    odds,
    smaller,
    store,
    total,
    where,
)

REACH = 4  # bins to the farthest reference
LARGEST, FAINTEST = 1e9, 1e-12  # amplitude and power that keep their ratios within float32
# What is kept of each cell, as rows of its strip's tally.
LIVE, GAIN, LINE_COS, LINE_SIN, POWER_COS, POWER_SIN, SUM_I, SUM_Q = range(8)
TALLIES = 8


@inline
def _row(rows: np.ndarray, row: int) -> Lanes:
    return load(rows, WIDTH * row)


@inline
def _put(rows: np.ndarray, row: int, value: Lanes) -> None:
    store(rows, WIDTH * row, value)


@intrinsic
def _bits_as_number(typing: Any, value: Any) -> Any:
    """For a positive float this is 2^23 times its binary logarithm plus 127, within 0.09."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), WIDTH))
        return builder.sitofp(whole, values[0].type)

    return value(value), emit


@lean_kernel
def keep_pulses(
    pulses: np.ndarray, first_row: int, fixed: np.ndarray, ring: np.ndarray, tally: np.ndarray
) -> None:
    """Copy (pulses, 2 * cells) to successive rows of `ring` (strips, 3 * hop, 2, 16), less each
    cell's `fixed` echo (strips, 2, 16). A sample that is missing stays 0."""
    n_values = pulses.shape[1]
    for strip in range(len(ring)):
        rows, sums, left = ring[strip], tally[strip], 2 * WIDTH * strip
        fixed_i, fixed_q = iq_at(fixed, strip)
        sum_i, sum_q = _row(sums, SUM_I), _row(sums, SUM_Q)
        for pulse in range(len(pulses)):
            at = pulse * n_values + left
            low = load_some(pulses, at, n_values - left)
            high = load_some(pulses, at + WIDTH, n_values - left - WIDTH)
            i = smaller(larger(evens(low, high), -LARGEST), LARGEST)
            q = smaller(larger(odds(low, high), -LARGEST), LARGEST)
            sum_i, sum_q, there = sum_i + i, sum_q + q, i * i + q * q > 0
            i, q = where(there, i - fixed_i, 0), where(there, q - fixed_q, 0)
            put_iq(rows, first_row + pulse, i, q)
        _put(sums, SUM_I, sum_i)
        _put(sums, SUM_Q, sum_q)


@lean_kernel
def _windowed(
    ring: np.ndarray, first_row: int, window: np.ndarray, work: np.ndarray, tally: np.ndarray
) -> None:
    """Fill `work` with one strip's frame, and mark the cells that have any sample in it."""
    nothing, row = filled(0.0), first_row
    largest = nothing
    for pulse in range(len(window)):
        i, q = iq_at(ring, row)
        i, q = i * window[pulse], q * window[pulse]
        put_iq(work, pulse, i, q)
        largest = larger(largest, i * i + q * q)
        row = row + 1 if row + 1 < len(ring) else 0
    for pulse in range(len(window), len(work)):
        put_iq(work, pulse, nothing, nothing)
    _put(tally, LIVE, where(largest > 0, 1, 0))


@lean_kernel
def _whiten(
    work: np.ndarray,
    rows: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
    log_sums: np.ndarray,
    white: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Power times `weights`, into `white` (bins + 2 * REACH, 16), which wraps at both ends.
    Adds the binary logarithm of the power in all the live cells to `log_sums` (bins,)."""
    n_bins, live = len(rows), _row(tally, LIVE) > 0
    cosines, sines = _row(tally, POWER_COS), _row(tally, POWER_SIN)
    for k in range(n_bins):
        i, q = iq_at(work, rows[k])
        power = larger(i * i + q * q, FAINTEST)
        log_sums[k] += total(where(live, _bits_as_number(power) * 2.0**-23 - 127, 0))
        cosines, sines = cosines + power * phasors[k, 0], sines + power * phasors[k, 1]
        _put(white, k + REACH, where(live, power * weights[k], 1))
    for k in range(REACH):
        _put(white, k, _row(white, n_bins + k))
        _put(white, n_bins + REACH + k, _row(white, REACH + k))
    _put(tally, POWER_COS, cosines)
    _put(tally, POWER_SIN, sines)


@lean_kernel
def _forward(
    white: np.ndarray,
    damping: np.ndarray,
    phasors: np.ndarray,
    paths: np.ndarray,
    tally: np.ndarray,
) -> None:
    """One step of the recursion on `paths` (bins, 16), whose sum is the tally's GAIN.
    The contrast is multiplied by `damping` (bins,)."""
    n_bins = len(paths)
    scale = (1 - JUMP) / 9 / _row(tally, GAIN)
    first, second = _row(paths, 0), _row(paths, 1)
    a, b, c, d = _row(paths, n_bins - 2), _row(paths, n_bins - 1), first, second
    gain = filled(0.0)
    cosines, sines = _row(tally, LINE_COS), _row(tally, LINE_SIN)
    for k in range(n_bins):
        e = _row(paths, k + 2) if k + 2 < n_bins else (first if k + 2 == n_bins else second)
        prior = (a + e + (b + d) * 2.0 + c * 3.0) * scale + JUMP / n_bins
        below = _row(white, k) + _row(white, k + 1) + _row(white, k + 2)
        above = _row(white, k + 6) + _row(white, k + 7) + _row(white, k + 8)
        sixth = smaller(_row(white, k + REACH) * damping[k] / (below + above), MOST_CONTRAST / 6)
        root = sixth * (6 / REFERENCE_LOOKS) + 1.0
        path = prior * root * root * root
        _put(paths, k, path)
        gain = gain + path
        cosines, sines = cosines + path * phasors[k, 0], sines + path * phasors[k, 1]
        a, b, c, d = b, c, d, e
    _put(tally, GAIN, gain)
    _put(tally, LINE_COS, cosines)
    _put(tally, LINE_SIN, sines)


@lean_kernel
def search_frame(
    ring: np.ndarray,
    first_row: int,
    window: np.ndarray,
    rows: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
    damping: np.ndarray,
    log_sums: np.ndarray,
    paths: np.ndarray,
    tally: np.ndarray,
    work: np.ndarray,
    white: np.ndarray,
) -> None:
    """One frame of every strip. `work` and `white` are room to work in."""
    for strip in range(len(ring)):
        _windowed(ring[strip], first_row, window, work, tally[strip])
        halve(work, phasors)
        _whiten(work, rows, phasors, weights[strip], log_sums[strip], white, tally[strip])
        _forward(white, damping[strip], phasors, paths[strip], tally[strip])

"""The test of every sample, and the counts that the calibration learns from.

A sample is a detection if it exceeds either of two thresholds:

    factor * level    the cell's own prediction, which follows the waves and soon swallows a target
    SPATIAL[cell]    a multiple of the neighbours' slow level, which a target cannot raise
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from detector.thresholds.tail import BINS, bin_of
from ingest.compiled import inline, lean_kernel, smaller

GROUP = 256  # cells that share a row of counts
STRIP = 1024  # cells whose thresholds stay in the fastest cache from pulse to pulse

# Rows of the table of cells.
POWER_SUM, NEIGHBOURS, SPATIAL, SPATIAL_GATE, IS_CLUTTER = range(5)

# A row of counts: power over level, power over neighbours, and then three tallies.
OVER_LEVEL, OVER_NEIGHBOURS = 0, BINS
SPATIAL_FIRED, FIRED, COUNTS = 2 * BINS, 2 * BINS + 1, 2 * BINS + 2

FACTOR, GATE = range(2)


@inline
def _count(
    power: float, level: float, table: np.ndarray, cell: int, weight: int, counts: np.ndarray
) -> None:
    if table[IS_CLUTTER, cell] == 0 or level == np.inf:
        return
    group = cell // GROUP
    if table[NEIGHBOURS, cell] < np.inf:
        counts[group, OVER_NEIGHBOURS + bin_of(power / table[NEIGHBOURS, cell])] += weight
    if power > table[SPATIAL, cell]:
        counts[group, SPATIAL_FIRED] += weight
    else:
        counts[group, OVER_LEVEL + bin_of(power / level)] += weight


@lean_kernel
def decide(
    power: np.ndarray,
    levels: np.ndarray,
    repeat: int,
    first_pulse: int,
    first_cell: int,
    stride: int,
    factors: np.ndarray,
    table: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
    found: np.ndarray,
    snr_db: np.ndarray,
) -> int:
    """Write the pulse, cell and SNR of each detection, strip by strip; gives their number.

    Every sample over a gate is counted. Of the many below, one in `stride` stands for them all.
    """
    factor, gate = factors[FACTOR], factors[GATE]
    n_found = 0
    for left in range(0, power.shape[1], STRIP):
        n_cells, first = min(STRIP, power.shape[1] - left), first_cell + left
        sums, gates = table[POWER_SUM, first:], table[SPATIAL_GATE, first:]
        words = flags[: (n_cells + 63) // 64 * 64].view(np.uint64)
        flags[n_cells : 8 * len(words)] = 0
        for pulse in range(len(power)):
            row, level = (
                power[pulse, left:],
                levels[(first_pulse % repeat + pulse) // repeat, left:],
            )
            for i in range(n_cells):
                sums[i] += row[i]
                flags[i] = row[i] > smaller(gate * level[i], gates[i])

            for i in range(-(first_pulse + pulse + first) % stride, n_cells, stride):
                if not flags[i]:
                    _count(row[i], level[i], table, first + i, stride, counts)

            for start in range(0, len(words), 8):
                over = _packed(words, start)
                while over:
                    i = 8 * start + int(np.int64(trailing_zeros(over)))
                    over &= over - np.uint64(1)
                    _count(row[i], level[i], table, first + i, 1, counts)
                    clutter = _fired_against(row[i], level[i], factor, table, first + i, counts)
                    if clutter > 0:
                        found[0, n_found], found[1, n_found] = first_pulse + pulse, first + i
                        snr_db[n_found] = 10 * np.log10(np.float64(row[i]) / clutter)
                        n_found += 1
    return n_found


@inline
def _fired_against(
    power: float, level: float, factor: float, table: np.ndarray, cell: int, counts: np.ndarray
) -> float:
    """The clutter level behind the lower threshold if the sample exceeds that, and otherwise 0."""
    own, spatial_test = factor * level, table[SPATIAL, cell]
    if not power > smaller(own, spatial_test):
        return 0.0
    if table[IS_CLUTTER, cell] and level < np.inf:
        counts[cell // GROUP, FIRED] += 1
    return level if own <= spatial_test else table[NEIGHBOURS, cell]


@inline
def _packed(words: np.ndarray, start: int) -> np.uint64:
    """The 64 flag bytes of eight words as the bits of one."""
    bits = np.uint64(0)
    for word in range(8):
        byte = (words[np.uint64(start + word)] * np.uint64(0x0102040810204080)) >> np.uint64(56)
        bits |= byte << np.uint64(8 * word)
    return bits

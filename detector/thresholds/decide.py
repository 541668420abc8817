"""The test of every sample, and the counts that the calibration learns from.

A sample is a detection if it exceeds either of two thresholds:

    own[region] * level                 the cell's prediction, which soon swallows a target
    spatial[region] * reference[cell]   the neighbours' slow level, which a target cannot raise
"""

import numpy as np

from detector.thresholds.calibration import Factors
from detector.thresholds.cells import Row
from detector.thresholds.counts import OWN, SPATIAL
from detector.thresholds.tail import BINS, FIRST_BIN
from detector.thresholds.tuning import BRIGHTER
from ingest import lanes
from ingest.compiled import inline, lean_kernel
from ingest.lanes import WIDTH, larger, load, load_some, smaller, store

STRIP = 1024  # cells whose gates and sums stay in the fastest cache from look to look
OWN_FACTOR, SPATIAL_FACTOR, HELD_FACTOR = map(Factors._fields.index, ("own", "spatial", "held"))
POWER_SUM, OWN_GATE, SPATIAL_GATE, REFERENCE_POWER, CENSORED, HELD = map(int, list(Row)[:6])


@inline
def _bin_of(ratio: float) -> int:
    return smaller(larger((lanes.float_bits(ratio) >> 19) - FIRST_BIN, 0), BINS - 1)


@lean_kernel
def decide(
    power: np.ndarray,
    levels: np.ndarray,
    repeat: int,
    first_look: int,
    first_cell: int,
    stride: int,
    first_region: int,
    regions: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    masked: np.ndarray,
    band_ends: np.ndarray,
    counts: np.ndarray,
    marks: np.ndarray,
    found: np.ndarray,
    ratios: np.ndarray,
) -> int:
    """Write each detection's look and cell to `found` (2, n), and power over level to `ratios`.

    Gives their number. `power` is (looks, cells from `first_cell`), and `repeat` looks share a row
    of `levels`. `masked` is (looks, range cells), or has no rows. `counts` is (tests, regions,
    BINS): every sample over a gate is counted, and of the many below, one in `stride` for them all.
    `regions` and `band_ends` are those of `Regions`.
    """
    n_found, width, row = 0, power.shape[1], table.shape[1]
    for left in range(0, width, STRIP):
        n_cells, first = smaller(STRIP, width - left), first_cell + left
        for look in range(len(power)):
            level_row = (first_look % repeat + look) // repeat
            # First the words of 16 cells that have one over a gate, without a branch.
            n_marks = 0
            for i in range(0, n_cells, WIDTH):
                sample = load_some(power, look * width + left + i, n_cells - i)
                level = load_some(levels, level_row * width + left + i, n_cells - i)
                at = first + i
                store(table, at + POWER_SUM * row, load(table, at + POWER_SUM * row) + sample)
                gate = smaller(
                    load(table, at + OWN_GATE * row) * level, load(table, at + SPATIAL_GATE * row)
                )
                over = lanes.bits(sample > gate)
                lanes.put(marks, n_marks, i << WIDTH | over)
                n_marks += over != 0

            sampled, mark, over, word = -(first_look + look + first) % stride, 0, 0, 0
            while (sampled < n_cells) | (mark < n_marks) | (over != 0):
                is_sampled = sampled < n_cells
                if is_sampled:
                    i, sampled = sampled, sampled + stride
                else:
                    if over == 0:
                        word, over = marks[mark] >> WIDTH, marks[mark] & 0xFFFF
                        mark += 1
                    i = word + lanes.lowest_bit(over)
                    over &= over - 1
                cell, one, own = first + i, power[look, left + i], levels[level_row, left + i]
                if is_sampled & (
                    (one == 0)
                    | (one > smaller(table[OWN_GATE, cell] * own, table[SPATIAL_GATE, cell]))
                ):
                    continue

                region, reference = first_region + regions[cell], table[REFERENCE_POWER, cell]
                if band_ends.shape[1]:
                    near, far = (
                        levels[level_row, band_ends[0, cell]],
                        levels[level_row, band_ends[1, cell]],
                    )
                    region += counts.shape[1] // 2 * (own > BRIGHTER * smaller(near, far))
                by_own = factors[OWN_FACTOR, region] * own
                by_reference = (
                    factors[HELD_FACTOR if table[HELD, cell] else SPATIAL_FACTOR, region]
                    * reference
                )
                if one > smaller(by_own, by_reference):
                    found[0, n_found], found[1, n_found] = first_look + look, cell
                    ratios[n_found] = one / (own if by_own <= by_reference else reference)
                    n_found += 1

                if (table[CENSORED, cell] != 0) | (own == np.inf):
                    continue
                if len(masked) and masked[look, cell % masked.shape[1]]:
                    continue
                weight = stride if is_sampled else 1
                if (len(counts) > SPATIAL) & (reference < np.inf):
                    counts[SPATIAL, region, _bin_of(one / reference)] += weight
                # What the spatial test took is a sample, but none for the cell's own to fire on.
                counts[OWN, region, 0 if one > by_reference else _bin_of(one / own)] += weight
    return n_found

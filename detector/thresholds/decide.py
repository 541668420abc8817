"""The test of every sample, and the counts that the calibration learns from.

A sample is a detection if it exceeds either of two thresholds:

    own[region] * level                 the cell's prediction, which soon swallows a target
    spatial[region] * reference[cell]   the neighbours' slow level, which a target cannot raise
"""

import math

import numpy as np

from detector.thresholds.calibration import Factors
from detector.thresholds.cells import Row
from detector.thresholds.counts import OWN, SPATIAL
from detector.thresholds.tail import BINS, bin_of
from detector.thresholds.tuning import BRIGHTER
from ingest import lanes
from ingest.compiled import inline, lean_kernel
from ingest.lanes import WIDTH, Lanes, get, load, load_some, put, smaller, store, where

STRIP = 1024  # cells whose gates and sums stay in the fastest cache from look to look
OWN_FACTOR, SPATIAL_FACTOR, HELD_FACTOR = map(Factors._fields.index, ("own", "spatial", "held"))
POWER_SUM, OWN_GATE, SPATIAL_GATE, REFERENCE_POWER, CENSORED, HELD = map(int, list(Row)[:6])


def new_events(n_threads: int) -> np.ndarray:
    """For `decide`: look, column, weight (0 if over a gate) and place in the levels of a sample."""
    return np.zeros((n_threads, 3 * STRIP, 4), np.int32)


@inline
def _over_gate(sample: Lanes, level: Lanes, table: np.ndarray, cell: int, gate: float) -> int:
    """A bit for each of 16 cells. Without a common `gate`, they are added to the sums too."""
    if gate:
        return lanes.bits(sample > gate * level)
    row = table.shape[1]
    store(table, POWER_SUM * row + cell, load(table, POWER_SUM * row + cell) + sample)
    own = load(table, OWN_GATE * row + cell) * level
    return lanes.bits(sample > smaller(own, load(table, SPATIAL_GATE * row + cell)))


@inline
def _list(events: np.ndarray, number: int, fields: tuple[int, int, int, int]) -> int:
    for field in range(4):
        put(events, 4 * number + field, fields[field])
    return number + 1


@lean_kernel
def decide(
    power: np.ndarray,
    levels: np.ndarray,
    repeat: int,
    first_look: int,
    first_cell: int,
    stride: int,
    sector: int,
    in_sector: int,
    regions: np.ndarray,
    band_ends: np.ndarray,
    factors: np.ndarray,
    table: np.ndarray,
    common_gate: np.ndarray,
    masked: np.ndarray,
    all_counts: np.ndarray,
    thread: int,
    all_events: np.ndarray,
    found: np.ndarray,
    snr_db: np.ndarray,
    n_before: int,
) -> int:
    """Add each detection's look and cell to `found` (2, n), and its `snr_db`; gives their number.

    `power` is (looks, cells from `first_cell`), and `repeat` looks share a row of `levels`.
    `masked` is (looks, range cells), or has no rows. `all_counts` is (threads, tests, regions,
    BINS): every sample over a gate is counted, and of the many below, one in `stride` for them all.
    Those are listed first, so that their scattered reads overlap. `in_sector`, `regions` and
    `band_ends` are those of `Regions`. `common_gate` (1,) is 0, or saves reading the table.
    """
    n_found, width, row, gate = n_before, power.shape[1], table.shape[1], get(common_gate, 0)
    counts, events, first_shared = all_counts[thread], all_events[thread], first_look % repeat
    n_regions = counts.shape[1]
    for left in range(0, width, STRIP):
        right = smaller(left + STRIP, width)
        whole = right - (right - left) % (4 * WIDTH)
        first_sampled = -(first_look + first_cell + left) % stride
        level_at, shared, n_events = 0, first_shared, 0
        for look in range(len(power)):
            if shared == repeat:
                level_at, shared = level_at + width, 0
            shared, power_at, column = shared + 1, look * width, left
            while column < right:
                over, start = 0, column
                if column < whole:
                    for shift in range(0, 4 * WIDTH, WIDTH):
                        at = start + shift
                        sample, level = load(power, power_at + at), load(levels, level_at + at)
                        over |= _over_gate(sample, level, table, first_cell + at, gate) << shift
                    column += 4 * WIDTH
                else:
                    sample = load_some(power, power_at + start, right - start)
                    level = load_some(levels, level_at + start, right - start)
                    over = _over_gate(sample, level, table, first_cell + start, gate)
                    column += WIDTH
                while over:
                    at = start + lanes.lowest_bit(over)
                    n_events = _list(events, n_events, (look, at, 0, level_at))
                    over &= over - 1
            column = left + first_sampled
            first_sampled = (first_sampled if first_sampled else stride) - 1
            while column < right:
                n_events = _list(events, n_events, (look, column, stride, level_at))
                column += stride
            if (n_events < STRIP) & (look < len(power) - 1):
                continue

            n_counted = 0
            for event in range(0, 4 * n_events, 4):
                when, column = get(events, event), get(events, event + 1)
                stands_for, origin = get(events, event + 2), get(events, event + 3)
                cell = first_cell + column
                one, own = get(power, when * width + column), get(levels, origin + column)
                region = sector * in_sector + get(regions, cell)
                if band_ends.shape[1]:
                    near = get(levels, origin + get(band_ends, cell))
                    far = get(levels, origin + get(band_ends, band_ends.shape[1] + cell))
                    region += n_regions // 2 * (own > BRIGHTER * smaller(near, far))
                reference = get(table, REFERENCE_POWER * row + cell)
                spatial = where(get(table, HELD * row + cell) != 0, HELD_FACTOR, SPATIAL_FACTOR)
                by_own = get(factors, OWN_FACTOR * n_regions + region) * own
                by_reference = get(factors, spatial * n_regions + region) * reference
                if (one > smaller(by_own, by_reference)) & (stands_for == 0):
                    put(found, n_found, first_look + when)
                    put(found, found.shape[1] + n_found, cell)
                    ratio = one / where(by_own <= by_reference, own, reference)
                    put(snr_db, n_found, 10 * math.log10(np.float64(ratio)))
                    n_found += 1

                if (get(table, CENSORED * row + cell) != 0) | (own == np.inf) | (one == 0):
                    continue
                if len(masked) and get(masked, when * masked.shape[1] + cell % masked.shape[1]):
                    continue
                own_gate = get(table, OWN_GATE * row + cell) * own
                is_over = one > smaller(own_gate, get(table, SPATIAL_GATE * row + cell))
                weight = where(stands_for == 0, 1, stands_for * (not is_over))
                # What the spatial test took is a sample, but none for the cell's own to fire on.
                own_bin = bin_of(one / own) * (not one > by_reference)
                own_at = (OWN * n_regions + region) * BINS + own_bin
                both = (len(counts) > SPATIAL) & (reference < np.inf)
                other_at = both * ((SPATIAL * n_regions + region) * BINS + bin_of(one / reference))
                lanes.prefetch(counts, own_at)
                lanes.prefetch(counts, other_at)
                n_counted = _list(events, n_counted, (own_at, weight, other_at, weight * both))
            for pair in range(0, 4 * n_counted, 2):
                at = get(events, pair)
                put(counts, at, get(counts, at) + get(events, pair + 1))
            n_events = 0
    return n_found - n_before

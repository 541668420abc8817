"""The spatial reference of each cell, and steps in the clutter.

    slow[c]     += (now[c] - slow[c]) / min(age[c], SLOW_MEMORY)
    reference[c] = median(slow[c - half : c + half + 1])

`now` is the logarithm of a cell's mean power over the last update interval. All arrays are
(n_cells,), over the cells that are not blanked. The sea sets the yardstick: `fluctuation` is how
far a cell commonly rises over its own slow level.
"""

from typing import NamedTuple

import numpy as np

from detector.levels.sorted_window import running_median
from detector.thresholds.tuning import (
    DB,
    HALF_WINDOW,
    LASTING,
    LEAST_FLUCTUATION,
    SAMPLED_CELLS,
    SLOW_MEMORY,
    STEP,
    WIDE,
)
from ingest.compiled import kernel, lean_kernel, smaller

RISE_STEP, RISE_BINS = 0.25 * DB, 256


class Cells(NamedTuple):
    """What is remembered of each cell of one range profile."""

    slow: np.ndarray
    age: np.ndarray  # intervals in the slow level
    reference: np.ndarray
    faded: np.ndarray  # intervals for which the clutter around it has been down
    stay_score: np.ndarray  # evidence for a target in this cell
    track_score: np.ndarray  # the same, handed on between cells as a target moves
    held: np.ndarray  # 1 while it holds a recognised target


@kernel
def named(rows: np.ndarray) -> Cells:
    return Cells(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6])


@kernel
def middle(values: np.ndarray) -> float:
    out = np.empty(1, np.float32)
    half = (len(values) - 1) // 2
    running_median(values[: 2 * half + 1], half, out)
    return out[0]


@kernel
def _extend(levels: np.ndarray, half: int, out: np.ndarray) -> None:
    """Continue `levels` before its start: mirrored, and raised if it climbs towards that end."""
    size = min(2 * half + 1, len(levels) // 2)
    near, far = middle(levels[:size]), middle(levels[size : 2 * size])
    slope = max(near - far, 0.0) / size
    for i in range(half):
        out[half - 1 - i] = levels[i + 1] + 2 * (i + 1) * slope


@kernel
def median_around(levels: np.ndarray, out: np.ndarray) -> None:
    n, half = len(levels), min(HALF_WINDOW, (len(levels) - 1) // 2)
    padded, end = np.empty(n + 2 * half, np.float32), np.empty(half, np.float32)
    for i in range(n):
        padded[half + i] = levels[i]
    _extend(levels, half, padded)
    _extend(levels[::-1][: 4 * half + 2].copy(), half, end)
    for i in range(half):
        padded[-1 - i] = end[i]
    running_median(padded, half, out)


@lean_kernel
def measure_fluctuation(now: np.ndarray, cells: Cells, rises: np.ndarray) -> float:
    """Add now - slow to the histogram `rises`; gives its upper side as a normal deviation."""
    for cell in range(0, len(now), len(now) // SAMPLED_CELLS + 1):
        suspect = cells.stay_score[cell] >= LASTING / 2 or cells.held[cell] or cells.faded[cell]
        if cells.age[cell] > 0 and not suspect:
            index = int((now[cell] - cells.slow[cell]) / RISE_STEP + RISE_BINS // 2)
            rises[min(max(index, 0), RISE_BINS - 1)] += 1
    total = 0.0
    for index in range(RISE_BINS):
        rises[index] *= 1 - 1 / (2 * SLOW_MEMORY)
        total += rises[index]
    gap = _quantile(rises, 0.9 * total) - _quantile(rises, 0.5 * total)
    return max(gap * RISE_STEP / 1.28, LEAST_FLUCTUATION)


@lean_kernel
def _quantile(counts: np.ndarray, below: float) -> float:
    for index in range(len(counts)):
        if counts[index] > below:
            return index + below / counts[index]
        below -= counts[index]
    return 0.0


@lean_kernel
def _votes(moved: np.ndarray, way: int, limit: float) -> int:
    votes, sign, least = 0, np.float32(way), np.float32(limit)
    for cell in range(len(moved)):
        votes += sign * moved[cell] > least
    return votes


@lean_kernel
def _mark_agreed(moved: np.ndarray, way: int, limit: float, size: int, agreed: np.ndarray) -> None:
    """Mark every window of `size` in which most cells have moved that way by more than `limit`."""
    size = min(size, len(moved))
    needed = max(int(0.6 * size), min(size - 1, 10))
    for left in range(0, len(moved) - size + 1, size):
        part = moved[left : left + 2 * size - 1]
        if _votes(part, way, limit) > needed:
            for start in range(len(part) - size + 1):
                if _votes(part[start : start + size], way, limit) > needed:
                    agreed[left + start : left + start + size] = True


@kernel
def find_steps(now: np.ndarray, cells: Cells, fluctuation: float) -> np.ndarray:
    """Start the slow levels anew where the clutter has stepped; marks the cells that rose.

    A rise is believed at once. A fall has to last, or the wave after a fade would be a flood.
    """
    slow, age, faded, zero = cells.slow, cells.age, cells.faded, np.float32(0)
    moved = np.empty_like(now)
    for cell in range(len(now)):
        moved[cell] = (now[cell] - slow[cell]) * smaller(age[cell], np.float32(1))
    rose, fell = np.zeros(len(now), np.bool_), np.zeros(len(now), np.bool_)
    for way, agreed in (1, rose), (-1, fell):
        _mark_agreed(moved, way, STEP * fluctuation, 2 * HALF_WINDOW + 1, agreed)
    if len(now) >= WIDE:
        _mark_agreed(moved, 1, max(fluctuation / 2, STEP * LEAST_FLUCTUATION), len(now), rose)
    for cell in range(len(now)):
        faded[cell] = (faded[cell] + np.float32(1)) * np.float32(fell[cell])
        if rose[cell] | (faded[cell] > LASTING):
            age[cell] = zero
    return rose


@kernel
def renew_levels(now: np.ndarray, cells: Cells, due: bool) -> bool:
    """Move the slow levels; then their median too, if `due` or if some are new. Says if it did."""
    slow, age, young = cells.slow, cells.age, 0
    for cell in range(len(now)):
        seen = smaller(age[cell] + np.float32(1), np.float32(SLOW_MEMORY))
        slow[cell] += (now[cell] - slow[cell]) / seen
        age[cell] = seen
        young += seen <= 4
    if due or young:
        median_around(slow, cells.reference)
    return due or young > 0
